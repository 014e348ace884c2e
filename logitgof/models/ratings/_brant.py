"""Brant's test with the sandwich."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array, Method, NullDistribution, Reference
from logitgof.distributions import FisherF, Scaled
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import Fits, weighted_refit
from logitgof.models.categorical import BrantAnalysis, CategoryFits, Thresholds
from logitgof.models.clustered import cluster_totals
from logitgof.models.ratings._fitting import RatingTables
from logitgof.numerics import solved
from logitgof.resampling import BOOTSTRAP, block_method, chi_square_laws

# Hotelling's law held its level with this many df of the design for each df of the test.
_DF_PER_DF = 30
# A direction with this share of the largest information is separated, and gets so many times the
# least variance.
_NO_INFORMATION, _ENDLESS = 1e-5, 1e12
# A binary fit starts no farther out than this, so that a separated row can find its way back.
_FARTHEST_START = 8
# This much information in each row keeps that of a separated fit regular.
_RIDGE = 1e-10
# Large clusters have normal sums, and Hotelling's law then holds if they are alike. Large is so
# many times the usual least count of outcomes; alike is Kish's count at this share of the clusters.
_LARGE, _ALIKE = 10, 0.7


class _BinaryFit(NamedTuple):
    """One threshold's `slopes`, each cluster's `influences` on them, and any `endless` variance."""

    slopes: Array
    influences: Array
    endless: Array


def _endless_variance(information: Array) -> Array:
    """Return a vast variance along each separated direction, and 0 along the others.

    Separated rows have no residuals, so the sandwich would take infinite slopes as sure.
    """
    values, vectors = np.linalg.eigh(information)
    variances = np.where(values < _NO_INFORMATION * values[:, -1:], _ENDLESS / values[:, -1:], 0.0)
    return np.asarray(vectors * variances[:, None] @ vectors.swapaxes(1, 2))


def _binary_fits(tables: RatingTables) -> Iterator[_BinaryFit]:
    """Fit the outcomes up to each threshold against those above it."""
    pooled, runs, patterns = tables.pooled, tables.runs, tables.patterns
    model = pooled.model
    n = pooled.y.sum(axis=0).T
    design = np.vstack([block.columns for block in model.blocks[:2]]).T
    binary = BinomialGlm(design, n[:, 0], model.offset[0, 0], model.family.link)
    below_by_pattern = np.cumsum(pooled.y, axis=0)
    below_by_run = np.cumsum(runs.fits.y, axis=0)
    run_totals = below_by_run[-1].T
    for y, run_y, ordinal_eta in zip(below_by_pattern, below_by_run, pooled.eta, strict=False):
        start = np.clip(ordinal_eta[:1].T, -_FARTHEST_START, _FARTHEST_START)
        eta, _ = weighted_refit(binary, y.T, n, start)
        fits = Fits(binary, y.T, eta)
        # A cluster's influence is (X'WX)⁻¹ Σ x g (y - n p), for the link's gain g.
        errors = run_y.T - run_totals * fits.probabilities.success[patterns]
        gains = fits.times_gain(np.ones(eta.shape))[patterns]
        scores = (errors * gains).T[:, None] * design[patterns].T
        information = (design.T * (n * fits.weight / fits.n + _RIDGE).T[:, None]) @ design
        yield _BinaryFit(
            slopes=-(eta - binary.offset[:, None]).T @ np.linalg.pinv(design).T[:, 1:],
            influences=solved(information, cluster_totals(scores, runs.starts))[:, 1:],
            endless=_endless_variance(information)[:, 1:, 1:],
        )


def _hotelling(analysis: "RobustBrant") -> Scaled:
    """The law of Wald's statistic when its covariance is estimated from the clusters."""
    q = int(analysis.df[0])
    df = analysis.fits.units.df
    return Scaled(FisherF(q, df - q + 1), df * q / (df - q + 1))


def _review(analysis: "RobustBrant") -> Reference:
    q = int(analysis.df[0])
    residual_df = analysis.fits.units.df - q + 1
    return Reference(_hotelling(analysis), (q, residual_df), analysis.caveat("The F test"))


def _review_chi_square(analysis: "RobustBrant", law: NullDistribution) -> Reference:
    is_many = analysis.fits.effective_clusters >= _DF_PER_DF * analysis.df[0]
    return Reference(
        law,
        int(analysis.df[0]),
        analysis.caveat("Chi-square", None if is_many else "the clusters are too few"),
    )


class RobustBrant(BrantAnalysis):
    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "chi2": block_method("chi-square", chi_square_laws, _review_chi_square),
        "f": Method("Hotelling's F", _review),
        "bootstrap": BOOTSTRAP,
    }
    usual_method = "f"
    weakness = "the clusters or some categories' outcomes are too few"
    fits: RatingTables

    def thresholds(self, fits: CategoryFits) -> Thresholds:
        assert isinstance(fits, RatingTables)
        slopes, influences, endless = zip(*_binary_fits(fits), strict=True)
        spread = fits.units.spread(np.concatenate(influences, axis=1).transpose(2, 0, 1))
        # The sandwich. Axes: c clusters, b tables, i and j the slopes of all the thresholds.
        covariance = np.einsum("cbi,cbj->bij", spread, spread, optimize=True)
        size = slopes[0].shape[1]
        for threshold, variance in enumerate(endless):
            block = slice(threshold * size, (threshold + 1) * size)
            covariance[:, block, block] += variance
        return Thresholds(np.stack(slopes, axis=1), covariance)

    @property
    def is_testable(self) -> bool:
        return super().is_testable and self.df[0] <= self.fits.units.df / 2

    def refusal(self) -> str:
        if self.df[0]:
            return "The clusters are too few for its degrees of freedom."
        return super().refusal()

    @cached_property
    def approximation_holds(self) -> Array:
        tables = self.fits
        is_many = tables.effective_clusters >= _DF_PER_DF * self.df[0]
        is_alike = tables.has_many_outcomes(_LARGE) and tables.effective_clusters >= _ALIKE * len(
            tables.starts
        )
        return self.each(tables.has_many_outcomes() and (is_many or is_alike))

    def tail(self, method: str, statistic: float, df: int) -> float:
        if method != "f":
            return super().tail(method, statistic, df)
        residual_df = self.fits.units.df - df + 1
        return float(
            special.fdtrc(df, residual_df, statistic * residual_df / (self.fits.units.df * df))
        )

    def pvalues(self, method: str, seed: int) -> Array:
        if method == "f":
            return _hotelling(self).sf(self.statistic)
        return super().pvalues(method, seed)
