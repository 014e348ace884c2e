"""Newton's method on a batch of likelihoods. Only the binomial bootstrap has a loop of its own.

With score U and information I the step is I⁻¹U, and U'I⁻¹U is the deviance that it should gain:
the squared Newton decrement (Boyd and Vandenberghe 2004, section 9.5). A step that does not lower
the loss is cut to a third, and tried again.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from logitgof.core import Array

# Towards a maximum at infinity each step gains a factor of about e, so this reaches any tolerance.
_MOST_STEPS = 100
# Enough to rank repairs, whose deviances need one decimal.
ROUGH = 0.01
# A loss may rise by this much, relatively and absolutely, from rounding alone.
_ROUNDING = 1e-12


class Objective(NamedTuple):
    """Minus the log-likelihood (B,), its negative gradient (B, P), and information (B, P, P)."""

    loss: Array
    score: Array
    information: Array

    def steps(self, chosen: Array) -> Array:
        return solved(self.information[chosen], self.score[chosen, :, None])[..., 0]


class Quadratic(Protocol):
    """What the loop asks of an `Objective`. A sparse information can solve for itself."""

    @property
    def loss(self) -> Array: ...

    @property
    def score(self) -> Array: ...

    def steps(self, chosen: Array) -> Array: ...


class Maximum(NamedTuple):
    """The maxima, the last `step` to each, and whether each was reached."""

    point: Array
    step: Array
    is_reached: Array


def newton(
    objective_at: Callable[[Array, Array], Quadratic],
    start: Array,
    tolerance: float,
    most_steps: int = _MOST_STEPS,
) -> Maximum:
    """`objective_at` takes points, and which of the batch they are. `tolerance` is in deviance."""
    point = start.copy()
    step = np.zeros_like(start)
    active = np.arange(len(start))
    best = np.full(len(start), np.inf)
    is_reached = np.zeros(len(start), dtype=bool)
    for _ in range(most_steps):
        trial = point[active] + step[active]
        objective = objective_at(trial, active)
        loss, score = objective.loss, objective.score
        is_better = loss <= best[active] * (1 + _ROUNDING) + _ROUNDING
        is_better &= np.isfinite(score.sum(axis=1))
        step[active[~is_better]] /= 3
        improved, score = active[is_better], score[is_better]
        point[improved], best[improved] = trial[is_better], loss[is_better]
        step[improved] = objective.steps(is_better)
        # The decrement U'I⁻¹U, for problems b and parameters i.
        is_reached[improved] = np.einsum("bi,bi->b", score, step[improved]) < tolerance
        active = active[~is_reached[active]]
        if not len(active):
            break
    return Maximum(point + step * is_reached[:, None], step, is_reached)


def solved(information: Array, right: Array) -> Array:
    """Return I⁻¹ `right`. A ridge at the level of rounding keeps a separated fit's I regular."""
    trace = np.einsum("...ii->...", information)[..., None, None]
    ridge = (1e-14 * trace + 1e-200) * np.eye(information.shape[-1])
    return np.linalg.solve(information + ridge, right)
