"""Which columns were computed from others, as a square, a band or a product may have been.

Only the values decide. A sample of the rows suggests a relation, and all the rows must bear it out.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from logitgof.core import Array
from logitgof.regression.estimates import Variable

# The sample has about so many rows, evenly spaced.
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
_ODDS_AGAINST_CHANCE = 1e3
_FEWEST_ON_A_CURVE = 20
# Dummies exclude each other by design if they would do so with less than this chance.
_CHANCE_OF_EXCLUSION = 0.01
# A point of a smooth curve is where its neighbours say, to within this share of their distance.
_SMOOTH = 0.005
# That is judged by the median of at least so many points.
_FEWEST_GUESSES = 4
# A curve jumps where it is so many times as steep as on both sides, and moves by this share.
_JUMP_STEEPNESS = 8
_JUMP_SHARE = 0.2
# A cut leaves a gap like those near it. One so many times the mean of five on each side has the
# chance (1 + 6 / 10)^-10 = 1%, and marks groups that merely do not overlap.
_WIDE_GAP = 6
_GAPS_ON_A_SIDE = 5
# Values are whole multiples of a unit if they miss by less than the finest digit over this.
_MULTIPLE_STRICTNESS = 5
# A rounded column may miss its formula by so many of its last digit: one, and a margin.
_ROUNDING_MISS = 1.01
# Equal values of a base must give heights that agree to this share of their range.
_EQUAL_HEIGHTS = 1e-9
# A formula may be inexact, and a product is sought, only with so many points to spare.
_SPARE_POINTS = 3
# A ratio needs so many rows to spare, and columns with more than so many distinct values.
_SPARE_FOR_A_RATIO = 5
# Its powers are rounded to quarters.
_POWER_DENOMINATOR = 4
# Products are screened against so many random residuals.
_RESIDUALS = 4


def _line(x: Array) -> list[Array]:
    return [x]


def _square(x: Array) -> list[Array]:
    return [x**2]


# Each gives the columns of a linear model in x.
_FORMS: tuple[Callable[[Array], list[Array]], ...] = (
    _line,
    _square,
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
        self.name = variable.name
        self.is_factor = variable.is_factor
        self.values = 1.0 * variable.codes.ravel() if self.is_factor else variable.numbers
        self.sample = self.values[:: max(len(self.values) // _SAMPLE, 1)]

    @cached_property
    def distinct(self) -> int:
        return len(np.unique(self.sample))

    @cached_property
    def unit(self) -> float:
        """The place value of the column's last digit."""
        finest = float(np.abs(self.sample).max()) * 10.0**-_DIGITS
        for unit in 10.0 ** -np.arange(_DIGITS + 1):
            if unit > finest:
                miss = np.abs(self.sample - np.round(self.sample / unit) * unit).max()
                if miss < finest / _MULTIPLE_STRICTNESS:
                    return float(unit)
        return finest

    @property
    def digits(self) -> int:
        """The digits of the column's range. A computed column has more than a measured one."""
        return round(math.log10(np.ptp(self.sample) / self.unit + 1))

    def is_matched_by(self, fitted: Array, actual: Array, tolerance: float | None = None) -> bool:
        misses = np.abs(fitted - actual)
        is_close = math.sqrt(np.mean(misses**2)) < _LARGEST_MISS * actual.std()
        return bool(is_close and misses.max() <= (tolerance or _ROUNDING_MISS * self.unit))


def relations_among(variables: Sequence[Variable], is_aliased: bool) -> list[Relation]:
    """Return each column's relation to its bases, such that no column comes back to itself.

    Where the model `is_aliased`, multiples are left apart.
    """
    columns = [column for column in map(Column, variables) if np.ptp(column.sample) > 0]
    relations: dict[str, Relation] = {}
    if len(columns) < 2:
        return []
    with np.errstate(all="ignore"):
        pairs = _close_pairs(columns)
        if is_aliased:
            pairs = [pair for pair in pairs if not _by_formula(*pair, _line)]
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
        for relation in chain(*searches):
            if relation.name not in relations and relation.name not in _ancestors(
                relation, relations
            ):
                relations[relation.name] = relation
    return list(relations.values())


