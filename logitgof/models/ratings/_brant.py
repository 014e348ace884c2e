"""Brant's test with the sandwich."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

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


def _endless_variance(information: Array) -> Array:
    """Separated rows have no residuals, so the sandwich would take infinite slopes as sure."""
    values, vectors = np.linalg.eigh(information)
    variances = np.where(values < _NO_INFORMATION * values[:, -1:], _ENDLESS / values[:, -1:], 0.0)
    return np.asarray(vectors * variances[:, None] @ vectors.swapaxes(1, 2))


def _hotelling(analysis: "RobustBrant") -> Scaled:
    """The law of Wald's statistic when its covariance is estimated from the clusters."""
    q, df = int(analysis.df[0]), analysis.fits.units.df
    return Scaled(FisherF(q, df - q + 1), df * q / (df - q + 1))


def _review(analysis: "RobustBrant") -> Reference:
    return Reference(
        _hotelling(analysis),
        (int(analysis.df[0]), analysis.fits.units.df - int(analysis.df[0]) + 1),
        analysis.caveat("The F test"),
    )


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
    usual_method, weakness = "f", "the clusters or some categories' outcomes are too few"
    fits: RatingTables

    def thresholds(self, fits: CategoryFits) -> Thresholds:
        assert isinstance(fits, RatingTables)
        pooled, (runs, _, _, starts), back = fits.pooled, fits.runs, fits.patterns
        model, n = pooled.model, pooled.y.sum(axis=0).T
        design = np.vstack([block.columns for block in model.blocks[:2]]).T
        binary = BinomialGlm(design, n[:, 0], model.offset[0, 0], model.family.link)
        below, slopes, influences, endless = np.cumsum(runs.y, axis=0), [], [], []
        for y, own, start in zip(np.cumsum(pooled.y, axis=0), below, pooled.eta, strict=False):
            eta, _ = weighted_refit(binary, y.T, n, np.clip(start[:1].T, -8, 8))
            one = Fits(binary, y.T, eta)
            errors = own.T - below[-1].T * one.probabilities.success[back]
            scores = (errors * one.gained(np.ones(eta.shape))[back]).T[:, None] * design[back].T
            information = (design.T * (n * one.weight / one.n + 1e-10).T[:, None]) @ design
            influences.append(solved(information, cluster_totals(scores, starts))[:, 1:])
            endless.append(_endless_variance(information)[:, 1:, 1:])
            slopes.append(-(eta - binary.offset[:, None]).T @ np.linalg.pinv(design).T[:, 1:])
        spread = fits.units.spread(np.concatenate(influences, axis=1).transpose(2, 0, 1))
        covariance, size = (
            np.einsum("cbi,cbj->bij", spread, spread, optimize=True),
            len(design.T) - 1,
        )
        for start, own in zip(range(0, covariance.shape[1], max(size, 1)), endless, strict=False):
            covariance[:, start : start + size, start : start + size] += own
        return Thresholds(np.stack(slopes, axis=1), covariance)

    @property
    def is_testable(self) -> bool:
        return super().is_testable and self.df[0] <= self.fits.units.df / 2

    def refusal(self) -> str:
        return (
            "The clusters are too few for its degrees of freedom."
            if self.df[0]
            else super().refusal()
        )

    @cached_property
    def formula_holds(self) -> Array:
        tables = self.fits
        is_many = tables.effective_clusters >= _DF_PER_DF * self.df[0]
        # Large clusters have normal sums, and Hotelling's law then holds if they are alike.
        is_alike = tables.has_many(10) and tables.effective_clusters >= 0.7 * len(tables.starts)
        return self.each(tables.has_many() and (is_many or is_alike))

    def tail(self, method: str, statistic: float, df: int) -> float:
        if method != "f":
            return super().tail(method, statistic, df)
        left = self.fits.units.df - df + 1
        return float(special.fdtrc(df, left, statistic * left / (self.fits.units.df * df)))

    def pvalues(self, method: str, seed: int) -> Array:
        return (
            _hotelling(self).sf(self.statistic) if method == "f" else super().pvalues(method, seed)
        )
