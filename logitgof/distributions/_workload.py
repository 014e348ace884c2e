"""Counting an enumeration's work before doing any of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from logitgof.core import Array
from logitgof.distributions._tables import Cell, Tables

# In states. Ten million take about a second, and 60 bytes each while they are being sorted.
QUICK_WORK = 10**7
MOST_WORK = 10**8
MOST_STATES_AT_ONCE = 10**7

# The bins of the histogram that bounds the count of partial tables.
_BINS = 256
# In states: the fixed cost of adding a cell, and the products of a convolution that cost one.
_STATES_PER_STEP = 3000
_PRODUCTS_PER_STATE = 200
# Equal cells with more values than this are counted as if none of their tables merged.
_MOST_VALUES_IN_A_RUN = 1000
# A key must fit in an int64.
_MOST_KEYS = 2**62


@dataclass(frozen=True)
class Plan:
    """Where to split the cells, and a bound on the states visited; inf past the budget."""

    split: int
    work: float


def plan_enumeration(tables: Tables, ceiling: float) -> Plan:
    """Plan for tail probabilities at or below `ceiling`."""
    if math.prod(int(total) + 1 for total in tables.target) > _MOST_KEYS:
        return Plan(0, math.inf)
    room = ceiling - tables.least_statistic
    if not room > 0:
        return Plan(0, 0.0)
    forward = _cumulative_work(tables, tables.cells, room)
    work = forward + _cumulative_work(tables, tables.cells[::-1], room)[::-1]
    split = int(np.argmin(work))
    return Plan(split, float(work[split]) if work[split] <= MOST_WORK else math.inf)


def _cumulative_work(tables: Tables, cells: Sequence[Cell], room: float) -> Array:
    """Bound the work of listing the first 0, 1, 2, ... cells."""
    work = np.full(len(cells) + 1, math.inf)
    work[0] = 0.0
    counter = _PartialSumCounter(room)
    levels = room / tables.spacing + 1 if tables.spacing else math.inf
    is_single_total = tables.is_single_total
    keys = live_keys = live = 1.0
    reach = live_reach = np.zeros_like(tables.target)
    for step, cell in enumerate(cells):
        # The work of this cell: its live states, their keys, and the weight that has passed.
        low, high = cell.live_range(room)
        live_values = high - low + 1
        unmerged, merged = counter.add(cell)
        survivors = min(unmerged, live * live_values)
        products = keys * len(cell.terms)
        pooled = products / _PRODUCTS_PER_STATE if is_single_total else products
        states = survivors + live_keys * live_values + pooled
        total = work[step] + states + _STATES_PER_STEP
        if states > MOST_STATES_AT_ONCE or total > MOST_WORK:
            break
        work[step + 1] = total
        # Bound the keys and live states that the next cell starts from.
        reach = reach + cell.reach
        live_reach = live_reach + np.abs(cell.row) * (live_values - 1)
        lowest = np.maximum(tables.target - (tables.reach - reach), 0)
        window = np.minimum(reach, tables.target) - lowest + 1.0
        keys = min(products, float(window.prod()))
        live_keys = min(keys, survivors, float(np.minimum(window, live_reach + 1).prod()))
        live = min(merged, survivors, live_keys * levels)
    return work


class _PartialSumCounter:
    """Bounds how many partial tables stay below the ceiling, by a histogram of their T."""

    def __init__(self, room: float) -> None:
        self._room = room
        self._histogram: Array = np.eye(1, _BINS)[0]
        self._previous: Cell | None = None
        self._by_largest_value: Array = np.empty((0, _BINS))

    def add(self, cell: Cell) -> tuple[float, float]:
        """Return the count before and after merging tables that permute equal cells."""
        excess = cell.terms[cell.terms < cell.least_term + self._room] - cell.least_term
        bins = np.minimum(excess / self._room * _BINS, _BINS - 1).astype(int)
        unmerged = np.convolve(self._histogram, np.bincount(bins, minlength=1))[:_BINS]
        if not 0 < len(bins) <= _MOST_VALUES_IN_A_RUN:
            self._histogram = unmerged
        else:
            if cell is not self._previous:
                self._by_largest_value = np.tile(self._histogram, (len(bins), 1))
            source = np.arange(_BINS) - bins[:, None]
            shifted = np.take_along_axis(self._by_largest_value, source, axis=1) * (source >= 0)
            self._by_largest_value = np.cumsum(shifted, axis=0)
            self._histogram = self._by_largest_value[-1]
        self._previous = cell
        return float(unmerged.sum()), float(self._histogram.sum())
