"""The unweighted sum-of-squares test."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from logitgof.binomial.analysis._analysis import block_method
from logitgof.binomial.analysis._bootstrapped import BOOTSTRAP
from logitgof.binomial.analysis._scored import ScoreAnalysis
from logitgof.binomial.base._regression import RegressionTest
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._scores import Scores
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._types import Array
from logitgof.distributions._continuous import HalfNormal


class SumOfSquaresAnalysis(ScoreAnalysis):
    limit = "normal"
    fewest_trials, demand = 1, 5

    @cached_property
    def scores(self) -> Scores:
        # Over 0/1 outcomes, sum (y - π)² less its expectation is sum (1 - 2π)(y - π).
        return Scores(self.fits, [self.fits.skew])

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(np.abs(np.nan_to_num(self.scores.z[0])))

    @cached_property
    def df(self) -> None:
        return None

    def refusal(self) -> str:
        return (
            "The fit fixes the sum of squares, as it does when the model has too few "
            "distinct fitted probabilities. Use DevianceTest."
        )


def _normal_laws(_: SumOfSquaresAnalysis) -> HalfNormal:
    return HalfNormal()


def _review_normal(analysis: SumOfSquaresAnalysis, law: NullDistribution) -> Reference:
    return Reference(law, caveat=analysis.caveat("The normal law"))


METHODS: dict[str, Method[SumOfSquaresAnalysis]] = {
    "normal": block_method("normal, |z|", _normal_laws, _review_normal),
    "bootstrap": BOOTSTRAP,
}


class SumOfSquaresTest(RegressionTest[SumOfSquaresAnalysis]):
    """The le Cessie-van Houwelingen-Copas-Hosmer test, as in R's rms.

    It compares the sum of squared errors over trials with its expectation. The statistic is
    the absolute value of `z`, and is the same for grouped and ungrouped data.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    method : {"auto", "normal", "bootstrap"}
        ``"auto"`` is ``"normal"``, or ``"bootstrap"`` where few outcomes carry the statistic.

    Examples
    --------
    >>> from logitgof import SumOfSquaresTest, datasets
    >>> SumOfSquaresTest.from_formula("killed / beetles ~ log_dose", datasets.load("beetles"))
    <SumOfSquaresTest: statistic=0.838791, df=None, pvalue=0.4016, method='normal'>
    """

    _TITLE = "Sum-of-squares goodness-of-fit test"
    _METHODS = METHODS

    @property
    def z(self) -> float:
        """The standardised sum of squares, with its sign."""
        return float(self._subject.scores.z[0, 0])

    def _analyser(self) -> Callable[[Fits], SumOfSquaresAnalysis]:
        return SumOfSquaresAnalysis
