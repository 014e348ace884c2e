"""A multinomial as an enumeration problem: Poisson cells with a fixed sum."""

import numpy as np

from logitgof.core import Array
from logitgof.counts._statistic import Statistic
from logitgof.distributions import (
    MOST_CELL_VALUES,
    MOST_DISTINCT_CELLS,
    Cell,
    Tables,
    integer_multiples,
    poisson_log_pmf,
)

# A count whose probability is under exp(-700) is near to underflow, and is left out.
_LOG_UNDERFLOW = 700
_MOST_CELLS = 30_000
# The largest whole numbers that are tried for the ratios of the expected counts.
_LARGEST_MULTIPLE = 10_000


def multinomial_tables(statistic: Statistic) -> Tables | None:
    """Return the multinomial's tables, or None if the cells alone are too many to hold."""
    means, copies = np.unique(statistic.expected, return_counts=True)
    # Bernstein's inequality bounds the counts that do not underflow.
    reach = np.sqrt(2 * means * _LOG_UNDERFLOW)
    first = np.maximum(np.floor(means - reach), 0)
    last = np.minimum(np.ceil(means + reach + 2 * _LOG_UNDERFLOW / 3), statistic.total)
    is_too_wide = len(means) > MOST_DISTINCT_CELLS or copies.sum() > _MOST_CELLS
    if is_too_wide or np.sum(last - first + 1) > MOST_CELL_VALUES:
        return None
    ranges, weights = [], []
    for low, high, mean in zip(first, last, means[:, None], strict=True):
        counts = np.arange(low, high + 1)
        logs = poisson_log_pmf(counts, mean)
        ranges.append(counts[logs > -_LOG_UNDERFLOW])
        weights.append(np.exp(logs[logs > -_LOG_UNDERFLOW]))
    terms = [
        statistic.terms(counts, mean) for counts, mean in zip(ranges, means[:, None], strict=True)
    ]
    free_count = statistic.total - copies @ [counts[0] for counts in ranges]
    slope = _tightest_slope(terms, copies, free_count)
    cells: list[Cell] = []
    for j, counts in enumerate(ranges):
        tilted = terms[j] - slope * (counts - means[j])
        cells += [Cell(np.ones(1, dtype=np.int64), int(counts[0]), tilted, weights[j])] * copies[j]
    spacing = _pearson_spacing(means) if statistic.divergence.is_pearson else 0.0
    return Tables(tuple(cells), np.array([int(statistic.total)]), spacing)


def _tightest_slope(terms: list[Array], copies: Array, free_count: float) -> float:
    """Return the linear term that puts the cells' separate minima at a table with the right sum.

    A linear term adds up to 0 over a table. With this one, sparse tables are pruned early.
    """
    steps = np.concatenate([np.diff(values) for values in terms])
    order = np.argsort(steps)
    taken = np.cumsum(np.repeat(copies, [len(values) - 1 for values in terms])[order])
    around = np.minimum(np.searchsorted(taken, [free_count, free_count + 1]), len(steps) - 1)
    slope = float(steps[order[around]].mean())
    return slope if np.isfinite(slope) else 0.0


def _pearson_spacing(means: Array) -> float:
    """Return the step between the values of Pearson's statistic, or 0 if they have none."""
    multiples = integer_multiples(1 / means, _LARGEST_MULTIPLE)
    if multiples is None or multiples.min() == 0:
        return 0.0
    # A count and its square are odd or even together.
    return float((2 if (multiples % 2).all() else 1) / (means[0] * multiples[0]))
