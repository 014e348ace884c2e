"""The limit of ``sum(d * (y - n p)**2 / (n p))`` for multinomial counts y.

It is a weighted sum of chi-squares. Its moment generating function needs no eigenvalues:
it is ``(prod(1 - 2 t d) * sum(p / (1 - 2 t d))) ** -0.5``. The tail is the inversion integral
along a ray that leaves the saddlepoint at 60 degrees, so it keeps its relative accuracy.
"""

import math

import numpy as np
from scipy import optimize, special

from logitgof.core import Array
from logitgof.distributions._continuous import invert_tail

_DIRECTION = np.exp(1j * np.pi / 3)
# The trapezoidal rule in g, for the radius exp(g - exp(-g)) along the ray.
_STEP = 0.05
_GRID = np.arange(-3.5, 7, _STEP)
_RADII = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _STEP * _RADII * (1 + np.exp(-_GRID))


class WeightedChiSquare:
    """The limit for weights `d`, which must vary and make the mean about the number of cells."""

    def __init__(self, d: Array, p: Array) -> None:
        self._d, group, self._copies = np.unique(d, return_inverse=True, return_counts=True)
        self._p = np.bincount(group, p)
        self._mean = float(d @ (1 - p))
        self._pole = 1 / (2 * self._largest_weight())

    def sf(self, x: Array) -> Array:
        return np.reshape([self._tail(float(point)) for point in np.ravel(x)], np.shape(x))

    def isf(self, alpha: float) -> float:
        return invert_tail(self.sf, alpha, self._mean)

    def _largest_weight(self) -> float:
        """Return the largest weight of a chi-square: a tied d, or a root of Σ p / (d - x)."""
        low, high = self._d[-2:]
        if self._copies[-1] > 1:
            return float(high)
        while low < (middle := (low + high) / 2) < high:
            is_below = np.sum(self._p / (self._d - middle)) < 0
            low, high = (middle, high) if is_below else (low, middle)
        return float(high)

    def _log_integrand(self, t: Array, x: float) -> Array:
        factors = 1 - 2 * np.multiply.outer(t, self._d)
        log_determinant = np.log(factors) @ self._copies + np.log((1 / factors) @ self._p)
        return np.asarray(-log_determinant / 2 - t * x - np.log(t))

    def _tail(self, x: float) -> float:
        # Outside this range the tail is 0 or 1 in floating point.
        if not 1e-100 < x < 2000 / self._pole + 4 * self._mean:
            return math.nan if math.isnan(x) else float(x < self._mean)
        is_upper = x >= self._mean

        def point(v: float) -> float:
            return float(self._pole * special.expit(v)) if is_upper else -math.exp(v) / x

        def height(t: float) -> float:
            return float(self._log_integrand(np.asarray(t + 0j), x).real)

        best = optimize.minimize_scalar(lambda v: height(point(v)), bounds=(-20, 20))
        saddle = point(best.x)
        # The integrand's width is 1 / √(second derivative of its logarithm) at the saddlepoint.
        step = 0.01 * min(abs(saddle), self._pole - saddle)
        width = step / math.sqrt(height(saddle + step) - 2 * best.fun + height(saddle - step))
        values = np.exp(self._log_integrand(saddle + width * _RADII * _DIRECTION, x))
        integral = width * (values @ _WEIGHTS * _DIRECTION).imag / math.pi
        return float(integral if is_upper else 1 + integral)
