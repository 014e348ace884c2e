"""Each group's part in the deviance and in Pearson's statistic."""

from collections.abc import Callable

import numpy as np

from logitgof.core import Array
from logitgof.distributions import half_deviance
from logitgof.models import SMALLEST_PROBABILITY, Logit
from logitgof.models.binomial.fitting._fits import Fits

# Takes the counts, the trials, and the expected successes and failures.
Terms = Callable[[Array, Array, Array, Array], Array]
# Beyond this, the rounding error of count log(count / mean) would show in the deviance.
_MOST_TRIALS_FOR_PLAIN_SUM = 1e5
# Above this mean, count / mean cannot overflow.
_LEAST_MEAN_FOR_PLAIN_SUM = 1e-200
# Added to a ratio of 0, this makes 0 log 0 come out as 0.
_TINY_RATIO = 1e-300


def deviance_terms(y: Array, n: Array, successes: Array, failures: Array) -> Array:
    return np.asarray(2 * (half_deviance(y, successes) + half_deviance(n - y, failures)))


def pearson_terms(y: Array, n: Array, successes: Array, failures: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray((y - successes) ** 2 / successes + (n - y - failures) ** 2 / failures)


def deviance(fits: Fits) -> Array:
    """Return D = 2 Σ count log(count / mean) for each table, over successes and failures."""
    if fits.y.shape[1] > 1 and fits.model.trials.sum() <= _MOST_TRIALS_FOR_PLAIN_SUM:
        successes, failures = fits.expected
        if min(successes.min(), failures.min()) > _LEAST_MEAN_FOR_PLAIN_SUM:
            total = _plain_sum(fits.y, successes) + _plain_sum(fits.n - fits.y, failures)
            return np.asarray(2 * np.maximum(total, 0.0))
    return np.asarray(_fitted_deviance_terms(fits).sum(axis=0))


def pearson(fits: Fits) -> Array:
    """Return X² = Σ error² / variance for each table b, over its groups n."""
    with np.errstate(all="ignore"):
        if fits.count > 1 and fits.model.link is Logit:
            totals = _pearson_from_odds(fits)
            if np.isfinite(totals).all():
                return totals
    with np.errstate(over="ignore"):
        return np.asarray(np.einsum("nb,nb->b", fits.error / fits.variance, fits.error))


def _pearson_from_odds(fits: Fits) -> Array:
    """Return X² under the logit link, where a term is (y - (n - y) odds)² / (n odds).

    That needs no probability, and the terms are built in place in one array.
    """
    if fits.model.is_single_trials:
        # A term is exp((1 - 2y) η), the odds against the outcome that the row had.
        terms = fits.y * -2.0
        terms += 1
        terms *= fits.eta
        return np.asarray(np.exp(terms, out=terms).sum(axis=0))
    odds = np.exp(fits.eta)
    terms = fits.y - fits.n
    terms *= odds
    terms += fits.y
    terms *= terms
    terms /= odds
    return np.asarray((1 / fits.model.trials) @ terms)


def deviance_residuals(fits: Fits) -> Array:
    return np.asarray(np.copysign(np.sqrt(_fitted_deviance_terms(fits)), fits.error))


def _fitted_deviance_terms(fits: Fits) -> Array:
    terms = deviance_terms(fits.y, fits.n, *fits.expected)
    if min(side.min(initial=1) for side in fits.probabilities) <= SMALLEST_PROBABILITY:
        # A probability that underflows still has a logarithm.
        for count, log in zip((fits.y, fits.n - fits.y), fits.curve.logs(), strict=True):
            terms += 2 * count * np.maximum(np.log(SMALLEST_PROBABILITY) - log, 0.0)
    return terms


def _plain_sum(counts: Array, means: Array) -> Array:
    """Return Σ count log(count / mean) over the groups n, for each table b."""
    ratios = counts / means
    ratios += _TINY_RATIO
    logs = np.log(ratios, out=ratios)
    return np.asarray(np.einsum("nb,nb->b", counts, logs))
