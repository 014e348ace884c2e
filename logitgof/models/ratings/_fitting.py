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
from logitgof.models.categorical import Categorical, CategoricalGlm, CategoryFits, Ordinal
from logitgof.models.clustered import Copula, cluster_order, cluster_totals, correlation_within
from logitgof.numerics import Maximum

# Each outcome gets a row of its own, so this bounds the memory.
MOST_OUTCOMES = 5_000_000
# Rounding keeps the last digits of a fit, which vary with the order of the rows, out of the draws.
_KEY_DECIMALS = 7
# The categories' indicators sum to 1, which this ridge allows for without favouring any.
_RIDGE = 1e-6
# A rarer outcome has its residual scaled as if it had this chance, so that it cannot rule a sum.
_RAREST = 1e-4
# Units of work in a row's draw and refit: for each category, and for each pair of them.
_PER_CATEGORY, _PER_PAIR = 150, 12


class Runs(NamedTuple):
    """Tables with each run of like rows as one.

    The runs begin at the rows `first`, and hold so many `copies`. The clusters begin at `starts`
    among the runs.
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
        """Give each outcome a row, in an order that no labels or order of the input change.

        `fits` is the weighted fit of the `data`, whose counts are as they were given.
        """
        model = fits.model
        sampling = data.sampling or Sampling()
        cluster_codes = sampling.codes(len(data.offset))
        counts = data.counts[:, model.places].astype(int)
        outcomes, rows = (np.repeat(axis, counts[counts > 0]) for axis in np.nonzero(counts))
        places = model.places[rows]
        weights = np.ones(len(rows)) if sampling.weights is None else sampling.weights[places]
        clusters = cluster_codes[places]

        ranks = _category_order(fits, counts)
        keys = [
            np.argsort(ranks)[outcomes],
            *(column[places] for column in tie_breakers),
            weights,
            *fits.p[ranks, 0][:, rows],
        ]
        order = cluster_order(clusters, keys)
        rows, clusters = rows[order], clusters[order]
        starts = np.flatnonzero(np.diff(clusters, prepend=-1))

        model = _on_rows(model, rows, weights[order])
        y = (outcomes[order] == np.arange(len(ranks))[:, None, None]) * model.n
        units = sampling.units(len(data.offset))
        units = units._replace(strata=units.strata[clusters[starts]])
        if sampling.weights is None:
            columns = [*data.rows.design.T, *data.beside_the_design, *tie_breakers, cluster_codes]
            ordered = np.array(columns)[:, model.places]
            first = np.flatnonzero(np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)))
        else:  # A replicate's weights would differ with its outcomes, so each row is its own run.
            first = np.arange(len(rows))
        run_places = model.places[first]
        beside = (values[run_places] for values in data.beside_the_design)
        run_patterns = patterns(data.rows.design[run_places], *beside)
        return cls(model, y, fits.maximum, starts, units, ranks, first, run_patterns)

    @cached_property
    def runs(self) -> Runs:
        """The tables by runs. On a few patterns of covariates they save most of the work."""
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
        maximum = Maximum(*(field[tables] for field in self.maximum))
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
        n = self.y.sum(axis=0)
        indicators = 1.0 * (self.y > 0)
        if np.ptp(n) == 0:
            return np.broadcast_to(n, self.y.shape)
        design = np.vstack([np.ones(n.shape[1]), *(block.columns for block in self.model.blocks)])
        basis = ColumnSpace(design.T).basis
        unexplained = (indicators - indicators @ basis @ basis.T).swapaxes(0, 1)
        gram = unexplained @ unexplained.swapaxes(1, 2) + _RIDGE * np.eye(len(indicators))
        ratios = np.exp(np.linalg.solve(gram, unexplained @ np.log(n)[..., None])).swapaxes(0, 1)
        # Scale the ratios so that the observed outcome keeps the row's own weight.
        return np.asarray(ratios * n / np.sum(ratios * indicators, axis=0))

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
        """Pearson's residuals, times the `sizes`. A very rare outcome's is held in."""
        errors: Array = (self.y > 0) - self.chances
        return np.asarray(errors / np.sqrt(np.maximum(self.chances, _RAREST)) * self.sizes)

    @cached_property
    def row_products(self) -> Array:
        """The sum over the rows n of the residuals' products, for tables b and categories k, l."""
        return np.asarray(np.einsum("kbn,lbn->bkl", self.residuals, self.residuals))

    @cached_property
    def pairs(self) -> Array:
        """Each table's sum of the products of `sizes`, over the pairs of rows in a cluster."""
        return np.asarray(
            np.sum(self.sums(self.sizes) ** 2, axis=1) - np.sum(self.sizes**2, axis=1)
        )

    @cached_property
    def correlation(self) -> Array:
        """The correlation of two rows' residuals in a cluster: (tables, categories, categories)."""
        if len(self.starts) == self.y.shape[2]:
            return np.zeros_like(self.row_products)
        totals = self.sums(self.residuals)
        # Axes: k and l categories, b tables, c clusters.
        products = np.einsum("kbc,lbc->bkl", totals, totals) - self.row_products
        return correlation_within(products, self.pairs[:, None, None])

    @cached_property
    def copula(self) -> Copula:
        """The copula whose draws are as dependent as the first table."""
        is_ordered = isinstance(self.model.family, Ordinal) or len(self.y) == 2
        covariates = np.vstack([block.columns for block in self.model.blocks])
        independent = Copula(
            self.chances[:, :1], self.sizes[:1], self.starts, self.ranks, is_ordered, covariates[:0]
        )
        return independent.matched_to(self.y[:, :1] > 0, covariates)

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        y = self.copula.outcomes(generator, size) * self.weights[:, :1]
        # A table that lacks a category has no maximum, and is not used.
        is_complete = np.asarray(y.any(axis=2).all(axis=0))
        fitted = np.where(is_complete[:, None], y, self.y[:, :1])
        model = replace(self.model, n=fitted.sum(axis=0))
        pooled = replace(self, model=model, y=fitted).pooled
        maximum = pooled.model.fit(pooled.y, self.maximum.point[:1]).maximum
        return replace(self, model=model, y=y, maximum=maximum)

    def refit_work(self) -> float:
        categories, _, rows = self.y.shape
        size = self.model.size
        per_row = _PER_CATEGORY * categories + _PER_PAIR * categories**2 + size**2 / 2
        return float(rows * per_row + 2 * size**3)

    @property
    def effective_clusters(self) -> float:
        """Kish's count of the clusters, (Σ size)² / Σ size²."""
        totals = self.sums(self.sizes[0])
        return float(totals.sum() ** 2 / np.sum(totals**2))


def _category_order(fits: CategoryFits, counts: Array) -> Array:
    """Order nominal categories by their counts and fit, which their labels do not change."""
    p = fits.p[:, 0]
    if isinstance(fits.model.family, Ordinal):
        return np.arange(len(p))
    return np.lexsort([np.round(np.sum(p * p, axis=1), _KEY_DECIMALS), counts.sum(axis=1)])


def _on_rows(model: CategoricalGlm, rows: Array, n: Array) -> CategoricalGlm:
    """Return the model on some of its `rows`, which now hold `n` outcomes each."""
    blocks = [block._replace(columns=block.columns[:, rows]) for block in model.blocks]
    return replace(
        model, blocks=blocks, n=n, offset=model.offset[..., rows], places=model.places[rows]
    )


def _merged(fits: CategoryFits, order: Array, first: Array) -> CategoryFits:
    """Put the rows in this `order`, and make one of those from each of `first` on."""
    if len(first) == len(order):
        return CategoryFits(fits.model, fits.y, fits.maximum)
    merged = _on_rows(fits.model, order[first], cluster_totals(fits.model.n[..., order], first))
    return CategoryFits(merged, cluster_totals(fits.y[..., order], first), fits.maximum)