def _ancestors(relation: Relation, known: Mapping[str, Relation]) -> set[str]:
    further = (_ancestors(known[name], known) for name in relation.bases if name in known)
    return set(relation.bases).union(*further)


def _close_pairs(columns: Sequence[Column]) -> list[tuple[Column, Column]]:
    """List each (x, z) in which z changes little between neighbours in x."""
    samples = np.array([column.sample for column in columns])
    pairs = []
    spreads = 2 * samples.shape[1] * samples.var(axis=1)
    for x in columns:
        if x.is_factor or x.distinct <= 2:
            continue
        # The rows' own order must not break ties, as it may follow z.
        shuffled = np.random.default_rng(0).permutation(len(x.sample))
        order = shuffled[np.argsort(x.sample[shuffled], kind="stable")]
        # Von Neumann's ratio, halved: Σ (zᵢ₊₁ - zᵢ)² / (2 n var z).
        ratios = np.sum(np.diff(samples[:, order]) ** 2, axis=1) / spreads
        pairs += [
            (x, z)
            for z, ratio in zip(columns, ratios, strict=True)
            if ratio < _UNRELATED and z is not x
        ]
    return pairs


def _formulas(pairs: Sequence[tuple[Column, Column]]) -> Iterator[Relation]:
    numeric = [(x, z) for x, z in pairs if not z.is_factor]
    for form in _FORMS:
        for x, z in numeric:
            if relation := _by_formula(x, z, form):
                yield relation


def _by_formula(x: Column, z: Column, form: Callable[[Array], list[Array]]) -> Relation | None:
    spare = x.distinct - len(form(x.sample[:1])) - 1
    if spare < 1 or (z.distinct < 3 and form is not _square):
        return None
    # On few points a curve can come near by chance, so it must then be exact.
    tolerance = None if spare >= _SPARE_POINTS else np.ptp(z.sample) * 10.0**-_DIGITS
    return _fitted(z, [x], form, tolerance)


def _fitted(
    z: Column,
    bases: Sequence[Column],
    form: Callable[..., list[Array]],
    tolerance: float | None = None,
) -> Relation | None:
    """Regress z on the `form` of its `bases`, and return the relation if nothing is left."""
    terms = np.column_stack(form(*(base.sample for base in bases)))
    centres, scales = terms.mean(axis=0), terms.std(axis=0)
    if not (np.isfinite(scales).all() and scales.all()):
        return None
    intercept = z.sample.mean()
    slopes = (
        np.linalg.lstsq((terms - centres) / scales, z.sample - intercept, rcond=None)[0] / scales
    )

    def function(*values: Array) -> Array:
        parts = zip(form(*values), centres, slopes, strict=True)
        return np.asarray(intercept + sum((term - centre) * slope for term, centre, slope in parts))

    return _if_borne_out(z, bases, function, tolerance)


def _if_borne_out(
    z: Column,
    bases: Sequence[Column],
    function: Callable[..., Array],
    tolerance: float | None = None,
) -> Relation | None:
    if not z.is_matched_by(function(*(base.sample for base in bases)), z.sample, tolerance):
        return None
    # A row beyond the sample may be far larger, and so keep fewer decimals.
    widest = 10 * np.abs(z.values).max() * 10.0**-_DIGITS + 2 * (tolerance or z.unit)
    if not z.is_matched_by(function(*(base.values for base in bases)), z.values, widest):
        return None
    return Relation(z.name, tuple(base.name for base in bases), function)


def _products(columns: Sequence[Column]) -> Iterator[Relation]:
    """Find columns that are the product of two others, or of their levels' dummies."""
    factors = list(_possible_factors(columns))
    if len(factors) < 3 or len(columns[0].sample) < len(factors) + _SPARE_POINTS:
        return
    table = np.column_stack([_as_factor(level, column.sample) for column, level in factors])
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    for i, j in _pairs_with_spanned_products(table):
        (x, x_level), (y, y_level) = factors[i], factors[j]
        terms = np.column_stack([np.ones(len(table)), table[:, [i, j]], table[:, i] * table[:, j]])
        # Dummies that exclude each other have a product that adds nothing to them.
        if x is y or np.linalg.matrix_rank(terms) < terms.shape[1]:
            continue
        with_product = _misses(terms, table)
        without = _misses(terms[:, :-1], table)
        for k in np.flatnonzero((with_product < _LARGEST_MISS) & (without > _LARGEST_MISS)):
            z, _ = factors[k]
            if z.is_factor and z.distinct != 2:
                continue
            if relation := _fitted(z, [x, y], partial(_product, x_level, y_level)):
                yield relation


