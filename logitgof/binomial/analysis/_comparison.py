"""The likelihood ratio of a fitted model against a larger one, and its methods."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from logitgof.binomial.analysis._analysis import Analysis, block_method
from logitgof.binomial.analysis._bootstrapped import BOOTSTRAP
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._newton import fitted_coordinates
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.fitting._separation import fit_tables, fits_at
from logitgof.binomial.fitting._terms import deviance
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._bartlett import cordeiro_gain
from logitgof.binomial.nulls._bootstrap import refit_work
from logitgof.binomial.nulls._stand_in import influence
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._types import Array
from logitgof.distributions._continuous import ChiSquare
from logitgof.distributions._reliability import missed_level

# The correction held its level, in benchmarks/size.py, while the divisor was this near to 1.
_LARGEST_CORRECTION = 0.15


class _Pair(NamedTuple):
    smaller: Model
    larger: Model


class Larger:
    """The larger model, for whichever groups a block of tables has."""

    def __init__(self, model: Model) -> None:
        self._whole = model
        self._held: _Pair | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_held": None}

    def __call__(self, fits: Fits) -> "ComparisonAnalysis":
        return ComparisonAnalysis(fits, self)

    def on(self, smaller: Model) -> Model:
        if smaller.places is None:
            return self._whole
        held = self._held
        if held is None or held.smaller is not smaller:
            self._held = held = _Pair(smaller, self._whole.take(smaller.places, smaller.trials))
        return held.larger


class ComparisonAnalysis(Analysis):
    # The larger model's fit to the user's data.
    observed_larger: ObservedFit

    def __init__(self, fits: Fits, larger: Larger) -> None:
        super().__init__(fits)
        self._analyser, self._larger = larger, larger.on(fits.model)

    def again(self, fits: Fits) -> Self:
        return type(self)(fits, self._analyser)

    @cached_property
    def larger_deviance(self) -> Array:
        """Separated groups add nothing to it, which gives the limit."""
        model, y = self._larger, self.fits.y
        if model.link.is_log_concave:
            start = model.coordinates(self.fits.eta)
            return deviance(fits_at(model, y, fitted_coordinates(model, y, start)))
        values = self.each(0.0)
        for tables, kept, fits in fit_tables(model, y, self.fits.eta):
            values[tables] = deviance(fits) if kept.any() else 0.0
        return values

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
        return Fits(self._larger, self.fits.y, self.fits.eta)

    @cached_property
    def divisor(self) -> Array:
        """Both of Cordeiro's terms are taken at the smaller model's fit."""
        return np.asarray(1 + cordeiro_gain(self.fits, self._widened) / self.df)

    @cached_property
    def formula_choice(self) -> Array:
        return np.where(self.divisor > 0, "bartlett", "chi2")

    @cached_property
    def formula_holds(self) -> Array:
        return np.asarray(np.abs(self.divisor - 1) <= _LARGEST_CORRECTION)

    def marks(self) -> Array:
        return self._larger.design

    def emphasis(self) -> Array:
        return influence(self._widened)

    def extra_work(self, groups: int) -> float:
        return refit_work(self._larger, groups)

    def caveat(self, law: str) -> str | None:
        if self.formula_holds[0]:
            return None
        return (
            f"{law} is unreliable: the data are sparse for the larger model, and the Bartlett "
            f"divisor is {self.divisor[0]:.3g}. {self.advice()}"
        )


def _chi_square_laws(analysis: ComparisonAnalysis) -> ChiSquare:
    return ChiSquare(analysis.df)


def _review_chi_square(analysis: ComparisonAnalysis, law: NullDistribution) -> Reference:
    caveat = analysis.caveat("Chi-square")
    if not caveat and (problem := missed_level(law, _bartlett_laws(analysis).at(0))):
        caveat = f"Chi-square is unreliable: {problem}. {analysis.advice()}"
    return Reference(law, int(analysis.df[0]), caveat)


def _bartlett_laws(analysis: ComparisonAnalysis) -> ChiSquare:
    return ChiSquare(analysis.df, np.where(analysis.divisor > 0, analysis.divisor, np.nan))


def _review_bartlett(analysis: ComparisonAnalysis, law: NullDistribution) -> Reference:
    corrected = float(analysis.statistic[0] / analysis.divisor[0])
    return Reference(law, int(analysis.df[0]), analysis.caveat("The correction"), None, corrected)


METHODS: dict[str, Method[ComparisonAnalysis]] = {
    "chi2": block_method("chi-square", _chi_square_laws, _review_chi_square),
    "bartlett": block_method("Bartlett-corrected", _bartlett_laws, _review_bartlett),
    "bootstrap": BOOTSTRAP,
}
