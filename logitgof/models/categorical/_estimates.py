"""The coefficients of an ordinal or multinomial fit, and its probabilities at any rows."""

from functools import partial

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.distributions import ColumnSpace, triangular_factor
from logitgof.models import Effect, Estimates, Likelihood, estimates_at, split_information
from logitgof.models.categorical._fitting import CategoryFits, information_of
from logitgof.models.categorical._nominal import MET


class CategoryEstimator:
    """All is computed in the fit's orthonormal columns, whatever the units of the design.

    `columns` lists the design's in the order of the coefficients.
    """

    def __init__(self, fits: CategoryFits, design: Array, columns: Array) -> None:
        self._fits, self._family, self._columns = fits, fits.model.family, columns
        self.space = ColumnSpace(design[fits.model.places][:, columns])
        self._point = fits.maximum.point[0]
        blocks, basis = fits.model.blocks, self.space.basis
        # From the parameters to each predictor's coordinates in the basis.
        parts = [np.kron(pattern.T, basis.T @ own.T) for own, pattern in blocks]
        self._to_basis = np.hstack(parts).reshape(self._family.predictors, self.space.rank, -1)
        curvature = self._family.curvature(fits.eta, fits.p, fits.y, fits.model.n)
        information = information_of(blocks, curvature)[0]
        self._root, self._free = split_information(information, bool(fits.unsteady))

    def allow_for(self, spread: Array) -> float:
        """Take the sandwich of the rows of `spread`, and return the mean design effect."""
        meat = triangular_factor(spread @ self._root).T
        self._root = self._root @ meat
        return float(np.sum(meat**2) / max(len(meat), 1))

    def to_coefficients(self) -> Array:
        """Return the map from the parameters to each predictor's coefficients, by column."""
        return np.asarray(self.space.without_aliased(self.space.to_columns) @ self._to_basis)

    def estimates(self, names: pd.Index, to_values: Array, is_aliased: Array) -> Estimates:
        """`to_values` has a row for each coefficient, taken from `to_coefficients`."""
        return estimates_at(
            self._fits.maximum, self._root, self._free, names, to_values, is_aliased
        )

    def likelihood(self, to_values: Array) -> Likelihood:
        fits = self._fits
        objective_at = fits.model.objective(fits.y, is_observed=True)
        # Under separation the maximum is far out, where there is no information to scale steps by.
        start = fits.model.start_near(fits.y, fits.shares) if fits.unsteady else self._point[None]
        return Likelihood(lambda points: objective_at(points, np.arange(1)), start[0], to_values)

    def effect(self, design: Array, offset: Array) -> Effect:
        """The probabilities are NaN at rows that the data say nothing about."""
        rows, eta = self._predictors(design, offset)
        with np.errstate(all="ignore"):
            p = self._family.probabilities(eta)
            slopes = self._family.jacobian(eta, p)[:, :, 0]
        p = np.where((p < -MET).any(axis=0), np.nan, np.maximum(p, 0.0))  # Thresholds have crossed.
        return Effect(p[:, 0], partial(self._errors, rows, slopes), p[:, 0], np.ones_like(p[:, 0]))

    def is_crossed(self, design: Array, offset: Array) -> Array:
        return np.asarray(
            (np.diff(self._predictors(design, offset)[1][:, 0], axis=0) < -MET).any(axis=0)
        )

    def _predictors(self, design: Array, offset: Array) -> tuple[Array, Array]:
        """Return the rows in the basis, and their predictors."""
        design = design[:, self._columns]
        rows = np.where(self.space.has_rows(design)[:, None], self.space.in_basis(design), np.nan)
        return rows, (self._to_basis @ self._point @ rows.T)[:, None] + self._family.shift(offset)

    def _errors(self, rows: Array, slopes: Array) -> Array:
        root = np.einsum("kjn,jnr->knr", slopes, rows @ (self._to_basis @ self._root))
        return np.asarray(np.linalg.norm(root, axis=2))