def _possible_factors(columns: Sequence[Column]) -> Iterator[tuple[Column, float | None]]:
    """Yield each number with None, and each factor with each of its levels but the first."""
    for column in columns:
        if not column.is_factor:
            yield column, None
        elif column.distinct <= _MOST_LEVELS:
            for level in np.unique(column.sample)[1:]:
                yield column, level


def _pairs_with_spanned_products(table: Array) -> Iterator[tuple[int, int]]:
    """Screen the pairs of columns: a product that all span is orthogonal to their residuals."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(table)), table]))[0]
    noise = np.random.default_rng(0).normal(size=(len(table), _RESIDUALS))
    residuals = (noise - basis @ (basis.T @ noise)).T
    # |Σ xᵢ xⱼ r| / ‖r‖ for every pair of columns i and j, at its largest over the residuals r.
    misses = np.max([np.abs(table.T * r @ table) / np.linalg.norm(r) for r in residuals], 0)
    return zip(*np.nonzero(np.triu(misses < 2 * _LARGEST_MISS, 1)), strict=True)


def _as_factor(level: float | None, values: Array) -> Array:
    return values if level is None else np.asarray(1.0 * (values == level))


def _product(x_level: float | None, y_level: float | None, x: Array, y: Array) -> list[Array]:
    x, y = _as_factor(x_level, x), _as_factor(y_level, y)
    return [x, y, x * y]


def _misses(terms: Array, table: Array) -> Array:
    """Return the spread of each column's residuals from the `terms`."""
    basis = np.linalg.qr(terms)[0]
    return np.asarray((table - basis @ (basis.T @ table)).std(axis=0))


def _ratios(columns: Sequence[Column]) -> Iterator[Relation]:
    """Find a column that is a product of powers of others, as the body mass index is.

    Any of them can be written in the rest. The computed one is taken to have the finest digits.
    """
    positive = [
        column
        for column in columns
        if not column.is_factor and column.distinct > _SPARE_FOR_A_RATIO and column.sample.min() > 0
    ]
    if len(positive) < 2 or len(positive[0].sample) < len(positive) + _SPARE_FOR_A_RATIO:
        return
    positive.sort(key=lambda column: float(np.median(column.sample)) / column.unit)
    logs = np.log([column.sample for column in positive]).T
    logs -= logs.mean(axis=0)
    # In logs = Q R, |Rⱼⱼ| is the length of what the earlier columns leave of column j.
    unexplained = np.abs(np.diag(np.linalg.qr(logs, mode="r"))) / np.linalg.norm(logs, axis=0)
    is_free = unexplained > _LARGEST_MISS_OF_A_RATIO
    for place in np.flatnonzero(~is_free):
        earlier = np.flatnonzero(is_free[:place])
        slopes = np.linalg.lstsq(logs[:, earlier], logs[:, place], rcond=None)[0]
        powers = np.round(_POWER_DENOMINATOR * slopes) / _POWER_DENOMINATOR
        if np.count_nonzero(powers) > 1 or not np.isin(powers, [0, 1]).all():
            members = [positive[j] for j in (place, *earlier[powers != 0][::-1])]
            yield from islice(_solved_for_each(members, np.r_[-1, powers[powers != 0][::-1]]), 1)


def _solved_for_each(members: Sequence[Column], powers: Array) -> Iterator[Relation]:
    """Write each member in the others, given that their product to these `powers` is constant."""
    for place, column in enumerate(members):
        others = [*members[:place], *members[place + 1 :]]
        other_powers = np.delete(powers, place)
        if relation := _fitted(column, others, partial(_powers, -other_powers / powers[place])):
            yield relation


def _powers(powers: Array, *values: Array) -> list[Array]:
    return [np.prod([base**power for base, power in zip(values, powers, strict=True)], axis=0)]


