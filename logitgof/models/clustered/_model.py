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
from logitgof.models.clustered._scores import ClusteredScores, testable_with_clusters
from logitgof.resampling import Fitted, Measure, Sampler
from logitgof.verdict import ScoreLedAdvice, outside_the_design

# The robust score test is marked unreliable with fewer clusters for each of its df.
_CLUSTERS_PER_DF = 4
# A leverage above this is 1, but for rounding.
_FULL_LEVERAGE = 1 - 1e-7


class Clustered(BinomialOutcomes):
    """What a model and predictions share under such a design."""

    fitter = ClusteredFit
    criterion = "working AIC"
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
        fixed, reach_notes = testable_with_clusters(terms.fixed, self.fit.cluster_count)
        return Candidates(fixed, terms.links), [*notes, *reach_notes]

    def score_candidates(self) -> tuple[ClusteredScores, list[str]]:
        tables = ClusteredTables.of(self.fit, outside_the_design(self.covariates.values()))
        terms, notes = self.candidates
        return ClusteredScores(tables, terms), notes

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
        solution = self.solution
        rank = self.fit.fits.model.space.rank
        # statsmodels shares a coefficient among aliased columns, so none of them has its own.
        coefficients = solution.linear(solution.gradient(np.eye(len(self.rows.names)))[0])
        root = self.covariance.root[:rank]
        make_robust(result._results, self.fit, root, self.covariance.wald(coefficients))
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
        df = self._added_df(smaller)
        if not df:
            return TermTest()
        if self._moves_one_cluster_alone(smaller):
            return TermTest(df, np.nan, np.nan, "robust score", False, ONE_CLUSTER)
        score = robust_score(smaller, self.design[smaller.kept][:, columns].T)
        pvalue = float(special.chdtrc(df, score))
        is_reliable = df <= smaller.cluster_count / _CLUSTERS_PER_DF
        caveat = "" if is_reliable else FEW_UNITS
        return TermTest(df, score, pvalue, "robust score", is_reliable, caveat)

    def _moves_one_cluster_alone(self, smaller: ClusteredFit) -> bool:
        """Say whether the term can move some cluster alone, which then has a leverage of 1."""
        basis = self.data.model.basis
        clusters = self.fit.clusters
        leverages = np.bincount(clusters, np.sum(basis**2, axis=1))
        for cluster in np.flatnonzero(leverages > _FULL_LEVERAGE):
            cluster_rows = basis[clusters == cluster]
            values, vectors = np.linalg.eigh(cluster_rows.T @ cluster_rows)
            moves = (basis @ vectors[:, values > _FULL_LEVERAGE]).T
            if not all(map(smaller.data.model.space.has_column, moves)):
                return True
        return False
