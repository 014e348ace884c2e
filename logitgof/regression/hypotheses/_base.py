"""What the tests of every model share: the bootstrap and the size study."""

from __future__ import annotations

from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import (
    HypothesisTest,
    InfeasibleTestError,
    Seed,
    Simulation,
    SimulationResult,
    Table,
    UnavailableError,
    check_whole,
)
from logitgof.models import Model, Request
from logitgof.regression.hypotheses._tested import TestedModel
from logitgof.regression.reading import read_model
from logitgof.resampling import LEVELS, Analysis, Levels, Row, Study, simulated, study_method_names

AnalysisType = TypeVar("AnalysisType", bound=Analysis[Any])


class RegressionTest(TestedModel, HypothesisTest[AnalysisType]):
    """A test that holds a model, and the analysis that the model offers under the test's `_NAME`.

    A report calls it `_LABEL`. `_NEEDS` is what to say to a model that offers none.
    """

    _NAME: ClassVar[str]
    _LABEL: ClassVar[str]
    _NEEDS: ClassVar[str] = "This test is for binomial counts. Use goodness_of_fit."

    def __init__(
        self, model_result: Any, *, method: str = "auto", aggregate: bool | None = None
    ) -> None:
        self._run(read_model(model_result, Request(aggregate)), method)

    @classmethod
    def _of(
        cls, model: Model, analysis: AnalysisType, method: str = "auto", null: Model | None = None
    ) -> Self:
        test = cls.__new__(cls)
        test._start(model, analysis, method, null)
        return test

    def _run(self, model: Model, method: str, bins: int = 10, ddof: int | None = None) -> None:
        if self._NAME not in model.analyses():
            raise UnavailableError(model.why_no(self._NAME) or self._NEEDS)
        model = model.testable()
        analysis = model.analyses(check_whole(bins, "bins", 3), ddof)[self._NAME]()
        with np.errstate(all="ignore"):
            if analysis.instead and not analysis.is_testable:
                raise InfeasibleTestError(f"{analysis.refusal()} {analysis.instead}")
        self._start(model, cast(AnalysisType, analysis), method)

    def _start(
        self, model: Model, analysis: AnalysisType, method: str, null: Model | None = None
    ) -> None:
        """`null` is the model under the hypothesis, if that is not the one whose fit is shown."""
        self._model = model
        self._null = null or model
        self._METHODS = analysis.METHODS
        with np.errstate(all="ignore"):
            if not analysis.is_testable:
                raise InfeasibleTestError(analysis.refusal())
            df = None if analysis.df is None else int(analysis.df[0])
            statistic = analysis.statistic[0] if self._is_possible() else np.inf
            self._begin(analysis, statistic, df, int(model.nobs), method)

    def bootstrap(
        self,
        n_resamples: int = 9999,
        *,
        probabilities: ArrayLike | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SimulationResult:
        """Draw tables from the fitted model, refit each, and compare their statistics.

        A separated binomial table counts at the limit of the statistic. For other models, a table
        that could not be tested is drawn again.

        Parameters
        ----------
        n_resamples, rng, n_jobs, progress
            As in `simulate`.
        probabilities : array, optional
            A binomial probability for each group, in place of the fitted one.

        Returns
        -------
        SimulationResult

        Examples
        --------
        >>> from logitgof import PearsonTest, datasets
        >>> test = PearsonTest.from_formula("tumors / mice ~ dose", datasets.load("aaf_mice"))
        >>> round(test.bootstrap(rng=1).pvalue, 2)
        0.02
        """
        return self._simulate(Simulation.checked(n_resamples, rng, n_jobs, progress), probabilities)

    def calibration(
        self,
        n_resamples: int = 2000,
        *,
        alpha: Levels = LEVELS,
        probabilities: ArrayLike | None = None,
        standard_errors: bool = False,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return how often each method rejects tables drawn from the fitted model.

        Parameters
        ----------
        n_resamples, rng, n_jobs, progress
            As in `simulate`.
        alpha : float or sequence of float
            The levels. A method that holds its level gives rates near them.
        probabilities : array, optional
            A binomial probability for each group to draw from instead, which gives the power.
        standard_errors : bool
            Give the columns twice, under ``"rate"`` and ``"standard_error"``.

        Returns
        -------
        DataFrame
            A column for each level, and a row for each method but ``"exact"``. The slow
            ``"bootstrap"`` has one only where it is the reported method.

        Examples
        --------
        >>> from logitgof import DevianceTest, datasets
        >>> test = DevianceTest.from_formula("tumors / mice ~ dose", datasets.load("aaf_mice"))
        >>> list(test.calibration(200, rng=1).index)
        ['chi2', 'bartlett', 'conditional']
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        names = study_method_names(self._METHODS)
        if self.method != "exact":
            names.append(self.method)
        rows = {name: Row(self._subject.analyser, name) for name in names}
        return Study(rows, alpha, simulation).rates(
            self._subject.sampler(probabilities), standard_errors
        )

    def _simulate(
        self, simulation: Simulation, probabilities: ArrayLike | None = None
    ) -> SimulationResult:
        sampler = self._subject.sampler(probabilities)
        return simulated(self.statistic, sampler, self._subject.measure, simulation)

    def _choose_method(self) -> str:
        with np.errstate(all="ignore"):
            return str(self._subject.choice[0])

    def _caveat(self) -> str | None:
        return self._null.caveat()

    def _is_possible(self) -> bool:
        return self._null.is_possible

    def _heading(self) -> list[str]:
        return [self._model.heading()]

    def _data_notes(self) -> list[str]:
        return [*self._null.notes(), *self._subject.notes()]

    def _extra_tables(self) -> list[Table]:
        return self._subject.summary_tables()
