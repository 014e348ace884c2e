"""A model's covariates, and those it leaves out, under the user's own names."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, counted, quoted
from logitgof.distributions import ColumnSpace
from logitgof.inputs.formulas import ModelFrame, TermColumns, floats, parse_expression
from logitgof.inputs.frames import (
    column_named,
    in_days,
    is_labels,
    looks_numeric,
    names_in,
    patterns,
    to_floats,
    to_labels,
    widened,
)
from logitgof.inputs.sources import Dialect, Rows, named_columns, spelled, written
from logitgof.verdict.terms._axis import Axis, dummies, rounded

_NUMPY_WAVES = "np.sin", "np.cos"
_MOST_HARMONICS = 6
# A wave with a smaller range is constant but for rounding, as sin(πk) is at whole numbers.
_FLAT_WAVE = 1e-6
# The square of a larger whole number is near the limit of 64 bits.
_LARGE_INTEGER = 2**31


class Derived(NamedTuple):
    """A column that is computed from a covariate, and its `code` in a formula."""

    code: str
    values: Array


class Angle(NamedTuple):
    """The argument of a curve's sines and cosines, and whether the formula writes np.sin."""

    code: str
    values: Array
    uses_numpy: bool


@dataclass(frozen=True)
class Covariate:
    """A variable, whose `values` hold a number for each row or the code of one of the `levels`.

    `code` spells it in a formula. `curve` holds its main effects, `term` the chief of them, and
    `terms` names all that use it. `whole` is its column as a formula sees it, and `given` the
    column that ``covariates=`` gave. `gaps` marks where its values were filled in, `angle` is that
    of its sines and cosines, and `shown` holds its own values if `values` has their logarithms.
    """

    name: str
    code: str
    values: Array
    levels: tuple[str, ...] | None = None
    term: TermColumns | None = None
    terms: frozenset[str] = frozenset()
    is_omitted: bool = False
    is_in_design: bool = False
    curve: tuple[TermColumns, ...] = ()
    whole: Array | None = None
    given: pd.Series | None = None
    gaps: Derived | None = None
    angle: Angle | None = None
    shown: Array | None = None

    def take(self, rows: Array | slice) -> Self:
        gaps, angle = self.gaps, self.angle
        return replace(
            self,
            values=self.values[rows],
            gaps=None if gaps is None else gaps._replace(values=gaps.values[rows]),
            angle=None if angle is None else angle._replace(values=angle.values[rows]),
            shown=None if self.shown is None else self.shown[rows],
        )

    @property
    def in_shown_units(self) -> Self:
        return self if self.shown is None else replace(self, values=self.shown)

    @property
    def plain_columns(self) -> Array:
        """The covariate's line, or its dummies, as (width, rows)."""
        if self.levels is None:
            return self.values[None]
        return dummies(np.unique(self.values)[1:], self.values)

    def axis(self, counts: Array, dialect: Dialect) -> Axis:
        return Axis(self.code, self.values, counts, dialect, self.whole)

    def next_harmonic(self, space: ColumnSpace) -> list[Derived]:
        """Return the lowest sine and cosine of its `angle` that the model lacks."""
        assert self.angle is not None
        prefix = "np." if self.angle.uses_numpy else ""
        for k in range(1, _MOST_HARMONICS + 1):
            code = self.angle.code if k == 1 else f"{k} * ({self.angle.code})"
            lacking = []
            for wave in np.sin, np.cos:
                values = wave(k * self.angle.values)
                if np.ptp(values) > _FLAT_WAVE and not space.has_column(values):
                    lacking.append(Derived(f"{prefix}{wave.__name__}({code})", values))
            if lacking:
                return lacking
        return []


def covariates_of(rows: Rows, omitted: object) -> tuple[list[Covariate], list[str]]:
    """Return the model's covariates, then those of ``covariates=``; and notes."""
    covariates = list(_of_the_model(rows))
    notes: list[str] = []
    if rows.source.terms is not None and rows.source.table is None:
        notes.append(
            "The fit's data have changed, or its formula no longer runs on them, so the search "
            "sees the design's columns alone. Fit the model again for a full search."
        )
    known = {covariate.name for covariate in covariates} | set(rows.source.response)
    for name, values in named_columns(rows, omitted):
        if name not in known:
            covariates.append(
                replace(_read(name, values, rows, notes), is_omitted=True, given=values)
            )
            known.add(name)
    return covariates, notes


