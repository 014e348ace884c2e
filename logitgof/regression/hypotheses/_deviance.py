"""The deviance test, and its size and power for a planned design."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import (
    InfeasibleTestError,
    Seed,
    Simulation,
    SimulationResult,
    UnavailableError,
    checks_keywords,
    warn_approximation,
)
from logitgof.models.binomial.laws import BartlettCoefficients, logit_coefficients
from logitgof.models.binomial.reading import read_probabilities, read_study_model
from logitgof.models.binomial.replicates import BinomialSampler
from logitgof.models.binomial.statistics import UNGROUPED, DevianceAnalysis, adjusted_deviance
from logitgof.regression.hypotheses._base import RegressionTest
from logitgof.resampling import LEVELS, Analysis, Levels, Row, Study, simulated, study_method_names


class DevianceTest(RegressionTest[Analysis[Any]]):
    """The deviance test of a regression on grouped data against the saturated model.

    Parameters
    ----------
    model_result : statsmodels result
        A fitted GLM with the Binomial family, `Logit` or `Probit`; or another of the
        regression tests, whose fit is then shared.
    method : {"auto", "conditional", "chi2", "bartlett", "exact", "bootstrap"}
        ``"auto"`` is ``"conditional"``, or ``"bootstrap"`` in the rare tables where that fails.
        With a background or more than two outcomes there are only ``"chi2"`` and ``"bootstrap"``.
    aggregate : bool, optional
        Whether to pool rows with equal covariates; by default only 0/1 rows are pooled.

    Examples
    --------
    >>> from logitgof import DevianceTest, datasets
    >>> test = DevianceTest.from_formula("tumors / mice ~ dose", datasets.load("aaf_mice"))
    >>> test
    <DevianceTest: statistic=11.4497, df=6, pvalue=0.05712, method='conditional'>
    >>> round(test.adjusted_statistic, 3), round(test.result("exact").pvalue, 4)
    (3.247, 0.0575)
    """

    _NAME, _LABEL, _TITLE = "deviance", "Deviance", "Deviance goodness-of-fit test"

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the available methods; ``"bootstrap"`` only where it is reported."""
        return tuple(name for name in super().methods if name != "bootstrap" or name == self.method)

    @property
    def bartlett_factor(self) -> float:
        """The factor that turns D into D̃. It overcorrects below about 0.8."""
        return float(self._binomial.factor[0])

    @property
    def adjusted_statistic(self) -> float:
        """The Bartlett-adjusted deviance D̃."""
        return self.bartlett_factor * self.statistic

    @property
    def coefficients(self) -> BartlettCoefficients:
        """The terms A1 to A4, B1, B2 and v0 of the Bartlett factor, under the logit link."""
        if self.link != "logit":
            raise InfeasibleTestError(
                f"A1 to v0 are defined for the logit link, not {self.link}. Use bartlett_factor."
            )
        return logit_coefficients(self._binomial.fits)

    def bootstrap(
        self,
        n_resamples: int = 9999,
        *,
        adjusted: bool = False,
        probabilities: ArrayLike | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SimulationResult:
        """Draw tables from the fitted model, refit each, and compare their deviances.

        Separated replicates count, at the limit of the statistic.

        Parameters
        ----------
        n_resamples, rng, n_jobs, progress
            As in `simulate`.
        adjusted : bool
            Bootstrap D̃, each replicate with its own factor.
        probabilities : array, optional
            One for each group, in place of the fitted ones.

        Returns
        -------
        SimulationResult

        Examples
        --------
        >>> from logitgof import DevianceTest, datasets
        >>> test = DevianceTest.from_formula("tumors / mice ~ dose", datasets.load("aaf_mice"))
        >>> round(test.bootstrap(rng=1).pvalue, 2)
        0.06
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        if not adjusted:
            return self._simulate(simulation, probabilities)
        sampler = self._subject.sampler(probabilities)
        result = simulated(self.adjusted_statistic, sampler, adjusted_deviance, simulation)
        if self.bartlett_factor > 0:
            return result
        warn_approximation("The Bartlett factor is not positive, so D~ has no p-value.")
        return replace(result, pvalue=math.nan)

    @property
    def _binomial(self) -> DevianceAnalysis:
        if not isinstance(self._subject, DevianceAnalysis):
            raise UnavailableError(
                f"The Bartlett terms do not hold for {self._model.noun}. Use the bootstrap."
            )
        return self._subject

    def _heading(self) -> list[str]:
        if self.link != "logit" or not isinstance(self._subject, DevianceAnalysis):
            return super()._heading()
        terms = self.coefficients
        shown = (f"{name} = {value:.5g}" for name, value in asdict(terms).items())
        return [
            *super()._heading(),
            f"Bartlett factor 1 + 2 v0 / (n df) = {self.bartlett_factor:.4g}, v0 = {terms.v0:.5g}",
            ", ".join(shown),
        ]


@checks_keywords
def rejection_rates(
    design: ArrayLike,
    trials: ArrayLike,
    probabilities: ArrayLike,
    *,
    link: str = "logit",
    offset: ArrayLike | None = None,
    alpha: Levels = LEVELS,
    n_resamples: int = 2000,
    null_probabilities: ArrayLike | None = None,
    standard_errors: bool = False,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return how often each method of the deviance test rejects, for a planned design.

    Parameters
    ----------
    design : array (N, p)
        The design matrix of the model to fit, intercept included.
    trials : int or array (N,)
    probabilities : array (N,)
        The true probabilities. If they follow the model the rates are sizes, else powers.
    alpha : float or sequence of float
    null_probabilities : array (N,), optional
        Reject at critical values simulated from these instead of the nominal ones, which
        compares the methods' power at equal size.
    standard_errors : bool
        Give the columns twice, under ``"rate"`` and ``"standard_error"``. With
        `null_probabilities` the errors leave out that of the critical values.
    link, offset, n_resamples, rng, n_jobs, progress
        As in `DevianceTest.from_arrays` and `DevianceTest.simulate`.

    Returns
    -------
    DataFrame
        A row for ``"chi2"``, ``"bartlett"`` and ``"conditional"``, and a column for each level.
        The last row takes χ² for the rare tables where the conditional method fails.
        A table on which a method has no p-value counts as not rejected.

    Examples
    --------
    >>> import numpy as np
    >>> from logitgof import rejection_rates
    >>> dose = np.linspace(0.2, 0.55, 8)
    >>> design = np.column_stack([np.ones(8), dose])
    >>> truth = 1 / (1 + np.exp(8 * dose - 3))
    >>> rejection_rates(design, 5, truth, alpha=0.05, n_resamples=20_000, rng=1).round(2)
    alpha        0.05
    method
    chi2         0.10
    bartlett     0.04
    conditional  0.05
    """
    simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
    model, rows = read_study_model(design, trials, link, offset)
    truth = read_probabilities(probabilities, "probabilities", rows)
    null = None
    if null_probabilities is not None:
        null = BinomialSampler(
            model, read_probabilities(null_probabilities, "null_probabilities", rows)
        )
    if model.df == 0:
        raise InfeasibleTestError("The design is saturated: it leaves no degrees of freedom.")
    if (model.trials == 1).all():
        raise InfeasibleTestError(UNGROUPED)
    methods = {
        name: Row(DevianceAnalysis, name) for name in study_method_names(DevianceAnalysis.METHODS)
    }
    return Study(methods, alpha, simulation).rates(
        BinomialSampler(model, truth), standard_errors, null
    )
