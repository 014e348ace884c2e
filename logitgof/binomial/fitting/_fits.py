"""Fitted tables: what every statistic is computed from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from logitgof.binomial.model._links import Curve, Pair
from logitgof.binomial.model._model import Model
from logitgof.core._types import Array
from logitgof.distributions._column_space import triangular_factor

SMALLEST_PROBABILITY = 1e-300


@dataclass(frozen=True, eq=False)
class Fits:
    """B tables `y` with their fitted linear predictors `eta`, both (N, B), under one model.

    The observed data are the case B = 1, so a statistic has one implementation.
    """

    model: Model
    y: Array
    eta: Array

    @property
    def n(self) -> Array:
        return self.model.trials[:, None]

    @cached_property
    def curve(self) -> Curve:
        return self.model.link(self.eta)

    @cached_property
    def probabilities(self) -> Pair:
        p, q = self.curve.probabilities()
        return np.maximum(p, SMALLEST_PROBABILITY), np.maximum(q, SMALLEST_PROBABILITY)

    @cached_property
    def expected(self) -> Pair:
        """The expected successes and failures."""
        p, q = self.probabilities
        return self.n * p, self.n * q

    @cached_property
    def variance(self) -> Array:
        return np.asarray(self.expected[0] * self.probabilities[1])

    @cached_property
    def error(self) -> Array:
        """y - n π, in a form that keeps its digits when π is near 0 or 1."""
        p, q = self.probabilities
        return np.asarray(self.y * q - (self.n - self.y) * p)

    @property
    def skew(self) -> Array:
        """1 - 2π."""
        p, q = self.probabilities
        return np.asarray(q - p)

    @property
    def gain(self) -> Array:
        """π′ / (π (1 - π)), which turns an error into a score; 1 under the logit link."""
        return self._gain_and_weight[0]

    @property
    def weight(self) -> Array:
        """Each group's expected information about its linear predictor."""
        return self._gain_and_weight[1]

    @cached_property
    def whitened(self) -> Array:
        """Design rows u, (B, N, p), in coordinates where ``sum(weight u u')`` is the identity."""
        basis = self.model.basis
        if basis.size == 0:
            return np.zeros((self.y.shape[1], *basis.shape))
        root = np.sqrt(np.maximum(self.weight, 1e-26 * self.weight.max(axis=0) + 1e-200))
        inverse = np.linalg.inv(triangular_factor((root.T[:, None] * basis.T).swapaxes(1, 2)))
        return np.asarray(inverse.swapaxes(1, 2) @ basis.T).swapaxes(1, 2)

    @cached_property
    def predictor_variance(self) -> Array:
        return np.asarray(np.einsum("bni,bni->nb", self.whitened, self.whitened))

    def unexplained(self, slope: Array) -> Array:
        """Return what is left of `slope` in ``sum(slope * error)`` once the fit is allowed for."""
        u = self.whitened
        total = (slope * self.variance * self.gain).T[:, None, :] @ u
        return np.asarray(slope - self.gain * (total @ u.swapaxes(1, 2))[:, 0, :].T)

    def spread(self, slope: Array) -> Array:
        """Return the variance of ``sum(slope * error)`` for known coefficients."""
        return np.asarray((slope * self.variance * slope).sum(axis=0))

    def take(self, tables: Array | slice) -> "Fits":
        return Fits(self.model, self.y[:, tables], self.eta[:, tables])

    def without_pinned_groups(self) -> "Fits":
        """Set aside the groups with leverage 1, whose counts the fit fixes."""
        free = ~self.model.space.pinned_rows
        if free.all():
            return self
        return Fits(self.model.restricted(free), self.y[free], self.eta[free])

    @cached_property
    def _gain_and_weight(self) -> Pair:
        a, b = self.curve.hazards()
        return a + b, self.n * a * b
