"""Intervals and p-values that invert the likelihood-ratio test, with Firth's penalty or without."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from logitgof.core import Array, InfeasibleTestError, listed, progress_bar
from logitgof.inference import t_critical, t_pvalues
from logitgof.models import Likelihood
from logitgof.numerics import Objective, newton, solved

_TOLERANCE = 1e-12
# Firth's steps converge only linearly, so they may need several runs of Newton's method.
_MOST_RUNS = 10
# The longest step, in units of the information at the start, where no probability is extreme.
_LONGEST_STEP = 30.0
# A limit is infinite if the deviance has not reached it so many such units away.
_FARTHEST = 1e3
_MOST_HALVINGS, _MOST_CONTOUR_STEPS = 12, 30
# A profile within this share of Wald's parabola is far from separation, and has one mode.
_QUADRATIC = 0.1


class _Profiler:
    def __init__(self, likelihood: Likelihood, has_modes: bool = False) -> None:
        self._at, self.other_scales = likelihood.at, (0.5, 2.0, 4.0) if has_modes else ()
        self._search = likelihood.search
        self._metric = self._at(likelihood.start[None]).information[0]
        self._metric = self._metric + 1e-9 * np.eye(len(self._metric)) * np.trace(self._metric)
        found = self.maximum(likelihood.start, np.eye(len(self._metric)))
        if found is None:
            raise InfeasibleTestError("The fit did not converge. Use method='wald'.")
        self.point, self.loss = found
        self.information = self._at(self.point[None]).information[0]

    def maximum(self, start: Array, free: Array) -> tuple[Array, float] | None:
        """Return the best point along the `free` columns, and its loss; None if none is found."""
        if self._search:
            return self._search(start, free)
        metric = free.T @ self._metric @ free
        longest = _LONGEST_STEP + math.sqrt(start @ self._metric @ start)

        def objective_at(steps: Array, _: Array) -> Objective:
            loss, score, information = self._at(start + steps @ free.T)
            score = score @ free
            # Levenberg's ridge keeps a step short where separation has left no information.
            size = math.sqrt(abs(score[0] @ np.linalg.solve(metric, score[0])))
            return Objective(loss, score, free.T @ information @ free + metric * size / longest)

        if not np.isfinite(self._at(start[None]).loss[0]):
            return None
        steps = np.zeros((1, free.shape[1]))
        for _ in range(_MOST_RUNS):
            steps, _, is_reached = newton(
                objective_at, steps, _TOLERANCE * max(1, np.trace(metric) / 1e3)
            )
            if is_reached[0]:
                point = start + free @ steps[0]
                return point, float(self._at(point[None]).loss[0])
        return None

    def on_contour(self, contrast: Array, side: int, z: float) -> tuple[Array, float] | None:
        """Go straight to a limit, by the method of Venzon and Moolgavkar (1988); None if it fails.

        The step I⁻¹(U + λ c) has the λ at which the quadratic approximation gives the limit's loss.
        """
        point, target = self.point, self.loss + z**2 / 2
        for _ in range(_MOST_CONTOUR_STEPS):
            (loss,), (score,), (information,) = self._at(point[None])
            if not np.isfinite(loss + information.sum()):
                break
            pull, push = solved(information, np.column_stack([score, contrast])).T
            step = pull + side * push * np.sqrt(
                (2 * (target - loss) + score @ pull) / (contrast @ push)
            )
            if not (length := step @ self._metric @ step) < _LONGEST_STEP**2:
                break
            point = point + step
            if length < _TOLERANCE:
                return point, target
        return None

    def unit(self, contrast: Array) -> float:
        return math.sqrt(contrast @ np.linalg.solve(self._metric, contrast))


class _DeadEndError(Exception):
    """No fit can be found beyond the last value reached."""


class _Profile:
    """The deviance of the best fit at each value of one coefficient."""

    def __init__(self, profiler: _Profiler, contrast: Array) -> None:
        self._profiler, self.estimate = profiler, float(contrast @ profiler.point)
        self.unit, self._free = profiler.unit(contrast), linalg.null_space(contrast[None])
        # How the other parameters first move with this one.
        trace = solved(profiler.information, contrast[:, None])[:, 0]
        self._trace, self._contrast = trace / (contrast @ trace), contrast
        self._error = math.sqrt(abs(contrast @ trace))
        self._known = {self.estimate: (profiler.point, profiler.loss)}
        self.is_bounded = False

    def root_deviance(self, value: float, halvings: int = 0) -> float:
        if value not in self._known:
            near = min(self._known, key=lambda known: abs(known - value))
            start = self._known[near][0] + (value - near) * self._trace
            if (found := self._profiler.maximum(start, self._free)) is None:
                if halvings == _MOST_HALVINGS:
                    raise _DeadEndError
                self.root_deviance((value + near) / 2, halvings + 1)
                return self.root_deviance(value, halvings + 1)
            self._known[value] = found
        return math.sqrt(2 * max(self._known[value][1] - self._profiler.loss, 0.0))

    def limit(self, side: int, z: float) -> float:
        # The short cut could pass by a better mode, for which only a penalised limit is checked.
        profiler = self._profiler
        if profiler.other_scales and (point := profiler.on_contour(self._contrast, side, z)):
            self._known[found := float(self._contrast @ point[0])] = point
        else:
            found = self._searched(side, z, self.estimate)
        while math.isfinite(found) and self._finds_better_branch(found):
            found = self._searched(side, z, found)
        return found

    def _searched(self, side: int, z: float, inner: float) -> float:
        step = z * self.unit
        while (root := self._reached(outer := inner + side * step)) < z:
            if step > _FARTHEST * self.unit:
                return side * math.inf
            inner, step = outer, step * (1.5 if root > 0.1 else 4)
        if math.isnan(root):
            outer = side * max(side * value for value in self._known)
            if self.root_deviance(outer) < z:
                self.is_bounded = True
                return outer
        return float(
            optimize.brentq(
                lambda x: np.nan_to_num(self._reached(x) - z), inner, outer, xtol=1e-7 * self.unit
            )
        )

    def _reached(self, value: float) -> float:
        with suppress(_DeadEndError):
            return self.root_deviance(value)
        return math.nan

    def _finds_better_branch(self, value: float) -> bool:
        """Near separation a penalised likelihood has several modes, some steeper than others."""
        wald = abs(value - self.estimate) / self._error
        if (
            not self._profiler.other_scales
            or not abs(self._reached(value) - wald) > _QUADRATIC * wald
        ):
            return False
        point, loss = self._known[value]
        for scale in self._profiler.other_scales:
            start = scale * point + (1 - scale) * value * self._contrast / (
                self._contrast @ self._contrast
            )
            if (found := self._profiler.maximum(start, self._free)) and found[1] < loss - 1e-5:
                self._known = {self.estimate: self._known[self.estimate], value: found}
                return True
        return False

    def root_deviance_at_zero(self) -> float:
        steps = min(math.ceil(abs(self.estimate) / self.unit / 3), 3)
        # Short steps converge more surely.
        for value in np.linspace(self.estimate, 0, steps + 1)[1:]:
            self._reached(float(value))
        while self._finds_better_branch(0.0):
            pass
        self.is_bounded |= math.isnan(found := self._reached(0.0))
        return found


def penalised_maximum(likelihood: Likelihood) -> Array:
    with np.errstate(all="ignore"):
        return _Profiler(likelihood).point


def profiled(
    table: pd.DataFrame, likelihood: Likelihood, level: float, is_penalised: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Replace Wald's limits and p-values. An infinite estimate gets a limit on one side."""
    z = float(t_critical(likelihood.df, level))
    found, bounded = np.full((len(table), 3), np.nan), []
    with np.errstate(all="ignore"), progress_bar(len(table), "profiles", None) as bar:
        profiler = _Profiler(likelihood, has_modes=is_penalised)
        for row, (contrast, estimate) in enumerate(
            zip(likelihood.to_values, table.estimate, strict=True)
        ):
            if contrast.any():  # An aliased column has none.
                profile = _Profile(profiler, contrast)
                limits = [
                    estimate if estimate == side * math.inf else profile.limit(side, z)
                    for side in (-1, 1)
                ]
                found[row] = *limits, profile.root_deviance_at_zero()
                bounded += [table.index[row]] * profile.is_bounded
            bar.update()
    pvalues = t_pvalues(likelihood.df, found[:, 2])
    note = (
        f"The profile of {listed(bounded)} ends early, as where two fitted curves would cross. A "
        "limit there is that bound, and a p-value beyond it is NaN."
    )
    return table.assign(low=found[:, 0], high=found[:, 1], pvalue=pvalues), [note] * bool(bounded)


