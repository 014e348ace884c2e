"""Profile limits and p-values of linear functions, with Firth's penalty or without."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from logitgof.core import Array, InfeasibleTestError, progress_bar
from logitgof.inference import Linearised, Solution
from logitgof.numerics import solved
from logitgof.regression.estimates._profiler import Profiler

# A limit is infinite if the deviance has not reached it so many standard errors away.
_FARTHEST = 1e3
# So is one that has moved out to a better mode so many times.
_MOST_BRANCHES = 8
# And one whose root of the deviance has levelled off, and changes by less than this in a step.
_LEVEL = 1e-4
_MOST_HALVINGS = 12
# A profile within this share of Wald's parabola is far from separation, and has one mode.
_QUADRATIC = 0.1
# Other modes of a penalised likelihood are sought from these multiples of the one found.
_OTHER_SCALES = 0.5, 2.0, 4.0
# The values of a design that the profiles of one batch hold between them: 8 MB.
_BATCH = 2**20


def linear_profiles(
    profiler: Profiler,
    solution: Solution,
    functions: Linearised,
    estimates: Array,
    z: Array,
    has_null: bool,
) -> tuple[Array, bool]:
    """Return rows of lower limits, upper limits and roots of the deviance at 0, and whether some
    profile was cut short. The `functions` have their values where the parameters are 0.
    """
    size = len(solution.point)
    count = max(_BATCH // (len(solution.space.basis) * len(solution.maps) * size + size**2), 1)
    sides, found, is_cut_short = (-1, 1, 0)[: 2 + has_null], np.full((3, len(z)), np.nan), False
    with progress_bar(len(z), "profiles", None) as bar:
        for batch in np.split(np.arange(len(z)), range(count, len(z), count)):
            own = functions.take(batch)
            direct = [_directly(profiler, solution, own, side, z[batch]) for side in sides]
            for j, place in enumerate(batch):
                constant, profile = own.values[j], _Profile(profiler, own.gradient[j], has_null)
                for row, (side, (points, roots)) in enumerate(zip(sides, direct, strict=True)):
                    if not side:
                        found[row, place] = profile.root_deviance_at(-constant, points[j], roots[j])
                    elif estimates[place] == side * math.inf:
                        found[row, place] = estimates[place]
                    else:
                        limit = profile.limit(side, z[place], points[j], roots[j])
                        found[row, place] = constant + limit
                is_cut_short |= profile.is_cut_short
            bar.update(len(batch))
    return found, is_cut_short


def _directly(
    profiler: Profiler, solution: Solution, functions: Linearised, side: int, z: Array
) -> tuple[Array, Array]:
    """Try `Profiler.directly` from the maximum, and under separation from the inner point too."""
    points, roots = np.empty(functions.gradient.shape), np.full(len(z), np.nan)
    for start in [profiler.point, *([profiler.inner_point] if solution.separation else [])]:
        if not len(open_ := np.flatnonzero(np.isnan(roots))):
            break

        def at(points: Array, some: Array, own: Linearised = functions.take(open_)) -> Linearised:  # noqa: B008
            constants, contrasts = own.take(some)
            return Linearised(constants + np.einsum("bp,bp->b", contrasts, points), contrasts)

        points[open_], roots[open_] = profiler.directly(at, start, side, z[open_])
        if side:
            roots[np.abs(roots - z) > 1e-4] = np.nan
    return points, roots


class _DeadEndError(Exception):
    """No fit can be found beyond the last value reached."""


class _Profile:
    """The deviance of the best fit at each value of one contrast."""

    def __init__(self, profiler: Profiler, contrast: Array, seeks_modes: bool) -> None:
        self._profiler, self._contrast = profiler, contrast
        self._seeks_modes = seeks_modes and profiler.is_penalised
        self.estimate = float(contrast @ profiler.point)
        self._known = {self.estimate: (profiler.point, profiler.loss)}
        self.is_cut_short = False

    @cached_property
    def unit(self) -> float:
        return self._profiler.unit(self._contrast)

    @cached_property
    def _free(self) -> Array:
        return np.asarray(linalg.null_space(self._contrast[None]))

    @cached_property
    def _push(self) -> Array:
        """The direction in which the parameters first move with the contrast."""
        return solved(self._profiler.information, self._contrast[:, None])[:, 0]

    def root_deviance(self, value: float, halvings: int = 0) -> float:
        if value not in self._known:
            near = min(self._known, key=lambda known: abs(known - value))
            start = self._known[near][0] + (value - near) * self._push / (
                self._contrast @ self._push
            )
            if (found := self._profiler.maximum(start, self._free)) is None:
                if halvings == _MOST_HALVINGS:
                    raise _DeadEndError
                self.root_deviance((value + near) / 2, halvings + 1)
                return self.root_deviance(value, halvings + 1)
            self._known[value] = found
        return math.sqrt(2 * max(self._known[value][1] - self._profiler.loss, 0.0))

    def limit(self, side: int, z: float, point: Array, root: float) -> float:
        """Direct steps led to this `point`, unless its `root` is NaN."""
        if math.isnan(root):
            found = self._searched(side, z, self.estimate)
        else:
            found = float(self._contrast @ point)
            self._known[found] = point, self._profiler.loss + z**2 / 2
        for _ in range(_MOST_BRANCHES):
            if math.isinf(found) or not self._finds_better_branch(found):
                return found
            found = self._searched(side, z, found)
        return side * math.inf

    def _searched(self, side: int, z: float, inner: float) -> float:
        step, last = z * self.unit, 0.0
        while (root := self._reached(outer := inner + side * step)) < z:
            # A curve that has become a step fits no worse for being steeper.
            is_level = root > 0.1 and abs(root - last) < _LEVEL
            if is_level or step > _FARTHEST * self.unit:
                return side * math.inf
            inner, step, last = outer, step * (1.5 if root > 0.1 else 4), root
        if math.isnan(root):
            outer = side * max(side * value for value in self._known)
            if self.root_deviance(outer) < z:
                self.is_cut_short = True
                return outer

        def excess(value: float) -> float:
            """Rounding ends the search before the noise of the fits would rule it."""
            return float(np.nan_to_num(round(self._reached(value) - z, 6)))

        if excess(inner) >= 0:  # A better mode is still rejected.
            return inner
        found = float(optimize.brentq(excess, inner, outer, xtol=1e-7 * self.unit))
        # A profile is continuous, so at a jump the fits have lost a curve that is all but a step.
        is_lost = self._profiler.likelihood.other_starts and abs(excess(found)) > 0.1
        return side * math.inf if is_lost else found

    def _reached(self, value: float) -> float:
        with suppress(_DeadEndError):
            return self.root_deviance(value)
        return math.nan

    def _finds_better_branch(self, value: float) -> bool:
        """Say whether another mode fits better at this value, and if so follow that one."""
        if math.isnan(self._reached(value)):
            return False
        for other in self._other_starts(value):
            gap = value - self._contrast @ other
            start = other + gap * self._contrast / (self._contrast @ self._contrast)
            found = self._profiler.maximum(start, self._free)
            if found and found[1] < self._known[value][1] - 1e-5:
                self._known = {self.estimate: self._known[self.estimate], value: found}
                return True
        return False

    def _other_starts(self, value: float) -> Sequence[Array]:
        """Near separation a penalised likelihood has several modes, some steeper than others."""
        if not self._seeks_modes:
            return self._profiler.likelihood.other_starts
        wald = abs(value - self.estimate) / math.sqrt(abs(self._contrast @ self._push))
        if abs(self._reached(value) - wald) <= _QUADRATIC * wald:
            return ()
        return [scale * self._known[value][0] for scale in _OTHER_SCALES]

    def root_deviance_at(self, value: float, point: Array, root: float) -> float:
        """Direct steps led to this `point`, unless its `root` is NaN."""
        if math.isnan(root):  # Short steps converge more surely.
            steps = min(math.ceil(abs(value - self.estimate) / self.unit / 3), 3)
            for between in np.linspace(self.estimate, value, steps + 1)[1:]:
                self._reached(float(between))
        else:
            self._known[value] = point, self._profiler.loss + root**2 / 2
        for _ in range(_MOST_BRANCHES):
            if not self._finds_better_branch(value):
                break
        self.is_cut_short |= math.isnan(found := self._reached(value))
        return found


def contrast_limit(
    profiler: Profiler, path: Callable[[float], Array], end: float, z: float
) -> float:
    """Return how far along a path of hypotheses the first is rejected; inf if none is, up to `end`.

    The `path` gives a value, and then the contrast that has it. At 0 that holds at the maximum.
    """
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
