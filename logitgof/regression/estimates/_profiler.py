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

# Given (count, parameters) points and which function goes with each, a value for each point.
Functions = Callable[[Array, Array], Linearised]


class Profiler:
    """`point` is the maximum, with its `loss` and `information`. Under separation it is far out."""

    def __init__(self, likelihood: Likelihood, is_penalised: bool = False) -> None:
        self.likelihood, self.at, self.is_penalised = likelihood, likelihood.at, is_penalised
        with np.errstate(all="ignore"):
            metric = self.at(likelihood.start[None]).information[0]
            self._metric = metric + 1e-9 * np.eye(len(metric)) * np.trace(metric)
            found = self.maximum(likelihood.start, np.eye(len(metric)))
            if found is None:
                raise InfeasibleTestError("The fit did not converge. Use method='wald'.")
            self.point, self.loss = found
            self.information = self.at(self.point[None]).information[0]

    def maximum(self, start: Array, free: Array) -> tuple[Array, float] | None:
        """Return the best point along the `free` columns, and its loss; None if none is found."""
        if self.likelihood.search:
            return self.likelihood.search(start, free)
        metric, longest = free.T @ self._metric @ free, self._longest_step(start)

        def objective_at(steps: Array, _: Array) -> Objective:
            loss, score, information = self.at(start + steps @ free.T)
            score = score @ free
            # Levenberg's ridge keeps a step short where separation has left no information.
            size = math.sqrt(abs(score[0] @ np.linalg.solve(metric, score[0])))
            return Objective(loss, score, free.T @ information @ free + metric * size / longest)

        if not np.isfinite(self.at(start[None]).loss[0]):
            return None
        steps = np.zeros((1, free.shape[1]))
        for _ in range(_MOST_RUNS):
            steps, _, is_reached = newton(
                objective_at, steps, _TOLERANCE * max(1, np.trace(metric) / 1e3)
            )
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
        for weight in 0.25 ** np.arange(1, 20):

            def objective_at(points: Array, _: Array, weight: float = weight) -> Objective:
                loss, score, information = self.at(points)
                pull = weight * (points - start) @ self._metric
                penalty = pull @ (points[0] - start) / 2
                return Objective(loss + penalty, score - pull, information + weight * self._metric)

            (point,), (step,), (is_reached,) = newton(objective_at, point[None], 1e-3, 20)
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
        points, roots = np.tile(start, (len(z), 1)), np.full(len(z), np.nan)
        active, longest = np.arange(len(z)), self._longest_step(start)
        for _ in range(_MOST_DIRECT_STEPS):
            loss, score, information = self.at(points[active])
            values, gradient = functions(points[active], active)
            right = np.stack([score, gradient], axis=2)
            pull, push = np.moveaxis(solved(np.nan_to_num(information), right), 2, 0)
            deviance, variance = 2 * (loss - self.loss), _dots(gradient, push)
            if side:
                room = z[active] ** 2 - deviance + _dots(score, pull)
                multiplier = side * np.sqrt(np.maximum(room, 0) / variance)
            else:
                multiplier = -(values + _dots(gradient, pull)) / variance
            steps = pull + multiplier[:, None] * push
            is_sound = (_dots(steps @ self._metric, steps) < longest**2) & np.isfinite(loss)
            length = _dots(steps, np.einsum("bpq,bq->bp", information, steps))
            is_reached = is_sound & (length < tolerance * max(1, abs(self.loss) / 100))
            points[active] += steps
            final = np.maximum(deviance - 2 * _dots(score, steps), 0)
            roots[active[is_reached]] = np.sqrt(final[is_reached])
            if not len(active := active[is_sound & ~is_reached]):
                break
        return points, roots

    def unit(self, contrast: Array) -> float:
        """Return a contrast's standard error at the start."""
        return math.sqrt(contrast @ np.linalg.solve(self._metric, contrast))

    def whitener(self, point: Array) -> Array:
        """Return columns that each move the parameters by about a standard error there."""
        information = self.at(point[None]).information[0]
        return np.asarray(np.linalg.inv(np.linalg.cholesky(information + 1e-6 * self._metric)).T)

    def _longest_step(self, start: Array) -> float:
        return _LONGEST_STEP + math.sqrt(start @ self._metric @ start)


def _dots(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("bp,bp->b", left, right))
