"""Stukel's test of the link."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._scores import standardised_scores
from logitgof.binomial.hypotheses._analysis import Analysis, block_method
from logitgof.binomial.hypotheses._regression import RegressionTest
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._types import Array
from logitgof.distributions._continuous import ChiSquare


class StukelAnalysis(Analysis):
    @cached_property
    def _scores(self) -> Array:
        fits = self.fits
        tails = np.maximum(fits.eta, 0.0), np.minimum(fits.eta, 0.0)
        return standardised_scores(fits, [tail * tail * fits.gain for tail in tails])

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(np.nansum(self._scores**2, axis=0))

    @cached_property
    def df(self) -> Array:
        return np.asarray(np.count_nonzero(~np.isnan(self._scores), axis=0))

    @cached_property
    def admits(self) -> Array:
        return self.df > 0

    def refusal(self) -> str:
        return (
            "The model would fit equally well under any link, so there is none to test. "
            "Use DevianceTest."
        )

    @cached_property
    def choice(self) -> Array:
        return self.each("chi2")


def _chi_square_laws(analysis: StukelAnalysis) -> ChiSquare:
    return ChiSquare(analysis.df)


def _review_chi_square(analysis: StukelAnalysis, law: NullDistribution) -> Reference:
    df = int(analysis.df[0])
    remark = "There is 1 degree of freedom, as the data inform on one tail of the link only."
    return Reference(law, df, remark=remark if df == 1 else None)


METHODS: dict[str, Method[StukelAnalysis]] = {
    "chi2": block_method("chi-square", _chi_square_laws, _review_chi_square)
}


class StukelTest(RegressionTest[StukelAnalysis]):
    """Stukel's score test of the shape of the link's two tails.

    It tests adding the squared linear predictor, separately for its positive and negative
    values. There is one degree of freedom where the predictor has one sign only.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    method : {"auto", "chi2"}

    Examples
    --------
    >>> from logitgof import StukelTest, datasets
    >>> StukelTest.from_formula("killed / beetles ~ log_dose", datasets.load("beetles"))
    <StukelTest: statistic=7.73104, df=2, pvalue=0.02095, method='chi2'>
    """

    _TITLE = "Stukel's test of the link"
    _METHODS = METHODS

    def _analyser(self) -> Callable[[Fits], StukelAnalysis]:
        return StukelAnalysis
