"""Refitted tables that several statistics share."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._newton import fitted_coordinates
from logitgof.binomial.fitting._separation import fits_at, split_in_chunks
from logitgof.binomial.model._links import Logit
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._replicates import Measure
from logitgof.core._types import Array

_VALUES_PER_CHUNK = 2**16


class Likeness(NamedTuple):
    """Which replicates are enough like their parent table to be compared with it.

    Separation may take the share `separation` of their trials, and the fitted variance of their
    outcomes may differ from the parent's by the factor `variance`.
    """

    separation: float
    variance: float = math.inf


@dataclass(frozen=True)
class Refits:
    """Tables `y` with their fitted `coordinates`, and the share of trials `lost` to separation."""

    model: Model
    y: Array
    coordinates: Array
    lost: Array

    @classmethod
    def of(cls, model: Model, y: Array, start: Array) -> "Refits":
        probe, lost = model, np.zeros(y.shape[1])
        if not model.link.is_log_concave:
            probe = replace(model, link=Logit, offset=np.zeros_like(model.offset))
        coordinates = fitted_coordinates(probe, y, start if probe is model else 0 * start)
        for tables, kept, fits in split_in_chunks(probe, y, coordinates) if len(start) else ():
            if not kept.all():
                is_testable = fits.model.df and probe is model
                lost[tables] = model.trials @ ~kept / model.trials.sum() if is_testable else 1.0
        if probe is not model:
            starts = np.broadcast_to(start, coordinates.shape)[:, lost == 0]
            coordinates[:, lost == 0] = fitted_coordinates(model, y[:, lost == 0], starts)
        return cls(model, y, coordinates, lost)

    def are_like(self, parent_variance: Array, likeness: Likeness) -> Array:
        is_like = self.lost <= likeness.separation
        if likeness.variance < math.inf:
            ratio = self.measured(total_variance, np.arange(len(is_like))) / parent_variance
            is_like &= (ratio <= likeness.variance) & (ratio * likeness.variance >= 1)
        return is_like

    def measured(self, measure: Measure, tables: Array) -> Array:
        size, values = max(16, _VALUES_PER_CHUNK // len(self.y)), np.empty(len(tables))
        for first in range(0, len(tables), size):
            chunk = tables[first : first + size]
            fits = fits_at(self.model, self.y.T[chunk].T, self.coordinates[:, chunk])
            with np.errstate(all="ignore"):
                values[first : first + size] = measure(fits)
        return values


def total_variance(fits: Fits) -> Array:
    return np.asarray(fits.variance.sum(axis=0))
