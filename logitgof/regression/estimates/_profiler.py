"""A likelihood's maximum, and the points that lie on its contours or under a hypothesis."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from logitgof.core import Array, InfeasibleTestError
from logitgof.inference import Linearised
from logitgof.models import Likelihood, quasi_newton
from logitgof.numerics import Objective, newton, solved

_TOLERANCE = 1e-12
# Firth's steps converge only linearly, so they may need several runs of Newton's method.
_MOST_RUNS = 10
# The longest step, in units of the information at the start, where no probability is extreme.
_LONGEST_STEP = 30.0
# Towards a maximum at infinity a step gains a factor of e, so 28 reach the tolerance.
_MOST_DIRECT_STEPS = 40
# The inner point gives up at most this much log-likelihood, which is half of a 95% limit's.
_INNER_LOSS = 1.0
# The weights of the ridges that are tried in turn for it. It need only be found roughly.
_RIDGE_WEIGHTS = 0.25 ** np.arange(1, 20)
_INNER_TOLERANCE = 1e-3
_MOST_INNER_STEPS = 20
# Direct steps have found a limit if the root of its deviance is this near to z.
ROOT_TOLERANCE = 1e-4
# These shares, of its own trace and of the metric, keep the metric and an information invertible.
_METRIC_RIDGE = 1e-9
_WHITENING_RIDGE = 1e-6
# Rounding grows with the data, so beyond this trace of the metric, or this loss, a tolerance does.
_LARGE_TRACE = 1e3
_LARGE_LOSS = 100

# Given (count, parameters) points and which function goes with each, a value for each point.
Functions = Callable[[Array, Array], Linearised]


class Profiler:
    """`point` is the maximum, with its `loss` and `information`. Under separation it is far out."""

    def __init__(self, likelihood: Likelihood, is_penalised: bool = False) -> None:
        self.likelihood = likelihood
        self.at = likelihood.at
        self.is_penalised = is_penalised
        with np.errstate(all="ignore"):
            metric = self.at(likelihood.start[None]).information[0]
            self._metric = metric + _METRIC_RIDGE * np.eye(len(metric)) * np.trace(metric)
            best = self.maximum(likelihood.start, np.eye(len(metric)))
            if best is None:
                raise InfeasibleTestError("The fit did not converge. Use method='wald'.")
            self.point, self.loss = best
            self.information = self.at(self.point[None]).information[0]

    def maximum(self, start: Array, free: Array) -> tuple[Array, float] | None:
        """Return the best point along the `free` columns, and its loss; None if none is found."""
        if self.likelihood.search:
            return self.likelihood.search(start, free)
        metric = free.T @ self._metric @ free
        longest = self._longest_step(start)

        def objective_at(steps: Array, _: Array) -> Objective:
            loss, score, information = self.at(start + steps @ free.T)
            score = score @ free
            # Levenberg's ridge keeps a step short where separation has left no information.
            size = math.sqrt(abs(score[0] @ np.linalg.solve(metric, score[0])))
            return Objective(loss, score, free.T @ information @ free + metric * size / longest)

        if not np.isfinite(self.at(start[None]).loss[0]):
            return None
        steps = np.zeros((1, free.shape[1]))
        tolerance = _TOLERANCE * max(1, np.trace(metric) / _LARGE_TRACE)
        for _ in range(_MOST_RUNS):
            steps, _, is_reached = newton(objective_at, steps, tolerance)
            if is_reached[0]:
                point = start + free @ steps[0]
                return point, float(self.at(point[None]).loss[0])
            if self.likelihood.other_starts:
                # Where it is not concave, Newton's method can crawl along a bent valley for ever.
                return quasi_newton(self.at, start + free @ steps[0], free)
            longest = self._longest_step(start + free @ steps[0])
        return None

    @cached_property
    def inner_point(self) -> Array:
        """A finite point that fits nearly as well as a maximum at infinity, for searches to leave.

        It is the maximum under a ridge towards the start, which is eased until it costs little.
        """
        point = start = self.likelihood.start
        for weight in _RIDGE_WEIGHTS:

            def objective_at(points: Array, _: Array, weight: float = weight) -> Objective:
                loss, score, information = self.at(points)
                # The penalty is w (θ - θ₀)' M (θ - θ₀) / 2, and `pull` is its gradient.
                pull = weight * (points - start) @ self._metric
                penalty = pull @ (points[0] - start) / 2
                return Objective(loss + penalty, score - pull, information + weight * self._metric)

            (point,), (step,), (is_reached,) = newton(
                objective_at, point[None], _INNER_TOLERANCE, _MOST_INNER_STEPS
            )
            point = point - step * is_reached  # The last step was never checked.
            if self.at(point[None]).loss[0] < self.loss + _INNER_LOSS:
                break
        return point

    def directly(
        self, functions: Functions, start: Array, side: int, z: Array, tolerance: float = _TOLERANCE
    ) -> tuple[Array, Array]:
        """Go straight to each function's limit on one `side`, or with side 0 to where it is 0.

        Return the points and the roots of their deviances, which are NaN where this fails. With
        the score U, information I and gradient c, the step is I⁻¹(U + λ c). For a limit, λ gives
        the quadratic approximation the deviance z² (Venzon and Moolgavkar 1988). For a hypothesis
        it takes the function's tangent to 0.
        """
        points = np.tile(start, (len(z), 1))
        roots = np.full(len(z), np.nan)
        active = np.arange(len(z))
        longest = self._longest_step(start)
        tolerance *= max(1, abs(self.loss) / _LARGE_LOSS)
        for _ in range(_MOST_DIRECT_STEPS):
            loss, score, information = self.at(points[active])
            values, gradient = functions(points[active], active)
            deviance = 2 * (loss - self.loss)
            # I⁻¹U, I⁻¹c and c'I⁻¹c
            right_sides = np.stack([score, gradient], axis=2)
            solutions = solved(np.nan_to_num(information), right_sides)
            newton_step, direction = np.moveaxis(solutions, 2, 0)
            variance = dots(gradient, direction)
            if side:
                # λ = ± √((z² - deviance + U'I⁻¹U) / c'I⁻¹c)
                room = z[active] ** 2 - deviance + dots(score, newton_step)
                multiplier = side * np.sqrt(np.maximum(room, 0) / variance)
            else:
                # λ = -(value + c'I⁻¹U) / c'I⁻¹c
                multiplier = -(values + dots(gradient, newton_step)) / variance
            steps = newton_step + multiplier[:, None] * direction
            is_sound = (dots(steps @ self._metric, steps) < longest**2) & np.isfinite(loss)
            # s'I s, for each point b over the parameters p and q.
            squared_length = dots(steps, np.einsum("bpq,bq->bp", information, steps))
            is_reached = is_sound & (squared_length < tolerance)
            points[active] += steps
            # To first order, the step s lowers the deviance by 2 U's.
            new_deviance = np.maximum(deviance - 2 * dots(score, steps), 0)
            roots[active[is_reached]] = np.sqrt(new_deviance[is_reached])
            active = active[is_sound & ~is_reached]
            if not len(active):
                break
        return points, roots

    def error_at_start(self, contrast: Array) -> float:
        """Return a contrast's standard error at the start."""
        return math.sqrt(contrast @ np.linalg.solve(self._metric, contrast))

    def whitener(self, point: Array) -> Array:
        """Return columns that each move the parameters by about a standard error there."""
        information = self.at(point[None]).information[0]
        # With I = L L', the columns W = L⁻ᵀ have W' I W = 1.
        lower = np.linalg.cholesky(information + _WHITENING_RIDGE * self._metric)
        return np.asarray(np.linalg.inv(lower).T)

    def _longest_step(self, start: Array) -> float:
        return _LONGEST_STEP + math.sqrt(start @ self._metric @ start)


def dots(left: Array, right: Array) -> Array:
    """Return the dot product over the parameters p, for each point b."""
    return np.asarray(np.einsum("bp,bp->b", left, right))
