"""The deviance test."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from logitgof.binomial.analysis import _additive
from logitgof.binomial.analysis._analysis import block_method
from logitgof.binomial.analysis._bootstrapped import BOOTSTRAP
from logitgof.binomial.base._regression import RegressionTest
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._terms import deviance, deviance_terms
from logitgof.binomial.model._links import Logit
from logitgof.binomial.nulls._bartlett import (
    BartlettCoefficients,
    bartlett_factor,
    logit_coefficients,
)
from logitgof.core._errors import InfeasibleTestError, warn_approximation
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._results import SimulationResult
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array, Seed
from logitgof.distributions._capping import has_variance
from logitgof.distributions._continuous import ChiSquare
from logitgof.distributions._reliability import missed_level

# Below this factor D~ rejected far too seldom in benchmarks/accuracy.py.
_SMALLEST_SAFE_FACTOR = 0.8
UNGROUPED = (
    "Every group has one trial, so the deviance says nothing about the fit. "
    "Use goodness_of_fit(), which runs the tests that suit ungrouped data."
)


class DevianceAnalysis(_additive.AdditiveAnalysis):
    terms = deviance_terms
    is_sound = has_variance

    @cached_property
    def statistic(self) -> Array:
        return deviance(self.fits)

    @cached_property
    def admits(self) -> Array:
        model = self.fits.model
        return self.each((model.trials[~model.space.pinned_rows] > 1).any())

    def refusal(self) -> str:
        return UNGROUPED

    def classical(self) -> str:
        return "chi2"

    @cached_property
    def factor(self) -> Array:
        return bartlett_factor(self.fits)


def _bartlett_laws(analysis: DevianceAnalysis) -> ChiSquare:
    factor = np.where(analysis.factor > 0, analysis.factor, np.nan)
    return ChiSquare(analysis.fits.model.df, 1 / factor)


def _review_bartlett(analysis: DevianceAnalysis, law: NullDistribution) -> Reference:
    factor = float(analysis.factor[0])
    if not factor > 0:
        problem: str | None = "it is not positive, so D~ has no p-value"
    elif factor < _SMALLEST_SAFE_FACTOR:
        problem = f"below {_SMALLEST_SAFE_FACTOR}, small expected counts make it overcorrect"
    else:
        problem = missed_level(law, analysis.conditional)
    opening = f"The Bartlett factor is {factor:.3g}"
    caveat = f"{opening}: {problem}. {analysis.advice()}" if problem else None
    adjusted = factor * float(analysis.statistic[0])
    return Reference(
        law, analysis.fits.model.df, caveat, None if problem else f"{opening}.", adjusted
    )


def _adjusted_deviance(fits: Fits) -> Array:
    return np.asarray(bartlett_factor(fits) * deviance(fits))


METHODS: dict[str, Method[DevianceAnalysis]] = {
    "chi2": _additive.chi_square_method("chi-square, D"),
    "bartlett": block_method("Bartlett-adjusted, D~", _bartlett_laws, _review_bartlett),
    "conditional": _additive.conditional_method("conditional, D"),
    "exact": _additive.exact_method("exact conditional, D"),
    "bootstrap": BOOTSTRAP,
}


class DevianceTest(RegressionTest[DevianceAnalysis]):
    """The deviance test of a binomial regression against the saturated model.

    Parameters
    ----------
    model_result : statsmodels result
        A fitted GLM with the Binomial family, `Logit` or `Probit`; or another of the
        regression tests, whose fit is then shared.
    method : {"auto", "conditional", "chi2", "bartlett", "exact", "bootstrap"}
        ``"auto"`` is ``"conditional"``, or ``"bootstrap"`` in the rare tables where that fails.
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
    _METHODS = METHODS

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the available methods; ``"bootstrap"`` only where it is reported."""
        return tuple(name for name in super().methods if name != "bootstrap" or name == self.method)

    @property
    def bartlett_factor(self) -> float:
        """The factor that turns D into D̃. It overcorrects below about 0.8."""
        return float(self._subject.factor[0])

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

    def _analyser(self) -> Callable[[Fits], DevianceAnalysis]:
        return DevianceAnalysis

    def _heading(self) -> list[str]:
        if self._fit.data.model.link is not Logit:
            return super()._heading()
        terms = self.coefficients
        shown = (f"{name} = {value:.5g}" for name, value in asdict(terms).items())
        return [
            *super()._heading(),
            f"Bartlett factor 1 + 2 v0 / (n df) = {self.bartlett_factor:.4g}, v0 = {terms.v0:.5g}",
            ", ".join(shown),
        ]

    def _data_notes(self) -> list[str]:
        notes = super()._data_notes()
        if self._fit.fits.model.is_mostly_single_trials:
            notes.append(
                "Most groups have one trial, where the deviance has little power: "
                "see goodness_of_fit()."
            )
        return notes
