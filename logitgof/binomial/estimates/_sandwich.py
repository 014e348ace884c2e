"""Variances of sums of errors that allow for clusters and sampling weights."""

import numpy as np

from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.core._types import Array
from logitgof.distributions._column_space import ColumnSpace, new_directions


def exchangeable_variance(fit: ObservedFit, slopes: Array) -> Array:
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


def robust_score(fit: ObservedFit, columns: Array) -> float:
    """Return the generalised score statistic for adding (width, kept groups) `columns`."""
    fits = fit.fits
    added = new_directions(fits.model.basis, columns).T
    rest = np.array([fits.unexplained(fits.gained(one[:, None]))[:, 0] for one in added])
    sums = fit.cluster_sums(rest * fits.error[:, 0]).T
    # It is the squared length of the projection of 1 on the clusters' scores.
    return float(np.sum(ColumnSpace(sums).basis.sum(axis=0) ** 2))
