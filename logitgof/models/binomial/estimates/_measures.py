"""The numbers by which people compare fits."""

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.models.binomial.fitting import ObservedFit

# Rounding their logits joins probabilities that differ in their last bits alone.
_DECIMALS = 10


def aic(fit: ObservedFit) -> float:
    """Return the AIC as statsmodels and R give it, for the rows as the user gave them."""
    assert fit.data.given is not None
    rows, copies, _ = fit.data.given
    if rows.sampling and rows.sampling.weights is not None:
        copies = copies * rows.sampling.weights
    log_ways = 0.0 if rows.model.is_single_trials else rows.log_ways(copies)
    return float(2 * (fit.loss - log_ways + fit.data.model.space.rank))


def auc(fit: ObservedFit) -> float:
    """Return the area from the groups alone, which is quicker than `performance` with its error."""
    data = fit.data.working
    certain = fit.data.certain
    logits = np.round(special.logit(fit.fitted), _DECIMALS)
    if data.model.is_single_trials and not certain.trials and np.isin(data.successes, (0, 1)).all():
        return _share_outranked(logits[data.successes == 1], logits[data.successes == 0])
    ranks = np.unique(-logits, return_inverse=True)[1]
    # The rows with a probability of exactly 1 rank first, and those with 0 last.
    events_at_0 = (certain.wrong + certain.observed - certain.predicted) / 2
    events_at_1 = certain.observed - events_at_0
    others_at_1 = certain.wrong - events_at_0
    others_at_0 = certain.trials - certain.observed - others_at_1
    events = np.r_[0, events_at_1, np.bincount(ranks, data.successes), events_at_0]
    others = np.r_[
        0, others_at_1, np.bincount(ranks, data.model.trials - data.successes), others_at_0
    ]
    with np.errstate(invalid="ignore"):
        true_positive_rate = np.cumsum(events) / np.sum(events)
        false_positive_rate = np.cumsum(others) / np.sum(others)
    # The trapezium rule under the ROC curve counts a tie as a half.
    return float(
        np.diff(false_positive_rate) @ (true_positive_rate[1:] + true_positive_rate[:-1]) / 2
    )


def _share_outranked(events: Array, others: Array) -> float:
    """Return Mann and Whitney's share of pairs, by sorts of values alone, which are quick."""
    events, others = np.sort(events), np.sort(others)
    below, up_to = np.searchsorted(others, events), np.searchsorted(others, events, side="right")
    with np.errstate(invalid="ignore"):
        return float(np.sum(below + up_to) / np.float64(2 * len(events) * len(others)))
