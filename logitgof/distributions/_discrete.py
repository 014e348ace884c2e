"""A null distribution that is listed in full."""

import math
from dataclasses import dataclass

import numpy as np

from logitgof.core import Array

# Exact statistics that differ by this share differ by rounding alone.
TIE_TOLERANCE = 1e-9


def tie_slack(x: Array | float) -> Array:
    """Return how far below `x` a statistic still ties with it."""
    return np.where(np.isfinite(x), TIE_TOLERANCE * np.maximum(np.abs(x), 1.0), 0.0)


@dataclass(frozen=True)
class Discrete:
    """Increasing `values`, and P(T >= value) for each, followed by a 0."""

    values: Array
    tails: Array

    @classmethod
    def from_weights(cls, values: Array, weights: Array) -> "Discrete":
        order = np.argsort(values)
        ordered = values[order]
        starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > tie_slack(ordered) / 100)
        # Summed from the top, so that the far tail keeps its digits.
        tails = np.cumsum(np.add.reduceat(weights[order], starts)[::-1])[::-1]
        return cls(ordered[starts], np.append(tails / tails[0], 0.0))

    def sf(self, x: Array) -> Array:
        return np.asarray(self.tails[np.searchsorted(self.values, x - tie_slack(x))])

    def isf(self, alpha: float) -> float:
        significant = self.values[self.sf(self.values) <= alpha]
        return float(significant[0]) if len(significant) else math.inf
