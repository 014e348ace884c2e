"""Functions of the parameters, and their intervals by the delta method."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from logitgof.core import Array
from logitgof.distributions import ColumnSpace

# SciPy's t takes no infinite df.
_MOST_DF = 1e15
# Two to this power directions give an adjusted p-value to about three digits.
_DIRECTIONS = 12


def t_critical(df: Array | float, level: float) -> Array:
    """Return the multiple of a standard error that gives two-sided limits at this `level`."""
    return np.asarray(special.stdtrit(_usable(df), (1 + level) / 2))


def t_pvalues(df: Array | float, t: Array) -> Array:
    """Return both tails. They are never 0, as nothing observed is impossible."""
    return np.asarray(np.maximum(2 * special.stdtr(_usable(df), -np.abs(t)), np.finfo(float).tiny))


def _usable(df: Array | float) -> Array:
    return np.where(df > 0, np.minimum(df, _MOST_DF), np.nan)


class Linear(NamedTuple):
    """The `values` of some functions at the fit, and their `gradient`, on one more axis."""

    values: Array
    gradient: Array

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(same) for same in zip(*parts, strict=True)))

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.array(same) for same in zip(*parts, strict=True)))

    def take(self, some: Array | slice) -> Self:
        return type(self)(self.values[some], self.gradient[some])

    def flat(self) -> Self:
        return type(self)(
            self.values.ravel(), self.gradient.reshape(self.values.size, self.gradient.shape[-1])
        )

    def minus(self, other: Self) -> Self:
        return type(self)(self.values - other.values, self.gradient - other.gradient)

    def through(self, values: Array, slopes: Array) -> Self:
        """Apply a function, given its values and derivatives: the chain rule."""
        return type(self)(values, self.gradient * slopes[..., None])


class Wald(NamedTuple):
    """Estimates with a `root` of their covariance, root root', and the `df` of each one's t.

    Pooled ones have a share of `missing` information.
    """

    values: Array
    root: Array
    df: Array
    missing: Array | None = None

    def take(self, some: Array | slice) -> Self:
        missing = None if self.missing is None else self.missing[some]
        return type(self)(self.values[some], self.root[some], self.df[some], missing)

    @property
    def errors(self) -> Array:
        return np.where(np.isfinite(self.values), np.linalg.norm(self.root, axis=1), np.nan)

    def critical(self, level: float) -> Array:
        # Quantiles of t are slow, and most tables have one df.
        distinct, codes = np.unique(self.df, return_inverse=True)
        return np.asarray(t_critical(distinct, level)[codes])

    def limits(self, level: float) -> Array:
        """Return the lower and the upper ones, in two rows."""
        return np.asarray(self.values + np.outer([-1, 1], self.critical(level) * self.errors))

    @property
    def pvalues(self) -> Array:
        with np.errstate(all="ignore"):
            return t_pvalues(self.df, self.values / self.errors)

    def adjusted_pvalues(self) -> Array:
        """Return P(max |t| > each |t|) over this family, which is Tukey's method.

        In r dimensions t = L d √(r F) for a uniform direction d, where L L' is the correlation. So
        the tail is the mean over d of an F tail (Genz and Bretz 2009, section 4.1), and is good far
        out.
        """
        found, is_live = self.pvalues, self.errors > 0
        if np.count_nonzero(is_live) < 2:
            return found
        units = self.root[is_live] / self.errors[is_live, None]
        own = units[~ColumnSpace(units.T).aliased]
        lower = np.linalg.solve(
            np.linalg.cholesky(own @ own.T + 1e-12 * np.eye(rank := len(own))), own @ units.T
        )
        directions = special.ndtri(
            stats.qmc.Sobol(rank, seed=0).random_base2(_DIRECTIONS).clip(1e-9, 1 - 1e-9)
        )
        reach = np.max((directions @ lower) ** 2, axis=1) / np.sum(directions**2, axis=1)
        squares = (self.values[is_live] / self.errors[is_live]) ** 2
        df = np.minimum(_usable(self.df[is_live]), 1e7)
        tails = [
            special.fdtrc(rank, one, square / rank / reach).mean()
            for square, one in zip(squares, df, strict=True)
        ]
        found[is_live] = np.clip(tails, found[is_live], np.minimum(len(units) * found[is_live], 1))
        return found


class FTest(NamedTuple):
    """Wald's statistic over its `df`, and the df of the F law's denominator."""

    statistic: float
    df: int
    residual_df: float

    @property
    def pvalue(self) -> float:
        if not self.residual_df > 0:
            return math.nan
        # SciPy's F loses its digits long before the denominator's df are infinite.
        if self.residual_df > 1e8:
            return float(special.chdtrc(self.df, self.df * self.statistic))
        return float(special.fdtrc(self.df, self.residual_df, self.statistic))
