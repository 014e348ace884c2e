"""The methods of a test within blocks, or of one side, and the choice among them."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import stats

from logitgof.core import Array, Method, NullDistribution, Reference
from logitgof.distributions import MOST_WORK, QUICK_WORK, ChiSquare, far_tail_remark
from logitgof.permutation._analysis import LARGEST_SCORE_SHARE, RATIO_TO_TRUST, unless_constant
from logitgof.permutation._blocks import Blocks
from logitgof.permutation._convolution import plan_convolution
from logitgof.permutation._exact import ExactPlan


@dataclass(frozen=True)
class Skewed:
    """Pearson's type III: a gamma law of mean 0 and variance 1, and the normal if not skewed."""

    skewness: float

    def sf(self, x: Array) -> Array:
        return np.asarray(stats.pearson3.sf(x, self.skewness))

    def isf(self, alpha: float) -> float:
        return float(stats.pearson3.isf(alpha, self.skewness))


@dataclass(frozen=True)
class BlockAnalysis:
    blocks: Blocks

    @cached_property
    def value(self) -> float:
        return float(self.blocks.statistic(self.blocks.sums))

    @property
    def df(self) -> int | None:
        return None if self.blocks.side else self.blocks.df

    @property
    def is_constant(self) -> bool:
        return not self.blocks.df

    @property
    def methods(self) -> dict[str, Method["BlockAnalysis"]]:
        return _ONE_SIDE if self.blocks.side else _TWO_SIDES

    @cached_property
    def plan(self) -> ExactPlan | None:
        return plan_convolution(self.blocks)

    @property
    def is_quick(self) -> bool:
        return self.is_constant or (self.plan is not None and self.plan.work <= QUICK_WORK)

    @cached_property
    def exact(self) -> NullDistribution:
        assert self.plan is not None
        return self.plan.build()

    @cached_property
    def curve(self) -> NullDistribution:
        """The law with the statistic's exact moments."""
        return Skewed(self.blocks.skewness) if self.blocks.side else self.blocks.beta()

    def pvalue(self, law: NullDistribution) -> float:
        return float(law.sf(np.asarray(self.value)))

    def best_method(self) -> str:
        limit, curve, _ = self.methods
        if self.is_quick:
            return "exact"
        # At its upper end a curve gives 0 for something that has happened.
        return curve if self.pvalue(self.curve) > 0 else limit

    def judged(self, name: str, law: NullDistribution, df: int | None = None) -> Reference:
        """Hold an approximation against the exact p-value if that is quick, or else the curve's."""
        p, best = self.pvalue(law), self.pvalue(self.exact if self.is_quick else self.curve)
        if not p > 0 and law is self.curve:
            problem = "it gives no probability here"
        elif best > 0 and not best / RATIO_TO_TRUST <= p <= best * RATIO_TO_TRUST:
            problem = "it differs from the best p-value by over a quarter"
        elif not self.is_quick and self.blocks.largest_share > LARGEST_SCORE_SHARE:
            problem = "one value makes over a quarter of the scores' variance"
        else:
            remark = None if self.is_quick else far_tail_remark(law, self.value, "an approximate")
            return Reference(law, df, remark=remark)
        advice = "Use the exact p-value." if self.is_quick else "Use simulate()."
        return Reference(law, df, f"{name} is unreliable: {problem}. {advice}")


def _chi_square(analysis: BlockAnalysis) -> Reference:
    return analysis.judged("Chi-square", ChiSquare(analysis.blocks.df), analysis.blocks.df)


def _normal(analysis: BlockAnalysis) -> Reference:
    return analysis.judged("The normal limit", Skewed(0.0))


def _curve(analysis: BlockAnalysis) -> Reference:
    return analysis.judged(
        f"The {'gamma' if analysis.blocks.side else 'beta'} curve", analysis.curve
    )


def _exact(analysis: BlockAnalysis) -> Reference:
    return Reference(analysis.exact)


def _exact_obstacle(analysis: BlockAnalysis) -> str | None:
    if analysis.is_quick or analysis.plan is not None:
        return None
    return f"Listing the permutations is past the budget of {MOST_WORK:,} states. Use simulate()."


def _is_quick(analysis: BlockAnalysis) -> bool:
    return analysis.is_quick


_EXACT = Method("exact", partial(unless_constant, _exact), _exact_obstacle, _is_quick)
# Each has the limit, the curve and the exact method, in that order.
_TWO_SIDES = {
    "chi2": Method("chi-square", partial(unless_constant, _chi_square)),
    "beta": Method("beta", partial(unless_constant, _curve)),
    "exact": _EXACT,
}
_ONE_SIDE = {
    "normal": Method("normal", partial(unless_constant, _normal)),
    "gamma": Method("gamma", partial(unless_constant, _curve)),
    "exact": _EXACT,
}
