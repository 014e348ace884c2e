"""Profile limits and p-values of linear functions, with Firth's penalty or without."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from scipy import linalg, optimize

from logitgof.core import Array, progress_bar
from logitgof.inference import Linearised, Solution
from logitgof.numerics import solved
from logitgof.regression.estimates._profiler import ROOT_TOLERANCE, Profiler, dots

# A limit is infinite if the deviance has not reached it so many standard errors away.
_FARTHEST = 1e3
# So is one that has moved out to a better mode so many times.
_MOST_BRANCHES = 8
# And one whose root of the deviance has levelled off, and changes by less than this in a step.
_LEVELLED_OFF = 1e-4
# Under this root of the deviance a profile has hardly begun to rise, so its steps grow faster.
_RISEN = 0.1
_FAST_GROWTH = 4
_SLOW_GROWTH = 1.5
# A step that finds no fit is halved at most so many times.
_MOST_HALVINGS = 12
# A search rounds roots of the deviance to so many decimals, so that the fits' noise cannot rule it.
_ROOT_DECIMALS = 6
# It places a limit to this share of a standard error.
_LIMIT_TOLERANCE = 1e-7
# A root that still misses z by this much there has jumped past it.
_ROOT_JUMP = 0.1
# Another mode is better if its loss is lower by more than this.
_BETTER_LOSS = 1e-5
# Short steps converge more surely: each is of so many standard errors, unless there are too many.
_SHORT_STEP = 3
_MOST_SHORT_STEPS = 3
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
    values_per_profile = len(solution.space.basis) * len(solution.maps) * size + size**2
    batch_size = max(_BATCH // values_per_profile, 1)
    table = np.full((3, len(z)), np.nan)
    is_cut_short = False
    with progress_bar(len(z), "profiles", None) as bar:
        for batch in np.split(np.arange(len(z)), range(batch_size, len(z), batch_size)):
            table[:, batch], is_batch_cut_short = _batch_of_profiles(
                profiler, solution, functions.take(batch), estimates[batch], z[batch], has_null
            )
            is_cut_short |= is_batch_cut_short
            bar.update(len(batch))
    return table, is_cut_short


def _batch_of_profiles(
    profiler: Profiler,
    solution: Solution,
    functions: Linearised,
    estimates: Array,
    z: Array,
    has_null: bool,
) -> tuple[Array, bool]:
    """Take direct steps for all the `functions` at once, then check or finish each one singly."""
    sides = (-1, 1, 0) if has_null else (-1, 1)
    direct = {side: _directly(profiler, solution, functions, side, z) for side in sides}
    table = np.full((3, len(z)), np.nan)
    is_cut_short = False
    for j, (constant, contrast) in enumerate(zip(*functions, strict=True)):
        profile = _Profile(profiler, contrast, has_null)
        for row, (side, (points, roots)) in enumerate(direct.items()):
            if side == 0:
                table[row, j] = profile.root_deviance_at(-constant, points[j], roots[j])
            elif estimates[j] == side * math.inf:
                table[row, j] = estimates[j]
            else:
                table[row, j] = constant + profile.limit(side, z[j], points[j], roots[j])
        is_cut_short |= profile.is_cut_short
    return table, is_cut_short


def _directly(
    profiler: Profiler, solution: Solution, functions: Linearised, side: int, z: Array
) -> tuple[Array, Array]:
    """Try `Profiler.directly` from the maximum, and under separation from the inner point too."""
    points = np.empty(functions.gradient.shape)
    roots = np.full(len(z), np.nan)
    starts = [profiler.point, profiler.inner_point] if solution.separation else [profiler.point]
    for start in starts:
        unsolved = np.flatnonzero(np.isnan(roots))
        if not len(unsolved):
            break
        at = partial(_linear_at, functions.take(unsolved))
        points[unsolved], roots[unsolved] = profiler.directly(at, start, side, z[unsolved])
        if side:
            roots[np.abs(roots - z) > ROOT_TOLERANCE] = np.nan
    return points, roots


def _linear_at(at_origin: Linearised, points: Array, places: Array) -> Linearised:
    """Return a + c'θ for the functions in these `places`, each at its own point θ."""
    constants, contrasts = at_origin.take(places)
    return Linearised(constants + dots(contrasts, points), contrasts)


class _DeadEndError(Exception):
    """No fit can be found beyond the last value reached."""


