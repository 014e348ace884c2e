"""The exact law of the samples' sums: each block's is listed, and the blocks are convolved.

A list of outcomes has (outcomes, samples less one) sums, as the first sample's follows from those.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import MOST_STATES_AT_ONCE, MOST_WORK, Discrete
from logitgof.permutation._blocks import Blocks
from logitgof.permutation._exact import ExactPlan

# In the states of `_workload`: an operation on arrays, and each of their entries; a product in a
# convolution of two vectors; and an outcome that must be sorted.
_PER_CALL, _PER_ENTRY, _PER_PRODUCT, _PER_SORTED = 30, 1 / 70, 1 / 400, 1.5
_PER_BLOCK = 1000
# A count's logarithm is cut here, so that the count stays finite.
_LARGEST_LOG = 100.0

Outcomes = tuple[Array, Array]


class _Block(NamedTuple):
    scores: tuple[int, ...]
    copies: tuple[int, ...]
    sizes: tuple[int, ...]

    def total(self, count: int, from_the_top: bool = False) -> int:
        """Return the sum of the `count` lowest scores, or of the highest."""
        step = -1 if from_the_top else 1
        copies = np.array(self.copies[::step])
        return int(np.clip(count - (np.cumsum(copies) - copies), 0, copies) @ self.scores[::step])

    @property
    def spans(self) -> Array:
        """How far each sum can range."""
        return np.array([float(self.total(m, True) - self.total(m)) for m in self.sizes[1:]])

    @property
    def ways(self) -> float:
        """At most so many outcomes differ."""
        log = math.lgamma(sum(self.sizes) + 1) - sum(math.lgamma(m + 1) for m in self.sizes)
        tied = sum(_log_choose(m + len(self.scores) - 1, m) for m in sorted(self.sizes)[:-1])
        return math.exp(min(log, tied, _LARGEST_LOG))

    @property
    def works(self) -> tuple[float, float]:
        """The work of listing its outcomes, and that of filling an array for two samples."""
        counts = math.prod(m + 1.0 for m in sorted(self.sizes)[:-1])
        states = min(self.ways * len(self.scores), counts * np.prod(self.spans + 1))
        if len(self.sizes) > 2:
            steps = sum(self.sizes) * len(self.sizes)
            states = min(2 * self.ways, states * len(self.scores) / 4)
            return steps * (_PER_CALL + states * _PER_SORTED / 2), math.inf
        steps = sum(min(copies, min(self.sizes)) + 1 for copies in self.copies)
        entries = counts * ((counts - 1) * self.scores[-1] + 1)
        listing = min(steps * states, self.ways * steps / len(self.scores) * 4) * _PER_SORTED
        filling = steps * (_PER_CALL + entries * _PER_ENTRY / 4)
        return listing, filling if entries <= MOST_STATES_AT_ONCE else math.inf


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _each_block(blocks: Blocks) -> Iterator[_Block]:
    ends = np.cumsum(np.bincount(blocks.block)).tolist()
    scores, copies = blocks.scores.tolist(), blocks.copies.tolist()
    for start, end, sizes in zip([0, *ends], ends, blocks.sizes.tolist(), strict=False):
        if end - start > 1:  # Equal scores are all 0, and add nothing.
            yield _Block(tuple(scores[start:end]), tuple(copies[start:end]), tuple(sizes))


def plan_convolution(blocks: Blocks) -> ExactPlan | None:
    """Return the cheaper way, in an array or in a list; None if both are past the budget."""
    repeats = Counter(_each_block(blocks))
    own = in_array = in_list = 0.0
    spans, outcomes = np.zeros(blocks.sizes.shape[1] - 1), 1.0
    for block, count in repeats.items():
        own += _PER_BLOCK + min(block.works)
        block_spans = block.spans
        width = float(np.prod(block_spans + 1))
        ways = min(block.ways, width)
        for _ in range(count):
            entries = float(np.prod(spans + 1))
            shifted = ways * (_PER_CALL + entries * _PER_ENTRY)
            in_array += min(
                shifted, entries * width * _PER_PRODUCT + _PER_CALL if len(spans) == 1 else math.inf
            )
            in_list += _PER_CALL + outcomes * ways * _PER_SORTED
            spans += block_spans
            in_list += math.inf if outcomes * ways > MOST_STATES_AT_ONCE else 0
            outcomes = min(outcomes * ways, entries := float(np.prod(spans + 1)))
            in_array += math.inf if entries > MOST_STATES_AT_ONCE else 0
            if own + min(in_array, in_list) > MOST_WORK:
                return None
    convolve = _in_an_array if in_array < in_list else _in_a_list

    work = own + min(in_array, in_list) + outcomes
    return ExactPlan(work, partial(_distribution, blocks, repeats, convolve))


def _distribution(
    blocks: Blocks, repeats: Counter[_Block], convolve: Callable[[list[Outcomes]], Outcomes]
) -> Discrete:
    listed = {block: _outcomes_of(block) for block in repeats}
    sums, weights = convolve([listed[block] for block in repeats.elements()])
    with_first = np.column_stack([blocks.sums.sum() - sums.sum(axis=1), sums])
    return Discrete.from_weights(blocks.statistic(with_first), weights)


def _outcomes_of(block: _Block) -> Outcomes:
    listing, filling = block.works
    sums, weights = _filled(block) if filling < listing else _listed(block)
    return sums, weights / weights.sum()


def _chances(copies: int, block: _Block) -> Array:
    """Return binomial chances that the smaller sample takes 0, 1, ... of some tied scores.

    Given their total, such counts are hypergeometric, and these weights cannot overflow.
    """
    least, n = min(block.sizes), sum(block.sizes)
    taken = np.arange(min(copies, least) + 1)
    logs = -special.betaln(taken + 1, copies - taken + 1) + taken * math.log(least / (n - least))
    return np.asarray(special.softmax(logs))


def _of_the_second(sums: Array, block: _Block) -> Array:
    """Turn the sums of the smaller of two samples into those of the second."""
    is_smaller = block.sizes[1] <= block.sizes[0]
    return (sums if is_smaller else block.total(sum(block.sizes)) - sums)[:, None]


def _filled(block: _Block) -> Outcomes:
    """Deal two samples in an array, whose rows count the smaller one's scores so far."""
    least = min(block.sizes)
    weights, left = np.ones((1, 1)), sum(block.sizes)
    for score, copies in zip(block.scores, block.copies, strict=True):
        left -= copies
        rows = min(len(weights) + copies, least + 1)
        following = np.zeros((rows, (rows - 1) * score + 1))
        for taken, chance in enumerate(_chances(copies, block).tolist()):
            # The rows that can still be completed, and the sums that they can have.
            low, high = max(least - left - taken, 0), min(len(weights), rows - taken)
            if low < high:
                part = weights[low:high, : following.shape[1] - taken * score]
                columns = slice(taken * score, taken * score + part.shape[1])
                following[low + taken : high + taken, columns] += chance * part
        weights = following
    sums = np.flatnonzero(weights[least])
    return _of_the_second(sums, block), weights[least, sums]


