"""How often simulated p-values reject."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core._checks import check_level
from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.resampling._budget import MOST_REPLICATES

# The fewest replicates with which levels of 1, 5 and 10% are attained and 1% is not the floor.
_FEWEST_INNER = 199
# A table is dropped once a significant p-value would show so many hits this rarely.
_CHANCE_OF_RECOVERY = 1e-3
LEVELS = (0.01, 0.05, 0.1)
Levels = float | Sequence[float]


def checked_levels(alpha: Levels) -> Array:
    levels = np.array([check_level(a) for a in np.ravel(np.asarray(alpha, dtype=object))])
    if len(levels) == 0:
        raise InputError("alpha must hold at least one level.")
    return levels


def inner_count(levels: Array) -> int:
    """Return the fewest draws with which every level can be attained exactly."""
    counts = np.arange(_FEWEST_INNER, MOST_REPLICATES + 1)
    steps = np.multiply.outer(counts + 1, levels)
    is_exact = ((np.abs(steps - np.round(steps)) < 0.02 * steps) & (steps > 0.99)).all(axis=1)
    return int(counts[is_exact][0]) if is_exact.any() else MOST_REPLICATES


def is_lost(hits: Array, kept: Array, count: int, level: float) -> Array:
    """Say whether an inner bootstrap of `count` draws can no longer end significant."""
    chance = special.bdtrc(hits - 1, kept.astype(int), level)
    return np.asarray((1 + hits > level * (1 + count)) | (chance < _CHANCE_OF_RECOVERY))


def rate_table(
    blocks: Iterable[Array],
    index: pd.Index,
    levels: Array,
    standard_errors: bool,
    bounds: Array | None = None,
) -> pd.DataFrame:
    """Each block has a row of p-values for each of `index`, which reject at the `bounds`.

    A NaN counts as not rejected if the rows are methods, and not at all if they are tests.
    """
    bounds = levels if bounds is None else bounds
    rejections, tested = np.zeros((len(index), len(levels))), np.zeros(len(index))
    for block in blocks:
        rejections += np.count_nonzero(block[:, None, :] <= bounds[..., None], axis=2)
        tested += np.count_nonzero(~np.isnan(block) | (index.name == "method"), axis=1)
    count = np.where(tested > 0, tested, np.nan)[:, None]
    rates = pd.DataFrame(rejections / count, index, pd.Index(levels, name="alpha"))
    if not standard_errors:
        return rates
    errors = np.sqrt(rates * (1 - rates) / count)
    return pd.concat({"rate": rates, "standard_error": errors}, axis=1)
