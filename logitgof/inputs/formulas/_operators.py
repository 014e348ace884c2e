"""R's operators. Logicals count as 0 and 1, and a missing value stays missing."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError
from logitgof.inputs.frames import (
    in_days,
    is_labels,
    looks_numeric,
    sort_key,
    to_floats,
    to_labels,
    trimmed,
)

# A longer one is a slip, and would only fill the memory.
LONGEST_SEQUENCE = 10**7
# As in R's seq(), a last step that falls short by rounding still counts.
_STEP_SLACK = 1e-10
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "%": operator.mod,
    "//": operator.floordiv,
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def vector(value: Any) -> pd.Series:
    """Return a single value or a collection as a Series of its natural type."""
    if isinstance(value, set | frozenset | range):
        value = list(value)
    if isinstance(value, pd.Series):
        series = value
    else:
        series = pd.Series(value if np.ndim(value) else [value])
    return series.infer_objects() if series.dtype == object else series


def floats(value: Any) -> Array:
    if np.ndim(value) > 1:
        return np.asarray(value, dtype=float)
    series = vector(value)
    series = in_days(series).rename(series.name) if series.dtype.kind in "mM" else series
    values = to_floats(series, "the argument" if series.name is None else str(series.name))
    return values if np.ndim(value) else values.reshape(())


def logical(truth: Array, missing: Array) -> Any:
    truth, missing = np.broadcast_arrays(truth, missing)
    if not missing.any():
        return truth.copy() if truth.ndim else bool(truth)
    if truth.ndim != 1:
        return np.where(missing, np.nan, truth)
    return pd.arrays.BooleanArray(truth.copy(), missing.copy())


def is_logical(value: Any) -> bool:
    return np.ndim(value) < 2 and bool(pd.api.types.infer_dtype(vector(value)) == "boolean")


def is_text(value: Any) -> bool:
    if np.ndim(value) > 1 or is_logical(value):
        return False
    series = vector(value)
    return series.dtype.kind in "OUS" and series.notna().any() and not _is_dated(series)


def apply_unary(symbol: str, value: Any) -> Any:
    if symbol != "!":
        return apply_binary("*", value, 1 if symbol == "+" else -1)
    numbers = floats(value)
    return logical(numbers == 0, np.isnan(numbers))


def apply_binary(symbol: str, left: Any, right: Any) -> Any:
    if symbol in ("%in%", "in", "not in"):
        is_member = _labels(left).astype(object).isin(_members(right, left)).to_numpy()
        if not np.ndim(left):
            is_member = is_member[0]
        return ~is_member if symbol == "not in" else is_member
    if symbol == ":":
        return sequence(left, right)
    if symbol == "@":
        return floats(left) @ floats(right)
    if np.ndim(left) == np.ndim(right) == 1 and 1 != len(left) != len(right) != 1:
        raise InputError(
            f"The two sides of {symbol} have {len(left)} and {len(right)} values. "
            "To match any of several values, use %in%."
        )
    if symbol in "&|":
        return _and_or(symbol, floats(left), floats(right))
    if (_is_dated(left) or _is_dated(right)) and not _is_in_days(symbol, left, right):
        return _on_dates(symbol, left, right)
    if symbol in _COMPARISONS:
        return _compare(symbol, left, right)
    return _compute(symbol, left, right)


def _and_or(symbol: str, left: Array, right: Array) -> Any:
    """One false side decides &, and one true side decides |, even if the other is missing."""
    if symbol == "&":
        is_decided = (left == 0) | (right == 0)
        truth = ~is_decided
    else:
        is_decided = (abs(left) > 0) | (abs(right) > 0)
        truth = is_decided
    return logical(truth, ~is_decided & (np.isnan(left) | np.isnan(right)))


def _on_dates(symbol: str, left: Any, right: Any) -> Any:
    if symbol not in _COMPARISONS:
        return _ARITHMETIC[symbol](left, right)
    truth = np.asarray(_COMPARISONS[symbol](left, right))
    return logical(truth, np.asarray(pd.isna(left)) | np.asarray(pd.isna(right)))


def sequence(first: Any, last: Any, step: Any = None) -> Array:
    if np.ndim(first) or np.ndim(last):
        raise InputError("Inside a call, a:b counts from a to b. For a product, write a * b.")
    if step is None:
        step = 1 if last >= first else -1
    count = np.floor(np.divide(last - first, step) + _STEP_SLACK) + 1
    if not 0 < count <= LONGEST_SEQUENCE:
        raise InputError(f"A sequence must have between 1 and {LONGEST_SEQUENCE:,} values.")
    return np.asarray(first + step * np.arange(int(count)))


def _compute(symbol: str, left: Any, right: Any) -> Any:
    if symbol == "+" and is_text(left) and is_text(right):
        a, b = (vector(side).astype(object) if np.ndim(side) else side for side in (left, right))
        if not all(looks_numeric(list(_labels(side).cat.categories)) for side in (a, b)):
            return a + b
    a, b = floats(left), floats(right)
    if {a.ndim, b.ndim} == {1, 2} and len(a) == len(b):
        a, b = a.reshape(len(a), -1), b.reshape(len(b), -1)
    result = _ARITHMETIC[symbol](a, b)
    # Whole numbers stay whole, to serve as labels and arguments; floats never overflow.
    is_whole = symbol != "/" and all(np.asarray(side).dtype.kind in "biu" for side in (left, right))
    if is_whole and np.all((np.abs(result) < 2**53) & (result == np.round(result))):
        result = result.astype(np.int64)
    return result if np.ndim(result) else result.item()


def _compare(symbol: str, left: Any, right: Any) -> Any:
    if is_text(left) or is_text(right):
        a, b = _ranks(symbol, left, right)
    else:
        a, b = floats(left), floats(right)
    return logical(_COMPARISONS[symbol](a, b), np.isnan(a) | np.isnan(b))


def _ranks(symbol: str, left: Any, right: Any) -> tuple[Array, Array]:
    """Put two sides, of which one holds labels, on a common scale."""
    sides = _labels(left), _labels(right)
    levels = [list(side.cat.categories) for side in sides]
    is_equality = symbol in ("==", "!=")
    ordered = [
        side_levels for side_levels, side in zip(levels, sides, strict=True) if side.cat.ordered
    ]
    order = sorted({*levels[0], *levels[1]}, key=sort_key)
    if ordered and not is_equality and len(order) == len(ordered[0]):
        order = ordered[0]
    elif any(not isinstance(level, str) for level in order):
        try:
            return floats(left), floats(right)
        except InputError:
            if not is_equality:
                raise
    elif ordered and not is_equality:
        raise InputError(f"An ordered factor can be compared only with its levels, {ordered[0]}.")
    rank = {level: float(place) for place, level in enumerate(order)}

    def ranks_of(labels: pd.Series, shape: tuple[int, ...]) -> Array:
        by_code = np.array([*map(rank.get, labels.cat.categories), np.nan])
        return np.asarray(by_code[labels.cat.codes.to_numpy()].reshape(shape))

    return ranks_of(sides[0], np.shape(left)), ranks_of(sides[1], np.shape(right))


def _labels(value: Any) -> pd.Series:
    series = vector(value)
    if isinstance(value, str) and not value.strip():
        return pd.Series(pd.Categorical([""]))
    return to_labels(series)


def _members(values: Any, sought: Any) -> list[Any]:
    """List a set's values as text and as numbers, since R matches 1 with "1"."""
    members = [np.nan if pd.isna(member) else trimmed(member) for member in vector(values).unique()]
    if is_text(sought):
        return [
            *members,
            *(f"{member:.15g}" for member in members if isinstance(member, int | float)),
        ]
    return [*members, *pd.to_numeric(pd.Series(members, dtype=object), errors="coerce").dropna()]


def _is_in_days(symbol: str, left: Any, right: Any) -> bool:
    """Say whether a date meets a number. A duration times a number is still a duration."""
    kinds = {vector(side).dtype.kind for side in (left, right) if np.ndim(side) < 2}
    is_scaled = "m" in kinds and symbol in ("*", "/")
    return bool(kinds & {*"biuf"} and kinds & {*"mM"} and not is_scaled)


def _is_dated(value: Any) -> bool:
    if np.ndim(value) > 1:
        return False
    series = vector(value)
    is_period = isinstance(series.dtype, pd.PeriodDtype)
    return not is_labels(series) and (series.dtype.kind in "mM" or is_period)
