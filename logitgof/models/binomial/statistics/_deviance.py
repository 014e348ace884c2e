"""The deviance, and its Bartlett adjustment."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from logitgof.core import Array, Method, NullDistribution, Reference
from logitgof.distributions import ChiSquare, has_variance, missed_level
from logitgof.models.binomial.fitting import Fits, deviance, deviance_terms
from logitgof.models.binomial.laws import bartlett_factor
from logitgof.models.binomial.statistics._additive import (
    AdditiveAnalysis,
    chi_square_method,
    conditional_method,
    exact_method,
)
from logitgof.models.binomial.statistics._analysis import SATURATED
from logitgof.resampling import BOOTSTRAP, block_method

# Below this factor D~ rejected far too seldom in benchmarks/accuracy.py.
_SMALLEST_SAFE_FACTOR = 0.8
UNGROUPED = (
    "Every group has one trial, so the deviance says nothing about the fit. "
    "Use goodness_of_fit(), which runs the tests that suit ungrouped data."
)


def _bartlett_laws(analysis: "DevianceAnalysis") -> ChiSquare:
    factor = np.where(analysis.factor > 0, analysis.factor, np.nan)
    return ChiSquare(analysis.fits.model.df, 1 / factor)


def _review_bartlett(analysis: "DevianceAnalysis", law: NullDistribution) -> Reference:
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


class DevianceAnalysis(AdditiveAnalysis):
    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "chi2": chi_square_method("chi-square, D"),
        "bartlett": block_method("Bartlett-adjusted, D~", _bartlett_laws, _review_bartlett),
        "conditional": conditional_method("conditional, D"),
        "exact": exact_method("exact conditional, D"),
        "bootstrap": BOOTSTRAP,
    }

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
        return UNGROUPED if self.fits.model.df else SATURATED

    def notes(self) -> list[str]:
        if not self.fits.model.is_mostly_single_trials:
            return []
        return [
            "Most groups have one trial, where the deviance has little power: "
            "see goodness_of_fit()."
        ]

    def classical(self) -> str:
        return "chi2"

    @cached_property
    def factor(self) -> Array:
        return bartlett_factor(self.fits)


def adjusted_deviance(fits: Fits) -> Array:
    return np.asarray(bartlett_factor(fits) * deviance(fits))
