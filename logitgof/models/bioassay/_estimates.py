"""The coefficients of Abbott's model, and the plain model that touches it at the fit."""

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.models import Effect, Estimates, Likelihood, Logit, estimates_at, split_information
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.fitting import ObservedFit, TangentFit
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._fitting import AbbottGlm
from logitgof.models.categorical import CategoryFits

# An estimated rate below this is on its boundary.
NO_BACKGROUND = 1e-6


class AbbottEstimator:
    """The covariance allows for the rate's being estimated.

    At a rate of 0 a control group has infinite information, so the rate then counts as known.
    """

    def __init__(self, fits: CategoryFits, data: Bioassay) -> None:
        self._fits, self._data, (point,) = fits, data, fits.maximum.point
        design, known = data.rows.design[fits.model.places], data.family.known
        self.space, own = ColumnSpace(design), fits.model.blocks[-1]
        self._to_basis = np.pad(
            self.space.basis.T @ own.columns.T, [(0, 0), (len(point) - own.size, 0)]
        )
        self.to_values = self.space.without_aliased(self.space.to_columns) @ self._to_basis
        self.rate = float(point[0] * (point[0] > NO_BACKGROUND)) if known is None else known
        self.is_free = np.arange(len(point)) >= (known is None and not self.rate)
        scale = np.ones(len(point))
        if known is None:  # The rate has other units than the slopes.
            scale[0] = fits.information[0, 0, 0] ** -0.5
        to_point = np.diag(scale)
        parts = split_information(to_point.T @ fits.information[0] @ to_point, bool(fits.unsteady))
        self._root, self._open = (to_point @ part for part in parts)

    @property
    def rate_error(self) -> float:
        return float(np.linalg.norm(self._root[0]))

    def estimates(self) -> Estimates:
        maximum, names = self._fits.maximum, pd.Index(self._data.rows.names)
        return estimates_at(
            maximum, self._root, self._open, names, self.to_values, self.space.aliased
        )

    def likelihood(self) -> Likelihood:
        model, y = self._fits.model, self._fits.y
        assert isinstance(model, AbbottGlm)
        start = model.start_near(y, y) if self._fits.unsteady else self._fits.maximum.point
        start, objective_at = model.to_angles(start), model.smooth_objective(y, True)
        return Likelihood(
            lambda points: objective_at(points, np.arange(1)), start[0], self.to_values
        )

    def effect(self, design: Array, offset: Array) -> Effect:
        """The curve is η, which gives the risk above the background."""
        is_control, family = np.isneginf(offset), self._data.family
        rows = (
            np.where(self.space.has_rows(design)[:, None], self.space.in_basis(design), np.nan)
            @ self._to_basis
        )
        is_open = np.linalg.norm(rows @ self._open, axis=1) > 1e-6 * np.linalg.norm(rows, axis=1)
        eta = np.where(is_control, -np.inf, rows @ self._fits.maximum.point[0] + offset)
        errors = np.where(is_control | is_open, np.nan, np.linalg.norm(rows @ self._root, axis=1))
        both = np.stack([eta, np.full(len(eta), self.rate)])[: family.predictors, None]
        with np.errstate(all="ignore"):
            p = family.probabilities(both)
            return Effect(eta[None], lambda: errors[None], p[1], family.jacobian(both, p)[1, 0])

    def tangent(self) -> ObservedFit:
        """Return the logit model with the same fitted values and the same information.

        Its columns are the derivatives of logit π, so it has this model's residuals and leverages.
        """
        fits, data, back = self._fits, self._data, np.argsort(self._fits.model.places)
        q, p = fits.p[:, 0]
        slopes = data.family.jacobian(fits.eta, fits.p)[1, :, 0] / (p * q)
        design = np.vstack(
            [block.columns * (block.pattern @ slopes) for block in fits.model.blocks]
        )
        logits = np.clip(np.log(p) - np.log(q), -30, 30)
        columns = design[self.is_free][:, back].T
        model = BinomialGlm(columns, data.counts.sum(axis=0), logits[back], Logit)
        names = tuple(f"direction {j}" for j in range(columns.shape[1]))
        _, _, labels, source, positions = data.rows
        return TangentFit(
            GroupedBinomial(
                model, data.counts[1], names, labels, data.description, (), source, positions
            )
        )