def _listed(block: _Block) -> Outcomes:
    """Deal the scores to a list of states, which hold each sample's count and then its sum."""
    has_two = len(block.sizes) == 2
    limits = np.array([min(block.sizes)] if has_two else block.sizes[1:])
    width, left = len(limits), sum(block.sizes)
    states, weights = np.zeros((1, 2 * width), dtype=np.int64), np.ones(1)
    for score, copies in zip(block.scores, block.copies, strict=True):
        # Two samples take all of a score's copies in one step, and more take one at a time.
        chances = _chances(copies, block) if has_two else np.array(block.sizes) / sum(block.sizes)
        taken = np.arange(len(chances))[:, None] if has_two else np.eye(width + 1, width, -1, int)
        for dealt in [copies] if has_two else [1] * copies:
            left -= dealt
            states, weights = _crossed(
                (states, weights), (np.hstack([taken, taken * score]), chances)
            )
            room = limits - states[:, :width]
            is_open = (room >= 0).all(axis=1) & (room.sum(axis=1) <= left)
            states, weights = _merged(states[is_open], weights[is_open])
    return _of_the_second(states[:, 1], block) if has_two else states[:, width:], weights


def _crossed(first: Outcomes, second: Outcomes) -> Outcomes:
    sums = (second[0][:, None] + first[0]).reshape(-1, first[0].shape[1])
    return sums, np.outer(second[1], first[1]).ravel()


def _merged(states: Array, weights: Array) -> Outcomes:
    """Equal outcomes sort together by any hash; a collision only leaves some unmerged."""
    mixers = np.random.default_rng(0).integers(2**62, size=states.shape[1]) * 2 + 1
    order = np.argsort(states @ mixers)
    states = states[order]
    starts = np.flatnonzero(np.append(True, (states[1:] != states[:-1]).any(axis=1)))
    return states[starts], np.add.reduceat(weights[order], starts)


def _in_a_list(blocks: list[Outcomes]) -> Outcomes:
    total, *others = blocks
    for block in others:
        total = _merged(*_crossed(total, block))
    return total


def _in_an_array(blocks: list[Outcomes]) -> Outcomes:
    width = blocks[0][0].shape[1]
    total, origin = np.ones((1,) * width), np.zeros(width, dtype=np.int64)
    for sums, weights in blocks:
        origin += sums.min(axis=0)
        shifts = sums - sums.min(axis=0)
        if width == 1 and shifts.max() * _PER_PRODUCT < len(shifts) * _PER_ENTRY:
            total = np.convolve(total, np.bincount(shifts[:, 0], weights))
            continue
        following = np.zeros(total.shape + shifts.max(axis=0))
        for shift, weight in zip(shifts.tolist(), weights.tolist(), strict=True):
            window = tuple(
                slice(at, at + size) for at, size in zip(shift, total.shape, strict=True)
            )
            following[window] += weight * total
        total = following
    return np.argwhere(total) + origin, total[total > 0]
