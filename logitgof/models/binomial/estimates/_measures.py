"""The numbers by which people compare fits."""

import numpy as np
from scipy import special

from logitgof.models.binomial.fitting import ObservedFit


def aic(fit: ObservedFit) -> float:
    """Return that of statsmodels and R for the rows as the user gave them."""
    assert fit.data.given is not None
    rows, copies, _ = fit.data.given
    if rows.sampling and rows.sampling.weights is not None:
        copies = copies * rows.sampling.weights
    ways = 0.0 if rows.model.is_single_trials else rows.log_ways(copies)
    return float(2 * (fit.loss - ways + fit.data.model.space.rank))


def auc(fit: ObservedFit) -> float:
    """Return the area from the groups alone, which is quicker than `performance` with its error."""
    data, certain = fit.data.working, fit.data.certain
    # Rounding joins probabilities that differ in their last bits alone.
    places = np.unique(-np.round(special.logit(fit.fitted), 10), return_inverse=True)[1]
    missed = (certain.wrong + certain.observed - certain.predicted) / 2
    hit, false_alarms = certain.observed - missed, certain.wrong - missed
    rest = certain.trials - certain.observed - false_alarms
    sides = (
        np.r_[0, hit, np.bincount(places, data.successes), missed],
        np.r_[0, false_alarms, np.bincount(places, data.model.trials - data.successes), rest],
    )
    with np.errstate(invalid="ignore"):
        events, others = (np.cumsum(side) / np.sum(side) for side in sides)
    return float(np.diff(others) @ (events[1:] + events[:-1]) / 2)
