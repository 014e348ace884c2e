"""Drawing binomial tables."""

import numpy as np
from scipy import special

from logitgof.core import Array

# A look-up table pays while few of its slots straddle two counts, and the tables fit the cache.
_SLOTS = 2**12
_MOST_GROUPS = 256
_LARGEST_SD = 30


class TableSampler:
    """Draws (N, B) counts. With few groups it inverts each distribution by table look-up."""

    def __init__(self, trials: Array, probabilities: Array) -> None:
        self._trials, self._probabilities = trials.astype(np.int64), probabilities
        self._lookups = []
        if len(trials) <= _MOST_GROUPS:
            self._lookups = [_lookup(n, p) for n, p in zip(trials, probabilities, strict=True)]

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        n, p = self._trials[:, None], self._probabilities[:, None]
        if (n == 1).all():
            return (generator.random((len(n), size)) < p).view(np.uint8)
        if not self._lookups:
            return generator.binomial(n, p, (len(n), size)).astype(float)
        tables = np.empty((len(n), size))
        for group, (row, lookup) in enumerate(zip(tables, self._lookups, strict=True)):
            if lookup is None:
                row[:] = generator.binomial(n[group, 0], p[group, 0], size)
                continue
            first, steps, by_slot = lookup
            uniform = generator.random(size) * _SLOTS
            by_slot.take(uniform.astype(np.intp), out=row, mode="clip")
            (unsure,) = np.nonzero(row < 0)
            row[unsure] = first + np.searchsorted(steps, uniform[unsure], side="right")
        return tables


def _lookup(n: float, p: float) -> tuple[float, Array, Array] | None:
    """Return the least count, the scaled distribution function, and each slot's count or -1."""
    sd = np.sqrt(n * p * (1 - p))
    if sd > _LARGEST_SD:
        return None
    reach = 10 * sd + 30
    first, last = max(np.floor(n * p - reach), 0), min(np.ceil(n * p + reach), n)
    counts = np.arange(first, last)
    steps = np.maximum.accumulate(_SLOTS * special.betainc(n - counts, counts + 1, 1 - p))
    edges = np.searchsorted(steps, np.arange(_SLOTS + 1))
    return first, steps, np.where(edges[1:] == edges[:-1], first + edges[:-1], -1.0)


def draw_tables(generator: np.random.Generator, trials: Array, p: Array, size: int) -> Array:
    """Draw (N, size) small integers; `p` has one column, or one for each table."""
    y = np.empty((size, len(trials)), dtype=np.min_scalar_type(int(trials.max()))).T
    (several,) = np.nonzero(trials > 1)
    if len(several) < len(trials):
        np.less(generator.random((size, len(trials))).T, p, out=y)
    if len(several):
        counts = trials[several, None].astype(np.int64)
        y[several] = generator.binomial(counts, p[several], (len(several), size))
    return y
