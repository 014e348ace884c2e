"""Rejection rates by simulation: size under the model, power under other probabilities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._replicates import Replicates
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array
from logitgof.resampling._rates import Levels, checked_levels, rate_table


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
        index = pd.Index(self.methods, name=self.row)
        return rate_table(self._blocks(probabilities), index, levels, standard_errors, bounds)

    def _blocks(self, probabilities: Array) -> Iterator[Array]:
        failed = np.full(len(self.methods), np.nan)
        task = Replicates(self.model, probabilities, self.pvalues, failed)
        return (values for values, _ in self.simulation.blocks(task, task.width))

    def _simulated_bounds(self, null: Array, levels: Array) -> Array:
        """Return each method's largest p-value whose share of the null draws is within a level."""
        ordered = np.sort(np.nan_to_num(np.hstack(list(self._blocks(null))), nan=2.0), axis=1)
        first_accepted = np.floor(levels * ordered.shape[1] * (1 + 1e-12)).astype(int)
        return np.asarray(ordered[:, first_accepted] * (1 - 1e-7) - 1e-320)
