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
# Values on a grid can fall on those two thresholds exactly, and rounding must not then decide.
_SKEW_SLACK = 1e-6
_LONG_TAIL_IN_HALF_RANGES = 2.001 * _LONG_TAIL
# A spike holds at least so many outcomes, and so many times those of a neighbouring value.
_FEWEST_IN_A_SPIKE = 10
_SPIKE_OVER_NEIGHBOUR = 3
# A square would lose its digits where the values lie this many of their ranges from 0.
_FAR_FROM_ZERO = 20


class Piece(NamedTuple):
    """A term's `code`, and the function that gives its (width, rows) columns from the values."""

    code: str
    width: int
    of: Callable[[Array], Array]
    is_factor: bool = False
    is_started_log: bool = False


class Axis:
    """A numeric covariate's distribution: its distinct `levels`, and their `sizes` in outcomes.

    `values` hold `counts` outcomes each. `whole` is the column as a formula would see it.
    """

    def __init__(
        self, code: str, values: Array, counts: Array, dialect: Dialect, whole: Array | None = None
    ) -> None:
        self.code = code
        self.values = values
        self._counts = counts
        self._dialect = dialect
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
        """Return quantiles over the outcomes, of R's type 7.

        `without_spike`, the commonest value counts only as much as the next commonest.
        """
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
    def bulk_quantiles(self) -> Array:
        """The 5, 50 and 95% points."""
        points = self.quantiles([0.05, 0.5, 0.95])
        return points if points[0] < points[2] else self.quantiles([0.05, 0.5, 0.95], True)

    @cached_property
    def skew(self) -> int:
        """1 if the values crowd at their least, -1 if at their greatest, and else 0."""
        lower, upper = np.diff(self.bulk_quantiles) * (1 - _SKEW_SLACK)
        if upper > _SKEWED * lower * (1 + 2 * _SKEW_SLACK):
            return 1
        if lower > _SKEWED * upper * (1 + 2 * _SKEW_SLACK):
            return -1
        return 0

    @cached_property
    def winsorised(self) -> Array:
        """The values with any long tail drawn in, so that a few rows cannot rule a score."""
        winsorised = self.values
        low, _, high = self.bulk_quantiles
        reach = (high - low) / 2
        for edge, end, sign in (low, self.levels[0], -1), (high, self.levels[-1], 1):
            if len(self.levels) > 3 and sign * (end - edge) > _LONG_TAIL_IN_HALF_RANGES * reach > 0:
                # A distance d past the edge becomes reach * tanh(d / reach).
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
        order = np.argsort(distances, kind="stable")
        order = order[distances[order] != 0]
        totals = np.cumsum(self.sizes[order])
        return float(distances[order[np.searchsorted(totals, totals[-1] / 2)]])

    def spikes(self, share: float, has_zero: bool = False) -> list[float]:
        """List the ends, and perhaps 0, if they stand out by holding this share of outcomes."""
        sizes = self.sizes
        places = [0, len(sizes) - 1]
        if has_zero:
            places += np.flatnonzero(self.levels == 0).tolist()
        spikes = []
        for place in dict.fromkeys(places):
            neighbour = max(sizes[j] for j in (place - 1, place + 1) if 0 <= j < len(sizes))
            least = max(share * sizes.sum(), _SPIKE_OVER_NEIGHBOUR * neighbour, _FEWEST_IN_A_SPIKE)
            if sizes[place] >= least:
                spikes.append(float(self.levels[place]))
        return spikes

    @cached_property
    def missing_code(self) -> float | None:
        return missing_code(self.values)

    def line(self, centre: float = 0.0) -> Piece:
        return Piece(self.code, 1, partial(_power, 1, centre))

    def square(self, centre: float) -> Piece:
        """Return the square about `centre`, which is spelled centred only far from 0."""
        spread = float(np.ptp(self.levels))
        is_far = abs(centre) > _FAR_FROM_ZERO * spread
        base = f"({shifted(self.code, centre, spread)})" if is_far else self.code
        return Piece(f"I({base}**2)", 1, partial(_power, 2, centre))

    def started_log(self) -> Piece:
        """A logarithm that starts just past the crowded end, whatever the origin and unit."""
        end = float(self.levels[0 if self.skew > 0 else -1])
        unit = self.typical_distance(end)
        origin = end - self.skew * unit / 10
        if self.skew > 0:
            inner = shifted(self.code, origin, unit / 10)
        else:
            inner = f"{rounded(origin, unit / 10)} - {self.code}"
        logarithm = partial(_log, origin, self.skew * unit)
        return Piece(f"np.log({inner})", 1, logarithm, is_started_log=True)

    def factor(self, skip: int = 1) -> Piece:
        levels = self.levels[skip:]
        return Piece(f"C({self.code})", len(levels), partial(dummies, levels), is_factor=True)

    def spike(self, value: float) -> Piece:
        condition = f"== {value:.15g}"
        if float(f"{value:.6g}") != value and value in self.levels[[0, -1]]:
            # Such digits would not survive single precision or a file.
            neighbour = self.levels[1 if value == self.levels[0] else -2]
            cut = rounded((value + neighbour) / 2, abs(value - neighbour))
            condition = f"{'<' if value < neighbour else '>'} {cut}"
        return Piece(f"I({self.code} {condition})", 1, partial(dummies, np.array([value])))

    def hinge(self, knot: float) -> Piece:
        unit = float(np.ptp(self.bulk_quantiles))
        code = f"np.maximum({shifted(self.code, knot, unit)}, 0)"
        return Piece(code, 1, partial(_hinge, float(rounded(knot, unit))))

    def knots(self, count: int) -> Array:
        """Return Harrell's knots; or, if ties merge those, any more that ignoring a spike gives."""
        shares = knot_shares(count)
        usual = np.unique(self.quantiles(shares))
        if len(usual) == count:
            return usual
        past_spike = np.unique([usual[0], *self.quantiles(shares[1:], without_spike=True)])
        return past_spike if len(past_spike) > len(usual) else usual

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
        centre = float(self.bulk_quantiles[1])
        if self._dialect != "native" and not self.has_long_tail and np.isfinite(self._whole).all():
            knots = np.quantile(np.unique(self._whole), np.linspace(0, 1, count))
            code = f"cr({self.code}, df={count - 1}, constraints='center')"
            yield Piece(code, count - 1, partial(_spline, knots, centre, 0))
        if spline := self.spline(count, centre):
            yield spline

    def _spelled(self, knots: Array, count: int) -> str:
        """Write a natural spline with these knots in the formula's dialect."""
        texts = [rounded(knot, float(np.diff(knots).min())) for knot in knots]
        if self._dialect == "native":
            if self._are_default_knots(knots, count):
                return f"rcs({self.code}, {count})"
            return f"rcs({self.code}, c({', '.join(texts)}))"
        low, *inner, high = texts
        call = f"cr({self.code}, knots=[{', '.join(inner)}], lower_bound={low}, upper_bound={high}"
        if np.isfinite(self._whole).all():
            return f"{call}, constraints='center')"
        # Neither engine can centre a spline of a column with gaps, and only patsy can slice one.
        return f"np.asarray({call}))[:, 1:]" if self._dialect == "patsy" else f"{call})"

    def _are_default_knots(self, knots: Array, count: int) -> bool:
        """Whether rcs(x, count) would choose nearly these knots."""
        if self._is_whole_seen():
            default = knots
        else:
            default = spline_knots(self._whole[np.isfinite(self._whole)], count)
        untied_count = len(np.unique(self.quantiles(knot_shares(count))))
        if not len(default) == untied_count == len(knots):
            return False
        return np.allclose(default, knots, rtol=0, atol=_SAME_KNOTS * np.ptp(default))

    def _is_whole_seen(self) -> bool:
        """Whether a formula sees just these values, each with one outcome."""
        return len(self._whole) == len(self.values) == self._totals[-1]


def rounded(value: float, unit: float) -> str:
    """Write `value` to the digits that the first two of `unit` reach."""
    # The small addition keeps a power of ten from rounding down, and adding 0.0 turns -0 into 0.
    decimals = 1 - math.floor(math.log10(unit) + 1e-9)
    return f"{round(float(value), decimals) + 0.0:.15g}"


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
