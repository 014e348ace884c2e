"""Estimates of a fitted rule's error rates."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.discriminant._distribution import DiscriminantDistribution, series_caveat
from logitgof.discriminant._rule import Rule

ESTIMATORS = (
    "normal",
    "first-order",
    "second-order",
    "exact",
    "mclachlan",
    "leave-one-out",
    "resubstitution",
)
OPTIMISTIC = ("normal", "resubstitution")


@dataclass(frozen=True)
class Estimate:
    rates: Array
    caveat: str | None = None


def estimate(
    method: str, rule: Rule, law: DiscriminantDistribution, groups: tuple[Array, Array]
) -> Estimate:
    if method == "normal":
        return Estimate(np.full(2, special.ndtr(-rule.distance / 2)))
    if method == "mclachlan":
        return _mclachlan(rule)
    if method == "resubstitution":
        return _counted(rule(groups[0]), rule(groups[1]))
    if method == "leave-one-out":
        return _counted(rule.left_out(0), rule.left_out(1))
    rates, is_reliable = law._judged_rates(method, 0.0)
    return Estimate(rates, None if is_reliable else series_caveat(method))


def _counted(first: Array, second: Array) -> Estimate:
    if np.isnan(first).any() or np.isnan(second).any():
        return Estimate(
            np.full(2, np.nan),
            "Leave-one-out is undefined: without one of the rows, the covariance is singular.",
        )
    return Estimate(np.array([np.mean(first <= 0), np.mean(second > 0)]))


def _mclachlan(rule: Rule) -> Estimate:
    """Add McLachlan's bias term to Φ(-D/2); docs/methods/discriminant.md has the formula."""
    D = max(rule.distance, 1e-100)
    p = rule.p
    density = math.exp(-D * D / 8) / math.sqrt(2 * math.pi)
    bias = (p - 1) / (D * np.array(rule.sizes)) + D * (4 * (4 * p - 1) - D * D) / (32 * rule.n)
    rates = special.ndtr(-D / 2) + density * bias
    is_probability = (rates >= 0) & (rates <= 1)
    caveat = None
    if not is_probability.all() or rates.mean() > 0.5:
        caveat = "McLachlan's series is unreliable at this distance. Use method='exact'."
    return Estimate(np.where(is_probability, rates, np.nan), caveat)
