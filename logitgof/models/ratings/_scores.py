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
    WholeClusters,
    cluster_totals,
    is_large_enough_to_linearise,
    lesser_rao,
    matrix_root,
    pool_size,
    whole_cluster_pieces,
)
from logitgof.models.ratings._fitting import RatingTables, Runs
from logitgof.models.ratings._sums import ParameterSums
from logitgof.numerics import solved
from logitgof.verdict import Candidate, Joint, JointScores, Moments, Spans, TermScores

# Values that stay in the cache, for some tables at a time.
_VALUES_PER_CHUNK = 2**21
# A smaller eigenvalue of a correlation is 0 but for rounding.
_ROUNDING = 1e-14
# The variance of the outcomes that the formulas need for each parameter, as with two outcomes.
_VARIANCE_PER_PARAMETER = 20
# Units of work for each of a row's loadings; and how many of their products make one unit.
_PER_LOADING, _PRODUCTS_PER_UNIT = 6, 25


class _RowTerms(NamedTuple):
    """What some rows add, as (predictors, tables, categories, rows) or with parameters in their
    place: (tables, categories, parameters, rows).

    They are the `scores`, summed over the categories; the `loadings`, and the part of them that is
    `independent` between rows; and a root of the `information`.
    """

    scores: Array
    loadings: Array
    independent: Array
    information: Array


