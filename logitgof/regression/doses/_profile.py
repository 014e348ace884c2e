"""The profile likelihood of an effective dose.

That the dose is d is the hypothesis η(d) = T, where the target T may depend on the curve's height
at 0 and on its rates. The limits are the outermost doses at which that costs a deviance below z².
"""

import math
from functools import cache, cached_property

import numpy as np
from scipy import optimize

from logitgof.core import Array
from logitgof.inference import Linearised, Points, t_critical
from logitgof.numerics import Objective, newton
from logitgof.regression.doses._risks import Target

# The fits of one batch hold at most so many rows between them. So small tables, whose likelihood
# may have several modes, try every start and dose at once, and large ones step out from the fit.
_ROWS_IN_A_BATCH = 4000
# On each side so many doses of the curve's grid are tried, most of them near the estimate.
_DOSES_TRIED = 16
# A dose tested is tried at this share below and above itself.
_BESIDE = 1e-5
# The best curve may be all but a step, so each start is also tried this much steeper.
_STEEPER = 4.0
# Deviances are found to this, and a limit to this share of its bracket.
_TOLERANCE = 1e-8
_LIMIT_TOLERANCE = 1e-7
# Another mode is followed if it lowers the root of the deviance by this, up to so many times.
_BETTER_ROOT, _MOST_MODES = 1e-3, 8
# A falling curve pays half of this times the square of its fall in η, which all but forbids it.
_FALL_PENALTY = 1e7
# A target this near to the floor or the ceiling is as good as out of the curve's reach.
_OUT_OF_REACH = 1e-5
# A hypothesis with no fit at all counts as this root of the deviance.
_NO_FIT = 1e3


