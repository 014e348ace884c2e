"""The fit by the independence equations, with variances that allow for the sample's design."""

from functools import cached_property
from typing import Any

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inference import Units, Wald, sandwich_root
from logitgof.models import Sampling
from logitgof.models.binomial.estimates import covariance_of
from logitgof.models.binomial.fitting import ObservedFit

# Pairs of trials whose weight is under this share of the squared errors are rounding error.
_ROUNDING = 1e-9


class ClusteredFit(ObservedFit):
    @cached_property
    def clusters(self) -> Array:
        """Each group's cluster, numbered from 0."""
        return (self.data.sampling or Sampling()).codes(len(self.kept))

    @cached_property
    def units(self) -> Units:
        return (self.data.sampling or Sampling()).units(len(self.kept))

    @property
    def cluster_count(self) -> int:
        return int(self.clusters.max()) + 1

    def cluster_sums(self, values: Array) -> Array:
        """Sum each row of `values`, which has a column for each kept group."""
        kept_clusters = self.clusters[self.kept]
        return np.array([np.bincount(kept_clusters, row, self.cluster_count) for row in values])

    def covariance_root(self) -> Array:
        """Return a root of the sandwich covariance, as R's svyglm defines it."""
        fits = self.fits
        sums = self.cluster_sums(fits.whitened[0].T * fits.times_gain(fits.error)[:, 0])
        return sandwich_root(self.inverse_information_root(), self.units.spread(sums.T))

    @property
    def inference_df(self) -> float:
        return self.units.df + 1 - self.data.model.space.rank

    def binned_variance(self, bins: Array, is_fit_allowed_for: bool = True) -> Array:
        variances = []
        for code in range(bins.max() + 1):
            slopes = 1.0 * (bins == code)[:, None]
            if is_fit_allowed_for:
                slopes = self.fits.unexplained(slopes)
            variances.append(_exchangeable_variance(self, slopes.T))
        return np.concatenate(variances)


def _exchangeable_variance(fit: ClusteredFit, slopes: Array) -> Array:
    """Return the variance of each row's ``sum(slope * error)``, if a cluster's trials are alike.

    Unlike the sandwich it does not grow with the misfit, so it suits the band of a picture.
    """
    fits = fit.fits
    trials = fit.data.model.trials[fit.kept]
    p, q = (side[:, 0] for side in fits.probabilities)
    weights = fits.model.trials / trials
    squares = weights * (fits.y[:, 0] * q * q + (fits.n - fits.y)[:, 0] * p * p)
    # Where weights depend on the outcome, the errors are not as large as the weights suggest.
    v = weights**2 * p * q
    v *= squares.sum() / (trials @ v)
    # ρ = Σ e_i e_j / Σ √(v_i v_j), over the pairs of trials in a cluster.
    errors, spreads = fit.cluster_sums(np.array([fits.error[:, 0], trials * np.sqrt(v)]))
    pairs = spreads @ spreads - trials @ v
    is_paired = pairs > _ROUNDING * squares.sum()
    rho = np.clip((errors @ errors - squares.sum()) / pairs, 0, 1) if is_paired else 0.0
    # The variance is (1 - ρ) Σ s² v + ρ Σ a², where a is a cluster's sum of s √v.
    shared = np.sum(fit.cluster_sums(slopes * trials * np.sqrt(v)) ** 2, axis=1)
    return np.asarray((1 - rho) * slopes**2 @ (trials * v) + rho * shared)


def make_robust(result: Any, fit: ClusteredFit, root: Array, wald: Wald) -> None:
    """Give a statsmodels fit a covariance's `root`, in the fit's basis, and Wald's errors."""
    result.cov_params_default = covariance_of(fit, root)
    description = "Standard errors are robust to clusters and sampling weights."
    result.cov_kwds = {"groups": fit.clusters, "description": description}
    result._sampling = fit.data.sampling
    result._is_sampled = fit.data.working is not fit.data
    result._take_errors(wald.errors, wald.df)


def robust_score(fit: ClusteredFit, columns: Array) -> float:
    """Return the generalised score statistic for adding (width, kept groups) `columns`."""
    fits = fit.fits
    added = new_directions(fits.model.basis, columns).T
    adjusted = np.array(
        [fits.unexplained(fits.times_gain(column[:, None]))[:, 0] for column in added]
    )
    sums = fit.cluster_sums(adjusted * fits.error[:, 0]).T
    # The statistic is the squared length of the projection of 1 on the clusters' scores.
    return float(np.sum(ColumnSpace(sums).basis.sum(axis=0) ** 2))
