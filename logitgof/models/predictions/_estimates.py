"""Given probabilities, refitted with an intercept and a slope; and their totals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.fitting import ObservedFit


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
