"""Tables of single outcomes in clusters, drawn from a Gaussian copula."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from logitgof.core import Array, Maximum
from logitgof.distributions import ColumnSpace
from logitgof.models import SMALLEST_PROBABILITY, Sampling, Units
from logitgof.models.categorical import Categorical, CategoryFits, Ordinal
from logitgof.models.clustered import cluster_order, cluster_totals, correlation_within
from logitgof.resampling import SEED

MOST_OUTCOMES = 5_000_000
# The copula's correlation is read off a curve through these, each from about so many outcomes.
_CORRELATIONS, _OUTCOMES_TRIED = np.array([0, 0.15, 0.4, 0.7, 0.98]), 20_000


@dataclass(eq=False)
class RatingTables(CategoryFits):
    """Each row is one outcome. `y` holds its weight at its category, and `model.n` that weight.

    The clusters begin at `starts`, and `units` has their strata. Draws take the categories in the
    order `ranks`, which no labelling changes.
    """

    starts: Array
    units: Units
    ranks: Array

    @classmethod
    def of(cls, fits: CategoryFits, data: Categorical, tie_breakers: Sequence[Array] = ()) -> Self:
        """`fits` is the weighted fit of the `data`, whose counts are as they were given."""
        model, sampling, length = fits.model, data.sampling or Sampling(), len(data.offset)
        counts = data.counts[:, model.places].astype(int)
        outcomes, rows = (np.repeat(axis, counts[counts > 0]) for axis in np.nonzero(counts))
        places, p = model.places[rows], fits.p[:, 0]
        ranks = np.arange(len(p))
        if not isinstance(model.family, Ordinal):
            ranks = np.lexsort([np.round(np.sum(p * p, axis=1), 7), counts.sum(axis=1)])
        weights = np.ones(len(rows)) if sampling.weights is None else sampling.weights[places]
        clusters = sampling.codes(length)[places]
        keys = [
            np.argsort(ranks)[outcomes],
            *(one[places] for one in tie_breakers),
            weights,
            *p[ranks][:, rows],
        ]
        order = cluster_order(clusters, keys)
        rows, starts = rows[order], np.flatnonzero(np.diff(clusters[order], prepend=-1))
        blocks = [block._replace(columns=block.columns[:, rows]) for block in model.blocks]
        model = replace(
            model,
            blocks=blocks,
            n=weights[order],
            offset=model.offset[..., rows],
            places=places[order],
        )
        y = (outcomes[order] == np.arange(len(p))[:, None, None]) * model.n
        units = sampling.units(length)
        return cls(
            model,
            y,
            fits.maximum,
            starts,
            units._replace(strata=units.strata[clusters[order][starts]]),
            ranks,
        )

    @property
    def width(self) -> int:
        return self.y[:, 0].size * len(self.y)

    def take(self, tables: Array) -> Self:
        maximum = Maximum(*(part[tables] for part in self.maximum))
        return replace(
            self, model=self.model.on_tables(tables), y=self.y[:, tables], maximum=maximum
        )

    def sums(self, values: Array) -> Array:
        """Sum the last axis within each cluster."""
        return cluster_totals(values, self.starts)

    @cached_property
    def weights(self) -> Array:
        """The weight that each row would have with each outcome, as (categories, tables, rows).

        Weights may depend on the outcome, so their logarithm is regressed on it and on the design.
        """
        n, seen = self.y.sum(axis=0), 1.0 * (self.y > 0)
        if np.ptp(n) == 0:
            return np.broadcast_to(n, self.y.shape)
        design = np.vstack([np.ones(n.shape[1]), *(block.columns for block in self.model.blocks)])
        basis = ColumnSpace(design.T).basis
        rest = (seen - seen @ basis @ basis.T).swapaxes(0, 1)
        # The indicators sum to 1, which the ridge allows for without favouring any.
        gram = rest @ rest.swapaxes(1, 2) + 1e-6 * np.eye(len(seen))
        ratios = np.exp(np.linalg.solve(gram, rest @ np.log(n)[..., None])).swapaxes(0, 1)
        return np.asarray(ratios * n / np.sum(ratios * seen, axis=0))

    @cached_property
    def chances(self) -> Array:
        """Each outcome's probability in the sample, where `p` is that in the population."""
        odds = np.maximum(self.p, SMALLEST_PROBABILITY) / self.weights
        return np.asarray(odds / odds.sum(axis=0))

    @cached_property
    def sizes(self) -> Array:
        """Each row's expected weight, as (tables, rows)."""
        return np.asarray(np.sum(self.chances * self.weights, axis=0))

    @cached_property
    def residuals(self) -> Array:
        """Pearson's, times the `sizes`. A very rare outcome's is held in."""
        return np.asarray(
            ((self.y > 0) - self.chances) / np.sqrt(np.maximum(self.chances, 1e-4)) * self.sizes
        )

    @cached_property
    def own_products(self) -> Array:
        return np.asarray(np.einsum("kbn,lbn->bkl", self.residuals, self.residuals))

    @cached_property
    def pairs(self) -> Array:
        return np.asarray(
            np.sum(self.sums(self.sizes) ** 2, axis=1) - np.sum(self.sizes**2, axis=1)
        )

    @cached_property
    def correlation(self) -> Array:
        """That of the residuals of two rows in a cluster, as (tables, categories, categories)."""
        if len(self.starts) == self.y.shape[2]:
            return np.zeros_like(self.own_products)
        totals = self.sums(self.residuals)
        products = np.einsum("kbc,lbc->bkl", totals, totals) - self.own_products
        return correlation_within(products, self.pairs[:, None, None])

    @cached_property
    def latent_correlation(self) -> float:
        """The copula's r at which drawn tables agree within clusters as much as the first does."""
        if len(self.starts) == self.y.shape[2]:
            return 0.0
        count = math.ceil(_OUTCOMES_TRIED / self.y.shape[2])
        curve = [
            self._agreement(self.outcomes(np.random.default_rng(SEED), count, r))
            for r in _CORRELATIONS[1:]
        ]
        found = np.interp(
            self._agreement(self.y[:, :1] > 0), np.maximum.accumulate([0, *curve]), _CORRELATIONS
        )
        return round(float(found), 4)

    def _agreement(self, seen: Array) -> float:
        """Return the mean, over tables, of the sum of products of residuals over pairs."""
        errors = (seen - self.chances[:, :1]) * self.sizes[:1]
        if isinstance(self.model.family, Ordinal):
            errors = np.cumsum(errors, axis=0).sum(axis=0, keepdims=True)
        return float(np.sum(self.sums(errors) ** 2) - np.sum(errors**2)) / len(seen[0])

    def outcomes(
        self, generator: np.random.Generator, size: int, r: float, cluster: slice | None = None
    ) -> Array:
        """Cut a normal at the cumulative chances; or take the best of Gumbel's utilities."""
        p = np.round(self.chances[:, :1, cluster or slice(None)][self.ranks], 9)
        is_ordered = isinstance(self.model.family, Ordinal)
        shape = (1 if is_ordered else len(p), size)
        lengths = np.diff([0] if cluster else self.starts, append=p.shape[2])
        shared = np.repeat(generator.standard_normal((*shape, len(lengths))), lengths, axis=2)
        normal = math.sqrt(r) * shared + math.sqrt(1 - r) * generator.standard_normal(shared.shape)
        if is_ordered:
            codes = np.sum(normal > special.ndtri(np.minimum(np.cumsum(p, axis=0)[:-1], 1)), axis=0)
        else:
            codes = np.argmax(p / -special.log_ndtr(normal), axis=0)
        return np.asarray(self.ranks[codes] == np.arange(len(p))[:, None, None])

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        y = self.outcomes(generator, size, self.latent_correlation) * self.weights[:, :1]
        # A table that lacks a category has no maximum, and is not used.
        fitted = np.where(np.asarray(y.any(axis=2).all(axis=0))[:, None], y, self.y[:, :1])
        model = replace(self.model, n=fitted.sum(axis=0))
        return replace(
            self, model=model, y=y, maximum=model.fit(fitted, self.maximum.point[:1]).maximum
        )

    def refit_work(self) -> float:
        rows, size = len(self.y[0, 0]), self.model.size
        return rows * (150 * len(self.y) + 12 * len(self.y) ** 2 + size**2 / 2) + 2 * size**3

    @property
    def effective_clusters(self) -> float:
        """Kish's count."""
        totals = self.sums(self.sizes[0])
        return float(totals.sum() ** 2 / np.sum(totals**2))

    def score_sums(self) -> Array:
        """Return the first table's scores, as (clusters, parameters)."""
        score = self.derivatives.score[:, 0]
        parts = [row @ score * columns for columns, pattern in self.model.blocks for row in pattern]
        return self.sums(np.vstack(parts)).T
