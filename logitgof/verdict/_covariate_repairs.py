"""The repairs that a covariate, or a pair of them, may be given."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inputs.formulas import TermColumns
from logitgof.inputs.sources import Rows, squeezed, written
from logitgof.verdict._protocol import Refittable
from logitgof.verdict._repair import Addition, Repair
from logitgof.verdict.terms import (
    INTERACTION,
    OMITTED,
    SHAPE,
    Axis,
    Covariate,
    Derived,
    Kind,
    Piece,
    at_rows,
    is_indicator,
    on_rows,
    product_of,
    rounded,
    shifted,
)

# What a reader pays for each kind of term. Among repairs that fit about equally, the least wins.
_COMPLEXITY = {
    "line": 0,
    "transformation": 1,
    "square": 2,
    "line and transformation": 2.5,
    "spline": 1,
    "hinges": 4,
    "factor": 3.5,
    # The rest are added to one of those.
    "spike": 1.5,
    "each knot": 1,
    "less usual transformation": 0.1,
    "square of a transformation": 1,
    "spline of a transformation": 0.5,
    "longer spelling": 0.25,
    "unevenly spaced levels": 5,
}
# Over a smaller ratio of greatest to least, a logarithm is nearly a line.
_LEAST_RATIO_FOR_LOG = 3
# Values trail off towards 0 if the least is at most this share of the 5% point, and lies as far
# below that on a log scale as the 95% point lies above.
_TRAILING_OFF = 1 / 3
# A factor cannot predict at a new value, so its values must be few, and none of them rare.
_MOST_WHOLE_LEVELS = 12
_MOST_FRACTIONAL_LEVELS = 5
_FEWEST_AT_A_LEVEL = 10
# A spline has at most one knot for so many events.
_EVENTS_PER_KNOT = 10
_FEWEST_KNOTS, _MOST_KNOTS = 3, 16
# The quantiles at which a margin may bend: once, twice or four times.
_HINGE_QUANTILES = [0.5], [0.25, 0.75], [0.1, 0.35, 0.65, 0.9]
# The share of the outcomes at one value that earns it an indicator.
_SPIKE = 0.03
# Two columns whose correlation is within rounding of ±1 are one term.
_SAME_COLUMN = 1 - 1e-12


class CovariateRepairs:
    """A covariate's repairs. Each replaces its curve, in its interactions too.

    Or it leaves the interactions as they are, and adds hinges to the main effect that they need.
    """

    def __init__(self, model: Refittable, name: str) -> None:
        self._rows = model.rows
        self._events = model.events
        self._covariate = covariate = model.covariates[name]
        self.axis = covariate.axis(model.counts, self._rows.source.dialect)
        self._interactions = [term for term in self._rows.terms if len(term.factors) > 1]
        crossed = {factor for term in self._interactions for factor in term.factors}
        # The terms of its curve that an interaction or nominal() depends on.
        self._margins = [
            term for term in covariate.curve if term.factors[0] in crossed or term.is_nominal
        ]
        self._other_terms = [term for term in covariate.curve if term not in self._margins]
        # Centring would change a model that has no intercept.
        self._is_centred = self._rows.has_intercept

    def curves(self) -> list[Repair]:
        """List the curves that suit the covariate, as in the table of docs/methods/advice.md."""
        covariate = self._covariate
        axis = self.axis
        if covariate.levels is not None:
            dummies = partial(on_rows, axis.factor().of, axis.values)
            return [Repair(self._kind, (covariate.name,), (Addition(axis.code, dummies),))]
        if covariate.angle:
            waves = tuple(map(_added, covariate.next_harmonic(ColumnSpace(self._rows.design))))
            return [Repair(self._kind, (covariate.name,), waves)] if waves else []
        repairs = [self._repair(_COMPLEXITY["line"], self._line(axis))]
        if len(axis.levels) > 2:
            scales = list(self._scales())
            repairs += self._transformations(scales)
            repairs += self._squares_and_splines(scales)
            repairs += self._hinges()
            repairs.append(self._factor())
        return [repair for repair in repairs if repair and repair.added]

    def _transformations(self, scales: Sequence[Axis]) -> Iterator[Repair | None]:
        """Yield a line on each of the `scales`; and on the first, one beside the plain line."""
        for rank, scale in enumerate(scales):
            transformed = self._line(scale)
            unusualness = rank * _COMPLEXITY["less usual transformation"]
            yield self._repair(_COMPLEXITY["transformation"] + unusualness, transformed)
            if rank == 0 and (self._margins or not self.axis.has_long_tail):
                line = self._line(self.axis)
                yield self._repair(_COMPLEXITY["line and transformation"], line, transformed)

    def _squares_and_splines(self, scales: Sequence[Axis]) -> Iterator[Repair | None]:
        """Yield those of the values, and of their most usual transformation."""
        axis = self.axis
        # A parabola, or a spline's straight end, is no guide along a long tail.
        bases = scales[:1] if axis.has_long_tail and scales else [axis, *scales[:1]]
        for base in bases:
            is_second_choice = base is not bases[0]
            is_needlessly_skewed = base is axis and axis.skew and scales
            if not (base.has_long_tail or is_needlessly_skewed):
                yield self._square(base, is_second_choice)
            yield from self._splines(base, is_second_choice)

    def _square(self, axis: Axis, is_second_choice: bool) -> Repair | None:
        complexity = _COMPLEXITY["square"]
        if is_second_choice:
            complexity += _COMPLEXITY["square of a transformation"]
        square = _on_axis(axis.square(self._centre(axis)), axis)
        return self._repair(complexity, self._line(axis), square)

    def _splines(self, axis: Axis, is_second_choice: bool) -> Iterator[Repair | None]:
        for knots in self._knot_counts():
            complexity = _COMPLEXITY["spline"] + knots * _COMPLEXITY["each knot"]
            if is_second_choice:
                complexity += _COMPLEXITY["spline of a transformation"]
            for spline in axis.splines(knots):  # The one that is shorter to write comes first.
                yield self._repair(complexity, _on_axis(spline, axis))
                complexity += _COMPLEXITY["longer spelling"]

    def _hinges(self) -> Iterator[Repair]:
        """Yield bends in the margin alone, which leave the interactions as they are."""
        axis = self.axis
        are_lines = all(len(term.columns) == 1 for term in self._margins)
        if not (self._margins and are_lines and len(axis.levels) > 3):
            return
        old_bends = tuple(term for term in self._other_terms if not is_indicator(term, self._rows))
        for shares in _HINGE_QUANTILES:
            knots = np.unique(axis.quantiles(shares, without_spike=True))
            hinges = tuple(_on_axis(axis.hinge(knot), axis) for knot in knots)
            complexity = _COMPLEXITY["hinges"] + len(knots) * _COMPLEXITY["each knot"]
            yield Repair(self._kind, (self._covariate.name,), hinges, old_bends, complexity)

    def _factor(self) -> Repair | None:
        axis = self.axis
        is_whole = (axis.levels % 1 == 0).all()
        most_levels = _MOST_WHOLE_LEVELS if is_whole else _MOST_FRACTIONAL_LEVELS
        if len(axis.levels) > most_levels or axis.sizes.min() < _FEWEST_AT_A_LEVEL:
            return None
        complexity = _COMPLEXITY["factor"]
        if not (is_whole and np.ptp(np.diff(axis.levels)) == 0):
            complexity += _COMPLEXITY["unevenly spaced levels"]
        return self._repair(complexity, _on_axis(axis.factor(), axis))

    def with_spikes(self, repairs: Sequence[Repair]) -> Iterator[Repair]:
        """Yield the present curve, and each of `repairs`, with an indicator beside it."""
        axis = self.axis
        if self._covariate.levels is not None or self._covariate.angle or len(axis.levels) < 4:
            return
        missing_codes = [] if axis.missing_code is None else [axis.missing_code]
        for value in dict.fromkeys([*missing_codes, *axis.spikes(_SPIKE, has_zero=True)]):
            spike = _on_axis(axis.spike(value), axis)
            same_indicators = [
                term for term in self._other_terms if squeezed(term.name) == squeezed(spike.code)
            ]
            for repair in [Repair(self._kind, (self._covariate.name,)), *repairs]:
                # The indicator that the model has already stays where it is.
                replaced = tuple(term for term in repair.replaced if term not in same_indicators)
                added = repair.added if same_indicators else (*repair.added, spike)
                if added:
                    yield repair._replace(
                        added=added,
                        replaced=replaced,
                        complexity=repair.complexity + _COMPLEXITY["spike"],
                    )

    @property
    def _kind(self) -> Kind:
        return OMITTED if self._covariate.is_omitted else SHAPE

    def _centre(self, axis: Axis) -> float:
        return float(axis.bulk_quantiles[1]) if self._is_centred else 0.0

    def _line(self, axis: Axis) -> Addition:
        return _on_axis(axis.line(self._centre(axis)), axis)

    def _scales(self) -> Iterator[Axis]:
        """Yield the transformations that suit the values, the most usual first.

        They are the log and the root of Tukey's (1977) ladder; log(1 + x / c) where there are
        zeros; and asinh(x / c), which is a logarithm in both tails (Burbidge, Magee and Robb 1988).
        """
        axis = self.axis
        low, high = axis.levels[[0, -1]]
        is_wide = 0 <= _LEAST_RATIO_FOR_LOG * low <= high
        if is_wide and _keeps_clear_of_zero(axis):
            yield axis.transformed(f"np.log({axis.code})", np.log)
            if axis.skew > 0:
                yield axis.transformed(f"np.sqrt({axis.code})", np.sqrt)
        elif is_wide:
            yield from _log1p_scales(axis)
            yield axis.transformed(f"np.sqrt({axis.code})", np.sqrt)
        elif axis.has_long_tail or (low < 0 < high and axis.skew):
            yield _arcsinh_scale(axis)

    def _knot_counts(self) -> range:
        """Return three to five knots, as Harrell (2015, section 2.4.6) advises.

        There are more only where a spline has already fallen short, and the events allow them.
        """
        present_width = sum(len(term.columns) for term in self._covariate.curve)
        if present_width < 3:
            worth_trying = 5
        elif present_width < 5:
            worth_trying = 7
        else:
            worth_trying = present_width + 4
        borne_by_values = len(self.axis.levels) // 2
        borne_by_events = max(_FEWEST_KNOTS, int(self._events / _EVENTS_PER_KNOT))
        most = min(worth_trying, borne_by_values, borne_by_events, _MOST_KNOTS)
        return range(_FEWEST_KNOTS, most + 1)

    def _repair(self, complexity: float, *new_curve: Addition) -> Repair | None:
        """Put a new curve in place of the old, and leave alone the terms that they share."""
        # Rows whose missing values were filled in need an indicator, or they would bend the curve.
        if gaps := self._gaps:
            new_curve = (*new_curve, _added(gaps))
        added = list(new_curve)
        replaced = []
        for term in self._covariate.curve:
            shared = [addition for addition in new_curve if self._is_same(term, addition)]
            added = [addition for addition in added if addition not in shared]
            is_crossed_indicator = term in self._margins and is_indicator(term, self._rows)
            if not (shared or is_crossed_indicator or term.is_nominal):
                replaced.append(term)
        if lost_margins := [term for term in replaced if term in self._margins]:
            recrossed = self._recrossed(lost_margins, new_curve[0])
            if recrossed is None:
                return None
            added += recrossed.added
            replaced += recrossed.replaced
        return Repair(
            self._kind, (self._covariate.name,), tuple(added), tuple(replaced), complexity
        )

    def _recrossed(self, margins: Sequence[TermColumns], chief: Addition) -> Repair | None:
        """Put `chief` in place of one margin in its interactions, if each is of two terms."""
        rows = self._rows
        old_margin = margins[0].factors[0]
        mains = {term.factors[0]: term for term in rows.terms if len(term.factors) == 1}
        interactions = [term for term in self._interactions if old_margin in term.factors]
        partners = [
            [factor for factor in term.factors if factor != old_margin] for term in interactions
        ]
        if len(margins) > 1 or any(
            len(partner) > 1 or partner[0] not in mains for partner in partners
        ):
            return None
        added = tuple(
            _product(chief, _as_addition(mains[partner], rows), rows) for (partner,) in partners
        )
        return Repair(
            INTERACTION,
            (),
            added,
            tuple(replace(term, name=written(term, rows)) for term in interactions),
        )

    def _is_same(self, term: TermColumns, addition: Addition) -> bool:
        if squeezed(term.name) == squeezed(addition.code):
            return True
        if len(term.columns) > 1:
            return False
        new_columns = addition.columns(slice(None))
        if len(new_columns) > 1:
            return False
        correlation = np.corrcoef(self._rows.design[:, term.columns[0]], new_columns[0])[0, 1]
        return bool(abs(correlation) > _SAME_COLUMN)

    @cached_property
    def _gaps(self) -> Derived | None:
        """The indicator of its filled rows, unless another covariate's marks the same rows."""
        if not (gaps := self._covariate.gaps):
            return None
        is_in_its_curve = any(self._is_same(term, _added(gaps)) for term in self._covariate.curve)
        return (
            gaps
            if is_in_its_curve or not ColumnSpace(self._rows.design).has_column(gaps.values)
            else None
        )


