"""Meet in the middle: list each half of the cells, then join the two lists.

A state is a key (the partial totals as one integer), a partial sum of T and a weight. T is
held in whole quanta, so that equal sums are equal in whatever order they were added. A state
that reaches the ceiling keeps only its key and weight: the tail is then a sum of positive
numbers, and a p-value of 1e-15 keeps its digits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from logitgof.core import Array
from logitgof.distributions._tables import Cell, Tables

_BITS = 39  # Leaves 24 bits of an int64 for the rank of a key.
_CEILING = 2**_BITS - 1


@dataclass(frozen=True)
class _Pool:
    """Weights by key, sorted by key."""

    keys: Array
    weights: Array

    @classmethod
    def gathered(cls, *parts: tuple[Array, Array]) -> "_Pool":
        keys, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        return cls(keys[starts], np.add.reduceat(weights[order], starts))

    def at(self, keys: Array) -> Array:
        return np.asarray(np.append(self.weights, 0.0)[_find(self.keys, keys)])


@dataclass(frozen=True)
class _Half:
    """Live states, sorted by code (the rank of the key, then T), and the passed weight."""

    keys: Array
    codes: Array
    weights: Array
    passed: _Pool

    @cached_property
    def bounds(self) -> Array:
        return np.searchsorted(self.codes, np.arange(len(self.keys) + 1) << _BITS)

    @cached_property
    def tails(self) -> Array:
        """For each state, the weight of it and the later states with its key; then a 0."""
        tails = np.zeros(len(self.weights) + 1)
        ends, lengths = self.bounds[1:], np.diff(self.bounds)
        # One running sum over all keys would lose the small ones, so keys of like length are
        # padded into a matrix and summed by row.
        size_class = np.ceil(np.log2(lengths)).astype(int)
        for size in np.unique(size_class):
            chosen = size_class == size
            back = np.arange(lengths[chosen].max())
            inside = back < lengths[chosen, None]
            positions = np.maximum(ends[chosen, None] - 1 - back, 0)
            tails[positions[inside]] = np.cumsum(self.weights[positions], axis=1)[inside]
        return tails

    @cached_property
    def live(self) -> _Pool:
        return _Pool(self.keys, self.tails[self.bounds[:-1]])

    def search(self, ranks: Array, least: Array) -> tuple[Array, Array]:
        """Return each key's first state with T >= `least`, and the weight from there on."""
        position = np.searchsorted(self.codes, (ranks << _BITS) + np.clip(least, 0, _CEILING))
        return position, np.where(position < self.bounds[ranks + 1], self.tails[position], 0.0)