def _of_the_model(rows: Rows) -> Iterator[Covariate]:
    main_effects, term_names = _terms_by_variable(rows)
    for name, terms in main_effects.items():
        main = min(terms, key=partial(_rank_as_main, name, rows), default=None)
        column = _column_of_the_data(name, rows)
        if main and (column is None or rows.names[main.columns[0]] == name):
            variables = main.variables[0]
            if column is None and len(variables) > 1 and set(variables) <= set(main_effects):
                continue  # A term such as I(a * b) only combines other covariates.
            covariate = _from_main_effect(name, main, column, rows)
        elif column is not None:
            on_rows = column.iloc[rows.positions]
            if rows.declares_factor(name):
                on_rows = to_labels(on_rows)
            covariate = _read(name, on_rows, rows, [])
        else:
            continue
        curve = tuple(_as_written(term, rows) for term in terms)
        yield replace(
            covariate,
            term=_as_written(main, rows) if main else None,
            terms=frozenset(term_names[name]),
            curve=curve,
            whole=_whole_column(covariate, column),
            angle=None if column is None else _angle(curve, rows),
        )


def _terms_by_variable(rows: Rows) -> tuple[dict[str, list[TermColumns]], dict[str, set[str]]]:
    """Return each variable's main effects, and the names of all the terms that use it."""
    main_effects: dict[str, list[TermColumns]] = {}
    term_names: dict[str, set[str]] = {}
    for term in rows.terms:
        for factor, variables in zip(term.factors, term.variables, strict=True):
            name = variables[0] if len(variables) == 1 else factor
            term_names.setdefault(name, set()).add(term.name)
            main_effects.setdefault(name, [])
            if len(term.factors) == 1:
                main_effects[name].append(term)
    return main_effects, term_names


def _column_of_the_data(name: str, rows: Rows) -> pd.Series | None:
    table = rows.source.table
    return column_named(table, name) if table is not None and name in names_in(table) else None


def _as_written(term: TermColumns, rows: Rows) -> TermColumns:
    return replace(term, name=written(term, rows))


def _from_main_effect(
    name: str, main: TermColumns, column: pd.Series | None, rows: Rows
) -> Covariate:
    source = rows.source
    code = spelled(name, source.dialect) if source.terms is None else written(main, rows)
    if column is not None and _may_overflow(column, rows):
        code = f"{code}.astype(float)"
    start, stop = main.columns.start, main.columns.stop
    return _from_design(name, code, rows.design[:, start:stop], rows.names[start:])


def _whole_column(covariate: Covariate, column: pd.Series | None) -> Array:
    """Return a numeric covariate's values, in the rows that the model dropped too."""
    if column is not None and covariate.levels is None and len(column) > len(covariate.values):
        with suppress(InputError):  # Those rows may hold anything.
            return floats(column)
    return covariate.values


def _angle(curve: Sequence[TermColumns], rows: Rows) -> Angle | None:
    """Return the slowest angle, if every term of a curve is a sine or a cosine."""
    with suppress(InputError):
        calls = [parse_expression(term.name, term.variables[0]) for term in curve]
        if not (calls and all(call.is_call("sin", "cos", *_NUMPY_WAVES) for call in calls)):
            return None
        # The argument keeps the formula's own spelling, which its tree does not.
        codes = dict.fromkeys(
            term.name[len(call.children[0].text) + 1 : -1]
            for term, call in zip(curve, calls, strict=True)
        )
        uses_numpy = calls[0].is_call(*_NUMPY_WAVES)
        angles = [Angle(code, _evaluated(code, rows), uses_numpy) for code in codes]
        return min(angles, key=lambda angle: np.ptp(angle.values))
    return None


def _evaluated(code: str, rows: Rows) -> Array:
    source = rows.source
    within = np.isin(np.arange(source.length), rows.positions)
    frame = ModelFrame(f"~ I({code})", source.table, source.caller_variables(), within=within)
    return frame.design().matrix[:, 1]


def _may_overflow(column: pd.Series, rows: Rows) -> bool:
    """statsmodels computes a term in its column's own type, where a square can wrap round."""
    if rows.source.dialect == "native" or column.dtype.kind not in "iuf":
        return False
    if column.dtype.kind == "f":
        return bool(column.dtype.itemsize < 4)
    return bool(column.abs().max() > _LARGE_INTEGER or column.dtype.itemsize < 8)


def _rank_as_main(name: str, rows: Rows, term: TermColumns) -> tuple[bool, bool]:
    """The plain variable comes first, and an indicator beside a curve last."""
    return term.name.strip("`") != name, is_indicator(term, rows)


