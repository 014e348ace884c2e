"""The other classical tests of fit: Pearson's, Hosmer and Lemeshow's, and two score tests."""

from typing import Any

import pandas as pd

from logitgof.core import check_whole
from logitgof.models import Request
from logitgof.models.binomial.statistics import HosmerLemeshowAnalysis, SumOfSquaresAnalysis
from logitgof.models.categorical import BinnedAnalysis
from logitgof.models.predictions import OWN_FIT
from logitgof.regression.hypotheses._base import RegressionTest
from logitgof.regression.reading import read_model
from logitgof.resampling import Analysis


class PearsonTest(RegressionTest[Analysis[Any]]):
    """Pearson's X² test of a binomial regression, grouped or not.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    method : {"auto", "conditional", "chi2", "osius-rojek", "exact", "bootstrap"}
        ``"auto"`` is ``"conditional"``, or ``"bootstrap"`` where a few groups carry the
        statistic. Every method is one-sided, and Osius and Rojek's is centred at the number
        of groups.

    Examples
    --------
    >>> from logitgof import PearsonTest, datasets
    >>> PearsonTest.from_formula("tumors / mice ~ dose", datasets.load("aaf_mice"))
    <PearsonTest: statistic=20.5851, df=6, pvalue=0.02557, method='conditional'>
    """

    _NAME, _LABEL, _TITLE = "pearson", "Pearson", "Pearson goodness-of-fit test"


class HosmerLemeshowTest(RegressionTest[HosmerLemeshowAnalysis | BinnedAnalysis]):
    """The Hosmer-Lemeshow test: observed against expected counts, in bins of fitted probability.

    Bins are cut at the distinct quantiles over trials and are closed on the right. Tied
    probabilities share a bin, and `df` is the number of bins in use, less `ddof`.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    bins : int
        The most bins to use; at least 3.
    method : {"auto", "chi2", "conditional", "bootstrap"}
        ``"auto"`` is ``"chi2"`` where that holds; else ``"conditional"``, the weighted
        chi-square that the statistic tends to; or ``"bootstrap"`` if expected counts are small.
    ddof : int, optional
        By default 2, or 0 when nothing is estimated. Pass 2 for a model's own fitted values,
        as R's ``hoslem.test`` does; ``"auto"`` is then ``"chi2"``.

    Examples
    --------
    >>> from logitgof import HosmerLemeshowTest, datasets
    >>> flowers = datasets.load("iris")
    >>> HosmerLemeshowTest.from_formula("I(species == 'versicolor') ~ sepal_width", flowers)
    <HosmerLemeshowTest: statistic=3.38706, df=7, pvalue=0.847, method='chi2'>
    """

    _NAME, _LABEL = "hosmer-lemeshow", "Hosmer-Lemeshow"
    _TITLE = "Hosmer-Lemeshow goodness-of-fit test"
    _ddof: int | None = None

    def __init__(
        self,
        model_result: Any,
        *,
        bins: int = 10,
        method: str = "auto",
        aggregate: bool | None = None,
        ddof: int | None = None,
    ) -> None:
        self._ddof = None if ddof is None else check_whole(ddof, "ddof", 0)
        self._run(read_model(model_result, Request(aggregate)), method, bins, self._ddof)

    @property
    def table(self) -> pd.DataFrame:
        """Each bin's observed and expected counts; for two outcomes, its range of probabilities."""
        return self._subject.table()

    def _caveat(self) -> str | None:
        caveat = super()._caveat()
        return None if self._ddof and caveat == OWN_FIT else caveat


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

    _NAME = "sum-of-squares"
    _LABEL = "Sum of squares"
    _TITLE = "Sum-of-squares goodness-of-fit test"

    @property
    def z(self) -> float:
        """The standardised sum of squares, with its sign."""
        return float(self._subject.scores.z[0, 0])


class StukelTest(RegressionTest[Analysis[Any]]):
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

    _NAME, _LABEL, _TITLE = "stukel", "Stukel", "Stukel's test of the link"
