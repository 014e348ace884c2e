"""The likelihood ratio of two mixed models, or of a plain model against a mixed one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import optimize, special, stats

from logitgof.core import Array, InfeasibleTestError, Method, NullDistribution, Reference
from logitgof.inference import MANY_GROUPS
from logitgof.models.mixed.fitting import Glmm, MixedFits, maximum_likelihood
from logitgof.resampling import BOOTSTRAP, Analysis, block_method, chi_square_laws

FEW_GROUPS = "the groups are few, and the term differs only between them"
# The mixture may have mass at 0, so its quantiles are sought from just above that.
_JUST_POSITIVE = 1e-9
# The exponential of a larger number would overflow.
_LARGEST_EXPONENT = 700
# A variance estimated at 0 gains nothing but the fit's last digits, which are below this deviance.
_LEAST_GAIN = 1e-6
# A replicate takes two searches: some fixed units of work, and about so many plain refits.
_SEARCH_WORK, _REFITS_PER_REPLICATE = 1e8, 50


@dataclass(frozen=True)
class BoundaryMixture:
    """Half of the time each of the `variances` is estimated at 0, which costs one df."""

    df: int
    variances: int

    def sf(self, x: Array) -> Array:
        """P(X > x) = Σ Binomial(k; variances, 1/2) P(χ²_(df - k) > x) (Self and Liang 1987)."""
        lost = np.arange(self.variances + 1)
        df = self.df - lost
        points = np.asarray(x)[..., None]
        tails = np.where(df > 0, special.chdtrc(np.maximum(df, 1), np.maximum(points, 0)), 0.0)
        return np.where(x <= 0, 1.0, tails @ stats.binom.pmf(lost, self.variances, 0.5))

    def isf(self, alpha: float) -> float:
        def excess(x: float) -> float:
            return float(self.sf(np.asarray(x))) - alpha

        if excess(_JUST_POSITIVE) <= 0:
            return _JUST_POSITIVE
        return float(optimize.brentq(excess, _JUST_POSITIVE, special.chdtri(self.df, alpha) + 1))

    def at(self, index: int) -> Self:
        return self


@dataclass(frozen=True)
class BetweenGroups:
    """The law that the ratio has in a balanced linear model of G `groups`.

    For a term of q `df` it is G log(1 + q F / r), where the groups leave r `residual_df`.
    """

    df: int
    groups: float
    residual_df: float

    def sf(self, x: Array) -> Array:
        ratio = np.expm1(np.clip(np.asarray(x) / self.groups, 0, _LARGEST_EXPONENT))
        return np.asarray(
            special.fdtrc(self.df, self.residual_df, ratio * self.residual_df / self.df)
        )

    def isf(self, alpha: float) -> float:
        quantile = stats.f.isf(alpha, self.df, self.residual_df)
        return self.groups * math.log1p(quantile * self.df / self.residual_df)

    def at(self, index: int) -> Self:
        return self


def _between_groups(analysis: "MixedRatio") -> BetweenGroups:
    return BetweenGroups(analysis.added, analysis.groups, analysis.residual_df)


def _why_not_between(analysis: "MixedRatio") -> str | None:
    if analysis.variances or not math.isfinite(analysis.residual_df):
        return "It is for a fixed term that differs only between a few groups."
    return None


def _mixture(analysis: "MixedRatio") -> BoundaryMixture:
    return BoundaryMixture(analysis.added, analysis.variances)


def _review_chi_square(analysis: "MixedRatio", law: NullDistribution) -> Reference:
    problem = "a variance of 0 is on the boundary" if analysis.variances else None
    return Reference(law, analysis.added, analysis.caveat("Chi-square", problem))


@dataclass(eq=False)
class MixedRatio(Analysis[MixedFits]):
    """The likelihood ratio for the `added` parameters, of which some are `variances`.

    The `larger` model holds the rows in this `order`. `observed` is the user's table and its
    statistic. `groups` counts the groups of the smallest grouping that the added columns are
    constant within. They leave `residual_df`, which is infinite if chi-square will do.
    """

    larger: Glmm
    order: Array
    added: int
    variances: int
    groups: float
    residual_df: float
    observed: tuple[Array, float]

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "chi2": block_method("chi-square", chi_square_laws, _review_chi_square),
        "mixture": block_method("mixture of chi-squares", _mixture, "The mixture"),
        "bootstrap": BOOTSTRAP,
        "between": replace(
            block_method("F between groups", _between_groups, "The F law"),
            obstacle=_why_not_between,
        ),
    }
    weakness = FEW_GROUPS

    @cached_property
    def statistic(self) -> Array:
        gains = np.array([self._gain(table) for table in range(self.fits.count)])
        return np.where(gains > _LEAST_GAIN, gains, 0.0)

    def _gain(self, table: int) -> float:
        y = self.fits.y[..., table]
        observed_y, observed_gain = self.observed
        if np.array_equal(y, observed_y):
            return observed_gain
        if not np.array_equal(self.larger.trials, self.fits.model.trials[self.order]):
            raise InfeasibleTestError(
                "The larger model is separated, so it has no bootstrap. Merge rare levels."
            )
        try:
            larger = maximum_likelihood(
                self.larger, y[:, self.order], np.zeros(self.larger.basis.shape[1])
            )
            return 2 * (self.fits.maximum(table).loss - larger.loss)
        except InfeasibleTestError:  # A variance that grows without end is strong evidence.
            return math.inf

    @cached_property
    def df(self) -> Array:
        return self.each(self.added)

    @cached_property
    def approximation_choice(self) -> Array:
        fixed = "chi2" if _why_not_between(self) else "between"
        return self.each("mixture" if self.variances else fixed)

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(self.groups >= MANY_GROUPS)

    def advice(self) -> str:
        if self.approximation_holds[0]:
            return super().advice()
        return "Check it with the bootstrap() of a LikelihoodRatioTest."

    def replicate_work(self) -> float:
        return _SEARCH_WORK + _REFITS_PER_REPLICATE * self.fits.refit_work()

    def refusal(self) -> str:
        return "The added columns lie within the model's own terms."
