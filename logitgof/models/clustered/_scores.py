"""The candidates' scores under two variances that allow for clusters and sampling weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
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
    pool_size,
    suits_linearising,
)
from logitgof.numerics import solved
from logitgof.verdict import Candidate, Joint, Moments, TermScores, grams_by_width, rao

# Values of the columns that stay in the cache, for some tables or some clusters at a time.
_VALUES_PER_CHUNK = 2**18
# The normal limit held its level, in benchmarks/clusters.py, with this many clusters (counted by
# Kish's rule, if they differ in information) and this variance of the outcomes for each parameter.
MANY_CLUSTERS, _LEAST_VARIANCE = 300, 20
_FEW_CLUSTERS = 15
# Units of work for a row's draw and refit, and for each of its columns' scores.
_PER_ROW, _PER_VALUE = 250, 12


class WholeClusters(NamedTuple):
    """Some whole clusters: their `rows`, and where each one starts among them."""

    rows: slice
    starts: Array


class _Sums(NamedTuple):
    """Values whose products over the last axis give the variances, as (tables, columns, ...).

    `clusters` gives the sandwich, and `rows` and `shared` together the exchangeable variance.
    `scale` is each column's variance with nothing estimated.
    """

    clusters: Array
    rows: Array
    shared: Array
    scale: Array


@dataclass(eq=False)
class ClusteredScores(ClusterVerdict[ClusteredTables]):
    terms: Candidates

    @property
    def candidates(self) -> list[Candidate]:
        return self.terms.candidates

    @cached_property
    def formula_holds(self) -> Array:
        tables = self.fits
        sizes = tables.sums(tables.weights * tables.fits.variance)
        is_many = sizes.sum(axis=0) ** 2 >= MANY_CLUSTERS * np.sum(sizes**2, axis=0)
        return np.asarray(is_many & (tables.fits.variance_per_parameter >= _LEAST_VARIANCE))

    def replicate_work(self) -> float:
        model = self.fits.fits.model
        rank = model.space.rank
        each = _PER_ROW + rank**2 / 2 + self.terms.spans.width * (_PER_VALUE + rank / 10)
        return len(model.trials) * each

    @property
    def can_linearise(self) -> bool:
        tables, fits = self.fits, self.fits.fits
        variance = np.sum(tables.weights * fits.variance) ** 2 / np.sum(
            tables.weights**2 * fits.variance
        )
        width = fits.model.space.rank + self.terms.spans.width
        is_steady = fits.variance_per_parameter[0] >= _LEAST_VARIANCE
        return bool(is_steady and suits_linearising(variance, len(tables.starts), width))

    def linearised(self, count: int, seed: int) -> LinearisedLaw:
        tables, fits = self.fits, self.fits.fits
        basis, gain, trials = fits.model.basis, fits.gain[:, 0], fits.model.trials
        spread = gain * np.sqrt(tables.unit_variance[:, 0])
        information = (tables.weights * fits.weight)[:, 0]

        generator, draws = np.random.default_rng(seed), pool_size(len(trials))

        def clusters() -> Iterator[ClusterMoments]:
            for rows, starts in self._pieces(tables):
                columns = np.vstack([basis[rows].T, self._columns(fits, rows)[0], 1 / gain[rows]]).T
                y, weights = tables.outcomes(generator, draws, rows, starts)
                errors = weights * gain[rows, None] * (y - fits.expected.success[rows])
                own = (
                    columns,
                    errors,
                    trials[rows, None],
                    spread[rows, None],
                    basis[rows] * information[rows, None],
                )
                for z, e, n, s, x in zip(*(np.split(v, starts[1:]) for v in own), strict=True):
                    yield ClusterMoments(
                        z.T @ e, (1 - tables.rho[0]) * z.T @ (z * n * s * s), z.T @ (n * s), z.T @ x
                    )

        squares = (
            np.sum(tables.sums(tables.weights * fits.error) ** 2) - tables.pair_covariance[None]
        )
        pairs = float(tables.over_pairs(np.sqrt(tables.unit_variance))[0])
        return LinearisedLaw(
            self.candidates,
            self.joints[1],
            clusters(),
            squares,
            pairs,
            count,
            seed,
        )

    def of_a_block(self) -> TermScores:
        tables = self.fits
        spans, whole = self.terms.spans, [WholeClusters(slice(None), tables.starts)]
        size, parts = max(1, _VALUES_PER_CHUNK // (len(tables.fits.y) * max(spans.width, 1))), []
        for chunk in np.split(np.arange(tables.count), range(size, tables.count, size)):
            (sums,) = self._sums(tables, chunk, whole)
            products = [grams_by_width(spans, v) for v in (sums.clusters, sums.rows, sums.shared)]
            parts.append([sums.clusters.sum(axis=2).T, sums.scale.T, *chain(*products)])
        score, scale, *grams = (np.concatenate(same, axis=-1) for same in zip(*parts, strict=True))
        found, widths = np.zeros((2, len(self.terms.candidates), score.shape[1])), len(grams) // 3
        for place, (terms, columns) in enumerate(spans.by_width()):
            sandwich, own, shared = grams[place::widths]
            first, second = (
                rao(Moments(score[columns], scale[columns], v)) for v in (sandwich, own + shared)
            )
            found[:, terms] = np.minimum(first.statistic, second.statistic), second.df
        return TermScores(*found)

    @cached_property
    def joints(self) -> tuple[Joint, Joint]:
        spans = self.terms.spans
        score, scale = np.zeros((2, spans.width))
        sandwich, exchangeable = np.zeros((2, spans.width, spans.width))
        for sums in self._sums(self.fits, np.zeros(1, dtype=int), self._pieces(self.fits)):
            clusters, rows, shared, own_scale = (values[0] for values in sums)
            score, scale = score + clusters.sum(axis=1), scale + own_scale
            sandwich += clusters @ clusters.T
            exchangeable += rows @ rows.T + shared @ shared.T
        first, second = (Joint(spans, Moments(score, scale, v)) for v in (sandwich, exchangeable))
        return first, second

    def _pieces(self, table: ClusteredTables) -> list[WholeClusters]:
        return in_pieces(table.starts, len(table.fits.y), self.terms.spans.width)

    def _sums(
        self, tables: ClusteredTables, chunk: Array, pieces: Sequence[WholeClusters]
    ) -> Iterator[_Sums]:
        """With R the columns less their regression on the design, the score is U = Σ R e.

        Its sandwich is Σ u u' over the clusters' sums u (Boos 1992). Its exchangeable variance is
        (1 - ρ) R'vR + ρ Σ a a', where a is a cluster's sum of R √v (Liang and Zeger 1986).
        """

        def own(values: Array) -> Array:
            """Take the chunk's tables, as (tables, 1, rows)."""
            return (values if values.shape[1] == 1 else values[:, chunk]).T[:, None]

        fits, rho = tables.fits, tables.rho[chunk, None, None]
        part = fits if fits.y.shape[1] == 1 else fits.take(chunk)
        basis, gain, weights = fits.model.basis, own(fits.gain), own(tables.weights)
        information, errors = weights * own(fits.weight), weights * gain * own(fits.error)
        spread, trials = gain * np.sqrt(own(tables.unit_variance)), fits.model.trials
        gram, cross_products = np.zeros(()), np.zeros(())
        for rows, _ in pieces:
            weighted, columns = information[..., rows] * basis[rows].T, self._columns(part, rows)
            gram = gram + weighted @ basis[rows]
            cross_products = cross_products + weighted @ columns.swapaxes(1, 2)
        along = solved(gram, cross_products).swapaxes(1, 2)
        for rows, starts in pieces:
            columns = columns if len(pieces) == 1 else self._columns(part, rows)
            sized = spread[..., rows] * np.sqrt(trials[rows])
            scale = (np.square(columns) @ np.square(sized).swapaxes(1, 2))[..., 0]
            columns -= along @ basis[rows].T
            total = partial(cluster_totals, starts=starts)
            shared = (
                total(columns * (np.sqrt(rho) * spread[..., rows] * trials[rows]))
                if rho.any()
                else columns[..., :0]
            )
            yield _Sums(
                total(columns * errors[..., rows]),
                columns * (np.sqrt(1 - rho) * sized),
                shared,
                scale,
            )

    def _columns(self, fits: Fits, rows: slice) -> Array:
        terms, count = self.terms, fits.y.shape[1]
        found = np.empty((count, terms.spans.width, len(fits.y[rows])))
        if found.shape[2] == len(fits.y):
            found[:, : terms.fixed_spans.width] = terms.fixed_columns(fits)
        else:
            for term in range(len(terms.fixed)):
                found[:, terms.spans[term]] = terms.columns(term, fits, rows)
        for term, link in enumerate(terms.links, len(terms.fixed)):
            found[:, terms.spans[term]] = link.columns(fits, rows).transpose(2, 0, 1)
        return found


def within_reach(terms: Sequence[Candidate], clusters: int) -> tuple[list[Candidate], list[str]]:
    """Leave out the terms whose df would use up the clusters."""
    notes = []
    if wide := [term.term for term in terms if term.width > clusters / 2]:
        notes.append(f"The search leaves out {listed(wide, 3)}: {clusters} clusters are too few.")
    if clusters < _FEW_CLUSTERS:
        notes.append(f"With only {clusters} clusters the test has little power.")
    return [term for term in terms if term.width <= clusters / 2], notes


def in_pieces(starts: Array, rows: int, width: int) -> list[WholeClusters]:
    """Split the rows so that `width` values for each row of a piece stay in the cache."""
    size = max(1024, _VALUES_PER_CHUNK // max(width, 1))
    groups = np.split(starts, np.flatnonzero(np.diff(starts // size)) + 1)
    ends = [*(group[0] for group in groups[1:]), rows]
    return [WholeClusters(slice(g[0], end), g - g[0]) for g, end in zip(groups, ends, strict=True)]
