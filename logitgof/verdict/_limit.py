"""The laws of the combined statistic that need no refit."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from logitgof.core import Array, Simulation
from logitgof.distributions import ChiSquare
from logitgof.resampling import SEED
from logitgof.verdict._evidence import LEVEL, Dispersion, Evidence, GroupEvidence
from logitgof.verdict._groups import GroupScore
from logitgof.verdict._joint import Joint, TermScores
from logitgof.verdict.terms import Candidate

# The simulation error is 0.0015 at p = 0.05, and an eighth of p where the bound takes over.
DRAWS, SMALLEST_DRAWN_TAIL = 20_000, 0.004
DRAWS_IN_STUDIES = 2000
# Where the answer is plain, it takes only so many normal values, unless that is under 2,000 draws.
_VALUES_WHEN_PLAIN = 300_000
# A smaller eigenvalue of the scores' correlation is only rounding.
_LEAST_EIGENVALUE = 1e-8


class Bound:
    """The weighted Bonferroni bound: P(max log(w / p) ≥ x) ≤ Σ w exp(-x) = exp(-x)."""

    count = 0  # Its draws.

    def sf(self, x: Array) -> Array:
        return np.asarray(np.exp(-np.maximum(x, 0.0)))

    def isf(self, alpha: float) -> float:
        return -math.log(alpha)

    def at(self, index: int) -> Self:
        return self

    def with_fewer_draws(self, statistic: Array) -> Self:
        """Return the same law from fewer draws, if they are slow or the `statistic` needs none."""
        return self


class JointLimit(Bound):
    """Draws from the scores' joint normal limit; where these run out, the bound takes over.

    With `residual_df`, Pearson's X² on that many df is a candidate too, which may `inflate` scores.
    With `other`, a term scores the less of its statistics under the two covariances.
    """

    _is_scaled = False
    _groups: Sequence[Candidate] = ()

    def __init__(
        self,
        terms: Sequence[Candidate],
        joint: Joint,
        residual_df: int | None = None,
        count: int = DRAWS,
        seed: int = SEED,
        inflates: bool = True,
        other: Joint | None = None,
    ) -> None:
        self.count = count
        self._terms = terms
        self._joint = joint
        self._residual_df = residual_df
        self._seed = seed
        self._inflates = inflates
        self._other = other
        self._rank = int(joint.scores.df.sum())

    def scaled(self, residual_df: int) -> Self:
        """Return the law of `Evidence.scaled`, where X² is no candidate but divides the scores."""
        law = copy.copy(self)
        law._residual_df = residual_df
        law._is_scaled = True
        return law

    def with_groups(self, groups: Sequence[GroupScore]) -> Self:
        """Add random intercepts.

        Their scores are quadratic, and so uncorrelated with the terms'.
        """
        law = copy.copy(self)
        law._groups = [score.candidate for score in groups]
        return law

    def with_fewer_draws(self, statistic: Array) -> Self:
        # Where the bound gives the p-value, the draws only say which lesser findings stand too.
        is_bounded = super().sf(statistic) <= SMALLEST_DRAWN_TAIL
        thousands = 0 if is_bounded else _VALUES_WHEN_PLAIN // (1000 * max(self._rank, 1))
        count = max(1000 * thousands, DRAWS_IN_STUDIES)
        if count >= self.count:
            return self
        law = copy.copy(self)
        law.count = count
        return law

    def sf(self, x: Array) -> Array:
        bound = super().sf(x)
        if (bound <= SMALLEST_DRAWN_TAIL).all():  # A plain misfit needs no draws.
            return bound
        tails = np.maximum(np.linspace(1, 0, self.count), SMALLEST_DRAWN_TAIL)
        return np.asarray(np.minimum(np.interp(x, self._draws, tails), bound))

    def isf(self, alpha: float) -> float:
        drawn = np.quantile(self._draws, 1 - alpha) if alpha >= SMALLEST_DRAWN_TAIL else math.inf
        return min(float(drawn), super().isf(alpha))

    @cached_property
    def _draws(self) -> Array:
        simulation = Simulation(self.count, np.random.default_rng(self._seed), 1, False)
        with np.errstate(all="ignore"):
            return np.sort(simulation.statistics(self._draw, 4 * self._rank + 4))

    @cached_property
    def _root(self) -> tuple[Array, Array]:
        """The correlation's symmetric root, which no order of the rows changes, and its range."""
        values, vectors = np.linalg.eigh(self._joint.correlation)
        is_kept = values > _LEAST_EIGENVALUE
        span = vectors[:, is_kept]
        return (span * np.sqrt(values[is_kept])) @ span.T, span

    @cached_property
    def _to_other(self) -> Array:
        """The matrix that turns standard scores into those under the `other` covariance."""
        assert self._other is not None
        whitener = self._joint.whitener
        spans = self._joint.spans
        blocks = (spans[term] for term in range(len(spans.starts) - 1))
        # For W V W' = I, V W' undoes W on the scores that V allows.
        back = linalg.block_diag(*(self._joint.covariance[b, b] @ whitener[b, b].T for b in blocks))
        return np.asarray(self._other.whitener @ back)

    def _draw(self, generator: np.random.Generator, size: int) -> Array:
        """Draw the verdict's statistic `size` times."""
        joint = self._joint
        root, _ = self._root
        normal = self._draw_normals(generator, size)
        dispersion = self._draw_dispersion(generator, normal)
        z = root @ normal
        statistics = joint.spans.totals(z**2)
        if self._other is not None:
            statistics = np.minimum(statistics, joint.spans.totals((self._to_other @ z) ** 2))
        scores = TermScores(statistics, (self._other or joint).scores.df)
        if dispersion and self._is_scaled:
            pearson, df = dispersion.statistic, dispersion.df
            return Evidence.scaled_statistic(self._terms, scores, pearson, df)
        groups = None
        if self._groups:
            groups = GroupEvidence(
                self._groups, generator.standard_normal((len(self._groups), size))
            )
        return Evidence(self._terms, scores, dispersion, groups=groups).statistic

    def _draw_normals(self, generator: np.random.Generator, size: int) -> Array:
        """Draw independent normal values as (columns, draws), with 0 for an aliased column."""
        joint = self._joint
        # Dealing the draws out by the scores' sizes makes them the same for any order of terms.
        order = np.argsort(-np.abs(joint.z) - np.diag(joint.correlation))[: self._rank]
        signs = np.copysign(1.0, joint.z[order, None])
        normal = np.zeros((len(joint.z), size))
        normal[order] = generator.standard_normal((len(order), size)) * signs
        return normal

    def _draw_dispersion(self, generator: np.random.Generator, normal: Array) -> Dispersion | None:
        """Draw X²: the squared length of the scores, plus chi-square on the df that they leave."""
        df = self._residual_df
        if df is None:
            return None
        _, span = self._root
        remainder = 2 * generator.standard_gamma(max(df - span.shape[1], 0) / 2, normal.shape[1])
        pearson = np.sum((span.T @ normal) ** 2, axis=0) + remainder
        law = ChiSquare(df)
        return Dispersion(pearson, law, np.asarray(law.isf(LEVEL)), df, self._inflates)
