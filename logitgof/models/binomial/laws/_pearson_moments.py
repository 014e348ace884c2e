"""The moments of Pearson's terms, which are polynomials in a binomial count."""

import numpy as np

from logitgof.core import Array

# The powers (i, j) of the moments that involve the remainder s.
_WITH_REMAINDER = [(1, 2), (1, 3), (1, 4), (2, 0), (2, 1), (2, 2), (2, 3), (3, 0), (3, 1), (3, 2)]


class PearsonMoments:
    """The moments of `CellMoments` in closed form, for the term e² / v. Cells not `counted` add 0.

    The term is ``mean + slope * e + s``, s being uncorrelated with e. ``table[i, j]`` is E s^i e^j.
    """

    def __init__(self, expected: Array, trials: Array, counted: Array) -> None:
        # m = 1 / n, v = nπ(1 - π) and k = 1 - 2π.
        m = 1 / trials
        v = expected * (1 - expected * m)
        k = 1 - 2 * expected * m
        self.mean = counted * 1.0
        self.slope = self.mean * k / v
        self.table = {
            (0, 2): v,
            (0, 3): k * v,
            (0, 4): v * (1 + (3 - 6 * m) * v),
            (0, 5): k * v * (1 + (10 - 12 * m) * v),
        }
        # What is left of a term after its regression on e vanishes for a single trial.
        if (trials == 1).all():
            self.table |= dict.fromkeys(_WITH_REMAINDER, np.broadcast_to(0.0, v.shape))
            return
        # Each of these has the further factor 1 - 1 / n.
        with_remainder = {
            (1, 2): 2 * v,
            (1, 3): 6 * k * v,
            (1, 4): v * (14 + (12 - 72 * m) * v),
            (2, 0): 2.0,
            (2, 1): 4 * k,
            (2, 2): 8 + (10 - 48 * m) * v,
            (2, 3): k * (16 + (62 - 168 * m) * v),
            (3, 0): 8 - 32 * m + 4 / v,
            (3, 1): k * (48 - 120 * m + 8 / v),
            (3, 2): 4 * ((492 * m * m - 263 * m + 17) * v + 49 - 122 * m + 4 / v),
        }
        factor = self.mean * (1 - m)
        self.table |= {powers: factor * moment for powers, moment in with_remainder.items()}