def contrast_limit(
    likelihood: Likelihood, path: Callable[[float], Array], end: float, level: float
) -> float:
    """Return how far along a path of hypotheses the first is rejected; inf if none is, up to `end`.

    The `path` gives a value, and then the contrast that has it. At 0 that holds at the maximum.
    """
    profiler = _Profiler(likelihood)
    z = float(t_critical(likelihood.df, level))
    known = {0.0: (profiler.point, profiler.loss)}

    def excess(place: float) -> float:
        if place not in known:
            value, contrast = np.split(path(place), [1])
            start = known[min(known, key=lambda one: abs(one - place))][0]
            push = solved(profiler.information, contrast[:, None])[:, 0]
            start = start + push * (value - contrast @ start) / (contrast @ push)
            if not (found := profiler.maximum(start, linalg.null_space(contrast[None]))):
                raise InfeasibleTestError("The profile did not converge.")
            known[place] = found
        return math.sqrt(2 * max(known[place][1] - profiler.loss, 0.0)) - z

    inner, outer = 0.0, min(z * profiler.unit(path(0.0)[1:]), end)
    while excess(outer) < 0:
        if outer == end:
            return math.inf
        inner, outer = outer, min(1.6 * outer, end)
    return float(optimize.brentq(excess, inner, outer, xtol=1e-5 * outer))