class _Totals(NamedTuple):
    """Every parameter's score, their information, and two variances, with tables on axis 0.

    The sandwich is Σ u u' over the clusters' scores u. The exchangeable variance is that of
    `_cluster_moments`.
    """

    score: Array
    information: Array
    sandwich: Array
    exchangeable: Array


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
        moments = self._moments(self._first_totals)
        score, scale, sandwich, exchangeable = (moment[0] for moment in moments)
        return Joint(self._spans, Moments(score, scale, sandwich)), Joint(
            self._spans, Moments(score, scale, exchangeable)
        )

    def joint_scores(self) -> JointScores:
        size = self.fits.model.size
        (information,) = self._first_totals.information
        shared = information[:size, size:]
        explained = shared.T @ solved(information[:size, :size], shared)
        sandwich, _ = self.joints
        return sandwich.as_scores(information[size:, size:] - explained)

    def block_scores(self) -> TermScores:
        tables = self.fits
        score, scale, sandwich, exchangeable = (
            np.moveaxis(moment, 0, -1) for moment in self._moments(self._block_totals())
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
            terms = self._first_terms(single_rows, rows)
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

    def _moments(self, totals: _Totals) -> _Moments:
        """Return the candidates' moments, less the model's part."""
        size = self.fits.model.size
        score, information, sandwich, exchangeable = totals
        # With the information [[A, B], [B', C]], the score is U - B'A⁻¹U₀ = [-B'A⁻¹, I] (U₀, U).
        regression = solved(information[:, :size, :size], information[:, :size, size:])
        tables, _, width = regression.shape
        identity = np.broadcast_to(np.eye(width), (tables, width, width))
        change = np.concatenate([-regression.swapaxes(1, 2), identity], axis=2)
        return _Moments(
            score=(change @ score[..., None])[..., 0],
            scale=np.diagonal(exchangeable, axis1=1, axis2=2)[:, size:],
            sandwich=change @ sandwich @ change.swapaxes(1, 2),
            exchangeable=change @ exchangeable @ change.swapaxes(1, 2),
        )

    @cached_property
    def _first_totals(self) -> _Totals:
        """The first table's totals, for all pairs of parameters."""
        tables = self.fits
        shared_root = matrix_root(tables.correlation[0])
        score = information = sandwich = exchangeable = np.zeros(())
        for rows, starts in self._pieces:
            terms = self._first_terms(tables.runs, rows)
            u = cluster_totals(terms.scores, starts)
            shared = np.tensordot(shared_root, cluster_totals(terms.loadings[0], starts), 1)
            score = score + u.sum(axis=(1, 3))
            information = information + _products(terms.information, terms.information)
            sandwich = sandwich + _products(u, u)
            exchangeable = exchangeable + (
                _products(terms.independent, terms.independent) + _products(shared, shared)
            )
        return _Totals(score, information, sandwich, exchangeable)

    def _block_totals(self) -> _Totals:
        """Every table's totals. They hold for two parameters unless those are two candidates'."""
        tables, size = self.fits, self.fits.model.size
        terms = np.repeat(np.arange(len(self.candidates) + 1), [size, *np.diff(self._spans.starts)])
        is_needed = (terms[:, None] == terms) | (terms == 0)
        score = np.zeros((tables.count, len(terms)))
        information, sandwich, exchangeable = np.zeros((3, tables.count, *is_needed.shape))
        # A correlation V Λ V' has the root √Λ V', whose rows for the zeros of Λ add nothing.
        values, vectors = np.linalg.eigh(tables.correlation)
        roots = np.sqrt(np.maximum(values, 0))[..., None] * vectors.swapaxes(1, 2)
        ranks = np.maximum(np.count_nonzero(values > _ROUNDING, axis=1), 1)
        for rows, starts in self._pieces:
            sums = ParameterSums(self._blocks(tables.runs, rows), starts, is_needed)
            step = max(1, _VALUES_PER_CHUNK // (self._width * (rows.stop - rows.start)))
            for chunk in np.split(np.argsort(ranks), range(step, tables.count, step)):
                by_row = self._row_terms(tables.runs, chunk, rows)
                u = sums.by_cluster(by_row.scores)
                shared = sums.by_cluster(roots[chunk, -ranks[chunk].max() :] @ by_row.loadings)
                score[chunk] += u.sum(axis=2)
                information[chunk] += sums.products(by_row.information)
                sandwich[chunk] += u @ u.swapaxes(1, 2)
                exchangeable[chunk] += sums.products(by_row.independent)
                exchangeable[chunk] += shared @ shared.swapaxes(1, 2)
        return _Totals(score, information, sandwich, exchangeable)

    @property
    def _pieces(self) -> list[WholeClusters]:
        return whole_cluster_pieces(self.fits.runs.starts, len(self.fits.first), self._width)

    def _blocks(self, runs: Runs, rows: slice) -> list[Block]:
        """Return the model's parameters and the candidates', on the predictors of `_row_terms`."""
        model = runs.fits.model
        blocks = [block._replace(columns=block.columns[:, rows]) for block in model.blocks]
        blocks += [block_of(term, model.places[rows]) for term in self.fixed]
        link = Block(np.ones((1, len(runs.copies[rows]))), np.eye(len(runs.fits.eta) + 1)[-1:])
        return [*(Block(x, np.c_[pattern, np.zeros(len(pattern))]) for x, pattern in blocks), link]

    def _first_terms(self, runs: Runs, rows: slice) -> _RowTerms:
        """Return what some of the `runs` add on the first table, for each parameter."""
        blocks = self._blocks(runs, rows)
        by_predictor = self._row_terms(runs, np.arange(1), rows)
        return _RowTerms(*(_by_parameter(blocks, values) for values in by_predictor))

    def _row_terms(self, runs: Runs, chunk: Array, rows: slice) -> _RowTerms:
        """Return what some of the `runs` add on a `chunk` of the tables, for each predictor.

        The link's candidate has a direction of its own in each table, so it is one more predictor.
        """
        tables, family = self.fits, runs.fits.model.family
        copies = runs.copies[rows]
        eta, p, y = (values[:, chunk, rows] for values in (runs.fits.eta, runs.fits.p, runs.fits.y))
        chances = tables.chances[:, chunk[:, None], runs.first[rows]]
        weights = tables.weights[:, chunk[:, None], runs.first[rows]]
        # Each outcome has the score g = ∂ log p / ∂η. Axes: j predictors, b tables, k categories.
        p = np.maximum(p, SMALLEST_PROBABILITY)
        g = np.empty((len(eta) + 1, len(chunk), len(p), len(copies)))
        np.divide(family.jacobian(eta, p), p[:, None], out=g[:-1].transpose(2, 0, 1, 3))
        g[-1] = np.einsum("jbkn,jbn->bkn", g[:-1], family.link_direction(eta))
        # A Pearson residual has the loading g w √π, and the information is Σ n p g g'.
        scales = (np.sqrt(chances * copies) * weights).swapaxes(0, 1)
        independent_root = matrix_root(np.eye(len(p)) - tables.correlation[chunk])
        return _RowTerms(
            scores=np.einsum("jbkn,kbn->jbn", g, y)[:, :, None],
            loadings=g * (scales * np.sqrt(copies)),
            independent=independent_root @ (g * scales),
            information=g * np.sqrt(p * y.sum(axis=0)).swapaxes(0, 1),
        )


def _by_parameter(blocks: Sequence[Block], values: Array) -> Array:
    """Turn (predictors, ..., rows) values into (..., parameters, rows) ones, by the chain rule."""
    parameters = sum(block.size for block in blocks)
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
    return by_parameter


def _products(left: Array, right: Array) -> Array:
    """Sum the products of (..., categories, columns, rows) arrays over categories and rows."""
    return np.asarray(np.sum(left @ right.swapaxes(-1, -2), axis=-3))
