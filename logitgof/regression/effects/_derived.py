"""Which columns were computed from others, as a square, a band or a product may have been.

Only the values decide. A sample of the rows suggests a relation, and all the rows must bear it out.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from logitgof.core import Array
from logitgof.regression.estimates import Variable

_SAMPLE = 1000
# A factor with more levels is not searched for products, nor a number with more for bands.
_MOST_LEVELS = 20
# A formula may miss a rounded column by its last digit, but not by this share of its spread.
_LARGEST_MISS = 0.02
# The search for a ratio allows more, as it may meet a rounded column's miss in a narrower one.
_LARGEST_MISS_OF_A_RATIO = 0.05
# A column of single precision has about so many digits.
_DIGITS = 6
# Von Neumann's ratio, of a column sorted by another, is near 1 if the two are unrelated.
_UNRELATED = 0.75
# Bands must be so many times less likely than chance, and a free curve needs so many points.
_ODDS_AGAINST_CHANCE, _FEWEST_ON_A_CURVE = 1e3, 20
# A point of a smooth curve is where its neighbours say, to within this share of their distance.
_SMOOTH = 0.005
# A curve jumps where it is so many times as steep as on both sides, and moves by this share.
_JUMP_STEEPNESS, _JUMP_SHARE = 8, 0.2
# A cut leaves a gap like those near it. One so many times the mean of five on each side has the
# chance (1 + 6 / 10)^-10 = 1%, and marks groups that merely do not overlap.
_WIDE_GAP, _GAPS_ON_A_SIDE = 6, 5

# Each gives the columns of a linear model in x.
_FORMS: tuple[Callable[[Array], list[Array]], ...] = (
    lambda x: [x],
    lambda x: [x**2],
    lambda x: [np.log(x)],
    lambda x: [np.log1p(x)],
    lambda x: [x, x**2],
    lambda x: [np.sqrt(x)],
    lambda x: [1 / x],
    lambda x: [x, x**2, x**3],
)


class Relation(NamedTuple):
    """The column `name` is a `function` of its `bases`. A level counts as its place."""

    name: str
    bases: tuple[str, ...]
    function: Callable[..., Array]
    is_step: bool = False


class Column:
    """A variable that has no gaps, as numbers."""

    def __init__(self, variable: Variable) -> None:
        self.name, self.is_factor = variable.name, variable.is_factor
        self.values = 1.0 * variable.codes.ravel() if self.is_factor else variable.numbers
        self.sample = self.values[:: max(len(self.values) // _SAMPLE, 1)]

    @cached_property
    def distinct(self) -> int:
        return len(np.unique(self.sample))

    @cached_property
    def unit(self) -> float:
        """Its last digit."""
        least = float(np.abs(self.sample).max()) * 10.0**-_DIGITS
        for unit in 10.0 ** -np.arange(_DIGITS + 1):
            if (
                unit > least
                and np.abs(self.sample - np.round(self.sample / unit) * unit).max() < least / 5
            ):
                return float(unit)
        return least

    @property
    def digits(self) -> int:
        """A column that was computed has more of them than the one that was measured."""
        return round(math.log10(np.ptp(self.sample) / self.unit + 1))

    def is_matched_by(self, fitted: Array, own: Array, tolerance: float | None = None) -> bool:
        misses = np.abs(fitted - own)
        is_close = math.sqrt(np.mean(misses**2)) < _LARGEST_MISS * own.std()
        return bool(is_close and misses.max() <= (tolerance or 1.01 * self.unit))


def relations_among(variables: Sequence[Variable], is_aliased: bool) -> list[Relation]:
    """No column comes back to itself. Where the model `is_aliased`, multiples are left apart."""
    columns = [one for one in map(Column, variables) if np.ptp(one.sample) > 0]
    found: dict[str, Relation] = {}
    if len(columns) < 2:
        return []
    with np.errstate(all="ignore"):
        pairs = _close_pairs(columns)
        if is_aliased:
            pairs = [pair for pair in pairs if not _by_formula(*pair, _FORMS[0])]
        # Where each of two is a function of the other, the one with fewer digits is the base.
        likely = [(x, z) for x, z in pairs if x.digits <= z.digits]
        unlikely = [(x, z) for x, z in pairs if x.digits > z.digits]
        searches = (
            _formulas(likely),
            _products(columns),
            _ratios(columns),
            _free_curves(likely),
            _formulas(unlikely),
            _free_curves(unlikely),
        )
        for relation in (one for search in searches for one in search):
            if relation.name not in found and relation.name not in _ancestors(relation, found):
                found[relation.name] = relation
    return list(found.values())


def _ancestors(relation: Relation, known: Mapping[str, Relation]) -> set[str]:
    further = (_ancestors(known[name], known) for name in relation.bases if name in known)
    return set(relation.bases).union(*further)


def _close_pairs(columns: Sequence[Column]) -> list[tuple[Column, Column]]:
    """List each (x, z) in which z changes little between neighbours in x."""
    samples, pairs = np.array([one.sample for one in columns]), []
    spreads = 2 * samples.shape[1] * samples.var(axis=1)
    for x in (one for one in columns if not one.is_factor and one.distinct > 2):
        # The rows' own order must not break ties, as it may follow z.
        shuffled = np.random.default_rng(0).permutation(len(x.sample))
        order = shuffled[np.argsort(x.sample[shuffled], kind="stable")]
        ratios = np.sum(np.diff(samples[:, order]) ** 2, axis=1) / spreads
        pairs += [
            (x, z)
            for z, ratio in zip(columns, ratios, strict=True)
            if ratio < _UNRELATED and z is not x
        ]
    return pairs


def _formulas(pairs: Sequence[tuple[Column, Column]]) -> Iterator[Relation]:
    numeric = [(x, z) for x, z in pairs if not z.is_factor]
    return filter(None, (_by_formula(x, z, form) for form in _FORMS for x, z in numeric))


def _by_formula(x: Column, z: Column, form: Callable[[Array], list[Array]]) -> Relation | None:
    spare = x.distinct - len(form(x.sample[:1])) - 1
    if spare < 1 or (z.distinct < 3 and form is not _FORMS[1]):
        return None
    # On few points a curve can come near by chance, so it must then be exact.
    return _fitted(z, [x], form, None if spare >= 3 else np.ptp(z.sample) * 10.0**-_DIGITS)


def _fitted(
    z: Column,
    bases: Sequence[Column],
    form: Callable[..., list[Array]],
    tolerance: float | None = None,
) -> Relation | None:
    """Regress z on the `form` of its `bases`, and return the relation if nothing is left."""
    terms = np.column_stack(form(*(one.sample for one in bases)))
    centres, scales = terms.mean(axis=0), terms.std(axis=0)
    if not (np.isfinite(scales).all() and scales.all()):
        return None
    level = z.sample.mean()
    slopes = np.linalg.lstsq((terms - centres) / scales, z.sample - level, rcond=None)[0] / scales

    def function(*values: Array) -> Array:
        parts = zip(form(*values), centres, slopes, strict=True)
        return np.asarray(level + sum((term - centre) * slope for term, centre, slope in parts))

    return _if_borne_out(z, bases, function, tolerance)


def _if_borne_out(
    z: Column,
    bases: Sequence[Column],
    function: Callable[..., Array],
    tolerance: float | None = None,
) -> Relation | None:
    if not z.is_matched_by(function(*(one.sample for one in bases)), z.sample, tolerance):
        return None
    # A row beyond the sample may be far larger, and so keep fewer decimals.
    widest = 10 * np.abs(z.values).max() * 10.0**-_DIGITS + 2 * (tolerance or z.unit)
    if not z.is_matched_by(function(*(one.values for one in bases)), z.values, widest):
        return None
    return Relation(z.name, tuple(one.name for one in bases), function)


def _products(columns: Sequence[Column]) -> Iterator[Relation]:
    """A product that the columns span is orthogonal to any residual from them."""
    factors = [
        (one, level)
        for one in columns
        if not one.is_factor or one.distinct <= _MOST_LEVELS
        for level in (np.unique(one.sample)[1:] if one.is_factor else [None])
    ]
    if len(factors) < 3 or len(columns[0].sample) < len(factors) + 3:
        return
    table = np.column_stack([_as_factor(level, one.sample) for one, level in factors])
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    basis = np.linalg.qr(np.column_stack([np.ones(len(table)), table]))[0]
    noise = np.random.default_rng(0).normal(size=(len(table), 4))
    residuals = (noise - basis @ (basis.T @ noise)).T
    misses = np.max([np.abs(table.T * own @ table) / np.linalg.norm(own) for own in residuals], 0)
    for i, j in zip(*np.nonzero(np.triu(misses < 2 * _LARGEST_MISS, 1)), strict=True):
        (x, x_level), (y, y_level) = factors[i], factors[j]
        trio = np.column_stack([np.ones(len(table)), table[:, [i, j]], table[:, i] * table[:, j]])
        # Dummies that exclude each other have a product that adds nothing to them.
        if x is y or np.linalg.matrix_rank(trio) < 4:
            continue
        with_product, without = (_misses(own, table) for own in (trio, trio[:, :3]))
        for k in np.flatnonzero((with_product < _LARGEST_MISS) & (without > _LARGEST_MISS)):
            if not (z := factors[k][0]).is_factor or z.distinct == 2:
                yield from filter(None, [_fitted(z, [x, y], partial(_product, x_level, y_level))])


def _as_factor(level: float | None, values: Array) -> Array:
    return values if level is None else np.asarray(1.0 * (values == level))


def _product(x_level: float | None, y_level: float | None, x: Array, y: Array) -> list[Array]:
    x, y = _as_factor(x_level, x), _as_factor(y_level, y)
    return [x, y, x * y]


def _misses(terms: Array, table: Array) -> Array:
    basis = np.linalg.qr(terms)[0]
    return np.asarray((table - basis @ (basis.T @ table)).std(axis=0))


def _ratios(columns: Sequence[Column]) -> Iterator[Relation]:
    """Find a column that is a product of powers of others, as the body mass index is.

    Any of them can be written in the rest. The computed one is taken to have the finest digits.
    """
    positive = [c for c in columns if not c.is_factor and c.distinct > 5 and c.sample.min() > 0]
    if len(positive) < 2 or len(positive[0].sample) < len(positive) + 5:
        return
    positive.sort(key=lambda one: float(np.median(one.sample)) / one.unit)
    logs = np.log([one.sample for one in positive]).T
    logs -= logs.mean(axis=0)
    left = np.abs(np.diag(np.linalg.qr(logs, mode="r"))) / np.linalg.norm(logs, axis=0)
    is_free = left > _LARGEST_MISS_OF_A_RATIO
    for place in np.flatnonzero(~is_free):
        earlier = np.flatnonzero(is_free[:place])
        powers = np.round(4 * np.linalg.lstsq(logs[:, earlier], logs[:, place], rcond=None)[0]) / 4
        if np.count_nonzero(powers) > 1 or not np.isin(powers, [0, 1]).all():
            members = [positive[j] for j in (place, *earlier[powers != 0][::-1])]
            yield from islice(_solved_for_each(members, np.r_[-1, powers[powers != 0][::-1]]), 1)


def _solved_for_each(members: Sequence[Column], powers: Array) -> Iterator[Relation]:
    """The product of the `members` to these `powers` is a constant."""
    for place, column in enumerate(members):
        others, own = [*members[:place], *members[place + 1 :]], np.delete(powers, place)
        if relation := _fitted(column, others, partial(_powers, -own / powers[place])):
            yield relation


def _powers(powers: Array, *values: Array) -> list[Array]:
    return [np.prod([own**power for own, power in zip(values, powers, strict=True)], axis=0)]


def _free_curves(pairs: Sequence[tuple[Column, Column]]) -> Iterator[Relation]:
    """Find bands, and smooth curves of any shape, such as the columns of a spline."""
    for x, z in pairs:
        points, first, places = np.unique(x.values, return_index=True, return_inverse=True)
        heights = z.values[first]
        if np.abs(z.values - heights[places]).max() > 1e-9 * np.ptp(heights):
            continue
        if _are_bands(points, heights, np.bincount(places)):
            yield Relation(z.name, (x.name,), partial(_band, points, heights), is_step=True)
        elif not z.is_factor and _is_smooth(points, heights):
            curve = interpolate.PchipInterpolator(points, heights, extrapolate=False)
            yield Relation(z.name, (x.name,), curve)


def _are_bands(points: Array, heights: Array, rows: Array) -> bool:
    """Each level must be one stretch of the points, save one, and chance must not explain that."""
    _, sizes = np.unique(heights, return_counts=True)
    if np.count_nonzero(np.diff(heights)) > len(sizes) or len(sizes) > _MOST_LEVELS:
        return False
    if len(sizes) == 2 and points[0] == 0 and np.ptp(heights[1:]) == 0:  # None, against any.
        sizes = np.array([rows[0], rows[1:].sum()])
    elif _lie_apart(points, heights):
        return False
    orders = special.gammaln(sizes.sum() + 1) - special.gammaln(sizes + 1).sum()
    return bool(orders - special.gammaln(len(sizes) + 1) > math.log(_ODDS_AGAINST_CHANCE))


def _lie_apart(points: Array, heights: Array) -> bool:
    gaps, is_cut, widths = np.diff(points), np.diff(heights) != 0, []
    for cut in np.flatnonzero(is_cut):
        near = slice(max(cut - _GAPS_ON_A_SIDE, 0), cut + _GAPS_ON_A_SIDE + 1)
        others = gaps[near][~is_cut[near]]
        widths.append(gaps[cut] / others.mean() if len(others) > _GAPS_ON_A_SIDE else 1.0)
    return bool(np.mean(widths) > _WIDE_GAP)


def _band(points: Array, heights: Array, x: Array) -> Array:
    return np.asarray(heights[np.maximum(np.searchsorted(points, x, "right") - 1, 0)])


def _is_smooth(points: Array, heights: Array) -> bool:
    if len(points) < _FEWEST_ON_A_CURVE or _jumps(points, heights):
        return False
    rises = np.abs(np.diff(heights[::2]))
    guesses = interpolate.PchipInterpolator(points[::2], heights[::2])(points[1:-1:2])
    misses = np.abs(guesses - heights[1:-1:2])[rises > 0] / rises[rises > 0]
    return len(misses) >= 4 and bool(np.median(misses) < _SMOOTH)


def _jumps(points: Array, heights: Array) -> bool:
    """A cycle that starts again, such as the day of the month, is straight everywhere else."""
    rises = np.abs(np.diff(heights))
    slopes = rises / np.diff(points)
    is_steep = slopes[1:-1] > _JUMP_STEEPNESS * np.maximum(slopes[:-2], slopes[2:])
    turns = np.diff(np.sign(np.diff(heights))) != 0
    is_reset = turns[:-1] & turns[1:]
    return bool(((is_steep | is_reset) & (rises[1:-1] > _JUMP_SHARE * np.ptp(heights))).any())


def exclusive_sets(variables: Sequence[Variable], counts: Array) -> list[list[str]]:
    """Find dummies that are never on together, where chance does not explain that.

    Given the m outcomes that the larger dummies cover, a dummy of k outcomes among n misses them
    all with the chance C(n - m, k) / C(n, k).
    """
    dummies = [one for one in variables if one.is_dummy]
    if len(dummies) < 2:
        return []
    is_on = np.array([one.is_on for one in dummies], dtype=float)
    shared, total = is_on * counts @ is_on.T, counts.sum()
    sets: list[list[int]] = []
    for j in np.argsort(-np.diag(shared), kind="stable"):
        home = next((members for members in sets if not shared[j, members].any()), None)
        if home is None:
            sets.append([j])
        else:
            home.append(j)
    found = []
    for members in sets:
        sizes = np.diag(shared)[members]
        chance = np.sum(
            _log_ways(total - np.cumsum(sizes) + sizes, sizes) - _log_ways(total, sizes)
        )
        if chance + _log_ways(len(dummies), len(members)) < math.log(0.01):
            found.append([dummies[j].name for j in sorted(members)])
    return found


def _log_ways(n: Array | float, k: Array | float) -> Array:
    return np.asarray(-np.log1p(n) - special.betaln(k + 1, n - k + 1))
