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
THRESHOLDS_MEET = 1e-5
# A replicate gets few plain steps, but the user's data enough to show any separation.
_FEW_STEPS = 15
_MANY_STEPS = 50
# A fit under a barrier stops when a step would gain less than the barrier over the first number.
# No lower barrier is tried once it is below the second times the tolerance.
_BARRIER_PER_GAIN = 100
_LAST_BARRIER_PER_TOLERANCE = 10
# Along a profile, plain steps are tried before any barrier: their tolerance, and how many.
_PROFILE_TOLERANCE = 1e-10
_PROFILE_STEPS = 8


@dataclass(eq=False)
class PartialGlm(CategoricalGlm):
    """Thresholds must stay in order on the rows, so the maximum may lie where two of them meet."""

    def maximise(self, y: Array, start: Array, tolerance: float) -> Maximum:
        most_steps = _FEW_STEPS if len(start) > 1 else _MANY_STEPS
        maximum = _before_last_step(newton(self.objective(y), start, tolerance, most_steps))
        has_stalled = len(start) == 1 and self.meetings(maximum.point) > 0
        stuck = np.flatnonzero(~maximum.is_reached | has_stalled)
        if len(stuck):
            point, step, is_reached = self.on_tables(stuck)._with_barriers(
                y[:, stuck], start[stuck], tolerance
            )
            maximum.point[stuck] = point
            maximum.step[stuck] = step
            maximum.is_reached[stuck] = is_reached
        return maximum

    def _with_barriers(self, y: Array, start: Array, tolerance: float) -> Maximum:
        """Return the maxima under ever lower barriers, with a plain step that shows separation."""
        point = start.copy()
        step = np.zeros_like(start)
        point[:, self._parallel_size :] *= 0.5  # Halfway to parallel slopes.
        for barrier in _BARRIERS:
            # Near a barrier only the observed information gives good steps.
            objective_at = self.objective(y + barrier, is_observed=True)
            point, _, is_reached = _before_last_step(
                newton(objective_at, point, max(tolerance, barrier / _BARRIER_PER_GAIN))
            )
            if barrier >= _LEAST_FOR_A_STEP:
                _, score, information = self.objective(y)(point, np.arange(len(point)))
                step = solved(information, score[..., None])[..., 0]
            if barrier < tolerance * _LAST_BARRIER_PER_TOLERANCE:
                break
        return Maximum(point, step, is_reached)

    def meetings(self, points: Array) -> int:
        """Count the rows in which two thresholds have met, at the first of the `points`."""
        eta = linear_predictors(self.blocks, points[:1])[:, 0]
        return int(np.sum((np.diff(eta, axis=0) < THRESHOLDS_MEET).any(axis=0)))

    def best_along(self, y: Array, inside: Array, start: Array, free: Array) -> tuple[Array, float]:
        """Return the best point of a profile, and its loss. `inside` has its thresholds apart."""
        point, is_reached = self._along(y, start, free, _PROFILE_TOLERANCE, _PROFILE_STEPS)
        if not is_reached:
            # Moves that shift all the thresholds alike reach the profile's plane, and cross none.
            size = len(start)
            thresholds = self.blocks[0].size
            shifts = np.column_stack(
                [np.arange(size) < thresholds, np.eye(size)[:, thresholds : self._parallel_size]]
            )
            fixed = linalg.null_space(free.T).T
            point = inside + shifts @ (np.linalg.pinv(fixed @ shifts) @ (fixed @ (start - inside)))
            for barrier in _BARRIERS:
                point, _ = self._along(
                    y + barrier, point, free, barrier / _BARRIER_PER_GAIN, _MANY_STEPS
                )
        return point, float(self.objective(y)(point[None], np.arange(1)).loss[0])

    def _along(
        self, y: Array, start: Array, free: Array, tolerance: float, most_steps: int
    ) -> tuple[Array, bool]:
        """Return the best point from `start` along the columns `free`, and if it was reached."""
        full_objective = self.objective(y, is_observed=True)

        def objective_at(steps: Array, tables: Array) -> Objective:
            loss, score, information = full_objective(start + steps @ free.T, tables)
            return Objective(loss, score @ free, free.T @ information @ free)

        maximum = newton(objective_at, np.zeros((1, free.shape[1])), tolerance, most_steps)
        return start + free @ _before_last_step(maximum).point[0], bool(maximum.is_reached[0])

    @property
    def _parallel_size(self) -> int:
        """The number of thresholds and parallel slopes, which come before the other parameters."""
        return self.blocks[0].size + self.blocks[1].size


def _before_last_step(maximum: Maximum) -> Maximum:
    """Undo Newton's last step, which is unchecked and may take two thresholds past each other."""
    return maximum._replace(point=maximum.point - maximum.step * maximum.is_reached[:, None])