def products(model: Refittable, names: tuple[str, ...]) -> Iterator[Repair]:
    """Cross main effects of the two covariates, so that the margins are in the model."""
    rows = model.rows
    for sides in product(*(_crossable_terms(model.covariates[name], rows) for name in names)):
        added = tuple(_product(a, b, rows) for a, b in product(*sides))
        yield Repair(INTERACTION, names, added, complexity=len(added))


def _as_addition(term: TermColumns, rows: Rows) -> Addition:
    values = rows.design[:, term.columns.start : term.columns.stop].T
    return Addition(written(term, rows), partial(at_rows, values))


def _on_axis(piece: Piece, axis: Axis) -> Addition:
    return Addition(piece.code, partial(on_rows, piece.of, axis.values))


def _added(column: Derived) -> Addition:
    return Addition(column.code, partial(at_rows, column.values[None]))


def _product(a: Addition, b: Addition, rows: Rows) -> Addition:
    left, right = a.columns(slice(None)), b.columns(slice(None))
    centres = [side.mean(axis=1, keepdims=True) * rows.has_intercept for side in (left, right)]
    return Addition(f"{a.code}:{b.code}", partial(product_of, left, centres[0], right, centres[1]))


def _crossable_terms(covariate: Covariate, rows: Rows) -> list[list[Addition]]:
    """List what may be crossed: the chief term, an indicator, or the whole curve."""
    if covariate.term is None:  # A matching variable has no main effect.
        values = covariate.plain_columns
        return [[Addition(covariate.code, partial(at_rows, values))]]
    indicators = [(term,) for term in covariate.curve if is_indicator(term, rows)]
    sides = dict.fromkeys([(covariate.term,), *indicators, covariate.curve])
    return [[_as_addition(term, rows) for term in side] for side in sides]


