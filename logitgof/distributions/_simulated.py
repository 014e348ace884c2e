"""A null distribution that is known from draws."""

import math

import numpy as np

from logitgof.core import TIE_TOLERANCE, Array


def least_tie(x: Array) -> Array:
    """Return the smallest draw that counts as reaching `x`."""
    return np.asarray(x - np.where(np.isfinite(x), TIE_TOLERANCE * np.maximum(np.abs(x), 1), 0.0))


class Simulated:
    """The law of some draws, whose tail is ``(1 + hits) / (1 + draws)``."""

    def __init__(self, draws: Array) -> None:
        self.draws = np.sort(draws)

    def hits(self, x: Array) -> Array:
        return np.asarray(len(self.draws) - np.searchsorted(self.draws, least_tie(x)))

    def sf(self, x: Array) -> Array:
        return np.where(x == np.inf, 0.0, (1 + self.hits(x)) / (1 + len(self.draws)))

    def isf(self, alpha: float) -> float:
        most_hits = math.floor(alpha * (len(self.draws) + 1) + 1e-9) - 1
        if most_hits < 0:
            return math.inf
        accepted = float(self.draws[max(len(self.draws) - most_hits - 1, 0)])
        # Step just past the values that tie with it.
        return accepted + 1.001 * TIE_TOLERANCE * max(abs(accepted), 1)
