"""A numeric covariate's distribution, and the terms that a formula can make of it."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from logitgof.core import Array
from logitgof.inputs.formulas import knot_shares, restricted_cubic, spline_knots
from logitgof.inputs.sources import Dialect
from logitgof.verdict.terms._codes import missing_code

# A tail is long if it reaches this many of the middle 90%'s ranges past it, which a normal sample
# of a million hardly does.
_LONG_TAIL = 1.0
# The upper half of the middle 90% must be this much wider than the lower to count as skewed.
_SKEWED = 2.0

# Knots this near to those that rcs(x, k) would choose, as a share of their span, are spelled so.
_SAME_KNOTS = 0.05


class Piece(NamedTuple):
    """A term's `code`, and the function that gives its (width, rows) columns from the values."""

    code: str
    width: int
    of: Callable[[Array], Array]


class Axis:
    """`values` hold `counts` outcomes each. `whole` is what a formula would see of them."""

    def __init__(
        self, code: str, values: Array, counts: Array, dialect: Dialect, whole: Array | None = None
    ) -> None:
        self.code, self.values, self._counts, self._dialect = code, values, counts, dialect
        self._whole = values if whole is None else whole
        if (counts == 1).all():
            self.levels, self.sizes = np.unique(values, return_counts=True)
        else:
            self.levels, places = np.unique(values, return_inverse=True)
            self.sizes = np.bincount(places, counts)

    def transformed(self, code: str, function: Callable[[Array], Array]) -> "Axis":
        with np.errstate(all="ignore"):
            whole = function(self._whole)
        return Axis(code, function(self.values), self._counts, self._dialect, whole)

    def quantiles(self, shares: ArrayLike, without_spike: bool = False) -> Array:
        """R's type 7, over outcomes. The commonest value may count only as the next one does."""
        sizes = self.sizes
        if without_spike and len(sizes) > 1:
            sizes = np.minimum(sizes, np.partition(sizes, -2)[-2])
        totals = np.cumsum(sizes) if without_spike else self._totals
        ranks = np.asarray(shares) * (totals[-1] - 1)
        places = np.searchsorted(totals, [np.floor(ranks), np.ceil(ranks)], "right")
        low, high = self.levels[np.minimum(places, len(sizes) - 1)]
        return np.asarray(low + ranks % 1 * (high - low))

    @cached_property
    def _totals(self) -> Array:
        return np.cumsum(self.sizes)

    @cached_property
    def bulk(self) -> Array:
        """The 5, 50 and 95% points."""
        points = self.quantiles([0.05, 0.5, 0.95])
        return points if points[0] < points[2] else self.quantiles([0.05, 0.5, 0.95], True)

    @cached_property
    def skew(self) -> int:
        """1 if the values crowd at their least, -1 if at their greatest, and else 0."""
        lower, upper = np.diff(self.bulk) * (1 - 1e-6)
        return int(upper > _SKEWED * lower * (1 + 2e-6)) - int(lower > _SKEWED * upper * (1 + 2e-6))

    @cached_property
    def winsorised(self) -> Array:
        """The values with any long tail drawn in, so that a few rows cannot rule a score."""
        (low, _, high), winsorised = self.bulk, self.values
        reach = (high - low) / 2
        for edge, end, sign in (low, self.levels[0], -1), (high, self.levels[-1], 1):
            if len(self.levels) > 3 and sign * (end - edge) > 2.001 * _LONG_TAIL * reach > 0:
                beyond = np.maximum(sign * (self.values - edge), 0.0)
                winsorised = np.where(
                    beyond > 0, edge + sign * reach * np.tanh(beyond / reach), winsorised
                )
        return winsorised

    @property
    def least_seen(self) -> float:
        """The least value, in the rows that the model dropped too."""
        return float(min(np.nanmin(self._whole), self.levels[0]))

    @property
    def has_long_tail(self) -> bool:
        return self.winsorised is not self.values

    def typical_distance(self, origin: float) -> float:
        """Return the median distance of the other values from `origin`."""
        distances = np.abs(self.levels - origin)
        order = np.argsort(distances, kind="stable")[int((distances == 0).any()) :]
        totals = np.cumsum(self.sizes[order])
        return float(distances[order[np.searchsorted(totals, totals[-1] / 2)]])

    def spikes(self, share: float, has_zero: bool = False) -> list[float]:
        """List the ends, and perhaps 0, if they stand out by holding this share of outcomes."""
        sizes, found = self.sizes, list[float]()
        for place in dict.fromkeys(
            [0, len(sizes) - 1, *np.flatnonzero((self.levels == 0) & has_zero)]
        ):
            beside = max(sizes[j] for j in (place - 1, place + 1) if 0 <= j < len(sizes))
            if sizes[place] >= max(share * sizes.sum(), 3 * beside, 10):
                found.append(float(self.levels[place]))
        return found

    @cached_property
    def missing_code(self) -> float | None:
        return missing_code(self.values)

    def line(self, centre: float = 0.0) -> Piece:
        return Piece(self.code, 1, partial(_power, 1, centre))

    def square(self, centre: float) -> Piece:
        """Far from 0 a plain square would lose its digits, so it is spelled centred."""
        spread = float(np.ptp(self.levels))
        is_far = abs(centre) > 20 * spread
        base = f"({shifted(self.code, centre, spread)})" if is_far else self.code
        return Piece(f"I({base}**2)", 1, partial(_power, 2, centre))

    def started_log(self) -> Piece:
        """A logarithm that starts just past the crowded end, whatever the origin and unit."""
        end = float(self.levels[0 if self.skew > 0 else -1])
        unit = self.typical_distance(end)
        origin = end - self.skew * unit / 10
        inner = shifted(self.code, origin, unit / 10)
        inner = inner if self.skew > 0 else f"{rounded(origin, unit / 10)} - {self.code}"
        return Piece(f"np.log({inner})", 1, partial(_log, origin, self.skew * unit))

    def factor(self, skip: int = 1) -> Piece:
        levels = self.levels[skip:]
        return Piece(f"C({self.code})", len(levels), partial(dummies, levels))

    def spike(self, value: float) -> Piece:
        condition = f"== {value:.15g}"
        if float(f"{value:.6g}") != value and value in self.levels[[0, -1]]:
            # Such digits would not survive single precision or a file.
            next_one = self.levels[1 if value == self.levels[0] else -2]
            cut = rounded((value + next_one) / 2, abs(value - next_one))
            condition = f"{'<' if value < next_one else '>'} {cut}"
        return Piece(f"I({self.code} {condition})", 1, partial(dummies, np.array([value])))

    def hinge(self, knot: float) -> Piece:
        unit = float(np.ptp(self.bulk))
        code = f"np.maximum({shifted(self.code, knot, unit)}, 0)"
        return Piece(code, 1, partial(_hinge, float(rounded(knot, unit))))

    def knots(self, count: int) -> Array:
        """Harrell's, unless ties merge them."""
        shares = knot_shares(count)
        options = [np.unique(self.quantiles(shares))]
        if len(options[0]) < count:
            options.append(np.unique([options[0][0], *self.quantiles(shares[1:], True)]))
        return max(options, key=len)

    def spline(self, count: int, centre: float = 0.0, skip: int = 0) -> Piece | None:
        """A natural spline; `skip` 1 leaves out its line."""
        if len(knots := self.knots(count)) < 3:
            return None
        return Piece(
            self._spelled(knots, count),
            len(knots) - 1 - skip,
            partial(_spline, knots, centre, skip),
        )

    def splines(self, count: int) -> Iterator[Piece]:
        """Yield `spline`, after one with statsmodels' own knots if that is shorter to write."""
        centre = float(self.bulk[1])
        if self._dialect != "native" and not self.has_long_tail and np.isfinite(self._whole).all():
            knots = np.quantile(np.unique(self._whole), np.linspace(0, 1, count))
            code = f"cr({self.code}, df={count - 1}, constraints='center')"
            yield Piece(code, count - 1, partial(_spline, knots, centre, 0))
        if spline := self.spline(count, centre):
            yield spline

    def _spelled(self, knots: Array, count: int) -> str:
        is_finite = np.isfinite(self._whole)
        texts = [rounded(knot, float(np.diff(knots).min())) for knot in knots]
        if self._dialect == "native":
            own = knots if self._is_whole_seen() else spline_knots(self._whole[is_finite], count)
            is_same = len(own) == len(knots) and np.allclose(
                own, knots, 0, _SAME_KNOTS * np.ptp(own)
            )
            is_same &= len(np.unique(self.quantiles(knot_shares(count)))) == len(knots)
            return f"rcs({self.code}, {count if is_same else 'c(' + ', '.join(texts) + ')'})"
        low, *inner, high = texts
        call = f"cr({self.code}, knots=[{', '.join(inner)}], lower_bound={low}, upper_bound={high}"
        if is_finite.all():
            return f"{call}, constraints='center')"
        # Neither engine can centre a spline of a column with gaps, and only patsy can slice one.
        return f"np.asarray({call}))[:, 1:]" if self._dialect == "patsy" else f"{call})"

    def _is_whole_seen(self) -> bool:
        return len(self._whole) == len(self.values) == self._totals[-1]


def rounded(value: float, unit: float) -> str:
    """Keep the digits that the first two of `unit` reach."""
    return f"{round(float(value), 1 - math.floor(math.log10(unit) + 1e-9)) + 0.0:.15g}"


def shifted(code: str, origin: float, unit: float) -> str:
    size = rounded(abs(origin), unit)
    return code if size == "0" else f"{code} {'-' if origin > 0 else '+'} {size}"


def dummies(levels: Array, x: Array) -> Array:
    return np.asarray((x == levels[:, None]) * 1.0)


def on_rows(function: Callable[[Array], Array], x: Array, rows: Array | slice) -> Array:
    return function(x[rows])


def _power(degree: int, centre: float, x: Array) -> Array:
    return np.asarray((x[None] - centre) ** degree)


def _log(origin: float, unit: float, x: Array) -> Array:
    return np.asarray(np.log((x[None] - origin) / unit))


def _hinge(knot: float, x: Array) -> Array:
    return np.asarray(np.maximum(x[None] - knot, 0.0))


def _spline(knots: Array, centre: float, skip: int, x: Array) -> Array:
    return restricted_cubic(knots - centre, x - centre).T[skip:]
