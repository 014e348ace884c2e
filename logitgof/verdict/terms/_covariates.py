"""A model's covariates, and those it leaves out, under the user's own names."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, counted, quoted
from logitgof.distributions import ColumnSpace
from logitgof.inputs.formulas import ModelFrame, TermColumns, floats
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

_WAVE = re.compile(r"(np\.)?(?:sin|cos)\((.+)\)")
_MOST_HARMONICS = 6


class Derived(NamedTuple):
    code: str
    values: Array


@dataclass(frozen=True)
class Covariate:
    """`values` holds a number for each row, or the code of one of the `levels`.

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
    gaps: "Derived | None" = None
    angle: "Derived | None" = None
    shown: Array | None = None

    def take(self, some: Array | slice) -> Self:
        gaps, angle = (
            one and one._replace(values=one.values[some]) for one in (self.gaps, self.angle)
        )
        shown = None if self.shown is None else self.shown[some]
        return replace(self, values=self.values[some], gaps=gaps, angle=angle, shown=shown)

    @property
    def on_its_axis(self) -> Self:
        return self if self.shown is None else replace(self, values=self.shown)

    @property
    def plain_columns(self) -> Array:
        """Its line, or its dummies, as (width, rows)."""
        return (
            self.values[None]
            if self.levels is None
            else dummies(np.unique(self.values)[1:], self.values)
        )

    def axis(self, counts: Array, dialect: Dialect) -> Axis:
        return Axis(self.code, self.values, counts, dialect, self.whole)

    def next_harmonic(self, space: ColumnSpace) -> list[Derived]:
        """Return the lowest sine and cosine of its `angle` that the model lacks."""
        assert self.angle is not None
        for k in range(1, _MOST_HARMONICS + 1):
            code = self.angle.code if k == 1 else f"{k} * ({self.angle.code})"
            angle = k * self.angle.values
            prefix = "np." * ("np.sin" in self.curve[0].name or "np.cos" in self.curve[0].name)
            waves = (
                Derived(f"{prefix}{wave.__name__}({code})", wave(angle))
                for wave in (np.sin, np.cos)
            )
            if found := [
                one
                for one in waves
                if np.ptp(one.values) > 1e-6 and not space.has_column(one.values)
            ]:
                return found
        return []


def covariates_of(rows: Rows, omitted: object) -> tuple[list[Covariate], list[str]]:
    """Return the model's own, then those of ``covariates=``; and notes."""
    covariates, notes = list(_of_the_model(rows)), list[str]()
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
    terms, table = rows.terms, rows.source.table
    curves: dict[str, list[TermColumns]] = {}
    users: dict[str, set[str]] = {}
    for term in terms:
        for factor, variables in zip(term.factors, term.variables, strict=True):
            name = variables[0] if len(variables) == 1 else factor
            users.setdefault(name, set()).add(term.name)
            curves.setdefault(name, []).extend([term] * (len(term.factors) == 1))
    for name, used in users.items():
        main = min(curves[name], key=partial(_rank_as_main, name, rows), default=None)
        columns = rows.design[:, main.columns.start : main.columns.stop] if main else None
        is_column = table is not None and name in names_in(table)
        if main and columns is not None and (not is_column or rows.names[main.columns[0]] == name):
            if not is_column and len(main.variables[0]) > 1 and set(main.variables[0]) <= {*users}:
                continue
            code = (
                spelled(name, rows.source.dialect)
                if rows.source.terms is None
                else written(main, rows)
            )
            found = _from_design(name, code, columns, rows.names[main.columns.start :])
            if table is not None and is_column and _may_overflow(column_named(table, name), rows):
                found = replace(found, code=f"{code}.astype(float)")
        elif table is not None and is_column:
            column = column_named(table, name).iloc[rows.positions]
            found = _read(
                name, to_labels(column) if rows.declares_factor(name) else column, rows, []
            )
        else:
            continue
        main = main and replace(main, name=written(main, rows))
        curve = tuple(replace(term, name=written(term, rows)) for term in curves[name])
        whole = found.values
        if table is not None and is_column and found.levels is None and len(table) > len(whole):
            with suppress(InputError):  # Rows that the model dropped may hold anything.
                whole = floats(column_named(table, name))
        angle = _angle(curve, rows) if is_column else None
        yield replace(
            found, term=main, terms=frozenset(used), curve=curve, whole=whole, angle=angle
        )


