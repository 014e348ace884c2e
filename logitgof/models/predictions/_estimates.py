"""Given probabilities, refitted with an intercept and a slope; and their totals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.fitting import ObservedFit


def _with_line(data: GroupedBinomial, has_slope: bool) -> GroupedBinomial:
    """Add an intercept, and a slope in logit p. Without that slope, logit p stays the offset."""
    eta = offset = data.model.offset
    columns = {"Intercept": np.ones(len(eta))}
    start = [0.0]
    if has_slope:
        columns["logit_p"] = eta
        start.append(1.0)
        offset = 0 * eta
    design = np.array(list(columns.values())).T
    given_rows = data.given
    if given_rows is not None:
        given_rows = given_rows._replace(data=_with_line(given_rows.data, has_slope))
    return replace(
        data,
        model=BinomialGlm(design, data.model.trials, offset, data.model.link),
        names=tuple(columns),
        start=np.array(start),
        given=given_rows,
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
    certain = fit.data.certain
    fits = fit.fits
    return Totals(
        float(fits.n.sum() + certain.trials),
        float(fits.y.sum() + certain.observed),
        float(fits.expected.success.sum() + certain.predicted),
    )
