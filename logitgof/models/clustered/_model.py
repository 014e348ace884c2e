"""Two outcomes in clusters or with sampling weights, where only the mean is tested."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from logitgof.core import InputError
from logitgof.inference import ONE_CLUSTER
from logitgof.models import FEW_UNITS, TermTest
from logitgof.models.binomial import (
    ASSUMES_INDEPENDENCE,
    NEEDS_INDEPENDENCE,
    BinomialModel,
    BinomialOutcomes,
)
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.fitting import deviance_residuals
from logitgof.models.binomial.scores import Candidates
from logitgof.models.clustered._estimates import ClusteredFit, make_robust, robust_score
from logitgof.models.clustered._fitting import ClusteredTables
from logitgof.models.clustered._scores import ClusteredScores, within_reach
from logitgof.resampling import Fitted, Measure, Sampler
from logitgof.verdict import ScoreLedAdvice, outside_the_design


class Clustered(BinomialOutcomes):
    """What a model and predictions share under such a design."""

    fitter, criterion = ClusteredFit, "working AIC"
    has_true_likelihood = False
    fit: ClusteredFit

    def left_out(self, bins: int) -> dict[str, str]:
        if not self.fit.df:
            return super().left_out(bins)
        return dict.fromkeys(self.classical_analyses(), ASSUMES_INDEPENDENCE)

    def why_no(self, test: str) -> str | None:
        return NEEDS_INDEPENDENCE if test in self.classical_analyses() else None

    @cached_property
    def candidates(self) -> tuple[Candidates, list[str]]:
        terms, notes = super().candidates
        fixed, limits = within_reach(terms.fixed, self.fit.cluster_count)
        return Candidates(fixed, terms.links), [*notes, *limits]

    def score_candidates(self) -> tuple[ClusteredScores, list[str]]:
        tables = ClusteredTables.of(self.fit, outside_the_design(self.covariates.values()))
        return ClusteredScores(tables, self.candidates[0]), self.candidates[1]

    def residual_draws(self) -> tuple[Fitted, Measure, Sampler]:
        tables = ClusteredTables.of(self.fit)
        return tables, lambda drawn: deviance_residuals(drawn.fits), tables


class ClusteredModel(Clustered, BinomialModel):
    noun = "a clustered model"
    advice = ScoreLedAdvice
    data: GroupedBinomial
    # The sandwich allows for any dispersion.
    is_overdispersed = False

    def to_statsmodels(self, dispersion: str | None) -> Any:
        result = super().to_statsmodels(dispersion)
        solution, rank = self.solution, self.fit.fits.model.space.rank
        # statsmodels shares a coefficient among aliased columns, so none of them has its own.
        each = solution.linear(solution.gradient(np.eye(len(self.rows.names)))[0])
        root = self.covariance.root[:rank]
        make_robust(result._results, self.fit, root, self.covariance.wald(each))
        return result

    @property
    def remedy_for_separation(self) -> str:
        return (
            "For finite estimates, merge rare levels; or, if the rows can count as independent and "
            "of equal weight, use coefficients(..., method='firth') without the design."
        )

    def term_test(
        self, method: str, test: str | None
    ) -> Callable[[Sequence[int]], TermTest] | None:
        # Wald's test says nothing of a separated term, where the score test does.
        if test != "Rao" and (self.fit.kept.all() or test == "F" or method == "f"):
            return self.design_based_test(method, test)
        if method != "auto" or test not in (None, "Rao"):
            raise InputError(
                "This design has no likelihood, and a separated term has the robust score test: "
                "leave out method= and test=."
            )
        return self._score_test if test else self._wald_or_score_test

    def _wald_or_score_test(self, columns: Sequence[int]) -> TermTest:
        is_finite = np.isfinite(self.solution.limits_of(columns).values).all()
        return self.wald_test(columns) if is_finite else self._score_test(columns)

    def _score_test(self, columns: Sequence[int]) -> TermTest:
        smaller = self.without(columns).fit
        if not (df := self._added_df(smaller)):
            return TermTest()
        if self._is_one_clusters_own(smaller):
            return TermTest(df, np.nan, np.nan, "robust score", False, ONE_CLUSTER)
        score = robust_score(smaller, self.design[smaller.kept][:, columns].T)
        is_borne = df <= smaller.cluster_count / 4
        return TermTest(
            df,
            score,
            float(special.chdtrc(df, score)),
            "robust score",
            is_borne,
            "" if is_borne else FEW_UNITS,
        )

    def _is_one_clusters_own(self, smaller: ClusteredFit) -> bool:
        """Whether the term can move some cluster alone: that has then a leverage of 1."""
        basis, clusters = self.data.model.basis, self.fit.clusters
        suspects = np.flatnonzero(np.bincount(clusters, np.sum(basis**2, axis=1)) > 1 - 1e-7)
        for own in (basis[clusters == one] for one in suspects):
            values, vectors = np.linalg.eigh(own.T @ own)
            moves = (basis @ vectors[:, values > 1 - 1e-7]).T
            if not all(map(smaller.data.model.space.has_column, moves)):
                return True
        return False
