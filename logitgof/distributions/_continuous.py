"""Continuous null distributions. Parameters may be arrays, one entry for each replicate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from logitgof.core import Array, NullDistribution

# A curve with less skewness is taken as normal.
_NEGLIGIBLE_SKEWNESS = 1e-5
# For a larger shape SciPy's lower gamma tail fails past 4.5 sd, so Wilson and Hilferty's takes
# over a little before that.
_HUGE_SHAPE, _FAR_Z = 2e5, -4
# A bracket grows slowly, because an enumeration's work rises steeply with x. The bisections then
# leave under 1e-13 of its width.
_BRACKET_GROWTH, _BISECTIONS = 1.2, 44


class _Batch:
    def at(self, index: Array | int) -> Self:
        """Return the law of some replicates; a parameter that they all share stays as it is."""
        parameters = vars(self).values()
        return type(self)(*(values[index] if np.ndim(values) else values for values in parameters))


@dataclass(frozen=True)
class ChiSquare(_Batch):
    """``shift + scale * chi2(df)``."""

    df: Any
    scale: Any = 1.0
    shift: Any = 0.0

    def sf(self, x: Array) -> Array:
        return np.asarray(special.chdtrc(self.df, np.maximum((x - self.shift) / self.scale, 0.0)))

    def isf(self, alpha: float) -> float:
        return float(self.shift + self.scale * special.chdtri(self.df, alpha))


@dataclass(frozen=True)
class Normal(_Batch):
    mean: Any
    sd: Any

    def sf(self, x: Array) -> Array:
        return np.asarray(special.ndtr((self.mean - x) / self.sd))

    def isf(self, alpha: float) -> float:
        return float(self.mean - self.sd * special.ndtri(alpha))


@dataclass(frozen=True)
class HalfNormal(_Batch):
    def sf(self, x: Array) -> Array:
        return np.asarray(2 * special.ndtr(-np.maximum(x, 0.0)))

    def isf(self, alpha: float) -> float:
        return float(-special.ndtri(alpha / 2))


@dataclass(frozen=True)
class Beta:
    """``scale * Beta(a, b)``."""

    a: float
    b: float
    scale: float

    def sf(self, x: Array) -> Array:
        return np.asarray(special.betainc(self.b, self.a, np.clip(1 - x / self.scale, 0.0, 1.0)))

    def isf(self, alpha: float) -> float:
        return float(self.scale * (1 - special.betaincinv(self.b, self.a, alpha)))


@dataclass(frozen=True)
class FisherF:
    numerator: int
    denominator: int

    def sf(self, x: Array) -> Array:
        return np.asarray(special.fdtrc(self.numerator, self.denominator, np.maximum(x, 0.0)))

    def isf(self, alpha: float) -> float:
        share = special.betaincinv(self.denominator / 2, self.numerator / 2, alpha)
        return float(self.denominator * (1 - share) / (self.numerator * share))


@dataclass(frozen=True)
class PearsonIII(_Batch):
    """The gamma curve with three given cumulants; NaN unless the variance is positive.

    With negative skewness the curve has an upper end. Past that end the normal tail takes
    over, and its value at the end is a floor before it, so the tail falls and is never 0.
    """

    mean: Any
    variance: Any
    third: Any

    @property
    def sd(self) -> Array:
        return np.asarray(np.sqrt(np.where(self.variance > 0, self.variance, np.nan)))

    @property
    def skewness(self) -> Array:
        return np.asarray(self.third / self.sd**3)

    def sf(self, x: Array) -> Array:
        z = (x - self.mean) / self.sd
        is_normal = np.abs(self.skewness) < _NEGLIGIBLE_SKEWNESS
        # With root = 2 / skewness, root (z + root) is a gamma variable of shape root².
        root = 2 / np.where(is_normal, 1.0, self.skewness)
        shape = root**2
        point = np.maximum(root * (z + root), 0.0)
        bounded = np.maximum(_gamma_cdf(shape, point), special.ndtr(np.minimum(-z, root)))
        skewed = np.where(root > 0, special.gammaincc(shape, point), bounded)
        return np.asarray(np.where(is_normal, special.ndtr(-z), skewed))

    def isf(self, alpha: float) -> float:
        z = -special.ndtri(alpha)
        if abs(self.skewness) >= _NEGLIGIBLE_SKEWNESS:
            root = 2 / self.skewness
            if root > 0:
                z = special.gammainccinv(root**2, alpha) / root - root
            elif z < -root:
                z = _gamma_quantile(root**2, alpha) / root - root
        return float(self.mean + self.sd * z)


@dataclass(frozen=True)
class ChiSquareSeries:
    """A chi-square tail corrected by ``sum(weights[j] * tail of chi2(df + 2 j))``.

    The weights sum to 0.
    """

    df: int
    weights: tuple[float, ...]

    def sf(self, x: Array) -> Array:
        point = np.clip(x, 0.0, 1e300)
        tail = special.chdtrc(self.df, point)
        # Neighbouring tails differ by a density, which keeps digits at both ends.
        for j in range(1, len(self.weights)):
            half = self.df / 2 + j - 1
            step = np.exp(special.xlogy(half, point / 2) - point / 2 - special.gammaln(half + 1))
            tail = tail + sum(self.weights[j:]) * step
        return np.asarray(tail)

    def isf(self, alpha: float) -> float:
        return invert_tail(self.sf, alpha, ChiSquare(self.df).isf(alpha))


@dataclass(frozen=True)
class Scaled:
    """``scale`` times a variable with the given law."""

    law: NullDistribution
    scale: float

    def sf(self, x: Array) -> Array:
        return self.law.sf(x / self.scale)

    def isf(self, alpha: float) -> float:
        return self.scale * self.law.isf(alpha)


@dataclass(frozen=True)
class Undefined:
    """What a method that has broken down gives."""

    def sf(self, x: Array) -> Array:
        return np.full(np.shape(x), np.nan)

    def isf(self, alpha: float) -> float:
        return math.nan


def _gamma_cdf(shape: Array, x: Array) -> Array:
    """Return the gamma's lower tail; far out for a huge shape, Wilson and Hilferty's."""
    z = 3 * np.sqrt(shape) * (np.cbrt(x / shape) - 1 + 1 / (9 * shape))
    is_far = (shape > _HUGE_SHAPE) & (z < _FAR_Z)
    return np.asarray(np.where(is_far, special.ndtr(z), special.gammainc(shape, x)))


def _gamma_quantile(shape: Array, level: float) -> float:
    if shape > _HUGE_SHAPE and (z := special.ndtri(level)) < _FAR_Z:
        return float(shape * (1 - 1 / (9 * shape) + z / (3 * np.sqrt(shape))) ** 3)
    return float(special.gammaincinv(shape, level))


def invert_tail(
    sf: Callable[[Array], Array], alpha: float, guess: float, *, low: float = 0.0
) -> float:
    """Return where a tail that is above `alpha` at `low` falls to it; it may have jumps."""
    high = guess
    while (tail := sf(np.asarray(high))) > alpha:
        if high > 1e300:
            return math.inf
        low, high = high, _BRACKET_GROWTH * high
    if np.isnan(tail):
        return math.nan
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if sf(np.asarray(middle)) > alpha else (low, middle)
    return high
