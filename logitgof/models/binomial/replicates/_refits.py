"""Refitted tables that several statistics share."""

import math
from dataclasses import dataclass, replace

import numpy as np

from logitgof.core import Array
from logitgof.models import Logit
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import (
    coordinates_and_doubts,
    fits_at,
    fitted_coordinates,
    split_in_chunks,
)
from logitgof.resampling import Likeness, Measure

_VALUES_PER_CHUNK = 2**16


@dataclass(frozen=True)
class Refits:
    """Tables `y` with their fitted `coordinates`, and the share of trials `lost` to separation."""

    model: BinomialGlm
    y: Array
    coordinates: Array
    lost: Array
    parent_variance: Array

    @classmethod
    def of(cls, model: BinomialGlm, y: Array, start: Array, parent_variance: Array) -> "Refits":
        probe, lost = model, np.zeros(y.shape[1])
        if not model.link.is_log_concave:
            probe = replace(model, link=Logit, offset=np.zeros_like(model.offset))
        coordinates, doubts = coordinates_and_doubts(
            probe, y, start if probe is model else 0 * start
        )
        for tables, kept, fits in split_in_chunks(probe, y[:, doubts], coordinates[:, doubts]):
            if not kept.all():
                is_testable = fits.model.df and probe is model
                share = model.trials @ ~kept / model.trials.sum()
                lost[doubts[tables]] = share if is_testable else 1.0
        if probe is not model:
            starts = np.broadcast_to(start, coordinates.shape)[:, lost == 0]
            coordinates[:, lost == 0] = fitted_coordinates(model, y[:, lost == 0], starts)
        return cls(model, y, coordinates, lost, parent_variance)

    def usable(self, likeness: Likeness) -> Array:
        is_like = self.lost <= likeness.separation
        if likeness.variance < math.inf:
            variance = self.measured(
                lambda fits: fits.variance.sum(axis=0), np.arange(len(is_like))
            )
            ratio = variance / self.parent_variance
            is_like &= (ratio <= likeness.variance) & (ratio * likeness.variance >= 1)
        return is_like

    def measured(self, measure: Measure, places: Array) -> Array:
        size, values = max(16, _VALUES_PER_CHUNK // len(self.y)), np.empty(len(places))
        for first in range(0, len(places), size):
            chunk = places[first : first + size]
            fits = fits_at(self.model, self.y.T[chunk].T, self.coordinates[:, chunk])
            with np.errstate(all="ignore"):
                values[first : first + size] = measure(fits)
        return values
