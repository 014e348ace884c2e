"""The tests that compare two fits: nested models, and predictions with their recalibration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import InputError, Table, Topic, UnavailableError, counted, topic_of
from logitgof.inputs.formulas import caller_scope
from logitgof.models import FormulaCall, Regression, Request
from logitgof.models.binomial.reading import read_arrays
from logitgof.models.binomial.statistics import ComparisonAnalysis
from logitgof.models.predictions import Predictions
from logitgof.regression.estimates import TERMS_WERE_CHOSEN
from logitgof.regression.hypotheses._base import RegressionTest
from logitgof.regression.reading import read_model, refuse_predictions, with_terms
from logitgof.resampling import Analysis


class _ComparisonTest(RegressionTest[Analysis[Any]]):
    @property
    def bartlett_divisor(self) -> float:
        """The statistic's mean over its df, to second order; ``"bartlett"`` divides by it."""
        if not isinstance(self._subject, ComparisonAnalysis):
            raise UnavailableError(
                f"There is no Bartlett correction for {self._model.noun}. Use bootstrap()."
            )
        return float(self._subject.divisor[0])


class LikelihoodRatioTest(_ComparisonTest):
    """The likelihood-ratio test of a regression against a larger one.

    The coefficients, fitted values and plots of the test are those of the larger model.

    Parameters
    ----------
    smaller, larger : statsmodels results, or regression tests
        Nested models of the same rows, response and link.
    method : {"auto", "chi2", "bartlett", "bootstrap", "f"}
        ``"auto"`` is ``"bartlett"``, or ``"bootstrap"`` where the data are too sparse for it.
        ``"f"`` allows for overdispersion, as R's ``anova(test="F")`` does for quasi-binomial fits.
        Mixed models take ``"chi2"``; ``"mixture"`` if a variance is tested at 0; or ``"between"``,
        an F law, for a term that differs only between a few groups.

    Examples
    --------
    >>> from logitgof import LikelihoodRatioTest, datasets
    >>> line = "killed / beetles ~ log_dose"
    >>> LikelihoodRatioTest.from_formula(line, line + " + I(log_dose^2)", datasets.load("beetles"))
    <LikelihoodRatioTest: statistic=8.03733, df=1, pvalue=0.00..., method='bartlett'>
    """

    _TITLE = "Likelihood-ratio test"
    _model: Regression
    _null: Regression
    _notes_on_rows: Sequence[str] = ()

    def __init__(self, smaller: Any, larger: Any, *, method: str = "auto") -> None:
        self._check_call(larger, False)
        large = _regression(larger)
        small = large.nested(_regression(smaller))
        self._start(large, large.likelihood_ratio(small), method, small)

    @classmethod
    def _check_call(cls, first: object, has_second: bool) -> None:
        if isinstance(first, str):
            raise InputError(
                "For formulas, use LikelihoodRatioTest.from_formula(smaller, larger, data)."
            )
        refuse_predictions("RecalibrationTest", first, has_second)

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        smaller: str,
        larger: str,
        data: Any,
        *,
        trials: str | ArrayLike | None = None,
        link: str | None = None,
        offset: str | ArrayLike | None = None,
        weights: str | ArrayLike | None = None,
        event: Any = None,
        subset: str | ArrayLike | None = None,
        family: Any = None,
        aggregate: bool | None = None,
        method: str = "auto",
        background: bool | float | str | None = None,
        lapse: bool | float | None = None,
        quadrature: int | None = None,
    ) -> Self:
        """Fit both formulas to the rows that are complete for both.

        Parameters
        ----------
        smaller, larger : str
        data, trials, link, offset, weights, event, subset, family, aggregate
            As in `DevianceTest.from_formula`.
        background, lapse, quadrature
            As in `goodness_of_fit`.
        method : str
            As in the constructor.

        Returns
        -------
        LikelihoodRatioTest
        """
        call = FormulaCall(
            larger,
            data,
            caller_scope(),
            trials=trials,
            link=link,
            offset=offset,
            weights=weights,
            event=event,
            subset=subset,
            family=family,
            aggregate=aggregate,
            background=background,
            lapse=lapse,
            quadrature=quadrature,
        )
        calls = call._replace(formula=smaller), call
        small, large = map(_regression, calls)
        if np.array_equal(small.given_rows.positions, large.given_rows.positions):
            return cls(small, large, method=method)
        shared_rows = np.intersect1d(small.given_rows.positions, large.given_rows.positions)
        if not len(shared_rows):
            raise InputError("No row is complete for both formulas.")
        within = np.isin(np.arange(small.given_rows.source.length), shared_rows)
        test = cls(*(_regression(call._replace(within=within)) for call in calls), method=method)
        notes = [*small.data.notes, *large.data.notes]
        test._notes_on_rows = [
            *(note for note in notes if topic_of(note) is Topic.ROWS),
            f"Both models use the {counted(len(shared_rows), 'row')} complete for both.",
        ]
        return test

    @classmethod
    def from_arrays(  # type: ignore[override]
        cls,
        successes: ArrayLike,
        trials: ArrayLike,
        smaller: ArrayLike,
        larger: ArrayLike,
        *,
        link: str = "logit",
        offset: ArrayLike | None = None,
        aggregate: bool | None = None,
        method: str = "auto",
    ) -> Self:
        """Fit two design matrices to the same counts.

        Parameters
        ----------
        smaller, larger : array or DataFrame
        successes, trials, link, offset, aggregate
            As in `DevianceTest.from_arrays`.
        method : str
            As in the constructor.

        Returns
        -------
        LikelihoodRatioTest
        """
        small, large = (
            read_arrays(successes, trials, X, link, offset, aggregate) for X in (smaller, larger)
        )
        return cls(small, large, method=method)

    @classmethod
    def from_predictions(cls, *arguments: Any, **keywords: Any) -> Self:
        """Predictions have no nested models: use `RecalibrationTest`."""
        raise InputError("For predictions, use RecalibrationTest.from_predictions(y, p).")

    def _heading(self) -> list[str]:
        return [f"Smaller: {self._null.data.description}", f"Larger: {self._model.heading()}"]

    def _data_notes(self) -> list[str]:
        notes = [*self._notes_on_rows, *super()._data_notes()]
        if self.method != "f" and self._model.is_overdispersed:
            notes.append(
                f"The larger model is overdispersed (X2 / df = {self.dispersion:.2f}), so the "
                "p-value tends to be too small. Use method='f'."
            )
        if self._model.rows.source.is_chosen:
            notes.append(TERMS_WERE_CHOSEN)
        return notes


