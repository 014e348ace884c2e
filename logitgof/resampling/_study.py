"""How often p-values reject simulated tables: their size under the model, or their power."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import TIE_TOLERANCE, Array, Simulation
from logitgof.resampling._analysis import Analysis
from logitgof.resampling._levels import Levels, checked_levels
from logitgof.resampling._tables import Fitted, Sampler


class Row(NamedTuple):
    """A study's row: what analyses a block, and the method; None for what ``"auto"`` takes."""

    analyser: Callable[[Any], Analysis[Any]]
    method: str | None = None


class Study:
    """A size or power study. Its `rows` are one test's methods, or tests by their reported ones."""

    def __init__(self, rows: Mapping[str, Row], alpha: Levels, simulation: Simulation) -> None:
        self._rows = rows
        self._simulation = simulation
        self._levels = checked_levels(alpha)

    def rates(
        self, sampler: Sampler, standard_errors: bool = False, null: Sampler | None = None
    ) -> pd.DataFrame:
        """Return each row's rate of rejection; with `null`, at the critical values drawn from it.

        A table without a p-value counts as not rejected by a method, and not at all for a test.
        """
        levels = self._levels
        are_methods = all(row.method for row in self._rows.values())
        bounds = levels if null is None else self._simulated_bounds(null)
        rejections = np.zeros((len(self._rows), len(levels)))
        tested = np.zeros(len(self._rows))
        for block in self._blocks(sampler):
            rejections += np.count_nonzero(block[:, None, :] <= bounds[..., None], axis=2)
            tested += np.count_nonzero(~np.isnan(block) | are_methods, axis=1)
        count = np.where(tested > 0, tested, np.nan)[:, None]
        index = pd.Index(list(self._rows), name="method" if are_methods else "test")
        rates = pd.DataFrame(rejections / count, index, pd.Index(levels, name="alpha"))
        if not standard_errors:
            return rates
        errors = np.sqrt(rates * (1 - rates) / count)
        return pd.concat({"rate": rates, "standard_error": errors}, axis=1)

    def _blocks(self, sampler: Sampler) -> Iterator[Array]:
        task = partial(_pvalues_of_new_block, sampler, list(self._rows.values()), self._levels)
        return self._simulation.blocks(task, sampler.study_width)

    def _simulated_bounds(self, null: Sampler) -> Array:
        """Return each method's largest p-value whose share of the null draws is within a level."""
        # A missing p-value sorts last, and so is never rejected.
        ordered = np.sort(np.nan_to_num(np.hstack(list(self._blocks(null))), nan=2.0), axis=1)
        first_accepted = np.floor(self._levels * ordered.shape[1] * (1 + 1e-12)).astype(int)
        # Stop short of that p-value and its ties, even if it is 0.
        return np.asarray(ordered[:, first_accepted] * (1 - TIE_TOLERANCE) - 1e-320)


def _pvalues_of_new_block(
    sampler: Sampler, rows: Sequence[Row], levels: Array, generator: np.random.Generator, size: int
) -> Array:
    pvalues = [np.zeros((len(rows), 0))]
    with np.errstate(all="ignore"):
        for places, fits, _ in sampler.study_parts(generator, size):
            if fits is None:
                pvalues.append(np.full((len(rows), len(places)), np.nan))
            else:
                pvalues.append(study_pvalues(fits, rows, levels, generator))
    return np.hstack(pvalues)


def study_pvalues(
    fits: Fitted, rows: Sequence[Row], levels: Array, generator: np.random.Generator
) -> Array:
    """Return each row's p-values for a block; NaN for a table that admits no test."""
    shared = {analyser: analyser(fits) for analyser in {row.analyser for row in rows}}
    analyses = [shared[row.analyser] for row in rows]
    pvalues = np.full((len(rows), fits.count), np.nan)
    wanted = np.zeros(pvalues.shape, dtype=bool)
    for place, (analysis, row) in enumerate(zip(analyses, rows, strict=True)):
        if not analysis.admits.any():
            continue
        methods = analysis.each(row.method) if row.method else analysis.choice
        for name in np.unique(methods[analysis.admits]):
            is_chosen = analysis.admits & (methods == name)
            if name == "bootstrap":
                wanted[place] = is_chosen
            else:
                seed = int(generator.integers(2**32))
                pvalues[place, is_chosen] = analysis.pvalues(name, seed)[is_chosen]
    if wanted.any():
        inner = analyses[0].bootstrap_pvalues(analyses, wanted, levels, generator)
        pvalues[wanted] = inner[wanted]
    return np.where([np.isnan(analysis.statistic) for analysis in analyses], np.nan, pvalues)