class _Profile:
    """The deviance of the best fit at each value of one contrast."""

    def __init__(self, profiler: Profiler, contrast: Array, seeks_modes: bool) -> None:
        self._profiler = profiler
        self._contrast = contrast
        self._seeks_modes = seeks_modes and profiler.is_penalised
        self.estimate = float(contrast @ profiler.point)
        # The best point and its loss, at each value that has been fitted.
        self._known = {self.estimate: (profiler.point, profiler.loss)}
        self.is_cut_short = False

    @cached_property
    def _error(self) -> float:
        return self._profiler.error_at_start(self._contrast)

    @cached_property
    def _free(self) -> Array:
        return np.asarray(linalg.null_space(self._contrast[None]))

    @cached_property
    def _direction(self) -> Array:
        """The direction in which the parameters first move with the contrast."""
        return solved(self._profiler.information, self._contrast[:, None])[:, 0]

    def root_deviance(self, value: float, halvings: int = 0) -> float:
        if value not in self._known:
            near = min(self._known, key=lambda known: abs(known - value))
            # θ + (value - near) I⁻¹c / c'I⁻¹c
            move = (value - near) * self._direction / (self._contrast @ self._direction)
            best = self._profiler.maximum(self._known[near][0] + move, self._free)
            if best is None:
                if halvings == _MOST_HALVINGS:
                    raise _DeadEndError
                self.root_deviance((value + near) / 2, halvings + 1)
                return self.root_deviance(value, halvings + 1)
            self._known[value] = best
        return math.sqrt(2 * max(self._known[value][1] - self._profiler.loss, 0.0))

    def limit(self, side: int, z: float, point: Array, root: float) -> float:
        """Return the limit on one `side`. Direct steps led to `point`, unless `root` is NaN."""
        if math.isnan(root):
            limit = self._searched(side, z, self.estimate)
        else:
            limit = float(self._contrast @ point)
            self._known[limit] = point, self._profiler.loss + z**2 / 2
        for _ in range(_MOST_BRANCHES):
            if math.isinf(limit) or not self._finds_better_branch(limit):
                return limit
            limit = self._searched(side, z, limit)
        return side * math.inf

    def _searched(self, side: int, z: float, inner: float) -> float:
        """Step out from `inner` until the root of the deviance passes z, and return that limit."""
        step = z * self._error
        inner_root = 0.0
        while True:
            outer = inner + side * step
            root = self._root_or_nan(outer)
            if math.isnan(root) or root >= z:
                break
            has_risen = root > _RISEN
            # A curve that has become a step fits no worse for being steeper.
            is_level = has_risen and abs(root - inner_root) < _LEVELLED_OFF
            if is_level or step > _FARTHEST * self._error:
                return side * math.inf
            inner, inner_root = outer, root
            step *= _SLOW_GROWTH if has_risen else _FAST_GROWTH
        if math.isnan(root):
            outer = side * max(side * value for value in self._known)
            if self.root_deviance(outer) < z:
                self.is_cut_short = True
                return outer
        return self._limit_between(side, z, inner, outer)

    def _limit_between(self, side: int, z: float, inner: float, outer: float) -> float:
        def excess(value: float) -> float:
            return float(np.nan_to_num(round(self._root_or_nan(value) - z, _ROOT_DECIMALS)))

        if excess(inner) >= 0:  # A better mode is still rejected.
            return inner
        limit = float(optimize.brentq(excess, inner, outer, xtol=_LIMIT_TOLERANCE * self._error))
        # A profile is continuous, so at a jump the fits have lost a curve that is all but a step.
        is_lost = self._profiler.likelihood.other_starts and abs(excess(limit)) > _ROOT_JUMP
        return side * math.inf if is_lost else limit

    def _root_or_nan(self, value: float) -> float:
        with suppress(_DeadEndError):
            return self.root_deviance(value)
        return math.nan

    def _finds_better_branch(self, value: float) -> bool:
        """Say whether another mode fits better at this value, and if so follow that one."""
        if math.isnan(self._root_or_nan(value)):
            return False
        for other in self._other_starts(value):
            gap = value - self._contrast @ other
            start = other + gap * self._contrast / (self._contrast @ self._contrast)
            best = self._profiler.maximum(start, self._free)
            if best and best[1] < self._known[value][1] - _BETTER_LOSS:
                self._known = {self.estimate: self._known[self.estimate], value: best}
                return True
        return False

    def _other_starts(self, value: float) -> Sequence[Array]:
        """Return the points from which to seek other modes at this value.

        Near separation a penalised likelihood has several modes, some steeper than others.
        """
        if not self._seeks_modes:
            return self._profiler.likelihood.other_starts
        wald = abs(value - self.estimate) / math.sqrt(abs(self._contrast @ self._direction))
        if abs(self._root_or_nan(value) - wald) <= _QUADRATIC * wald:
            return ()
        return [scale * self._known[value][0] for scale in _OTHER_SCALES]

    def root_deviance_at(self, value: float, point: Array, root: float) -> float:
        """Return the root at a `value`. Direct steps led to `point`, unless `root` is NaN."""
        if math.isnan(root):
            errors_away = abs(value - self.estimate) / self._error
            steps = min(math.ceil(errors_away / _SHORT_STEP), _MOST_SHORT_STEPS)
            for between in np.linspace(self.estimate, value, steps + 1)[1:]:
                self._root_or_nan(float(between))
        else:
            self._known[value] = point, self._profiler.loss + root**2 / 2
        for _ in range(_MOST_BRANCHES):
            if not self._finds_better_branch(value):
                break
        root = self._root_or_nan(value)
        self.is_cut_short |= math.isnan(root)
        return root
