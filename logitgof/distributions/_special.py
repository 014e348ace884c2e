"""Pieces of log-likelihoods that keep their digits when counts are huge."""

from collections.abc import Callable

import numpy as np
from scipy import special

from logitgof.core import Array

# From here on, three terms of Stirling's series are exact to rounding.
_STIRLING_FROM = 100
# Nearer to -1 than this, log1p has lost the digits of a small ratio.
_LEAST_EXCESS = -0.999
# A tail with a lower logarithm is near to underflow.
_LOG_UNDERFLOW = -690
# By df, exp(h) times the tail of chi-square at 2h: several times as fast as the gamma function.
_SCALED_TAILS: dict[int, Callable[[Array], Array]] = {
    1: lambda h: special.erfcx(np.sqrt(h)),
    2: np.ones_like,
    3: lambda h: special.erfcx(np.sqrt(h)) + 2 * np.sqrt(h / np.pi),
    4: lambda h: 1 + h,
}


def log_ratio(count: Array, mean: Array) -> Array:
    """Return log(count / mean), accurate near 1; 0 where the count is 0."""
    present = count > 0
    excess = np.where(present, count - mean, 0.0) / mean
    ratio: Array = np.log1p(np.maximum(excess, _LEAST_EXCESS))
    if (far := excess < _LEAST_EXCESS).any():
        ratio = np.where(far, np.log(np.where(far, count / mean, 1.0)), ratio)
    return ratio


def half_deviance(count: Array, mean: Array) -> Array:
    """Return count log(count / mean) - (count - mean), which is never negative."""
    return np.asarray(np.maximum(count * log_ratio(count, mean) - (count - mean), 0.0))


def log_factorial_excess(count: Array) -> Array:
    """Return log(count!) - count log(count) + count."""
    direct = special.gammaln(count + 1) - special.xlogy(count, count) + count
    if count.max(initial=0) < _STIRLING_FROM:
        return np.asarray(direct)
    large = np.maximum(count, _STIRLING_FROM)
    series = (1 / 12 - (1 / 360 - 1 / (1260 * large**2)) / large**2) / large
    stirling = 0.5 * np.log(2 * np.pi * large) + series
    return np.asarray(np.where(count < _STIRLING_FROM, direct, stirling))


def poisson_log_pmf(count: Array, mean: Array) -> Array:
    return np.asarray(-half_deviance(count, mean) - log_factorial_excess(count))


def binomial_log_pmf(count: Array, trials: Array, mean: Array, complement: Array) -> Array:
    """Take the expected successes and failures apart, so that either may be tiny."""
    if (trials == 1).all():
        return np.asarray(np.log(np.where(count > 0, mean, complement)))
    return np.asarray(
        poisson_log_pmf(count, mean)
        + poisson_log_pmf(trials - count, complement)
        + log_factorial_excess(trials)
    )


def chi_square_log_sf(df: Array | int, x: Array) -> Array:
    """Return the logarithm of the upper tail, which has digits long after the tail underflows."""
    df, x = np.broadcast_arrays(df, x)
    logs = np.empty(x.shape)
    is_left = np.ones(x.shape, dtype=bool)
    with np.errstate(all="ignore"):
        for count, scaled_tail in _SCALED_TAILS.items():
            chosen = df == count
            is_left &= ~chosen
            half = np.minimum(x[chosen] / 2, 1e300)
            logs[chosen] = np.minimum(np.log(scaled_tail(half)) - half, 0.0)
        a, half = df[is_left] / 2, x[is_left] / 2
        near = np.log(special.gammaincc(a, half))
        if (is_far := near < _LOG_UNDERFLOW).any():
            # Far out, Γ(a, h) is about h^a exp(-h) / (h - a + 1).
            a, half = a[is_far], np.minimum(half[is_far], 1e300)
            near[is_far] = a * np.log(half) - half - special.gammaln(a) - np.log(half - a + 1)
    logs[is_left] = near
    return logs
