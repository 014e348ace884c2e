"""The methods that the deviance and Pearson's statistic share, as sums over groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.fitting._terms import Terms
from logitgof.binomial.nulls._conditional import given_the_fit
from logitgof.binomial.nulls._exact import enumeration_or_obstacle
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._types import Array
from logitgof.distributions._capping import LARGEST_SKEWNESS, Soundness, sound_law
from logitgof.distributions._continuous import ChiSquare, PearsonIII, Undefined
from logitgof.distributions._enumeration import Enumeration
from logitgof.distributions._reliability import far_tail_remark, missed_level, sparseness

_FEW_EVENTS = 10
_MANY_PARAMETERS = 10
_MOST_PARAMETERS_PER_GROUP = 0.4


@dataclass(frozen=True)
class AdditiveAnalysis:
    """One statistic on the observed data. `is_sound` judges its conditional cumulants."""

    fit: ObservedFit
    statistic: float
    terms: Terms
    is_sound: Soundness

    @cached_property
    def conditional(self) -> NullDistribution | None:
        return self.conditional_if(self.is_sound)

    def conditional_if(self, is_sound: Soundness) -> NullDistribution | None:
        return sound_law(self._curve, self.statistic, is_sound)

    @cached_property
    def _uncapped(self) -> PearsonIII:
        return given_the_fit(self.fit.fits, self.terms).at(0)

    def _curve(self, cap: float) -> PearsonIII:
        if cap == np.inf:
            return self._uncapped
        return given_the_fit(self.fit.fits, self.terms, np.array([cap])).at(0)

    @cached_property
    def exact(self) -> Enumeration | str:
        return enumeration_or_obstacle(self.fit.fits, self.terms, self.statistic)

    def sparseness(self) -> str | None:
        expected = np.hstack(self.fit.fits.expected)
        if found := sparseness(expected):
            place = self.fit.name_of(np.flatnonzero(self.fit.kept)[np.argmin(expected.min(axis=1))])
            return f"{found} (smallest {expected.min():.2g}, at {place})"
        return None

    def advice(self) -> str:
        return "Use the conditional p-value." if self.conditional else "Use bootstrap()."


def conditional_pvalues(
    fits: Fits, terms: Terms, is_sound: Soundness, statistic: Array, fallback: Array
) -> Array:
    """Return the conditional p-values of many tables, and `fallback` where the method fails."""
    # The law depends on the fit alone, and many tables share a fit.
    fingerprint = np.sqrt(np.arange(len(fits.eta)) + np.pi) @ fits.eta
    _, examples, shared = np.unique(fingerprint, return_index=True, return_inverse=True)
    law = given_the_fit(fits.take(examples), terms).at(shared)
    pvalues = np.where(is_sound(law), law.sf(statistic), fallback)
    if (wild := is_sound(law) & (law.skewness >= LARGEST_SKEWNESS)).any():
        law = given_the_fit(fits.take(wild), terms, np.maximum(statistic[wild], 1.0))
        pvalues[wild] = np.where(is_sound(law), law.sf(statistic[wild]), fallback[wild])
    return pvalues


def chi_square(analysis: AdditiveAnalysis) -> Reference:
    law = ChiSquare(analysis.fit.df)
    reasons = [analysis.sparseness(), missed_level(law, analysis.conditional)]
    found = ", and ".join(reason for reason in reasons if reason)
    caveat = f"Chi-square is unreliable: {found}. {analysis.advice()}" if found else None
    return Reference(law, analysis.fit.df, caveat)


def conditional(analysis: AdditiveAnalysis) -> Reference:
    law, fits = analysis.conditional, analysis.fit.fits
    if law is None:
        return Reference(
            Undefined(),
            caveat="The conditional approximation fails for these data: the groups are too few "
            "or too sparse. Use bootstrap(), or method='exact' where it is available.",
        )
    remark = far_tail_remark(law, analysis.statistic)
    if min(fits.y.sum(), (fits.n - fits.y).sum()) < _FEW_EVENTS:
        remark = (
            f"With fewer than {_FEW_EVENTS} of one outcome, few tables are possible and the "
            "conditional p-value acts as a mid-p value. Prefer method='exact' or bootstrap()."
        )
    return Reference(law, caveat=_crowding(fits), remark=remark)


def _crowding(all_fits: Fits) -> str | None:
    fits = all_fits.without_pinned_groups()
    rank, groups = fits.model.space.rank, len(fits.y)
    is_crowded = rank >= max(_MANY_PARAMETERS, _MOST_PARAMETERS_PER_GROUP * groups)
    if not (is_crowded and sparseness(np.hstack(fits.expected))):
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


def exact_method(label: str) -> Method:
    return Method(label, _exact, _exact_obstacle, quick=lambda _: False)
