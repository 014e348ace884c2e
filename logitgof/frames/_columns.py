"""One column of a user's data as clean numbers or labels, with errors that name the row."""

import re
import unicodedata
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.core._wording import listed, quoted

LARGEST_COUNT = 2.0**53
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf", re.IGNORECASE)
_DRESSED_NUMBER = re.compile(r"[-+−<>≤≥(=$€£'\s]*[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?[%$€£)*\s]*", re.I)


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
        slack = 1e-9 + 1e-15 * whole
        self.refuse(np.abs(self.values - whole) > slack, f"not a whole number. {remedy}")
        return whole

    def take(self, keep: Array) -> "Column":
        return self if keep.all() else Column(self.name, self.values[keep], self.rows[keep])


def as_series(values: Any, name: str) -> pd.Series:
    """Return any one-dimensional collection as a Series."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.api.extensions.ExtensionArray | pd.Index):
        return pd.Series(values)
    if isinstance(values, dict):
        return pd.Series(list(values.values()), index=pd.Index(list(values), tupleize_cols=False))
    try:
        array = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)
    except ValueError as error:
        raise InputError(f"{quoted(name)} must be one-dimensional: {error}") from error
    if array.ndim != 1:
        found = f"has shape {array.shape}" if array.ndim else f"is of type {type(values).__name__}"
        raise InputError(f"{quoted(name)} must be a one-dimensional list or array, but {found}.")
    return pd.Series(array)


def numeric_column(values: Any, name: str, *, allow_missing: bool = False) -> Column:
    series = as_series(values, name)
    column = Column(name, to_floats(series, name), series.index)
    column.refuse(np.isinf(column.values), "values must be finite. Correct or drop that row.")
    if not allow_missing:
        column.refuse(np.isnan(column.values), "a value is needed. Correct or drop that row.")
    return column


def to_floats(series: pd.Series, name: str) -> Array:
    """Return a copy as float64, with NaN for what is missing."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if series.dtype.kind in "biuf":
        values: Array = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        is_single = series.dtype.kind == "f" and series.dtype.itemsize == 4
        return _as_typed(values) if is_single else values
    codes, distinct = pd.factorize(series.astype(object).map(_hashable))
    numbers = [_to_float(value) for value in distinct]
    if unreadable := [v for v, number in zip(distinct, numbers, strict=True) if number is None]:
        row = series.index[int(np.argmax(codes == numbers.index(None)))]
        raise InputError(
            f"{quoted(name)} must hold numbers, but has {listed(unreadable)} (first in row "
            f"{quoted(row)}). Convert it, for instance with the decimal=, thousands= and "
            "na_values= options of pandas.read_csv."
        )
    return np.asarray(np.array([*numbers, np.nan], dtype=float)[codes])


def to_labels(series: pd.Series) -> pd.Series:
    """Return a categorical with text trimmed and blanks missing, in category or sorted order."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, raw = series.cat.codes.to_numpy(), list(series.cat.categories)
        trimmed = [_trimmed(value) for value in raw]
        levels = [level for level in dict.fromkeys(trimmed) if level != ""]
    else:
        codes, distinct = pd.factorize(series)
        trimmed = [_trimmed(value) for value in distinct]
        levels = sorted(set(trimmed) - {""}, key=_sort_key)
    position = {level: code for code, level in enumerate(levels)}
    recoded = np.array([*(position.get(level, -1) for level in trimmed), -1])[codes]
    is_ordered = getattr(series.dtype, "ordered", False)
    categories = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(recoded, categories, is_ordered), index=series.index)


def looks_numeric(levels: list[Any]) -> bool:
    """Say whether at least half of these labels are numbers, however typed."""
    numeric = sum(
        _to_float(level) is not None or _DRESSED_NUMBER.fullmatch(str(level)) is not None
        for level in levels
    )
    return 2 * numeric >= len(levels) > 0


def spelling_notes(levels: list[Any], name: str) -> list[str]:
    """Point out labels that differ in case, spaces or dots. They stay apart, as genotypes must."""
    by_folded: dict[str, list[Any]] = {}
    for level in levels:
        folded = unicodedata.normalize("NFKC", str(level)).casefold()
        by_folded.setdefault(re.sub(r"[\s\0]|(?<!\d)\.(?!\d)|\.$", "", folded), []).append(level)
    return [
        f"In {quoted(name)}, {listed(alike)} count as different labels; recode if they are one."
        for alike in by_folded.values()
        if len(alike) > 1
    ]


def _as_typed(values: Array) -> Array:
    """Undo single precision's rounding, so that 0.35 is again the double nearest 0.35."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(values))))
        decimal = np.round(values * scale) / scale
        is_same = (decimal.astype(np.float32) == values) & (values != np.round(values))
    return np.where(is_same, decimal, values)


def _hashable(value: object) -> object:
    return str(value) if isinstance(value, list | dict | set | np.ndarray) else value


def _trimmed(value: object) -> object:
    plain = value.item() if isinstance(value, np.generic) else value
    if not isinstance(plain, str):
        return plain
    return unicodedata.normalize("NFC", " ".join(plain.split()))


def _sort_key(level: Any) -> tuple[bool, Any, str]:
    if isinstance(level, Real):
        return False, level, ""
    return True, str(level).casefold(), str(level)


def _to_float(value: Any) -> float | None:
    if isinstance(value, str):
        text = value.strip()
        if not text:
            return np.nan
        return float(text) if _PLAIN_NUMBER.fullmatch(text) else None
    if isinstance(value, complex):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None
