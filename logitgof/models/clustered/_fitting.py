"""Clustered or weighted tables, drawn from a Gaussian copula with the observed correlation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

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
        data, (kept,) = fit.data, np.nonzero(fit.kept)
        trials, y, eta = data.model.trials[kept], data.successes[kept], fit.fits.eta[:, 0]
        weights, clusters = fit.fits.model.trials / trials, fit.clusters[kept]
        order = cluster_order(clusters, [y, *(m[kept] for m in tie_breakers), weights, trials, eta])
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
        rest = space.unexplained(y - y.mean(axis=0))
        logs = np.log(self.weights)
        spread = np.sum(rest * rest, axis=0)
        return np.asarray(np.sum(rest * (logs - logs.mean(axis=0)), axis=0) / (spread + 1e-9))

    @cached_property
    def _selection(self) -> tuple[Array, Array, Array]:
        """Return an event's and a non-event's weights, and the event's chance in the sample."""
        p, q = self.fits.probabilities
        if self.log_ratio is None:
            return self.weights, self.weights, p
        k = np.exp(self.log_ratio)
        base = self.weights / np.where(self.fits.y > 0, k, 1.0)
        return base * k, base, p / (p + k * q)

    @cached_property
    def unit_variance(self) -> Array:
        """The working variance of one trial's weighted error."""
        (p, q), (up, down, chance) = self.fits.probabilities, self._selection
        return np.asarray(chance * (up * q) ** 2 + (1 - chance) * (down * p) ** 2)

    @cached_property
    def pair_covariance(self) -> Array:
        """The sum of products of the weighted errors over pairs of trials in a cluster."""
        fits, (p, q) = self.fits, self.fits.probabilities
        own = self.weights**2 * (fits.y * q * q + (fits.n - fits.y) * p * p)
        return np.asarray(
            np.sum(self.sums(self.weights * fits.error) ** 2, axis=0) - own.sum(axis=0)
        )

    def over_pairs(self, values: Array) -> Array:
        n = self.fits.n
        return np.asarray(
            np.sum(self.sums(n * values) ** 2, axis=0) - np.sum(n * values**2, axis=0)
        )

    @property
    def has_pairs(self) -> bool:
        return bool(len(self.starts) < self.fits.n.sum())

    @cached_property
    def rho(self) -> Array:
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
        if not self.has_pairs or not (wanted := self.pair_covariance[0]) > 0:
            return 0.0
        (p, q), (up, down, chance) = self.fits.probabilities, self._selection
        t = np.clip(special.ndtri(chance[:, 0]), -30, 30)
        scale = (up * q + down * p)[:, 0] * np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
        terms = self.over_pairs(scale[:, None] * hermite_e.hermevander(t, _TERMS - 1))
        series = np.polynomial.Polynomial(
            [-wanted, *terms / special.factorial(np.arange(_TERMS) + 1)]
        )
        if series(LARGEST_CORRELATION) <= 0:
            return LARGEST_CORRELATION
        return round(float(optimize.brentq(series, 0, LARGEST_CORRELATION)), 6)

    @cached_property
    def slopes(self) -> Array:
        """Those of the first table's `Copula`, which only rows of single outcomes can show."""
        model, (up, down, chance) = self.fits.model, (one[:, 0] for one in self._selection)
        none, y = np.zeros((0, len(chance))), self.fits.y[:, 0]
        if not (self.has_pairs and model.is_single_trials and model.space.rank):
            return none
        chances, sizes = np.array([1 - chance, chance])[:, None], up * chance + down * (1 - chance)
        copula = Copula(
            chances, sizes, self.starts, np.arange(2), True, none, self.latent_correlation
        )
        return copula.with_slopes(np.array([1 - y, y])[:, None], model.basis.T).slopes

    def outcomes(
        self, generator: np.random.Generator, size: int, rows: slice, starts: Array
    ) -> tuple[Array, Array]:
        """Draw the counts and weights of the whole clusters at `starts` among some rows."""
        r = self.latent_correlation
        up, down, chance = (values[rows, :1] for values in self._selection)
        if r or len(self.slopes):
            # The chance that the row's normal of `Copula.outcomes` is low, given its cluster's.
            sizes, slopes = np.diff(starts, append=len(chance)), self.slopes[:, rows, None]
            level, *own = np.repeat(
                generator.standard_normal((1 + len(slopes), len(sizes), size)), sizes, axis=1
            )
            spread = np.sqrt((1 - r) / (1 + np.sum(slopes**2, axis=0)))
            cut = (special.ndtri(chance) - np.sqrt(r) * level) / spread
            chance = special.ndtr(cut - sum(s * b for s, b in zip(slopes, own, strict=True)))
        y = np.ascontiguousarray(
            draw_tables(generator, self.fits.model.trials[rows], chance, size), dtype=float
        )
        return y, up if self.log_ratio is None else np.where(y > 0, up, down)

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
    own = [np.unique(np.round(key, 7), return_inverse=True)[1] * 1.0 for key in values]
    # Sums of ranks are exact, and their products tell apart clusters with equal sums.
    sums = [np.bincount(clusters, key)[clusters] for key in (own[0] * own[-1], *own)]
    return np.lexsort([*own, clusters, *sums])
