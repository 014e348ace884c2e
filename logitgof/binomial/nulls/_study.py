"""Rejection rates by simulation: size under the model, power under other probabilities."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._replicates import Replicates
from logitgof.core._checks import check_level
from logitgof.core._errors import InputError
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array

LEVELS = (0.01, 0.05, 0.1)
Levels = float | Sequence[float]


def checked_levels(alpha: Levels) -> Array:
    levels = np.array([check_level(a) for a in np.ravel(np.asarray(alpha, dtype=object))])
    if len(levels) == 0:
        raise InputError("alpha must hold at least one level.")
    return levels


@dataclass(frozen=True)
class Study:
    """`pvalues` gives a row for each of `methods`, NaN where there is no p-value.

    Such a table counts as not rejected if a `row` is a method, and not at all if it is a test.
    """

    model: Model
    methods: tuple[str, ...]
    pvalues: Callable[[Fits], Array]
    simulation: Simulation
    row: Literal["method", "test"] = "method"

    def rates(
        self, probabilities: Array, alpha: Levels, null: Array | None, standard_errors: bool
    ) -> pd.DataFrame:
        """With `null`, reject at the critical values simulated from those probabilities."""
        levels = checked_levels(alpha)
        bounds = levels if null is None else self._simulated_bounds(null, levels)
        rejections, tested = np.zeros((len(self.methods), len(levels))), np.zeros(len(self.methods))
        for block in self._blocks(probabilities):
            rejections += np.count_nonzero(block[:, None, :] <= bounds[..., None], axis=2)
            tested += np.count_nonzero(~np.isnan(block) | (self.row == "method"), axis=1)
        count = np.where(tested > 0, tested, np.nan)[:, None]
        index, columns = pd.Index(self.methods, name=self.row), pd.Index(levels, name="alpha")
        rates = pd.DataFrame(rejections / count, index, columns)
        if not standard_errors:
            return rates
        errors = np.sqrt(rates * (1 - rates) / count)
        return pd.concat({"rate": rates, "standard_error": errors}, axis=1)

    def _blocks(self, probabilities: Array) -> Iterator[Array]:
        failed = np.full(len(self.methods), np.nan)
        task = Replicates(self.model, probabilities, self.pvalues, failed)
        return (values for values, _ in self.simulation.blocks(task, task.width))

    def _simulated_bounds(self, null: Array, levels: Array) -> Array:
        """Return each method's largest p-value whose share of the null draws is within a level."""
        ordered = np.sort(np.nan_to_num(np.hstack(list(self._blocks(null))), nan=2.0), axis=1)
        first_accepted = np.floor(levels * ordered.shape[1] * (1 + 1e-12)).astype(int)
        return np.asarray(ordered[:, first_accepted] * (1 - 1e-7) - 1e-320)
