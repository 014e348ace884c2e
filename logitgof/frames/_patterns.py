"""Which rows have equal covariates."""

import numpy as np
import pandas as pd

from logitgof.core._types import Array


def patterns(design: Array, *more: Array) -> Array:
    """Number the distinct rows in order of appearance."""
    codes, count = np.zeros(len(design), dtype=np.int64), 1
    for column in (*design.T, *more):
        if count < len(codes) and (column != column[0]).any():
            if np.diff(np.sort(column)).all():  # Sorting is faster than hashing.
                return np.arange(len(design))
            levels, distinct = pd.factorize(column)
            codes = levels if count == 1 else pd.factorize(codes * len(distinct) + levels)[0]
            count = codes.max() + 1
    return codes


def first_rows(codes: Array) -> Array:
    """Return the row in which each of the `patterns` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
