"""Abbott's model, π = c + (1 - c - λ) F(η), as a family with two categories."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from logitgof.core import Array
from logitgof.inference import Linearised
from logitgof.models import SMALLEST_PROBABILITY, Link, winsorised_predictor
from logitgof.models.bioassay._rates import Rates
from logitgof.models.categorical import Block, CategoricalGlm, CategoryFits, Derivatives, Family
from logitgof.models.categorical.fitting import linear_predictors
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
# A lapse starts at these shares of the subjects that do not respond.
_LAPSE_STARTS = 0.02, 0.4
# The patterns by which a block of parameters enters η, c or λ.
_OF_SLOPES, OF_BACKGROUND, _OF_LAPSE = np.eye(3)[:, None]


class Abbott(Family):
    """The predictors are η, which is -inf in a control group; the background c; and the lapse λ.

    The known parts of the `rates` enter as offsets.
    """

    name = "background"
    has_plateau = True

    def __init__(self, link: Link, rates: Rates) -> None:
        self.link = link
        self.rates = rates
        self.predictors = 3

    @property
    def pattern(self) -> Array:
        return np.asarray(_OF_SLOPES)

    def blocks(self, basis: Array) -> list[Block]:
        return [Block(np.ascontiguousarray(basis.T), self.pattern)]

    def on_rows(
        self, basis: Array, n: Array, offset: Array, floors: Array, places: Array
    ) -> "AbbottGlm":
        """Return the model of some rows. Its parameters are any estimated rates, and the slopes."""
        known, dummies = self.rates.background_terms(floors)
        blocks = [Block(dummies, OF_BACKGROUND)] if len(dummies) else []
        if self.rates.lapse is None:
            blocks.append(Block(np.ones((1, len(n))), _OF_LAPSE))
        offsets = np.stack([offset, known, np.full(len(n), self.rates.lapse or 0.0)])[:, None]
        return AbbottGlm(self, [*blocks, *self.blocks(basis)], n, offsets, places)

    def probabilities(self, eta: Array) -> Array:
        c, lapse = self._floor_and_lapse(eta)
        p, q, _ = self._curve(eta)
        return np.maximum(
            [(1 - c) * q + lapse * p, c + (1 - c - lapse) * p], [[[SMALLEST_PROBABILITY]], [[0.0]]]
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

        ∂²π/∂η² is (1 - c - λ) F″(η), and both ∂²π/∂η∂c and ∂²π/∂η∂λ are -F′(η).
        """
        slopes = self.jacobian(eta, p)[1]
        score_in_pi = y[1] / p[1] - y[0] / p[0]
        information = np.sum(y / p / p, axis=0) * slopes[:, None] * slopes
        information[0, 0] -= (
            score_in_pi * slopes[0] * self.link(np.nan_to_num(eta[0], neginf=0)).bend()
        )
        information[[0, 0, 1, 2], [1, 2, 0, 0]] += score_in_pi * self._curve(eta)[2]
        return np.asarray(information)

    def jacobian(self, eta: Array, p: Array) -> Array:
        c, lapse = self._floor_and_lapse(eta)
        F, q, density = self._curve(eta)
        # A known rate gets no slope: its information may be vast, and would swamp that of η.
        is_floor_free, is_lapse_free = self.rates.background is None, self.rates.lapse is None
        slopes = np.stack([(1 - c - lapse) * density, q * is_floor_free, -F * is_lapse_free])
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

    def _floor_and_lapse(self, eta: Array) -> tuple[Array, Array]:
        least_lapse = LEAST_RATE if self.rates.lapse is None else 0.0
        return np.maximum(eta[1], LEAST_RATE), np.maximum(eta[2], least_lapse)

    def _curve(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return F, 1 - F and the density."""
        is_dosed = ~np.isneginf(eta[0])
        curve = self.link(np.where(is_dosed, eta[0], 0.0))
        p, q = curve.probabilities()
        return p * is_dosed, np.where(is_dosed, q, 1.0), p * curve.hazards().success * is_dosed


@dataclass(eq=False)
class AbbottGlm(CategoricalGlm):
    """Abbott's model, with each rate as sin²θ of an angle θ, so that 0 is no boundary."""

    family: Abbott

    def smooth_objective(self, y: Array, is_observed: bool) -> Callable[[Array, Array], Objective]:
        """Return the likelihood in `to_angles`, with an information that is never negative."""
        in_rates = self.objective(y, is_observed)

        def objective_at(points: Array, tables: Array) -> Objective:
            loss, score, information = in_rates(self.to_rates(points), tables)
            angles = points[:, : self._rates] / self._angle_unit
            # The chain rule, with dc/dθ = sin 2θ and d²c/dθ² = 2 cos 2θ.
            scale = np.ones_like(points)
            scale[:, : self._rates] = np.sin(2 * angles) / self._angle_unit
            information = information * scale[:, None] * scale[..., None]
            # At c = 0 this part of the second derivative is all that is left.
            rates = np.arange(self._rates)
            information[:, rates, rates] += (
                np.abs(2 * np.cos(2 * angles) * score[:, rates]) / self._angle_unit**2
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

    @property
    def _rates(self) -> int:
        """The number of parameters that are rates."""
        return self.family.rates.estimated

    def to_angles(self, points: Array) -> Array:
        """Return starting points with angles in place of the rates."""
        rates, slopes = np.split(points, [self._rates], axis=1)
        angles = np.arcsin(np.sqrt(np.clip(rates, _LEAST_START, _GREATEST_START)))
        return np.hstack([self._angle_unit * angles, slopes])

    def to_rates(self, points: Array) -> Array:
        angles, slopes = np.split(points, [self._rates], axis=1)
        return np.hstack([np.sin(angles / self._angle_unit) ** 2, slopes])

    def rates_at(self, point: Array) -> Linearised:
        """Return `to_rates` of one point, or of many, with its derivatives."""
        slopes = np.ones(point.shape)
        angles = point[..., : self._rates] / self._angle_unit
        slopes[..., : self._rates] = np.sin(2 * angles) / self._angle_unit
        rates = self.to_rates(np.atleast_2d(point)).reshape(point.shape)
        return Linearised(rates, slopes[..., None] * np.eye(point.shape[-1]))

    def maximise(self, y: Array, start: Array, tolerance: float) -> Maximum:
        by_scoring = self.smooth_objective(y, is_observed=False)
        maximum = newton(by_scoring, self.to_angles(start), tolerance, _SCORING_STEPS)
        slow = np.flatnonzero(~maximum.is_reached)
        if len(slow):
            by_newton = self.on_tables(slow).smooth_objective(y[:, slow], is_observed=True)
            finished = newton(by_newton, maximum.point[slow], tolerance)
            for of_all_tables, of_slow_tables in zip(maximum, finished, strict=True):
                of_all_tables[slow] = of_slow_tables
        maximum.step[:, : self._rates] *= 0  # Only η can be on its way to infinity.
        return maximum._replace(point=self.to_rates(maximum.point))

    def fit_near(self, y: Array, p: Array, tolerance: float) -> CategoryFits:
        """Return the best fit from several starts, as the likelihood may have several modes."""
        shares = _STARTS if self.family.rates.backgrounds else _STARTS[:1]
        starts = self.starts(y, product(shares, _STEEPNESSES))
        fits = self.fit(np.repeat(y, len(starts), axis=1), starts, tolerance)
        losses = np.nan_to_num(fits.losses.sum(axis=1), nan=np.inf)
        losses += _TIED_LOSS * ~fits.maximum.is_reached
        return fits.take(np.array([np.argmin(losses)]))

    def start_near(self, y: Array, p: Array) -> Array:
        return self.starts(y, [(_STARTS[1], 1)])[:1]

    def starts(self, y: Array, choices: Iterable[tuple[float, float]]) -> Array:
        """Return starts for each background, as a share of the overall response, and steepness."""
        rates = self.family.rates
        overall = y[1].sum() / self.n.sum()
        lapses = (
            [[share * (1 - overall)] for share in _LAPSE_STARTS] if rates.lapse is None else [[]]
        )
        return np.array(
            [
                self._start(
                    y, np.array([*[share * overall] * rates.backgrounds, *lapse]), steepness
                )
                for (share, steepness), lapse in product(choices, lapses)
            ]
        )

    def _start(self, y: Array, rates: Array, steepness: float) -> Array:
        """Regress the quantiles of the shares, after Abbott's correction, on the columns."""
        without_slopes = np.pad(rates, (0, self.size - len(rates)))[None]
        offset, c, lapse = (linear_predictors(self.blocks, without_slopes) + self.offset)[:, 0]
        observed = (y[1, 0] + 0.5) / (self.n + 1)
        corrected = np.clip((observed - c) / (1 - c - lapse), *_START_SHARES)
        eta = steepness * self.family.link.quantile(corrected)
        is_dosed = np.isfinite(offset)
        columns = np.vstack([block.columns for block in self.blocks if block.pattern[0, 0]]).T
        slopes = np.linalg.lstsq(columns[is_dosed], (eta - offset)[is_dosed], rcond=_RCOND)[0]
        return np.append(rates, slopes)
