"""A statistic's draws under a seed, and the inner bootstraps of a study."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from logitgof.core import (
    Array,
    InfeasibleTestError,
    Simulation,
    SimulationResult,
    compare_with_draws,
)
from logitgof.distributions import least_tie
from logitgof.resampling._budget import MOST_DRAWN_PER_KEPT, ROUND
from logitgof.resampling._levels import inner_count, is_lost
from logitgof.resampling._tables import Likeness, Measure, Parents, Sampler

# An inner bootstrap refits at most so many values at once, which bounds its memory.
_VALUES_PER_BATCH = 2**19
# A round draws one spare table for so many drawn before, as some will be unusable. Like the
# batches' size, this fixes the order of the draws.
_DRAWN_PER_SPARE = 8


def simulated(
    statistic: float, sampler: Sampler, measure: Measure, simulation: Simulation
) -> SimulationResult:
    """Compare a `statistic` with the `measure` of each table that is drawn."""
    separated = []

    def statistics() -> Iterator[Array]:
        for values, count in simulation.blocks(partial(measured, sampler, measure), sampler.width):
            separated.append(count)
            yield values

    draws = simulation.joined(statistics())
    return compare_with_draws(statistic, draws, "bootstrap", n_separated=sum(separated))


def measured(
    sampler: Sampler,
    measure: Measure,
    generator: np.random.Generator,
    size: int,
    shape: tuple[int, ...] = (),
) -> tuple[Array, int]:
    """Draw until `size` tables could be tested. One that leaves nothing to test counts as 0.

    The measure gives an array of this `shape` for each table.
    """
    kept_values = np.zeros((*shape, 0))
    separated = drawn = 0
    while kept_values.shape[-1] < size:
        if drawn > MOST_DRAWN_PER_KEPT * max(size, ROUND):
            raise InfeasibleTestError(
                "Hardly any simulated table can be tested. Merge rare levels."
            )
        values = np.zeros((*shape, size))
        is_kept = np.zeros(size, dtype=bool)
        with np.errstate(all="ignore"):
            for places, fits, is_separated in sampler.parts(generator, size):
                is_kept[places] = True
                if is_separated:
                    separated += len(places)
                if fits is not None:
                    values[..., places] = measure(fits)
        kept_values = np.concatenate([kept_values, values[..., is_kept]], axis=-1)
        drawn += size
    return kept_values[..., :size], separated


class Question(NamedTuple):
    """A request for the bootstrap p-value of each `wanted` table's `statistic`."""

    measure: Measure
    statistic: Array
    wanted: Array
    likeness: Likeness


def nested_pvalues(
    parents: Parents, questions: Sequence[Question], levels: Array, generator: np.random.Generator
) -> Array:
    """Return a row of bootstrap p-values for each question, only as precise as the levels need.

    The questions share their replicates, and a table is dropped once it is past every level.
    """
    count = inner_count(levels)
    is_open = np.array([question.wanted for question in questions])
    hits, kept = np.zeros((2, *is_open.shape))

    def tally(batch: Array, size: int) -> None:
        """Draw `size` replicates of each table in the batch, and add to its `hits` and `kept`."""
        parent_of = np.repeat(batch, size)
        block = parents.replicates(generator, len(parent_of), parent_of)
        for row, (measure, statistic, _, likeness) in enumerate(questions):
            usable = (is_open[row, parent_of] & block.usable(likeness)).reshape(-1, size)
            # No table keeps more than `count` replicates.
            usable &= np.cumsum(usable, axis=1) <= count - kept[row, batch, None]
            if len(used := np.flatnonzero(usable)):
                is_hit = block.measured(measure, used) >= least_tie(statistic[parent_of[used]])
                hits[row] += np.bincount(parent_of[used], is_hit, hits.shape[1])
                kept[row, batch] += usable.sum(axis=1)

    drawn = 0
    while is_open.any() and drawn < MOST_DRAWN_PER_KEPT * count:
        # Each round doubles the draws, until it needs fewer to finish.
        missing = math.ceil(count - kept[is_open].min())
        size = min(max(drawn, parents.first_round), missing + drawn // _DRAWN_PER_SPARE)
        tables = np.flatnonzero(is_open.any(axis=0))
        tables_per_batch = max(_VALUES_PER_BATCH // (size * parents.draw_width), 1)
        for batch in np.array_split(tables, math.ceil(len(tables) / tables_per_batch)):
            tally(batch, size)
        drawn += size
        is_open &= (kept < count) & ~is_lost(hits, kept, count, levels.max())
    return np.asarray((1 + hits) / (1 + kept))
