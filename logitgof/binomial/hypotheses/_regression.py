"""What the tests of a binomial regression share: the bootstrap and the size study."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.hypotheses._fitted_model import FittedModel
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._replicates import Measure, Replicates
from logitgof.binomial.nulls._study import LEVELS, Levels, Study
from logitgof.binomial.reading._from_arrays import read_probabilities
from logitgof.core._base import HypothesisTest
from logitgof.core._results import SimulationResult, compare_with_draws
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array, Seed


class RegressionTest(FittedModel, HypothesisTest):
    """A goodness-of-fit test of a binomial regression."""

    def __init__(
        self, model_result: Any, *, method: str = "auto", aggregate: bool | None = None
    ) -> None:
        super().__init__(model_result, aggregate=aggregate)
        with np.errstate(all="ignore"):
            subject, statistic, df = self._analyse()
            self._begin(subject, statistic, df, self.trials.sum(), method)

    @abstractmethod
    def _analyse(self) -> tuple[Any, float, int | None]:
        """Return the subject of the methods, the statistic and its degrees of freedom."""

    @abstractmethod
    def _measure(self) -> Measure:
        """Return the function that gives the statistic of refitted tables."""

    @abstractmethod
    def _pvalues(self) -> Callable[[Fits], Array]:
        """Return the function that gives their p-values, a row for each method but ``exact``."""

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

        There is a row for each method but ``"exact"``, and a column for each level `alpha`.
        A method that holds its level gives rates near `alpha`. With `probabilities`, tables
        are drawn from those instead, which gives the power. With `standard_errors`, the
        columns come twice, under ``"rate"`` and ``"standard_error"``.
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        model, truth = self._truth(probabilities)
        methods = tuple(name for name in self._METHODS if name != "exact")
        study = Study(model, methods, self._pvalues(), simulation)
        return study.rates(truth, alpha, None, standard_errors)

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
        draws, filled, separated = np.empty(simulation.n_resamples), 0, 0
        for values, count in simulation.blocks(task, task.width):
            draws[filled : filled + len(values)] = values
            filled, separated = filled + len(values), separated + count
        return compare_with_draws(statistic, draws, "bootstrap", n_separated=separated)

    def _truth(self, probabilities: ArrayLike | None) -> tuple[Model, Array]:
        """Return the model to refit, and the probabilities to draw from."""
        data, fits = self._fit.data, self._fit.fits
        if probabilities is None:
            return fits.model, fits.probabilities[0][:, 0]
        return data.model, read_probabilities(probabilities, "probabilities", data.rows)

    def _heading(self) -> list[str]:
        return [self._fit.heading()]

    def _data_notes(self) -> list[str]:
        return self._fit.notes()
