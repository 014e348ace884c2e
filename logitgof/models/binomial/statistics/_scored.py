"""Stukel's statistic and the sum of squares, which refer a few scores to their normal limit."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from logitgof.core import Array, Method, NullDistribution, Reference
from logitgof.distributions import HalfNormal
from logitgof.models.binomial.fitting import Scores, tail_slopes
from logitgof.models.binomial.statistics._analysis import BinomialAnalysis
from logitgof.resampling import BOOTSTRAP, block_method, chi_square_laws

# The variance of the outcomes for each parameter, below which no score was near normal.
_LEAST_VARIANCE = 3


class _ScoreAnalysis(BinomialAnalysis):
    """A statistic that is made of a few scores.

    Their limit needs effective trials of `fewest_trials` or more, and of
    `fewest_trials_by_variance` over the variance of the outcomes for each parameter. Simulation
    set these: see docs/methods/regression.md.
    """

    instead = "Use DevianceTest."

    fewest_trials: ClassVar[float]
    fewest_trials_by_variance: ClassVar[float]
    is_pooled = True
    weakness = "few outcomes carry the statistic"

    @cached_property
    @abstractmethod
    def scores(self) -> Scores:
        """The scores that make up the statistic."""

    @cached_property
    def admits(self) -> Array:
        return np.asarray(~np.isnan(self.scores.z).all(axis=0))

    @cached_property
    def approximation_holds(self) -> Array:
        variance = self.fits.variance_per_parameter
        needed = np.maximum(self.fewest_trials, self.fewest_trials_by_variance / variance)
        return np.asarray((self.scores.effective_trials >= needed) & (variance >= _LEAST_VARIANCE))


def _review_chi_square(analysis: "StukelAnalysis", law: NullDistribution) -> Reference:
    df = int(analysis.df[0])
    remark = "There is 1 degree of freedom, as the data inform on one tail of the link only."
    return Reference(law, df, analysis.caveat("Chi-square"), remark if df == 1 else None)


class StukelAnalysis(_ScoreAnalysis):
    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "chi2": block_method("chi-square", chi_square_laws, _review_chi_square),
        "bootstrap": BOOTSTRAP,
    }
    fewest_trials = 0.7
    fewest_trials_by_variance = 12

    @cached_property
    def scores(self) -> Scores:
        return Scores(self.fits, tail_slopes(self.fits))

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(np.nansum(self.scores.z**2, axis=0))

    @cached_property
    def df(self) -> Array:
        return np.asarray(np.count_nonzero(~np.isnan(self.scores.z), axis=0))

    def refusal(self) -> str:
        return "The model would fit equally well under any link, so there is none to test."


def _normal_laws(_: object) -> HalfNormal:
    return HalfNormal()


class SumOfSquaresAnalysis(_ScoreAnalysis):
    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "normal": block_method("normal, |z|", _normal_laws, "The normal law"),
        "bootstrap": BOOTSTRAP,
    }
    usual_method = "normal"
    fewest_trials = 1
    fewest_trials_by_variance = 5

    @cached_property
    def scores(self) -> Scores:
        # Over 0/1 outcomes, sum (y - π)² less its expectation is sum (1 - 2π)(y - π).
        return Scores(self.fits, [self.fits.skew])

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(np.abs(np.nan_to_num(self.scores.z[0])))

    def refusal(self) -> str:
        return (
            "The fit fixes the sum of squares, as it does when the model has too few "
            "distinct fitted probabilities."
        )
