"""Counts in bins of fitted probability."""

from functools import cached_property, lru_cache

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.fitting._fits import Fits
from logitgof.numerics import cholesky

_TIED_PREDICTORS = 1e-10


class Bins:
    """Totals by bin, (bins, B); the bins in use come first.

    Bins are closed on the right, and cut at the distinct quantiles (R's type 7) over trials.
    """

    def __init__(self, fits: Fits, bins: int) -> None:
        self._fits, self._bins = fits, bins
        totals = self._of_untied_rows() or map(
            self.total, (fits.y, fits.n - fits.y, *fits.expected)
        )
        self.successes, self.failures, self.expected_successes, self.expected_failures = totals
        self.used = np.count_nonzero(self.successes + self.failures, axis=0)

    @cached_property
    def labels(self) -> Array:
        """Each group's bin, (N, B)."""
        eta = np.ascontiguousarray(self._fits.eta.T)
        # Without parameters every table has the same predictors.
        eta = eta if self._fits.model.space.rank else eta[:1]
        labels = bin_labels(eta, self._fits.model.trials, self._bins)
        return np.broadcast_to(labels.T, self._fits.eta.shape)

    def total(self, values: Array) -> Array:
        count = self.labels.shape[1]
        return np.bincount(self._cells, values.T.ravel(), self._most * count).reshape(count, -1).T

    def covariance(self) -> Array:
        """Return that of the bins' Pearson residuals given the fit, as (B, bins, bins)."""
        fits, due = self._fits, self.expected_successes
        binomial = due * self.expected_failures / (due + self.expected_failures)
        scale = np.where(binomial > 0, binomial**-0.5, 0.0)
        matrices = np.einsum("gb,gh->bgh", self.total(fits.variance) * scale**2, np.eye(len(due)))
        if fits.model.space.rank == 0:
            return np.asarray(matrices)
        slopes = fits.gained(fits.variance)
        cross_products = [
            self.total(slopes * column[:, None]) * scale for column in fits.model.basis.T
        ]
        explained = cholesky.forward(fits.root, np.stack(cross_products, axis=1)).transpose(2, 0, 1)
        return np.asarray(matrices - explained @ explained.swapaxes(1, 2))

    @cached_property
    def _most(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def _cells(self) -> Array:
        return np.ravel(self.labels.T + self._most * np.arange(self.labels.shape[1])[:, None])

    def _of_untied_rows(self) -> list[Array] | None:
        """Single trials fall into bins by rank alone, unless a tie spans a cut."""
        fits, (groups, count) = self._fits, self._fits.y.shape
        if count == 1 or not fits.model.is_single_trials or not fits.model.space.rank:
            return None
        # Each outcome rides in the last bit of its predictor, as sorting beats argsort.
        bits = np.ascontiguousarray(fits.eta.T).view(np.int64) & -2
        bits |= fits.y.T.astype(np.int64)
        eta = bits.view(float)
        eta.sort(axis=1)
        starts = _first_ranks(groups, self._bins)
        gaps = eta[:, starts[1:]] - eta[:, starts[1:] - 1]
        if (gaps <= _TIED_PREDICTORS * (1 + np.abs(eta[:, starts[1:]]))).any():
            return None
        parts = bits & 1, *fits.model.link(eta).positive_probabilities()
        successes, *expected = (np.add.reduceat(part, starts, axis=1).T for part in parts)
        return [successes, np.diff(starts, append=groups)[:, None] - successes, *expected]


def bin_labels(eta: Array, trials: Array, bins: int) -> Array:
    """Number the bin of each of the (tables, groups) predictors."""
    order = np.argsort(eta, axis=1)
    eta, labels = np.take_along_axis(eta, order, axis=1), np.empty_like(order)
    is_new = np.diff(eta, axis=1, prepend=-np.inf) > _TIED_PREDICTORS * (1 + np.abs(eta))
    np.put_along_axis(labels, order, _ordered_labels(trials[order], is_new, bins), axis=1)
    return labels


@lru_cache(maxsize=8)
def _first_ranks(rows: int, bins: int) -> Array:
    """Where each bin begins among untied single trials."""
    ones = np.ones((1, rows))
    return np.flatnonzero(np.diff(_ordered_labels(ones, ones, bins)[0], prepend=-1))


def _ordered_labels(trials: Array, is_new: Array, bins: int) -> Array:
    """Number the bins of each row's groups, which are in order of their predictors."""
    trials_below = np.maximum.accumulate((np.cumsum(trials, axis=1) - trials) * is_new, axis=1)
    last_rank = max(trials[0].sum() - 1, 1)
    cuts_below = np.ceil(trials_below * bins / last_rank) - 1
    # A cut at the smallest value is no cut, as the first bin is closed on both sides.
    tied_at_smallest = np.sum(trials * (trials_below == 0), axis=1, keepdims=True)
    cuts_below = np.maximum(cuts_below - np.floor((tied_at_smallest - 1) * bins / last_rank), 0)
    return np.asarray(np.cumsum(np.diff(cuts_below, axis=1, prepend=0) > 0, axis=1))
