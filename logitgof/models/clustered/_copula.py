"""A Gaussian copula for categories in clusters, which differ in level and may differ in slope."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.resampling import SEED

# Each parameter is read off a curve through these values, each from about so many outcomes.
_CORRELATIONS = np.array([0, 0.15, 0.4, 0.7, 0.98])
_SLOPE_SDS = np.array([0, 0.3, 0.6, 1, 2])
_OUTCOMES_TRIED = 20_000
# Rounding keeps the last digits of a fit, which vary with the order of the rows, out of the draws.
_CHANCE_DECIMALS, _DIRECTION_DECIMALS, _PARAMETER_DECIMALS = 9, 5, 4
# A covariate that varies within clusters by this share of its size does so by rounding alone.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Copula:
    """Rows keep their `chances`, (categories, 1, rows), and the clusters begin at `starts`.

    A cluster's latent normals have `correlation` in common. Each line of `slopes` is a covariate,
    which is multiplied by a standard normal that the cluster shares. Draws take the categories in
    the order `ranks`. The rows' expected weights are `sizes`.
    """

    chances: Array
    sizes: Array
    starts: Array
    ranks: Array
    is_ordered: bool
    slopes: Array
    correlation: float = 0.0

    def matched_to(self, observed: Array, covariates: Array) -> Self:
        """Return the copula whose draws agree within clusters as much as the `observed` do."""
        if len(self.starts) == observed.shape[2]:
            return self
        curve = self._curve(self._agreement, [{"correlation": r} for r in _CORRELATIONS[1:]])
        correlation = _read_off(self._agreement(observed), [0, *curve], _CORRELATIONS)
        return replace(self, correlation=correlation).with_slopes(observed, covariates)

    def with_slopes(self, observed: Array, covariates: Array) -> Self:
        """Give the clusters slopes of their own, which vary as much as those of the outcomes."""
        directions = self._directions(observed, covariates)
        if not len(directions):
            return self

        def spread(outcomes: Array) -> float:
            return float(np.sum(self._slope_scores(outcomes, directions) ** 2) / outcomes.shape[1])

        curve = self._curve(spread, [{"slopes": sd * directions} for sd in _SLOPE_SDS])
        return replace(self, slopes=_read_off(spread(observed), curve, _SLOPE_SDS) * directions)

    def outcomes(
        self, generator: np.random.Generator, size: int, cluster: slice | None = None
    ) -> Array:
        """Draw indicators of the categories, as (categories, size, rows), for all or one `cluster`.

        With the `slopes` s, a row's normal is √r a + √(1 - r) (e + s'b) / √(1 + s's), where a and b
        are its cluster's. It is standard, so the row keeps its chances (Song 2000).
        """
        rows = cluster or slice(None)
        r = self.correlation
        p = np.round(self.chances[..., rows][self.ranks], _CHANCE_DECIMALS)
        slopes = self.slopes[:, rows]
        lengths = np.diff([0] if cluster else self.starts, append=p.shape[2])

        def cluster_normals() -> Array:
            shape = (1 if self.is_ordered else len(p), size, len(lengths))
            return np.repeat(generator.standard_normal(shape), lengths, axis=2)

        level = cluster_normals()
        deviation = generator.standard_normal(level.shape)
        for covariate in slopes:
            deviation += covariate * cluster_normals()
        scale = np.sqrt((1 - r) / (1 + np.sum(slopes**2, axis=0)))
        normal = math.sqrt(r) * level + scale * deviation
        if self.is_ordered:
            # Cut the normal at the quantiles of the cumulative chances.
            thresholds = special.ndtri(np.minimum(np.cumsum(p, axis=0)[:-1], 1))
            codes = np.sum(normal > thresholds, axis=0)
        else:
            # Take the best of Gumbel's utilities, log p - log(-log Φ(normal)).
            codes = np.argmax(p / -special.log_ndtr(normal), axis=0)
        return np.asarray(self.ranks[codes] == np.arange(len(p))[:, None, None])

    def _curve(
        self, measure: Callable[[Array], float], changes: list[dict[str, Any]]
    ) -> list[float]:
        """Return the `measure` of the draws under each of the `changes`, all from one seed."""
        count = math.ceil(_OUTCOMES_TRIED / self.chances.shape[2])
        return [
            measure(replace(self, **change).outcomes(np.random.default_rng(SEED), count))
            for change in changes
        ]

    def _errors(self, outcomes: Array) -> Array:
        """Return the weighted errors. Ordered categories have one: the sum of the cumulative."""
        errors = (outcomes - self.chances) * self.sizes
        if self.is_ordered:
            return np.asarray(np.cumsum(errors, axis=0).sum(axis=0, keepdims=True))
        return np.asarray(errors)

    def _agreement(self, outcomes: Array) -> float:
        """Return the mean, over tables, of the sum of products of errors over pairs."""
        errors = self._errors(outcomes)
        # Σ e_i e_j over i ≠ j is (Σ e)² - Σ e².
        products = np.sum(cluster_totals(errors, self.starts) ** 2) - np.sum(errors**2)
        return float(products) / len(outcomes[0])

    @property
    def _lengths(self) -> Array:
        return np.diff(self.starts, append=self.chances.shape[2])

    def _centred_within(self, values: Array) -> Array:
        means = cluster_totals(values, self.starts) / self._lengths
        return np.asarray(values - np.repeat(means, self._lengths, axis=-1))

    def _slope_scores(self, outcomes: Array, covariates: Array) -> Array:
        """Return how far each cluster's slope is from the mean, with a line for each covariate."""
        errors = self._errors(outcomes)
        scores = np.array([cluster_totals(errors * x, self.starts) for x in covariates])
        return np.asarray(scores - scores.mean(axis=-1, keepdims=True)).reshape(len(covariates), -1)

    def _directions(self, observed: Array, covariates: Array) -> Array:
        """Return the combinations of the covariates whose slopes differ by more than chance.

        Their squares sum to 1 in the average row.
        """
        basis = self._standardised(observed, covariates)
        if not len(basis):
            return basis
        scores = self._slope_scores(observed, basis)
        ratios, vectors = np.linalg.eigh(scores @ scores.T)
        # By chance alone the largest ratio lies near the edge of Marchenko and Pastur's law.
        df = len(self.starts) * (1 if self.is_ordered else len(observed) - 1)
        is_kept = ratios > (1 + math.sqrt(len(basis) / df)) ** 2
        directions = (vectors[:, is_kept] * np.sqrt(ratios[is_kept] - 1)).T @ basis
        typical_length = np.sqrt(np.mean(np.sum(directions**2, axis=0)))
        directions = np.round(directions / typical_length, _DIRECTION_DECIMALS)
        # An eigenvector's sign is arbitrary, and the draws must not depend on it.
        first_nonzero = directions[np.arange(len(directions)), np.argmax(directions != 0, axis=1)]
        return np.asarray(directions * np.sign(first_nonzero)[:, None])

    def _standardised(self, observed: Array, covariates: Array) -> Array:
        """Centre the covariates in each cluster, and scale them for rows that are exchangeable.

        The slopes' scores would then be uncorrelated, each with a sum of squares near 1.
        """
        within = self._centred_within(covariates)
        within = within[np.ptp(within, axis=1) > _ROUNDING * np.abs(covariates).max(axis=1)]
        lengths = np.repeat(self._lengths, self._lengths)
        squares = np.sum(self._centred_within(self._errors(observed)) ** 2, axis=(0, 1))
        sds = np.sqrt(squares * lengths / np.maximum(lengths - 1, 1))
        return np.asarray(ColumnSpace((within * sds).T).to_columns.T @ within)


def _read_off(target: float, curve: list[float], grid: Array) -> float:
    """Return the point of the `grid` at which the `curve`, made to rise, reaches the `target`."""
    rising = np.maximum.accumulate(curve)
    return round(float(np.interp(target, rising, grid)), _PARAMETER_DECIMALS)


def cluster_totals(values: Array, starts: Array) -> Array:
    """Sum the last axis within the clusters that begin at `starts`."""
    return values if len(starts) == values.shape[-1] else np.add.reduceat(values, starts, axis=-1)
