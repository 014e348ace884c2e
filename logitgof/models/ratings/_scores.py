"""The candidates' scores for clustered categories, under the sandwich and an exchangeable variance.

A score is a sum over rows and categories of a loading times a Pearson residual. Two rows of a
cluster share one correlation between their residuals, which no order of the categories changes.

A table is one set of outcomes, the user's or a replicate's. `Runs` counts equal adjacent rows once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.models import SMALLEST_PROBABILITY
from logitgof.models.categorical import SQUARED_PREDICTORS, Block, block_of
from logitgof.models.clustered import (
    MANY_CLUSTERS,
    ClusterMoments,
    ClusterVerdict,
    LinearisedLaw,
    cluster_totals,
    is_large_enough_to_linearise,
    lesser_rao,
    matrix_root,
    pool_size,
    whole_cluster_pieces,
)
from logitgof.models.ratings._fitting import RatingTables, Runs
from logitgof.numerics import solved
from logitgof.verdict import Candidate, Joint, JointScores, Moments, Spans, TermScores

# Values that stay in the cache, for some tables at a time.
_VALUES_PER_CHUNK = 2**19
# The variance of the outcomes that the formulas need for each parameter, as with two outcomes.
_VARIANCE_PER_PARAMETER = 20
# Units of work for each of a row's loadings; and how many of their products make one unit.
_PER_LOADING, _PRODUCTS_PER_UNIT = 6, 25


class _RowTerms(NamedTuple):
    """What some rows add, for each parameter of the model and of the candidates.

    `scores` is (tables, parameters, rows). The others are (tables, categories, parameters, rows):
    the `loadings`, the part of them that is `independent` between rows, and a root of the
    `information`.
    """

    scores: Array
    loadings: Array
    independent: Array
    information: Array


class _Moments(NamedTuple):
    """The candidates' scores, their scale and their two variances, with tables on axis 0."""

    score: Array
    scale: Array
    sandwich: Array
    exchangeable: Array


