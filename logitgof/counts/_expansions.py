"""The expansions of Siotani and Fujikoshi (1984) and Sekiya, Sato and Kawaguchi (1989).

One form in (a, b) covers every statistic of both papers; docs/methods/multinomial.md lists them.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import ChiSquare, ChiSquareSeries, Enumeration, Undefined, invert_tail

# The exponential of anything lower is 0 in floating point.
_LOG_OF_ZERO = -745


@dataclass(frozen=True, eq=False)
class Expansion:
    """The terms of order 1/n for a statistic with cubic and quartic coefficients a and b."""

    probabilities: Array
    n: float
    a: float
    b: float

    @property
    def k(self) -> int:
        return len(self.probabilities)

    @property
    def S(self) -> float:
        return float(np.sum(1 / self.probabilities))

    @property
    def M3(self) -> float:
        return 5 * self.S - 3 * self.k**2 - 6 * self.k + 4

    @property
    def M4(self) -> float:
        return self.S - 2 * self.k + 1

    @property
    def volume_term(self) -> float:
        return 3 * self.a**2 * self.M3 / 8 - 3 * self.b * self.M4 / 2

    @property
    def g(self) -> tuple[float, float, float, float]:
        S, k, a = self.S, self.k, self.a
        g0 = (1 - S) / 12
        g1 = (3 * S - k**2 - 2 * k) / 8 + 3 * a * (S - k**2) / 4 + self.volume_term
        g3 = (1 + 3 * a) ** 2 * self.M3 / 24
        return g0, g1, -g0 - g1 - g3, g3

    @property
    def m(self) -> float:
        """The mean is ``k - 1 + m / n``."""
        return self.a * (self.S - 3 * self.k + 2) + 3 * self.b * self.M4

    @property
    def v(self) -> float:
        """The variance is ``2 (k - 1) + v / n``."""
        S, k, a = self.S, self.k, self.a
        cubic = 6 * a * (3 * S - k**2 - 6 * k + 4) + 3 * a**2 * self.M3
        return S - k**2 - 2 * k + 2 + cubic + 24 * self.b * self.M4

    def edgeworth(self) -> ChiSquareSeries:
        return ChiSquareSeries(self.k - 1, tuple(g / self.n for g in self.g))

    def moments(self) -> ChiSquare | Undefined:
        r = self.k - 1
        delta = 1 + self.v / (2 * r * self.n)
        if delta <= 0:
            return Undefined()
        return ChiSquare(r, math.sqrt(delta), r * (1 - math.sqrt(delta)) + self.m / self.n)


@dataclass(frozen=True)
class LatticeLaw:
    """The Edgeworth tail, corrected by the region's count of tables against its volume."""

    expansion: Expansion
    counter: Enumeration

    def sf(self, x: Array) -> Array:
        terms = self.expansion
        r = terms.k - 1
        c = np.clip(x, 0.0, 1e300)
        log_density = -c / 2 - r / 2 * math.log(2 * math.pi * terms.n)
        log_density -= np.log(terms.probabilities).sum() / 2
        # Where the density underflows, the count cannot matter and need not be made.
        count = self.counter.weight_below(np.where(log_density > _LOG_OF_ZERO, c, 0.0))
        ellipsoid = np.exp(special.xlogy(r / 2, c / 2) - c / 2 - special.gammaln(r / 2 + 1))
        volume = ellipsoid + ellipsoid * c * terms.volume_term / (terms.n * (r + 2))
        return np.asarray(terms.edgeworth().sf(c) - np.exp(np.log(count) + log_density) + volume)

    def isf(self, alpha: float) -> float:
        with np.errstate(divide="ignore"):
            return invert_tail(self.sf, alpha, ChiSquare(self.expansion.k - 1).isf(alpha))
