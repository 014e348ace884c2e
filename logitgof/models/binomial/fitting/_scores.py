"""Score statistics for directions that the model leaves out."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.fitting._fits import Fits
from logitgof.numerics import cholesky

# A subtraction that leaves this share of a variance still leaves 11 digits.
_LEAST_SHARE_LEFT = 1e-5
# Shares of the outcomes' variance, and of a score's own, that are only rounding.
_NEGLIGIBLE = 1e-22
_ROUNDING = 1e-16


class _Remainder(NamedTuple):
    """The `slope` that is left once the fit and the earlier slopes are allowed for.

    `weighted` is that times the groups' variances. `variance` is its score's, or inf if none.
    """

    slope: Array
    weighted: Array
    variance: Array


class Scores:
    """An uncorrelated `z` for each ``sum(slope * error)``, as (len(slopes), B).

    It is NaN where the fit and the earlier slopes leave the sum no variance.
    """

    def __init__(self, fits: Fits, slopes: Iterable[Array]) -> None:
        self._fits = fits
        self._slopes = list(slopes)

    @cached_property
    def z(self) -> Array:
        if self._fits.count > 1:
            z = self._from_moments()
            if z is not None:
                return z
        error = self._fits.error
        return np.array(
            [
                np.where(variance < np.inf, _inner(slope, error) / np.sqrt(variance), np.nan)
                for slope, _, variance in self._remainders
            ]
        )

    def _from_moments(self) -> Array | None:
        """Return `z` by subtracting variances, which halves the work; None if that loses digits.

        Of the axes, i and j are slopes, p is a coordinate of the model, and b the table.
        """
        fits = self._fits
        slopes = self._slopes
        basis = self._fits.model.basis
        weighted = [slope * fits.variance for slope in slopes]
        # Each score's covariance C with the model's score U, and lastly U itself.
        with_model = [basis.T @ fits.times_gain(by_group) for by_group in (*weighted, fits.error)]
        covariance = np.zeros((len(slopes), len(slopes), fits.count))
        for j, k in zip(*np.tril_indices(len(slopes)), strict=True):
            covariance[j, k] = _inner(weighted[j], slopes[k])
        with np.errstate(all="ignore"):
            whitened = cholesky.forward(fits.root, np.array(with_model))
            explained, (model_score,) = np.split(whitened, [-1])
            # Given the fit, the covariance loses C I⁻¹ C'.
            lower = cholesky.factor(covariance - np.einsum("ipb,jpb->ijb", explained, explained))
        least_pivots = (
            _LEAST_SHARE_LEFT * np.einsum("iib->ib", covariance) + _NEGLIGIBLE * fits.n.sum()
        )
        if not (cholesky.pivots(lower) > least_pivots).all():
            return None
        # The scores lose C I⁻¹ U, which is 0 but for the fit's last digits.
        scores = np.array([_inner(slope, fits.error) for slope in slopes])
        return cholesky.forward(lower, scores - np.einsum("ipb,pb->ib", explained, model_score))

    @cached_property
    def _remainders(self) -> list[_Remainder]:
        """The slopes, made uncorrelated in turn by Gram and Schmidt's method."""
        fits = self._fits
        remainders: list[_Remainder] = []
        floor = _NEGLIGIBLE * fits.variance.sum(axis=0)
        for slope in self._slopes:
            remainder = fits.unexplained(slope)
            for earlier in remainders:
                remainder -= earlier.slope * (
                    _inner(remainder, earlier.weighted) / earlier.variance
                )
            weighted = remainder * fits.variance
            variance = _inner(remainder, weighted)
            is_new = variance > _ROUNDING * fits.spread(slope) + floor
            remainders.append(_Remainder(remainder, weighted, np.where(is_new, variance, np.inf)))
        return remainders

    @cached_property
    def effective_trials(self) -> Array:
        """The least, over the scores, of the reciprocal of Lyapunov's fourth-moment ratio.

        A Poisson count with this mean is about as far from normal as the score.
        """
        # Σ s⁴ v / (Σ s² v)², for a slope s and the groups' variances v.
        ratios = [
            _inner(slope * slope, slope * weighted) / variance / variance
            for slope, weighted, variance in self._remainders
        ]
        return np.asarray(1 / np.max(ratios, axis=0))


def tail_slopes(fits: Fits) -> list[Array]:
    """Return the squared linear predictor where it is positive, and where it is negative."""
    tails = np.maximum(fits.eta, 0.0), np.minimum(fits.eta, 0.0)
    return [fits.times_gain(np.square(tail, out=tail)) for tail in tails]


def _inner(a: Array, b: Array) -> Array:
    """Return Σ a b over the groups n, for each table."""
    return np.asarray(np.einsum("nb,nb->b", a, b))
