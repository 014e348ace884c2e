"""Estimates of a fitted rule's error rates."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from logitgof.core import Array
from logitgof.discriminant._distribution import DiscriminantDistribution, series_caveat
from logitgof.discriminant._rule import Rule
from logitgof.discriminant._series import series_tail

ESTIMATORS = (
    "normal",
    "first-order",
    "second-order",
    "exact",
    "mclachlan",
    "leave-one-out",
    "resubstitution",
)
_LEAST_DISTANCE, _ROUNDING = 1e-20, 1e-9
OPTIMISTIC = ("normal", "resubstitution")


@dataclass(frozen=True)
class Estimate:
    rates: Array
    caveat: str | None = None


def estimate(
    method: str,
    rule: Rule,
    law: DiscriminantDistribution,
    groups: tuple[Array, Array],
    cutoff: float,
) -> Estimate:
    if method == "normal":
        return Estimate(special.ndtr(_standardised(rule, cutoff)))
    if method == "mclachlan":
        return _mclachlan(rule, cutoff)
    if method == "resubstitution":
        return _counted(rule(groups[0]), rule(groups[1]), cutoff)
    if method == "leave-one-out":
        return _counted(rule.left_out(0), rule.left_out(1), cutoff)
    rates, is_reliable = law._judged_rates(method, cutoff)
    return Estimate(rates, None if is_reliable else series_caveat(method))


def _counted(first: Array, second: Array, cutoff: float) -> Estimate:
    if np.isnan(first).any() or np.isnan(second).any():
        return Estimate(
            np.full(2, np.nan),
            "Leave-one-out is undefined: without one of the rows, the covariance is singular.",
        )
    return Estimate(np.array([np.mean(first <= cutoff), np.mean(second > cutoff)]))


def _standardised(rule: Rule, cutoff: float) -> Array:
    """Return each group's (±c - D² / 2) / D, at the sample distance."""
    D = max(rule.distance, _LEAST_DISTANCE)
    return np.array([cutoff / D - D / 2, -cutoff / D - D / 2])


def _mclachlan(rule: Rule, cutoff: float) -> Estimate:
    """Take Okamoto's first order at the sample distance, less the bias that this gives Φ(u).

    D² is too large by (p + 1) D² / n + p e, and has the variance 4 D² e + 2 D⁴ / n.
    """
    D, p, n = np.float64(max(rule.distance, _LEAST_DISTANCE)), rule.p, rule.n
    u, cutoffs = _standardised(rule, cutoff), np.array([cutoff, -cutoff])
    with np.errstate(all="ignore"):
        # The derivatives of u in D².
        slope = -cutoffs / (2 * D**3) - 1 / (4 * D)
        bend = 3 * cutoffs / (4 * D**5) + 1 / (8 * D**3)
        shift, variance = (p + 1) * D**2 / n + p * rule.e, 4 * D**2 * rule.e + 2 * D**4 / n
        bias = stats.norm.pdf(u) * (slope * shift + (bend - u * slope**2) * variance / 2)
        expected = [
            series_tail(np.asarray(w), False, 1, D, p, (*sizes, n))
            for w, sizes in zip(cutoffs, [rule.sizes, rule.sizes[::-1]], strict=True)
        ]
        rates = np.array(expected) - bias
    is_probability = (rates >= 0) & (rates <= 1)
    caveat = None
    if not is_probability.all() or rates.mean() > 0.5 + _ROUNDING:
        caveat = "McLachlan's series is unreliable at this distance. Use method='exact'."
    return Estimate(np.where(is_probability, rates, np.nan), caveat)
