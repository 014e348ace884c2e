"""Drawing binomial tables."""

from typing import NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array

# A look-up table pays while few of its slots straddle two counts, and the tables fit the cache.
_SLOTS = 2**12
_MOST_GROUPS = 256
_LARGEST_SD = 30
# A look-up table leaves out the counts beyond so many standard deviations and so many more counts
# from the mean, as their chance is lost in rounding.
_REACH_IN_SDS = 10
_REACH_IN_COUNTS = 30


class _Lookup(NamedTuple):
    """One binomial distribution, inverted on `_SLOTS` equal parts of the unit interval.

    `scaled_cdf` is `_SLOTS` times the distribution function, from the `least_count` on.
    `count_by_slot` is -1 for a slot that straddles two counts.
    """

    least_count: float
    scaled_cdf: Array
    count_by_slot: Array


class TableSampler:
    """Draws (N, B) counts. With few groups it inverts each distribution by table look-up."""

    def __init__(self, trials: Array, probabilities: Array) -> None:
        self._trials = trials.astype(np.int64)
        self._probabilities = probabilities
        self._lookups = []
        if len(trials) <= _MOST_GROUPS:
            self._lookups = [_lookup(n, p) for n, p in zip(trials, probabilities, strict=True)]

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        n = self._trials[:, None]
        p = self._probabilities[:, None]
        if (n == 1).all():
            return (generator.random((len(n), size)) < p).view(np.uint8)
        if not self._lookups:
            return generator.binomial(n, p, (len(n), size)).astype(float)
        tables = np.empty((len(n), size))
        for group, (row, lookup) in enumerate(zip(tables, self._lookups, strict=True)):
            if lookup is None:
                row[:] = generator.binomial(n[group, 0], p[group, 0], size)
                continue
            least_count, scaled_cdf, count_by_slot = lookup
            uniform = generator.random(size) * _SLOTS
            # `row` is a view of `tables`. With mode="clip", `take` writes into it without a buffer.
            count_by_slot.take(uniform.astype(np.intp), out=row, mode="clip")
            (straddling,) = np.nonzero(row < 0)
            row[straddling] = least_count + np.searchsorted(
                scaled_cdf, uniform[straddling], side="right"
            )
        return tables


def _lookup(n: float, p: float) -> _Lookup | None:
    """Return the look-up table of a binomial, or None if it is too wide for one to pay."""
    sd = np.sqrt(n * p * (1 - p))
    if sd > _LARGEST_SD:
        return None
    reach = _REACH_IN_SDS * sd + _REACH_IN_COUNTS
    least_count = max(np.floor(n * p - reach), 0)
    largest_count = min(np.ceil(n * p + reach), n)
    counts = np.arange(least_count, largest_count)
    # P(Y <= k) = I_{1 - p}(n - k, k + 1), kept from falling by rounding.
    scaled_cdf = np.maximum.accumulate(_SLOTS * special.betainc(n - counts, counts + 1, 1 - p))
    edges = np.searchsorted(scaled_cdf, np.arange(_SLOTS + 1))
    count_by_slot = np.where(edges[1:] == edges[:-1], least_count + edges[:-1], -1.0)
    return _Lookup(least_count, scaled_cdf, count_by_slot)


def draw_tables(generator: np.random.Generator, trials: Array, p: Array, size: int) -> Array:
    """Draw (N, size) small integers; `p` has one column, or one for each table."""
    # Each table lies together in memory, in the smallest integers that hold its counts.
    y = np.empty((size, len(trials)), dtype=np.min_scalar_type(int(trials.max()))).T
    (larger_groups,) = np.nonzero(trials > 1)
    if len(larger_groups) < len(trials):
        # Every group is drawn in place as one trial. Those with more are then drawn again.
        np.less(generator.random((size, len(trials))).T, p, out=y)
    if len(larger_groups):
        counts = trials[larger_groups, None].astype(np.int64)
        y[larger_groups] = generator.binomial(counts, p[larger_groups], (len(larger_groups), size))
    return y
