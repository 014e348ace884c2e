"""Measures of how well given probabilities are calibrated."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import clopper_pearson
from logitgof.inference import t_critical
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.estimates import wald_at
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.models.clustered import ClusteredFit

_LEVEL = 0.95


def _with_line(data: GroupedBinomial, has_slope: bool) -> GroupedBinomial:
    """Without a slope of its own, logit p stays the offset."""
    eta = data.model.offset
    columns = {"Intercept": np.ones(len(eta))} | ({"logit_p": eta} if has_slope else {})
    design, offset = np.array(list(columns.values())).T, 0 * eta if has_slope else eta
    given = data.given and data.given._replace(data=_with_line(data.given.data, has_slope))
    return replace(
        data,
        model=BinomialGlm(design, data.model.trials, offset, data.model.link),
        names=tuple(columns),
        start=np.array([0.0, 1.0][: len(columns)]),
        given=given,
    )


def recalibrated(fit: ObservedFit, has_slope: bool = True) -> ObservedFit:
    """Refit given probabilities with an intercept, and a slope in their logit."""
    return fit.refitted(_with_line(fit.data, has_slope))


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


def calibration_estimates(fit: ObservedFit, line: ObservedFit) -> pd.DataFrame:
    trials, observed, expected = totals(fit)
    shares = observed / trials, *clopper_pearson(np.asarray(observed), np.asarray(trials), _LEVEL)
    if isinstance(fit, ClusteredFit) and observed > 0:
        # The ratio's linearisation, on the log scale.
        sums = fit.cluster_sums((fit.fits.y - observed / expected * fit.fits.expected.success).T)
        error = np.linalg.norm(fit.units.spread(sums.T)) / observed
        margin = t_critical(max(fit.units.df, 1), _LEVEL) * error
        shares = tuple(observed / trials * np.exp([0, -margin, margin]))
    rows = {
        "observed_over_expected": [float(share * trials / expected) for share in shares],
        "intercept": _last_coefficient(recalibrated(fit, has_slope=False)),
        "slope": _last_coefficient(line),
    }
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "low", "high"])


def _last_coefficient(fit: ObservedFit) -> list[float]:
    """Return it with its Wald interval; NaN where the data do not determine it."""
    space = fit.fits.model.space
    if space.rank < len(fit.data.names):
        return [math.nan] * 3
    last = wald_at(fit, np.eye(space.rank)[-1:])
    return [last.values[0], *last.limits(_LEVEL)[:, 0]]
