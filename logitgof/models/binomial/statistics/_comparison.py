"""The likelihood ratio of a fitted model against a larger one, and its methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from logitgof.core import Array, Method, NullDistribution, Reference, counted
from logitgof.distributions import ChiSquare, FisherF, Scaled, missed_level
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.estimates import residual
from logitgof.models.binomial.fitting import (
    Fits,
    ObservedFit,
    deviance,
    fit_tables,
    fits_at,
    fitted_coordinates,
)
from logitgof.models.binomial.laws import cordeiro_gain
from logitgof.models.binomial.replicates import influence
from logitgof.models.binomial.statistics._analysis import BinomialAnalysis, refit_work
from logitgof.models.binomial.statistics._pearson import is_overdispersed
from logitgof.resampling import BOOTSTRAP, block_method, chi_square_laws

# The correction held its level, in benchmarks/size.py, while the divisor was this near to 1.
_LARGEST_CORRECTION = 0.15


class _NestedModels(NamedTuple):
    smaller: BinomialGlm
    larger: BinomialGlm


class Larger:
    """The larger model, for whichever groups a block of tables has."""

    def __init__(self, model: BinomialGlm) -> None:
        self._on_all_groups = model
        self._cached: _NestedModels | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_cached": None}

    def on(self, smaller: BinomialGlm) -> BinomialGlm:
        if smaller.places is None:
            return self._on_all_groups
        cached = self._cached
        if cached is None or cached.smaller is not smaller:
            larger = self._on_all_groups.take(smaller.places, smaller.trials)
            self._cached = cached = _NestedModels(smaller, larger)
        return cached.larger


def _review_chi_square(analysis: "ComparisonAnalysis", law: NullDistribution) -> Reference:
    problem = (
        missed_level(law, _bartlett_laws(analysis).at(0))
        if analysis.approximation_holds[0]
        else None
    )
    return Reference(law, int(analysis.df[0]), analysis.caveat("Chi-square", problem))


def _bartlett_laws(analysis: "ComparisonAnalysis") -> ChiSquare:
    return ChiSquare(analysis.df, np.where(analysis.divisor > 0, analysis.divisor, np.nan))


def _review_bartlett(analysis: "ComparisonAnalysis", law: NullDistribution) -> Reference:
    corrected = float(analysis.statistic[0] / analysis.divisor[0])
    return Reference(law, int(analysis.df[0]), analysis.caveat("The correction"), None, corrected)


@dataclass(eq=False)
class ComparisonAnalysis(BinomialAnalysis):
    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "chi2": block_method("chi-square", chi_square_laws, _review_chi_square),
        "bartlett": block_method("Bartlett-corrected", _bartlett_laws, _review_bartlett),
        "bootstrap": BOOTSTRAP,
    }

    larger: Larger

    @classmethod
    def between(cls, smaller: ObservedFit, larger: ObservedFit) -> Self:
        analysis = cls.of(smaller, Larger(larger.data.model))
        analysis.larger_deviance = deviance(larger.fits)
        return analysis

    @cached_property
    def _larger(self) -> BinomialGlm:
        return self.larger.on(self.fits.model)

    @cached_property
    def larger_deviance(self) -> Array:
        """The larger model's deviance. Separated groups add nothing, which gives the limit."""
        model = self._larger
        y = self.fits.y
        if model.link.is_log_concave:
            start = model.coordinates(self.fits.eta)
            return deviance(fits_at(model, y, fitted_coordinates(model, y, start)))
        deviances = self.each(0.0)
        for tables, kept, fits in fit_tables(model, y, self.fits.eta):
            deviances[tables] = deviance(fits) if kept.any() else 0.0
        return deviances

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(np.maximum(deviance(self.fits) - self.larger_deviance, 0.0))

    @cached_property
    def df(self) -> Array:
        return self.each(self._larger.space.rank - self.fits.model.space.rank)

    @cached_property
    def admits(self) -> Array:
        return self.df > 0

    def refusal(self) -> str:
        return "The added terms concern only groups that the smaller model already separates."

    @cached_property
    def _widened(self) -> Fits:
        """The smaller model's fit, as a point of the larger model."""
        return Fits(self._larger, self.fits.y, self.fits.eta)

    @cached_property
    def divisor(self) -> Array:
        """Bartlett's 1 + (ε₁ - ε₀) / df, with both of Cordeiro's terms at the smaller fit."""
        return np.asarray(1 + cordeiro_gain(self.fits, self._widened) / self.df)

    @cached_property
    def approximation_choice(self) -> Array:
        return np.where(self.divisor > 0, "bartlett", "chi2")

    @cached_property
    def approximation_holds(self) -> Array:
        return np.asarray(np.abs(self.divisor - 1) <= _LARGEST_CORRECTION)

    def tie_breakers(self) -> Array:
        return self._larger.design

    def emphasis(self) -> Array:
        return influence(self._widened)

    def extra_work(self, groups: int) -> float:
        return refit_work(self._larger, groups)

    def caveat(self, law: str, problem: str | None = None) -> str | None:
        sparse = (
            "the data are sparse for the larger model, "
            f"and the Bartlett divisor is {self.divisor[0]:.3g}"
        )
        return super().caveat(law, problem if self.approximation_holds[0] else sparse)


def _f_reference(analysis: "NestedAnalysis") -> Reference:
    df = int(analysis.df[0])
    residuals = residual(analysis.observed_larger)
    law = Scaled(FisherF(df, residuals.df), df * residuals.dispersion)
    ratio = analysis.statistic[0] / df
    return Reference(
        law, (df, residuals.df), analysis.caveat("F"), None, float(ratio / residuals.dispersion)
    )


def _f_obstacle(analysis: "NestedAnalysis") -> str | None:
    fit = analysis.observed_larger
    if fit.kept.any() and residual(fit).dispersion > 0:
        return None
    return "The larger model leaves nothing from which to estimate a dispersion."


def _needs_f(analysis: "NestedAnalysis") -> bool:
    return is_overdispersed(analysis.observed_larger)


class NestedAnalysis(ComparisonAnalysis):
    """The comparison of two of the user's models, which may allow for overdispersion."""

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        **ComparisonAnalysis.METHODS,
        "f": Method("F, quasi-binomial", _f_reference, _f_obstacle, _needs_f),
    }
    observed_larger: ObservedFit

    @classmethod
    def between(cls, smaller: ObservedFit, larger: ObservedFit) -> Self:
        analysis = super().between(smaller, larger)
        analysis.observed_larger = larger
        return analysis

    def notes(self) -> list[str]:
        separated = int(np.sum(self.observed.kept & ~self.observed_larger.kept))
        note = (
            f"The larger model fits {counted(separated, 'group')} at 0 or 1, "
            "so the statistic is its limit."
        )
        return [note] if separated else []
