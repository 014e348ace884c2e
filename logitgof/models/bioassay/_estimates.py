"""The coefficients of Abbott's model, and the plain model that touches it at the fit."""

from dataclasses import dataclass

import numpy as np

from logitgof.core import Array, UnavailableError, quoted
from logitgof.distributions import ColumnSpace
from logitgof.inference import Coefficients, Linearised, Points, Solution, split_information
from logitgof.inputs.frames import column_named
from logitgof.inputs.sources import as_table
from logitgof.models import BinaryCurves, Likelihood, Logit
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.fitting import ObservedFit, TangentFit
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._fitting import AbbottGlm
from logitgof.models.bioassay._rates import Rates
from logitgof.models.categorical import CategoryFits

# An estimated rate below this is on its boundary.
NO_BACKGROUND = 1e-6
# A predictor this far out has a density that is lost in rounding.
_SUNK = 30.0
# The tangent model's logits are kept within this, so that its weights stay positive.
_LARGEST_LOGIT = 30
# A free direction that moves the predictors by less than this does not concern them.
_LEAST_MOVE = 1e-6
# The cost of the likelihood at one point, in about nanoseconds.
_WORK_PER_POINT = 3e5
# A profile may have a mode at a rate of 0 and others above it. They are sought from these shares of
# the overall response, each with a steepness of the curve.
_OTHER_STARTS = (0.3, 1.0), (0.6, 3.0)


@dataclass(eq=False)
class AbbottCurves(BinaryCurves):
    """π = c + (1 - c - λ) F(η). The first parameters are the rates that are estimated.

    `estimates` has their values, and `floors` is that of the fitted rows. Unless some group
    `is_full`, with a response that tends to its ceiling, a step in η is only a guess.
    """

    rates: Rates
    estimates: Array
    floors: Array
    is_full: bool

    def __post_init__(self) -> None:
        self.reads_columns = self.rates.column is not None

    def extras(self, new: object, length: int) -> Array:
        """Return each row's floor, if that depends on a column."""
        if self.rates.column is None:
            return super().extras(new, length)
        if new is None:
            return self.floors[:, None]
        rates = self.rates
        if rates.lapse is None:
            rates = rates._replace(lapse=float(self.estimates[-1]))
        return rates.floors(column_named(as_table(new), self.rates.column))[:, None]

    def linear_predictors(self, solution: Solution, points: Points) -> Linearised:
        eta, gradient = super().linear_predictors(solution, points)
        is_control = np.isneginf(points.offset)
        if not self.is_full:
            eta = np.where(eta == np.inf, np.nan, eta)
        return Linearised(
            np.where(is_control, -np.inf, eta), np.where(is_control[:, None], 0, gradient)
        )

    def asymptotes(self, parameters: Array, points: Points) -> Linearised:
        """Return (2, rows) backgrounds and lapses, which are linear in the `parameters`."""
        floors = points.extras[:, 0] if self.rates.column else np.zeros(len(points.offset))
        known, dummies = self.rates.background_terms(floors)
        gradient = np.zeros((2, len(floors), len(parameters)))
        gradient[0, :, : len(dummies)] = dummies.T
        if self.rates.lapse is None:
            gradient[1, :, len(dummies)] = 1
        offsets = np.array([known, np.full(len(floors), self.rates.lapse or 0.0)])
        count = self.rates.estimated
        return Linearised(offsets + gradient[..., :count] @ parameters[:count], gradient)

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        eta = self.linear_predictors(solution, points)
        if not (self.rates.estimated or self.rates.column):
            return eta
        return Linearised.joined([eta, self.asymptotes(solution.point, points)])

    def response(self, eta: Array) -> tuple[Array, Array]:
        (q, p), ((_,), (density,)) = super().response(eta)
        c, lapse = eta[1:] if len(eta) > 1 else np.array([self.rates.background, self.rates.lapse])
        # ∂π/∂η = (1 - c - λ) F′(η), ∂π/∂c = 1 - F(η), and ∂π/∂λ = -F(η).
        slopes = np.array([(1 - c - lapse) * density, q, -p])[: len(eta)]
        values = [(1 - c) * q + lapse * p, c + (1 - c - lapse) * p]
        return np.array(values), np.array([-slopes, slopes])

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        return ["The odds are those of a response above the background."] if is_odds_ratio else []

    def statement(self, predictors: list[str]) -> list[str]:
        rates, curve = self.rates, self.link.written.format(predictors[0])
        if rates.column is None:
            background = f"{self.estimates[0] if rates.backgrounds else rates.background:.10g}"
        elif not rates.column.isidentifier():
            raise UnavailableError(f"An equation needs {quoted(rates.column)} under a plain name.")
        elif rates.levels:
            pairs = zip(rates.levels, self.estimates.tolist(), strict=False)
            by_level = ", ".join(f"{level!r}: {rate:.10g}" for level, rate in pairs)
            background = f"{{{by_level}}}[{rates.column}]"
        else:
            background = rates.column
        lines = [f"background = {background}  # This alone is p for a control group."]
        if rates.lapse == 0:
            return [*lines, f"p = background + (1 - background) * ({curve})"]
        lapse = self.estimates[-1] if rates.lapse is None else rates.lapse
        return [
            *lines,
            f"lapse = {lapse:.10g}",
            f"p = background + (1 - background - lapse) * ({curve})",
        ]