class DoseProfile:
    """All that is linear is kept as a function a + G θ of the likelihood's own parameters θ."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._curve = target.curve
        self._fit = target.curve.pooled_fit.first
        self._likelihood = self._fit.likelihood
        self._maximum = self._fit.profiler.point
        self._at_maximum = self._likelihood.to_solution(self._maximum)
        anchors = target.anchors(self._fit)
        self._at_zero = Linearised(np.array([-np.inf]), np.zeros((1, len(self._maximum))))
        if target.is_from_zero and self._curve.zero_dose is not None:
            self._at_zero = self._predictors(self._curve.zero_dose)
        # The rates are linear in the solution's parameters instead.
        gradient = anchors.gradient[1:]
        self._rates = Linearised(anchors.values[1:] - gradient @ self._fit.solution.point, gradient)

    def fitted_gaps(self) -> Array:
        """Return η - T on the curve's grid. Unlike the solution's, it is finite for a step too."""
        constants, gradient = self._predictors(self._curve.grid.points)
        targets, _ = self._target.predictors(self._anchors(self._maximum[None]).values)
        return np.asarray(constants + gradient @ self._maximum - targets)

    def limit(self, dose: float, outward: Array) -> float:
        """Return the limit among the doses `outward` of the estimate; NaN if it is beyond them."""
        if not len(outward):
            return math.nan
        z = self._critical_value(dose)
        doses = self._doses_to_try(outward)
        inner, inner_fit, outer = dose, self._maximum, math.nan
        at_once = max(self._batch_size // (len(self._starts) + 1), 1)
        for batch in np.split(doses, range(at_once, len(doses), at_once)):
            roots, fits = self._best_fits(batch, np.vstack([inner_fit, self._starts]))
            accepted = np.flatnonzero(roots < z)
            if len(accepted):
                inner, inner_fit = batch[accepted[-1]], fits[accepted[-1]]
            if (first_rejected := accepted.max(initial=-1) + 1) < len(batch):
                outer = batch[first_rejected]
                break
        if math.isnan(outer):
            return math.nan
        limit, inner_fit = self._between(inner, outer, inner_fit, z)
        (height,), _ = self._target.heights(self._anchors(inner_fit[None]).values)
        is_lost = min(height, 1 - height) < _OUT_OF_REACH * min(self._target.response, 0.5)
        return math.nan if is_lost else limit

    def _doses_to_try(self, outward: Array) -> Array:
        """Thin the grid, but try each side of a dose tested: for a step the profile jumps there."""
        places = np.geomspace(1, len(outward), _DOSES_TRIED).round().astype(int) - 1
        doses = outward[places]
        tested = np.intersect1d(outward, self._curve.tested)
        if len(tested) <= _DOSES_TRIED:
            gaps = _BESIDE * np.abs(tested)
            doses = np.concatenate([np.setdiff1d(doses, tested), tested - gaps, tested + gaps])
        doses = np.unique(doses[(doses >= outward.min()) & (doses <= outward.max())])
        return np.asarray(doses if outward[0] < outward[-1] else doses[::-1])

    def _between(
        self, inner: float, outer: float, inner_fit: Array, z: float
    ) -> tuple[float, Array]:
        """Return the limit between an accepted and a rejected dose, and the fit there.

        The inner fit's own mode is followed to its limit. If another fits better there, so is that.
        """
        if math.isclose(inner, outer, rel_tol=3 * _BESIDE):
            return (inner + outer) / 2, inner_fit
        for _ in range(_MOST_MODES):
            inner, inner_fit = self._limit_of_mode(inner, outer, inner_fit, z)
            starts = np.vstack([inner_fit, self._starts])
            (root,), (inner_fit,) = self._best_fits(np.array([inner]), starts)
            if root > z - _BETTER_ROOT:
                break
        return inner, inner_fit

    def _limit_of_mode(
        self, inner: float, outer: float, inner_fit: Array, z: float
    ) -> tuple[float, Array]:
        accepted_fits = [inner_fit]

        @cache
        def excess(dose: float) -> float:
            (root,), (fit,) = self._best_fits(np.array([dose]), accepted_fits[-1][None])
            if root < z:
                accepted_fits.append(fit)
            return float(root - z)

        if excess(inner) >= 0 or excess(outer) <= 0:  # The limit is within rounding of an end.
            return (inner if excess(inner) >= 0 else outer), accepted_fits[-1]
        limit = optimize.brentq(excess, inner, outer, xtol=1e-300, rtol=_LIMIT_TOLERANCE)
        return float(limit), accepted_fits[-1]

    def _critical_value(self, dose: float) -> float:
        """Return z.

        A working likelihood's is scaled by the ratio of the robust error to its own.
        """
        fit, curve = self._fit, self._curve
        gap = self._target.gaps(fit, curve.predictor(np.array([dose]))(fit))
        if not fit.model.why_no_profile():
            # A dose that rests on a few groups' differences has fewer df than the model.
            return float(
                t_critical(np.fmin(fit.covariance.wald(gap).df[0], fit.covariance.df), curve.level)
            )
        working_error = np.linalg.norm(gap.gradient @ fit.model.inverse_information_root)
        return float(self._target.band(np.array([dose])).half_width[0] / working_error)

    def _best_fits(self, doses: Array, starts: Array) -> tuple[Array, Array]:
        """Return the root of the deviance and the best parameters, for each dose.

        A free point u is moved along a direction v until it meets the hypothesis. With η(d) = a +
        g'θ, that is θ = u + (T(u) - a - g'u) v, for a v that has g'v = 1 and leaves T alone.
        """
        eta = self._predictors(self._curve.points(doses))
        directions = self._directions(eta.gradient)
        dose_of = np.repeat(np.arange(len(doses)), len(starts))

        def constrained(free: Array, fits: Array) -> Linearised:
            (a, g), v = eta.take(dose_of[fits]), directions[dose_of[fits]]
            anchors = self._anchors(free)
            targets, slopes = self._target.predictors(anchors.values)
            # The derivative of T - g'u, for anchors j, fits b and parameters p.
            pull = np.einsum("jb,jbp->bp", slopes, anchors.gradient) - g
            points = free + v * (targets - a - np.sum(g * free, axis=1))[:, None]
            return Linearised(points, np.eye(free.shape[1]) + v[:, :, None] * pull[:, None])

        def objective_at(free: Array, fits: Array) -> Objective:
            points, jacobian = constrained(free, fits)
            is_possible = np.isfinite(points.sum(axis=1))
            loss, score, information = self._objective(np.where(is_possible[:, None], points, free))
            transposed = np.nan_to_num(jacobian).swapaxes(1, 2)
            # Along v nothing changes, so v v' only keeps the information regular.
            v = directions[dose_of[fits]]
            v = v / np.linalg.norm(v, axis=1, keepdims=True)
            return Objective(
                np.where(is_possible, loss, np.nan),
                (transposed @ score[..., None])[..., 0],
                transposed @ information @ transposed.swapaxes(1, 2) + v[:, :, None] * v[:, None],
            )

        with np.errstate(all="ignore"):
            free, every = np.tile(starts, (len(doses), 1)), np.arange(len(dose_of))
            usable = every[np.isfinite(objective_at(free, every).loss)]
            if len(usable):
                point, step, is_reached = newton(
                    lambda points, fits: objective_at(points, usable[fits]),
                    free[usable],
                    _TOLERANCE * max(1, abs(self._fit.profiler.loss)),
                )
                free[usable] = point - step * is_reached[:, None]  # That step was never checked.
            deviances = 2 * (objective_at(free, every).loss - self._fit.profiler.loss)
            roots = np.nan_to_num(np.sqrt(np.maximum(deviances, 0)), nan=_NO_FIT, posinf=_NO_FIT)
            best = roots.reshape(len(doses), -1).argmin(axis=1) + every[:: len(starts)]
            return roots[best], constrained(free[best], best).values

    def _directions(self, gradients: Array) -> Array:
        """Return each v: g's part that is orthogonal to the gradient at a zero dose, rescaled."""
        (at_zero,) = self._at_zero.gradient
        parts = gradients
        if at_zero.any():
            parts = gradients - at_zero  # This is exact, however near to 0 the dose is.
            parts = parts - np.outer(parts @ at_zero, at_zero) / (at_zero @ at_zero)
        with np.errstate(all="ignore"):
            return np.asarray(parts / np.sum(parts**2, axis=1, keepdims=True))

    def _objective(self, points: Array) -> Objective:
        loss, score, information = self._likelihood.at(points)
        if self._rise is None:
            return Objective(loss, score, information)
        rise = self._rise
        fall = np.minimum(points @ rise, 0)
        return Objective(
            loss + _FALL_PENALTY * fall**2 / 2,
            score - _FALL_PENALTY * fall[:, None] * rise,
            information + _FALL_PENALTY * (fall < 0)[:, None, None] * np.outer(rise, rise),
        )

    @cached_property
    def _rise(self) -> Array | None:
        """The gradient of the rise over the doses tested, if the curve must rise.

        It must if it starts from the background, as under a logarithm, and its fit does.
        """
        has_controls = np.isinf(self._fit.model.sample.offset).any()
        if self._curve.zero_dose is not None or not (self._target.is_from_zero or has_controls):
            return None
        lowest, highest = self._predictors(self._curve.points(self._curve.tested[[0, -1]])).gradient
        return np.asarray(highest - lowest) if (highest - lowest) @ self._maximum > 0 else None

    @cached_property
    def _starts(self) -> Array:
        """Points from which to seek other modes. Large data need none."""
        starts = np.array([self._maximum, self._likelihood.start, *self._likelihood.other_starts])
        is_slope = self._predictors(self._curve.grid.points).gradient.any(axis=0)
        steeper = starts * np.where(is_slope, _STEEPER, 1)
        distinct = np.unique(np.vstack([starts, steeper]).round(4), axis=0)
        return distinct if self._batch_size > 1 else distinct[:0]

    @property
    def _batch_size(self) -> int:
        model = self._fit.model
        has_costly_points = model.sample.groups is not None
        return 1 if has_costly_points else max(_ROWS_IN_A_BATCH // len(model.counts), 1)

    def _predictors(self, points: Points) -> Linearised:
        """Return a and G for some rows."""
        solution = self._fit.solution.at(self._at_maximum.values)
        values, gradient = self._fit.model.curves().linear_predictors(solution, points).flat()
        gradient = gradient @ self._at_maximum.gradient
        return Linearised(values - gradient @ self._maximum, gradient)

    def _anchors(self, points: Array) -> Linearised:
        """Return the target's (3, count) anchors at some points."""
        values = np.tile(np.append(self._at_zero.values, self._rates.values), (len(points), 1)).T
        gradient = np.zeros((3, *points.shape))
        values[0] += points @ self._at_zero.gradient[0]
        gradient[0] = self._at_zero.gradient
        if self._rates.gradient.any():
            parameters, jacobian = self._likelihood.to_solution(points)
            values[1:] += self._rates.gradient @ parameters.T
            gradient[1:] = (self._rates.gradient @ jacobian).swapaxes(0, 1)
        return Linearised(values, gradient)
