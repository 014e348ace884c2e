"""Tables of a user's data, and values that belong to their rows."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    Note,
    Topic,
    check_choice,
    counted,
    listed,
    quoted,
    suggestion,
)
from logitgof.inputs.frames._columns import Column, as_series, numeric_column, to_pandas, unmasked


def as_frame(data: Any) -> pd.DataFrame:
    """Return a DataFrame whose column names are trimmed text."""
    if not isinstance(data, pd.DataFrame):
        if hasattr(data, "to_pandas"):
            data = to_pandas(data)
        elif not (isinstance(data, Mapping) or _is_record_array(data)):
            raise InputError(
                f"data must be a DataFrame or a dict of columns, not {type(data).__name__}."
            )
        try:
            data = _from_columns(data) if isinstance(data, Mapping) else pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise InputError(f"The columns of data do not form a table: {error}") from error
    return data.set_axis([str(name).strip("\ufeff \t\xa0") for name in data.columns], axis=1)


def _is_record_array(data: Any) -> bool:
    return bool(getattr(getattr(data, "dtype", None), "names", None))


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Series are matched by index, in the order of the first; arrays follow that order."""
    values = {
        name: as_series(column, str(name)).array
        if hasattr(column, "to_pandas")
        else unmasked(column)
        for name, column in columns.items()
    }
    indexes = [column.index for column in values.values() if isinstance(column, pd.Series)]
    is_shared = indexes and all(
        len(index) == len(indexes[0]) and index.isin(indexes[0]).all() for index in indexes
    )
    return pd.DataFrame(values, indexes[0] if is_shared else None)


def names_in(frame: pd.DataFrame) -> list[str]:
    """List the columns, and the named levels of the index."""
    return [*frame.columns, *(name for name in frame.index.names if isinstance(name, str))]


def column_named(frame: pd.DataFrame, name: str) -> pd.Series:
    if name in frame.columns:
        if frame[name].ndim > 1:
            raise InputError(
                f"The data has more than one column called {quoted(name)}: rename one."
            )
        return frame[name]
    if name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name).array, frame.index, name=name)
    raise unknown_name(name, names_in(frame))


def unknown_name(name: str, columns: Iterable[str]) -> InputError:
    names = list(columns)
    hint = suggestion(name, names)
    if len(names) == 1 and (separator := re.search(r"[;\t|,]", names[0])):
        hint = f" Was the file read without sep={separator[0]!r}?"
    return InputError(
        f"There is no column {quoted(name)}.{hint} The data has {listed(names, most=12)}."
    )


def labelled_rows(values: Any) -> pd.Index | None:
    """Return the row labels of a Series, a frame, or a dict that holds a Series."""
    if isinstance(values, Mapping) and any(isinstance(v, pd.Series) for v in values.values()):
        return as_frame(values).index
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def complete_rows(missing: Mapping[str, Array], length: int) -> tuple[Array, list[str]]:
    """Return which rows have no missing value in any column, and a note if some do."""
    keep = np.ones(length, dtype=bool)
    for flags in missing.values():
        keep &= ~flags
    if keep.all():
        return keep, []
    names = listed(name for name, flags in missing.items() if flags.any())
    if not keep.any():
        raise InputError(f"No rows are left: every row has a missing value in {names}.")
    note = f"Dropped {counted((~keep).sum(), 'row')} with missing values in {names}."
    return keep, [Note(note, Topic.ROWS)]


def aligned(values: Any, name: str, rows: pd.Index) -> pd.Series:
    """Match a Series to `rows` by label, and anything else by position."""
    series = as_series(values, name)
    if len(series) != len(rows):
        raise InputError(f"{quoted(name)} has {len(series)} values for {len(rows)} rows.")
    if not isinstance(values, pd.Series | pd.DataFrame) or series.index.equals(rows):
        return series.set_axis(rows)
    if rows.is_unique and rows.isin(series.index).all():
        return series.reindex(rows)
    raise InputError(
        f"The index of {quoted(name)} does not match the other rows. "
        "Align it, or pass its .to_numpy() to match by position."
    )


def per_row(values: Any, name: str, rows: pd.Index, *, allow_missing: bool = True) -> Column:
    """Return a number for each row; a single number stands for all."""
    filled = np.full(len(rows), values) if np.isscalar(values) else values
    return numeric_column(aligned(filled, name, rows), name, allow_missing=allow_missing)


def numeric_table(values: Any, name: str, *, allow_missing: bool = True) -> pd.DataFrame:
    """Return a matrix, a frame or one column as a new frame of floats with text for names."""
    if isinstance(values, pd.Series):
        values = values.to_frame(values.name or "x0")
    if isinstance(values, pd.DataFrame | Mapping) or hasattr(values, "to_pandas"):
        frame = as_frame(values)
    else:
        values = values.toarray() if hasattr(values, "toarray") else unmasked(values)
        array = np.asarray(values, dtype=None if isinstance(values, np.ndarray) else object)
        if array.ndim not in (1, 2):
            raise InputError(
                f"{name} must be a table of rows and columns, not shape {array.shape}."
            )
        frame = pd.DataFrame(array).add_prefix("x")
    if len(frame) == 0:
        raise InputError(f"{name} has no rows.")
    matrix = np.empty(frame.shape, order="F")
    for j, (label, column) in enumerate(frame.items()):
        matrix[:, j] = numeric_column(column, label, allow_missing=allow_missing).values
    return pd.DataFrame(matrix, frame.index, frame.columns, copy=False)


def present_rows(
    missing: Array, rows: pd.Index, name: str, nan_policy: str
) -> tuple[Array, list[str]]:
    """Apply `nan_policy` to a sample: return the rows to keep, and a note if some are dropped."""
    if check_choice(nan_policy, ["raise", "omit"], "nan_policy") == "raise" and missing.any():
        raise InputError(
            f"{quoted(name)} has a missing value in row {quoted(rows[int(np.argmax(missing))])}. "
            "Pass nan_policy='omit' to drop such rows."
        )
    if missing.all():
        raise InputError(f"{quoted(name)} is empty: every sample needs at least one value.")
    note = f"Dropped {counted(missing.sum(), 'row')} with missing values in {quoted(name)}."
    return ~missing, [note] if missing.any() else []
