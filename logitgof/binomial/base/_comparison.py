"""The base of the tests that compare two fits."""

from collections.abc import Callable

from logitgof.binomial.analysis._comparison import METHODS, ComparisonAnalysis, Larger
from logitgof.binomial.base._regression import RegressionTest
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.fitting._terms import deviance


class ComparisonTest(RegressionTest[ComparisonAnalysis]):
    """What the likelihood-ratio and recalibration tests share."""

    _METHODS = METHODS

    def _compare(self, smaller: ObservedFit, larger: ObservedFit, method: str) -> None:
        self._smaller, self._larger = smaller, larger
        analysis = self._analyser()(smaller.fits)
        analysis.larger_deviance, analysis.observed_larger = deviance(larger.fits), larger
        self._start(analysis, method)

    @property
    def bartlett_divisor(self) -> float:
        """The statistic's mean over its df, to second order; ``"bartlett"`` divides by it."""
        return float(self._subject.divisor[0])

    @property
    def _tested(self) -> ObservedFit:
        return self._smaller

    def _analyser(self) -> Callable[[Fits], ComparisonAnalysis]:
        return Larger(self._larger.data.model)
