"""The verdict's law for a few large clusters, without refits.

Clusters are independent, so a small pool of drawn sums for each one combines into many tables. One
scoring step takes the place of a refit, and a table then costs nothing for each row.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from logitgof.core import Array, Method, Reference, never
from logitgof.numerics import solved
from logitgof.resampling import SEED, FittedTables
from logitgof.verdict import (
    Candidate,
    Evidence,
    Joint,
    JointLimit,
    Moments,
    TermScores,
    VerdictAnalysis,
    rao,
)

# The clusters' moments are held while they take at most 160 MB.
_MOST_VALUES = 2e7
# The least variance of the outcomes in all, and in the mean cluster, at which it held its level.
_LEAST_VARIANCE, _LEAST_IN_A_CLUSTER = 400, 5
_DRAWS, _DRAWS_IN_STUDIES = 2000, 400
# A pool has up to 128 draws. On many rows it has fewer, to draw about so many outcomes in all.
_POOLED_OUTCOMES, _SMALLEST_POOL, _LARGEST_POOL = 2e7, 32, 128
# `JointLimit` measures the cost of a draw by its rank. So many pooled sums count as one unit of it.
_SUMS_PER_RANK = 8
# Short of 1, where the rows of a cluster would have no variance of their own.
LARGEST_CORRELATION = 0.98


class ClusterMoments(NamedTuple):
    """A cluster's sums are, in order: the model's scores, the candidates', and K of its residuals.

    `pool` has a column of them for each draw. Their exchangeable variance is
    ``independent + loadings C loadings'``, for the K by K correlation C of two rows. `slopes` is
    how fast they fall as each of the model's parameters rises.
    """

    pool: Array
    independent: Array
    loadings: Array
    slopes: Array


def is_large_enough_to_linearise(variance: float, clusters: int, width: int) -> bool:
    is_large = variance >= max(_LEAST_VARIANCE, _LEAST_IN_A_CLUSTER * clusters)
    return is_large and clusters * width**2 <= _MOST_VALUES


def pool_size(rows: int) -> int:
    return int(np.clip(_POOLED_OUTCOMES / rows, _SMALLEST_POOL, _LARGEST_POOL))


def correlation_within(products: Array, pairs: Array | float) -> Array:
    """Turn (..., K, K) sums of products over pairs of rows into the nearest sound correlation."""
    with np.errstate(all="ignore"):
        values, vectors = np.linalg.eigh(np.nan_to_num(products / pairs, posinf=0, neginf=0))
    return np.asarray(
        vectors * np.clip(values, 0, LARGEST_CORRELATION)[..., None, :] @ vectors.swapaxes(-1, -2)
    )


def matrix_root(matrix: Array) -> Array:
    """Return the symmetric root, which no order of the rows or columns changes."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(
        vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)
    )


def lesser_rao(score: Array, scale: Array, sandwich: Array, exchangeable: Array) -> TermScores:
    """Return the less of Rao's statistics under the two variances, with the exchangeable's df."""
    robust = rao(Moments(score, scale, sandwich))
    working = rao(Moments(score, scale, exchangeable))
    return TermScores(np.minimum(robust.statistic, working.statistic), working.df)


