"""Rubin's rules, for estimates from several imputed copies of the data, as in R's mice."""

import math
from collections.abc import Sequence

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inference._wald import FTest, Wald


def pooled_wald(copies: Sequence[Wald], residual_df: float) -> Wald:
    """The variance is T = W + (1 + 1/m) B, and the df are those of Barnard and Rubin (1999).

    Each copy's own df, or the `residual_df` if they are fewer, are the df of complete data.
    """
    if (m := len(copies)) == 1:
        return copies[0]
    with np.errstate(all="ignore"):
        values, within, between = _mean_and_roots(copies)
        added = np.sum(between**2, axis=1)
        share = np.nan_to_num(added / (added + np.sum(within**2, axis=1)))
        complete = np.minimum(np.mean([copy.df for copy in copies], axis=0), residual_df)
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        df = 1 / (share**2 / (m - 1) + 1 / observed)
        missing = np.where(np.isfinite(values), share + (1 - share) * 2 / (df + 3), np.nan)
    return Wald(values, np.hstack([within, between]), df, missing)


def pooled_f_test(copies: Sequence[Wald], residual_df: float) -> FTest:
    """Return D1 of Li, Raghunathan and Rubin (1991), with Reiter's (2007) df for small samples."""
    with np.errstate(all="ignore"):
        values, within, between = _mean_and_roots(copies)
    k = len(values)
    t = k * (len(copies) - 1)
    if (
        not np.isfinite(values + within.sum(axis=1)).all()
        or (space := ColumnSpace(within.T)).rank < k
        or residual_df <= 0
    ):
        return FTest(math.nan, k, residual_df)
    r = float(np.sum((between.T @ space.to_columns) ** 2)) / k
    statistic = float(np.sum((values @ space.to_columns) ** 2)) / (k * (1 + r))
    complete = (residual_df + 1) / (residual_df + 3) * residual_df
    a = r * t / max(t - 2, 1)
    c1, c2 = complete - 2 * (1 + a), complete - 4 * (1 + a)
    if t <= 4 or c2 <= 0:  # Reiter's series then has no meaning.
        return FTest(
            statistic, k, 1 / (2 / (t * (1 + 1 / k)) * (r / (1 + r)) ** 2 + (1 + r) / complete)
        )
    series = c1 / ((1 + a) ** 2 * c2) + (8 * c1 / c2**2 + 4 / c2) / (1 + a)
    series += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
    return FTest(statistic, k, 4 + 1 / (1 / c2 + a**2 * series / (t - 4)))


def _mean_and_roots(copies: Sequence[Wald]) -> tuple[Array, Array, Array]:
    """Return the mean estimates, a root of W, and one of (1 + 1/m) B."""
    m = len(copies)
    by_copy = np.column_stack([copy.values for copy in copies])
    values = by_copy.mean(axis=1)
    between = (by_copy - values[:, None]) * math.sqrt((1 + 1 / m) / (m - 1))
    return values, np.hstack([copy.root for copy in copies]) / math.sqrt(m), between