def _regression(model_input: object) -> Regression:
    model = read_model(model_input, Request(covariates=()))
    return with_terms(model, "nested models. Use RecalibrationTest.from_predictions(y, p)")


class RecalibrationTest(_ComparisonTest):
    """Cox's test: do the outcomes call for ``a + b logit(p)`` in place of ``logit(p)``?

    Make one with `from_predictions`. It is a likelihood-ratio test on 2 degrees of freedom, with
    the methods of `LikelihoodRatioTest`. With `cluster` or `sampling_weights` it is a robust
    score test, and the intervals are robust too.

    Parameters
    ----------
    model_result : GoodnessOfFit or test
        One that was made from predictions for two outcomes.
    method : {"auto", "chi2", "bartlett", "bootstrap"}
    aggregate, cluster, sampling_weights, sampling_strata, time, coordinates
        As in `goodness_of_fit`.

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

    _NAME, _LABEL, _TITLE = "recalibration", "Recalibration", "Recalibration test"
    _NEEDS = (
        "A fitted model is calibrated to its own data by construction. Use "
        "RecalibrationTest.from_predictions(y, p) on new data, or goodness_of_fit(fit)."
    )
    _model: Predictions

    def __init__(
        self,
        model_result: Any,
        *,
        method: str = "auto",
        aggregate: bool | None = None,
        cluster: Any = None,
        sampling_weights: Any = None,
        sampling_strata: Any = None,
        time: Any = None,
        coordinates: Any = None,
    ) -> None:
        request = Request(
            aggregate,
            None,
            cluster,
            sampling_weights,
            sampling_strata,
            allows_clusters=True,
            time=time,
            coordinates=coordinates,
        )
        self._run(read_model(model_result, request), method)

    @property
    def estimates(self) -> pd.DataFrame:
        """Observed over expected events, and the calibration intercept and slope.

        Perfect predictions give 1, 0 and 1. The intercept is fitted with the slope held at 1.
        `low` and `high` bound 95% intervals. These are rows of a report's ``performance()``.
        """
        return self._model.calibration_estimates.copy()

    def _extra_tables(self) -> list[Table]:
        return self._model.measure_tables()
