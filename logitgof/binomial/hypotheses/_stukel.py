"""Stukel's test of the link."""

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
from logitgof.distributions._continuous import ChiSquare


def _score_test(fits: Fits) -> tuple[Array, Array]:
    """Return the statistic and its degrees of freedom."""
    tails = np.maximum(fits.eta, 0.0), np.minimum(fits.eta, 0.0)
    scores = standardised_scores(fits, [tail * tail * fits.gain for tail in tails])
    return np.nansum(scores**2, axis=0), np.count_nonzero(~np.isnan(scores), axis=0)


def _statistic(fits: Fits) -> Array:
    return _score_test(fits)[0]


def _pvalues(fits: Fits) -> Array:
    statistic, df = _score_test(fits)
    return ChiSquare(np.where(df > 0, df, np.nan)).sf(statistic)[None]


def _chi_square(df: int) -> Reference:
    remark = "There is 1 degree of freedom, as the data inform on one tail of the link only."
    return Reference(ChiSquare(df), df, remark=remark if df == 1 else None)


class StukelTest(RegressionTest):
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
    _METHODS: ClassVar[dict[str, Method]] = {"chi2": Method("chi-square", _chi_square)}

    def _analyse(self) -> tuple[Any, float, int | None]:
        (statistic,), (df,) = _score_test(self._fit.fits)
        if df == 0:
            raise InfeasibleTestError(
                "The model would fit equally well under any link, so there is none to test. "
                "Use DevianceTest."
            )
        return int(df), float(statistic), int(df)

    def _choose_method(self) -> str:
        return "chi2"

    def _measure(self) -> Measure:
        return _statistic

    def _pvalues(self) -> Callable[[Fits], Array]:
        return _pvalues
