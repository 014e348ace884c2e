"""Data as text, numbers and NumPy arrays, whose pickles no upgrade of pandas can break.

Anything else becomes a tuple of a tag and its parts. Stored files hold these tags, so each stays.
"""

import datetime as dt
import enum
import pkgutil
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError

_SCALARS = {type(None), bool, int, float, str, bytes}
_WRITTEN_AS_TEXT = {"Decimal": Decimal, "Fraction": Fraction, "UUID": UUID, "complex": complex}
# pandas 2.2 renamed these frequencies.
_NEW_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}

Readers = Mapping[str, Callable[..., Any]]


class NotPlainError(InputError):
    """A value has no form as plain data."""


def to_plain(value: Any) -> Any:
    if type(value) in _SCALARS or isinstance(value, np.number | np.bool_ | np.datetime64):
        return value
    for kind, writer in _WRITERS:
        if isinstance(value, kind):
            return writer(value)
    raise NotPlainError(
        f"The model holds a {type(value).__name__}, which cannot be stored as text or numbers. "
        "Turn such labels into text, as with .astype(str), and fit again."
    )


def from_plain(plain: Any, readers: Readers | None = None) -> Any:
    """Return the value that `to_plain` wrote. `readers` gives the values of further tags."""
    if isinstance(plain, list):
        return [entry if type(entry) in _SCALARS else from_plain(entry, readers) for entry in plain]
    if isinstance(plain, dict):
        return {key: from_plain(entry, readers) for key, entry in plain.items()}
    if not isinstance(plain, tuple):
        return plain
    tag, *parts = plain
    reader = readers[tag] if readers and tag in readers else _READERS[tag]
    return reader(*from_plain(parts, readers))


def _list(values: Any) -> list[Any]:
    return [entry if type(entry) in _SCALARS else to_plain(entry) for entry in values]


def _mapping(values: Mapping[Any, Any]) -> Any:
    if all(type(key) is str for key in values):
        return dict(zip(values, _list(values.values()), strict=True))
    return "dict", _list(values), _list(values.values())


def _array(values: Array) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return "masked", _array(values.data), np.ma.getmaskarray(values)
    if values.dtype.kind == "O" and set(map(type, values.flat)) <= _SCALARS:
        return np.asarray(values)
    if values.dtype.kind in "OT":
        return "objects", _list(values.ravel()), list(values.shape)
    return np.asarray(values)


def _objects(values: list[Any], shape: list[int]) -> Array:
    return np.fromiter(values, object, len(values)).reshape(shape)


def _column(values: pd.Series | pd.Index | pd.api.extensions.ExtensionArray) -> Any:
    """Write a column. Arrow's types, and text, come back as the opening pandas reads them."""
    column = pd.Series(values, copy=False)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = to_plain(column.cat.categories)
        return "factor", column.cat.codes.to_numpy(), levels, bool(column.cat.ordered)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return "zoned", column.dt.tz_convert(None).to_numpy(), _zone(column.dt.tz)
    if isinstance(column.dtype, pd.PeriodDtype):
        return "periods", column.array.asi8, _unit(column.array)
    if isinstance(column.dtype, np.dtype):
        return _array(column.to_numpy())
    if re.fullmatch(r"U?Int\d+|Float\d+|boolean", column.dtype.name):
        values = column.to_numpy(column.dtype.numpy_dtype, na_value=0)
        return "nullable", values, column.isna().to_numpy(), column.dtype.name
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else np.array(list(column))
    return "inferred", _array(column.to_numpy(dtype=object, na_value=None))