class Halves:
    """Both halves of a problem, good for any threshold up to `ceiling`."""

    def __init__(self, tables: Tables, ceiling: float, split: int) -> None:
        self.ceiling = ceiling
        self._tables = tables
        self._room = ceiling - tables.least_statistic
        self._strides = np.cumprod([1, *(tables.target[:-1] + 1)])
        self._is_single_total = tables.is_single_total
        left, right = self._list(tables.cells[:split]), self._list(tables.cells[split:][::-1])
        if len(left.codes) > len(right.codes):
            left, right = right, left
        # Two states make a table if their keys add up to the goal. It has passed if either has.
        goal = int(tables.target @ self._strides)
        partners = goal - left.passed.keys
        self._passed = float(
            left.passed.weights @ (right.passed.at(partners) + right.live.at(partners))
            + left.live.weights @ right.passed.at(goal - left.keys)
        )
        # Pair each live state on the left with the live key on the right that completes it.
        ranks = _find(right.keys, goal - left.keys)[left.codes >> _BITS]
        joined = ranks < len(right.keys)
        self._right = right
        self._ranks = ranks[joined]
        self._sums = (left.codes & _CEILING)[joined]
        self._weights = left.weights[joined]
        self._live = float(self._weights @ right.live.weights[self._ranks])

    def share_from(self, threshold: float) -> float:
        """Return the share of all weight that has T >= `threshold`."""
        above = self._weights @ self._search(threshold)[1]
        return float((self._passed + above) / (self._passed + self._live))

    def weight_below(self, threshold: float) -> float:
        below = self._right.live.weights[self._ranks] - self._search(threshold)[1]
        return float(self._weights @ below)

    def first_from(self, threshold: float) -> float:
        """Return the smallest T that is at least `threshold` and below the ceiling, or inf."""
        position, weight = self._search(threshold)
        is_reached = weight * self._weights > 0
        sums = self._sums[is_reached] + (self._right.codes[position[is_reached]] & _CEILING)
        first = sums.min(initial=_CEILING)
        if first == _CEILING:
            return math.inf
        return float(self._tables.least_statistic + first / _CEILING * self._room)

    def _search(self, threshold: float) -> tuple[Array, Array]:
        least = self._quanta(np.asarray(threshold - self._tables.least_statistic))
        return self._right.search(self._ranks, least - self._sums)

    def _quanta(self, excess: Array) -> Array:
        return np.asarray(np.round(np.minimum(excess / self._room, 1) * _CEILING), dtype=np.int64)

    def _list(self, cells: Sequence[Cell]) -> _Half:
        origin = np.zeros(1, dtype=np.int64)
        half = _Half(origin, origin, np.ones(1), _Pool(origin[:0], np.ones(0)))
        remaining = self._tables.reach
        for step, cell in enumerate(cells, start=1):
            remaining = remaining - cell.reach
            half = self._extend(half, cell, self._tables.target - remaining, step)
        return half

    def _extend(self, half: _Half, cell: Cell, lowest: Array, slack: int) -> _Half:
        """Add one cell. `lowest` holds the least partial totals that can still be completed."""
        low, high = cell.live_range(self._room)
        far_weights = cell.weights.copy()
        far_weights[low : high + 1] = 0.0
        quanta = self._quanta(cell.terms - cell.least_term) if high >= low else np.zeros(0, int)
        ranks, values, keys = self._pairs(half.keys, cell, lowest, low, high)
        position, overflow = half.search(ranks, _CEILING - quanta[values])

        # Weight passes if it had already, if the cell's term is too large, or if the sum is.
        passed = _Pool.gathered(
            self._convolve(half.passed, cell, cell.weights, lowest),
            self._convolve(half.live, cell, far_weights, lowest),
            (keys, overflow * cell.weights[values]),
        )

        # The other states stay live, with a new key and the cell's term added.
        survivors = position - half.bounds[ranks]
        alive = survivors > 0
        ranks, values, survivors = ranks[alive], values[alive], survivors[alive]
        keys, new_ranks = np.unique(keys[alive], return_inverse=True)
        source = _ranges(half.bounds[ranks], survivors)
        codes = half.codes[source]
        codes += np.repeat(((new_ranks - ranks) << _BITS) + quanta[values], survivors)
        weights = half.weights[source] * np.repeat(cell.weights[values], survivors)

        # Merge equal states. Sums that are equal but for rounding differ by up to a quantum a cell.
        order = np.argsort(codes, kind="stable")
        codes = codes[order]
        is_new = np.diff(codes, prepend=-_CEILING) > slack
        is_new[1:] |= (codes[1:] >> _BITS) != (codes[:-1] >> _BITS)
        starts = np.flatnonzero(is_new)
        return _Half(keys, codes[starts], np.add.reduceat(weights[order], starts), passed)

    def _pairs(
        self, keys: Array, cell: Cell, lowest: Array, low: int, high: int
    ) -> tuple[Array, Array, Array]:
        """Pair each key with the cell's positions from `low` to `high` that can be completed."""
        first, last = np.full(len(keys), low), np.full(len(keys), high)
        base = cell.row * cell.first - cell.least
        for j in np.flatnonzero(cell.row):
            target, step = self._tables.target[j], cell.row[j]
            partial_totals = keys // self._strides[j] % (target + 1) + base[j]
            needs, allows = lowest[j] - partial_totals, target - partial_totals
            if step < 0:
                needs, allows = allows, needs
            first = np.maximum(first, -(-needs // step))  # The quotient, rounded up.
            last = np.minimum(last, allows // step)
        lengths = np.maximum(last - first + 1, 0)
        ranks = np.repeat(np.arange(len(keys)), lengths)
        values = _ranges(first, lengths)
        # The parts may wrap around int64 on the way; the key itself is in range.
        shift, step = base @ self._strides, cell.row @ self._strides
        return ranks, values, keys[ranks] + shift + values * step

    def _convolve(
        self, pool: _Pool, cell: Cell, weights: Array, lowest: Array
    ) -> tuple[Array, Array]:
        if not self._is_single_total or len(pool.keys) == 0:
            ranks, values, keys = self._pairs(pool.keys, cell, lowest, 0, len(weights) - 1)
            return keys, pool.weights[ranks] * weights[values]
        dense = np.convolve(np.bincount(pool.keys - pool.keys[0], pool.weights), weights)
        keys = pool.keys[0] + np.arange(len(dense))
        keep = (keys >= lowest[0]) & (keys <= self._tables.target[0]) & (dense > 0)
        return keys[keep], dense[keep]


def _ranges(starts: Array, lengths: Array) -> Array:
    """Concatenate ``arange(start, start + length)`` for each pair."""
    offsets = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return np.asarray(offsets + np.arange(len(offsets)))


def _find(ordered: Array, wanted: Array) -> Array:
    """Return each wanted key's position, or ``len(ordered)`` if it is absent."""
    position = np.searchsorted(ordered, wanted)
    return np.where(np.append(ordered, -1)[position] == wanted, position, len(ordered))
