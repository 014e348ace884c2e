"""A model's covariates, and those it leaves out, under the user's own names."""

import keyword
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.core._wording import counted, quoted
from logitgof.formulas._design import TermColumns
from logitgof.frames._columns import (
    as_series,
    is_labels,
    looks_numeric,
    to_floats,
    to_labels,
    widened,
)
from logitgof.frames._patterns import patterns
from logitgof.frames._rows import as_frame, column_named, labelled_rows, names_in
from logitgof.sources._rows import Rows


@dataclass(frozen=True)
class Covariate:
    """`values` holds a number for each row, or the code of one of the `levels`.

    `code` spells it in a formula. `term` is its first main effect, and `terms` all that use it.
    """

    name: str
    code: str
    values: Array
    levels: tuple[str, ...] | None = None
    term: TermColumns | None = None
    terms: frozenset[str] = frozenset()
    is_omitted: bool = False
    is_in_design: bool = False


def covariates_of(rows: Rows, omitted: object) -> tuple[list[Covariate], list[str]]:
    """Return the model's own, then those of ``covariates=``; and notes."""
    covariates, notes = list(_of_the_model(rows)), list[str]()
    if rows.source.terms is not None and rows.source.table is None:
        notes.append(
            "The fit's data have changed, or its formula no longer runs on them, so the search "
            "sees the design's columns alone. Fit the model again for a full search."
        )
    known = {covariate.name for covariate in covariates} | set(rows.source.response)
    for name, values in _named_columns(rows, omitted):
        if name not in known:
            covariates.append(replace(_read(name, values, rows, notes), is_omitted=True))
            known.add(name)
    return covariates, notes


def _of_the_model(rows: Rows) -> Iterator[Covariate]:
    terms, table = rows.terms, rows.source.table
    mains: dict[str, TermColumns | None] = {}
    users: dict[str, set[str]] = {}
    for term in terms:
        for factor, variables in zip(term.factors, term.variables, strict=True):
            name = variables[0] if len(variables) == 1 else factor
            users.setdefault(name, set()).add(term.name)
            is_plain = factor.strip("`") == name
            if len(term.factors) == 1 and (is_plain or not mains.get(name)):
                mains[name] = term
    for name, used in users.items():
        main = mains.get(name)
        columns = rows.design[:, main.columns.start : main.columns.stop] if main else None
        is_column = table is not None and name in names_in(table)
        if main and columns is not None and (not is_column or rows.names[main.columns[0]] == name):
            if not is_column and len(main.variables[0]) > 1 and set(main.variables[0]) <= {*users}:
                continue
            code = _spelled(name, rows) if rows.source.terms is None else _respelled(main, rows)
            found = _from_design(name, code, columns, rows.names[main.columns.start :])
        elif table is not None and is_column:
            found = _read(name, column_named(table, name).iloc[rows.positions], rows, [])
        else:
            continue
        main = main and replace(main, name=_respelled(main, rows))
        yield replace(found, term=main, terms=frozenset(used))


def _respelled(term: TermColumns, rows: Rows) -> str:
    """Put back the backticks that a term's name has lost."""
    odd = [name for name in term.variables[0] if _spelled(name, rows) != name]
    if not odd or any(mark in term.name for mark in ("`", "Q(")):
        return term.name
    names = "|".join(map(re.escape, sorted(odd, key=len, reverse=True)))
    return re.sub(rf"(?<![\w.])({names})(?![\w.])", lambda m: _spelled(m[1], rows), term.name)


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
    series, code = widened(series), _spelled(name, rows)
    if series.dtype.kind in "mM":
        series = (series - series.min()) / pd.Timedelta(days=1)
        notes.append(f"{quoted(name)} counts in days from its earliest value.")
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
        return Covariate(name, code, codes, tuple(levels))
    values = to_floats(series, name)
    if (missing := ~np.isfinite(values)).any():
        values[missing] = 0.0 if missing.all() else values[~missing].mean()
        notes.append(
            f"{quoted(name)} is missing or infinite in {counted(missing.sum(), 'row')}, "
            "where it counts as its mean."
        )
    return Covariate(name, code, values)


def _is_numbers(labels: pd.Series) -> bool:
    levels = list(labels.cat.categories)
    try:
        return looks_numeric(levels) and len(to_floats(pd.Series(levels, dtype=object), "")) > 0
    except InputError:
        return False


def _spelled(name: str, rows: Rows) -> str:
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if not rows.source.is_native or "`" in name else f"`{name}`"


def _named_columns(rows: Rows, given: Any) -> Iterator[tuple[str, pd.Series]]:
    """Yield each of `covariates=` with a value for each of the model's rows."""
    if given is None:
        return
    if isinstance(given, list | tuple) and len(given) != rows.source.length:
        is_names = all(isinstance(item, str) for item in given)
    else:
        is_names = isinstance(given, str | set) or _are_columns(given, rows)
    if is_names or (isinstance(given, pd.Index) and len(given) != rows.source.length):
        if (table := rows.source.table) is None and len(given):
            raise InputError(
                "The model has no table in which to look up covariates by name, or its table has "
                "changed since the fit. Pass the columns themselves, as in "
                "covariates=data[['age', 'sex']]."
            )
        names = (
            [given]
            if isinstance(given, str)
            else sorted(given)
            if isinstance(given, set)
            else given
        )
        yield from ((name, column_named(table, name).iloc[rows.positions]) for name in names)
        return
    if isinstance(given, Mapping):
        parts = {str(name): values for name, values in given.items()}
    elif isinstance(given, list | tuple) and all(isinstance(one, pd.Series) for one in given):
        parts = {str(one.name or f"covariate{j}"): one for j, one in enumerate(given)}
    elif hasattr(given, "columns"):
        frame = as_frame(given)
        is_labelled = isinstance(given, pd.DataFrame)
        parts = {
            n: column_named(frame, n) if is_labelled else frame[n].array for n in frame.columns
        }
    elif np.ndim(given) == 2:
        parts = {f"covariate{j}": column for j, column in enumerate(np.asanyarray(given).T)}
    else:
        parts = {str(getattr(given, "name", None) or "covariate"): given}
    yield from ((name, _matched(name, values, rows)) for name, values in parts.items())


def _are_columns(given: object, rows: Rows) -> bool:
    table = rows.source.table
    if table is None or not isinstance(given, list | tuple | pd.Index):
        return False
    return all(isinstance(item, str) and item in names_in(table) for item in given)


def _matched(name: str, values: object, rows: Rows) -> pd.Series:
    series, source = as_series(values, name), rows.source
    if source.index is not None and labelled_rows(values) is not None:
        if len(series) == source.length and series.index[rows.positions].equals(rows.labels):
            return series.iloc[rows.positions]
        if series.index.equals(rows.labels):
            return series
        if series.index.is_unique and rows.labels.isin(series.index).all():
            return series.reindex(rows.labels)
        raise InputError(
            f"The index of {quoted(name)} does not match the model's rows. "
            "Align it, or pass its .to_numpy() to match by position."
        )
    if len(series) not in (source.length, len(rows.labels)):
        raise InputError(f"{quoted(name)} has {len(series)} values for {source.length} rows.")
    return series.iloc[rows.positions] if len(series) == source.length else series
