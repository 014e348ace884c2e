"""What a fitted model and a report both answer: coefficients, predictions and doses."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, cast

import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import check_level
from logitgof.models import RandomEffects
from logitgof.regression.doses import effective_doses
from logitgof.regression.estimates import PooledFit
from logitgof.regression.fitted._coefficients import coefficient_table
from logitgof.regression.fitted._predictions import predictions
from logitgof.regression.reading import HasModel


class EstimateMethods(HasModel):
    @property
    @abstractmethod
    def _pooled_fit(self) -> PooledFit: ...

    def predict(
        self,
        data: Any = None,
        *,
        offset: ArrayLike | None = None,
        random_effects: bool | str = True,
        interval: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Return the model's probabilities for new rows, or for those that it was fitted to.

        Parameters
        ----------
        data : DataFrame, dict, Series or array, optional
            The formula's variables; or, for a model without one, the design's columns.
        offset : array, optional
            Needed if the model's offset was given as numbers and not as a column.
        random_effects : {True, False, "average"}
            A mixed model adds each group's own effects, of which a new group has none; or predicts
            for a typical group; or averages over all groups.
        interval : bool
            Give the ``estimate`` with its ``low`` and ``high``. Several categories then have a row
            each, with their ``outcome``.
        level : float
            That of the interval.
        method : {"wald", "profile"}, optional
            By default a probability that few outcomes inform has the profile likelihood's limits,
            and the others have Wald's.

        Returns
        -------
        Series or DataFrame
            For several categories, a column for each. In matched sets it is a member's chance of
            being a case, given its set's number of cases: that of the response in `data`, or else
            1. A row gets NaN if it has a missing value, or if the data say nothing about it, as for
            an empty cell of an interaction.

        Examples
        --------
        >>> from logitgof import datasets, fit
        >>> model = fit("killed / beetles ~ log_dose", datasets.load("beetles"))
        >>> model.predict({"log_dose": [1.7, 1.8]}, interval=True).round(2)
           estimate   low  high
        0      0.08  0.05  0.13
        1      0.72  0.66  0.78
        Based on 8 rows, with 291 events in 481 trials.
        """
        level = check_level(level, "level")
        return predictions(
            self._pooled_fit,
            data,
            offset,
            level if interval else None,
            cast(RandomEffects, random_effects),
            method,
        )

    def coefficients(
        self, method: str | None = None, level: float = 0.95, odds_ratios: bool = False
    ) -> pd.DataFrame:
        """Return each coefficient with its standard error, interval and p-value.

        Parameters
        ----------
        method, level, odds_ratios
            As in `logitgof.coefficients`.

        Returns
        -------
        DataFrame
            A row for each parameter: ``estimate``, ``std_error``, ``low``, ``high``, ``pvalue``.

        Examples
        --------
        >>> from logitgof import datasets, fit
        >>> fit("killed / beetles ~ log_dose", datasets.load("beetles")).coefficients().round(2)
                   estimate  std_error    low   high  pvalue
        Intercept    -60.72       5.18 -70.87 -50.56     0.0
        log_dose      34.27       2.91  28.56  39.98     0.0
        Based on 8 rows, with 291 events in 481 trials.
        """
        return self._coefficient_table(method, level, odds_ratios)

    def _coefficient_table(
        self, method: str | None, level: float, odds_ratios: bool
    ) -> pd.DataFrame:
        return coefficient_table(self._pooled_fit, method, level, odds_ratios)

    def effective_dose(
        self,
        response: float | Sequence[float] = 0.5,
        level: float = 0.95,
        *,
        dose: str | None = None,
        at: Any = None,
        by: str | Sequence[str] | None = None,
        risk: str | None = None,
    ) -> pd.DataFrame:
        """Return the dose at which the model gives a response, such as the LD50, with its limits.

        The limits are the profile likelihood's if a background or a lapse is estimated, or the
        risk is extra or added. Otherwise they are Fieller's. They may be infinite.

        Parameters
        ----------
        response : float or sequence of float
        level : float
            That of the limits.
        dose : str, optional
            The variable that holds the dose; needed if there are several numeric ones. The result
            is in its units, whatever term the formula makes of it.
        at : dict, optional
            A value for each of the other covariates.
        by : str or list of str, optional
            A variable, such as the compound, each of whose levels gets its own rows.
        risk : {"extra", "added", "total"}, optional
            What the response is: (p - p0) / (1 - p0), p - p0, or p itself, where p0 is the risk at
            a zero dose. By default it is the share of the curve's rise from its background to its
            lapse, which for a plain model is the total risk. A note says which it is.

        Returns
        -------
        DataFrame
            A row for each response: ``dose``, ``low``, ``high``. Notes below it, and in its
            ``attrs["notes"]``, say if a dose lies outside those tested, or the model does not fit.

        Examples
        --------
        >>> from logitgof import datasets, goodness_of_fit
        >>> beetles = datasets.load("beetles")
        >>> report = goodness_of_fit("killed / beetles ~ log_dose", beetles, link="cloglog")
        >>> report.effective_dose([0.5, 0.9]).round(3)
                   dose    low   high
        response
        0.5       1.779  1.770  1.786
        0.9       1.833  1.825  1.843
        Based on 8 rows, with 291 events in 481 trials.
        Each response is a total risk: the probability itself.
        """
        return effective_doses(self._pooled_fit, response, level, dose, at, by, risk)
