"""How many outcomes inform an estimate.

An outcome with the score u moves an estimate with the gradient g by s = u'Vg. The outcomes of one
kind that move it one way form a group, whose size is Kish's (Σ s)² / Σ s². For a contrast of two
arms the groups are the events and the non-events of each arm, and the sizes are their counts.
"""

import numpy as np

from logitgof.core import Array
from logitgof.inference import Solution
from logitgof.models import Regression

# Outcomes are few under this size. The half keeps rounding from deciding at a count of eight.
_FEW = 7.5
# A group counts if it gives this share of the variance, Σ s². Of an odds ratio's four groups the
# smallest gives at least a quarter.
_LEAST_SHARE = 0.24
# One outcome that gives this share shows a sparse cell, which a large group would hide.
_LARGEST_SHARE = 0.25
# A cell with y of n outcomes has log-odds with the variance 1 / y + 1 / (n - y).
SPARSE_VARIANCE = 1 / _FEW
# The moves that are held at once take 16 MB.
_MOST_MOVES = 2**21


class InformingOutcomes:
    def __init__(self, model: Regression) -> None:
        self._root = model.inverse_information_root
        # Each kind of outcome's counts, and its scores u'R, where V = R R'.
        self._kinds = []
        if _largest_variance(model.solution, self._root) > _LEAST_SHARE / _FEW:
            self._kinds = [(y, scores @ self._root) for y, scores in model.outcome_scores()]

    def work(self, estimates: int) -> float:
        """Return the work of `are_few` for so many estimates, in about nanoseconds."""
        return estimates * sum(10 * len(y) + scores.size / 10 for y, scores in self._kinds)

    def are_few(self, gradient: Array) -> Array:
        if not self._kinds:
            return np.zeros(len(gradient), dtype=bool)
        batch_size = max(_MOST_MOVES // max(len(y) for y, _ in self._kinds), 1)
        batches = np.split(gradient @ self._root, range(batch_size, len(gradient), batch_size))
        return np.concatenate([self._are_few(batch) for batch in batches])

    def _are_few(self, directions: Array) -> Array:
        sums, squares = [], []  # Each group's Σ s and Σ s².
        largest = np.zeros(len(directions))
        for counts, scores in self._kinds:
            moves = directions @ scores.T
            for group in np.maximum(moves, 0), np.minimum(moves, 0):
                sums.append(group @ counts)
                group *= group
                squares.append(group @ counts)
                largest = np.maximum(largest, group.max(axis=1, initial=0))
        variance = np.sum(squares, axis=0)
        # Kish's size (Σ s)² / Σ s² is under `_FEW`.
        is_small = np.square(sums) < _FEW * np.array(squares)
        matters = np.array(squares) > _LEAST_SHARE * variance
        return np.asarray((is_small & matters).any(axis=0) | (largest > _LARGEST_SHARE * variance))


def _largest_variance(solution: Solution, root: Array) -> float:
    """Return the largest variance of a fitted predictor.

    It bounds an outcome's share in any estimate.
    """
    roots = (solution.space.basis @ (to_predictor @ root) for to_predictor in solution.maps)
    # The axes are rows n and parameters p: a row's variance is its sum of squares.
    return max(float(np.einsum("np,np->n", rows, rows).max(initial=0)) for rows in roots)
