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
        own = self.clusters[self.kept]
        return np.array([np.bincount(own, row, self.cluster_count) for row in values])

    def covariance_root(self) -> Array:
        """The sandwich of R's svyglm."""
        fits = self.fits
        sums = self.cluster_sums(fits.whitened[0].T * fits.gained(fits.error)[:, 0])
        return sandwich_root(self.information_root(), self.units.spread(sums.T))

    @property
    def inference_df(self) -> float:
        return self.units.df + 1 - self.data.model.space.rank

    def binned_variance(self, bins: Array, is_fit_allowed_for: bool = True) -> Array:
        slopes = (1.0 * (bins == one)[:, None] for one in range(bins.max() + 1))
        rests = map(self.fits.unexplained, slopes) if is_fit_allowed_for else slopes
        return np.concatenate([_exchangeable_variance(self, rest.T) for rest in rests])


def _exchangeable_variance(fit: ClusteredFit, slopes: Array) -> Array:
    """Return that of each row's ``sum(slope * error)``, if trials in a cluster correlate alike.

    Unlike the sandwich it does not grow with the misfit, so it suits the band of a picture.
    """
    fits, trials = fit.fits, fit.data.model.trials[fit.kept]
    (p, q), weights = (side[:, 0] for side in fits.probabilities), fits.model.trials / trials
    squares = weights * (fits.y[:, 0] * q * q + (fits.n - fits.y)[:, 0] * p * p)
    # Where weights depend on the outcome, the errors are not as large as the weights suggest.
    unit = weights**2 * p * q
    unit *= squares.sum() / (trials @ unit)
    errors, spreads = fit.cluster_sums(np.array([fits.error[:, 0], trials * np.sqrt(unit)]))
    pairs = spreads @ spreads - trials @ unit
    is_paired = pairs > 1e-9 * squares.sum()
    rho = np.clip((errors @ errors - squares.sum()) / pairs, 0, 1) if is_paired else 0.0
    shared = np.sum(fit.cluster_sums(slopes * trials * np.sqrt(unit)) ** 2, axis=1)
    return np.asarray((1 - rho) * slopes**2 @ (trials * unit) + rho * shared)


def make_robust(result: Any, fit: ClusteredFit, root: Array, found: Wald) -> None:
    """Give a statsmodels fit a covariance's `root`, in the fit's basis, and the `found` errors."""
    result.cov_params_default = covariance_of(fit, root)
    description = "Standard errors are robust to clusters and sampling weights."
    result.cov_kwds = {"groups": fit.clusters, "description": description}
    result._sampling = fit.data.sampling
    result._is_sampled = fit.data.working is not fit.data
    result._take_errors(found.errors, found.df)


def robust_score(fit: ClusteredFit, columns: Array) -> float:
    """Return the generalised score statistic for adding (width, kept groups) `columns`."""
    fits = fit.fits
    added = new_directions(fits.model.basis, columns).T
    rest = np.array([fits.unexplained(fits.gained(one[:, None]))[:, 0] for one in added])
    sums = fit.cluster_sums(rest * fits.error[:, 0]).T
    # It is the squared length of the projection of 1 on the clusters' scores.
    return float(np.sum(ColumnSpace(sums).basis.sum(axis=0) ** 2))
