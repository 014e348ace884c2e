"""Bootstrap p-values for many tables at once, only as precise as a study's levels need."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from logitgof.binomial.nulls._draws import draw_tables
from logitgof.binomial.nulls._refits import Likeness, Refits
from logitgof.binomial.nulls._replicates import Measure
from logitgof.binomial.nulls._stand_in import StandIn
from logitgof.core._types import Array
from logitgof.distributions._simulated import least_tie
from logitgof.resampling._budget import MOST_DRAWN_PER_KEPT
from logitgof.resampling._rates import inner_count, is_lost

_FIRST_ROUND = 12
_VALUES_PER_BATCH = 2**19


class Question(NamedTuple):
    """How rare is each `wanted` table's `statistic`?"""

    measure: Measure
    statistic: Array
    wanted: Array
    likeness: Likeness


def nested_pvalues(stand_in: StandIn, questions: Sequence[Question], levels: Array) -> Array:
    """Return a row for each question. A table is dropped once its p-value is past every level."""
    (model, eta), count, largest = stand_in, inner_count(levels), levels.max()
    p, start = model.link(eta).probabilities().success, model.coordinates(eta)
    # The study's own stream stays as it is, and any worker makes the same draws.
    generator = np.random.default_rng(zlib.crc32(np.float32(questions[0].statistic).tobytes()))
    is_open = np.array([question.wanted for question in questions])
    hits, kept = np.zeros((2, *is_open.shape))
    drawn, variance = 0, stand_in.variance()
    while is_open.any() and drawn < MOST_DRAWN_PER_KEPT * count:
        size = min(max(drawn, _FIRST_ROUND), math.ceil(count - kept[is_open].min()) + drawn // 8)
        tables, step = np.flatnonzero(is_open.any(axis=0)), _VALUES_PER_BATCH // (size * len(p))
        for batch in np.array_split(tables, math.ceil(len(tables) / max(step, 1))):
            outer = np.repeat(batch, size)
            y = draw_tables(generator, model.trials, p.T[outer].T, len(outer))
            refits = Refits.of(model, y, start[:, outer])
            for row, (measure, statistic, _, likeness) in enumerate(questions):
                is_like = refits.are_like(variance[outer], likeness)
                usable = (is_open[row, outer] & is_like).reshape(-1, size)
                usable &= np.cumsum(usable, axis=1) <= count - kept[row, batch, None]
                inner = np.flatnonzero(usable)
                is_hit = refits.measured(measure, inner) >= least_tie(statistic[outer[inner]])
                hits[row] += np.bincount(outer[inner], is_hit, p.shape[1])
                kept[row, batch] += usable.sum(axis=1)
        drawn += size
        is_open &= (kept < count) & ~is_lost(hits, kept, count, largest)
    return np.asarray((1 + hits) / (1 + kept))
