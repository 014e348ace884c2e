"""Stukel's test of the link."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from logitgof.binomial.analysis._analysis import block_method
from logitgof.binomial.analysis._bootstrapped import BOOTSTRAP
from logitgof.binomial.analysis._scored import ScoreAnalysis
from logitgof.binomial.base._regression import RegressionTest
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._scores import Scores, tail_slopes
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._types import Array
from logitgof.distributions._continuous import ChiSquare


class StukelAnalysis(ScoreAnalysis):
    limit = "chi2"
    fewest_trials, demand = 0.7, 12

    @cached_property
    def scores(self) -> Scores:
        return Scores(self.fits, tail_slopes(self.fits))

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(np.nansum(self.scores.z**2, axis=0))

    @cached_property
    def df(self) -> Array:
        return np.asarray(np.count_nonzero(~np.isnan(self.scores.z), axis=0))

    def refusal(self) -> str:
        return (
            "The model would fit equally well under any link, so there is none to test. "
            "Use DevianceTest."
        )


def _chi_square_laws(analysis: StukelAnalysis) -> ChiSquare:
    return ChiSquare(analysis.df)


def _review_chi_square(analysis: StukelAnalysis, law: NullDistribution) -> Reference:
    df = int(analysis.df[0])
    remark = "There is 1 degree of freedom, as the data inform on one tail of the link only."
    return Reference(law, df, analysis.caveat("Chi-square"), remark if df == 1 else None)


METHODS: dict[str, Method[StukelAnalysis]] = {
    "chi2": block_method("chi-square", _chi_square_laws, _review_chi_square),
    "bootstrap": BOOTSTRAP,
}


class StukelTest(RegressionTest[StukelAnalysis]):
    """Stukel's score test of the shape of the link's two tails.

    It tests adding the squared linear predictor, separately for its positive and negative
    values. There is one degree of freedom where the predictor has one sign only.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    method : {"auto", "chi2", "bootstrap"}
        ``"auto"`` is ``"chi2"``, or ``"bootstrap"`` where few outcomes carry the statistic.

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
