"""Sensitivity, specificity, predictive values and likelihood ratios, with score intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from logitgof.core import Array
from logitgof.inference import t_critical
from logitgof.models import Predicted
from logitgof.models.measures import Measurement, pooled_measurement, units_with

NOT_DEFINED = "A figure is NaN where no row is in its denominator."
# The limits of a ratio are sought within this of 0, on the scale of its logarithm.
_FAR = 40.0
_EVENT = np.array([[False], [True]])


class _Share(NamedTuple):
    """A proportion, with its `measures` in each copy, and the `size` of a simple sample as good."""

    value: float
    size: float
    df: float
    measures: list[Measurement]


def accuracy_table(copies: Sequence[Predicted], threshold: float, level: float) -> pd.DataFrame:
    positives = [rows.is_at_or_above(threshold)[None] for rows in copies]
    negatives = [~is_positive for is_positive in positives]
    events, others = [_EVENT] * len(copies), [~_EVENT] * len(copies)
    with np.errstate(all="ignore"):
        sensitivity, specificity = (
            _share(copies, positives, events),
            _share(copies, negatives, others),
        )
        misses, false_alarms = _share(copies, negatives, events), _share(copies, positives, others)
        figures = {
            "sensitivity": _with_limits(sensitivity, level),
            "specificity": _with_limits(specificity, level),
            "ppv": _with_limits(_share(copies, events, positives), level),
            "npv": _with_limits(_share(copies, others, negatives), level),
            "positive_likelihood_ratio": _ratio(copies, sensitivity, false_alarms, level),
            "negative_likelihood_ratio": _ratio(copies, misses, specificity, level),
        }
    index = pd.Index(list(figures), name="measure")
    return pd.DataFrame(list(figures.values()), index, ["estimate", "low", "high"])


def _share(copies: Sequence[Predicted], hits: Sequence[Array], among: Sequence[Array]) -> _Share:
    """Return the share of `hits` `among` some (outcome, row) cells, which each copy marks.

    Its size is p (1 - p) over its variance, and at most the count (Korn and Graubard 1998). A share
    of 0 or 1 shows no variance, so each cluster then counts once.
    """
    measures, counts, units = [], [], []
    for rows, is_hit, is_among in zip(copies, hits, among, strict=True):
        weights = rows.weighted * is_among
        value = np.sum(weights * is_hit) / weights.sum()
        measures.append(Measurement(float(value), is_among * (is_hit - value) / weights.sum()))
        counts.append(np.sum(rows.counts * is_among))
        effective = weights.sum() ** 2 / np.sum(weights * rows.weights)
        units.append(min(units_with(rows, np.sum(rows.counts * is_among, axis=0)), effective))
    if any(math.isnan(measure.value) for measure in measures):
        return _Share(math.nan, 0.0, math.inf, measures)
    wald = pooled_measurement(measures, copies)
    p, df = float(np.clip(wald.values[0], 0, 1)), float(wald.df[0])
    if not 0 < p < 1:
        return _Share(p, float(np.mean(units)), math.inf, measures)
    return _Share(p, float(min(p * (1 - p) / wald.errors[0] ** 2, np.mean(counts))), df, measures)


def _with_limits(share: _Share, level: float) -> list[float]:
    """Wilson's (1927) limits solve (p̂ - p)² = z² p (1 - p) / n."""
    p, n, df, _ = share
    spread = float(t_critical(df, level)) ** 2 / np.float64(n)
    half = np.sqrt(spread * p * (1 - p) + spread**2 / 4)
    low, high = (p + spread / 2 + np.array([-half, half])) / (1 + spread)
    return [p, 0.0 if p == 0 else low, 1.0 if p == 1 else high]


def _ratio(copies: Sequence[Predicted], top: _Share, bottom: _Share, level: float) -> list[float]:
    """Return Koopman's (1984) score limits, on sizes that allow for the shares' covariance."""
    p1, n1, p2, n2 = top.value, top.size, bottom.value, bottom.size
    estimate = float(np.divide(p1, p2))
    if math.isnan(estimate):
        return [math.nan] * 3
    if 0 < p1 < 1 and 0 < p2 < 1:
        log_tops, log_bottoms = (
            [Measurement(0.0, measure.influence / share.value) for measure in share.measures]
            for share in (top, bottom)
        )
        log_ratios = list(map(Measurement.minus, log_tops, log_bottoms))
        of_top, of_bottom, of_ratio = (
            pooled_measurement(logs, copies).errors[0] ** 2
            for logs in (log_tops, log_bottoms, log_ratios)
        )
        gain = np.clip(np.nan_to_num((of_top + of_bottom) / of_ratio, nan=1), 0.5, 2)
        n1, n2 = n1 * gain, n2 * gain
    z = float(t_critical(min(top.df, bottom.df), level))

    def score(log_ratio: float) -> float:
        # The shares that are likeliest under the ratio θ, θ q and q, solve a quadratic in q.
        theta, hits = math.exp(log_ratio), n1 * p1 + n2 * p2
        b = theta * (n1 + n2 * p2) + n1 * p1 + n2
        q = 2 * hits / (b + math.sqrt(max(b * b - 4 * theta * (n1 + n2) * hits, 0)))
        variance = theta * q * max(1 - theta * q, 0) / n1 + theta**2 * q * max(1 - q, 0) / n2
        return (p1 - theta * p2) / math.sqrt(variance + 1e-300)

    if math.isnan(z):
        return [estimate, math.nan, math.nan]
    low = math.exp(optimize.brentq(lambda x: score(x) - z, -_FAR, _FAR)) if p1 else 0.0
    high = math.exp(optimize.brentq(lambda x: score(x) + z, -_FAR, _FAR)) if p2 else math.inf
    return [estimate, low, high]
