"""Further columns for a model's rows, by name or by value."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import InputError, quoted
from logitgof.inputs.frames import as_frame, as_series, column_named, labelled_rows, names_in
from logitgof.inputs.sources._rows import Rows


def named_columns(
    rows: Rows, given: Any, argument: str = "covariates"
) -> Iterator[tuple[str, pd.Series]]:
    """Yield each column of an `argument` such as ``covariates=``, on the model's rows."""
    if given is None:
        return
    if not _are_names(given, rows):
        for name, values in _values_by_name(given, argument).items():
            yield name, _matched(name, values, rows)
        return
    table = rows.source.table
    if table is None and len(given):
        raise InputError(
            f"The model has no table in which to look up {argument} by name, or its table has "
            "changed since the fit. Pass the columns themselves, as in "
            f"{argument}=data[{list(np.ravel(given).tolist())}]."
        )
    if isinstance(given, str):
        names = [given]
    elif isinstance(given, set):
        names = sorted(given)
    else:
        names = given
    for name in names:
        yield name, column_named(table, name).iloc[rows.positions]


def _are_names(columns: object, rows: Rows) -> bool:
    """Tell the names of columns from a column of labels, which has an entry for each row."""
    if isinstance(columns, str | set):
        return True
    if not isinstance(columns, list | tuple | pd.Index):
        return False
    if len(columns) != rows.source.length:
        return isinstance(columns, pd.Index) or all(isinstance(name, str) for name in columns)
    table = rows.source.table
    if table is None:
        return False
    return all(isinstance(name, str) and name in names_in(table) for name in columns)


def _values_by_name(columns: Any, argument: str) -> dict[str, Any]:
    """Name the columns of a dict, a list of Series, a table, a matrix or a single vector."""
    if isinstance(columns, Mapping):
        return {str(name): values for name, values in columns.items()}
    if isinstance(columns, list | tuple) and all(
        isinstance(column, pd.Series) for column in columns
    ):
        by_name: dict[str, Any] = {}
        for j, series in enumerate(columns):  # Two may have one name.
            name = str(series.name or f"covariate{j}")
            by_name[f"{name}_{j}" if name in by_name else name] = series
        return by_name
    if hasattr(columns, "columns"):
        frame = as_frame(columns)
        if isinstance(columns, pd.DataFrame):
            return {name: column_named(frame, name) for name in frame.columns}
        return {name: frame[name].array for name in frame.columns}
    if np.ndim(columns) == 2:
        return {f"covariate{j}": column for j, column in enumerate(np.asanyarray(columns).T)}
    return {str(getattr(columns, "name", None) or argument.removesuffix("s")): columns}


def _matched(name: str, values: object, rows: Rows) -> pd.Series:
    """Return the values in the model's rows, by label if both have labels, or by position."""
    series = as_series(values, name)
    source = rows.source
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
