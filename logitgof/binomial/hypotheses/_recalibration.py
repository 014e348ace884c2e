"""Cox's test of given probabilities."""

from functools import cached_property
from typing import Any

import pandas as pd

from logitgof.binomial.base._comparison import ComparisonTest
from logitgof.binomial.base._fitted_model import data_or_fit
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.fitting._recalibration import brier_score, estimates
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.core._errors import InputError
from logitgof.core._summary import Table
from logitgof.core._wording import format_number

_LABELS = ["observed / expected", "calibration intercept", "calibration slope"]


class RecalibrationTest(ComparisonTest):
    """Cox's test: do the outcomes call for ``a + b logit(p)`` in place of ``logit(p)``?

    Make one with `from_predictions`. It is a likelihood-ratio test on 2 degrees of freedom, with
    the methods of `LikelihoodRatioTest`.

    Examples
    --------
    >>> from logitgof import RecalibrationTest
    >>> test = RecalibrationTest.from_predictions([9, 26, 41], [0.1, 0.5, 0.9], trials=50)
    >>> test.estimates.round(2)
                            estimate   low  high
    observed_over_expected      1.01  0.85  1.18
    intercept                   0.05 -0.38  0.47
    slope                       0.69  0.46  0.92
    """

    _TITLE = "Recalibration test"

    @guided
    def __init__(
        self, model_result: Any, *, method: str = "auto", aggregate: bool | None = None
    ) -> None:
        given = data_or_fit(model_result, aggregate)
        self._fit = given if isinstance(given, ObservedFit) else ObservedFit(given)
        if not self._fit.data.is_predictions:
            raise InputError(
                "A fitted model is calibrated to its own data by construction. Use "
                "RecalibrationTest.from_predictions(y, p) on new data, or goodness_of_fit(fit)."
            )
        self._compare(self._fit, self._fit.recalibrated, method)

    @property
    def estimates(self) -> pd.DataFrame:
        """Observed over expected events, and the calibration intercept and slope.

        Perfect predictions give 1, 0 and 1. The intercept is fitted with the slope held at 1.
        `low` and `high` bound 95% intervals: Clopper and Pearson's for the ratio, and Wald's for
        the others, which are NaN where they have no finite value.
        """
        return self._estimates.copy()

    @property
    def brier_score(self) -> float:
        """The mean squared difference between the 0/1 outcomes and their probabilities."""
        return brier_score(self._fit)

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        return estimates(self._fit)

    def _extra_tables(self) -> list[Table]:
        return [estimates_table(self)]


def estimates_table(test: RecalibrationTest) -> Table:
    pairs = zip(_LABELS, test.estimates.to_numpy(), strict=True)
    rows = [[label, *map(format_number, values)] for label, values in pairs]
    rows.append(["Brier score", format_number(test.brier_score), "", ""])
    return Table(["", "estimate", "95% low", "high"], rows, "lrrr")
