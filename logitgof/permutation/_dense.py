"""Dealing integer scores one at a time, with an array of sums for each set of sample counts.

Scores and sizes are sorted. The last sample's sum follows from the others, so it has no axis.
"""

import math
from functools import reduce

import numpy as np

from logitgof.core import Array
from logitgof.distributions import MOST_STATES_AT_ONCE, MOST_WORK

# In the states of `_workload`: an addition of two arrays, and each of their entries.
_STATES_PER_ADDITION = 30
_STATES_PER_ENTRY = 1 / 70
_MOST_ENTRIES_AT_ONCE = 3e7
# The weights count permutations, and would overflow if they were never rescaled.
_STEPS_BETWEEN_RESCALING = 64


def sum_ranges(scores: Array, dealt: int, most: int) -> Array:
    """Return how many sums 0, 1, ... `most` of the first `dealt` sorted scores can span."""
    taken = min(dealt, most)
    gaps = scores[:dealt][::-1][:taken] - scores[:taken]
    return np.concatenate([[1], 1 + np.cumsum(gaps)])


def work(scores: Array, sizes: Array) -> float:
    additions = len(sizes) * math.prod(float(size + 1) for size in sizes)
    total = additions * _STATES_PER_ADDITION
    entries = 0.0
    for dealt in range(1, len(scores) + 1):
        if total > MOST_WORK or entries > _MOST_ENTRIES_AT_ONCE:
            return math.inf
        ranges = sum_ranges(scores, dealt, sizes[-2]).astype(float)
        by_count = reduce(np.convolve, [ranges[: size + 1] for size in sizes[:-1]])
        entries = float(by_count[max(dealt - sizes[-1], 0) : dealt + 1].sum())
        total += entries * len(sizes) * _STATES_PER_ENTRY
    return total + entries if entries <= MOST_STATES_AT_ONCE else math.inf


def deal(scores: Array, sizes: Array) -> tuple[list[Array], Array]:
    """Return each sample's sum, and the weight, for every possible outcome."""
    *limits, last_size = sizes.tolist()
    values = scores.tolist()
    # For each set of sample counts: the weights of their sums, counted from the least possible.
    level = {(0,) * len(limits): np.ones((1,) * len(limits))}
    for dealt, value in enumerate(values, start=1):
        ranges = sum_ranges(scores, dealt, limits[-1]).tolist()
        following: dict[tuple[int, ...], Array] = {}
        while level:
            counts, weights = level.popitem()
            # The score may go to the last sample, which moves no sum, or to any other with room.
            place = [slice(length) for length in weights.shape]
            moves = [(counts, place)] if dealt - sum(counts) <= last_size else []
            for j, count in enumerate(counts):
                if count < limits[j]:
                    shift = value - values[count]
                    moved = [*place[:j], slice(shift, shift + weights.shape[j]), *place[j + 1 :]]
                    moves.append(((*counts[:j], count + 1, *counts[j + 1 :]), moved))
            for target, window in moves:
                if target not in following:
                    following[target] = np.zeros([ranges[count] for count in target])
                view = following[target][tuple(window)]
                view += weights
        level = following
        if dealt % _STEPS_BETWEEN_RESCALING == 0:
            largest = max(weights.max() for weights in level.values())
            for weights in level.values():
                weights /= largest
    (weights,) = level.values()
    positions = np.nonzero(weights)
    sums = [index + sum(values[:size]) for index, size in zip(positions, limits, strict=True)]
    return [*sums, scores.sum() - np.sum(sums, axis=0)], weights[positions]
