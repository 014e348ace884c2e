"""What a test returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from logitgof.core._checks import check_level, read_only
from logitgof.core._types import Array, DegreesOfFreedom

# Wide enough for the error of an iterative refit.
TIE_TOLERANCE = 1e-7
# SciPy's beta quantile goes wrong where one parameter dwarfs the other.
_LOPSIDED = 1e4


@dataclass(frozen=True)
class Result:
    """One method's answer. Unpacks as ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic : float
        The statistic that the method refers to its distribution.
    pvalue : float
        NaN if the method has broken down.
    df : int, pair of int or None
        None if the method's distribution has no degrees of freedom.
    method : str
        The method's name.
    """

    statistic: float
    pvalue: float
    df: DegreesOfFreedom
    method: str

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))


@dataclass(frozen=True, eq=False)
class SimulationResult(Result):
    """A `Result` whose p-value is ``(1 + hits) / (1 + n_resamples)``.

    Attributes
    ----------
    null_distribution : ndarray
        The simulated statistics.
    hits : int
        How many of them reach the observed statistic, ties included.
    n_separated : int
        In a bootstrap, the replicates whose maximum lay at infinity. They stay in
        `null_distribution`, at the limit of the statistic.
    """

    null_distribution: Array = field(repr=False)
    hits: int
    n_separated: int = 0

    @property
    def n_resamples(self) -> int:
        """The number of simulated statistics."""
        return len(self.null_distribution)

    def critical_value(self, alpha: float = 0.05) -> float:
        """Return the smallest simulated value whose p-value is at most `alpha`, or inf.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        float
        """
        most_hits = math.floor(check_level(alpha) * (self.n_resamples + 1) + 1e-9) - 1
        if most_hits < 1:
            return math.inf
        values = self.null_distribution
        rank = max(self.n_resamples - most_hits - 1, 0)
        largest_accepted = np.partition(values, rank)[rank]
        larger = values[values > largest_accepted]
        untied = larger[larger * (1 - TIE_TOLERANCE * np.sign(larger)) > largest_accepted]
        return float(untied.min(initial=math.inf))

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Return the Clopper-Pearson interval for the p-value that endless draws would give.

        Parameters
        ----------
        confidence_level : float

        Returns
        -------
        low, high : float
        """
        level = check_level(confidence_level, "confidence_level")
        if math.isnan(self.pvalue):
            return math.nan, math.nan
        low, high = clopper_pearson(self.hits, self.n_resamples, level)
        return float(low), float(high)


def clopper_pearson(hits: Array | int, trials: Array | int, level: float) -> tuple[Array, Array]:
    misses = trials - hits
    tail = (1 - level) / 2
    low = _beta_quantile(np.maximum(hits, 1), misses + 1, tail)
    high = _beta_quantile(hits + 1, np.maximum(misses, 1), 1 - tail)
    return np.where(hits > 0, low, 0.0), np.where(misses > 0, high, 1.0)


def _beta_quantile(a: Array | int, b: Array | int, level: float) -> Array:
    """Return a quantile of Beta(a, b), by its gamma limit where the parameters are lopsided."""
    small, large = np.minimum(a, b), np.maximum(a, b)
    # For X ~ Beta(small, large), -log(1 - X) (large + (small - 1) / 2) tends to Gamma(small).
    gamma = special.gammaincinv(small, np.where(a < b, level, 1 - level))
    point = gamma / (large + (small - 1) / 2)
    limit = np.where(a < b, -np.expm1(-point), np.exp(-point))
    return np.asarray(np.where(large > _LOPSIDED * small, limit, special.betaincinv(a, b, level)))


def compare_with_draws(
    statistic: float, draws: Array, method: str, *, unit: float = 1.0, n_separated: int = 0
) -> SimulationResult:
    """Count the draws that reach `statistic`; `unit` sizes the tie tolerance near zero."""
    slack = TIE_TOLERANCE * max(abs(statistic), unit) if math.isfinite(statistic) else 0.0
    hits = int(np.count_nonzero(draws >= statistic - slack))
    pvalue = (1 + hits) / (1 + len(draws))
    return SimulationResult(statistic, pvalue, None, method, read_only(draws), hits, n_separated)