@dataclass(eq=False)
class RatingScores(ClusterVerdict[RatingTables]):
    fixed: Sequence[Candidate]

    @property
    def candidates(self) -> list[Candidate]:
        return [*self.fixed, SQUARED_PREDICTORS]

    @cached_property
    def _spans(self) -> Spans:
        return Spans([term.width for term in self.candidates])

    @cached_property
    def joints(self) -> tuple[Joint, Joint]:
        moments = self._moments(np.arange(1))
        score, scale, sandwich, exchangeable = (moment[0] for moment in moments)
        return Joint(self._spans, Moments(score, scale, sandwich)), Joint(
            self._spans, Moments(score, scale, exchangeable)
        )

    def joint_scores(self) -> JointScores:
        tables, size = self.fits, self.fits.model.size
        information = np.zeros(())
        for rows, _ in whole_cluster_pieces(tables.runs.starts, len(tables.first), self._width):
            (factors,) = self._row_terms(tables.runs, np.arange(1), rows).information
            information = information + _products(factors, factors)
        shared = information[:size, size:]
        explained = shared.T @ solved(information[:size, :size], shared)
        sandwich, _ = self.joints
        return sandwich.as_scores(information[size:, size:] - explained)

    def block_scores(self) -> TermScores:
        tables = self.fits
        size = max(1, _VALUES_PER_CHUNK // (self._width * len(tables.first)))
        chunks = np.split(np.arange(tables.count), range(size, tables.count, size))
        by_chunk = zip(*map(self._moments, chunks), strict=True)
        score, scale, sandwich, exchangeable = (
            np.moveaxis(np.concatenate(pieces), 0, -1) for pieces in by_chunk
        )
        statistics, df = np.zeros((2, len(self.candidates), tables.count))
        for terms, columns in self._spans.by_width():
            block = (columns[:, None], columns[None])
            statistics[terms], df[terms] = lesser_rao(
                score[columns], scale[columns], sandwich[block], exchangeable[block]
            )
        return TermScores(statistics, df)

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(self.fits.effective_clusters >= MANY_CLUSTERS and self._is_steady)

    @property
    def _variance(self) -> float:
        """The binomial variance of the rarest category, with outcomes counted by Kish's rule."""
        weights = self.fits.y[:, 0]
        counts = weights.sum(axis=1) ** 2 / np.sum(weights**2, axis=1)
        return float(counts.min() * (1 - counts.min() / counts.sum()))

    @property
    def _is_steady(self) -> bool:
        columns = sum(len(block.columns) for block in self.fits.model.blocks)
        return self._variance >= _VARIANCE_PER_PARAMETER * columns

    @property
    def can_linearise(self) -> bool:
        tables = self.fits
        # The bootstrap is slower than for two outcomes, so this takes over sooner.
        variance = self._variance * len(tables.y)
        return self._is_steady and is_large_enough_to_linearise(
            variance, len(tables.starts), self._width // len(tables.y)
        )

    def replicate_work(self) -> float:
        categories, _, rows = self.fits.y.shape
        per_loading = _PER_LOADING + self._width / categories / _PRODUCTS_PER_UNIT
        return float(self.fits.refit_work() + rows * self._width * per_loading)

    def linearised(self, count: int, seed: int) -> LinearisedLaw:
        tables = self.fits
        clusters = self._cluster_moments(np.random.default_rng(seed))
        row_products = tables.row_products[0]
        pairs = float(tables.pairs[0])
        return LinearisedLaw(
            self.candidates, self.joints[1], clusters, row_products, pairs, count, seed
        )

    def _cluster_moments(self, generator: np.random.Generator) -> Iterator[ClusterMoments]:
        """Yield each cluster's pool of drawn sums, with their variance and their slopes.

        A row has the Pearson residuals r = (y - π) / √π over the categories, and the (categories,
        sums) loadings L. The cluster's sums are Σ L'r. If two rows' residuals have the correlation
        C, the variance is Σ L'(I - C)L + (Σ L)' C (Σ L). Arrays are (categories, sums, rows).
        """
        tables = self.fits
        categories, _, length = tables.y.shape
        identity = np.eye(categories)
        (correlation,) = tables.correlation
        independent_root = matrix_root(identity - correlation)
        draws = pool_size(length)
        single_rows = Runs(tables, np.arange(length), np.ones(length), tables.starts)
        for rows in map(slice, tables.starts, [*tables.starts[1:], None]):
            terms = self._row_terms(single_rows, np.arange(1), rows)
            sizes = tables.sizes[0, rows]
            roots = np.sqrt(tables.chances[:, 0, rows])
            # The last sums are of the residuals themselves. Those are orthogonal to √π, so their
            # loadings are I - √π √π', times the row's size.
            residual_loadings = (identity[..., None] - roots[:, None] * roots) * sizes
            loadings = np.concatenate([terms.loadings[0], residual_loadings], axis=1)
            independent = np.tensordot(independent_root, loadings, 1)
            # The slopes are Σ F'F₀, for the root F of a row's information and the model's part F₀.
            factors = np.concatenate(
                [terms.information[0], residual_loadings / np.sqrt(sizes)], axis=1
            )
            model_factors = terms.information[0][:, : tables.model.size]
            outcomes = tables.copula.outcomes(generator, draws, rows)
            residuals = (outcomes - roots[:, None] ** 2) / roots[:, None]
            yield ClusterMoments(
                pool=_products(loadings, residuals),
                independent=_products(independent, independent),
                loadings=loadings.sum(axis=2).T,
                slopes=_products(factors, model_factors),
            )

    @property
    def _width(self) -> int:
        """How many loadings a row has: one for each category and each parameter or column."""
        return (self.fits.model.size + self._spans.width) * len(self.fits.y)

    def _moments(self, chunk: Array) -> _Moments:
        """Return the candidates' moments on a `chunk` of the tables, less the model's part."""
        size = self.fits.model.size
        score, information, sandwich, exchangeable = self._totals(chunk)
        # With the information [[A, B], [B', C]], the score is U - B'A⁻¹U₀ = [-B'A⁻¹, I] (U₀, U).
        regression = solved(information[:, :size], information[:, size:].swapaxes(1, 2))
        tables, _, width = regression.shape
        identity = np.broadcast_to(np.eye(width), (tables, width, width))
        change = np.concatenate([-regression.swapaxes(1, 2), identity], axis=2)
        return _Moments(
            score=(change @ score[..., None])[..., 0],
            scale=np.diagonal(exchangeable, axis1=1, axis2=2)[:, size:],
            sandwich=change @ sandwich @ change.swapaxes(1, 2),
            exchangeable=change @ exchangeable @ change.swapaxes(1, 2),
        )

    def _totals(self, chunk: Array) -> tuple[Array, Array, Array, Array]:
        """Return every parameter's score, information with the model's, and two variances.

        The sandwich is Σ u u' over the clusters' scores u. The exchangeable variance is that of
        `_cluster_moments`.
        """
        tables = self.fits
        shared_root = matrix_root(tables.correlation[chunk])
        score = information = sandwich = exchangeable = np.zeros(())
        for rows, starts in whole_cluster_pieces(
            tables.runs.starts, len(tables.first), self._width
        ):
            terms = self._row_terms(tables.runs, chunk, rows)
            u = cluster_totals(terms.scores, starts)
            # Axes: b tables, k and l categories, p parameters, c clusters.
            shared = np.einsum(
                "bkl,blpc->bkpc", shared_root, cluster_totals(terms.loadings, starts), optimize=True
            )
            model_factors = terms.information[:, :, : tables.model.size]
            score = score + u.sum(axis=2)
            information = information + _products(terms.information, model_factors)
            sandwich = sandwich + u @ u.swapaxes(1, 2)
            exchangeable = exchangeable + (
                _products(terms.independent, terms.independent) + _products(shared, shared)
            )
        return score, information, sandwich, exchangeable

    def _row_terms(self, runs: Runs, chunk: Array, rows: slice) -> _RowTerms:
        """Return what some of the `runs` add, on a `chunk` of the tables."""
        tables, model = self.fits, runs.fits.model
        copies = runs.copies[rows]
        eta, p, y = (values[:, chunk, rows] for values in (runs.fits.eta, runs.fits.p, runs.fits.y))
        chances = tables.chances[:, chunk[:, None], runs.first[rows]]
        weights = tables.weights[:, chunk[:, None], runs.first[rows]]
        blocks = [block._replace(columns=block.columns[:, rows]) for block in model.blocks]
        blocks += [block_of(term, model.places[rows]) for term in self.fixed]
        # Each outcome has the score g = ∂ log p / ∂η: (predictors, tables, categories, rows).
        p = np.maximum(p, SMALLEST_PROBABILITY)
        g = (model.family.jacobian(eta, p) / p[:, None]).transpose(1, 2, 0, 3)
        # A Pearson residual has the loading g w √π, and the information is Σ n p g g'.
        loadings = g * (np.sqrt(chances) * weights).swapaxes(0, 1)
        independent_root = matrix_root(np.eye(len(p)) - tables.correlation[chunk])
        by_predictor = _RowTerms(
            scores=np.sum(g * y.swapaxes(0, 1), axis=2),
            loadings=loadings * copies,
            independent=independent_root @ loadings * np.sqrt(copies),
            information=g * np.sqrt(p * y.sum(axis=0)).swapaxes(0, 1),
        )
        link = model.family.link_direction(eta)
        return _RowTerms(*(_by_parameter(blocks, link, values) for values in by_predictor))


def _by_parameter(blocks: Sequence[Block], link: Array, values: Array) -> Array:
    """Turn (predictors, tables, ..., rows) values into (tables, ..., parameters, rows) ones.

    By the chain rule, a parameter takes its column times its pattern's sum over the predictors.
    The last parameter is the `link`'s candidate.
    """
    parameters = sum(block.size for block in blocks) + 1
    by_parameter = np.empty((*values.shape[1:-1], parameters, values.shape[-1]))
    sums: dict[bytes, Array] = {}  # Many blocks share a row of their patterns.
    first = 0
    for columns, pattern in blocks:
        for row in pattern:
            key = row.tobytes()
            if key not in sums:
                sums[key] = (row @ values.reshape(len(row), -1)).reshape(values.shape[1:])
            end = first + len(columns)
            np.multiply(sums[key][..., None, :], columns, out=by_parameter[..., first:end, :])
            first = end
    # Axes: j predictors, b tables, n rows.
    by_parameter[..., -1, :] = np.einsum("jb...n,jbn->b...n", values, link)
    return by_parameter


def _products(left: Array, right: Array) -> Array:
    """Sum the products of (..., categories, columns, rows) arrays over categories and rows."""
    return np.asarray(np.sum(left @ right.swapaxes(-1, -2), axis=-3))
