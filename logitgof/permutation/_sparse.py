"""Dealing integer scores one at a time, with a list of the distinct outcomes so far.

An outcome holds a code for each sample: its count times a stride, plus its sum. Sorting the
codes of equally large samples merges outcomes that differ only in their labels.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import MOST_WORK
from logitgof.permutation._dense import sum_ranges

# In the states of `_workload`.
_STATES_PER_CODE = 0.5
_MOST_CODES_AT_ONCE = 2.5e7
_MOST_SAMPLES = 30
# Counts are held as logarithms, and a larger one would overflow.
_LARGEST_LOG = 700


def work(scores: Array, sizes: Array) -> float:
    if len(sizes) > _MOST_SAMPLES:
        return math.inf
    distinct, copies = np.unique(sizes, return_counts=True)
    partitions = _partial_partitions(distinct, copies)
    # The last sample's sum follows from the others.
    free_copies = np.append(copies[:-1], copies[-1] - 1)
    total = 0.0
    for dealt, choices in enumerate(_choices(scores[:-1], sizes[-2])):
        ranges = np.minimum(sum_ranges(scores, dealt, sizes[-2]), choices)
        by_size = [
            _multisets(ranges[: size + 1], sample_count)
            for size, sample_count in zip(distinct, free_copies, strict=True)
        ]
        by_sums = reduce(np.convolve, by_size)[max(dealt - sizes[-1], 0) : dealt + 1].sum()
        open_samples = min(len(sizes), len(scores) - dealt)
        codes = float(min(partitions[dealt], by_sums)) * open_samples * len(sizes)
        total += codes * _STATES_PER_CODE
        if not (codes <= _MOST_CODES_AT_ONCE and total <= MOST_WORK):
            return math.inf
    return total


def deal(scores: Array, sizes: Array) -> tuple[list[Array], Array]:
    """Return each sample's sum, and the weight, for every possible outcome."""
    stride = int(scores[-1]) * int(sizes[-1]) + 1
    mixers = np.random.default_rng(0).integers(2**62, size=len(sizes)) * 2 + 1
    codes = np.zeros((len(sizes), 1), dtype=np.int64)
    weights = np.ones(1)
    for score in scores.tolist():
        pieces, shares = [], []
        for j, size in enumerate(sizes):
            (is_open,) = np.nonzero(codes[j] < size * stride)
            piece = codes.take(is_open, axis=1)
            piece[j] += stride + score
            _restore_order(piece[j : np.searchsorted(sizes, size, side="right")])
            pieces.append(piece)
            shares.append(weights[is_open])
        codes = np.hstack(pieces)
        # Equal outcomes sort together by any hash; a collision only leaves some unmerged.
        order = np.argsort(sum(row * mixer for row, mixer in zip(codes, mixers, strict=True)))
        codes = codes.take(order, axis=1)
        starts = np.flatnonzero(np.append(True, (codes[:, 1:] != codes[:, :-1]).any(axis=0)))
        codes = codes.take(starts, axis=1)
        weights = np.add.reduceat(np.concatenate(shares)[order], starts)
        weights /= weights.max()
    return list(codes % stride), weights


def _restore_order(codes: Array) -> None:
    """Sort, in place, the codes of equally large samples, of which only the first has grown."""
    for i in range(len(codes) - 1):
        pair = codes[i : i + 2]
        codes[i], codes[i + 1] = np.minimum(*pair), np.maximum(*pair)


def _choices(scores: Array, most: int) -> Iterator[Array]:
    """Yield the ways to choose 0 to `most` of the first 0, 1, 2, ... scores, tied ones alike."""
    choices = np.ones(1)
    yield choices
    for copies in np.unique(scores, return_counts=True)[1]:
        earlier = choices
        for taken in range(1, copies + 1):
            choices = np.minimum(np.convolve(earlier, np.ones(taken + 1))[: most + 1], MOST_WORK)
            yield choices


def _partial_partitions(sizes: Array, copies: Array) -> Array:
    """Count the ways to deal 0, 1, 2, ... distinct scores."""
    logs = np.zeros(1)
    for size, sample_count in zip(sizes, copies, strict=True):
        # Exponential generating functions, as logarithms: `filled` is that of i used samples.
        single_sample = np.append(-np.inf, -special.gammaln(np.arange(1, size + 1) + 1))
        filled = np.zeros(1)
        either = np.append(0.0, np.full(size * sample_count, -np.inf))
        for i in range(1, sample_count + 1):
            filled = _log_convolve(filled, single_sample) - math.log(i)
            either[: len(filled)] = np.logaddexp(either[: len(filled)], filled)
        logs = _log_convolve(logs, either)
    log_counts = logs + special.gammaln(np.arange(len(logs)) + 1)
    return np.asarray(np.exp(np.minimum(log_counts, _LARGEST_LOG)))


def _log_convolve(left: Array, right: Array) -> Array:
    logs = np.full(len(left) + len(right) - 1, -np.inf)
    for shift, value in enumerate(left):
        window = logs[shift : shift + len(right)]
        np.logaddexp(window, value + right, out=window)
    return logs


def _multisets(by_count: Array, many: int) -> Array:
    """Count the multisets of `many` items by total count, given how many items have each count."""
    series = [np.ones(1)]
    for m in range(1, many + 1):
        total = np.zeros(m * (len(by_count) - 1) + 1)
        for i in range(1, m + 1):
            repeated = np.zeros(i * (len(by_count) - 1) + 1)
            repeated[::i] = by_count
            total += np.convolve(repeated, series[m - i])
        series.append(total / m)
    return series[many]