class AbbottEstimator:
    """The estimates of a fit, whose covariance allows for the rates' being estimated.

    At a rate of 0 a control group has infinite information, so the rate then counts as known.
    """

    def __init__(self, fits: CategoryFits, data: Bioassay) -> None:
        self._fits = fits
        self._data = data
        (point,) = fits.maximum.point
        design = data.rows.design[fits.model.places]
        # A control group says nothing of any term, not even of a level that only controls have.
        is_dosed = ~data.is_control[fits.model.places]
        self.space = ColumnSpace(design * is_dosed[:, None])
        slopes = fits.model.blocks[-1]
        self._to_basis = np.pad(
            self.space.basis.T @ slopes.columns.T, [(0, 0), (len(point) - slopes.size, 0)]
        )
        self._coefficients = Coefficients.by_column(data.rows.names, self.space, self._to_basis)
        count = data.family.rates.estimated
        self.rates = point[:count] * (point[:count] > NO_BACKGROUND)
        self.is_free = np.append(self.rates != 0, np.ones(len(point) - count, dtype=bool))
        scale = np.ones(len(point))
        # The rates have other units than the slopes.
        scale[:count] = np.diag(fits.information[0])[:count] ** -0.5
        to_point = np.diag(scale)
        information = to_point.T @ fits.information[0] @ to_point
        root, undetermined = split_information(information, bool(fits.unsteady))
        self.root = to_point @ root
        self._undetermined = to_point @ undetermined

    def solution(self) -> Solution:
        (point,) = self._fits.maximum.point
        point = np.append(self.rates, point[len(self.rates) :])
        solution = Solution(point, self.space, self._to_basis[None], self._coefficients)
        if not self._undetermined.size:
            return solution
        _, lengths, axes = np.linalg.svd(self._to_basis @ self._undetermined, full_matrices=False)
        free = self._undetermined @ axes[lengths > _LEAST_MOVE].T
        # A curve may sink so far below the background that the last step is only rounding. The way
        # to infinity is then the one that the fit has taken.
        gradient = self.space.basis @ self._to_basis
        step = free @ np.linalg.lstsq(gradient @ free, gradient @ point, rcond=None)[0]
        is_stepping = self._fits.unsteady and np.abs(gradient @ point).max() < _SUNK
        return solution.separated(free, self._fits.maximum.step[0] if is_stepping else step)

    def likelihood(self) -> Likelihood:
        model = self._fits.model
        y = self._fits.y
        assert isinstance(model, AbbottGlm)
        start = model.start_near(y, y) if self._undetermined.size else self._fits.maximum.point
        start = model.to_angles(start)
        objective_at = model.smooth_objective(y, is_observed=True)
        return Likelihood(
            lambda points: objective_at(points, np.zeros(len(points), int)),
            start[0],
            model.rates_at,
            work=_WORK_PER_POINT,
            other_starts=tuple(model.to_angles(model.starts(y, _OTHER_STARTS))),
        )

    def tangent(self) -> ObservedFit:
        """Return the logit model with the same fitted values and the same information.

        Its columns are the derivatives of logit π, so it has this model's residuals and leverages.
        """
        fits = self._fits
        data = self._data
        data_order = np.argsort(fits.model.places)
        q, p = fits.p[:, 0]
        # ∂ logit π = ∂π / (π (1 - π)), for each predictor.
        slopes = data.family.jacobian(fits.eta, fits.p)[1, :, 0] / (p * q)
        design = np.vstack(
            [block.columns * (block.pattern @ slopes) for block in fits.model.blocks]
        )
        logits = np.clip(np.log(p) - np.log(q), -_LARGEST_LOGIT, _LARGEST_LOGIT)
        columns = design[self.is_free][:, data_order].T
        model = BinomialGlm(columns, data.counts.sum(axis=0), logits[data_order], Logit)
        names = tuple(f"direction {j}" for j in range(columns.shape[1]))
        _, _, labels, source, positions = data.rows
        return TangentFit(
            GroupedBinomial(
                model, data.counts[1], names, labels, data.description, (), source, positions
            )
        )
