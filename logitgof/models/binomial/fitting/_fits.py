"""Fitted tables: what every statistic is computed from.

Of the axes, n is the group, b the table, and i a coordinate in the model's basis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from logitgof.core import Array
from logitgof.distributions import triangular_factor
from logitgof.models import Curve, Logit, Pair
from logitgof.models.binomial.data import BinomialGlm
from logitgof.numerics import cholesky
from logitgof.resampling import Stream

# The weighted designs that go into one batch of QR take 32 MB.
_VALUES_PER_QR = 2**22
# A pivot this far below the largest has lost five of its digits, so QR takes over.
_LEAST_PIVOT = 1e-5
# Floors under the weights keep QR's triangle regular: a share of the largest, and an absolute one.
_LEAST_RELATIVE_WEIGHT = 1e-26
_LEAST_WEIGHT = 1e-200


def _root_by_qr(basis: Array, weight: Array) -> Array:
    """Return L = R' from √W X = QR. The information squares X's condition, which this avoids."""
    least_weight = _LEAST_RELATIVE_WEIGHT * weight.max(axis=0) + _LEAST_WEIGHT
    scale = np.sqrt(np.maximum(weight, least_weight))
    return triangular_factor((scale.T[:, None] * basis.T).swapaxes(1, 2)).T


@dataclass(frozen=True, eq=False)
class Fits:
    """B tables `y` with their fitted linear predictors `eta`, both (N, B), under one model.

    The observed data are the case B = 1, so a statistic has one implementation.
    """

    model: BinomialGlm
    y: Array
    eta: Array

    @property
    def count(self) -> int:
        return int(self.y.shape[1])

    @cached_property
    def streams(self) -> dict[object, Stream]:
        """The bootstraps of the first table, by the groups that they draw."""
        return {}

    @property
    def n(self) -> Array:
        return self.model.trials[:, None]

    @cached_property
    def curve(self) -> Curve:
        return self.model.link(self.eta)

    @cached_property
    def probabilities(self) -> Pair:
        return self.curve.positive_probabilities()

    @cached_property
    def expected(self) -> Pair:
        """The expected successes and failures."""
        p, q = self.probabilities
        return Pair(p, q) if self.model.is_single_trials else Pair(self.n * p, self.n * q)

    @cached_property
    def variance(self) -> Array:
        return np.asarray(self.expected.success * self.probabilities.failure)

    @property
    def variance_per_parameter(self) -> Array:
        return np.asarray(self.variance.sum(axis=0) / max(self.model.space.rank, 1))

    @cached_property
    def error(self) -> Array:
        """y - n π, in a form that keeps its digits when π is near 0 or 1."""
        p, q = self.probabilities
        # y (1 - π) + (y - n) π, in place, so that only two arrays are made.
        error = self.y * q
        of_failures = self.y - self.n
        of_failures *= p
        error += of_failures
        return np.asarray(error)

    @property
    def skew(self) -> Array:
        """1 - 2π."""
        p, q = self.probabilities
        return np.asarray(q - p)

    @cached_property
    def gain(self) -> Array:
        """π′ / (π (1 - π)), which turns an error into a score; 1 under the logit link."""
        if self.model.link is Logit:
            return np.broadcast_to(1.0, self.eta.shape)
        return np.asarray(self._hazards.success + self._hazards.failure)

    @cached_property
    def weight(self) -> Array:
        """Each group's expected information about its linear predictor."""
        if self.model.link is Logit:
            return self.variance
        return np.asarray(self.n * self._hazards.success * self._hazards.failure)

    @cached_property
    def root(self) -> Array:
        """L, (p, p, B), whose lower triangle gives the information about the basis as L L'."""
        basis = self.model.basis
        if basis.size == 0:
            return np.zeros((0, 0, self.y.shape[1]))
        with np.errstate(all="ignore"):
            information = self.model.information(self.weight)
            largest_diagonal = np.einsum("iib->ib", information).max(axis=0)
            root = cholesky.factor(information)
            is_delicate = ~(cholesky.pivots(root).min(axis=0) > _LEAST_PIVOT * largest_diagonal)
        delicate = np.flatnonzero(is_delicate)
        batch_size = max(1, _VALUES_PER_QR // basis.size)
        for first in range(0, len(delicate), batch_size):
            tables = delicate[first : first + batch_size]
            root[..., tables] = _root_by_qr(basis, self.weight[:, tables])
        return root

    @cached_property
    def whitened(self) -> Array:
        """Design rows u, (B, N, p), in coordinates where ``sum(weight u u')`` is the identity."""
        rank, count = self.root.shape[1:]
        # u = L⁻¹x
        identities = np.broadcast_to(np.eye(rank)[:, :, None], (rank, rank, count))
        inverse = np.ascontiguousarray(cholesky.forward(self.root, identities).T)
        return np.asarray(inverse @ self.model.basis.T).swapaxes(1, 2)

    @cached_property
    def predictor_variance(self) -> Array:
        """x'I⁻¹x = u'u, the variance of each fitted linear predictor."""
        return np.asarray(np.einsum("bni,bni->nb", self.whitened, self.whitened))

    def unexplained(self, slope: Array) -> Array:
        """Return what is left of `slope` in ``sum(slope * error)`` once the fit is allowed for."""
        basis = self.model.basis
        # Regress the slope s on the columns gX, weighted by the variances v: s - gX I⁻¹ X'(g v s).
        coordinates = cholesky.solve(self.root, basis.T @ self.times_gain(slope * self.variance))
        # The product takes the memory layout of `eta`, and is then overwritten by the difference.
        is_by_table = self.eta.flags.f_contiguous
        explained = self.times_gain(
            (coordinates.T @ basis.T).T if is_by_table else basis @ coordinates
        )
        return np.asarray(np.subtract(slope, explained, out=explained))

    def times_gain(self, values: Array) -> Array:
        """Return `values` times the `gain`. Under the logit link that is the same array."""
        return values if self.model.link is Logit else np.asarray(values * self.gain)

    def spread(self, slope: Array) -> Array:
        """Return the variance of ``sum(slope * error)`` for known coefficients."""
        return np.asarray(np.einsum("nb,nb->b", slope * self.variance, slope))

    def take(self, tables: Array | slice) -> "Fits":
        return Fits(self.model, self.y[:, tables], self.eta[:, tables])

    def without_pinned_groups(self) -> "Fits":
        """Set aside the groups with leverage 1, whose counts the fit fixes."""
        is_free = ~self.model.space.pinned_rows
        if is_free.all():
            return self
        return Fits(self.model.restricted(is_free), self.y[is_free], self.eta[is_free])

    @cached_property
    def _hazards(self) -> Pair:
        return self.curve.hazards()
