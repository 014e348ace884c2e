"""The coefficients of an ordinal or multinomial fit, and its probabilities at any rows."""

from functools import partial

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.models import Effect, Estimates, limits_along
from logitgof.models.categorical._fitting import CategoryFits, information_of

# Under separation, information this far below the largest belongs to a maximum at infinity.
_NO_INFORMATION = 1e-8


class CategoryEstimator:
    """All is computed in the fit's orthonormal columns, whatever the units of the design.

    `columns` lists the design's in the order of the coefficients.
    """

    def __init__(self, fits: CategoryFits, design: Array, columns: Array) -> None:
        self._family, self._columns = fits.model.family, columns
        self.space = ColumnSpace(design[fits.model.places][:, columns])
        self._point, self._step = fits.maximum.point[0], fits.maximum.step[0]
        blocks, basis = fits.model.blocks, self.space.basis
        # From the parameters to each predictor's coordinates in the basis.
        parts = [np.kron(pattern.T, basis.T @ own.T) for own, pattern in blocks]
        self._to_basis = np.hstack(parts).reshape(self._family.predictors, self.space.rank, -1)
        curvature = self._family.curvature(fits.eta, fits.p, fits.y, fits.model.n)
        values, vectors = np.linalg.eigh(information_of(blocks, curvature)[0])
        is_free = values < _NO_INFORMATION * values.max() * bool(fits.unsteady)
        self._free, self._root = (
            vectors[:, is_free],
            vectors[:, ~is_free] / np.sqrt(values[~is_free]),
        )

    def to_coefficients(self) -> Array:
        """Return the map from the parameters to each predictor's coefficients, by column."""
        return np.asarray(self.space.without_aliased(self.space.to_columns) @ self._to_basis)

    def estimates(self, names: pd.Index, to_values: Array, is_aliased: Array) -> Estimates:
        """`to_values` has a row for each coefficient, taken from `to_coefficients`."""
        values, free = to_values @ self._point, to_values @ self._free
        reach, step = np.linalg.norm(free, axis=1), self._free.T @ self._step
        is_finite = reach <= 1e-6 * np.linalg.norm(to_values, axis=1)
        divergent = limits_along(free @ step, 1e-3 * reach * np.linalg.norm(step))
        limits = np.where(is_aliased, np.nan, np.where(is_finite, values, divergent))
        return Estimates(names, values, to_values @ self._root, limits, free)

    def effect(self, design: Array, offset: Array) -> Effect:
        """The probabilities are NaN at rows that the data say nothing about."""
        design = design[:, self._columns]
        rows = np.where(self.space.has_rows(design)[:, None], self.space.in_basis(design), np.nan)
        eta = (self._to_basis @ self._point @ rows.T - offset)[:, None]
        with np.errstate(all="ignore"):
            p = self._family.probabilities(eta)
            slopes = self._family.jacobian(eta, p)[:, :, 0]
        return Effect(p[:, 0], partial(self._errors, rows, slopes), p[:, 0], np.ones_like(p[:, 0]))

    def _errors(self, rows: Array, slopes: Array) -> Array:
        root = np.einsum("kjn,jnr->knr", slopes, rows @ (self._to_basis @ self._root))
        return np.asarray(np.linalg.norm(root, axis=2))
