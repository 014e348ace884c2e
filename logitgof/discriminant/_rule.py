"""The linear discriminant rule fitted to training rows, and Hotelling's statistic."""

import math
from functools import cached_property

import numpy as np

from logitgof.core import Array, InputError, counted, listed, quoted
from logitgof.discriminant._training import Training
from logitgof.distributions import triangular_factor

# A smaller share of a column's length is its rounding error.
_SINGULAR = 1e-13
# Without a row, the covariance is singular if so little of its determinant is left.
_LEAST_DETERMINANT_SHARE = 1e-10
# A column with a smaller part in a collinearity is not named.
_LEAST_LOADING = 1e-6


class Rule:
    """The fitted rule, in coordinates where the sum of squares within groups is the identity."""

    def __init__(self, training: Training) -> None:
        self.sizes = len(training.groups[0]), len(training.groups[1])
        self.n = sum(self.sizes) - 2
        self.p = len(training.names)
        self.e = 1 / self.sizes[0] + 1 / self.sizes[1]
        _check_sizes(training, self.sizes)
        means = [rows.mean(axis=0) for rows in training.groups]
        within = [rows - mean for rows, mean in zip(training.groups, means, strict=True)]
        whitening = _whitening(np.vstack(within), training)
        self._residuals = [rows @ whitening for rows in within]
        self._gap = (means[0] - means[1]) @ whitening
        self.midpoint: Array = (means[0] + means[1]) / 2
        self.coefficients: Array = self.n * whitening @ self._gap
        self.distance = math.sqrt(self.n * (self._gap @ self._gap))

    @property
    def unbiased_distance(self) -> float:
        shrunk = (self.n - self.p - 1) * self.distance**2 / self.n
        return math.sqrt(max(shrunk - self.p * self.e, 0.0))

    @property
    def f_statistic(self) -> float:
        return (self.n - self.p + 1) / self.p * self.distance**2 / (self.n * self.e)

    def __call__(self, rows: Array) -> Array:
        return np.asarray((rows - self.midpoint) @ self.coefficients)

    def left_out(self, group: int) -> Array:
        """Return each row's W under the rule fitted without it; NaN if that rule is singular."""
        residuals = self._residuals[group]
        sign = 1 - 2 * group
        # Leaving out a row with the residual r takes c r r' from the sum of squares, and puts the
        # row at c r from its group's mean. Sherman and Morrison's formula then gives
        # v'(I - c r r')⁻¹ v = v'v + c (r'v)² / (1 - c r'r), for v = c r and for v = r ± gap.
        c = len(residuals) / (len(residuals) - 1)
        squares = np.einsum("ij,ij->i", residuals, residuals)  # r'r, for each row i.
        along_gap = sign * residuals @ self._gap
        determinant = np.where(1 - c * squares > _LEAST_DETERMINANT_SHARE, 1 - c * squares, np.nan)
        to_own_mean = c * c * squares / determinant
        to_other_mean = squares + 2 * along_gap + self._gap @ self._gap
        to_other_mean += c * (squares + along_gap) ** 2 / determinant
        return np.asarray(sign * (self.n - 1) * (to_other_mean - to_own_mean) / 2)

    @cached_property
    def _pooled(self) -> tuple[Array, Array]:
        """The weights that give the difference of means, and the rows about the grand mean."""
        contrast = np.repeat([1 / self.sizes[0], -1 / self.sizes[1]], self.sizes)
        return contrast, np.vstack(self._residuals) + np.outer(contrast, self._gap) / self.e

    def permuted_f(self, generator: np.random.Generator, size: int) -> Array:
        """Return F for `size` random relabellings of the rows."""
        contrast, centred = self._pooled
        dealt = generator.permuted(np.tile(contrast, (size, 1)), axis=1)
        gaps = dealt @ centred
        squared = self._gap @ self._gap
        # The total sum of squares is the identity plus a term of rank one.
        between = (np.sum(gaps**2, axis=1) - (gaps @ self._gap) ** 2 / (self.e + squared)) / self.e
        with np.errstate(divide="ignore"):
            f = (self.n - self.p + 1) / self.p * between / np.maximum(1 - between, 0.0)
        # The formula loses digits when groups are far apart, so the observed split is set exactly.
        is_observed = np.abs(dealt @ contrast) > self.e * (1 - 1e-9)
        return np.where(is_observed, self.f_statistic, f)


def _check_sizes(training: Training, sizes: tuple[int, int]) -> None:
    p = len(training.names)
    if min(sizes) < 2 or sum(sizes) < p + 2:
        first, second = map(quoted, training.labels)
        raise InputError(
            f"Too few rows: group {first} has {sizes[0]} and group {second} has {sizes[1]}. "
            f"With {counted(p, 'feature')}, each needs 2 or more, and both together {p + 2}."
        )


def _whitening(within: Array, training: Training) -> Array:
    # Scaling by the uncentred columns measures each direction against its rounding error.
    scale = np.hypot.reduce(np.vstack(training.groups), axis=0)
    scale[scale == 0] = 1.0
    _, values, vectors = np.linalg.svd(triangular_factor(within / scale))
    names = np.array(training.names, dtype=object)
    if (is_flat := np.linalg.norm(within / scale, axis=0) <= _SINGULAR).any():
        raise InputError(
            f"Constant within each group: {listed(names[is_flat])}. Drop such columns."
        )
    if values[-1] <= _SINGULAR:
        involved = listed(names[np.abs(vectors[-1]) > _LEAST_LOADING])
        raise InputError(f"The columns {involved} are collinear within groups. Drop one of them.")
    return np.asarray((vectors / scale).T / values)
