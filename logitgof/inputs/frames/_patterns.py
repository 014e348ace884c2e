"""Which rows have equal covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from logitgof.core import Array

# A computed basis can differ in its last bits between equal rows. Values are one if their gap is
# this small against their size, and against the column's range.
_LAST_BITS, _NO_SPREAD = 1e-13, 1e-11
_FEWEST_MOVED, _FEW_VALUES = 6, 10


def patterns(design: Array, *more: Array) -> Array:
    """Number the distinct rows in order of appearance."""
    codes, count = np.zeros(len(design), dtype=np.int64), 1
    # Each row's first equal so far. A column that agrees with those tells no more rows apart, as
    # is so for most terms once the variables in `more` have been seen.
    equals = codes
    for column in (*more, *design.T):
        if count < len(codes) and (column != column[equals]).any():
            ordered = np.sort(column)  # Sorting is faster than hashing.
            if ordered[0] == -np.inf:  # A control group's offset.
                below = np.min(ordered, where=ordered > -np.inf, initial=0.0) - 1
                column, ordered = np.maximum(column, below), np.maximum(ordered, below)
            gaps, size = np.diff(ordered), np.abs(ordered)
            size = np.maximum(size[1:], size[len(size) // 4 : -(len(size) // 4) or None].max())
            is_new = gaps > np.minimum(_LAST_BITS * size, _NO_SPREAD * gaps.sum())
            if is_new.all():
                return np.arange(len(design))
            if gaps[~is_new].any():
                column = np.searchsorted(ordered[1:][is_new], column, "right")
            levels, distinct = pd.factorize(column)
            codes = levels if count == 1 else pd.factorize(codes * len(distinct) + levels)[0]
            count, equals = codes.max() + 1, first_rows(codes)[codes]
    return codes


def first_rows(codes: Array) -> Array:
    """Return the row in which each of the `patterns` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def shuffled_columns(first: pd.DataFrame, second: pd.DataFrame) -> list[str]:
    """Name the columns that show two frames to hold the same rows in other orders.

    Such a column has the same values in both, but many in other places. A column of few values can
    do so by chance, when some are imputed, unless no other column has stayed as it was.
    """
    found, is_varied, is_any_intact = [], False, False
    for (name, own), (_, other) in zip(first.items(), second.items(), strict=True):
        try:
            codes, values = pd.factorize(pd.concat([own, other], ignore_index=True))
        except TypeError:  # Its cells are lists, or the like.
            continue
        a, b = codes.reshape(2, -1)
        if not (moved := np.count_nonzero(a != b)):
            is_any_intact |= len(values) > 1
        elif moved >= max(len(a) / 10, _FEWEST_MOVED) and np.array_equal(np.sort(a), np.sort(b)):
            found.append(str(name))
            is_varied |= len(values) > _FEW_VALUES
    return found if is_varied or len(found) > 2 or not is_any_intact else []


def cell_labels(factors: Sequence[pd.Series]) -> pd.Index:
    """Return each row's label, which is a tuple if there are several factors."""
    if len(factors) == 1:
        return pd.Index(factors[0], dtype=object if factors[0].dtype == "category" else None)
    return pd.MultiIndex.from_arrays(factors).to_flat_index()
