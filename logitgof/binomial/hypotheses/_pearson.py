"""Pearson's test of a binomial regression."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._terms import pearson, pearson_terms
from logitgof.binomial.hypotheses import _additive
from logitgof.binomial.hypotheses._regression import RegressionTest
from logitgof.binomial.nulls._replicates import Measure
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._methods import Method, Reference
from logitgof.core._types import Array
from logitgof.distributions._capping import has_variance, is_right_skewed
from logitgof.distributions._continuous import ChiSquare, Normal, PearsonIII
from logitgof.distributions._reliability import missed_level

_FEWEST_DF_FOR_NORMAL = 30


def _osius_rojek_sd(fits: Fits) -> Array:
    between = fits.spread(fits.unexplained(fits.skew / fits.variance))
    return np.asarray(np.sqrt(2 * np.sum(1 - 1 / fits.n) + between))


def _is_nearly_symmetric(law: PearsonIII) -> Array:
    return np.asarray(has_variance(law) & (np.abs(law.skewness) < 0.5))


def _osius_rojek(analysis: _additive.AdditiveAnalysis) -> Reference:
    df = analysis.fit.df
    law = Normal(len(analysis.fit.fits.y), _osius_rojek_sd(analysis.fit.fits)[0])
    better = analysis.conditional or analysis.conditional_if(_is_nearly_symmetric)
    if df < _FEWEST_DF_FOR_NORMAL:
        problem: str | None = f"it needs many groups, and there are {df} degrees of freedom"
    elif better is None:
        problem = "the statistic is far from normal for these data"
    else:
        problem = missed_level(law, better)
    caveat = f"Osius-Rojek is unreliable: {problem}. {analysis.advice()}" if problem else None
    return Reference(law, caveat=caveat)


def _fallback(fits: Fits) -> str:
    return "osius-rojek" if fits.model.is_mostly_single_trials else "chi2"


def _pvalues(fits: Fits) -> Array:
    statistic, df = pearson(fits), fits.model.df
    plain = {
        "chi2": ChiSquare(df).sf(statistic),
        "osius-rojek": Normal(len(fits.y), _osius_rojek_sd(fits)).sf(statistic),
    }
    fallback = plain[_fallback(fits)]
    given_fit = _additive.conditional_pvalues(
        fits, pearson_terms, is_right_skewed, statistic, fallback
    )
    return np.array([*plain.values(), given_fit])


class PearsonTest(RegressionTest):
    """Pearson's X² test of a binomial regression, grouped or not.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    method : {"auto", "conditional", "chi2", "osius-rojek", "exact"}
        ``"auto"`` is ``"conditional"``. Where that fails it is ``"chi2"``, or
        ``"osius-rojek"`` if most groups have one trial. Every method is one-sided, and
        Osius and Rojek's is centred at the number of groups.

    Examples
    --------
    >>> from logitgof import PearsonTest, datasets
    >>> PearsonTest.from_formula("tumors / mice ~ dose", datasets.load("aaf_mice"))
    <PearsonTest: statistic=20.5851, df=6, pvalue=0.02557, method='conditional'>
    """

    _TITLE = "Pearson goodness-of-fit test"
    _METHODS: ClassVar[dict[str, Method]] = {
        "chi2": Method("chi-square", _additive.chi_square),
        "osius-rojek": Method("Osius-Rojek", _osius_rojek),
        "conditional": Method("conditional", _additive.conditional),
        "exact": _additive.exact_method("exact conditional"),
    }

    def _analyse(self) -> tuple[Any, float, int | None]:
        fits = self._fit.fits
        if (fits.n == 1).all() and _osius_rojek_sd(fits)[0] < 1e-6:
            raise InfeasibleTestError(
                "With one trial a group, this model fixes Pearson's statistic: there is no test."
            )
        statistic = float(pearson(fits)[0])
        analysis = _additive.AdditiveAnalysis(self._fit, statistic, pearson_terms, is_right_skewed)
        return analysis, statistic, self._fit.df

    def _choose_method(self) -> str:
        return "conditional" if self._subject.conditional else _fallback(self._fit.fits)

    def _measure(self) -> Measure:
        return pearson

    def _pvalues(self) -> Callable[[Fits], Array]:
        return _pvalues
