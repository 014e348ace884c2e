"""Ordinal models in which some terms have a slope at each threshold."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from logitgof.core import Array
from logitgof.models.categorical.fitting._fits import CategoricalGlm, linear_predictors
from logitgof.numerics import Maximum, Objective, newton, solved

# Counts added to every cell, which keep the thresholds apart as they fall towards 0: a logarithmic
# barrier (Boyd and Vandenberghe 2004, section 11.3). Smaller ones would be lost in rounding.
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8)
# Under a lower barrier the meeting has so much information that a step no longer shows separation.
_LEAST_FOR_A_STEP = 1e-4
# Two thresholds this close have met.
MET = 1e-5


@dataclass(eq=False)
class PartialGlm(CategoricalGlm):
    """Thresholds must stay in order on the rows, so the maximum may lie where two of them meet."""

    def maximise(self, y: Array, start: Array, tolerance: float) -> Maximum:
        # A replicate gets few plain steps, but the user's data enough to show any separation.
        most_steps = 15 if len(start) > 1 else 50
        found = _before_last_step(newton(self.objective(y), start, tolerance, most_steps))
        has_stalled = len(start) == 1 and self.meetings(found.point) > 0
        if not len(stuck := np.flatnonzero(~found.is_reached | has_stalled)):
            return found
        some, y, point = self.on_tables(stuck), y[:, stuck], start[stuck].copy()
        point[:, self._parallel :] *= 0.5  # Halfway to parallel slopes.
        for barrier in _BARRIERS:
            # Near a barrier only the observed information gives good steps.
            objective_at = some.objective(y + barrier, is_observed=True)
            point, _, is_reached = _before_last_step(
                newton(objective_at, point, max(tolerance, barrier / 100))
            )
            if barrier >= _LEAST_FOR_A_STEP:
                _, score, information = some.objective(y)(point, np.arange(len(stuck)))
                found.step[stuck] = solved(information, score[..., None])[..., 0]
            if barrier < tolerance * 10:
                break
        found.point[stuck], found.is_reached[stuck] = point, is_reached
        return found

    def meetings(self, points: Array) -> int:
        """Count the rows in which two thresholds have met, at the first of the `points`."""
        eta = linear_predictors(self.blocks, points[:1])[:, 0]
        return int(np.sum((np.diff(eta, axis=0) < MET).any(axis=0)))

    def best_along(self, y: Array, inside: Array, start: Array, free: Array) -> tuple[Array, float]:
        """Return the best point of a profile, and its loss. `inside` has its thresholds apart."""
        point, is_reached = self._along(y, start, free, 1e-10, 8)
        if not is_reached:
            # Moves that shift all the thresholds alike reach the profile's plane, and cross none.
            size, cuts = len(start), self.blocks[0].size
            alike = np.column_stack(
                [np.arange(size) < cuts, np.eye(size)[:, cuts : self._parallel]]
            )
            held = linalg.null_space(free.T).T
            point = inside + alike @ (np.linalg.pinv(held @ alike) @ (held @ (start - inside)))
            for barrier in _BARRIERS:
                point, _ = self._along(y + barrier, point, free, barrier / 100, 50)
        return point, float(self.objective(y)(point[None], np.arange(1)).loss[0])

    def _along(
        self, y: Array, start: Array, free: Array, tolerance: float, most_steps: int
    ) -> tuple[Array, bool]:
        whole = self.objective(y, is_observed=True)

        def objective_at(steps: Array, tables: Array) -> Objective:
            loss, score, information = whole(start + steps @ free.T, tables)
            return Objective(loss, score @ free, free.T @ information @ free)

        found = newton(objective_at, np.zeros((1, free.shape[1])), tolerance, most_steps)
        return start + free @ _before_last_step(found).point[0], bool(found.is_reached[0])

    @property
    def _parallel(self) -> int:
        """The number of thresholds and parallel slopes, which come before the other parameters."""
        return self.blocks[0].size + self.blocks[1].size


def _before_last_step(maximum: Maximum) -> Maximum:
    """The last step is never checked, and may take two thresholds past each other."""
    return maximum._replace(point=maximum.point - maximum.step * maximum.is_reached[:, None])
