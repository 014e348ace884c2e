"""Many curves fitted at once within their bounds, by Fisher's scoring with Marquardt's ridge."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.regression.benchmark._curves import BACKGROUND, LOG_DOSE, SHAPE, Curve

# A benchmark dose is sought from this share of the lowest dose, to this multiple of the highest.
_BELOW, _ABOVE = 1e-4, 1e3
_LARGEST_BACKGROUND = 1 - 1e-8
_LEAST_PROBABILITY = 1e-12
# The step of a forward difference, and the longest step of a parameter.
_DIFFERENCE, _LONGEST_STEP = 1e-6, 3.0
_MOST_STEPS = 60
# The ridge is cut by this factor after a step that gains, and grows by it after one that does not.
_FIRST_RIDGE, _RIDGE_FACTOR, _LARGEST_RIDGE = 1e-3, 10.0, 1e4


class Fits(NamedTuple):
    """Each fit has the place of its curve, its parameters, and its deviance. They go by curve."""

    curves: Array
    points: Array
    deviances: Array

    def take(self, chosen: Array) -> "Fits":
        return Fits(*(field[chosen] for field in self))


@dataclass(frozen=True, eq=False)
class Assay:
    """So many `events` in `trials` at rising `doses`, with the `curves` to fit.

    The benchmark dose has the `response` as its extra risk, or if it `is_added` as its added risk.
    """

    doses: Array
    events: Array
    trials: Array
    curves: Sequence[Curve]
    response: float
    is_added: bool

    @cached_property
    def bounds(self) -> Array:
        """The (lower and upper, curves, parameters) bounds. Those of an absent shape are both 0."""
        bounds = np.zeros((2, len(self.curves), 4))
        lowest = self.doses[self.doses > 0].min()
        bounds[..., LOG_DOSE] = np.log([[_BELOW * lowest], [_ABOVE * self.doses.max()]])
        # An added risk needs room above the background.
        largest = np.array(0.999 * (1 - self.response) if self.is_added else _LARGEST_BACKGROUND)
        for place, curve in enumerate(self.curves):
            bounds[:, place, BACKGROUND] = curve.least_background, curve.link(largest)
            bounds[:, place, SHAPE : SHAPE + len(curve.bounds)] = np.transpose(curve.bounds)
        return bounds

    def risks(self, curves: Array, points: Array, doses: Array | None = None) -> Array:
        """Turn (fits, ..., parameters) points, which go by curve, into (fits, ..., doses)."""
        log_dose, background, shape, second_shape = np.moveaxis(points[..., None], -2, 0)
        x = (self.doses if doses is None else doses) * np.exp(-log_dose)
        risks = np.empty(x.shape)
        ends = np.searchsorted(curves, np.arange(len(self.curves) + 1))
        for curve, fits in zip(self.curves, map(slice, ends, ends[1:]), strict=False):
            if fits.start < fits.stop:
                c = curve.inverse(background[fits])
                A = self.response / (1 - c) if self.is_added else np.array(self.response)
                risks[fits] = curve.risk(x[fits], c, A, shape[fits], second_shape[fits])
        return risks.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)

    def deviance(self, events: Array, p: Array) -> Array:
        others = self.trials - events
        parts = special.rel_entr(events, self.trials * p)
        return np.asarray(
            2 * (parts + special.rel_entr(others, self.trials * (1 - p))).sum(axis=-1)
        )

    def fitted(
        self,
        curves: Array,
        starts: Array,
        tolerance: float,
        *,
        holds_dose: bool = False,
        events: Array | None = None,
    ) -> Fits:
        """Step until less than `tolerance` is to gain in deviance.

        Each fit may have its `events`.
        """
        lower, upper = self.bounds[:, curves]
        points = starts.clip(lower, upper)
        if holds_dose:
            lower[:, LOG_DOSE] = upper[:, LOG_DOSE] = points[:, LOG_DOSE]
        y = np.broadcast_to(
            self.events if events is None else events, (len(curves), len(self.doses))
        )
        with np.errstate(all="ignore"):
            p = self.risks(curves, points)
            deviances = self.deviance(y, p)
            ridges, active = np.full(len(curves), _FIRST_RIDGE), np.arange(len(curves))
            for _ in range(_MOST_STEPS):
                box = lower[active], upper[active]
                here = curves[active], points[active], y[active], p[active]
                steps, gains = self._steps(*here, box, ridges[active])
                tried = np.clip(points[active] + steps, *box)
                tried_p = self.risks(curves[active], tried)
                tried_deviances = self.deviance(y[active], tried_p)
                is_better = tried_deviances < deviances[active]
                improved = active[is_better]
                points[improved], p[improved] = tried[is_better], tried_p[is_better]
                deviances[improved] = tried_deviances[is_better]
                is_done = gains * (1 + ridges[active]) < tolerance
                ridges[active] *= np.where(is_better, 1 / _RIDGE_FACTOR, _RIDGE_FACTOR**2)
                if not len(active := active[~is_done & (ridges[active] < _LARGEST_RIDGE)]):
                    break
        return Fits(curves, points, deviances)

    def _steps(
        self,
        curves: Array,
        points: Array,
        y: Array,
        p: Array,
        box: tuple[Array, Array],
        ridges: Array,
    ) -> tuple[Array, Array]:
        """Return the steps (I + ridge × diag I)⁻¹ U, and the deviance that each should gain."""
        lower, upper = box
        # At an upper bound the difference is taken downwards.
        differences = np.where(points >= upper, -_DIFFERENCE, _DIFFERENCE)
        moved = self.risks(curves, points[:, None] + differences[:, None] * np.eye(4))
        slopes = (moved - p[:, None]) / differences[..., None]
        variances = p * (1 - p)
        scores = (slopes @ ((y - self.trials * p) / variances)[..., None])[..., 0]
        # A parameter that presses on its bound stays there.
        is_free = np.where(scores > 0, points < upper, points > lower)
        slopes, scores = slopes * is_free[..., None], scores * is_free
        information = slopes * (self.trials / variances)[:, None] @ slopes.swapaxes(1, 2)
        # The second part shortens a step that no information would otherwise hold back.
        diagonal = np.einsum("bii->bi", information)
        diagonal += (
            ridges[:, None] * diagonal
            + np.abs(scores) / _LONGEST_STEP * (1 + ridges[:, None])
            + 1e-12
        )
        steps = np.linalg.solve(information, scores[..., None])[..., 0]
        return steps, np.sum(steps * scores, axis=1)
