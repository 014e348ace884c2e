"""The exact permutation distribution, by whichever of three ways is the least work."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from logitgof.core import Array, NullDistribution
from logitgof.distributions import (
    MOST_DISTINCT_CELLS,
    QUICK_WORK,
    Cell,
    Discrete,
    Enumeration,
    Tables,
    binomial_log_pmf,
)
from logitgof.permutation import _dense, _sparse
from logitgof.permutation._statistic import Statistic

MOST_VALUES = 2000
_MOST_BINARY_VALUES = 100_000
# Once one way is this quick, the other is not worth planning.
_NEGLIGIBLE_WORK = QUICK_WORK / 10

Deal = Callable[[Array, Array], tuple[list[Array], Array]]


@dataclass(frozen=True)
class ExactPlan:
    work: float
    build: Callable[[], NullDistribution]


def plan_exact(statistic: Statistic, value: float) -> ExactPlan | None:
    """Return the plan with the least work, or None if all are past the budget."""
    plans = []
    if _is_binary(statistic):
        enumeration = Enumeration(_two_row_tables(statistic))
        plans.append(ExactPlan(enumeration.work(value), partial(_itself, enumeration)))
    elif statistic.n <= MOST_VALUES:
        sizes = np.sort(statistic.sizes)
        scores = _as_integers(statistic)
        for engine in (_dense, _sparse):
            if not plans or plans[0].work > _NEGLIGIBLE_WORK:
                build = partial(_distribution, engine.deal, scores, sizes)
                plans.append(ExactPlan(engine.work(scores, sizes), build))
    affordable = [plan for plan in plans if plan.work < math.inf]
    return min(affordable, key=lambda plan: plan.work, default=None)


def _itself(law: NullDistribution) -> NullDistribution:
    return law


def _as_integers(statistic: Statistic) -> Array:
    """Return sorted integers from 0: the scores' own lattice, or the finest that fits."""
    if statistic.lattice is not None:
        return np.sort(statistic.lattice)
    a = np.sort(statistic.a)
    # A code of `_sparse` is under steps (size + 1)², and must fit in an int64.
    steps = 2**62 // (int(statistic.sizes.max()) + 1) ** 2
    return np.asarray(np.round((a - a[0]) / (a[-1] - a[0]) * steps), dtype=np.int64)


def _distribution(deal: Deal, scores: Array, sizes: Array) -> Discrete:
    sums, weights = deal(scores, sizes)
    mean = scores.mean()
    between = sum(
        (total - size * mean) ** 2 / size for total, size in zip(sums, sizes, strict=True)
    )
    return Discrete.from_weights(between / scores.var(ddof=1), weights)


def _is_binary(statistic: Statistic) -> bool:
    is_small = statistic.n <= _MOST_BINARY_VALUES and statistic.r < MOST_DISTINCT_CELLS
    return is_small and len(np.unique(statistic.scores)) == 2


def _two_row_tables(statistic: Statistic) -> Tables:
    """With two distinct scores, V is a multiple of Pearson's statistic for a two-row table."""
    n = statistic.n
    high_count = np.count_nonzero(statistic.a > 0)
    share = high_count / n
    cells = []
    for size, copies in zip(*np.unique(statistic.sizes, return_counts=True), strict=True):
        counts = np.arange(size + 1.0)
        mean = np.asarray(size * share)
        weights = np.exp(binomial_log_pmf(counts, np.asarray(float(size)), mean, size - mean))
        counts, weights = counts[weights > 0], weights[weights > 0]
        terms = (n - 1) / n * (counts - mean) ** 2 / (mean * (1 - share))
        cells += [Cell(np.ones(1, dtype=np.int64), int(counts[0]), terms, weights)] * copies
    return Tables(tuple(cells), np.array([high_count]))