def _zone(zone: dt.tzinfo | None) -> str | float | None:
    """Return the name that zoneinfo, pytz or dateutil has for it; or its offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    name_in_path = re.search(r"([A-Z][^']*)'\)$", repr(zone).rpartition("zoneinfo/")[2])
    return name_in_path[1] if name_in_path else 0.0


def _in_zone(utc: Any, zone: str | float | None) -> Any:
    if zone is None:
        return utc
    return utc.tz_localize("UTC").tz_convert(
        zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
    )


def _timestamp(time: dt.datetime) -> Any:
    stamp = pd.Timestamp(time)
    return "timestamp", stamp.to_datetime64(), _zone(stamp.tzinfo)


def _unit(periods: pd.Period | pd.arrays.PeriodArray) -> str:
    return re.sub(r"^[A-Z](?![A-Z])", lambda old: _NEW_UNITS.get(old[0], old[0]), periods.freqstr)


def _periods(ordinals: Array, unit: str) -> pd.arrays.PeriodArray:
    years = pd.Period("2000").freqstr[0]  # Y, or before pandas 2.2 only A.
    return pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(re.sub("^Y", years, unit)))


def _index(index: pd.Index) -> Any:
    if isinstance(index, pd.MultiIndex):
        return "levels", [_index(index.get_level_values(j)) for j in range(index.nlevels)]
    if isinstance(index, pd.RangeIndex):
        return "index", ("range", index.start, index.stop, index.step), to_plain(index.name)
    return "index", _column(index), to_plain(index.name)


def _table(table: pd.DataFrame) -> Any:
    columns = [_column(column) for _, column in table.items()]
    return "table", columns, _index(table.columns), _index(table.index)


def _table_from(columns: list[Any], names: pd.Index, index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(columns)), range(len(index)))
    return table.set_axis(index).set_axis(names, axis=1)


def _member(name: str, value: Any) -> Any:
    """A member of an enumeration that is no longer there stands for itself by its value."""
    with suppress(ImportError, AttributeError, ValueError):
        return pkgutil.resolve_name(name)(value)
    return value


# A subclass comes before its base.
_WRITERS: tuple[tuple[Any, Callable[[Any], Any]], ...] = (
    (enum.Enum, lambda v: ("member", f"{v.__module__}:{type(v).__qualname__}", to_plain(v.value))),
    (str, str),
    (np.ndarray, _array),
    (list, _list),
    (tuple, lambda v: ("tuple", _list(v))),
    (set | frozenset, lambda v: ("set", _list(v))),
    (range, lambda v: ("range", v.start, v.stop, v.step)),
    (Mapping, _mapping),
    (re.Pattern, lambda v: ("pattern", v.pattern, int(v.flags))),
    (np.poly1d, lambda v: ("polynomial", v.coeffs)),
    (pd.CategoricalDtype, lambda v: ("levels of", to_plain(v.categories), bool(v.ordered))),
    (pd.Index, _index),
    (pd.Series, lambda v: ("series", _column(v), _index(v.index), to_plain(v.name))),
    (pd.DataFrame, _table),
    (pd.api.extensions.ExtensionArray, _column),
    (type(pd.NA) | type(pd.NaT), lambda _: None),
    (dt.datetime, _timestamp),
    (dt.date, lambda v: ("date", v.isoformat())),
    (dt.time, lambda v: ("time", v.isoformat())),
    (dt.timedelta, lambda v: ("duration", pd.Timedelta(v).to_timedelta64())),
    (pd.Period, lambda v: ("period", v.ordinal, _unit(v))),
    (pd.Interval, lambda v: ("interval", to_plain(v.left), to_plain(v.right), v.closed)),
    (tuple(_WRITTEN_AS_TEXT.values()), lambda v: (type(v).__name__, str(v))),
)
_READERS: Readers = {
    **_WRITTEN_AS_TEXT,
    "member": _member,
    "tuple": tuple,
    "set": set,
    "range": range,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "pattern": re.compile,
    "polynomial": np.poly1d,
    "levels of": pd.CategoricalDtype,
    "masked": np.ma.MaskedArray,
    "objects": _objects,
    "factor": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: _in_zone(pd.DatetimeIndex(utc), zone).array,
    "nullable": lambda values, gaps, kind: pd.Series(values, dtype=kind).mask(gaps).array,
    "inferred": lambda values: pd.Series(values).infer_objects().array,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "levels": pd.MultiIndex.from_arrays,
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "table": _table_from,
    "timestamp": lambda utc, zone: _in_zone(pd.Timestamp(utc), zone),
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "duration": pd.Timedelta,
    "period": lambda ordinal, unit: _periods(np.array([ordinal]), unit)[0],
    "periods": _periods,
    "interval": pd.Interval,
}
