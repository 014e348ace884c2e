"""The unweighted sum-of-squares test."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._scores import standardised_scores
from logitgof.binomial.hypotheses._analysis import Analysis, block_method
from logitgof.binomial.hypotheses._regression import RegressionTest
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._types import Array
from logitgof.distributions._continuous import HalfNormal


class SumOfSquaresAnalysis(Analysis):
    @cached_property
    def z(self) -> Array:
        # Over 0/1 outcomes, sum (y - π)² less its expectation is sum (1 - 2π)(y - π).
        return np.asarray(standardised_scores(self.fits, [self.fits.skew])[0])

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(np.abs(np.nan_to_num(self.z)))

    @cached_property
    def df(self) -> None:
        return None

    @cached_property
    def admits(self) -> Array:
        return np.asarray(~np.isnan(self.z))

    def refusal(self) -> str:
        return (
            "The fit fixes the sum of squares, as it does when the model has too few "
            "distinct fitted probabilities. Use DevianceTest."
        )

    @cached_property
    def choice(self) -> Array:
        return self.each("normal")


def _normal_laws(_: SumOfSquaresAnalysis) -> HalfNormal:
    return HalfNormal()


def _review_normal(analysis: SumOfSquaresAnalysis, law: NullDistribution) -> Reference:
    return Reference(law)


METHODS: dict[str, Method[SumOfSquaresAnalysis]] = {
    "normal": block_method("normal, |z|", _normal_laws, _review_normal)
}


class SumOfSquaresTest(RegressionTest[SumOfSquaresAnalysis]):
    """The le Cessie-van Houwelingen-Copas-Hosmer test, as in R's rms.

    It compares the sum of squared errors over trials with its expectation. The statistic is
    the absolute value of `z`, and is the same for grouped and ungrouped data.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    method : {"auto", "normal"}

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
        return float(self._subject.z[0])

    def _analyser(self) -> Callable[[Fits], SumOfSquaresAnalysis]:
        return SumOfSquaresAnalysis
