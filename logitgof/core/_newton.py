"""Newton's method with step halving, on a batch of likelihoods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from logitgof.core._types import Array

# Towards a maximum at infinity each step gains a factor of about e, so this reaches any tolerance.
_MOST_STEPS = 100
# Enough to rank repairs, whose deviances need one decimal.
ROUGH = 0.01


class Objective(NamedTuple):
    """Minus the log-likelihood (B,), its negative gradient (B, P), and information (B, P, P)."""

    loss: Array
    score: Array
    information: Array


class Maximum(NamedTuple):
    """The maxima, the last `step` to each, and whether each was reached."""

    point: Array
    step: Array
    is_reached: Array


def newton(
    objective_at: Callable[[Array, Array], Objective],
    start: Array,
    tolerance: float,
    most_steps: int = _MOST_STEPS,
) -> Maximum:
    """`objective_at` takes points, and which of the batch they are. `tolerance` is in deviance."""
    point, step, active = start.copy(), np.zeros_like(start), np.arange(len(start))
    best, is_reached = np.full(len(start), np.inf), np.zeros(len(start), dtype=bool)
    for _ in range(most_steps):
        trial = point[active] + step[active]
        loss, score, information = objective_at(trial, active)
        is_better = (loss <= best[active] * (1 + 1e-12) + 1e-12) & np.isfinite(score.sum(axis=1))
        step[active[~is_better]] /= 3
        improved, score = active[is_better], score[is_better]
        point[improved], best[improved] = trial[is_better], loss[is_better]
        step[improved] = solved(information[is_better], score[..., None])[..., 0]
        is_reached[improved] = np.einsum("bi,bi->b", score, step[improved]) < tolerance
        if not len(active := active[~is_reached[active]]):
            break
    return Maximum(point + step * is_reached[:, None], step, is_reached)


def solved(information: Array, right: Array) -> Array:
    """A ridge at the level of rounding keeps a separated fit's system regular."""
    size = np.einsum("...ii->...", information)[..., None, None]
    ridge = (1e-14 * size + 1e-200) * np.eye(information.shape[-1])
    return np.linalg.solve(information + ridge, right)
