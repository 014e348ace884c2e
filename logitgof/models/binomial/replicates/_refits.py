"""Refitted tables that several statistics share."""

import math
from dataclasses import replace

import numpy as np

from logitgof.core import Array
from logitgof.models import Logit
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import (
    coordinates_and_maybe_separated,
    fits_at,
    fitted_coordinates,
    split_in_chunks,
)
from logitgof.resampling import Likeness, Measure

# Tables are measured in chunks that stay in the cache, yet spread the cost of each call.
_VALUES_PER_CHUNK = 2**16
_FEWEST_TABLES_PER_CHUNK = 16
# A sparse column is 0 in all but this share of the groups.
_SPARSE = 0.2


def _coordinates_and_lost_shares(model: BinomialGlm, y: Array, start: Array) -> tuple[Array, Array]:
    """Return the fits, and each table's share of trials in separated groups: 1 if no df remain."""
    coordinates, maybe_separated = coordinates_and_maybe_separated(model, y, start)
    lost = np.zeros(y.shape[1])
    for tables, kept, fits in split_in_chunks(
        model, y[:, maybe_separated], coordinates[:, maybe_separated]
    ):
        if not kept.all():
            share = model.trials @ ~kept / model.trials.sum()
            lost[maybe_separated[tables]] = share if fits.model.df else 1.0
    return coordinates, lost


def _refitted(model: BinomialGlm, y: Array, start: Array) -> tuple[Array, Array]:
    """Return `_coordinates_and_lost_shares` under any link."""
    if model.link.is_log_concave:
        return _coordinates_and_lost_shares(model, y, start)
    # Heavy tails hide separation, which is the same under every link, so the logit finds it.
    # Only the tables that have none are then fitted.
    logit_model = replace(model, link=Logit, offset=np.zeros_like(model.offset))
    coordinates, lost = _coordinates_and_lost_shares(logit_model, y, 0 * start)
    is_whole = lost == 0
    lost[~is_whole] = 1.0
    starts = np.broadcast_to(start, coordinates.shape)[:, is_whole]
    coordinates[:, is_whole] = fitted_coordinates(model, y[:, is_whole], starts)
    return coordinates, lost


def _is_plainly_separated(model: BinomialGlm, y: Array) -> Array:
    """Mark the tables with one outcome wherever some sparse column of one sign is not 0."""
    is_separated = np.zeros(y.shape[1], dtype=bool)
    for column in model.design.T:
        rows = np.flatnonzero(column)
        if 0 < len(rows) < _SPARSE * len(column) and not np.ptp(np.sign(column[rows])):
            events = y[rows].sum(axis=0)
            is_separated |= (events == 0) | (events == model.trials[rows].sum())
    return is_separated


class Refits:
    """Tables `y` with their fitted coordinates, and the share of trials lost to separation.

    `parent_variance` is Σ nπ(1 - π) at the fit from which they were drawn. Separated tables are
    slow to fit, so those that plainly are wait for a statistic that can use them.
    """

    def __init__(self, model: BinomialGlm, y: Array, start: Array, parent_variance: Array) -> None:
        self.model, self.y = model, y
        self._start, self._parent_variance = start, parent_variance
        self._is_waiting = _is_plainly_separated(model, y)
        self._coordinates = np.zeros((len(start), y.shape[1]))
        self._lost = np.ones(y.shape[1])
        self._fit(~self._is_waiting)

    def _fit(self, is_chosen: Array) -> None:
        if is_chosen.any():
            y = self.y if is_chosen.all() else self.y.T[is_chosen].T
            start = self._start if self._start.shape[1] == 1 else self._start[:, is_chosen]
            self._coordinates[:, is_chosen], self._lost[is_chosen] = _refitted(self.model, y, start)

    def usable(self, likeness: Likeness) -> Array:
        """Return which tables are enough like their parent, in separation and in variance."""
        if likeness.separation:
            self._fit(self._is_waiting)
            self._is_waiting[:] = False
        is_like = self._lost <= likeness.separation
        if likeness.variance < math.inf:
            variance = self.measured(
                lambda fits: fits.variance.sum(axis=0), np.arange(len(is_like))
            )
            ratio = variance / self._parent_variance
            is_like &= (ratio <= likeness.variance) & (ratio * likeness.variance >= 1)
        return is_like

    def measured(self, measure: Measure, places: Array) -> Array:
        chunk_size = max(_FEWEST_TABLES_PER_CHUNK, _VALUES_PER_CHUNK // len(self.y))
        statistics = np.empty(len(places))
        for first in range(0, len(places), chunk_size):
            tables = places[first : first + chunk_size]
            # Indexing the transpose copies whole tables, and keeps each together in memory.
            fits = fits_at(self.model, self.y.T[tables].T, self._coordinates[:, tables])
            with np.errstate(all="ignore"):
                statistics[first : first + chunk_size] = measure(fits)
        return statistics
