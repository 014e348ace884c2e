"""One column of a user's data as clean numbers or labels, with errors that name the row."""

import re
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, NotNumbersError, listed, quoted

# Above this a float no longer holds every whole number.
LARGEST_COUNT = 2.0**53
# A computed count may miss a whole number by rounding, which grows with its size.
_ABSOLUTE_SLACK, _RELATIVE_SLACK = 1e-9, 1e-15
# The significant digits that single precision holds.
_SINGLE_DIGITS = 7
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "integer-na")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf", re.IGNORECASE)
# A number with a currency, a percentage, separators or a censoring sign, such as $1,200 or <0.5.
_DRESSED_NUMBER = re.compile(r"[-+−<>≤≥(=$€£'\s]*[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?[%$€£)*\s]*", re.I)
# A range such as <=20, 3+, 20-50 or (20, 50]. N stands for a number.
_BAND = re.compile(
    (
        r"([<>]=?|[≤≥]|=[<>])\s*-?N|N\s*(\+|[<>]|or \w+|and \w+)|-?N\s*(-|–|to|-<)\s*N"
        r"|[(\[]\s*-?(N|inf)\s*,\s*-?(N|inf)\s*[)\]]"
    ).replace("N", r"[$€£]?[\d.,]+\s*[%k]?"),
    re.IGNORECASE,
)
# Labels that count up to a band, as 0, 1, 2, 3+ do, are classes only if they are this few.
_MOST_BANDS = 20


@dataclass(frozen=True)
class Column:
    """Finite or missing numbers, with the name and row labels that messages need."""

    name: str
    values: Array
    rows: pd.Index

    def refuse(self, bad: Array, problem: str) -> None:
        """Raise for the first row where `bad` holds."""
        if bad.any():
            first = int(np.argmax(bad))
            raise InputError(
                f"{quoted(self.name)} is {quoted(self.values[first])} "
                f"in row {quoted(self.rows[first])}: {problem}"
            )

    def counts(self, remedy: str = "Give counts, not rates or weights.") -> Array:
        whole = np.round(self.values)
        self.refuse(self.values < 0, "a count cannot be negative.")
        self.refuse(self.values > LARGEST_COUNT, "counts above 2**53 cannot be held exactly.")
        slack = _ABSOLUTE_SLACK + _RELATIVE_SLACK * whole
        self.refuse(np.abs(self.values - whole) > slack, f"not a whole number. {remedy}")
        return whole

    def take(self, keep: Array) -> "Column":
        return self if keep.all() else Column(self.name, self.values[keep], self.rows[keep])


def as_series(values: Any, name: str) -> pd.Series:
    """Return any one-dimensional collection as a Series."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return _plain(values)
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, pd.api.extensions.ExtensionArray | pd.Index):
        return _plain(pd.Series(values))
    if hasattr(values, "to_pandas"):
        converted = as_series(to_pandas(values), name)
        return converted.rename(converted.name or None)
    if isinstance(values, np.ma.MaskedArray):
        values = unmasked(values)
    if isinstance(values, dict):
        return pd.Series(list(values.values()), index=pd.Index(list(values), tupleize_cols=False))
    try:
        array = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)
    except ValueError as error:
        raise InputError(f"{quoted(name)} must be one-dimensional: {error}") from error
    if array.ndim == 2 and array.shape[1] == 1:
        array = np.asarray(array)[:, 0]
    if array.ndim != 1:
        fault = f"has shape {array.shape}" if array.ndim else f"is of type {type(values).__name__}"
        raise InputError(f"{quoted(name)} must be a one-dimensional list or array, but {fault}.")
    return pd.Series(array)


def to_pandas(values: Any) -> Any:
    """Convert from polars or Arrow, keeping the order of an Enum's categories."""
    converted = values.to_pandas()

    def in_order(series: pd.Series, source: Any) -> pd.Series:
        if type(getattr(source, "dtype", None)).__name__ != "Enum":
            return series
        return series.astype("category").cat.set_categories(list(source.dtype.categories), True)

    if isinstance(converted, pd.Series):
        return in_order(converted, values)
    for name, series in converted.items():
        if is_labels(series):
            converted[name] = in_order(series, values[name])
    return converted


