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


def suits_linearising(variance: float, clusters: int, width: int) -> bool:
    is_large = variance >= max(_LEAST_VARIANCE, _LEAST_IN_A_CLUSTER * clusters)
    return is_large and clusters * width**2 <= _MOST_VALUES


def pool_size(rows: int) -> int:
    return int(np.clip(2e7 / rows, 32, 128))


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


class LinearisedLaw(JointLimit):
    """`own` sums the products of each row's residuals, and `pairs` divides those of pairs."""

    def __init__(
        self,
        terms: Sequence[Candidate],
        joint: Joint,
        clusters: Iterable[ClusterMoments],
        own: Array,
        pairs: float,
        count: int,
        seed: int,
    ) -> None:
        super().__init__(terms, joint, count=count, seed=seed)
        pool, independent, loadings, slopes = map(np.array, zip(*clusters, strict=True))
        size, width = slopes.shape[2], joint.spans.width
        self._own, self._pairs, self._size = own, pairs, size
        # Take the model's part out of the candidates, and standardise them.
        total, change = slopes.sum(axis=0), np.eye(slopes.shape[1])
        scores = slice(size, size + width)
        change[scores, :size] = -solved(total[:size], total[scores].T).T
        change[scores] = joint.whitener @ change[scores]
        independent, loadings = change @ independent @ change.T, change @ loadings
        self._step = change @ slopes @ solved(total[:size], np.eye(size))
        # The true sums have a mean of 0.
        count = pool.shape[2]
        self._pooled_fit = (
            change @ (pool - pool.mean(axis=2, keepdims=True)) * math.sqrt(count / (count - 1))
        )
        self._alone = independent[:, scores, scores].sum(axis=0)
        self._shared = np.einsum(
            "cik,cjl->klij", loadings[:, scores], loadings[:, scores], optimize=True
        )
        self._rank = self._pooled_fit[..., 0].size // 8

    def _draw(self, generator: np.random.Generator, size: int) -> Array:
        """A table takes a draw u from each cluster's pool, and a scoring step for a refit.

        That leaves u - D A⁻¹ Σ u₀, where u₀ is the model's part of u, D the cluster's `slopes`, and
        A their total: the one-step bootstrap of Davidson and MacKinnon (1999).
        """
        spans, first = self._joint.spans, self._size
        sums = np.array(
            [own[:, generator.integers(own.shape[1], size=size)] for own in self._pooled_fit]
        )
        sums -= self._step @ sums[:, :first].sum(axis=0)
        scores, totals = sums[:, first : first + spans.width], sums[:, first + spans.width :]
        correlation = correlation_within(
            np.einsum("ckb,clb->bkl", totals, totals) - self._own, self._pairs
        )
        score, found = scores.sum(axis=0), np.zeros((2, len(self._terms), size))
        for terms, columns in spans.by_width():
            own, block = scores[:, columns], (columns[:, None], columns[None])
            sandwich = np.einsum("citb,cjtb->ijtb", own, own)
            shared = np.einsum("bkl,klijt->ijtb", correlation, self._shared[:, :, *block])
            scale = np.ones(score[columns].shape)
            one, other = (
                rao(Moments(score[columns], scale, v))
                for v in (sandwich, self._alone[block][..., None] + shared)
            )
            found[:, terms] = np.minimum(one.statistic, other.statistic), other.df
        return Evidence(self._terms, TermScores(*found)).statistic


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
    def of_a_block(self) -> TermScores: ...

    @property
    @abstractmethod
    def can_linearise(self) -> bool: ...

    @abstractmethod
    def linearised(self, count: int, seed: int) -> LinearisedLaw: ...

    @cached_property
    def evidence(self) -> Evidence:
        if self.fits.count > 1:
            return Evidence(self.candidates, self.of_a_block())
        sandwich, exchangeable = (joint.scores for joint in self.joints)
        smaller = np.minimum(sandwich.statistic, exchangeable.statistic)
        return Evidence(self.candidates, TermScores(smaller, exchangeable.df))

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        sandwich, exchangeable = self.joints
        return JointLimit(self.candidates, sandwich, None, count, seed, other=exchangeable)

    @cached_property
    def choice(self) -> Array:
        is_better = (
            "linearised" in self.METHODS and not self.formula_holds.all() and self.can_linearise
        )
        return self.each("linearised") if is_better else super().choice

    def advice(self) -> str:
        return "Use the linearised p-value." if self.choice[0] == "linearised" else super().advice()

    def pvalues(self, method: str, seed: int) -> Array:
        if method == "linearised":
            return self.linearised(_DRAWS_IN_STUDIES, seed).sf(self.statistic)
        return super().pvalues(method, seed)
