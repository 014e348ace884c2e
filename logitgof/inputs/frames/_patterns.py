"""Which rows have equal covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from logitgof.core import Array

# A computed basis can differ in its last bits between equal rows. Values are one if their gap is
# this small against their size, and against the column's range.
_LAST_BITS, _NO_SPREAD = 1e-13, 1e-11
# A shuffle moves at least so many of a column's values, and a tenth of them.
_FEWEST_MOVED = 6
# With so few distinct values, imputation may give a column the same counts by chance.
_FEW_VALUES = 10


def patterns(design: Array, *more: Array) -> Array:
    """Number the distinct rows in order of appearance."""
    codes = np.zeros(len(design), dtype=np.int64)
    count = 1
    # Each row's first equal so far. A column that agrees with those tells no more rows apart, as
    # is so for most terms once the variables in `more` have been seen.
    first_equal = codes
    for column in (*more, *design.T):
        if count < len(codes) and (column != column[first_equal]).any():
            levelled = _without_rounding_noise(column)
            if levelled is None:
                return np.arange(len(design))
            levels, distinct = pd.factorize(levelled)
            codes = levels if count == 1 else pd.factorize(codes * len(distinct) + levels)[0]
            count = codes.max() + 1
            first_equal = first_rows(codes)[codes]
    return codes


def _without_rounding_noise(column: Array) -> Array | None:
    """Return a column that is equal where this one nearly is, or None if all its values differ."""
    ordered = np.sort(column)  # Sorting is faster than hashing.
    if ordered[0] == -np.inf:  # A control group's offset.
        below = np.min(ordered, where=ordered > -np.inf, initial=0.0) - 1
        column, ordered = np.maximum(column, below), np.maximum(ordered, below)
    gaps = np.diff(ordered)
    size = np.abs(ordered)
    # A value near zero is judged by the size of the column's middle half.
    quarter = len(size) // 4
    size = np.maximum(size[1:], size[quarter : len(size) - quarter].max())
    is_new = gaps > np.minimum(_LAST_BITS * size, _NO_SPREAD * gaps.sum())
    if is_new.all():
        return None
    if gaps[~is_new].any():
        return np.searchsorted(ordered[1:][is_new], column, "right")
    return column


def first_rows(codes: Array) -> Array:
    """Return the row in which each of the `patterns` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def shuffled_columns(first: pd.DataFrame, second: pd.DataFrame) -> list[str]:
    """Name the columns that show two frames to hold the same rows in other orders.

    Such a column has the same values in both, but many in other places. A column of few values can
    do so by chance, when some are imputed, unless no other column has stayed as it was.
    """
    shuffled = []
    is_varied = is_any_intact = False
    for (name, in_first), (_, in_second) in zip(first.items(), second.items(), strict=True):
        try:
            codes, distinct = pd.factorize(pd.concat([in_first, in_second], ignore_index=True))
        except TypeError:  # Its cells are lists, or the like.
            continue
        first_codes, second_codes = codes.reshape(2, -1)
        moved = np.count_nonzero(first_codes != second_codes)
        are_many_moved = moved >= max(len(first_codes) / 10, _FEWEST_MOVED)
        if not moved:
            is_any_intact |= len(distinct) > 1
        elif are_many_moved and np.array_equal(np.sort(first_codes), np.sort(second_codes)):
            shuffled.append(str(name))
            is_varied |= len(distinct) > _FEW_VALUES
    return shuffled if is_varied or len(shuffled) > 2 or not is_any_intact else []


def cell_labels(factors: Sequence[pd.Series]) -> pd.Index:
    """Return each row's label, which is a tuple if there are several factors."""
    if len(factors) == 1:
        return pd.Index(factors[0], dtype=object if factors[0].dtype == "category" else None)
    return pd.MultiIndex.from_arrays(factors).to_flat_index()