def is_indicator(term: TermColumns, rows: Rows) -> bool:
    """Whether a term is a condition, whose column patsy names as in I(x == 0)[T.True]."""
    return rows.names[term.columns[0]].endswith("True]")


def _from_design(name: str, code: str, columns: Array, names: tuple[str, ...]) -> Covariate:
    if columns.shape[1] == 1:
        return Covariate(name, code, columns[:, 0], is_in_design=True)
    codes = patterns(columns)
    first = np.unique(codes, return_index=True)[1]
    levels = [
        names[row.argmax()].removeprefix(name) if row.any() else "base" for row in columns[first]
    ]
    return Covariate(name, code, codes, tuple(levels), is_in_design=True)


def _read(name: str, column: pd.Series, rows: Rows, notes: list[str]) -> Covariate:
    """Read a column of the data as a factor or as numbers, and add to the `notes`."""
    is_native = rows.source.dialect == "native"
    code = spelled(name, rows.source.dialect)
    series = widened(column)
    if series.dtype.kind in "mM":
        is_date = series.dtype.kind == "M"
        notes.append(f"{quoted(name)} counts in days{' since 1970' if is_date else ''}.")
        series = in_days(series)
        if not is_native:
            unit = "datetime64" if is_date else "timedelta64"
            code = f"I({code}.to_numpy('{unit}[s]').astype(float) / 86400)"
        elif series.isna().any():
            code = f"as.numeric({code})"
    if series.dtype.kind not in "iuf":
        labels = to_labels(series).cat.remove_unused_categories()
        if is_labels(series) or series.dtype.kind == "b" or not _is_numbers(labels):
            return _factor(name, code, labels, is_labels(series), is_native, notes)
    values = to_floats(series, name)
    # statsmodels would take text for a factor.
    if _may_overflow(column, rows) or not (is_native or column.dtype.kind in "iufmM"):
        code = f"{code}.astype(float)"
    covariate = Covariate(name, code, values)
    if np.isfinite(values).all():
        return covariate
    return _filled(covariate, rows.source.dialect, column.dtype.kind in "mM", notes)


def _factor(
    name: str, code: str, labels: pd.Series, is_declared: bool, is_native: bool, notes: list[str]
) -> Covariate:
    """Return a covariate with levels. `is_declared` says that its column's type makes it one."""
    codes = labels.cat.codes.to_numpy()
    levels = [str(level) for level in labels.cat.categories]
    if (codes < 0).any():
        notes.append(f"Missing values of {quoted(name)} count as a level of their own.")
        codes = np.where(codes < 0, len(levels), codes)
        levels.append("missing")
        filled = f"C({code}.astype(object).fillna('missing').astype(str))"
        code = f"addNA({code})" if is_native else filled
    elif is_native and not is_declared and looks_numeric(levels):
        code = f"C({code})"
    return Covariate(name, code, codes, tuple(levels))


def _filled(covariate: Covariate, dialect: Dialect, is_time: bool, notes: list[str]) -> Covariate:
    """Put the mean in place of missing and infinite values, and mark those gaps."""
    name, code, values = covariate.name, covariate.code, covariate.values
    is_gap = ~np.isfinite(values)
    if dialect == "native" and not np.isinf(values).any():
        gaps = Derived(f"is.na({code})", 1.0 * is_gap)
    else:
        gaps = Derived(f"I(~np.isfinite({code}))", 1.0 * is_gap)
    values[is_gap] = 0.0 if is_gap.all() else values[~is_gap].mean()
    mean = rounded(values[is_gap][0], values.std() / 10 or 1.0)
    if dialect == "native":
        code = f"ifelse(is.finite({code}), {code}, {mean})"
    elif is_time:
        code = f"np.where({spelled(name, dialect)}.notna(), {code}, {mean})"
    else:
        code = f"np.where(np.isfinite({code}), {code}, {mean})"
    notes.append(
        f"{quoted(name)} is missing or infinite in {counted(is_gap.sum(), 'row')}, "
        "where it counts as its mean, and a repair adds an indicator."
    )
    return Covariate(name, code, values, gaps=gaps)


def _is_numbers(labels: pd.Series) -> bool:
    levels = list(labels.cat.categories)
    try:
        return looks_numeric(levels) and len(to_floats(pd.Series(levels, dtype=object), "")) > 0
    except InputError:
        return False
