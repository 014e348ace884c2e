"""The bootstrap as a method: a fixed seed, and as many replicates as a budget of work allows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from logitgof.binomial.model._links import Logit
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._draws import draw_tables
from logitgof.binomial.nulls._refits import Likeness, Refits
from logitgof.binomial.nulls._replicates import Measure
from logitgof.binomial.nulls._stand_in import StandIn
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array
from logitgof.resampling._budget import (
    FEWEST_REPLICATES,
    MOST_DRAWN_PER_KEPT,
    MOST_REPLICATES,
    ROUND,
    SEED,
)

# A group's draw, and its exponentials over all of Newton's steps.
_WORK_PER_GROUP = 60
# Only the logit has the quick steps in single precision.
_SLOWNESS_OF_OTHER_LINKS = 6


def refit_work(model: Model, groups: int) -> float:
    """Count the work of drawing, refitting and measuring one table."""
    rank = model.space.rank
    information, solving = groups * rank * rank / 2, 2 * rank**3
    work = groups * _WORK_PER_GROUP + information + solving
    return work if model.link is Logit else work * _SLOWNESS_OF_OTHER_LINKS


class Bootstrap:
    """One stream of refitted tables. Each statistic reads as much of it as it can afford."""

    def __init__(self, stand_in: StandIn) -> None:
        self._stand_in = stand_in
        self._rounds: list[list[Refits]] = []

    def draws(self, measure: Measure, count: int, likeness: Likeness) -> tuple[Array, float]:
        """Return up to `count` statistics, and the share of tables left out as unlike."""
        values, kept, drawn, variance = [], 0, 0, self._stand_in.variance()
        for refits in self._stream():
            usable = np.flatnonzero(refits.are_like(variance, likeness))
            values.append(refits.measured(measure, usable[: max(count - kept, 0)]))
            kept, drawn = kept + len(usable), drawn + len(refits.lost)
            is_spent = drawn > count and kept >= FEWEST_REPLICATES
            if kept >= count or is_spent or drawn >= MOST_DRAWN_PER_KEPT * max(kept, ROUND / 5):
                break
        return np.concatenate(values), 1 - kept / drawn

    def _stream(self) -> Iterator[Refits]:
        model, eta = self._stand_in
        task = partial(
            _draw, model, model.link(eta).probabilities().success, model.coordinates(eta)
        )
        for number in range(MOST_DRAWN_PER_KEPT * (MOST_REPLICATES + 1) // ROUND):
            if number == len(self._rounds):
                simulation = Simulation(ROUND, np.random.default_rng([SEED, number]), 1, False)
                self._rounds.append(list(simulation.blocks(task, len(eta))))
            yield from self._rounds[number]


def _draw(
    model: Model, p: Array, start: Array, generator: np.random.Generator, size: int
) -> Refits:
    return Refits.of(model, draw_tables(generator, model.trials, p, size), start)
