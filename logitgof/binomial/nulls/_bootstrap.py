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

FEWEST_REPLICATES, MOST_REPLICATES = 999, 9999
# Work is counted, never timed, so that a p-value is the same on any machine. A unit is about a
# nanosecond on the machine of docs/performance.md: a bootstrap aims at 0.1 s and stops at 5 s.
# These numbers fix each test's count of replicates, so changing one changes its p-values.
_USUAL_WORK = 1e8
MOST_WORK = 5e9
# A group's draw, and its exponentials over all of Newton's steps.
_WORK_PER_GROUP = 60
# Only the logit has the quick steps in single precision.
_SLOWNESS_OF_OTHER_LINKS = 6
_SEED = 2011
_ROUND = 1000
# With fewer than a tenth of its tables usable, a bootstrap gives up.
MOST_DRAWN_PER_KEPT = 10


def refit_work(model: Model, groups: int) -> float:
    """Count the work of drawing, refitting and measuring one table."""
    rank = model.space.rank
    information, solving = groups * rank * rank / 2, 2 * rank**3
    work = groups * _WORK_PER_GROUP + information + solving
    return work if model.link is Logit else work * _SLOWNESS_OF_OTHER_LINKS


def replicate_count(work: float) -> int:
    rounds = int(_USUAL_WORK / work / _ROUND)
    return min(max(rounds * _ROUND - 1, FEWEST_REPLICATES), MOST_REPLICATES)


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
            if kept >= count or is_spent or drawn >= MOST_DRAWN_PER_KEPT * max(kept, _ROUND / 5):
                break
        return np.concatenate(values), 1 - kept / drawn

    def _stream(self) -> Iterator[Refits]:
        model, eta = self._stand_in
        task = partial(
            _draw, model, model.link(eta).probabilities().success, model.coordinates(eta)
        )
        for number in range(MOST_DRAWN_PER_KEPT * (MOST_REPLICATES + 1) // _ROUND):
            if number == len(self._rounds):
                simulation = Simulation(_ROUND, np.random.default_rng([_SEED, number]), 1, False)
                self._rounds.append(list(simulation.blocks(task, len(eta))))
            yield from self._rounds[number]


def _draw(
    model: Model, p: Array, start: Array, generator: np.random.Generator, size: int
) -> Refits:
    return Refits.of(model, draw_tables(generator, model.trials, p, size), start)
