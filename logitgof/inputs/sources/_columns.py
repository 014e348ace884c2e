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
    if isinstance(given, list | tuple) and len(given) != rows.source.length:
        is_names = all(isinstance(item, str) for item in given)
    else:
        is_names = isinstance(given, str | set) or _are_columns(given, rows)
    if is_names or (isinstance(given, pd.Index) and len(given) != rows.source.length):
        if (table := rows.source.table) is None and len(given):
            raise InputError(
                f"The model has no table in which to look up {argument} by name, or its table has "
                "changed since the fit. Pass the columns themselves, as in "
                f"{argument}=data[{list(np.ravel(given).tolist())}]."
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
        parts = {}
        for j, one in enumerate(given):  # Two may have one name.
            name = str(one.name or f"covariate{j}")
            parts[f"{name}_{j}" if name in parts else name] = one
    elif hasattr(given, "columns"):
        frame = as_frame(given)
        is_labelled = isinstance(given, pd.DataFrame)
        parts = {
            n: column_named(frame, n) if is_labelled else frame[n].array for n in frame.columns
        }
    elif np.ndim(given) == 2:
        parts = {f"covariate{j}": column for j, column in enumerate(np.asanyarray(given).T)}
    else:
        parts = {str(getattr(given, "name", None) or argument.removesuffix("s")): given}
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
