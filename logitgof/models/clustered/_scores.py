"""The candidates' scores under two variances that allow for clusters and sampling weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array, listed
from logitgof.models.binomial.fitting import Fits
from logitgof.models.binomial.scores import Candidates
from logitgof.models.clustered._copula import cluster_totals
from logitgof.models.clustered._fitting import ClusteredTables
from logitgof.models.clustered._linearised import (
    ClusterMoments,
    ClusterVerdict,
    LinearisedLaw,
    is_large_enough_to_linearise,
    lesser_rao,
    pool_size,
)
from logitgof.numerics import solved
from logitgof.verdict import Candidate, Joint, JointScores, Moments, TermScores, grams_by_width

# Values of the columns that stay in the cache, for some tables or some clusters at a time.
_VALUES_PER_CHUNK = 2**18
# The normal limit held its level, in benchmarks/clusters.py, with this many clusters (counted by
# Kish's rule, if they differ in information) and this variance of the outcomes for each parameter.
MANY_CLUSTERS, _LEAST_VARIANCE = 300, 20
# With fewer clusters than this, a note says that the test has little power.
_FEW_CLUSTERS = 15
# However wide the columns, a piece has about so many rows, to spread the cost of each pass.
_SHORTEST_PIECE = 1024
# Units of work for a row's draw and refit, and for each of its columns' scores.
_PER_ROW, _PER_VALUE = 250, 12
# Taking the design out of a column's value costs a unit for so many parameters.
_PARAMETERS_PER_UNIT = 10


class WholeClusters(NamedTuple):
    """Some whole clusters: their `rows`, and where each one starts among them."""

    rows: slice
    starts: Array


class _Sums(NamedTuple):
    """Values whose products over the last axis give the variances, as (tables, columns, ...).

    `clusters` gives the sandwich, and `rows` and `shared` together the exchangeable variance.
    `scale` is each column's variance with nothing estimated. `information` is only given for one
    table, whose misfit needs it.
    """

    clusters: Array
    rows: Array
    shared: Array
    scale: Array
    information: Array


@dataclass(eq=False)
class ClusteredScores(ClusterVerdict[ClusteredTables]):
    terms: Candidates

    @property
    def candidates(self) -> list[Candidate]:
        return self.terms.candidates

    @cached_property
    def approximation_holds(self) -> Array:
        tables = self.fits
        sizes = tables.sums(tables.weights * tables.fits.variance)
        # Kish's count of the clusters is (Σ size)² / Σ size².
        is_many = sizes.sum(axis=0) ** 2 >= MANY_CLUSTERS * np.sum(sizes**2, axis=0)
        return np.asarray(is_many & (tables.fits.variance_per_parameter >= _LEAST_VARIANCE))

    def replicate_work(self) -> float:
        model = self.fits.fits.model
        rank = model.space.rank
        per_column = _PER_VALUE + rank / _PARAMETERS_PER_UNIT
        per_row = _PER_ROW + rank**2 / 2 + self.terms.spans.width * per_column
        return len(model.trials) * per_row

    @property
    def can_linearise(self) -> bool:
        tables, fits = self.fits, self.fits.fits
        # The outcomes' variance after the weights' loss is (Σ w v)² / Σ w² v.
        total = np.sum(tables.weights * fits.variance)
        variance = total**2 / np.sum(tables.weights**2 * fits.variance)
        width = fits.model.space.rank + self.terms.spans.width
        is_steady = fits.variance_per_parameter[0] >= _LEAST_VARIANCE
        return bool(is_steady and is_large_enough_to_linearise(variance, len(tables.starts), width))

    def linearised(self, count: int, seed: int) -> LinearisedLaw:
        tables = self.fits
        clusters = self._cluster_moments(np.random.default_rng(seed))
        cluster_errors = tables.sums(tables.weights * tables.fits.error)
        squares = np.sum(cluster_errors**2) - tables.pair_covariance[None]
        pairs = float(tables.over_pairs(np.sqrt(tables.unit_variance))[0])
        return LinearisedLaw(self.candidates, self.joints[1], clusters, squares, pairs, count, seed)

    def _cluster_moments(self, generator: np.random.Generator) -> Iterator[ClusterMoments]:
        """Yield each cluster's simulated scores z'e, their variance, and their slopes in β."""
        tables, fits = self.fits, self.fits.fits
        basis, trials = fits.model.basis, fits.model.trials
        gain = fits.gain[:, 0]
        spread = gain * np.sqrt(tables.unit_variance[:, 0])
        information = (tables.weights * fits.weight)[:, 0]
        draws = pool_size(len(trials))
        for rows, starts in self._pieces(tables):
            # The last column undoes the link's factor π′ / (π (1 - π)), so its sum is that of the
            # residuals themselves.
            columns = np.vstack([basis[rows].T, self._columns(fits, rows)[0], 1 / gain[rows]]).T
            y, weights = tables.outcomes(generator, draws, rows, starts)
            errors = weights * gain[rows, None] * (y - fits.expected.success[rows])
            weighted_basis = basis[rows] * information[rows, None]
            by_row = (columns, errors, trials[rows, None], spread[rows, None], weighted_basis)
            by_cluster = (np.split(values, starts[1:]) for values in by_row)
            for z, e, n, s, x in zip(*by_cluster, strict=True):
                yield ClusterMoments(
                    pool=z.T @ e,
                    independent=(1 - tables.rho[0]) * z.T @ (z * n * s * s),
                    loadings=z.T @ (n * s),
                    slopes=z.T @ x,
                )

    def block_scores(self) -> TermScores:
        tables, spans = self.fits, self.terms.spans
        size = max(1, _VALUES_PER_CHUNK // (len(tables.fits.y) * max(spans.width, 1)))
        chunks = np.split(np.arange(tables.count), range(size, tables.count, size))
        by_chunk = zip(*map(self._chunk_moments, chunks), strict=True)
        score, scale, *grams = (np.concatenate(pieces, axis=-1) for pieces in by_chunk)
        widths = len(grams) // 3
        statistics, df = np.zeros((2, len(self.terms.candidates), score.shape[1]))
        for place, (terms, columns) in enumerate(spans.by_width()):
            sandwich, independent, shared = grams[place::widths]
            statistics[terms], df[terms] = lesser_rao(
                score[columns], scale[columns], sandwich, independent + shared
            )
        return TermScores(statistics, df)

    def _chunk_moments(self, chunk: Array) -> list[Array]:
        """Return some tables' scores and scale, then the three grams of `_Sums` for each width."""
        (sums,) = self._sums(self.fits, chunk, [WholeClusters(slice(None), self.fits.starts)])
        moments = [sums.clusters.sum(axis=2).T, sums.scale.T]
        for factor in (sums.clusters, sums.rows, sums.shared):
            moments += grams_by_width(self.terms.spans, factor)
        return moments

    @cached_property
    def joints(self) -> tuple[Joint, Joint]:
        (score, sandwich, _, scale), exchangeable = self._observed
        spans = self.terms.spans
        return Joint(spans, Moments(score, scale, sandwich)), Joint(
            spans, Moments(score, scale, exchangeable)
        )

    def joint_scores(self) -> JointScores:
        return self._observed[0]

    @cached_property
    def _observed(self) -> tuple[JointScores, Array]:
        """The first table's scores with their sandwich, and their exchangeable variance."""
        width = self.terms.spans.width
        score, scale = np.zeros((2, width))
        sandwich, exchangeable, information = np.zeros((3, width, width))
        for sums in self._sums(self.fits, np.zeros(1, dtype=int), self._pieces(self.fits)):
            clusters, rows, shared, piece_scale, factors = (values[0] for values in sums)
            score += clusters.sum(axis=1)
            scale += piece_scale
            sandwich += clusters @ clusters.T
            exchangeable += rows @ rows.T + shared @ shared.T
            information += factors @ factors.T
        return JointScores(score, sandwich, information, scale), exchangeable

    def _pieces(self, table: ClusteredTables) -> list[WholeClusters]:
        return whole_cluster_pieces(table.starts, len(table.fits.y), self.terms.spans.width)

    def _sums(
        self, tables: ClusteredTables, chunk: Array, pieces: Sequence[WholeClusters]
    ) -> Iterator[_Sums]:
        """Yield the `_Sums` of each piece of the rows, for a `chunk` of the tables.

        With R the columns less their regression on the design, the score is U = Σ R e. Its
        sandwich is Σ u u' over the clusters' sums u (Boos 1992). Its exchangeable variance is
        (1 - ρ) R'vR + ρ Σ a a', where a is a cluster's sum of R √v (Liang and Zeger 1986).
        """

        def of_chunk(values: Array) -> Array:
            """Take the chunk's tables, as (tables, 1, rows)."""
            return (values if values.shape[1] == 1 else values[:, chunk]).T[:, None]

        fits = tables.fits
        chunk_fits = fits if fits.y.shape[1] == 1 else fits.take(chunk)
        basis, trials = fits.model.basis, fits.model.trials
        rho = tables.rho[chunk, None, None]
        gain = of_chunk(fits.gain)
        weights = of_chunk(tables.weights)
        information = weights * of_chunk(fits.weight)
        errors = weights * gain * of_chunk(fits.error)
        spread = gain * np.sqrt(of_chunk(tables.unit_variance))

        # The first pass regresses the columns Z on the design X: (X'WX)⁻¹ X'WZ.
        gram, cross_products = np.zeros(()), np.zeros(())
        for rows, _ in pieces:
            weighted = information[..., rows] * basis[rows].T
            columns = self._columns(chunk_fits, rows)
            gram = gram + weighted @ basis[rows]
            cross_products = cross_products + weighted @ columns.swapaxes(1, 2)
        regression = solved(gram, cross_products).swapaxes(1, 2)

        for rows, starts in pieces:
            if len(pieces) > 1:  # A single piece still has its columns from the first pass.
                columns = self._columns(chunk_fits, rows)
            row_sds = spread[..., rows] * np.sqrt(trials[rows])
            scale = (np.square(columns) @ np.square(row_sds).swapaxes(1, 2))[..., 0]
            columns -= regression @ basis[rows].T
            if rho.any():
                shared_sds = np.sqrt(rho) * spread[..., rows] * trials[rows]
                shared = cluster_totals(columns * shared_sds, starts)
            else:
                shared = columns[..., :0]
            yield _Sums(
                clusters=cluster_totals(columns * errors[..., rows], starts),
                rows=columns * (np.sqrt(1 - rho) * row_sds),
                shared=shared,
                scale=scale,
                information=columns * np.sqrt(information[..., rows])
                if tables.count == 1
                else shared[..., :0],
            )

    def _columns(self, fits: Fits, rows: slice) -> Array:
        """Return every candidate's columns on some rows, as (tables, columns, rows)."""
        terms = self.terms
        columns = np.empty((fits.y.shape[1], terms.spans.width, len(fits.y[rows])))
        if columns.shape[2] == len(fits.y):
            columns[:, : terms.fixed_spans.width] = terms.fixed_columns(fits)
        else:
            for term in range(len(terms.fixed)):
                columns[:, terms.spans[term]] = terms.columns(term, fits, rows)
        for term, link in enumerate(terms.links, len(terms.fixed)):
            columns[:, terms.spans[term]] = link.columns(fits, rows).transpose(2, 0, 1)
        return columns


def testable_with_clusters(
    terms: Sequence[Candidate], clusters: int
) -> tuple[list[Candidate], list[str]]:
    """Leave out the terms whose df would use up the clusters."""
    notes = []
    if wide := [term.term for term in terms if term.width > clusters / 2]:
        notes.append(f"The search leaves out {listed(wide, 3)}: {clusters} clusters are too few.")
    if clusters < _FEW_CLUSTERS:
        notes.append(f"With only {clusters} clusters the test has little power.")
    return [term for term in terms if term.width <= clusters / 2], notes


def whole_cluster_pieces(starts: Array, rows: int, width: int) -> list[WholeClusters]:
    """Split the rows so that `width` values for each row of a piece stay in the cache."""
    size = max(_SHORTEST_PIECE, _VALUES_PER_CHUNK // max(width, 1))
    pieces = np.split(starts, np.flatnonzero(np.diff(starts // size)) + 1)
    ends = [*(piece[0] for piece in pieces[1:]), rows]
    return [
        WholeClusters(slice(piece[0], end), piece - piece[0])
        for piece, end in zip(pieces, ends, strict=True)
    ]
