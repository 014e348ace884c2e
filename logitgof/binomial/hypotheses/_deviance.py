"""The deviance test."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._terms import deviance, deviance_terms
from logitgof.binomial.hypotheses import _additive
from logitgof.binomial.hypotheses._regression import RegressionTest
from logitgof.binomial.model._links import Logit
from logitgof.binomial.nulls._bartlett import (
    BartlettCoefficients,
    bartlett_factor,
    logit_coefficients,
)
from logitgof.binomial.nulls._replicates import Measure
from logitgof.binomial.nulls._study import LEVELS, Levels, Study
from logitgof.binomial.reading._from_arrays import read_probabilities, read_study_model
from logitgof.core._errors import InfeasibleTestError, warn_approximation
from logitgof.core._methods import Method, Reference
from logitgof.core._results import SimulationResult
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array, Seed
from logitgof.distributions._capping import has_variance
from logitgof.distributions._continuous import ChiSquare, Undefined
from logitgof.distributions._reliability import missed_level

_SMALLEST_SAFE_FACTOR = 0.8


class _Analysis(_additive.AdditiveAnalysis):
    @cached_property
    def factor(self) -> float:
        return float(bartlett_factor(self.fit.fits)[0])


def _bartlett(analysis: _Analysis) -> Reference:
    factor, df = analysis.factor, analysis.fit.df
    law = ChiSquare(df, 1 / factor) if factor > 0 else Undefined()
    if not factor > 0:
        problem: str | None = "it is not positive, so D~ has no p-value"
    elif factor < _SMALLEST_SAFE_FACTOR:
        problem = f"below {_SMALLEST_SAFE_FACTOR}, small expected counts make it overcorrect"
    else:
        problem = missed_level(law, analysis.conditional)
    opening = f"The Bartlett factor is {factor:.3g}"
    caveat = f"{opening}: {problem}. {analysis.advice()}" if problem else None
    return Reference(
        law, df, caveat, None if problem else f"{opening}.", factor * analysis.statistic
    )


def _adjusted_deviance(fits: Fits) -> Array:
    return np.asarray(bartlett_factor(fits) * deviance(fits))


def _pvalues(fits: Fits) -> Array:
    if (fits.n == 1).all():
        return np.full((3, fits.y.shape[1]), np.nan)
    statistic, factor, law = deviance(fits), bartlett_factor(fits), ChiSquare(fits.model.df)
    plain = law.sf(statistic)
    adjusted = np.where(factor > 0, law.sf(factor * statistic), np.nan)
    given_fit = _additive.conditional_pvalues(fits, deviance_terms, has_variance, statistic, plain)
    return np.array([plain, adjusted, given_fit])


def _check_grouped(trials: Array) -> None:
    if (trials == 1).all():
        raise InfeasibleTestError(
            "Every group has one trial, so the deviance says nothing about the fit. "
            "Use goodness_of_fit(), which runs the tests that suit ungrouped data."
        )


class DevianceTest(RegressionTest):
    """The deviance test of a binomial regression against the saturated model.

    Parameters
    ----------
    model_result : statsmodels result
        A fitted GLM with the Binomial family, `Logit` or `Probit`; or another of the
        regression tests, whose fit is then shared.
    method : {"auto", "conditional", "chi2", "bartlett", "exact"}
        ``"auto"`` is ``"conditional"``, or ``"chi2"`` in the rare tables where that fails.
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

    _TITLE = "Deviance goodness-of-fit test"
    _METHODS: ClassVar[dict[str, Method]] = {
        "chi2": Method("chi-square, D", _additive.chi_square),
        "bartlett": Method("Bartlett-adjusted, D~", _bartlett),
        "conditional": Method("conditional, D", _additive.conditional),
        "exact": _additive.exact_method("exact conditional, D"),
    }
    _subject: _Analysis

    @property
    def bartlett_factor(self) -> float:
        """The factor that turns D into D̃. It overcorrects below about 0.8."""
        return self._subject.factor

    @property
    def adjusted_statistic(self) -> float:
        """The Bartlett-adjusted deviance D̃."""
        return self.bartlett_factor * self.statistic

    @property
    def coefficients(self) -> BartlettCoefficients:
        """The terms A1 to A4, B1, B2 and v0 of the Bartlett factor, under the logit link."""
        if self._fit.data.model.link is not Logit:
            raise InfeasibleTestError(
                f"A1 to v0 are defined for the logit link, not {self.link}. Use bartlett_factor."
            )
        return logit_coefficients(self._fit.fits)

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

        This is `simulate`, with two more options: `adjusted` bootstraps D̃, each replicate with
        its own factor, and `probabilities`, one for each group, replace the fitted ones.
        Separated replicates count, at the limit of the statistic.
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        if not adjusted:
            return self._bootstrap(simulation, deviance, self.statistic, probabilities)
        result = self._bootstrap(
            simulation, _adjusted_deviance, self.adjusted_statistic, probabilities
        )
        if self.bartlett_factor > 0:
            return result
        warn_approximation("The Bartlett factor is not positive, so D~ has no p-value.")
        return replace(result, pvalue=math.nan)

    def _analyse(self) -> tuple[Any, float, int | None]:
        fits = self._fit.fits
        _check_grouped(fits.without_pinned_groups().n)
        statistic = float(deviance(fits)[0])
        return (
            _Analysis(self._fit, statistic, deviance_terms, has_variance),
            statistic,
            self._fit.df,
        )

    def _choose_method(self) -> str:
        return "conditional" if self._subject.conditional else "chi2"

    def _measure(self) -> Measure:
        return deviance

    def _pvalues(self) -> Callable[[Fits], Array]:
        return _pvalues

    def _data_notes(self) -> list[str]:
        notes = super()._data_notes()
        if self._fit.fits.model.is_mostly_single_trials:
            notes.append(
                "Most groups have one trial, where the deviance has little power: "
                "see goodness_of_fit()."
            )
        return notes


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
        The last row is the default p-value, so it takes χ² where the conditional method fails.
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
        null = read_probabilities(null_probabilities, "null_probabilities", rows)
    if model.df == 0:
        raise InfeasibleTestError("The design is saturated: it leaves no degrees of freedom.")
    _check_grouped(model.trials)
    study = Study(model, ("chi2", "bartlett", "conditional"), _pvalues, simulation)
    return study.rates(truth, alpha, null, standard_errors)
