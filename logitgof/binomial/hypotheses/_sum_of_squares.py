"""The unweighted sum-of-squares test."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._scores import standardised_scores
from logitgof.binomial.hypotheses._regression import RegressionTest
from logitgof.binomial.nulls._replicates import Measure
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._methods import Method, Reference
from logitgof.core._types import Array
from logitgof.distributions._continuous import HalfNormal


def _z(fits: Fits) -> Array:
    # Over 0/1 outcomes, sum (y - π)² less its expectation is sum (1 - 2π)(y - π).
    return np.asarray(standardised_scores(fits, [fits.skew])[0])


def _statistic(fits: Fits) -> Array:
    return np.asarray(np.abs(np.nan_to_num(_z(fits))))


def _pvalues(fits: Fits) -> Array:
    return HalfNormal().sf(np.abs(_z(fits)))[None]


class SumOfSquaresTest(RegressionTest):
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
    _METHODS: ClassVar[dict[str, Method]] = {
        "normal": Method("normal, |z|", lambda _: Reference(HalfNormal()))
    }

    @property
    def z(self) -> float:
        """The standardised sum of squares, with its sign."""
        return float(self._subject)

    def _analyse(self) -> tuple[Any, float, int | None]:
        z = float(_z(self._fit.fits)[0])
        if np.isnan(z):
            raise InfeasibleTestError(
                "The fit fixes the sum of squares, as it does when the model has too few "
                "distinct fitted probabilities. Use DevianceTest."
            )
        return z, abs(z), None

    def _choose_method(self) -> str:
        return "normal"

    def _measure(self) -> Measure:
        return _statistic

    def _pvalues(self) -> Callable[[Fits], Array]:
        return _pvalues
