"""Counts in bins of fitted probability."""

from functools import cached_property, lru_cache

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.fitting._fits import Fits
from logitgof.numerics import cholesky

# Predictors this close, relatively, differ by rounding alone, and so share a bin.
_TIED_PREDICTORS = 1e-10


class Bins:
    """Totals by bin, (bins, B); the bins in use come first.

    Bins are closed on the right, and cut at the distinct quantiles (R's type 7) over trials.
    """

    def __init__(self, fits: Fits, bins: int) -> None:
        self._fits = fits
        self._bins = bins
        totals = self._totals_by_rank()
        if totals is None:
            totals = [self.total(counts) for counts in (fits.y, fits.n - fits.y, *fits.expected)]
        self.successes, self.failures, self.expected_successes, self.expected_failures = totals
        self.used = np.count_nonzero(self.successes + self.failures, axis=0)

    @cached_property
    def labels(self) -> Array:
        """Each group's bin, (N, B)."""
        eta = np.ascontiguousarray(self._fits.eta.T)
        if not self._fits.model.space.rank:
            # Without parameters every table has the same predictors.
            eta = eta[:1]
        labels = bin_labels(eta, self._fits.model.trials, self._bins)
        return np.broadcast_to(labels.T, self._fits.eta.shape)

    def total(self, values: Array) -> Array:
        """Sum (N, B) values within bins, for all the tables by one `bincount`."""
        count = self.labels.shape[1]
        totals = np.bincount(self._cells, values.T.ravel(), self._most_used * count)
        return totals.reshape(count, -1).T

    def covariance(self) -> Array:
        """Return the covariance of the bins' Pearson residuals given the fit, (B, bins, bins)."""
        fits = self._fits
        expected = self.expected_successes
        # A bin's error is divided by √(n π̄ (1 - π̄)), for its mean probability π̄.
        binomial_variance = expected * self.expected_failures / (expected + self.expected_failures)
        scale = np.where(binomial_variance > 0, binomial_variance**-0.5, 0.0)
        # For known coefficients the covariance D is diagonal. Axes: bins g and h, table b.
        variances = self.total(fits.variance) * scale**2
        diagonal = np.einsum("gb,gh->bgh", variances, np.eye(len(expected)))
        if fits.model.space.rank == 0:
            return np.asarray(diagonal)
        # Given the fit it is D - C I⁻¹ C', for the residuals' covariance C with the score.
        slopes = fits.times_gain(fits.variance)
        cross_products = [
            self.total(slopes * column[:, None]) * scale for column in fits.model.basis.T
        ]
        explained = cholesky.forward(fits.root, np.stack(cross_products, axis=1)).transpose(2, 0, 1)
        return np.asarray(diagonal - explained @ explained.swapaxes(1, 2))

    @cached_property
    def _most_used(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def _cells(self) -> Array:
        """Each group's bin, numbered so that no two tables share a number."""
        return np.ravel(self.labels.T + self._most_used * np.arange(self.labels.shape[1])[:, None])

    def _totals_by_rank(self) -> list[Array] | None:
        """Return the four totals of single trials, which fall into bins by rank alone.

        Return None if this shortcut does not apply, as when a tie spans a cut.
        """
        fits = self._fits
        groups, count = self._fits.y.shape
        if count == 1 or not fits.model.is_single_trials or not fits.model.space.rank:
            return None
        # Each outcome rides in the last bit of its predictor, as sorting beats argsort.
        bits = np.ascontiguousarray(fits.eta.T).view(np.int64) & -2
        bits |= fits.y.T.astype(np.int64)
        # `eta` shares its memory with `bits`, so sorting it in place sorts the outcomes too.
        eta = bits.view(float)
        eta.sort(axis=1)
        starts = _first_ranks(groups, self._bins)
        gaps = eta[:, starts[1:]] - eta[:, starts[1:] - 1]
        if (gaps <= _TIED_PREDICTORS * (1 + np.abs(eta[:, starts[1:]]))).any():
            return None
        by_rank = bits & 1, *fits.model.link(eta).positive_probabilities()
        successes, *expected = (np.add.reduceat(counts, starts, axis=1).T for counts in by_rank)
        failures = np.diff(starts, append=groups)[:, None] - successes
        return [successes, failures, *expected]


def bin_labels(eta: Array, trials: Array, bins: int) -> Array:
    """Number the bin of each of the (tables, groups) predictors."""
    if len(eta) == 1 and not np.ptp(trials):  # Sorting values is much quicker than their places.
        ordered = np.sort(eta)
        (labels,) = _ordered_labels(trials[None], _is_new(ordered), bins)
        return np.searchsorted(ordered[0, 1:][np.diff(labels) > 0], eta, side="right")
    order = np.argsort(eta, axis=1)
    is_new = _is_new(np.take_along_axis(eta, order, axis=1))
    labels = np.empty_like(order)
    np.put_along_axis(labels, order, _ordered_labels(trials[order], is_new, bins), axis=1)
    return labels


def _is_new(ordered: Array) -> Array:
    """Say which of the ordered predictors are not tied with the one before."""
    gaps = np.diff(ordered, axis=1, prepend=-np.inf)
    return np.asarray(gaps > _TIED_PREDICTORS * (1 + np.abs(ordered)))


@lru_cache(maxsize=8)
def _first_ranks(rows: int, bins: int) -> Array:
    """Return the rank at which each bin begins among untied single trials."""
    ones = np.ones((1, rows))
    return np.flatnonzero(np.diff(_ordered_labels(ones, ones, bins)[0], prepend=-1))


def _ordered_labels(trials: Array, is_new: Array, bins: int) -> Array:
    """Number the bins of each row's groups, which are in order of their predictors."""
    # Tied groups all take the count of trials below the first of them.
    trials_below = np.maximum.accumulate((np.cumsum(trials, axis=1) - trials) * is_new, axis=1)
    # Cut k lies at the rank k (n - 1) / bins, counting from 0.
    last_rank = max(trials[0].sum() - 1, 1)
    cuts_below = np.ceil(trials_below * bins / last_rank) - 1
    # A cut at the smallest value is no cut, as the first bin is closed on both sides.
    tied_at_smallest = np.sum(trials * (trials_below == 0), axis=1, keepdims=True)
    cuts_below = np.maximum(cuts_below - np.floor((tied_at_smallest - 1) * bins / last_rank), 0)
    return np.asarray(np.cumsum(np.diff(cuts_below, axis=1, prepend=0) > 0, axis=1))