def _keeps_clear_of_zero(axis: Axis) -> bool:
    """Values that trail off towards 0 foretell a 0 among new rows, which has no logarithm."""
    if not axis.least_seen > 0:
        return False
    lower, _, upper = axis.bulk_quantiles
    return bool(axis.levels[0] / lower > min(lower / upper, _TRAILING_OFF))


def _log1p_scales(axis: Axis) -> Iterator[Axis]:
    """Yield log(1 + x / c), with c a power of ten near the median, and then a tenth of that."""
    coarse = _power_of_ten_below(axis.typical_distance(0))
    units = [coarse]
    # Below 1, a count has no values for a finer unit to tell apart.
    if axis.levels[0] > 0 or coarse / 10 >= axis.levels[1]:
        units.append(coarse / 10)
    for unit in units:
        code = f"np.log1p({_divided(axis.code, unit)})"
        yield axis.transformed(code, partial(_scaled, np.log1p, 0, unit))


def _arcsinh_scale(axis: Axis) -> Axis:
    """Return asinh((x - origin) / c), about 0 for values of both signs and else their median."""
    origin, centred = 0.0, axis.code
    if not axis.levels[0] < 0 < axis.levels[-1]:
        spread = float(np.ptp(axis.bulk_quantiles))
        origin = float(rounded(axis.bulk_quantiles[1], spread))
        centred = f"({shifted(axis.code, origin, spread)})"
    unit = _power_of_ten_below(2 * axis.typical_distance(origin))
    code = f"np.arcsinh({_divided(centred, unit)})"
    return axis.transformed(code, partial(_scaled, np.arcsinh, origin, unit))


def _power_of_ten_below(size: float) -> float:
    return 10.0 ** math.floor(math.log10(size))


def _divided(code: str, unit: float) -> str:
    return code if unit == 1 else f"{code} / {unit:.15g}"


def _scaled(function: np.ufunc, origin: float, unit: float, x: Array) -> Array:
    return np.asarray(function((x - origin) / unit))
