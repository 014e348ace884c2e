"""Clustered or weighted tables, drawn from a Gaussian copula with the observed correlation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import hermite_e
from scipy import optimize, special

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.models.binomial.fitting import Fits, weighted_refit
from logitgof.models.binomial.replicates import draw_tables
from logitgof.models.clustered._copula import Copula
from logitgof.models.clustered._estimates import ClusteredFit
from logitgof.models.clustered._linearised import LARGEST_CORRELATION
from logitgof.resampling import Tables

# Terms of the copula's covariance in powers of r. More changed no size in the study.
_TERMS = 12
# Past this the bootstrap is over its budget, so the rows need only be in their clusters.
_MOST_ROWS_ORDERED = 200_000
# Rounding keeps the last digits of a fit, which vary with the order of the rows, out of the draws.
_KEY_DECIMALS, _CORRELATION_DECIMALS = 7, 6
# A chance of 0 or 1 gets this threshold in place of infinity. The normal density is nil there.
_FARTHEST_THRESHOLD = 30
# This keeps a slope finite where the design explains the outcomes fully.
_RIDGE = 1e-9


class _Selection(NamedTuple):
    """Each row's weight as an event and as a non-event, and its event's `chance` in the sample."""

    event_weight: Array
    other_weight: Array
    chance: Array


@dataclass(eq=False)
class ClusteredTables(Tables):
    """`fits` holds true counts, in clusters that begin at `starts`; `weights` is (N, 1 or B)."""

    fits: Fits
    weights: Array
    starts: Array
    is_reached: Array

    @classmethod
    def of(cls, fit: ClusteredFit, tie_breakers: Sequence[Array] = ()) -> Self:
        """Put the rows in an order that depends on neither their own nor the clusters' labels."""
        data = fit.data
        kept = np.flatnonzero(fit.kept)
        trials = data.model.trials[kept]
        y = data.successes[kept]
        eta = fit.fits.eta[:, 0]
        weights = fit.fits.model.trials / trials
        clusters = fit.clusters[kept]
        keys = [y, *(column[kept] for column in tie_breakers), weights, trials, eta]
        order = cluster_order(clusters, keys)
        model = data.model.take(kept[order])
        fits = Fits(model, y[order, None], eta[order, None])
        starts = np.flatnonzero(np.diff(clusters[order], prepend=-1))
        return cls(fits, weights[order, None], starts, np.ones(1, dtype=bool))

    @property
    def width(self) -> int:
        return 4 * len(self.fits.y)

    @property
    def is_usable(self) -> Array:
        events = self.fits.y.sum(axis=0)
        has_both = (events > 0) & (events < self.fits.n.sum())
        return np.asarray(self.is_reached & (has_both | (self.fits.model.space.rank == 0)))

    def take(self, tables: Array) -> Self:
        weights = self.weights if self.weights.shape[1] == 1 else self.weights[:, tables]
        return type(self)(self.fits.take(tables), weights, self.starts, self.is_reached[tables])

    def sums(self, values: Array) -> Array:
        """Sum the first axis within each cluster."""
        return values if len(self.starts) == len(values) else np.add.reduceat(values, self.starts)

    @cached_property
    def log_ratio(self) -> Array | None:
        """log k: how much more an event weighs than a non-event with the same covariates."""
        model, y = self.fits.model, self.fits.y
        if not model.is_single_trials or np.ptp(self.weights) == 0:
            return None
        space = model.space
        if not space.rank:
            space = ColumnSpace(np.column_stack([np.ones(len(y)), model.offset]))
        residuals = space.unexplained(y - y.mean(axis=0))
        log_weights = np.log(self.weights)
        # The coefficient of y in the regression of log w on y and the design.
        squares = np.sum(residuals * residuals, axis=0)
        products = np.sum(residuals * (log_weights - log_weights.mean(axis=0)), axis=0)
        return np.asarray(products / (squares + _RIDGE))

    @cached_property
    def _selection(self) -> _Selection:
        """An event weighs k times as much, so its odds in the sample are divided by k."""
        p, q = self.fits.probabilities
        if self.log_ratio is None:
            return _Selection(self.weights, self.weights, p)
        k = np.exp(self.log_ratio)
        other_weight = self.weights / np.where(self.fits.y > 0, k, 1.0)
        return _Selection(other_weight * k, other_weight, p / (p + k * q))

    @cached_property
    def unit_variance(self) -> Array:
        """The working variance of one trial's weighted error."""
        p, q = self.fits.probabilities
        event_weight, other_weight, chance = self._selection
        return np.asarray(chance * (event_weight * q) ** 2 + (1 - chance) * (other_weight * p) ** 2)

    @cached_property
    def pair_covariance(self) -> Array:
        """The sum of products of the weighted errors over pairs of trials in a cluster."""
        fits = self.fits
        p, q = fits.probabilities
        squares = self.weights**2 * (fits.y * q * q + (fits.n - fits.y) * p * p)
        cluster_errors = self.sums(self.weights * fits.error)
        return np.asarray(np.sum(cluster_errors**2, axis=0) - squares.sum(axis=0))

    def over_pairs(self, values: Array) -> Array:
        """Sum the products of `values` over pairs of trials in a cluster: (Σ n v)² - Σ n v²."""
        n = self.fits.n
        return np.asarray(
            np.sum(self.sums(n * values) ** 2, axis=0) - np.sum(n * values**2, axis=0)
        )

    @property
    def has_pairs(self) -> bool:
        return bool(len(self.starts) < self.fits.n.sum())

    @cached_property
    def rho(self) -> Array:
        """The mean correlation of two trials in a cluster, for each table."""
        if not self.has_pairs:
            return np.zeros(self.fits.y.shape[1])
        ratio = self.pair_covariance / self.over_pairs(np.sqrt(self.unit_variance))
        return np.asarray(np.clip(np.nan_to_num(ratio), 0, LARGEST_CORRELATION))

    @cached_property
    def latent_correlation(self) -> float:
        """The copula's r that gives the first table's `pair_covariance`.

        Two outcomes with the thresholds s and t have the covariance
        φ(s) φ(t) Σ rᵏ He_(k-1)(s) He_(k-1)(t) / k!, which is Pearson's (1900) tetrachoric series.
        """
        if not self.has_pairs:
            return 0.0
        wanted = self.pair_covariance[0]
        if not wanted > 0:
            return 0.0
        p, q = self.fits.probabilities
        event_weight, other_weight, chance = self._selection
        t = np.clip(special.ndtri(chance[:, 0]), -_FARTHEST_THRESHOLD, _FARTHEST_THRESHOLD)
        # φ(t), times the gap between an event's weighted error and a non-event's.
        gap = (event_weight * q + other_weight * p)[:, 0]
        scale = gap * np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
        terms = self.over_pairs(scale[:, None] * hermite_e.hermevander(t, _TERMS - 1))
        series = np.polynomial.Polynomial(
            [-wanted, *terms / special.factorial(np.arange(_TERMS) + 1)]
        )
        if series(LARGEST_CORRELATION) <= 0:
            return LARGEST_CORRELATION
        return round(float(optimize.brentq(series, 0, LARGEST_CORRELATION)), _CORRELATION_DECIMALS)

    @cached_property
    def slopes(self) -> Array:
        """The slopes of the first table's `Copula`, which only rows of single outcomes can show."""
        model = self.fits.model
        event_weight, other_weight, chance = (values[:, 0] for values in self._selection)
        no_slopes = np.zeros((0, len(chance)))
        if not (self.has_pairs and model.is_single_trials and model.space.rank):
            return no_slopes
        copula = Copula(
            chances=np.array([1 - chance, chance])[:, None],
            sizes=event_weight * chance + other_weight * (1 - chance),
            starts=self.starts,
            ranks=np.arange(2),
            is_ordered=True,
            slopes=no_slopes,
            correlation=self.latent_correlation,
        )
        y = self.fits.y[:, 0]
        return copula.with_slopes(np.array([1 - y, y])[:, None], model.basis.T).slopes

    def outcomes(
        self, generator: np.random.Generator, size: int, rows: slice, starts: Array
    ) -> tuple[Array, Array]:
        """Draw the counts and weights of the whole clusters at `starts` among some rows."""
        r = self.latent_correlation
        event_weight, other_weight, chance = (values[rows, :1] for values in self._selection)
        if r or len(self.slopes):
            # The row's normal of `Copula.outcomes` is low, given its cluster's a and b, with the
            # chance Φ((Φ⁻¹(p) - √r a) / spread - s'b).
            lengths = np.diff(starts, append=len(chance))
            slopes = self.slopes[:, rows, None]
            normals = generator.standard_normal((1 + len(slopes), len(lengths), size))
            level, *slope_normals = np.repeat(normals, lengths, axis=1)
            spread = np.sqrt((1 - r) / (1 + np.sum(slopes**2, axis=0)))
            cut = (special.ndtri(chance) - np.sqrt(r) * level) / spread
            shift = sum(s * b for s, b in zip(slopes, slope_normals, strict=True))
            chance = special.ndtr(cut - shift)
        counts = draw_tables(generator, self.fits.model.trials[rows], chance, size)
        y = np.ascontiguousarray(counts, dtype=float)
        if self.log_ratio is None:
            return y, event_weight
        return y, np.where(y > 0, event_weight, other_weight)

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        model = self.fits.model
        y, weights = self.outcomes(generator, size, slice(None), self.starts)
        eta, is_reached = weighted_refit(
            model, y * weights, self.fits.n * weights, self.fits.eta[:, :1]
        )
        return type(self)(Fits(model, y, eta), weights, self.starts, is_reached)


def cluster_order(clusters: Array, values: Sequence[Array]) -> Array:
    """Put rows in their clusters, in an order that only their `values` decide."""
    if len(clusters) > _MOST_ROWS_ORDERED:
        return np.lexsort([clusters])
    ranks = [
        np.unique(np.round(key, _KEY_DECIMALS), return_inverse=True)[1] * 1.0 for key in values
    ]
    # Sums of ranks are exact, and their products tell apart clusters with equal sums.
    sums = [np.bincount(clusters, key)[clusters] for key in (ranks[0] * ranks[-1], *ranks)]
    return np.lexsort([*ranks, clusters, *sums])