class LinearisedLaw(JointLimit):
    """The law of the verdict's statistic, on tables that are combined from the clusters' pools.

    `row_products` sums the products of each row's residuals. `pairs` is the total weight of the
    pairs of rows in a cluster, which turns their products into a correlation.
    """

    def __init__(
        self,
        terms: Sequence[Candidate],
        joint: Joint,
        clusters: Iterable[ClusterMoments],
        row_products: Array,
        pairs: float,
        count: int,
        seed: int,
    ) -> None:
        super().__init__(terms, joint, count=count, seed=seed)
        pool, independent, loadings, slopes = map(np.array, zip(*clusters, strict=True))
        parameters = slopes.shape[2]
        self._row_products, self._pairs, self._parameters = row_products, pairs, parameters
        # Take the model's part out of the candidates, U - B'A⁻¹U₀, and standardise them.
        total_slopes = slopes.sum(axis=0)
        information = total_slopes[:parameters]
        scores = slice(parameters, parameters + joint.spans.width)
        change = np.eye(slopes.shape[1])
        change[scores, :parameters] = -solved(information, total_slopes[scores].T).T
        change[scores] = joint.whitener @ change[scores]
        independent = change @ independent @ change.T
        loadings = change @ loadings
        # Each cluster's D A⁻¹, as in `_draw`.
        self._step = change @ slopes @ solved(information, np.eye(parameters))
        # The true sums have a mean of 0.
        draws = pool.shape[2]
        centred = pool - pool.mean(axis=2, keepdims=True)
        self._pools = change @ centred * math.sqrt(draws / (draws - 1))
        self._independent = independent[:, scores, scores].sum(axis=0)
        # Axes: c clusters, i and j the candidates' columns, k and l residuals.
        self._shared = np.einsum(
            "cik,cjl->klij", loadings[:, scores], loadings[:, scores], optimize=True
        )
        self._rank = self._pools[..., 0].size // _SUMS_PER_RANK

    def _draw(self, generator: np.random.Generator, size: int) -> Array:
        """A table takes a draw u from each cluster's pool, and a scoring step for a refit.

        That leaves u - D A⁻¹ Σ u₀, where u₀ is the model's part of u, D the cluster's `slopes`, and
        A their total: the one-step bootstrap of Davidson and MacKinnon (1999).
        """
        sums = np.array(
            [pool[:, generator.integers(pool.shape[1], size=size)] for pool in self._pools]
        )
        sums -= self._step @ sums[:, : self._parameters].sum(axis=0)
        end = self._parameters + self._joint.spans.width
        cluster_scores, residuals = sums[:, self._parameters : end], sums[:, end:]
        # Axes: c clusters, k and l residuals, b tables.
        pair_products = np.einsum("ckb,clb->bkl", residuals, residuals) - self._row_products
        correlation = correlation_within(pair_products, self._pairs)
        return Evidence(self._terms, self._term_scores(cluster_scores, correlation)).statistic

    def _term_scores(self, cluster_scores: Array, correlation: Array) -> TermScores:
        """Score each candidate from (clusters, columns, tables) sums, under both variances."""
        score = cluster_scores.sum(axis=0)
        statistics, df = np.zeros((2, len(self._terms), score.shape[1]))
        for terms, columns in self._joint.spans.by_width():
            u = cluster_scores[:, columns]
            block = (columns[:, None], columns[None])
            # Axes: c clusters, i and j a term's columns, t terms, b tables, k and l residuals.
            sandwich = np.einsum("citb,cjtb->ijtb", u, u)
            shared = np.einsum("bkl,klijt->ijtb", correlation, self._shared[:, :, *block])
            exchangeable = self._independent[block][..., None] + shared
            scale = np.ones(score[columns].shape)
            statistics[terms], df[terms] = lesser_rao(score[columns], scale, sandwich, exchangeable)
        return TermScores(statistics, df)


def _review(analysis: "ClusterVerdict[Any]") -> Reference:
    precision = (
        f"The linearised bootstrap has {_DRAWS} draws; below 0.004 it is Bonferroni's bound."
    )
    return Reference(analysis.linearised(_DRAWS, SEED), precision=precision)


def _obstacle(analysis: "ClusterVerdict[Any]") -> str | None:
    return None if analysis.can_linearise else "It needs a moderate number of large clusters."


class ClusterVerdict(VerdictAnalysis[FittedTables]):
    """A candidate scores the less of its statistics under two variances, which are its `joints`."""

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        **VerdictAnalysis.METHODS,
        "linearised": Method("linearised bootstrap", _review, _obstacle, never),
    }
    weakness = "the clusters or the events are too few, so it rejects too seldom"

    @property
    @abstractmethod
    def candidates(self) -> Sequence[Candidate]: ...

    @cached_property
    @abstractmethod
    def joints(self) -> tuple[Joint, Joint]:
        """The first table's scores under the sandwich, and under the exchangeable variance."""

    @abstractmethod
    def block_scores(self) -> TermScores:
        """Return the candidates' scores on each table of a block of several."""

    @property
    @abstractmethod
    def can_linearise(self) -> bool: ...

    @abstractmethod
    def linearised(self, count: int, seed: int) -> LinearisedLaw: ...

    @cached_property
    def evidence(self) -> Evidence:
        if self.fits.count > 1:
            return Evidence(self.candidates, self.block_scores())
        sandwich, exchangeable = (joint.scores for joint in self.joints)
        smaller = np.minimum(sandwich.statistic, exchangeable.statistic)
        return Evidence(self.candidates, TermScores(smaller, exchangeable.df))

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        sandwich, exchangeable = self.joints
        return JointLimit(self.candidates, sandwich, None, count, seed, other=exchangeable)

    @cached_property
    def choice(self) -> Array:
        is_better = (
            "linearised" in self.METHODS
            and not self.approximation_holds.all()
            and self.can_linearise
        )
        return self.each("linearised") if is_better else super().choice

    def advice(self) -> str:
        return "Use the linearised p-value." if self.choice[0] == "linearised" else super().advice()

    def pvalues(self, method: str, seed: int) -> Array:
        if method == "linearised":
            return self.linearised(_DRAWS_IN_STUDIES, seed).sf(self.statistic)
        return super().pvalues(method, seed)
