"""The methods that the deviance and Pearson's statistic share, as sums over groups."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from logitgof.core import Array, Method, NullDistribution, Reference, never
from logitgof.distributions import (
    Enumeration,
    PearsonIII,
    Soundness,
    far_tail_remark,
    missed_level,
    sparseness,
)
from logitgof.models.binomial.fitting import Fits, Terms
from logitgof.models.binomial.laws import ConditionalLaws, enumeration_or_obstacle, uncapped_curves
from logitgof.models.binomial.statistics._analysis import BinomialAnalysis
from logitgof.resampling import BlockMethod, block_method, chi_square_laws

# With fewer of one outcome, the statistic is too discrete for a smooth law.
_FEW_EVENTS = 10
# Past both, on sparse groups, the conditional law was conservative in benchmarks/accuracy.py.
_MANY_PARAMETERS = 10
_MOST_PARAMETERS_PER_GROUP = 0.4


class AdditiveAnalysis(BinomialAnalysis):
    """A sum of `terms`. `is_sound` judges its conditional cumulants."""

    terms: ClassVar[Terms]
    is_sound: ClassVar[Soundness]

    @property
    def is_pivotal(self) -> bool:
        return False

    @cached_property
    def df(self) -> Array:
        return self.each(self.fits.model.df)

    def pvalues(self, method: str, seed: int) -> Array:
        """Return a study's p-values: the classical method's where the conditional one has none."""
        pvalues = super().pvalues(method, seed)
        if method == "conditional" and np.isnan(pvalues).any():
            return np.where(np.isnan(pvalues), super().pvalues(self.classical(), seed), pvalues)
        return pvalues

    @abstractmethod
    def classical(self) -> str:
        """Name the method to take where the conditional one fails."""

    @cached_property
    def approximation_choice(self) -> Array:
        return np.where(self.given_the_fit.holds, "conditional", self.classical())

    @cached_property
    def approximation_holds(self) -> Array:
        return self.given_the_fit.holds

    @cached_property
    def given_the_fit(self) -> ConditionalLaws:
        return self.given_the_fit_if(type(self).is_sound)

    def given_the_fit_if(self, is_sound: Soundness) -> ConditionalLaws:
        terms = type(self).terms
        return ConditionalLaws(self.fits, terms, self.statistic, is_sound, self.uncapped)

    @cached_property
    def uncapped(self) -> PearsonIII:
        return uncapped_curves(self.fits, type(self).terms)

    @cached_property
    def conditional(self) -> NullDistribution | None:
        """The observed table's conditional law, if it holds."""
        return self.given_the_fit.at(0) if self.given_the_fit.holds[0] else None

    @cached_property
    def exact(self) -> Enumeration | str:
        return enumeration_or_obstacle(self.fits, type(self).terms, float(self.statistic[0]))

    def sparseness(self) -> str | None:
        expected = np.hstack(self.fits.expected)
        fit = self.observed
        if problem := sparseness(expected):
            place = fit.name_of(np.flatnonzero(fit.kept)[np.argmin(expected.min(axis=1))])
            return f"{problem} (smallest {expected.min():.2g}, at {place})"
        return None


def chi_square_method(label: str) -> BlockMethod[AdditiveAnalysis]:
    return block_method(label, chi_square_laws, _review_chi_square)


def conditional_method(label: str) -> BlockMethod[AdditiveAnalysis]:
    return block_method(label, _conditional_laws, _review_conditional)


def exact_method(label: str) -> Method[AdditiveAnalysis]:
    return Method(label, _exact, _exact_obstacle, quick=never)


def _review_chi_square(analysis: AdditiveAnalysis, law: NullDistribution) -> Reference:
    reasons = [analysis.sparseness(), missed_level(law, analysis.conditional)]
    problem = ", and ".join(reason for reason in reasons if reason)
    caveat = f"Chi-square is unreliable: {problem}. {analysis.advice()}" if problem else None
    return Reference(law, analysis.fits.model.df, caveat)


def _conditional_laws(analysis: AdditiveAnalysis) -> ConditionalLaws:
    return analysis.given_the_fit


def _review_conditional(analysis: AdditiveAnalysis, law: NullDistribution) -> Reference:
    fits = analysis.fits
    if analysis.conditional is None:
        return Reference(
            law,
            caveat="The conditional approximation fails for these data: the groups are too few "
            f"or too sparse. {analysis.advice()}",
        )
    if not analysis.approximation_holds[0]:
        return Reference(
            law,
            caveat="The conditional law is unreliable: a few groups carry the statistic. "
            f"{analysis.advice()}",
        )
    remark = far_tail_remark(law, analysis.statistic[0])
    if min(fits.y.sum(), (fits.n - fits.y).sum()) < _FEW_EVENTS:
        remark = (
            f"With fewer than {_FEW_EVENTS} of one outcome, few tables are possible and the "
            "conditional p-value acts as a mid-p value. Prefer method='exact' or bootstrap()."
        )
    caveat = _many_parameters_caveat(fits)
    return Reference(law, caveat=caveat, remark=caveat or remark)


def _many_parameters_caveat(all_fits: Fits) -> str | None:
    fits = all_fits.without_pinned_groups()
    rank = fits.model.space.rank
    groups = len(fits.y)
    is_crowded = rank >= max(_MANY_PARAMETERS, _MOST_PARAMETERS_PER_GROUP * groups)
    if fits.model.is_mostly_single_trials or not (
        is_crowded and sparseness(np.hstack(fits.expected))
    ):
        return None
    return (
        f"With {rank} parameters for {groups} sparse groups, the conditional p-value tends to "
        "be too large. Check it with calibration(), or test a smaller model."
    )


def _exact(analysis: AdditiveAnalysis) -> Reference:
    assert isinstance(analysis.exact, Enumeration)
    return Reference(analysis.exact)


def _exact_obstacle(analysis: AdditiveAnalysis) -> str | None:
    return analysis.exact if isinstance(analysis.exact, str) else None
