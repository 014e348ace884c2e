"""Abbott's model, π = c + (1 - c) F(η), as a family with two categories."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from logitgof.core import Array
from logitgof.inference import Linearised
from logitgof.models import SMALLEST_PROBABILITY, Link, winsorised_predictor
from logitgof.models.categorical import Block, CategoricalGlm, CategoryFits, Derivatives, Family
from logitgof.numerics import Maximum, Objective, newton

# A control group in which nothing can happen would have infinite information.
LEAST_RATE = 1e-9
# The likelihood may have a mode at c = 0 and another above it, so the user's data try these shares
# of their rate of response.
_STARTS = (0.02, 0.3, 0.6, 0.85)
# Each is tried with the curve that the observed shares suggest, and with a steeper one.
_STEEPNESSES = 1, 3
# The angle of a rate of 0 or 1 would never move, so a start lies between these.
_LEAST_START, _GREATEST_START = 0.003, 0.99
# A start's corrected shares stay in this range, so that their quantiles are finite.
_START_SHARES = 0.02, 0.98
# Of fits whose losses differ by less, one that converged is preferred.
_TIED_LOSS = 1e-6
# Without the controls some columns may be aliased, up to this relative singular value.
_RCOND = 1e-9
# Scoring is safe far from the maximum but can be slow near it, so Newton's method then takes over.
_SCORING_STEPS = 8


class Abbott(Family):
    """Abbott's family, with the predictors η (-inf in a control group) and c unless `known`."""

    name = "background"

    def __init__(self, link: Link, known: float | None) -> None:
        self.link = link
        self.known = known
        self.predictors = 2 if known is None else 1

    @property
    def pattern(self) -> Array:
        return np.eye(self.predictors)[:1]

    def blocks(self, basis: Array) -> list[Block]:
        """Return the blocks of parameters: the rate first, if it is estimated."""
        slopes = Block(np.ascontiguousarray(basis.T), self.pattern)
        rate = Block(np.ones((1, len(basis))), np.eye(2)[1:])
        return [rate, slopes] if self.known is None else [slopes]

    def shift(self, offset: Array) -> Array:
        return np.stack([offset, np.zeros(len(offset))])[: self.predictors, None]

    def probabilities(self, eta: Array) -> Array:
        rate = self._rate(eta)
        p, q, _ = self._curve(eta)
        return np.maximum(
            [(1 - rate) * q, rate + (1 - rate) * p], [[[SMALLEST_PROBABILITY]], [[0.0]]]
        )

    def predictors_of(self, p: Array) -> Array:
        raise NotImplementedError("AbbottGlm finds its own starts.")

    def derivatives(self, eta: Array, p: Array, y: Array, n: Array) -> Derivatives:
        slopes = self.jacobian(eta, p)[1]
        # score = ∇π (y - n π) / (π (1 - π)), and information = n ∇π ∇π' / (π (1 - π)).
        ratios = slopes / (p[0] * p[1])
        return Derivatives(ratios * (y[1] * p[0] - y[0] * p[1]), n * ratios[:, None] * slopes)

    def curvature(self, eta: Array, p: Array, y: Array, n: Array) -> Array:
        """Return the observed information, Σ y / p² ∇π ∇π' - ∂l/∂π ∇²π.

        ∂²π/∂η² is (1 - c) F″(η), and ∂²π/∂η∂c is -F′(η).
        """
        slopes = self.jacobian(eta, p)[1]
        score_in_pi = y[1] / p[1] - y[0] / p[0]
        information = np.sum(y / p / p, axis=0) * slopes[:, None] * slopes
        information[0, 0] -= (
            score_in_pi * slopes[0] * self.link(np.nan_to_num(eta[0], neginf=0)).bend()
        )
        if self.known is None:
            information[[0, 1], [1, 0]] += score_in_pi * self._curve(eta)[2]
        return np.asarray(information)

    def jacobian(self, eta: Array, p: Array) -> Array:
        _, q, density = self._curve(eta)
        slopes = np.stack([(1 - self._rate(eta)) * density, q])[: self.predictors]
        return np.stack([-slopes, slopes])

    def link_direction(self, eta: Array) -> Array:
        direction = np.zeros_like(eta)
        direction[0] = np.square(winsorised_predictor(np.where(np.isinf(eta[0]), 0.0, eta[0])))
        return direction

    def risk(self, eta: Array, p: Array) -> Array:
        """Return η to order the groups by, with a control group at the lowest dose's."""
        return np.asarray(
            np.maximum(eta[0], np.min(eta[0], where=np.isfinite(eta[0]), initial=np.inf))
        )

    def _rate(self, eta: Array) -> Array:
        return np.asarray(np.maximum(eta[1] if self.known is None else self.known, LEAST_RATE))

    def _curve(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return F, 1 - F and the density."""
        is_dosed = ~np.isneginf(eta[0])
        curve = self.link(np.where(is_dosed, eta[0], 0.0))
        p, q = curve.probabilities()
        return p * is_dosed, np.where(is_dosed, q, 1.0), p * curve.hazards().success * is_dosed


@dataclass(eq=False)
class AbbottGlm(CategoricalGlm):
    """Abbott's model, fitted in the angle θ with c = sin²θ, so that c = 0 is no boundary."""

    family: Abbott

    def smooth_objective(self, y: Array, is_observed: bool) -> Callable[[Array, Array], Objective]:
        """Return the likelihood in `to_angles`, with an information that is never negative."""
        in_rates = self.objective(y, is_observed)

        def objective_at(points: Array, tables: Array) -> Objective:
            loss, score, information = in_rates(self.to_rates(points), tables)
            if self.family.known is None:
                scale = np.ones_like(points)
                angles = points[:, 0] / self._angle_unit
                # The chain rule, with dc/dθ = sin 2θ and d²c/dθ² = 2 cos 2θ.
                scale[:, 0] = np.sin(2 * angles) / self._angle_unit
                information = information * scale[:, None] * scale[..., None]
                # At c = 0 this part of the second derivative is all that is left.
                information[:, 0, 0] += (
                    np.abs(2 * np.cos(2 * angles) * score[:, 0]) / self._angle_unit**2
                )
                score = score * scale
            if is_observed:
                values, vectors = np.linalg.eigh(np.nan_to_num(information))
                information = vectors * np.abs(values)[:, None] @ vectors.swapaxes(1, 2)
            return Objective(loss, score, information)

        return objective_at

    @property
    def _angle_unit(self) -> float:
        """The factor that puts the angle on the scale of the orthonormal columns."""
        return math.sqrt(len(self.n))

    def to_angles(self, points: Array) -> Array:
        """Return starting points with an angle in place of the rate."""
        if self.family.known is not None:
            return points
        rates = np.clip(points[:, 0], _LEAST_START, _GREATEST_START)
        return np.column_stack([self._angle_unit * np.arcsin(np.sqrt(rates)), points[:, 1:]])

    def to_rates(self, points: Array) -> Array:
        if self.family.known is not None:
            return points
        return np.column_stack([np.sin(points[:, 0] / self._angle_unit) ** 2, points[:, 1:]])

    def rates_at(self, point: Array) -> Linearised:
        """Return `to_rates` of one point, with its derivatives."""
        slopes = np.ones(len(point))
        if self.family.known is None:
            slopes[0] = np.sin(2 * point[0] / self._angle_unit) / self._angle_unit
        return Linearised(self.to_rates(point[None])[0], np.diag(slopes))

    def maximise(self, y: Array, start: Array, tolerance: float) -> Maximum:
        by_scoring = self.smooth_objective(y, is_observed=False)
        maximum = newton(by_scoring, self.to_angles(start), tolerance, _SCORING_STEPS)
        slow = np.flatnonzero(~maximum.is_reached)
        if len(slow):
            by_newton = self.on_tables(slow).smooth_objective(y[:, slow], is_observed=True)
            finished = newton(by_newton, maximum.point[slow], tolerance)
            for of_all_tables, of_slow_tables in zip(maximum, finished, strict=True):
                of_all_tables[slow] = of_slow_tables
        if self.family.known is None:  # Only η can be on its way to infinity.
            maximum.step[:, 0] *= 0
        return maximum._replace(point=self.to_rates(maximum.point))

    def fit_near(self, y: Array, p: Array, tolerance: float) -> CategoryFits:
        """Return the best fit from several starts, as the likelihood may have several modes."""
        shares = _STARTS if self.family.known is None else _STARTS[:1]
        starts = self.starts(y, product(shares, _STEEPNESSES))
        fits = self.fit(np.repeat(y, len(starts), axis=1), starts, tolerance)
        losses = np.nan_to_num(fits.losses.sum(axis=1), nan=np.inf)
        losses += _TIED_LOSS * ~fits.maximum.is_reached
        return fits.take(np.array([np.argmin(losses)]))

    def start_near(self, y: Array, p: Array) -> Array:
        return self.starts(y, [(_STARTS[1], 1)])

    def starts(self, y: Array, choices: Iterable[tuple[float, float]]) -> Array:
        """Return a start for each rate, as a share of the overall response, and steepness."""
        known = self.family.known
        overall = y[1].sum() / self.n.sum()
        starts = []
        for share, steepness in choices:
            rate = share * overall if known is None else known
            starts.append(self._start(y, rate, steepness))
        return np.array(starts)

    def _start(self, y: Array, rate: float, steepness: float) -> Array:
        """Regress the quantiles of the shares, after Abbott's correction, on the columns."""
        observed = (y[1, 0] + 0.5) / (self.n + 1)
        corrected = np.clip((observed - rate) / (1 - rate), *_START_SHARES)
        eta = steepness * self.family.link.quantile(corrected)
        offset = self.offset[0, 0]
        is_dosed = np.isfinite(offset)
        is_estimated = self.family.known is None
        slope_blocks = self.blocks[1:] if is_estimated else self.blocks
        columns = np.vstack([block.columns for block in slope_blocks]).T
        slopes = np.linalg.lstsq(columns[is_dosed], (eta - offset)[is_dosed], rcond=_RCOND)[0]
        return np.append(rate, slopes) if is_estimated else slopes