def _angle(curve: Sequence[TermColumns], rows: Rows) -> Derived | None:
    """Return the slowest angle, if every term of a curve is a sine or a cosine."""
    waves, source = [_WAVE.fullmatch(term.name) for term in curve], rows.source
    with suppress(InputError):
        if waves and all(waves):
            within = np.isin(np.arange(source.length), rows.positions)
            codes = dict.fromkeys(wave[2] for wave in waves if wave)
            frames = (
                ModelFrame(f"~ I({code})", source.table, source.caller_variables(), within=within)
                for code in codes
            )
            return min(
                (
                    Derived(code, frame.design().matrix[:, 1])
                    for code, frame in zip(codes, frames, strict=True)
                ),
                key=lambda one: np.ptp(one.values),
            )
    return None


def _may_overflow(column: pd.Series, rows: Rows) -> bool:
    """statsmodels computes a term in its column's own type, where a square can wrap round."""
    if rows.source.dialect == "native" or column.dtype.kind not in "iuf":
        return False
    is_large = column.dtype.kind != "f" and column.abs().max() > 2**31
    return bool(is_large or column.dtype.itemsize < (4 if column.dtype.kind == "f" else 8))


def _rank_as_main(name: str, rows: Rows, term: TermColumns) -> tuple[bool, bool]:
    """The plain variable comes first, and an indicator beside a curve last."""
    return term.name.strip("`") != name, is_indicator(term, rows)


def is_indicator(term: TermColumns, rows: Rows) -> bool:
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


def _read(name: str, series: pd.Series, rows: Rows, notes: list[str]) -> Covariate:
    code, is_native = spelled(name, rows.source.dialect), rows.source.dialect == "native"
    given, kind, series = series, series.dtype, widened(series)
    if series.dtype.kind in "mM":
        unit = "datetime64" if series.dtype.kind == "M" else "timedelta64"
        notes.append(f"{quoted(name)} counts in days{' since 1970' if unit[0] == 'd' else ''}.")
        series = in_days(series)
        if not is_native:
            code = f"I({code}.to_numpy('{unit}[s]').astype(float) / 86400)"
        elif series.isna().any():
            code = f"as.numeric({code})"
    labels = (
        None if series.dtype.kind in "iuf" else to_labels(series).cat.remove_unused_categories()
    )
    if labels is not None and (
        is_labels(series) or series.dtype.kind == "b" or not _is_numbers(labels)
    ):
        codes, levels = labels.cat.codes.to_numpy(), [str(level) for level in labels.cat.categories]
        if (codes < 0).any():
            notes.append(f"Missing values of {quoted(name)} count as a level of their own.")
            codes, levels = np.where(codes < 0, len(levels), codes), [*levels, "missing"]
            filled = f"C({code}.astype(object).fillna('missing').astype(str))"
            code = f"addNA({code})" if is_native else filled
        elif is_native and not is_labels(series) and looks_numeric(levels):
            code = f"C({code})"
        return Covariate(name, code, codes, tuple(levels))
    values = to_floats(series, name)
    # statsmodels would take text for a factor.
    if _may_overflow(given, rows) or not (is_native or kind.kind in "iufmM"):
        code = f"{code}.astype(float)"
    gaps = None
    if (missing := ~np.isfinite(values)).any():
        is_na = is_native and not np.isinf(values).any()
        gaps = Derived(f"is.na({code})" if is_na else f"I(~np.isfinite({code}))", 1.0 * missing)
        values[missing] = 0.0 if missing.all() else values[~missing].mean()
        mean = rounded(values[missing][0], values.std() / 10 or 1.0)
        if kind.kind in "mM" and not is_native:
            code = f"np.where({spelled(name, rows.source.dialect)}.notna(), {code}, {mean})"
        else:
            finite, choose = ("is.finite", "ifelse") if is_native else ("np.isfinite", "np.where")
            code = f"{choose}({finite}({code}), {code}, {mean})"
        notes.append(
            f"{quoted(name)} is missing or infinite in {counted(missing.sum(), 'row')}, "
            "where it counts as its mean, and a repair adds an indicator."
        )
    return Covariate(name, code, values, gaps=gaps)


def _is_numbers(labels: pd.Series) -> bool:
    levels = list(labels.cat.categories)
    try:
        return looks_numeric(levels) and len(to_floats(pd.Series(levels, dtype=object), "")) > 0
    except InputError:
        return False
