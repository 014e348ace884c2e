"""The methods of the multinomial test, and when each applies."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from logitgof.core import Method, NullDistribution, Reference
from logitgof.counts._divergences import Jensen, Probability
from logitgof.counts._exact import multinomial_tables
from logitgof.counts._expansions import Expansion, LatticeLaw
from logitgof.counts._statistic import Statistic
from logitgof.distributions import (
    PAST_BUDGET,
    QUICK_WORK,
    CappedLaw,
    ChiSquare,
    Enumeration,
    Scaled,
    Undefined,
    WeightedChiSquare,
    far_tail_remark,
    has_variance,
    is_right_skewed,
    missed_level,
    sound_law,
    sparseness,
)

# No approximation allows for an infinite statistic, so its chance must be under this.
_NEGLIGIBLE_CHANCE = 0.005
# With more cells than this, the lattice correction needs the expected counts of Cochran's rule.
_MOST_SPARSE_LATTICE_CELLS = 4
# A summary shows the lattice correction only if listing the tables takes this share of quick work.
_LATTICE_SHARE_OF_WORK = 0.1
_ESTIMATED = "With ddof above 0 the hypothesis depends on the data, and only 'chi2' applies."


@dataclass(frozen=True)
class Analysis:
    """A statistic, its observed `value` in its own units, and the laws that its methods share."""

    statistic: Statistic
    value: float
    ddof: int
    is_possible: bool

    @property
    def df(self) -> int:
        return len(self.statistic.expected) - 1 - self.ddof

    @cached_property
    def conditional(self) -> NullDistribution | None:
        if _conditional_obstacle(self):
            return None
        divergence = self.statistic.divergence
        is_sound = is_right_skewed if divergence.is_pearson else has_variance
        law = sound_law(self.statistic.given_the_total, self.value, is_sound)
        has_negative_terms = isinstance(divergence, Probability)
        return None if has_negative_terms and isinstance(law, CappedLaw) else law

    @cached_property
    def exact(self) -> Enumeration | None:
        tables = None if self.ddof else multinomial_tables(self.statistic)
        return None if tables is None else Enumeration(tables)

    @property
    def work(self) -> float:
        return math.inf if self.exact is None else self.exact.work(self.value)

    @property
    def expansion(self) -> Expansion:
        shape = self.statistic.divergence.shape()
        assert shape is not None
        return Expansion(self.statistic.probabilities, self.statistic.total, *shape)

    def best_method(self) -> str:
        if self.work <= QUICK_WORK:
            return "exact"
        if self.conditional:
            return "conditional"
        if self.work < math.inf:
            return "exact"
        return "conditional" if _chi_square_obstacle(self) else "chi2"

    def distrust(self, name: str, *reasons: str | None) -> str | None:
        if self.statistic.divergence.is_infinite_when_empty:
            empty = np.sum((1 - self.statistic.probabilities) ** self.statistic.total)
            if empty > _NEGLIGIBLE_CHANCE:
                reasons = ("an empty cell, which makes the statistic infinite, is not rare",)
        if not any(reasons):
            return None
        best = self.best_method()
        advice = "Use simulate()." if best == "chi2" else f"Use the {best} p-value."
        if self.ddof:
            advice = "Pool small cells."
        problems = ", and ".join(reason for reason in reasons if reason)
        return f"{name} is unreliable: {problems}. {advice}"


def _chi_square(analysis: Analysis) -> Reference:
    statistic = analysis.statistic
    law: NullDistribution = ChiSquare(analysis.df)
    remark = None
    if not statistic.has_chi_square_limit:
        law = WeightedChiSquare(statistic.curvatures / statistic.unit, statistic.probabilities)
        remark = "With unequal probabilities, this statistic's limit is a weighted chi-square."
    reasons = sparseness(statistic.expected), missed_level(law, analysis.conditional)
    return Reference(law, analysis.df, analysis.distrust("Chi-square", *reasons), remark)


def _expansion_caveat(analysis: Analysis, name: str, law: NullDistribution) -> str | None:
    if isinstance(law, Undefined):
        return analysis.distrust(name, "its variance is not positive")
    if (smallest := analysis.statistic.expected.min()) < 1 - 1e-9:
        return analysis.distrust(name, f"it needs expected counts of 1 or more, not {smallest:.2g}")
    return analysis.distrust(name, missed_level(law, analysis.conditional))


def _edgeworth(analysis: Analysis) -> Reference:
    law = analysis.expansion.edgeworth()
    return Reference(law, analysis.df, _expansion_caveat(analysis, "The Edgeworth series", law))


def _moments(analysis: Analysis) -> Reference:
    law = analysis.expansion.moments()
    return Reference(law, analysis.df, _expansion_caveat(analysis, "The moment correction", law))


def _lattice(analysis: Analysis) -> Reference:
    assert analysis.exact is not None
    expansion = analysis.expansion
    divergence = analysis.statistic.divergence
    law = LatticeLaw(expansion, Enumeration(analysis.exact.tables.with_unit_weights()))
    name = "The lattice correction"
    k = expansion.k
    caveat = _expansion_caveat(analysis, name, expansion.edgeworth())
    if k > _MOST_SPARSE_LATTICE_CELLS and (sparse := sparseness(analysis.statistic.expected)):
        caveat = analysis.distrust(name, f"there are {k} cells, and {sparse}")
    if isinstance(divergence, Jensen) and not 1 <= divergence.order <= 2:
        bound = math.log(2 * k**2 / (k + 1) ** 2) / math.log(2 * k / (k + 1))
        if divergence.order > bound:
            caveat = analysis.distrust(name, "it is not proved for this order")
    return Reference(law, analysis.df, caveat)


def _conditional(analysis: Analysis) -> Reference:
    if analysis.conditional is None:
        return Reference(
            Undefined(),
            caveat="The conditional approximation fails for these data: there are too few "
            "observations, or a cell is too rare. Use the exact p-value or simulate().",
        )
    remark = far_tail_remark(analysis.conditional, analysis.value)
    return Reference(analysis.conditional, remark=remark)


def _exact(analysis: Analysis) -> Reference:
    assert analysis.exact is not None
    return Reference(analysis.exact)


def _chi_square_obstacle(analysis: Analysis) -> str | None:
    if analysis.statistic.divergence.shape() is None:
        return "The probability ordering has no expansion. Use 'exact' or simulate()."
    if analysis.df < 1:
        return "Only one cell is possible. Use 'exact'."
    return None


def _expansion_obstacle(analysis: Analysis) -> str | None:
    if analysis.ddof:
        return _ESTIMATED
    if not analysis.statistic.has_chi_square_limit:
        return (
            "At this order the expansions need equal probabilities. Use 'exact' or 'conditional'."
        )
    return _chi_square_obstacle(analysis)


def _conditional_obstacle(analysis: Analysis) -> str | None:
    if analysis.ddof:
        return _ESTIMATED
    if analysis.statistic.divergence.is_infinite_when_empty:
        return "An empty cell makes this statistic infinite, so it has no cumulants. Use 'exact'."
    return None


def _exact_obstacle(analysis: Analysis) -> str | None:
    if analysis.ddof:
        return _ESTIMATED
    if analysis.work == math.inf:
        return f"{PAST_BUDGET} Use method='conditional' or simulate()."
    return None


def _lattice_obstacle(analysis: Analysis) -> str | None:
    return _expansion_obstacle(analysis) or _exact_obstacle(analysis)


def _is_quick(analysis: Analysis, share: float = 1.0) -> bool:
    return analysis.work <= share * QUICK_WORK


def _in_own_units(build: Callable[[Analysis], Reference], analysis: Analysis) -> Reference:
    if analysis.value == math.inf and analysis.is_possible and build is not _exact:
        caveat = analysis.distrust("Every approximation", "the statistic is infinite")
        return Reference(Undefined(), caveat=caveat)
    reference = build(analysis)
    return replace(reference, law=Scaled(reference.law, analysis.statistic.unit))


METHODS = {
    name: replace(method, build=partial(_in_own_units, method.build))
    for name, method in {
        "chi2": Method("chi-square", _chi_square, _chi_square_obstacle),
        "edgeworth": Method("Edgeworth", _edgeworth, _expansion_obstacle),
        "lattice": Method(
            "lattice", _lattice, _lattice_obstacle, partial(_is_quick, share=_LATTICE_SHARE_OF_WORK)
        ),
        "moments": Method("moment-corrected", _moments, _expansion_obstacle),
        "conditional": Method("conditional", _conditional, _conditional_obstacle),
        "exact": Method("exact", _exact, _exact_obstacle, _is_quick),
    }.items()
}
