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
    "log": 1,
    "square": 2,
    "beside": 2.5,
    "spike": 1.5,
    "spline": 1,
    "factor": 3.5,
}
_LEAST_RATIO_FOR_LOG = 3
_MOST_LEVELS, _MOST_FRACTIONS, _FEWEST_AT_A_LEVEL = 12, 5, 10
_EVENTS_PER_KNOT, _MOST_KNOTS = 10, 16
_SPIKE = 0.03


class CovariateRepairs:
    """A covariate's repairs. Each replaces its curve, in its interactions too.

    Or it leaves the interactions as they are, and bends the margin that they need.
    """

    def __init__(self, model: Refittable, name: str) -> None:
        self._rows, self._events = model.rows, model.events
        self._covariate = covariate = model.covariates[name]
        self.axis = covariate.axis(model.counts, self._rows.source.dialect)
        self._interactions = [term for term in self._rows.terms if len(term.factors) > 1]
        needed = {factor for term in self._interactions for factor in term.factors}
        self._pinned = [t for t in covariate.curve if t.factors[0] in needed or t.is_nominal]
        self._free = [term for term in covariate.curve if term not in self._pinned]
        # Centring would change a model that has no intercept.
        self._is_centred = self._rows.has_intercept

    def curves(self) -> list[Repair]:
        covariate, axis = self._covariate, self.axis
        if covariate.levels is not None:
            columns = partial(on_rows, axis.factor().of, axis.values)
            return [Repair(self._kind, (covariate.name,), (Addition(axis.code, columns),))]
        if covariate.angle:
            waves = tuple(map(_added, covariate.next_harmonic(ColumnSpace(self._rows.design))))
            return [Repair(self._kind, (covariate.name,), waves)] if waves else []
        line, count = (axis, self._line(axis)), len(axis.levels)
        found = [self._repair(_COMPLEXITY["line"], line)]
        scales = list(self._scales()) if count > 2 else []
        for place, scale in enumerate(scales):
            own, complexity = (scale, self._line(scale)), _COMPLEXITY["log"] + place / 10
            found.append(self._repair(complexity, own))
            if place == 0 and (self._pinned or not axis.has_long_tail):
                found.append(self._repair(_COMPLEXITY["beside"], line, own))
        # A parabola, or a spline's straight end, is no guide along a long tail.
        bent = scales[:1] if axis.has_long_tail and scales else [axis, *scales[:1]]
        for place, scale in enumerate(bent if count > 2 else []):
            square = scale, scale.square(float(scale.bulk[1]) * self._is_centred)
            if not (scale.has_long_tail or (scale is axis and axis.skew and scales)):
                found.append(
                    self._repair(_COMPLEXITY["square"] + place, (scale, self._line(scale)), square)
                )
            found += [
                self._repair(
                    _COMPLEXITY["spline"] + knots + place / 2 + longer / 4, (scale, spline)
                )
                for knots in self._knot_counts()
                for longer, spline in enumerate(scale.splines(knots))
            ]
        if self._pinned and count > 3 and all(len(term.columns) == 1 for term in self._pinned):
            for shares in [0.5], [0.25, 0.75], [0.1, 0.35, 0.65, 0.9]:
                knots = np.unique(axis.quantiles(shares, True))
                hinges = [
                    Addition(p.code, partial(on_rows, p.of, axis.values))
                    for p in map(axis.hinge, knots)
                ]
                bends = tuple(term for term in self._free if not is_indicator(term, self._rows))
                found.append(
                    Repair(self._kind, (covariate.name,), tuple(hinges), bends, 4 + len(knots))
                )
        # A factor cannot predict at a new value, which a rare one foretells.
        is_whole = (axis.levels % 1 == 0).all()
        most = _MOST_LEVELS if is_whole else _MOST_FRACTIONS
        if 2 < count <= most and axis.sizes.min() >= _FEWEST_AT_A_LEVEL:
            is_grid = is_whole and np.ptp(np.diff(axis.levels)) == 0
            found.append(
                self._repair(_COMPLEXITY["factor"] + 5 * (not is_grid), (axis, axis.factor()))
            )
        return [repair for repair in found if repair and repair.added]

    def with_spikes(self, repairs: Sequence[Repair]) -> Iterator[Repair]:
        """Yield the present curve, and each of `repairs`, with an indicator beside it."""
        axis = self.axis
        if self._covariate.levels is not None or self._covariate.angle or len(axis.levels) < 4:
            return
        coded = [] if axis.missing_code is None else [axis.missing_code]
        for value in dict.fromkeys([*coded, *axis.spikes(_SPIKE, True)]):
            piece = axis.spike(value)
            spike = Addition(piece.code, partial(on_rows, piece.of, axis.values))
            own = [t for t in self._free if squeezed(t.name) == squeezed(piece.code)]
            for repair in [Repair(self._kind, (self._covariate.name,)), *repairs]:
                # The indicator that the model has already stays where it is.
                replaced = tuple(term for term in repair.replaced if term not in own)
                added = repair.added if own else (*repair.added, spike)
                if added:
                    yield repair._replace(
                        added=added,
                        replaced=replaced,
                        complexity=repair.complexity + _COMPLEXITY["spike"],
                    )

    @property
    def _kind(self) -> Kind:
        return OMITTED if self._covariate.is_omitted else SHAPE

    def _line(self, axis: Axis) -> Piece:
        return axis.line(float(axis.bulk[1]) * self._is_centred)

    def _scales(self) -> Iterator[Axis]:
        """Yield the transformations that suit the values, the most usual first.

        They are the log and the root of Tukey's (1977) ladder; log(1 + x / c) where there are
        zeros; and asinh(x / c), which is a logarithm in both tails (Burbidge, Magee and Robb 1988).
        """
        axis, code = self.axis, self.axis.code
        low, high = axis.levels[[0, -1]]
        is_wide, near = 0 <= _LEAST_RATIO_FOR_LOG * low <= high, axis.bulk[0]
        # Values that trail off towards 0 foretell a 0 among new rows, which has no logarithm.
        if is_wide and axis.least_seen > 0 and low / near > min(near / axis.bulk[2], 1 / 3):
            yield axis.transformed(f"np.log({code})", np.log)
            if axis.skew > 0:
                yield axis.transformed(f"np.sqrt({code})", np.sqrt)
        elif is_wide:
            unit = 10.0 ** math.floor(math.log10(axis.typical_distance(0)))
            # Below 1, a count has no values for a finer unit to tell apart.
            for one in [unit, unit / 10] if low > 0 or unit / 10 >= axis.levels[1] else [unit]:
                inner = code if one == 1 else f"{code} / {one:.15g}"
                yield axis.transformed(f"np.log1p({inner})", partial(_scaled, np.log1p, 0, one))
            yield axis.transformed(f"np.sqrt({code})", np.sqrt)
        elif axis.has_long_tail or (low < 0 < high and axis.skew):
            spread, is_signed = float(np.ptp(axis.bulk)), low < 0 < high
            origin = 0.0 if is_signed else float(rounded(axis.bulk[1], spread))
            unit = 10.0 ** math.floor(math.log10(2 * axis.typical_distance(origin)))
            inner = code if is_signed else f"({shifted(code, origin, spread)})"
            inner = inner if unit == 1 else f"{inner} / {unit:.15g}"
            yield axis.transformed(
                f"np.arcsinh({inner})", partial(_scaled, np.arcsinh, origin, unit)
            )

    def _knot_counts(self) -> range:
        """Three to five knots, as Harrell (2015, section 2.4.6) advises.

        There are more only where a spline has already fallen short, and the events allow them.
        """
        width = sum(len(term.columns) for term in self._covariate.curve)
        most = min(len(self.axis.levels) // 2, max(3, int(self._events / _EVENTS_PER_KNOT)))
        return range(
            3, min(most, 5 if width < 3 else 7 if width < 5 else width + 4, _MOST_KNOTS) + 1
        )

    def _repair(self, complexity: float, *pieces: tuple[Axis, Piece]) -> Repair | None:
        """Leave alone the terms that the new curve shares with the old."""
        new = [
            Addition(piece.code, partial(on_rows, piece.of, axis.values)) for axis, piece in pieces
        ]
        # Without their indicator, filled rows would bend the curve towards their own risk.
        if gaps := self._gaps:
            new.append(_added(gaps))
        same = [(t, one) for t in self._covariate.curve for one in new if self._is_same(t, one)]
        added = [one for one in new if all(one is not kept for _, kept in same)]
        replaced = [
            term
            for term in self._covariate.curve
            if all(term is not kept for kept, _ in same)
            and not (term in self._pinned and is_indicator(term, self._rows))
            and not term.is_nominal
        ]
        if margins := [term for term in replaced if term in self._pinned]:
            if (recrossed := self._recrossed(margins, new[0])) is None:
                return None
            added, replaced = [*added, *recrossed.added], [*replaced, *recrossed.replaced]
        return Repair(
            self._kind, (self._covariate.name,), tuple(added), tuple(replaced), complexity
        )

    def _recrossed(self, margins: Sequence[TermColumns], chief: Addition) -> Repair | None:
        """Put `chief` in place of one margin in its interactions, if each is of two terms."""
        rows, old = self._rows, margins[0].factors[0]
        mains = {term.factors[0]: term for term in rows.terms if len(term.factors) == 1}
        terms = [term for term in self._interactions if old in term.factors]
        others = [[factor for factor in term.factors if factor != old] for term in terms]
        if len(margins) > 1 or any(len(other) > 1 or other[0] not in mains for other in others):
            return None
        added = tuple(
            _product(chief, _as_addition(mains[other], rows), rows) for (other,) in others
        )
        return Repair(
            INTERACTION, (), added, tuple(replace(t, name=written(t, rows)) for t in terms)
        )

    def _is_same(self, term: TermColumns, addition: Addition) -> bool:
        if squeezed(term.name) == squeezed(addition.code):
            return True
        if len(term.columns) > 1 or len(new := addition.columns(slice(None))) > 1:
            return False
        return bool(
            abs(np.corrcoef(self._rows.design[:, term.columns[0]], new[0])[0, 1]) > 1 - 1e-12
        )

    @cached_property
    def _gaps(self) -> Derived | None:
        """Two covariates may be missing in the same rows, which then need only one indicator."""
        if not (gaps := self._covariate.gaps):
            return None
        is_own = any(self._is_same(term, _added(gaps)) for term in self._covariate.curve)
        return (
            gaps if is_own or not ColumnSpace(self._rows.design).has_column(gaps.values) else None
        )


def products(model: Refittable, names: tuple[str, ...]) -> Iterator[Repair]:
    """Cross main effects of the two covariates, so that the margins are in the model."""
    rows = model.rows
    for sides in product(*(_parts(model.covariates[name], rows) for name in names)):
        added = tuple(_product(a, b, rows) for a, b in product(*sides))
        yield Repair(INTERACTION, names, added, complexity=len(added))


def _as_addition(term: TermColumns, rows: Rows) -> Addition:
    values = rows.design[:, term.columns.start : term.columns.stop].T
    return Addition(written(term, rows), partial(at_rows, values))


def _added(column: Derived) -> Addition:
    return Addition(column.code, partial(at_rows, column.values[None]))


def _product(a: Addition, b: Addition, rows: Rows) -> Addition:
    left, right = a.columns(slice(None)), b.columns(slice(None))
    centres = [side.mean(axis=1, keepdims=True) * rows.has_intercept for side in (left, right)]
    return Addition(f"{a.code}:{b.code}", partial(product_of, left, centres[0], right, centres[1]))


def _parts(covariate: Covariate, rows: Rows) -> list[list[Addition]]:
    """List what may be crossed: the chief term, an indicator, or the whole curve."""
    if covariate.term is None:  # A matching variable has no main effect.
        values = covariate.plain_columns
        return [[Addition(covariate.code, partial(at_rows, values))]]
    indicators = [(t,) for t in covariate.curve if is_indicator(t, rows)]
    sides = dict.fromkeys([(covariate.term,), *indicators, covariate.curve])
    return [[_as_addition(term, rows) for term in side] for side in sides]


def _scaled(function: np.ufunc, origin: float, unit: float, x: Array) -> Array:
    return np.asarray(function((x - origin) / unit))
