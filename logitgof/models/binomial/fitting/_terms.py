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


def deviance_terms(y: Array, n: Array, successes: Array, failures: Array) -> Array:
    return np.asarray(2 * (half_deviance(y, successes) + half_deviance(n - y, failures)))


def pearson_terms(y: Array, n: Array, successes: Array, failures: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray((y - successes) ** 2 / successes + (n - y - failures) ** 2 / failures)


def deviance(fits: Fits) -> Array:
    if fits.y.shape[1] > 1 and fits.model.trials.sum() <= _MOST_TRIALS_FOR_PLAIN_SUM:
        successes, failures = fits.expected
        if min(successes.min(), failures.min()) > 1e-200:
            total = _plain_sum(fits.y, successes) + _plain_sum(fits.n - fits.y, failures)
            return np.asarray(2 * np.maximum(total, 0.0))
    return np.asarray(_fitted_deviance_terms(fits).sum(axis=0))


def pearson(fits: Fits) -> Array:
    with np.errstate(all="ignore"):
        if fits.count > 1 and fits.model.link is Logit:
            totals = _pearson_from_odds(fits)
            if np.isfinite(totals).all():
                return totals
    with np.errstate(over="ignore"):
        return np.asarray(np.einsum("nb,nb->b", fits.error / fits.variance, fits.error))


def _pearson_from_odds(fits: Fits) -> Array:
    """Under the logit link a term is (y - (n - y) odds)² / (n odds), which needs no probability."""
    if fits.model.is_single_trials:
        # That is the odds against the outcome that the row had.
        terms = fits.y * -2.0
        terms += 1
        terms *= fits.eta
        return np.asarray(np.exp(terms, out=terms).sum(axis=0))
    odds, terms = np.exp(fits.eta), fits.y - fits.n
    terms *= odds
    terms += fits.y
    terms *= terms
    terms /= odds
    return np.asarray((1 / fits.model.trials) @ terms)


def deviance_residuals(fits: Fits) -> Array:
    return np.asarray(np.copysign(np.sqrt(_fitted_deviance_terms(fits)), fits.error))


def _fitted_deviance_terms(fits: Fits) -> Array:
    terms = deviance_terms(fits.y, fits.n, *fits.expected)
    if min(part.min(initial=1) for part in fits.probabilities) <= SMALLEST_PROBABILITY:
        # A probability that underflows still has a logarithm.
        for count, log in zip((fits.y, fits.n - fits.y), fits.curve.logs(), strict=True):
            terms += 2 * count * np.maximum(np.log(SMALLEST_PROBABILITY) - log, 0.0)
    return terms


def _plain_sum(counts: Array, means: Array) -> Array:
    ratios = counts / means
    ratios += 1e-300
    return np.asarray(np.einsum("nb,nb->b", counts, np.log(ratios, out=ratios)))
