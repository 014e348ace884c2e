"""Profile limits of a function that is not linear in the parameters, such as a risk difference.

The limits are its least and greatest values over {θ : 2 (ℓ(θ̂) - ℓ(θ)) ≤ z²}, and its p-value is
that of the likelihood ratio where it shows no effect.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from logitgof.core import Array
from logitgof.inference import Linearised, Solution
from logitgof.regression.estimates._profiler import ROOT_TOLERANCE, Profiler

# On the scale of a logarithm, a search that passes this is on its way to infinity.
_ENDLESS = 25.0
# How far past its bound a search may leave the deviance, or a hypothesis's function.
_SLACK = 1e-4
# A slope is a difference quotient, whose rounding allows no closer search.
_TOLERANCE = 1e-9
# A function this small is 0 but for rounding, and so is this share of a singular value.
_NO_EFFECT = 1e-8
_RANK_TOLERANCE = 1e-9
# The loss where the model gives no probabilities, as where two thresholds cross.
_IMPOSSIBLE = 1e6
# A point on its way to infinity still counts as inside the contour with this much more deviance.
_ENDLESS_SLACK = 0.01
# The statuses of SLSQP that are no fault.
_CONVERGED = 0
_OUT_OF_STEPS = 9
# A search ends after so many steps, or once so many in a row have moved it less than `_SLACK`.
_MOST_STEPS = 100
_STALLED_STEPS = 5

Function = Callable[[Solution], Linearised]


class NonlinearEstimand(NamedTuple):
    """One `function` of the parameters, and a `null` one that is 0 where it shows no effect.

    `restrictions` has rows of linear contrasts. Where all are 0, no row's predictor changes.
    """

    function: Function
    null: Function | None = None
    restrictions: Array | None = None
    is_logarithm: bool = True


class _EndlessError(Exception):
    """The function has no bound within the contour."""


class _StalledError(Exception):
    """SLSQP has arrived, but may dither there for all its steps."""


class CurvedProfile:
    """The profile likelihood of one nonlinear estimand.

    Direct steps settle most searches, and SciPy's sequential quadratic programming the rest.
    """

    def __init__(
        self, profiler: Profiler, solution: Solution, nonlinear: NonlinearEstimand
    ) -> None:
        self._profiler = profiler
        self._solution = solution
        self._curved = nonlinear
        first_start = profiler.inner_point if solution.separation else profiler.point
        self._starts = first_start, *profiler.likelihood.other_starts

    def limit(self, side: int, z: float) -> float:
        """Return the outermost limit that any search finds, or NaN if none converges."""
        try:
            outward_limits = [side * self._limit_from(start, side, z) for start in self._starts]
        except _EndlessError:
            return side * math.inf
        return side * float(np.fmax.reduce(outward_limits))

    def root_deviance_at_null(self) -> float:
        """Return the root of the least deviance among the fits that show no effect.

        A search from the maximum can end where every probability is 0 or 1, which shows no effect
        either, but fits very badly. So one starts from the fit without the variable.
        """
        null = self._curved.null
        if null is None:
            return math.nan
        starts = list(self._starts)
        roots = []
        if restricted := self._restricted_fit():
            point, loss, df = restricted
            if abs(self._evaluated(null, point).values) < _NO_EFFECT:
                roots.append(math.sqrt(2 * max(loss - self._profiler.loss, 0.0)))
                # With one coefficient to lose, the maximum's own search would only lead there too.
                if df == 1:
                    del starts[0]
            starts.insert(0, point)
        roots += [self._null_from(start, null) for start in starts]
        return float(np.fmin.reduce(roots))

    def _restricted_fit(self) -> tuple[Array, float, int] | None:
        """Return the best point under the restrictions, its loss, and how many they are."""
        if self._curved.restrictions is None:
            return None
        likelihood = self._profiler.likelihood
        contrasts = self._curved.restrictions @ likelihood.to_solution(likelihood.start).gradient
        free = linalg.null_space(contrasts, _RANK_TOLERANCE)
        best = self._profiler.maximum(free @ (free.T @ likelihood.start), free)
        if best is None:
            return None
        point, loss = best
        return point, loss, len(free) - free.shape[1]

    def _null_from(self, start: Array, null: Function) -> float:
        _, root = self._directly(null, start, side=0, z=0.0)
        if not math.isnan(root):
            return root
        deviance, function = self._in_steps(null, start)
        no_effect = {
            "type": "eq",
            "fun": lambda steps: function(*steps)[0],
            "jac": lambda steps: function(*steps)[1],
        }
        steps, _ = self._minimised(lambda steps: deviance(*steps), no_effect)
        # A best fit at infinity is never reached, but the search is then as good as there.
        shows_no_effect = abs(function(*steps)[0]) < _SLACK
        return math.sqrt(max(deviance(*steps)[0], 0.0)) if shows_no_effect else math.nan

    def _limit_from(self, start: Array, side: int, z: float) -> float:
        point, root = self._directly(self._curved.function, start, side, z)
        if abs(root - z) < ROOT_TOLERANCE:
            return float(self._evaluated(self._curved.function, point).values)
        deviance, function = self._in_steps(self._curved.function, start)

        def objective(steps: Array) -> tuple[float, Array]:
            scaled, gradient, value = function(*steps)
            is_far = self._curved.is_logarithm and side * value > _ENDLESS
            if is_far and self._solution.separation and deviance(*steps)[0] < z**2 + _ENDLESS_SLACK:
                raise _EndlessError
            return -side * scaled, -side * gradient

        inside = {
            "type": "ineq",
            "fun": lambda steps: z**2 - deviance(*steps)[0],
            "jac": lambda steps: -deviance(*steps)[1],
        }
        steps, is_sound = self._minimised(objective, inside)
        gap = z**2 - deviance(*steps)[0]
        return function(*steps)[2] if gap > -_SLACK and (is_sound or gap < _SLACK) else math.nan

    def _minimised(
        self, objective: Callable[[Array], object], constraint: object
    ) -> tuple[Array, bool]:
        """Return the steps at which the search ends, and whether it ended without a fault."""
        path: list[Array] = []

        def watch(steps: Array) -> None:
            path.append(steps.copy())
            if (
                len(path) >= _STALLED_STEPS
                and np.ptp(path[-_STALLED_STEPS:], axis=0).max() < _SLACK
            ):
                raise _StalledError

        try:
            search = optimize.minimize(
                objective,
                0 * self._starts[0],
                jac=True,
                method="SLSQP",
                constraints=constraint,
                callback=watch,
                options={"ftol": _TOLERANCE, "maxiter": _MOST_STEPS},
            )
        except _StalledError:
            return path[-1], True
        return search.x, search.status in (_CONVERGED, _OUT_OF_STEPS)

    def _in_steps(
        self, function: Function, start: Array
    ) -> tuple[Callable[..., tuple[float, Array]], Callable[..., tuple[float, Array, float]]]:
        """Return the deviance and the function, with their gradients, by steps from a `start`.

        Steps and function are in standard errors. The function's own value comes last.
        """
        profiler = self._profiler
        whitener = profiler.whitener(start)
        error = float(np.linalg.norm(self._evaluated(function, start).gradient @ whitener)) or 1.0

        @lru_cache(1)
        def deviance(*steps: float) -> tuple[float, Array]:
            (loss,), (score,), _ = profiler.at((start + whitener @ steps)[None])
            if not np.isfinite(loss + score.sum()):
                return _IMPOSSIBLE, np.array(steps)
            return 2 * (loss - profiler.loss), -2 * score @ whitener

        @lru_cache(1)
        def scaled(*steps: float) -> tuple[float, Array, float]:
            at_point = self._evaluated(function, start + whitener @ steps)
            value = float(np.nan_to_num(at_point.values, posinf=2 * _ENDLESS, neginf=-2 * _ENDLESS))
            return value / error, np.nan_to_num(at_point.gradient @ whitener) / error, value

        return deviance, scaled

    def _directly(
        self, function: Function, start: Array, side: int, z: float
    ) -> tuple[Array, float]:
        def functions(points: Array, _: Array) -> Linearised:
            return Linearised.stacked([self._evaluated(function, points[0])])

        (point,), (root,) = self._profiler.directly(
            functions, start, side, np.array([z]), _TOLERANCE
        )
        return point, float(root)

    def _evaluated(self, function: Function, point: Array) -> Linearised:
        parameters, slopes = self._profiler.likelihood.to_solution(point)
        value, gradient = function(self._solution.at(parameters))
        return Linearised(value, gradient @ slopes)
