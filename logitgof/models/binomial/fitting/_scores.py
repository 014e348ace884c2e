"""Score statistics for directions that the model leaves out."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.fitting._fits import Fits
from logitgof.numerics import cholesky

# Shares of a variance: one whose subtraction still leaves 11 digits, and one that is rounding.
_LEAST_SHARE_LEFT, _NEGLIGIBLE = 1e-5, 1e-22


class Scores:
    """An uncorrelated `z` for each ``sum(slope * error)``, as (len(slopes), B).

    It is NaN where the fit and the earlier slopes leave the sum no variance.
    """

    def __init__(self, fits: Fits, slopes: Iterable[Array]) -> None:
        self._fits, self._slopes = fits, list(slopes)

    @cached_property
    def z(self) -> Array:
        if self._fits.count > 1 and (z := self._from_moments()) is not None:
            return z
        error = self._fits.error
        return np.array(
            [
                np.where(spread < np.inf, _inner(rest, error) / np.sqrt(spread), np.nan)
                for rest, _, spread in self._parts
            ]
        )

    def _from_moments(self) -> Array | None:
        """Subtract variances, which halves the work; None where that would lose too many digits."""
        fits, slopes, basis = self._fits, self._slopes, self._fits.model.basis
        weighted = [slope * fits.variance for slope in slopes]
        sums = [basis.T @ fits.gained(one) for one in (*weighted, fits.error)]
        whole = np.zeros((len(slopes), len(slopes), fits.count))
        for j, k in zip(*np.tril_indices(len(slopes)), strict=True):
            whole[j, k] = _inner(weighted[j], slopes[k])
        with np.errstate(all="ignore"):
            explained, (gradient,) = np.split(cholesky.forward(fits.root, np.array(sums)), [-1])
            lower = cholesky.factor(whole - np.einsum("ipb,jpb->ijb", explained, explained))
        least = _LEAST_SHARE_LEFT * np.einsum("iib->ib", whole) + _NEGLIGIBLE * fits.n.sum()
        if not (cholesky.pivots(lower) > least).all():
            return None
        scores = np.array([_inner(slope, fits.error) for slope in slopes])
        return cholesky.forward(lower, scores - np.einsum("ipb,pb->ib", explained, gradient))

    @cached_property
    def _parts(self) -> list[tuple[Array, Array, Array]]:
        """What is left of each slope, that times the variance, and the variance of its score."""
        fits, parts = self._fits, list[tuple[Array, Array, Array]]()
        floor = _NEGLIGIBLE * fits.variance.sum(axis=0)
        for slope in self._slopes:
            rest = fits.unexplained(slope)
            for other, weighted, spread in parts:
                rest -= other * (_inner(rest, weighted) / spread)
            weighted = rest * fits.variance
            spread = _inner(rest, weighted)
            is_new = spread > 1e-16 * fits.spread(slope) + floor
            parts.append((rest, weighted, np.where(is_new, spread, np.inf)))
        return parts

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
