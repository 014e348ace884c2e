"""Functions of the parameters, and their intervals by the delta method."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from logitgof.core import Array

# SciPy's t takes no infinite df.
_MOST_DF = 1e15
# Two to this power directions give an adjusted p-value to about three digits.
_DIRECTIONS = 12
# Directions whose reaches are within this share of each other have one tail computed.
_BIN_WIDTH = 0.01
# An adjusted p-value takes more df than this as this many.
_MOST_ADJUSTED_DF = 1e7
# The directions are multiplied out in so many batches, which bounds the memory.
_BATCHES = 16
# A unit row with a shorter residual adds nothing to the rank.
_DEPENDENT = 1e-7
# SciPy's F loses its digits long before the denominator's df are infinite.
_MOST_F_DF = 1e8
# A mean of certainties is certain, though its weights' sum may be a last bit short of 1.
_CERTAIN = 1 - 1e-14


def t_critical(df: Array | float, level: float) -> Array:
    """Return the multiple of a standard error that gives two-sided limits at this `level`."""
    return np.asarray(special.stdtrit(_usable(df), (1 + level) / 2))


def t_pvalues(df: Array | float, t: Array) -> Array:
    """Return both tails. They are never 0, as nothing observed is impossible."""
    return np.asarray(np.maximum(2 * special.stdtr(_usable(df), -np.abs(t)), np.finfo(float).tiny))


def _usable(df: Array | float) -> Array:
    return np.where(df > 0, np.minimum(df, _MOST_DF), np.nan)


class Linearised(NamedTuple):
    """The `values` of some functions at the fit, and their `gradient`, on one more axis."""

    values: Array
    gradient: Array

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.array(arrays) for arrays in zip(*parts, strict=True)))

    def take(self, chosen: Array | slice | int) -> Self:
        return type(self)(self.values[chosen], self.gradient[chosen])

    def flat(self) -> Self:
        return type(self)(
            self.values.ravel(), self.gradient.reshape(self.values.size, self.gradient.shape[-1])
        )

    def minus(self, other: Self) -> Self:
        return type(self)(self.values - other.values, self.gradient - other.gradient)

    def through(self, values: Array, slopes: Array) -> Self:
        """Apply a function, given its values and derivatives: the chain rule."""
        return type(self)(values, self.gradient * np.asarray(slopes)[..., None])

    def against_the_rest(self, outcome: int) -> Self:
        """Of all the outcomes' values, return one's and the others' sum. Of two, the event's."""
        is_outcome = np.arange(len(self.values)) == (outcome if len(self.values) > 2 else 1)
        sides = np.array([is_outcome, ~is_outcome], dtype=float)
        return type(self)(sides @ self.values, sides @ self.gradient)

    def log_ratio(self) -> Self:
        """Return the logarithm of the ratio of the first of two functions to the second."""
        logs = self.through(np.log(self.values), 1 / self.values)
        return logs.take(0).minus(logs.take(1))


def log_odds(probabilities: Linearised) -> Linearised:
    """Return logit p, whose slope is 1 / (p (1 - p)); at p = 0 or 1 the gradient is set to 0."""
    p = np.where(probabilities.values > _CERTAIN, 1.0, probabilities.values)
    with np.errstate(all="ignore"):
        slopes = np.where((p == 0) | (p == 1), 0, 1 / (p * (1 - p)))
        return probabilities.through(special.logit(p), slopes)


class Wald(NamedTuple):
    """Estimates with a `root` of their covariance, root root', and the `df` of each one's t.

    Pooled ones have a share of `missing` information.
    """

    values: Array
    root: Array
    df: Array
    missing: Array | None = None

    def take(self, chosen: Array | slice) -> Self:
        missing = None if self.missing is None else self.missing[chosen]
        return type(self)(self.values[chosen], self.root[chosen], self.df[chosen], missing)

    @property
    def errors(self) -> Array:
        return np.where(np.isfinite(self.values), np.linalg.norm(self.root, axis=1), np.nan)

    def critical(self, level: float) -> Array:
        # Quantiles of t are slow, and most tables have one df.
        distinct, codes = np.unique(self.df, return_inverse=True)
        return np.asarray(t_critical(distinct, level)[codes])

    def limits(self, level: float) -> Array:
        """Return the lower and the upper limits, in two rows."""
        return np.asarray(self.values + np.outer([-1, 1], self.critical(level) * self.errors))

    @property
    def pvalues(self) -> Array:
        with np.errstate(all="ignore"):
            return t_pvalues(self.df, self.values / self.errors)

    def adjusted_pvalues(self, t: Array) -> Array:
        """Return P(max |T| > each |t|) over this family, which is Tukey's method.

        In r dimensions T = L d √(r F) for a uniform direction d, where L L' is the correlation. So
        the tail is the mean over d of an F tail (Genz and Bretz 2009, section 4.1), and is good far
        out. An estimate with no error has no correlations, and counts as in Bonferroni's method.
        """
        plain = t_pvalues(self.df, t)
        tested = np.count_nonzero(~np.isnan(plain))
        adjusted = np.minimum(tested * plain, 1)  # Bonferroni's bound.
        has_error = (self.errors > 0) & ~np.isnan(t)
        if np.count_nonzero(has_error) < 2:
            return np.asarray(adjusted)
        rank, reach, shares = _reaches(self.root[has_error] / self.errors[has_error, None])
        df = np.minimum(_usable(self.df[has_error]), _MOST_ADJUSTED_DF)
        # The mean over d of P(F > t² / (r max (L d)²)).
        tails = special.fdtrc(rank, df[:, None], t[has_error, None] ** 2 / rank / reach) @ shares
        tails += (tested - len(tails)) * plain[has_error]
        adjusted[has_error] = np.clip(tails, plain[has_error], adjusted[has_error])
        return np.asarray(adjusted)


def _reaches(units: Array) -> tuple[int, Array, Array]:
    """Return the rank of some unit rows, and the law of max (L d)², as values and their shares."""
    coordinates = _gram_schmidt_coordinates(units)
    rank = len(coordinates)
    uniform = stats.qmc.Sobol(rank, seed=0).random_base2(_DIRECTIONS)
    directions = special.ndtri(uniform.clip(1e-9, 1 - 1e-9))
    largest = [np.abs(batch @ coordinates).max(axis=1) for batch in np.split(directions, _BATCHES)]
    reach = np.concatenate(largest) ** 2 / np.sum(directions**2, axis=1)
    bins = np.unique(np.round(np.log(reach) / _BIN_WIDTH), return_inverse=True)[1]
    bin_sizes = np.bincount(bins)
    return rank, np.bincount(bins, reach) / bin_sizes, bin_sizes / len(reach)


def _gram_schmidt_coordinates(units: Array) -> Array:
    """Return L', as (rank, rows), in a basis that is the same under any coding of the terms."""
    coordinates = []
    residuals = units.copy()
    for row in residuals:
        if (length := np.linalg.norm(row)) > _DEPENDENT:
            axis = row / length
            coordinates.append(residuals @ axis)
            residuals -= np.outer(coordinates[-1], axis)
    return np.array(coordinates)


class FTest(NamedTuple):
    """Wald's statistic over its `df`, and the df of the F law's denominator."""

    statistic: float
    df: int
    residual_df: float

    @property
    def pvalue(self) -> float:
        if not self.residual_df > 0:
            return math.nan
        if self.residual_df > _MOST_F_DF:
            return float(special.chdtrc(self.df, self.df * self.statistic))
        return float(special.fdtrc(self.df, self.residual_df, self.statistic))
