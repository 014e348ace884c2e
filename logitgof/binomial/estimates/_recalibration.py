"""Measures of how well given probabilities are calibrated."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.model._widening import widened
from logitgof.core._results import clopper_pearson

_LEVEL = 0.95
_Z = special.ndtri(0.5 + _LEVEL / 2)


class Totals(NamedTuple):
    """The trials, and the observed and expected events, certain predictions included."""

    trials: float
    observed: float
    expected: float


def totals(fit: ObservedFit) -> Totals:
    certain, fits = fit.data.certain, fit.fits
    return Totals(
        float(fits.n.sum() + certain.trials),
        float(fits.y.sum() + certain.observed),
        float(fits.expected.success.sum() + certain.predicted),
    )


def brier_score(fit: ObservedFit) -> float:
    fits, (p, q) = fit.fits, fit.fits.probabilities
    squares = np.sum(fits.y * q * q + (fits.n - fits.y) * p * p) + fit.data.certain.wrong
    return float(squares / totals(fit).trials)


def estimates(fit: ObservedFit) -> pd.DataFrame:
    trials, observed, expected = totals(fit)
    shares = observed / trials, *clopper_pearson(np.asarray(observed), np.asarray(trials), _LEVEL)
    if fit.data.sampling and observed > 0:
        # The ratio's linearisation, on the log scale.
        sums = fit.cluster_sums((fit.fits.y - observed / expected * fit.fits.expected.success).T)
        error = np.sqrt(np.sum(sums**2) * fit.cluster_count / (fit.cluster_count - 1)) / observed
        shares = tuple(observed / trials * np.exp(_Z * error * np.array([0, -1, 1])))
    rows = {
        "observed_over_expected": [float(share * trials / expected) for share in shares],
        "intercept": _last_coefficient(ObservedFit(widened(fit.data, False), is_tested=False)),
        "slope": _last_coefficient(fit.recalibrated),
    }
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "low", "high"])


def _last_coefficient(fit: ObservedFit) -> list[float]:
    """Return it with its Wald interval; NaN where the data do not determine it."""
    space = fit.fits.model.space
    if space.rank < len(fit.data.names):
        return [math.nan] * 3
    margin = _Z * float(np.sqrt(fit.covariance()[-1, -1]))
    estimate = float(fit.coefficients()[-1])
    return [estimate, estimate - margin, estimate + margin]
