"""The methods of the permutation test, and the choice among them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from logitgof.core import Method, NullDistribution, Reference
from logitgof.distributions import (
    MOST_WORK,
    QUICK_WORK,
    ChiSquare,
    Discrete,
    Undefined,
    far_tail_remark,
)
from logitgof.permutation._exact import MOST_VALUES, ExactPlan, plan_exact
from logitgof.permutation._statistic import Statistic

# Against exact values the beta curve is the closer on average, so the series must be near it.
_RATIO_TO_REPORT = 1.1
# A method that differs from the beta curve by a larger factor is marked unreliable.
RATIO_TO_TRUST = 1.25
_SMALLEST_CHI_SQUARE_SAMPLE = 5
# No approximation is trusted where one value makes more of the scores' variance.
LARGEST_SCORE_SHARE = 0.25


@dataclass(frozen=True)
class Analysis:
    statistic: Statistic
    value: float

    @cached_property
    def exact(self) -> ExactPlan | None:
        return plan_exact(self.statistic, self.value)

    @property
    def is_constant(self) -> bool:
        return self.statistic.is_constant

    @property
    def is_quick(self) -> bool:
        if self.is_constant:
            return True
        return self.exact is not None and self.exact.work <= QUICK_WORK

    @cached_property
    def beta(self) -> NullDistribution:
        # At its upper end the curve gives 0 for something that has happened.
        is_inside = self.value < (self.statistic.n - 1) * (1 - 1e-9)
        return self.statistic.beta() if is_inside and self.statistic.n > 3 else Undefined()

    def pvalue(self, law: NullDistribution) -> float:
        return float(law.sf(np.asarray(self.value)))

    def is_near_beta(self, law: NullDistribution, ratio: float = RATIO_TO_TRUST) -> bool:
        p, beta_p = self.pvalue(law), self.pvalue(self.beta)
        return p <= min(ratio * beta_p, 1) and beta_p <= ratio * p

    def best_method(self) -> str:
        if self.is_quick:
            return "exact"
        if self.is_near_beta(self.statistic.edgeworth(), _RATIO_TO_REPORT):
            return "edgeworth"
        return "beta" if self.pvalue(self.beta) >= self.statistic.smallest_pvalue else "chi2"

    def advice(self) -> str:
        if self.is_quick:
            return "Use the exact p-value."
        return "Use simulate()." if self.exact is None else "Use method='exact' or simulate()."

    def common_problem(self, law: NullDistribution) -> str | None:
        p = self.pvalue(law)
        if not 0 <= p <= 1 + 1e-12:
            return "it gives no probability here"
        if p < self.statistic.smallest_pvalue:
            return "its p-value is below the smallest that these sample sizes allow"
        if np.max(self.statistic.a**2) > LARGEST_SCORE_SHARE:
            return "one value makes over a quarter of the scores' variance"
        return None

    def distrust(self, name: str, problem: str | None) -> str | None:
        return f"{name} is unreliable: {problem}. {self.advice()}" if problem else None


def _chi_square(analysis: Analysis) -> Reference:
    law = ChiSquare(analysis.statistic.r)
    problem = analysis.common_problem(law)
    if not problem and analysis.statistic.sizes.min() < _SMALLEST_CHI_SQUARE_SAMPLE:
        problem = f"a sample has fewer than {_SMALLEST_CHI_SQUARE_SAMPLE} values"
    if not problem and not analysis.is_near_beta(law):
        problem = "it differs from the beta curve by over a quarter"
    return Reference(law, law.df, analysis.distrust("Chi-square", problem))


def _edgeworth(analysis: Analysis) -> Reference:
    law = analysis.statistic.edgeworth()
    problem = analysis.common_problem(law)
    if not problem and not analysis.is_near_beta(law):
        problem = "it differs from the beta curve by over a quarter"
    return Reference(law, law.df, analysis.distrust("The Edgeworth series", problem))


def _beta(analysis: Analysis) -> Reference:
    caveat = analysis.distrust("The beta curve", analysis.common_problem(analysis.beta))
    remark = None
    if not caveat and not analysis.is_quick:
        remark = far_tail_remark(analysis.beta, analysis.value, "an approximate")
    return Reference(analysis.beta, caveat=caveat, remark=remark)


def _exact(analysis: Analysis) -> Reference:
    assert analysis.exact is not None
    return Reference(analysis.exact.build())


def _exact_obstacle(analysis: Analysis) -> str | None:
    if analysis.is_quick or analysis.exact is not None:
        return None
    return (
        f"Listing the permutations is past the budget of {MOST_WORK:,} states and "
        f"{MOST_VALUES:,} values. Use simulate()."
    )


def _beta_obstacle(analysis: Analysis) -> str | None:
    return "It needs four values or more. Use 'exact'." if analysis.statistic.n < 4 else None


def unless_constant(build: Callable[[Any], Reference], analysis: Any) -> Reference:
    """Equal scores have one law under every method, with blocks or without."""
    if analysis.is_constant:
        return Reference(Discrete.from_weights(np.zeros(1), np.ones(1)))
    return build(analysis)


METHODS = {
    "chi2": Method("chi-square", partial(unless_constant, _chi_square)),
    "edgeworth": Method("Edgeworth", partial(unless_constant, _edgeworth)),
    "beta": Method("beta", partial(unless_constant, _beta), _beta_obstacle),
    "exact": Method(
        "exact",
        partial(unless_constant, _exact),
        _exact_obstacle,
        lambda analysis: analysis.is_quick,
    ),
}
