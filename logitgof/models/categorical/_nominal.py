"""Ordinal models in which some terms have a slope at each threshold."""

from dataclasses import dataclass

import numpy as np

from logitgof.core import Array, Maximum, newton, solved
from logitgof.models.categorical._fitting import CategoricalGlm

# Counts added to every cell, which keep the thresholds apart as they fall towards 0.
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10)
# Two thresholds this close have met.
MET = 1e-5


@dataclass(eq=False)
class PartialGlm(CategoricalGlm):
    """Thresholds must stay in order on the rows, so the maximum may lie where two of them meet."""

    def maximise(self, y: Array, start: Array, tolerance: float) -> Maximum:
        # A replicate gets few plain steps, but the user's data enough to show any separation.
        found = _before_last_step(
            newton(self.objective(y), start, tolerance, 15 if len(start) > 1 else 50)
        )
        if not len(stuck := np.flatnonzero(~found.is_reached)):
            return found
        some, y, point = self.on_tables(stuck), y[:, stuck], start[stuck].copy()
        point[:, sum(block.size for block in self.blocks[:2]) :] *= (
            0.5  # Halfway to parallel slopes.
        )
        for barrier in _BARRIERS:
            # Near a barrier only the observed information gives good steps.
            objective_at = some.objective(y + barrier, is_observed=True)
            point, _, is_reached = _before_last_step(
                newton(objective_at, point, max(tolerance, barrier / 100))
            )
            if barrier < tolerance * 10:
                break
        _, score, information = some.objective(y)(point, np.arange(len(stuck)))
        found.point[stuck], found.is_reached[stuck] = point, is_reached
        found.step[stuck] = solved(information, score[..., None])[..., 0]
        return found


def _before_last_step(maximum: Maximum) -> Maximum:
    """The last step is never checked, and may take two thresholds past each other."""
    return maximum._replace(point=maximum.point - maximum.step * maximum.is_reached[:, None])
