"""The size of each reported p-value, with an inner bootstrap where that is the method."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core._simulation import Simulation
from logitgof.core._types import Array
from logitgof.distributions._simulated import least_tie
from logitgof.resampling._budget import MOST_DRAWN_PER_KEPT
from logitgof.resampling._rates import Levels, checked_levels, inner_count, is_lost, rate_table
from logitgof.resampling._tables import Statistic, Tables

_FIRST_ROUND = 24
# Tables in a block, as each has an inner bootstrap of its own to pay for.
_WIDTH_OF_A_STUDY = 2**14


class Row(NamedTuple):
    """A statistic, and its method; None for whichever ``"auto"`` takes."""

    statistic: Statistic[Any]
    method: str | None = None


def study(
    table: Tables,
    rows: Sequence[Row],
    index: pd.Index,
    simulation: Simulation,
    alpha: Levels,
    standard_errors: bool,
) -> pd.DataFrame:
    levels = checked_levels(alpha)
    task = partial(_block, table.take(np.zeros(1, dtype=int)), rows, levels)
    blocks = simulation.blocks(task, max(table.width, _WIDTH_OF_A_STUDY))
    return rate_table(blocks, index, levels, standard_errors)


def _block(
    table: Tables, rows: Sequence[Row], levels: Array, generator: np.random.Generator, size: int
) -> Array:
    with np.errstate(all="ignore"):
        tables = table.drawn(generator, size)
        ones = (tables.take(np.array([place])) for place in np.flatnonzero(tables.is_usable))
        found = [table_pvalues(one, rows, levels, generator) for one in ones]
    return np.reshape(found, (-1, len(rows))).T


def table_pvalues(
    table: Tables, rows: Sequence[Row], levels: Array, generator: np.random.Generator
) -> Array:
    observed = np.array([row.statistic.values(table)[0] for row in rows])
    methods = [row.method or row.statistic.choice(table) for row in rows]
    pvalues, is_open = np.full(len(rows), np.nan), np.array(methods) == "bootstrap"
    for place in np.flatnonzero(~is_open).tolist():
        law = rows[place].statistic.law(methods[place], table, int(generator.integers(2**32)))
        pvalues[place] = law.sf(observed[place])
    count, hits, kept, drawn = inner_count(levels), np.zeros(len(rows)), 0, 0
    while is_open.any() and kept < count and drawn < MOST_DRAWN_PER_KEPT * count:
        size = min(max(drawn, _FIRST_ROUND), count - kept + drawn // 8)
        inner = table.drawn(generator, size)
        usable = np.flatnonzero(inner.is_usable)[: count - kept]
        kept, drawn = kept + len(usable), drawn + size
        for place in np.flatnonzero(is_open).tolist():
            hits[place] += np.sum(
                rows[place].statistic.values(inner)[usable] >= least_tie(observed[place])
            )
        pvalues[is_open] = (1 + hits[is_open]) / (1 + kept)
        is_open &= ~is_lost(hits, np.asarray(kept), count, levels.max())
    return np.where(np.isnan(observed), np.nan, pvalues)
