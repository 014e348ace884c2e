"""Cox's test of given probabilities."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from logitgof.binomial.base._comparison import ComparisonTest
from logitgof.binomial.base._fitted_model import data_or_fit, is_sampled, sampled_data
from logitgof.binomial.base._regression import FitTest
from logitgof.binomial.estimates._recalibration import brier_score, estimates
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.model._data import GroupedBinomial
from logitgof.binomial.nulls._clustered import ClusteredTables
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.binomial.verdict._clustered import ClusteredScores
from logitgof.binomial.verdict._scores import Candidates
from logitgof.core._errors import InputError
from logitgof.core._routes import Route
from logitgof.core._summary import Table
from logitgof.core._types import Array
from logitgof.core._wording import format_number
from logitgof.resampling._tables import Statistic
from logitgof.resampling._test import RESAMPLED, ResampledTest, formula_method
from logitgof.search._candidates import Lister

_LABELS = ["observed / expected", "calibration intercept", "calibration slope"]


CLUSTERED_METHODS = {
    "chi2": formula_method("chi-square", "chi2", "the clusters or the events are too few"),
    "bootstrap": RESAMPLED,
}


class Estimates(FitTest[Any]):
    """The measures of calibration that go with either form of the test."""

    _TITLE = "Recalibration test"

    def _read(self, given: GroupedBinomial | ObservedFit) -> None:
        self._fit = given if isinstance(given, ObservedFit) else ObservedFit(given)
        if not self._fit.data.is_predictions:
            raise InputError(
                "A fitted model is calibrated to its own data by construction. Use "
                "RecalibrationTest.from_predictions(y, p) on new data, or goodness_of_fit(fit)."
            )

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


class RecalibrationTest(Estimates, ComparisonTest):
    """Cox's test: do the outcomes call for ``a + b logit(p)`` in place of ``logit(p)``?

    Make one with `from_predictions`. It is a likelihood-ratio test on 2 degrees of freedom, with
    the methods of `LikelihoodRatioTest`. With `cluster` or `sampling_weights`, as in
    `SpecificationTest`, it is a robust score test, and the intervals are robust too.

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

    @guided
    def __init__(
        self,
        model_result: Any,
        *,
        method: str = "auto",
        aggregate: bool | None = None,
        cluster: Any = None,
        sampling_weights: Any = None,
    ) -> None:
        self._read(data_or_fit(model_result, aggregate))
        self._compare(self._fit, self._fit.recalibrated, method)


class _LineScore(Statistic[ClusteredTables]):
    """The verdict's robust score for an intercept and a slope."""

    def __init__(self, fit: ObservedFit) -> None:
        data = fit.data
        lister = Lister(data.right_side, data.model.trials, data.model.space)
        line = list(lister.calibrations(data.model.offset))[:2][-1]
        self._scores = ClusteredScores(Candidates([line], []))

    def values(self, tables: ClusteredTables) -> Array:
        return np.asarray(self._scores.scores(tables).statistic[0])

    def df(self, table: ClusteredTables) -> int:
        return self._scores.candidates[0].width

    def work(self, table: ClusteredTables) -> float:
        return self._scores.work(table)

    def formula(self, table: ClusteredTables) -> str | None:
        return self._scores.formula(table) and "chi2"


class ClusteredRecalibrationTest(Estimates, ResampledTest):
    """What `RecalibrationTest` gives for clusters or sampling weights: a robust score test."""

    _METHODS = CLUSTERED_METHODS

    @guided
    def __init__(
        self,
        model_result: Any,
        *,
        method: str = "auto",
        aggregate: bool | None = None,
        cluster: Any = None,
        sampling_weights: Any = None,
    ) -> None:
        self._read(sampled_data(model_result, aggregate, cluster, sampling_weights))
        self._start(_LineScore(self._fit), ClusteredTables.of(self._fit), self.trials.sum(), method)


RecalibrationTest.route(ClusteredRecalibrationTest, Route(is_sampled, ClusteredRecalibrationTest))


def estimates_table(test: Estimates) -> Table:
    pairs = zip(_LABELS, test.estimates.to_numpy(), strict=True)
    rows = [[label, *map(format_number, values)] for label, values in pairs]
    rows.append(["Brier score", format_number(test.brier_score), "", ""])
    return Table(["", "estimate", "95% low", "high"], rows, "lrrr")
