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
from logitgof.models.clustered import within_reach
from logitgof.models.matched._model import MatchedModel
from logitgof.models.matched._scores import MatchedScores, link_direction
from logitgof.resampling import SEED, block_method
from logitgof.verdict import (
    DRAWS,
    SQUARED_PREDICTOR,
    Evidence,
    Joint,
    JointLimit,
    Moments,
    ScoreLedAdvice,
    TermScores,
    VerdictAnalysis,
)

_MOST_FLIPPED = 1000


class SignFlips(JointLimit):
    """Under the hypothesis the clusters' `sums` are independent about 0, so draw their signs.

    That leaves the sandwich as it is (Hemerik, Goeman and Finos 2020).
    """

    def __init__(self, scores: "ClusteredSetScores", count: int, seed: int) -> None:
        super().__init__(scores.evidence.terms, scores.sandwich, count=count, seed=seed)
        sums, self._plain = scores.sums, scores.joint
        # An order of the clusters that no order of the rows changes.
        self._sums = sums[
            :, np.argsort(np.round(np.sum((self._plain.whitener @ sums) ** 2, axis=0), 9))
        ]
        self._rank = max(self._rank, sums.shape[1] // 8)

    def _draw(self, generator: np.random.Generator, size: int) -> Array:
        totals = self._sums @ (
            2.0 * generator.integers(2, size=(self._sums.shape[1], size), dtype=np.int8) - 1
        )
        statistics = [
            one.spans.totals((one.whitener @ totals) ** 2) for one in (self._joint, self._plain)
        ]
        return Evidence(
            self._terms, TermScores(np.minimum(*statistics), self._plain.scores.df)
        ).statistic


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
        fits, errors = self.fits, (self.fits.y - self.fits.p)[0]
        parts = [
            fits.model.columns,
            *(term.columns(slice(None)) for term in self.fixed if term.columns),
            link_direction(fits),
        ]
        found = np.array(
            [np.bincount(self.clusters, errors * column) for part in parts for column in part]
        )
        own, added = np.split(found, [len(fits.model.columns)])
        return np.asarray(added - self.projected(fits)[1][0].T @ own)

    @cached_property
    def sandwich(self) -> Joint:
        sums = self.sums * np.expand_dims(self.joint.whitener.any(axis=0), 1)
        return Joint(
            self.joint.spans,
            Moments(sums.sum(axis=1), np.diag(self.joint.covariance), sums @ sums.T),
        )

    @cached_property
    def evidence(self) -> Evidence:
        terms = [*self.fixed, SQUARED_PREDICTOR]
        if self.fits.count > 1:
            each = (
                self.analyser(self.fits.take(one)).evidence.scores
                for one in np.arange(self.fits.count)[:, None]
            )
            return Evidence(terms, TermScores(*map(np.hstack, zip(*each, strict=True))))
        statistic, df = self.joint.scores
        return Evidence(
            terms, TermScores(np.minimum(statistic, self.sandwich.scores.statistic), df)
        )

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(True)

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        # On many clusters the flips are normal.
        if self.sums.shape[1] > _MOST_FLIPPED:
            return JointLimit(
                self.evidence.terms, self.sandwich, None, count, seed, other=self.joint
            )
        return SignFlips(self, count, seed)


class ClusteredSets(MatchedModel):
    noun, advice, criterion = "matched sets in clusters", ScoreLedAdvice, "working AIC"

    @property
    def _clusters(self) -> Array:
        return cast(Sampling, self.data.sampling).codes(len(self.data.cases))

    def heading(self) -> str:
        return f"{super().heading()}, in {counted(self._clusters.max() + 1, 'cluster')}"

    def score_candidates(self) -> tuple[MatchedScores, list[str]]:
        plain, notes = super().score_candidates()
        terms, limits = within_reach(plain.fixed, int(self._clusters.max()) + 1)
        return ClusteredSetScores(self.fits, terms, self._clusters), [*notes, *limits]

    def nested(self, smaller: Model) -> NoReturn:
        raise UnavailableError(NEEDS_INDEPENDENCE)
