"""Each group's part in the deviance and in Pearson's statistic."""

from collections.abc import Callable

import numpy as np

from logitgof.binomial.fitting._fits import SMALLEST_PROBABILITY, Fits
from logitgof.core._types import Array
from logitgof.distributions._special import half_deviance

# Takes the counts, the trials, and the expected successes and failures.
Terms = Callable[[Array, Array, Array, Array], Array]


def deviance_terms(y: Array, n: Array, successes: Array, failures: Array) -> Array:
    return np.asarray(2 * (half_deviance(y, successes) + half_deviance(n - y, failures)))


def pearson_terms(y: Array, n: Array, successes: Array, failures: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray((y - successes) ** 2 / successes + (n - y - failures) ** 2 / failures)


def deviance(fits: Fits) -> Array:
    return np.asarray(_fitted_deviance_terms(fits).sum(axis=0))


def pearson(fits: Fits) -> Array:
    return np.asarray(pearson_terms(fits.y, fits.n, *fits.expected).sum(axis=0))


def deviance_residuals(fits: Fits) -> Array:
    return np.asarray(np.copysign(np.sqrt(_fitted_deviance_terms(fits)), fits.error))


def _fitted_deviance_terms(fits: Fits) -> Array:
    terms = deviance_terms(fits.y, fits.n, *fits.expected)
    if min(part.min() for part in fits.probabilities) <= SMALLEST_PROBABILITY:
        # A probability that underflows still has a logarithm.
        for count, log in zip((fits.y, fits.n - fits.y), fits.curve.logs(), strict=True):
            terms += 2 * count * np.maximum(np.log(SMALLEST_PROBABILITY) - log, 0.0)
    return terms
