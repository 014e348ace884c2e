"""The levels of a study, and how long its inner bootstraps must run for them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from logitgof.core import Array, InputError, check_level
from logitgof.resampling._budget import MOST_REPLICATES

# The fewest replicates with which levels of 1, 5 and 10% are attained and 1% is not the floor.
_FEWEST_INNER = 199
# A table is dropped once a significant p-value would show so many hits this rarely.
_CHANCE_OF_RECOVERY = 1e-3
# A level counts as attained by a p-value within this share of it.
_LEVEL_TOLERANCE = 0.02
LEVELS = (0.01, 0.05, 0.1)
Levels = float | Sequence[float]


def checked_levels(alpha: Levels) -> Array:
    levels = np.array([check_level(level) for level in np.ravel(np.asarray(alpha, dtype=object))])
    if len(levels) == 0:
        raise InputError("alpha must hold at least one level.")
    return levels


def inner_count(levels: Array) -> int:
    """Return the fewest draws with which every level can be attained exactly."""
    counts = np.arange(_FEWEST_INNER, MOST_REPLICATES + 1)
    steps = np.multiply.outer(counts + 1, levels)
    # P-values are multiples of 1 / (count + 1), so a level must be a whole number of those steps.
    is_whole = np.abs(steps - np.round(steps)) < _LEVEL_TOLERANCE * steps
    is_exact = (is_whole & (steps > 0.99)).all(axis=1)
    return int(counts[is_exact][0]) if is_exact.any() else MOST_REPLICATES


def is_lost(hits: Array, kept: Array, count: int, level: float) -> Array:
    """Say whether an inner bootstrap of `count` draws can no longer end significant."""
    chance = special.bdtrc(hits - 1, kept.astype(int), level)
    return np.asarray((1 + hits > level * (1 + count)) | (chance < _CHANCE_OF_RECOVERY))
