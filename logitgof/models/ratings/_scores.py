"""The candidates' scores for clustered categories, under the sandwich and an exchangeable variance.

A score is a sum over rows and categories of a loading times a Pearson residual. Two rows of a
cluster share one correlation between their residuals, which no order of the categories changes.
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
    in_pieces,
    matrix_root,
    pool_size,
    suits_linearising,
)
from logitgof.models.ratings._fitting import RatingTables, Runs
from logitgof.numerics import solved
from logitgof.verdict import Candidate, Joint, Moments, Spans, TermScores, rao

_VALUES_PER_CHUNK = 2**19
_VARIANCE_PER_PARAMETER = 20


class _Cells(NamedTuple):
    """For each parameter of the model and of the candidates, on some rows.

    `scores` is (tables, parameters, rows). The others are (tables, categories, parameters, rows):
    the `loadings`, those of the part `alone` that rows do not share, and the root of the
    information.
    """

    scores: Array
    loadings: Array
    alone: Array
    information: Array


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
        score, scale, *variances = (part[0] for part in self._moments(self.fits))
        sandwich, exchangeable = (Joint(self._spans, Moments(score, scale, v)) for v in variances)
        return sandwich, exchangeable

    def of_a_block(self) -> TermScores:
        tables, found = self.fits, np.zeros((2, len(self.candidates), self.fits.count))
        size = max(1, _VALUES_PER_CHUNK // (self._width * len(tables.first)))
        chunks = np.split(np.arange(tables.count), range(size, tables.count, size))
        parts = zip(*(self._moments(tables, chunk) for chunk in chunks), strict=True)
        score, scale, *variances = (np.moveaxis(np.concatenate(part), 0, -1) for part in parts)
        for terms, columns in self._spans.by_width():
            one, other = (
                rao(Moments(score[columns], scale[columns], v[columns[:, None], columns[None]]))
                for v in variances
            )
            found[:, terms] = np.minimum(one.statistic, other.statistic), other.df
        return TermScores(*found)

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(self.fits.effective_clusters >= MANY_CLUSTERS and self._is_steady)

    @property
    def _variance(self) -> float:
        """About what the rarest category contributes, after the weights' loss."""
        weights = self.fits.y[:, 0]
        counts = weights.sum(axis=1) ** 2 / np.sum(weights**2, axis=1)
        return float(counts.min() * (1 - counts.min() / counts.sum()))

    @property
    def _is_steady(self) -> bool:
        return self._variance >= _VARIANCE_PER_PARAMETER * sum(
            len(block.columns) for block in self.fits.model.blocks
        )

    @property
    def can_linearise(self) -> bool:
        tables = self.fits
        # The bootstrap is slower than for two outcomes, so this takes over sooner.
        variance = self._variance * len(tables.y)
        return self._is_steady and suits_linearising(
            variance, len(tables.starts), self._width // len(tables.y)
        )

    def replicate_work(self) -> float:
        width, rows = self._width, len(self.fits.y[0, 0])
        return self.fits.refit_work() + rows * width * (6 + width / len(self.fits.y) / 25)

    def linearised(self, count: int, seed: int) -> LinearisedLaw:
        tables, size = self.fits, self.fits.model.size
        (correlation,), units = tables.correlation, np.eye(len(tables.y))
        apart, generator = matrix_root(units - correlation), np.random.default_rng(seed)
        draws, each = pool_size(tables.y.shape[2]), np.arange(tables.y.shape[2])
        singly = Runs(tables, each, np.ones(len(each)), tables.starts)

        def clusters() -> Iterator[ClusterMoments]:
            for rows in map(slice, tables.starts, [*tables.starts[1:], None]):
                _, loadings, _, information = (
                    part[0] for part in self._cells(tables, singly, np.arange(1), rows)
                )
                # The sums of the residuals themselves, which lie across the roots of the chances.
                roots = np.sqrt(tables.chances[:, 0, rows])
                totals = (units[..., None] - roots[:, None] * roots) * tables.sizes[0, rows]
                loadings = np.concatenate([loadings, totals], axis=1)
                alone = np.tensordot(apart, loadings, 1)
                pulled = totals / np.sqrt(tables.sizes[0, rows])
                slopes = np.concatenate([information, pulled], axis=1) @ information[
                    :, :size
                ].swapaxes(1, 2)
                residuals = (
                    tables.copula.outcomes(generator, draws, rows) - roots[:, None] ** 2
                ) / roots[:, None]
                yield ClusterMoments(
                    np.sum(loadings @ residuals.swapaxes(1, 2), axis=0),
                    np.sum(alone @ alone.swapaxes(1, 2), axis=0),
                    loadings.sum(axis=2).T,
                    slopes.sum(axis=0),
                )

        own, pairs = tables.own_products[0], float(tables.pairs[0])
        return LinearisedLaw(self.candidates, self.joints[1], clusters(), own, pairs, count, seed)

    @property
    def _width(self) -> int:
        return (self.fits.model.size + self._spans.width) * len(self.fits.y)

    def _moments(self, tables: RatingTables, chunk: Array | None = None) -> tuple[Array, ...]:
        """Return the scores, their scale and their two variances, less the model's part."""
        chunk, size = np.arange(1) if chunk is None else chunk, tables.model.size
        shared, totals = matrix_root(tables.correlation[chunk]), [np.zeros(())] * 4
        for rows, starts in in_pieces(tables.runs.starts, len(tables.first), self._width):
            cells = self._cells(tables, tables.runs, chunk, rows)
            sums = cluster_totals(cells.scores, starts)
            together = np.einsum(
                "bkl,blpc->bkpc", shared, cluster_totals(cells.loadings, starts), optimize=True
            )
            parts = (
                sums.sum(axis=2),
                _products(cells.information, cells.information[:, :, :size]),
                sums @ sums.swapaxes(1, 2),
                _products(cells.alone, cells.alone) + _products(together, together),
            )
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
        score, information, sandwich, exchangeable = totals
        along = solved(information[:, :size], information[:, size:].swapaxes(1, 2)).swapaxes(1, 2)
        change = np.concatenate(
            [-along, np.broadcast_to(np.eye(along.shape[1]), (*along.shape[:2], along.shape[1]))],
            axis=2,
        )
        variances = (change @ v @ change.swapaxes(1, 2) for v in (sandwich, exchangeable))
        return (
            (change @ score[..., None])[..., 0],
            np.einsum("bii->bi", exchangeable)[:, size:],
            *variances,
        )

    def _cells(self, tables: RatingTables, runs: Runs, chunk: Array, rows: slice) -> _Cells:
        model, copies = runs.fits.model, runs.copies[rows]
        eta, p, y = (v[:, chunk, rows] for v in (runs.fits.eta, runs.fits.p, runs.fits.y))
        chances, weights = (
            v[:, chunk[:, None], runs.first[rows]] for v in (tables.chances, tables.weights)
        )
        blocks = [block._replace(columns=block.columns[:, rows]) for block in model.blocks]
        blocks += [block_of(term, model.places[rows]) for term in self.fixed]
        # The scores that each outcome would give, as (predictors, tables, categories, rows).
        p = np.maximum(p, SMALLEST_PROBABILITY)
        each = (model.family.jacobian(eta, p) / p[:, None]).transpose(1, 2, 0, 3)
        loadings = each * (np.sqrt(chances) * weights).swapaxes(0, 1)
        apart = matrix_root(np.eye(len(p)) - tables.correlation[chunk])
        forms = (
            np.sum(each * y.swapaxes(0, 1), axis=2),
            loadings * copies,
            apart @ loadings * np.sqrt(copies),
            each * np.sqrt(p * y.sum(axis=0)).swapaxes(0, 1),
        )
        link = model.family.link_direction(eta)

        return _Cells(*(_by_parameter(blocks, link, values) for values in forms))


def _by_parameter(blocks: Sequence[Block], link: Array, values: Array) -> Array:
    """Turn (predictors, tables, ..., rows) values into (tables, ..., parameters, rows) ones."""
    found = np.empty(
        (*values.shape[1:-1], sum(block.size for block in blocks) + 1, values.shape[-1])
    )
    first, along = 0, dict[bytes, Array]()
    for columns, pattern in blocks:
        for row in pattern:
            if (key := row.tobytes()) not in along:
                along[key] = (row @ values.reshape(len(row), -1)).reshape(values.shape[1:])[
                    ..., None, :
                ]
            np.multiply(along[key], columns, out=found[..., first : first + len(columns), :])
            first += len(columns)
    found[..., -1, :] = np.einsum("jb...n,jbn->b...n", values, link)
    return found


def _products(left: Array, right: Array) -> Array:
    return np.asarray(np.sum(left @ right.swapaxes(2, 3), axis=1))
