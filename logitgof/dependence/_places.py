"""From ``time=`` or ``coordinates=`` to checked numbers."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, quoted, with_and
from logitgof.inputs.frames import in_days, is_labels, looks_numeric, to_floats, to_labels, widened
from logitgof.inputs.sources import Rows, named_columns

_MOST_COORDINATES = 3
# Only a date that opens with its year leaves no doubt about which part is the month.
_YEAR_FIRST = r"\d{4}[-/]\d\d?([-/]\d\d?([T ].*)?)?"


class Places(NamedTuple):
    """Each row's time or position, as (rows, dimensions), from the columns of an `argument`.

    `unit` is that of the distances, if it is known.
    """

    values: Array
    argument: str
    names: tuple[str, ...]
    unit: str = ""

    @property
    def noun(self) -> str:
        return "time" if self.argument == "time" else "place"

    @property
    def in_words(self) -> str:
        return with_and(map(quoted, self.names))


def read_places(rows: Rows, time: Any, coordinates: Any) -> Places:
    """Read whichever of the two arguments was given."""
    if time is not None and coordinates is not None:
        raise InputError(
            "Give time= or coordinates=, not both: a day and a mile are no common distance. To "
            "weigh one against the other, scale the time and make it a third coordinate."
        )
    argument, given = ("time", time) if coordinates is None else ("coordinates", coordinates)
    if isinstance(given, bool | int | float):
        raise InputError(f"{argument} must name the data's columns, or give a value for each row.")
    if argument == "coordinates":
        given = _with_named_axes(given, rows)
    columns = dict(named_columns(rows, given, argument))
    if argument == "time" and len(columns) != 1:
        raise InputError("time must be one column. For positions, pass coordinates=.")
    if not 1 <= len(columns) <= _MOST_COORDINATES:
        raise InputError(f"coordinates must be one, two or three columns, not {len(columns)}.")
    numbers = {name: _in_numbers(name, column, rows) for name, column in columns.items()}
    values = np.column_stack([column for column, _ in numbers.values()])
    units = {unit for _, unit in numbers.values()}
    places = Places(values, argument, tuple(columns), units.pop() if len(units) == 1 else "")
    for name, column in zip(columns, values.T, strict=True):
        if not np.isfinite(column).all():
            row = rows.labels[np.argmin(np.isfinite(column))]
            raise InputError(
                f"The {argument.removesuffix('s')} {quoted(name)} is missing or infinite in row "
                f"{quoted(row)}. Give every row a {places.noun}, or drop it."
            )
    return places


def _with_named_axes(given: Any, rows: Rows) -> Any:
    """Name the columns of a matrix, of a list of points, or of [east, north] as arrays."""
    is_list = isinstance(given, list | tuple)
    if hasattr(given, "columns") or (
        is_list and all(isinstance(x, pd.Series | str) for x in given)
    ):
        return given
    if is_list and len(given) <= _MOST_COORDINATES < len(rows.labels):
        axes = given
    elif np.ndim(given) == 2:
        axes = np.asarray(given).T
    else:
        return given
    return {f"coordinate {j}": axis for j, axis in enumerate(axes, 1)}


def _in_numbers(name: str, column: pd.Series, rows: Rows) -> tuple[Array, str]:
    """Return a column as numbers, and their unit. Dates and durations count in days."""
    series = widened(column).set_axis(rows.labels)
    if is_labels(series):
        levels = series.cat.categories
        if series.cat.ordered and levels.inferred_type in ("string", "interval"):
            return np.asarray(series.cat.codes.where(series.notna()), dtype=float), "steps"
        series = widened(series.astype(object))
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if series.dtype.kind not in "biufmM":
        series = _parsed(name, series)
    if series.dtype.kind in "mM":
        return to_floats(in_days(series), name), "days"
    return to_floats(series, name), ""


def _parsed(name: str, series: pd.Series) -> pd.Series:
    """Return dates if the objects or the text hold them; and else numbers, still as text."""
    labels = to_labels(series)
    distinct = pd.Series(labels.cat.categories, dtype=object)
    if looks_numeric(list(distinct)):
        return series
    is_date = distinct.map(lambda value: isinstance(value, datetime.date)).astype(bool)
    is_date |= distinct.astype(str).str.fullmatch(_YEAR_FIRST)
    dates = pd.to_datetime(distinct.where(is_date), format="mixed", utc=True, errors="coerce")
    if dates.isna().any():
        raise InputError(
            f"{quoted(name)} must hold numbers, or dates such as '2024-01-31', but has "
            f"{quoted(distinct[dates.isna()].iloc[0])}. Convert it, as with "
            "pandas.to_datetime(column, format=...)."
        )
    return dates.reindex(labels.cat.codes).set_axis(series.index)
