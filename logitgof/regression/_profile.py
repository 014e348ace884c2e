"""Intervals and p-values that invert the likelihood-ratio test, with Firth's penalty or without."""

import math

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from logitgof.core import Array, InfeasibleTestError, Objective, newton, solved
from logitgof.models import Estimates, Likelihood

_TOLERANCE = 1e-12
# Firth's steps converge only linearly, so they may need several runs of Newton's method.
_MOST_RUNS = 10
# The longest step, in units of the information at the start, where no probability is extreme.
_LONGEST_STEP = 30.0
# A limit is infinite if the deviance has not reached it so many such units away.
_FARTHEST = 1e3
_MOST_HALVINGS = 12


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

    def unit(self, contrast: Array) -> float:
        return math.sqrt(contrast @ np.linalg.solve(self._metric, contrast))


class _Profile:
    """The deviance of the best fit at each value of one coefficient."""

    def __init__(self, profiler: _Profiler, contrast: Array) -> None:
        self._profiler, self.estimate = profiler, float(contrast @ profiler.point)
        self.unit, self._free = profiler.unit(contrast), linalg.null_space(contrast[None])
        # How the other parameters first move with this one.
        trace = solved(profiler.information, contrast[:, None])[:, 0]
        self._trace, self._contrast = trace / (contrast @ trace), contrast
        self._known = {self.estimate: (profiler.point, profiler.loss)}

    def root_deviance(self, value: float, halvings: int = 0) -> float:
        if value not in self._known:
            near = min(self._known, key=lambda known: abs(known - value))
            start = self._known[near][0] + (value - near) * self._trace
            if (found := self._profiler.maximum(start, self._free)) is None:
                if halvings == _MOST_HALVINGS:
                    raise InfeasibleTestError("The profile did not converge. Use method='wald'.")
                self.root_deviance((value + near) / 2, halvings + 1)
                return self.root_deviance(value, halvings + 1)
            self._known[value] = found
        return math.sqrt(2 * max(self._known[value][1] - self._profiler.loss, 0.0))

    def limit(self, side: int, z: float, inner: float | None = None) -> float:
        inner, step = self.estimate if inner is None else inner, z * self.unit
        while (root := self.root_deviance(outer := inner + side * step)) < z:
            if step > _FARTHEST * self.unit:
                return side * math.inf
            inner, step = outer, step * (1.5 if root > 0.1 else 4)
        found = float(
            optimize.brentq(
                lambda x: self.root_deviance(x) - z, inner, outer, xtol=1e-7 * self.unit
            )
        )
        return self.limit(side, z, found) if self._finds_better_branch(found) else found

    def _finds_better_branch(self, value: float) -> bool:
        """Near separation a penalised likelihood has several modes, some steeper than others."""
        self.root_deviance(value)
        point, loss = self._known[value]
        for scale in self._profiler.other_scales:
            start = scale * point + (1 - scale) * value * self._contrast / (
                self._contrast @ self._contrast
            )
            if (found := self._profiler.maximum(start, self._free)) and found[1] < loss - 1e-5:
                self._known = {self.estimate: self._known[self.estimate], value: found}
                return True
        return False

    def pvalue(self) -> float:
        for value in np.linspace(self.estimate, 0, 4)[1:]:  # Short steps converge more surely.
            self.root_deviance(float(value))
        while self._finds_better_branch(0.0):
            pass
        return max(
            float(special.chdtrc(1, self.root_deviance(0.0) ** 2)), float(np.finfo(float).tiny)
        )


def profile_table(estimates: Estimates, likelihood: Likelihood, level: float) -> pd.DataFrame:
    """An infinite estimate has a finite limit on one side, and a p-value."""
    with np.errstate(all="ignore"):
        return _with_profiles(estimates.wald_table(level), _Profiler(likelihood), likelihood, level)


def firth_table(
    estimates: Estimates, likelihood: Likelihood, plain: Likelihood, level: float
) -> pd.DataFrame:
    """The standard errors are those of the `plain` information at the penalised maximum."""
    with np.errstate(all="ignore"):
        profiler, to_values = _Profiler(likelihood, has_modes=True), likelihood.to_values
        variances = np.einsum(
            "ij,ji->i",
            to_values,
            solved(plain.at(profiler.point[None]).information[0], to_values.T),
        )
        table = estimates.wald_table(level).assign(
            estimate=to_values @ profiler.point, std_error=np.sqrt(variances)
        )
        table.loc[~to_values.any(axis=1)] = np.nan
        return _with_profiles(table, profiler, likelihood, level)


def _with_profiles(
    table: pd.DataFrame, profiler: _Profiler, likelihood: Likelihood, level: float
) -> pd.DataFrame:
    z, found = float(special.ndtri((1 + level) / 2)), np.full((len(table), 3), np.nan)
    for row, (contrast, estimate) in enumerate(
        zip(likelihood.to_values, table.estimate, strict=True)
    ):
        if contrast.any():  # An aliased column has none.
            profile = _Profile(profiler, contrast)
            limits = [
                estimate if estimate == side * math.inf else profile.limit(side, z)
                for side in (-1, 1)
            ]
            found[row] = *limits, profile.pvalue()
    return table.assign(low=found[:, 0], high=found[:, 1], pvalue=found[:, 2])
