"""Moran's ratio e'Ke / e'e, where K is 1 for two units that are neighbours, and its law."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from logitgof.core import Array
from logitgof.dependence._residuals import Residuals, RowMoments

# Wilson and Hilferty's cube root needs some skewness, and holds up to that of an exponential law.
_SKEWNESS = 1e-3, 2.0
# A ratio of -1 means that the residuals of every neighbourhood sum to 0.
_ABSORBED = -0.99
# A ratio with a smaller standard deviation is constant but for rounding.
_CONSTANT = 1e-7


def site_totals(values: Array, sites: Array, count: int) -> Array:
    """Turn (rows, ...) into (sites, all the rest)."""
    rows = len(sites)
    adding = sparse.csc_array((np.ones(rows), sites, np.arange(rows + 1)), (count, rows))
    return np.asarray(adding @ values.reshape(rows, -1))


def pair_ratios(residuals: Residuals, sites: Array, matrices: Sequence[sparse.csr_array]) -> Array:
    """Return the ratio for each of the sites' `matrices`, as (matrices, tables)."""
    values, squares, _ = residuals
    totals = site_totals(values, sites, matrices[0].shape[0])
    products = np.array([np.einsum("sj,sj->j", totals, matrix @ totals) for matrix in matrices])
    # The sites' totals pair each unit with itself too, which the 1 takes out.
    return np.asarray(products.reshape(len(matrices), -1, len(squares)).sum(axis=1) / squares - 1)


class PairLaw(NamedTuple):
    """The `mean`, `sd` and `skewness` of some ratios, as (ratios, 1), if the rows are independent.

    `rarity` is the part of the skewness that comes of rare outcomes.
    """

    mean: Array
    sd: Array
    skewness: Array
    rarity: Array

    @classmethod
    def by_formula(
        cls, moments: RowMoments, units: Array, sites: Array, matrices: Sequence[sparse.csr_array]
    ) -> Self:
        laws = [_cumulants(moments, units, sites, matrix) for matrix in matrices]
        return cls(*np.transpose(laws)[..., None])

    @classmethod
    def of_draws(cls, ratios: Array) -> Self:
        mean, sd = ratios.mean(axis=1, keepdims=True), ratios.std(axis=1, keepdims=True)
        skewness = np.mean((ratios - mean) ** 3, axis=1, keepdims=True) / sd**3
        return cls(mean, sd, skewness, skewness)

    @property
    def is_live(self) -> Array:
        """Which ratios can vary. One cannot if the model has a term for each neighbourhood."""
        return np.asarray((self.mean > _ABSORBED) & (self.sd > _CONSTANT))[:, 0]

    def standardised(self, ratios: Array) -> Array:
        return np.asarray((ratios - self.mean) / self.sd)

    def deviates(self, ratios: Array) -> Array:
        """Return the normal values with the upper tails of a scaled χ² of the same three moments.

        A χ² on f df has the skewness g = √(8 / f). By Wilson and Hilferty (1931), its standardised
        value z has the normal one (6 / g) (∛(1 + g z / 2) - 1) + g / 6.
        """
        g = np.clip(self.skewness, *_SKEWNESS)
        return np.asarray(6 / g * (np.cbrt(1 + g * self.standardised(ratios) / 2) - 1) + g / 6)


def _cumulants(
    moments: RowMoments, units: Array, sites: Array, matrix: sparse.csr_array
) -> tuple[float, float, float, float]:
    """Return the fields of one `PairLaw`, with no matrix of all the rows.

    The residuals have the covariance V - D D', for the units' variances V and the slopes D. So
    e'Ke has the mean -tr D'KD, and the variance 2 (tr KVKV - 2 tr D'KVKD + |D'KD|²) (Cliff and Ord
    1981). Its third cumulant is that of a scaled χ², plus 4 Σ K m m over the third moments m.
    """
    variance, third, slopes = moments
    count = matrix.shape[0]

    def over_pairs(values: Array) -> float:
        flat = values.reshape(len(units), -1)
        totals = site_totals(flat * units[:, None], sites, count)
        return float(np.vdot(totals, matrix @ totals) - units @ np.sum(flat * flat, axis=1))

    # A unit's row of KD sums the slopes of its neighbourhood, less its own.
    around = (matrix @ site_totals(slopes, sites, count))[sites].reshape(slopes.shape)
    unit_slopes = slopes / np.maximum(units, 1)[:, None, None]
    kd = around - unit_slopes
    dkd = np.tensordot(slopes, kd, ((0, 1), (0, 1)))
    dkvkd = units @ np.sum(kd * (variance @ kd), axis=(1, 2))
    mean = -np.trace(dkd)
    sd = np.sqrt(max(2 * (over_pairs(variance) - 2 * dkvkd + np.sum(dkd**2)), 0.0))
    squares = units @ np.einsum("ncc->n", variance) - np.vdot(slopes, unit_slopes)
    rarity = 4 * over_pairs(third) / sd**3
    return mean / squares, sd / squares, 2 * sd / (squares + mean) + rarity, rarity
