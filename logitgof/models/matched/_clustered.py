"""Matched sets in clusters, such as one person's many choices, where only the mean is tested."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import methodcaller
from typing import Any, ClassVar, NoReturn, cast

import numpy as np

from logitgof.core import Array, Method, UnavailableError, counted, never
from logitgof.models import Model, Sampling
from logitgof.models.binomial import NEEDS_INDEPENDENCE
from logitgof.models.clustered import testable_with_clusters
from logitgof.models.matched._model import MatchedModel
from logitgof.models.matched._scores import MatchedScores, link_direction
from logitgof.resampling import SEED, block_method
from logitgof.verdict import (
    DRAWS,
    SQUARED_PREDICTOR,
    Evidence,
    Joint,
    JointLimit,
    JointScores,
    Moments,
    ScoreLedAdvice,
    TermScores,
    VerdictAnalysis,
)

# On more clusters the sums with flipped signs are normal, so their limit takes over.
_MOST_FLIPPED = 1000
# Rounding keeps the last digits of a fit, which vary with the order of the rows, out of the draws.
_KEY_DECIMALS = 9
# `JointLimit` measures the cost of a draw by its rank. So many signs count as one unit of it.
_SIGNS_PER_RANK = 8


class SignFlips(JointLimit):
    """Under the hypothesis the clusters' `sums` are independent about 0, so draw their signs.

    That leaves the sandwich as it is (Hemerik, Goeman and Finos 2020).
    """

    def __init__(self, scores: "ClusteredSetScores", count: int, seed: int) -> None:
        super().__init__(scores.evidence.terms, scores.sandwich, count=count, seed=seed)
        sums = scores.sums
        self._independent = scores.joint
        # An order of the clusters that no order of the rows changes.
        squared_lengths = np.sum((self._independent.whitener @ sums) ** 2, axis=0)
        self._sums = sums[:, np.argsort(np.round(squared_lengths, _KEY_DECIMALS))]
        self._rank = max(self._rank, sums.shape[1] // _SIGNS_PER_RANK)

    def _draw(self, generator: np.random.Generator, size: int) -> Array:
        signs = 2.0 * generator.integers(2, size=(self._sums.shape[1], size), dtype=np.int8) - 1
        totals = self._sums @ signs
        robust, independent = (
            joint.spans.totals((joint.whitener @ totals) ** 2)
            for joint in (self._joint, self._independent)
        )
        scores = TermScores(np.minimum(robust, independent), self._independent.scores.df)
        return Evidence(self._terms, scores).statistic


@dataclass(eq=False)
class ClusteredSetScores(MatchedScores):
    """A candidate scores the less of its statistics under the sandwich and under independence."""

    clusters: Array

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "bonferroni": VerdictAnalysis.METHODS["bonferroni"],
        "sign-flip": block_method(
            "flips of the clusters' signs",
            methodcaller("limit", 0, DRAWS, SEED),
            "The law of signs",
            never,
        ),
    }
    usual_method = "sign-flip"

    @cached_property
    def sums(self) -> Array:
        """Each column's score in each cluster, less the model's part in it."""
        fits = self.fits
        errors = (fits.y - fits.p)[0]
        blocks = [
            fits.model.columns,
            *(term.columns(slice(None)) for term in self.fixed if term.columns),
            link_direction(fits),
        ]
        scores = np.array(
            [np.bincount(self.clusters, errors * column) for block in blocks for column in block]
        )
        model_scores, candidate_scores = np.split(scores, [len(fits.model.columns)])
        # U - B'A⁻¹U₀, as in `projected`.
        _, regression = self.projected(fits)
        return np.asarray(candidate_scores - regression[0].T @ model_scores)

    @cached_property
    def sandwich(self) -> Joint:
        """The scores under the variance Σ u u', without the columns that the model holds."""
        is_new = self.joint.whitener.any(axis=0)
        sums = self.sums * np.expand_dims(is_new, 1)
        return Joint(
            self.joint.spans,
            Moments(sums.sum(axis=1), np.diag(self.joint.covariance), sums @ sums.T),
        )

    @cached_property
    def evidence(self) -> Evidence:
        terms = [*self.fixed, SQUARED_PREDICTOR]
        if self.fits.count > 1:
            by_table = (
                self.analyser(self.fits.take(table)).evidence.scores
                for table in np.arange(self.fits.count)[:, None]
            )
            return Evidence(terms, TermScores(*map(np.hstack, zip(*by_table, strict=True))))
        statistic, df = self.joint.scores
        return Evidence(
            terms, TermScores(np.minimum(statistic, self.sandwich.scores.statistic), df)
        )

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(True)

    def joint_scores(self) -> JointScores:
        return self.joint.as_scores()._replace(covariance=self.sandwich.covariance)

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        if self.sums.shape[1] > _MOST_FLIPPED:
            return JointLimit(
                self.evidence.terms, self.sandwich, None, count, seed, other=self.joint
            )
        return SignFlips(self, count, seed)


class ClusteredSets(MatchedModel):
    noun = "matched sets in clusters"
    advice = ScoreLedAdvice
    criterion = "working AIC"

    @property
    def _clusters(self) -> Array:
        return cast(Sampling, self.data.sampling).codes(len(self.data.cases))

    def heading(self) -> str:
        return f"{super().heading()}, in {counted(self._clusters.max() + 1, 'cluster')}"

    def score_candidates(self) -> tuple[MatchedScores, list[str]]:
        unclustered, notes = super().score_candidates()
        terms, reach_notes = testable_with_clusters(
            unclustered.fixed, int(self._clusters.max()) + 1
        )
        return ClusteredSetScores(self.fits, terms, self._clusters), [*notes, *reach_notes]

    def nested(self, smaller: Model) -> NoReturn:
        raise UnavailableError(NEEDS_INDEPENDENCE)
