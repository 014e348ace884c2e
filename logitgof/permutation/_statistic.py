"""The statistic V of Robinson (1980), and its approximations."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import Beta, ChiSquareSeries, Undefined, integer_multiples

_MOST_LATTICE_STEPS = 10**6
# Up to these sizes, dealing the scores is faster than shuffling them. The two ways draw
# differently, so changing these changes a seed's draws.
_MOST_VALUES_TO_DEAL = 500
_MOST_SAMPLES_TO_DEAL = 8


@dataclass(frozen=True, eq=False)
class Statistic:
    """Pooled `scores`, dealt at random into samples of the given `sizes`."""

    scores: Array
    sizes: Array

    @property
    def n(self) -> int:
        return len(self.scores)

    @property
    def r(self) -> int:
        return len(self.sizes) - 1

    @cached_property
    def is_constant(self) -> bool:
        return bool((self.scores == self.scores[0]).all())

    @cached_property
    def lattice(self) -> Array | None:
        """Integers from 0 that are a linear function of the scores, if there are any."""
        halves = self.scores / 2
        return integer_multiples(halves, _MOST_LATTICE_STEPS, origin=halves.min())

    @cached_property
    def a(self) -> Array:
        """The scores, centred and scaled to a sum of squares of 1."""
        if self.is_constant:
            return np.zeros(self.n)
        # Rounding error in decimal scores would break ties, so their integers come first.
        scores = self.scores if self.lattice is None else self.lattice
        shifted = scores / 2 - scores[0] / 2
        shifted /= np.abs(shifted).max()
        centred = shifted - shifted.mean()
        return np.asarray(centred / np.linalg.norm(centred))

    @property
    def smallest_pvalue(self) -> float:
        """The probability of one way of dealing the scores."""
        return math.exp(special.gammaln(self.sizes + 1).sum() - special.gammaln(self.n + 1))

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes, axis=-1)

    def __call__(self, sums: Array) -> Array:
        """Return V from each sample's sum of `a`."""
        return np.asarray((self.n - 1) * (sums**2 / self.sizes).sum(axis=-1))

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        if self.n <= _MOST_VALUES_TO_DEAL and self.r < _MOST_SAMPLES_TO_DEAL:
            return self(self._dealt_sums(generator, size))
        shuffled = np.tile(self.a, (size, 1))
        return self(self.sums(generator.permuted(shuffled, axis=1, out=shuffled)))

    def _dealt_sums(self, generator: np.random.Generator, size: int) -> Array:
        """Give each score one of the free places, which is faster than shuffling."""
        free = np.repeat(np.cumsum(self.sizes[:-1, None], axis=0), size, axis=1).astype(np.int16)
        totals = np.zeros(free.shape)
        for places_left, score in zip(range(self.n, 0, -1), self.a, strict=True):
            # Row j is about the first j + 1 samples together.
            is_among = generator.integers(places_left, size=size, dtype=np.int16) < free
            free -= is_among
            totals += is_among * score
        return np.diff(totals, axis=0, prepend=0, append=0).T

    def edgeworth(self) -> ChiSquareSeries:
        """Return Robinson's series, whose terms are in docs/methods/permutation.md."""
        n, r = self.n, self.r
        S = float(np.sum(n / self.sizes))
        even = (np.sum(self.a**4) - 3 / n) * (S - r**2 - 4 * r - 1) / 8 - r * (r + 2) / (4 * n)
        odd = np.sum(self.a**3) ** 2 * (15 * S - 9 * r**2 - 36 * r - 15) / 72
        return ChiSquareSeries(r, (even - odd, 3 * odd - 2 * even, even - 3 * odd, odd))

    def beta(self) -> Beta | Undefined:
        """Return the beta curve on [0, n - 1] with V's exact mean and variance."""
        n, r, sizes = self.n, self.r, self.sizes
        B = 2 * r * (n - 1 - r) / (n + 1)
        K = (n - 1) * (n * (n + 1) * np.sum(self.a**4) - 3 * (n - 1)) / ((n - 2) * (n - 3))
        variance = B + K * (np.sum(sizes * (1 / sizes - 1 / n) ** 2) - (r**2 + B) / n)
        return beta_with(r, variance, n - 1)


def beta_with(mean: float, variance: float, most: float) -> Beta | Undefined:
    """Return the beta curve on [0, most] with these moments, if there is one."""
    if not 1e-9 < variance < mean * (most - mean) * (1 - 1e-9):
        return Undefined()
    # A beta variable with the mean μ has the variance μ (1 - μ) / (a + b + 1).
    a_plus_b = mean * (most - mean) / variance - 1
    return Beta(a_plus_b * mean / most, a_plus_b * (most - mean) / most, most)
