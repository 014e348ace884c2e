"""The linear discriminant rule fitted to training rows, and Hotelling's statistic."""

import math
from functools import cached_property

import numpy as np

from logitgof.core import Array, InputError, counted, listed, quoted
from logitgof.discriminant._training import Training
from logitgof.distributions import triangular_factor

_SINGULAR = 1e-13


class Rule:
    """Held in coordinates where the sum of squares within groups is the identity."""

    def __init__(self, training: Training) -> None:
        self.sizes = len(training.groups[0]), len(training.groups[1])
        self.n, self.p = sum(self.sizes) - 2, len(training.names)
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
        residuals, sign = self._residuals[group], 1 - 2 * group
        c = len(residuals) / (len(residuals) - 1)
        own, along_gap = np.einsum("ij,ij->i", residuals, residuals), sign * residuals @ self._gap
        left = np.where(1 - c * own > 1e-10, 1 - c * own, np.nan)
        to_other = own + 2 * along_gap + self._gap @ self._gap + c * (own + along_gap) ** 2 / left
        return np.asarray(sign * (self.n - 1) * (to_other - c * c * own / left) / 2)

    @cached_property
    def _pooled(self) -> tuple[Array, Array]:
        """The weights that give the difference of means, and the rows about the grand mean."""
        contrast = np.repeat([1 / self.sizes[0], -1 / self.sizes[1]], self.sizes)
        return contrast, np.vstack(self._residuals) + np.outer(contrast, self._gap) / self.e

    def permuted_f(self, generator: np.random.Generator, size: int) -> Array:
        """Return F for `size` random relabellings of the rows."""
        contrast, centred = self._pooled
        dealt = generator.permuted(np.tile(contrast, (size, 1)), axis=1)
        gaps, squared = dealt @ centred, self._gap @ self._gap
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
        involved = listed(names[np.abs(vectors[-1]) > 1e-6])
        raise InputError(f"The columns {involved} are collinear within groups. Drop one of them.")
    return np.asarray((vectors / scale).T / values)
