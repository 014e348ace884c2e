"""Tables of single outcomes in clusters, drawn from a Gaussian copula."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inference import Units
from logitgof.inputs.frames import first_rows, patterns
from logitgof.models import SMALLEST_PROBABILITY, Sampling
from logitgof.models.categorical import Categorical, CategoryFits, Ordinal
from logitgof.models.clustered import Copula, cluster_order, cluster_totals, correlation_within
from logitgof.numerics import Maximum

MOST_OUTCOMES = 5_000_000


class Runs(NamedTuple):
    """Tables with each run of like rows as one. Those begin at the rows `first`, and hold so many
    `copies`. The clusters begin at `starts` among them.
    """

    fits: CategoryFits
    first: Array
    copies: Array
    starts: Array


@dataclass(eq=False)
class RatingTables(CategoryFits):
    """Each row is one outcome. `y` holds its weight at its category, and `model.n` that weight.

    The clusters begin at `starts`, and `units` has their strata. Draws take the categories in the
    order `ranks`, which no labelling changes. From each of `first` on, a cluster's rows are alike,
    and `patterns` numbers those runs by their design.
    """

    starts: Array
    units: Units
    ranks: Array
    first: Array
    patterns: Array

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
        units = units._replace(strata=units.strata[clusters[order][starts]])
        first = np.arange(len(rows))
        if sampling.weights is None:  # A replicate's weights would differ with its outcomes.
            own = [*data.rows.design.T, data.offset, *tie_breakers, sampling.codes(length)]
            values = np.array(own)[:, model.places]
            first = np.flatnonzero(np.diff(values, prepend=np.inf).any(axis=0))
        alike = patterns(data.rows.design[model.places[first]], data.offset[model.places[first]])
        return cls(model, y, fits.maximum, starts, units, ranks, first, alike)

    @cached_property
    def runs(self) -> Runs:
        """On a few patterns of covariates, as in an experiment, the runs save most of the work."""
        fits = _merged(self, np.arange(self.y.shape[2]), self.first)
        copies = np.diff(self.first, append=self.y.shape[2])
        return Runs(fits, self.first, copies, np.searchsorted(self.first, self.starts))

    @property
    def pooled(self) -> CategoryFits:
        """The tables with a row for each pattern, which is all that a refit needs."""
        order = np.argsort(self.patterns, kind="stable")
        return _merged(self.runs.fits, order, first_rows(self.patterns[order]))

    @cached_property
    def p(self) -> Array:
        return np.repeat(self.runs.fits.p, self.runs.copies, axis=2)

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
    def copula(self) -> Copula:
        """The one whose draws are as dependent as the first table."""
        is_ordered = isinstance(self.model.family, Ordinal)
        covariates = np.vstack([block.columns for block in self.model.blocks])
        independent = Copula(
            self.chances[:, :1], self.sizes[:1], self.starts, self.ranks, is_ordered, covariates[:0]
        )
        return independent.matched_to(self.y[:, :1] > 0, covariates)

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        y = self.copula.outcomes(generator, size) * self.weights[:, :1]
        # A table that lacks a category has no maximum, and is not used.
        fitted = np.where(np.asarray(y.any(axis=2).all(axis=0))[:, None], y, self.y[:, :1])
        model = replace(self.model, n=fitted.sum(axis=0))
        pooled = replace(self, model=model, y=fitted).pooled
        maximum = pooled.model.fit(pooled.y, self.maximum.point[:1]).maximum
        return replace(self, model=model, y=y, maximum=maximum)

    def refit_work(self) -> float:
        rows, size = len(self.y[0, 0]), self.model.size
        return rows * (150 * len(self.y) + 12 * len(self.y) ** 2 + size**2 / 2) + 2 * size**3

    @property
    def effective_clusters(self) -> float:
        """Kish's count."""
        totals = self.sums(self.sizes[0])
        return float(totals.sum() ** 2 / np.sum(totals**2))


def _merged(fits: CategoryFits, order: Array, first: Array) -> CategoryFits:
    """Put the rows in this `order`, and make one of those from each of `first` on."""
    if len(first) == len(order):
        return CategoryFits(fits.model, fits.y, fits.maximum)
    model, rows = fits.model, order[first]
    merged = replace(
        model,
        blocks=[block._replace(columns=block.columns[:, rows]) for block in model.blocks],
        n=cluster_totals(model.n[..., order], first),
        offset=model.offset[..., rows],
        places=model.places[rows],
    )
    return CategoryFits(merged, cluster_totals(fits.y[..., order], first), fits.maximum)
