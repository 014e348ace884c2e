"""The moments of Pearson's terms, which are polynomials in a binomial count."""

import numpy as np

from logitgof.core import Array


class PearsonMoments:
    """What `CellMoments` finds by summing, for the term e² / v. Cells not `counted` add 0."""

    def __init__(self, expected: Array, trials: Array, counted: Array) -> None:
        m = 1 / trials
        v, k = expected * (1 - expected * m), 1 - 2 * expected * m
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
        last = (492 * m * m - 263 * m + 17) * v + 49 - 122 * m + 4 / v
        values = [
            *(2 * v, 6 * k * v, v * (14 + (12 - 72 * m) * v)),
            *(2.0, 4 * k, 8 + (10 - 48 * m) * v, k * (16 + (62 - 168 * m) * v)),
            *(8 - 32 * m + 4 / v, k * (48 - 120 * m + 8 / v), 4 * last),
        ]
        share = self.mean * (1 - m)
        self.table |= {key: share * x for key, x in zip(_WITH_REMAINDER, values, strict=True)}


_WITH_REMAINDER = [(1, 2), (1, 3), (1, 4), (2, 0), (2, 1), (2, 2), (2, 3), (3, 0), (3, 1), (3, 2)]
