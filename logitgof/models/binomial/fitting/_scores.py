"""Score statistics for directions that the model leaves out."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.fitting._fits import Fits


class Scores:
    """An uncorrelated `z` for each ``sum(slope * error)``, as (len(slopes), B).

    It is NaN where the fit and the earlier slopes leave the sum no variance.
    """

    def __init__(self, fits: Fits, slopes: Iterable[Array]) -> None:
        self._parts: list[tuple[Array, Array, Array]] = []
        scores, floor = [], 1e-22 * fits.variance.sum(axis=0)
        for slope in slopes:
            rest = fits.unexplained(slope)
            for other, weighted, spread in self._parts:
                rest -= other * (_inner(rest, weighted) / spread)
            weighted = rest * fits.variance
            spread = _inner(rest, weighted)
            is_new = spread > 1e-16 * fits.spread(slope) + floor
            spread = np.where(is_new, spread, np.inf)
            self._parts.append((rest, weighted, spread))
            scores.append(np.where(is_new, _inner(rest, fits.error) / np.sqrt(spread), np.nan))
        self.z = np.array(scores)

    @cached_property
    def effective_trials(self) -> Array:
        """The least, over the scores, of the reciprocal of Lyapunov's fourth-moment ratio.

        A Poisson count with this mean is about as far from normal as the score.
        """
        ratios = []
        for rest, weighted, spread in self._parts:
            ratios.append(_inner(rest * rest, rest * weighted) / spread / spread)
        return np.asarray(1 / np.max(ratios, axis=0))


def tail_slopes(fits: Fits) -> list[Array]:
    """Return the squared linear predictor where it is positive, and where it is negative."""
    tails = np.maximum(fits.eta, 0.0), np.minimum(fits.eta, 0.0)
    return [fits.gained(np.square(tail, out=tail)) for tail in tails]


def _inner(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("nb,nb->b", a, b))
