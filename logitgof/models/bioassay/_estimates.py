"""The coefficients of Abbott's model, and the plain model that touches it at the fit."""

from dataclasses import dataclass

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inference import Coefficients, Linearised, Points, Solution, split_information
from logitgof.models import BinaryCurves, Likelihood, Logit
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.fitting import ObservedFit, TangentFit
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._fitting import AbbottGlm
from logitgof.models.categorical import CategoryFits

# An estimated rate below this is on its boundary.
NO_BACKGROUND = 1e-6
# A predictor this far out has a density that is lost in rounding.
_SUNK = 30.0
# A profile may have a mode at a rate of 0 and others above it. They are sought from these shares of
# the overall response, each with a steepness of the curve.
_OTHER_STARTS = (0.3, 1.0), (0.6, 3.0)


@dataclass(eq=False)
class AbbottCurves(BinaryCurves):
    """π = c + (1 - c) F(η). An estimated `rate` c is the first parameter, and a second predictor.

    Unless some group `is_full`, with a response that tends to 1, a step in η is only a guess.
    """

    rate: float
    is_known: bool
    is_full: bool

    def linear_predictors(self, solution: Solution, points: Points) -> Linearised:
        eta, gradient = super().linear_predictors(solution, points)
        is_control = np.isneginf(points.offset)
        eta = eta if self.is_full else np.where(eta == np.inf, np.nan, eta)
        return Linearised(
            np.where(is_control, -np.inf, eta), np.where(is_control[:, None], 0, gradient)
        )

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        eta = self.linear_predictors(solution, points)
        if self.is_known:
            return eta
        unit = np.broadcast_to(np.eye(len(solution.point))[0], eta.gradient.shape)
        return Linearised.joined(
            [eta, Linearised(np.full(eta.values.shape, solution.point[0]), unit)]
        )

    def response(self, eta: Array) -> tuple[Array, Array]:
        (q, p), ((_,), (density,)) = super().response(eta)
        rate = self.rate if self.is_known else eta[1]
        slopes = np.array([(1 - rate) * density, q])[: len(eta)]
        values = [(1 - rate) * q, rate + (1 - rate) * p]
        return np.array(values), np.array([-slopes, slopes])

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        return ["The odds are those of a response above the background."] * is_odds_ratio

    def statement(self, predictors: list[str]) -> list[str]:
        return [
            f"background = {self.rate:.10g}  # This alone is p for a control group.",
            f"p = background + (1 - background) * ({self.link.written.format(predictors[0])})",
        ]


class AbbottEstimator:
    """The covariance allows for the rate's being estimated.

    At a rate of 0 a control group has infinite information, so the rate then counts as known.
    """

    def __init__(self, fits: CategoryFits, data: Bioassay) -> None:
        self._fits, self._data, (point,) = fits, data, fits.maximum.point
        design, known = data.rows.design[fits.model.places], data.family.known
        # A control group says nothing of any term, not even of a level that only controls have.
        is_dosed = ~data.is_control[fits.model.places]
        self.space, own = ColumnSpace(design * is_dosed[:, None]), fits.model.blocks[-1]
        self._to_basis = np.pad(
            self.space.basis.T @ own.columns.T, [(0, 0), (len(point) - own.size, 0)]
        )
        self._coefficients = Coefficients.by_column(data.rows.names, self.space, self._to_basis)
        self.rate = float(point[0] * (point[0] > NO_BACKGROUND)) if known is None else known
        self.is_free = np.arange(len(point)) >= (known is None and not self.rate)
        scale = np.ones(len(point))
        if known is None:  # The rate has other units than the slopes.
            scale[0] = fits.information[0, 0, 0] ** -0.5
        to_point = np.diag(scale)
        parts = split_information(to_point.T @ fits.information[0] @ to_point, bool(fits.unsteady))
        self.root, self._open = (to_point @ part for part in parts)

    @property
    def rate_error(self) -> float:
        return float(np.linalg.norm(self.root[0]))

    def solution(self) -> Solution:
        (point,) = self._fits.maximum.point
        if self._data.family.known is None:
            point = np.append(self.rate, point[1:])
        found = Solution(point, self.space, self._to_basis[None], self._coefficients)
        if not self._open.size:
            return found
        _, lengths, axes = np.linalg.svd(self._to_basis @ self._open, full_matrices=False)
        free = self._open @ axes[lengths > 1e-6].T
        # A curve may sink so far below the background that the last step is only rounding. The way
        # to infinity is then the one that the fit has taken.
        gradient = self.space.basis @ self._to_basis
        step = free @ np.linalg.lstsq(gradient @ free, gradient @ point, rcond=None)[0]
        is_stepping = self._fits.unsteady and np.abs(gradient @ point).max() < _SUNK
        return found.separated(free, self._fits.maximum.step[0] if is_stepping else step)

    def likelihood(self) -> Likelihood:
        model, y = self._fits.model, self._fits.y
        assert isinstance(model, AbbottGlm)
        start = model.start_near(y, y) if self._open.size else self._fits.maximum.point
        start, objective_at = model.to_angles(start), model.smooth_objective(y, True)
        return Likelihood(
            lambda points: objective_at(points, np.zeros(len(points), int)),
            start[0],
            model.rates_at,
            work=3e5,
            other_starts=tuple(model.to_angles(model.starts(y, _OTHER_STARTS))),
        )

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