def unmasked(values: Any) -> Any:
    """Return a masked array with its masked entries missing, and anything else as it is."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return values.data
    filled = values.data.astype(values.dtype if values.dtype.kind == "f" else object)
    filled[np.ma.getmaskarray(values)] = np.nan
    return filled


def numeric_column(values: Any, name: str, *, allow_missing: bool = False) -> Column:
    series = as_series(values, name)
    column = Column(name, to_floats(series, name), series.index)
    column.refuse(np.isinf(column.values), "values must be finite. Correct or drop that row.")
    if not allow_missing:
        column.refuse(np.isnan(column.values), "a value is needed. Correct or drop that row.")
    return column


def to_floats(series: pd.Series, name: str) -> Array:
    """Return a copy as float64, with NaN for what is missing."""
    series = _plain(series)
    if is_labels(series):
        series = series.astype(object)
    if series.dtype.kind in "biuf":
        values: Array = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        is_single = series.dtype.kind == "f" and series.dtype.itemsize == 4
        return _as_typed(values) if is_single else values
    codes, distinct = pd.factorize(series.astype(object).map(_hashable))
    numbers = [_to_float(value) for value in distinct]
    if unreadable := [
        entry for entry, number in zip(distinct, numbers, strict=True) if number is None
    ]:
        row = series.index[int(np.argmax(codes == numbers.index(None)))]
        raise NotNumbersError(
            quoted(name),
            f"must hold numbers, but has {listed(unreadable)} (first in row "
            f"{quoted(row)}). Convert it, for instance with the decimal=, thousands= and "
            "na_values= options of pandas.read_csv.",
        )
    return np.asarray(np.array([*numbers, np.nan], dtype=float)[codes])


def to_labels(series: pd.Series) -> pd.Series:
    """Return a categorical with text trimmed and blanks missing, in category or sorted order."""
    series = _plain(series)
    if is_labels(series):
        codes = series.cat.codes.to_numpy()
        tidy = [trimmed(category) for category in series.cat.categories]
        levels = [level for level in dict.fromkeys(tidy) if level != ""]
    else:
        codes, distinct = _factorized(series)
        tidy = [trimmed(value) for value in distinct]
        levels = sorted(set(tidy) - {""}, key=sort_key)
    position = {level: code for code, level in enumerate(levels)}
    recoded = np.array([*(position.get(level, -1) for level in tidy), -1])[codes]
    is_ordered = getattr(series.dtype, "ordered", False)
    categories = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(recoded, categories, is_ordered), index=series.index)


def _factorized(series: pd.Series) -> tuple[Array, pd.Index]:
    """Return each row's code and the distinct values, or name a row that holds a collection."""
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        row, collection = next(
            (row, cell)
            for row, cell in series.items()
            if not isinstance(cell, Hashable) or isinstance(cell, tuple)
        )
        raise InputError(
            f"{quoted(series.name)} must hold one number or label in each row, but row "
            f"{quoted(row)} has {quoted(str(collection))}, a {type(collection).__name__}. If that "
            "marks a missing value, replace it with NaN."
        ) from None
    return codes, distinct


def looks_numeric(levels: list[Any]) -> bool:
    """Say whether at least half of these labels are numbers, however typed."""
    numeric = sum(
        _to_float(level) is not None or _DRESSED_NUMBER.fullmatch(str(level)) is not None
        for level in levels
    )
    return 2 * numeric >= len(levels) > 0


def are_bands(levels: list[Any]) -> bool:
    """Say whether labels such as <=20, 20-50 or 3+ name classes, and not censored numbers."""
    numbers = sorted(number for level in levels if (number := _to_float(level)) is not None)
    bands = sum(_BAND.fullmatch(str(level)) is not None for level in levels)
    is_counting = bool(np.all(np.diff(numbers) == 1)) and len(levels) <= _MOST_BANDS
    are_the_others_bands = 0 < bands == len(levels) - len(numbers)
    return are_the_others_bands and (len(numbers) <= bands or is_counting)


def in_days(series: pd.Series) -> pd.Series:
    """Count durations in days, and dates in days since 1970, as R does."""
    span = series if series.dtype.kind == "m" else series - pd.Timestamp(0, tz=series.dt.tz)
    return span / pd.Timedelta(days=1)


def is_labels(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def widened(series: pd.Series) -> pd.Series:
    """Return numbers and booleans in NumPy's widest types, on which nothing overflows early."""
    series = _plain(series)
    if series.dtype == object:
        kind = pd.api.types.infer_dtype(series)
        series = series.astype("boolean") if kind == "boolean" else series.infer_objects()
        if series.dtype == object and kind in _NUMBER_KINDS:
            return pd.Series(to_floats(series, str(series.name)), series.index, name=series.name)
    if series.dtype.kind not in "biuf" or series.dtype.name in ("bool", "int64", "float64"):
        return series
    if series.dtype.kind == "b":
        return series.astype("boolean" if series.hasnans else bool)
    if series.dtype.kind != "f" and not series.hasnans and not (series >= 2.0**63).any():
        return series.astype(np.int64)
    return pd.Series(to_floats(series, str(series.name)), series.index, name=series.name)


def _plain(series: pd.Series) -> pd.Series:
    """Turn sparse columns dense, and Arrow's dictionaries into categoricals in their order."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if hasattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered"):
        labels = series.array.__arrow_array__().to_pandas().set_axis(series.index)
        return (labels if labels.cat.ordered else labels.astype(object)).rename(series.name)
    return series


def _as_typed(values: Array) -> Array:
    """Undo single precision's rounding, so that 0.35 is again the double nearest 0.35."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (_SINGLE_DIGITS - 1 - np.floor(np.log10(np.abs(values))))
        decimal = np.round(values * scale) / scale
        is_same = (decimal.astype(np.float32) == values) & (values != np.round(values))
    return np.where(is_same, decimal, values)


def _hashable(value: object) -> object:
    return str(value) if isinstance(value, list | dict | set | np.ndarray) else value


def trimmed(value: object) -> object:
    plain = value.item() if isinstance(value, np.generic) else value
    if not isinstance(plain, str):
        return plain
    return unicodedata.normalize("NFC", " ".join(plain.split()))


def sort_key(level: Any) -> tuple[bool, Any, str]:
    if isinstance(level, Real | pd.Interval):
        return False, getattr(level, "left", level), ""
    return True, str(level).casefold(), str(level)


def _to_float(value: Any) -> float | None:
    if isinstance(value, str):
        text = value.strip()
        if not text:
            return np.nan
        return float(text) if _PLAIN_NUMBER.fullmatch(text) else None
    if isinstance(value, complex | np.datetime64 | np.timedelta64):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None
