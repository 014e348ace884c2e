"""What the tests of a binomial regression share: the bootstrap and the size study."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.analysis._analysis import (
    A,
    block_methods,
    method_pvalues,
    statistic_of,
)
from logitgof.binomial.analysis._bootstrapped import reported_pvalues, with_bootstrap_row
from logitgof.binomial.base._fitted_model import FittedModel
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._crowding import crowding_caveat
from logitgof.binomial.nulls._replicates import Measure, Replicates
from logitgof.binomial.nulls._study import Study
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.core._base import HypothesisTest
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._methods import Subject
from logitgof.core._results import SimulationResult, compare_with_draws
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array, Seed
from logitgof.resampling._rates import LEVELS, Levels, checked_levels

OWN_FIT = (
    "These look like a model's own fitted values, as their intercept and slope are almost exactly "
    "0 and 1, and then the p-value is too large. Test the fit itself, or predictions for held-out "
    "data; HosmerLemeshowTest.from_predictions(y, p, ddof=2) allows for the fitting."
)


class FitTest(FittedModel, HypothesisTest[Subject]):
    """What a test says of its fit."""

    def _caveat(self) -> str | None:
        data = self._tested.data
        return data.caveat or (OWN_FIT if data.is_own_fit else crowding_caveat(self._tested.fits))

    def _is_possible(self) -> bool:
        return not self._tested.data.certain.wrong

    def _heading(self) -> list[str]:
        return [self._fit.heading()]

    def _data_notes(self) -> list[str]:
        return self._fit.notes()


class RegressionTest(FitTest[A]):
    """A goodness-of-fit test of a binomial regression."""

    @guided
    def __init__(
        self, model_result: Any, *, method: str = "auto", aggregate: bool | None = None
    ) -> None:
        super().__init__(model_result, aggregate=aggregate)
        self._start(self._analyser()(self._fit.fits), method)

    def _start(self, analysis: A, method: str) -> None:
        analysis.observed = self._tested
        with np.errstate(all="ignore"):
            if not analysis.admits[0]:
                raise InfeasibleTestError(analysis.refusal())
            df = None if analysis.df is None else int(analysis.df[0])
            statistic = analysis.statistic[0] if self._is_possible() else np.inf
            self._begin(analysis, statistic, df, self.trials.sum(), method)

    @abstractmethod
    def _analyser(self) -> Callable[[Fits], A]:
        """Return what analyses any block of tables. Workers must be able to unpickle it."""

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

        This is `simulate`, except that `probabilities`, one for each group, may replace the
        fitted ones. Separated replicates count, at the limit of the statistic.
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        return self._bootstrap(simulation, self._measure(), self.statistic, probabilities)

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

        There is a column for each level `alpha`, and a row for each method but ``"exact"``;
        ``"bootstrap"``, which is slow, has one only where it is the reported method.
        A method that holds its level gives rates near `alpha`. With `probabilities`, tables
        are drawn from those instead, which gives the power. With `standard_errors`, the
        columns come twice, under ``"rate"`` and ``"standard_error"``.
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        model, truth = self._truth(probabilities)
        names, pvalues = tuple(block_methods(self._METHODS)), self._pvalues()
        if self.method == "bootstrap":
            names += ("bootstrap",)
            pvalues = partial(with_bootstrap_row, pvalues, self._analyser(), checked_levels(alpha))
        return Study(model, names, pvalues, simulation).rates(truth, alpha, None, standard_errors)

    def _choose_method(self) -> str:
        with np.errstate(all="ignore"):
            return str(self._subject.choice[0])

    def _measure(self) -> Measure:
        return partial(statistic_of, self._analyser())

    def _pvalues(self) -> Measure:
        return partial(method_pvalues, self._analyser(), block_methods(self._METHODS))

    def _simulate(self, simulation: Simulation) -> SimulationResult:
        return self._bootstrap(simulation, self._measure(), self.statistic, None)

    def _bootstrap(
        self,
        simulation: Simulation,
        measure: Measure,
        statistic: float,
        probabilities: ArrayLike | None,
    ) -> SimulationResult:
        task = Replicates(*self._truth(probabilities), measure, np.zeros(()))
        separated = []

        def statistics() -> Iterator[Array]:
            for values, count in simulation.blocks(task, task.width):
                separated.append(count)
                yield values

        draws = simulation.joined(statistics())
        return compare_with_draws(statistic, draws, "bootstrap", n_separated=sum(separated))


def reported_study(
    tests: Mapping[str, RegressionTest[Any]], model: Model, simulation: Simulation, alpha: Levels
) -> Study:
    """Return the study of what ``"auto"`` reports for each of `tests`, which share their groups."""
    analysers = [test._analyser() for test in tests.values()]
    methods = [block_methods(test._METHODS) for test in tests.values()]
    pvalues = partial(reported_pvalues, analysers, methods, checked_levels(alpha))
    return Study(model, tuple(tests), pvalues, simulation, "test")