def _free_curves(pairs: Sequence[tuple[Column, Column]]) -> Iterator[Relation]:
    """Find bands, and smooth curves of any shape, such as the columns of a spline."""
    for x, z in pairs:
        points, first, places = np.unique(x.values, return_index=True, return_inverse=True)
        heights = z.values[first]
        if np.abs(z.values - heights[places]).max() > _EQUAL_HEIGHTS * np.ptp(heights):
            continue
        if _are_bands(points, heights, np.bincount(places)):
            yield Relation(z.name, (x.name,), partial(_band, points, heights), is_step=True)
        elif not z.is_factor and _is_smooth(points, heights):
            curve = interpolate.PchipInterpolator(points, heights, extrapolate=False)
            yield Relation(z.name, (x.name,), curve)


def _are_bands(points: Array, heights: Array, rows: Array) -> bool:
    """Whether each level but one is a single stretch of the points, beyond what chance explains."""
    _, sizes = np.unique(heights, return_counts=True)
    if np.count_nonzero(np.diff(heights)) > len(sizes) or len(sizes) > _MOST_LEVELS:
        return False
    if len(sizes) == 2 and points[0] == 0 and np.ptp(heights[1:]) == 0:  # None, against any.
        sizes = np.array([rows[0], rows[1:].sum()])
    elif _lie_apart(points, heights):
        return False
    # Of the n! / Π nₖ! orders of the points' levels, K! put each of K levels in one stretch.
    log_orders = special.gammaln(sizes.sum() + 1) - special.gammaln(sizes + 1).sum()
    return bool(log_orders - special.gammaln(len(sizes) + 1) > math.log(_ODDS_AGAINST_CHANCE))


def _lie_apart(points: Array, heights: Array) -> bool:
    """Whether the gaps between the levels are far wider than those within them."""
    gaps = np.diff(points)
    is_cut = np.diff(heights) != 0
    widths = []
    for cut in np.flatnonzero(is_cut):
        near = slice(max(cut - _GAPS_ON_A_SIDE, 0), cut + _GAPS_ON_A_SIDE + 1)
        others = gaps[near][~is_cut[near]]
        widths.append(gaps[cut] / others.mean() if len(others) > _GAPS_ON_A_SIDE else 1.0)
    return bool(np.mean(widths) > _WIDE_GAP)


def _band(points: Array, heights: Array, x: Array) -> Array:
    return np.asarray(heights[np.maximum(np.searchsorted(points, x, "right") - 1, 0)])


def _is_smooth(points: Array, heights: Array) -> bool:
    """Whether a curve through every other point passes close to those between."""
    if len(points) < _FEWEST_ON_A_CURVE or _jumps(points, heights):
        return False
    rises = np.abs(np.diff(heights[::2]))
    guesses = interpolate.PchipInterpolator(points[::2], heights[::2])(points[1:-1:2])
    misses = np.abs(guesses - heights[1:-1:2])[rises > 0] / rises[rises > 0]
    return len(misses) >= _FEWEST_GUESSES and bool(np.median(misses) < _SMOOTH)


def _jumps(points: Array, heights: Array) -> bool:
    """Whether the curve leaps, or starts again as a cycle such as the day of the month does."""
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
    dummies = [variable for variable in variables if variable.is_dummy]
    if len(dummies) < 2:
        return []
    is_on = np.array([variable.is_on for variable in dummies], dtype=float)
    shared = is_on * counts @ is_on.T  # The outcomes in which each two are both on.
    total = counts.sum()
    sets: list[list[int]] = []
    for j in np.argsort(-np.diag(shared), kind="stable"):
        home = next((members for members in sets if not shared[j, members].any()), None)
        if home is None:
            sets.append([j])
        else:
            home.append(j)
    exclusive = []
    for members in sets:
        sizes = np.diag(shared)[members]
        log_chance = np.sum(
            _log_ways(total - np.cumsum(sizes) + sizes, sizes) - _log_ways(total, sizes)
        )
        if log_chance + _log_ways(len(dummies), len(members)) < math.log(_CHANCE_OF_EXCLUSION):
            exclusive.append([dummies[j].name for j in sorted(members)])
    return exclusive


def _log_ways(n: Array | float, k: Array | float) -> Array:
    """Return log C(n, k) = -log(n + 1) - log B(k + 1, n - k + 1)."""
    return np.asarray(-np.log1p(n) - special.betaln(k + 1, n - k + 1))
