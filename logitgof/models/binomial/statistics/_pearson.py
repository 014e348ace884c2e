"""Pearson's statistic for a binomial regression."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from logitgof.core import Array, Method, NullDistribution, Reference
from logitgof.distributions import (
    ChiSquare,
    Normal,
    PearsonIII,
    has_variance,
    is_right_skewed,
    missed_level,
)
from logitgof.models.binomial.fitting import ObservedFit, pearson, pearson_terms
from logitgof.models.binomial.laws import crowding
from logitgof.models.binomial.statistics._additive import (
    AdditiveAnalysis,
    chi_square_method,
    conditional_method,
    exact_method,
)
from logitgof.models.binomial.statistics._analysis import SATURATED
from logitgof.resampling import BOOTSTRAP, block_method
from logitgof.verdict import LEVEL

# Where the formulas held their level in simulation: see docs/methods/regression.md.
_FEWEST_DF_FOR_NORMAL = 30
_NEARLY_SYMMETRIC = 0.3
_LARGEST_SKEWNESS = 2.0
_LARGEST_CROWDING = 1.3
_VARIANCE_RATIOS = (0.85, 1.1)
# X² cannot be condensed, and 999 refits of more groups would take several seconds.
_MOST_GROUPS_BY_DEFAULT = 30_000
# A conditional law with less skewness than this, of either sign, can check Osius and Rojek's.
_LARGEST_SKEWNESS_TO_COMPARE = 0.5
# With a smaller standard deviation, the fit fixes the statistic but for rounding.
_LEAST_SD = 1e-6


def _osius_rojek_laws(analysis: "PearsonAnalysis") -> Normal:
    return Normal(len(analysis.fits.y), analysis.osius_rojek_sd)


def _review_osius_rojek(analysis: "PearsonAnalysis", law: NullDistribution) -> Reference:
    df = analysis.fits.model.df
    better_law = analysis.conditional
    if better_law is None:
        laws = analysis.given_the_fit_if(_is_nearly_symmetric)
        if laws.holds[0]:
            better_law = laws.at(0)
    if analysis.approximation_holds[0] and analysis.approximation_choice[0] == "osius-rojek":
        return Reference(law)
    if df < _FEWEST_DF_FOR_NORMAL:
        problem: str | None = f"it needs many groups, and there are {df} degrees of freedom"
    elif better_law is None or not analysis.approximation_holds[0]:
        problem = "the statistic is far from normal for these data"
    else:
        problem = missed_level(law, better_law)
    caveat = f"Osius-Rojek is unreliable: {problem}. {analysis.advice()}" if problem else None
    return Reference(law, caveat=caveat)


class PearsonAnalysis(AdditiveAnalysis):
    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "chi2": chi_square_method("chi-square"),
        "osius-rojek": block_method("Osius-Rojek", _osius_rojek_laws, _review_osius_rojek),
        "conditional": conditional_method("conditional"),
        "exact": exact_method("exact conditional"),
        "bootstrap": BOOTSTRAP,
    }

    terms = pearson_terms
    is_sound = is_right_skewed

    @cached_property
    def statistic(self) -> Array:
        return pearson(self.fits)

    @cached_property
    def admits(self) -> Array:
        if (self.fits.n == 1).all():
            return ~(self.osius_rojek_sd < _LEAST_SD)
        return self.each(True)

    def refusal(self) -> str:
        if not self.fits.model.df:
            return SATURATED
        return "With one trial a group, this model fixes Pearson's statistic: there is no test."

    def classical(self) -> str:
        return "osius-rojek" if self.fits.model.is_mostly_single_trials else "chi2"

    @cached_property
    def approximation_holds(self) -> Array:
        return (
            self._is_mild if self.fits.model.is_mostly_single_trials else self.given_the_fit.holds
        )

    @cached_property
    def _is_mild(self) -> Array:
        """Which tables of single trials have a statistic that three cumulants describe."""
        if not self.fits.model.is_mostly_single_trials:
            return self.each(False)
        law = self.uncapped
        skewness = self.uncapped.skewness
        # The second-order terms must be a correction to the first, not the bulk of the variance.
        low, high = _VARIANCE_RATIOS
        ratio = law.variance / self.osius_rojek_sd**2
        is_close = has_variance(law) & (ratio > low) & (ratio < high)
        is_close &= crowding(self.fits) < _LARGEST_CROWDING
        return np.asarray(
            is_close & (skewness > -_NEARLY_SYMMETRIC) & (skewness < _LARGEST_SKEWNESS)
        )

    def can_bootstrap(self) -> Array | bool:
        return len(self.fits.y) <= _MOST_GROUPS_BY_DEFAULT and super().can_bootstrap()

    @cached_property
    def osius_rojek_sd(self) -> Array:
        fits = self.fits
        # The variance is 2 Σ (1 - 1 / n), plus that of Σ (1 - 2π) e / (nπ(1 - π)) given the fit.
        linear_variance = fits.spread(fits.unexplained(fits.skew / fits.variance))
        return np.asarray(np.sqrt(2 * np.sum(1 - 1 / fits.n) + linear_variance))


def _is_nearly_symmetric(law: PearsonIII) -> Array:
    return np.asarray(has_variance(law) & (np.abs(law.skewness) < _LARGEST_SKEWNESS_TO_COMPARE))


def is_overdispersed(fit: ObservedFit) -> bool:
    if fit.df == 0 or fit.fits.model.is_mostly_single_trials:
        return False
    with np.errstate(all="ignore"):
        analysis = PearsonAnalysis(fit.fits)
        law = analysis.conditional or ChiSquare(fit.df)
        return bool(law.sf(analysis.statistic[0]) < LEVEL)
