"""The verdict's statistic on a block of tables, and the rule that chooses its method."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from logitgof.core import Array
from logitgof.dependence import Outcomes
from logitgof.distributions import LARGEST_SKEWNESS, ChiSquare, PearsonIII, is_right_skewed
from logitgof.models.binomial.fitting import Fits, ObservedFit, pearson, pearson_terms
from logitgof.models.binomial.laws import ConditionalLaws, uncapped_curves
from logitgof.models.binomial.scores._scores import Candidates, TableScores
from logitgof.models.binomial.statistics import BinomialAnalysis
from logitgof.resampling import FEWEST_REPLICATES, Likeness
from logitgof.verdict import (
    LEVEL,
    Dispersion,
    Evidence,
    Excess,
    GroupScore,
    JointLimit,
    JointScores,
    VerdictAnalysis,
)

# The normal limit held its level, in benchmarks/size.py, where the outcomes have this variance
# for each parameter.
_LEAST_VARIANCE = 10
# With this variance in all it needs less; but not so much less if a candidate is wide, as the bias
# of its many scores adds up.
_LARGE_DATA = 200
_LEAST_ON_LARGE_DATA = 4
_LEAST_ON_LARGE_DATA_IF_WIDE = 7
_WIDE = 20
# The scores' mean Lyapunov ratio may be the first number, and on more data up to the second.
_DEPARTURES = (0.1, 1.0)
_VARIANCE_PER_DEPARTURE = 360
# A candidate's ratio counts up to this, so a hopeless one spoils only its own share of the level.
_LARGEST_RATIO = 2
# Cornish and Fisher's 5% point is z + (z² - 1) / 6 times the skewness, while that is moderate.
_Z = 1.645
_SHIFT_PER_SKEWNESS = 0.284
_LARGEST_SKEWNESS_FOR_SHIFT = 2
# Replicates count if their outcomes' variance is within this factor of the observed table's.
# It brought the size on HSAUR's plasma from 6.3 to 5.1%.
_VARIANCE_FACTOR = 1.5
# Units of work, as in resampling/_budget.py: the multiplications that one unit buys in a matrix
# product; then the units for a candidate's p-value, for a step of its Cholesky factor, for a
# group's link terms, and for a group's part in the law of X².
_PRODUCTS_PER_UNIT = 20
_PER_CANDIDATE = 100
_PER_STEP = 5
_PER_GROUP = 40
_PER_GROUP_FOR_DISPERSION = 300


@dataclass(eq=False)
class SpecificationAnalysis(VerdictAnalysis[Fits], BinomialAnalysis):
    """`outside` holds the covariates that the design does not. `excess` is the observed fit's."""

    terms: Candidates
    has_dispersion: bool
    outside: Sequence[Array]
    inflates: bool
    excess: Excess | None

    weakness = "few outcomes carry some of the scores"

    @classmethod
    def scoring(
        cls,
        fit: ObservedFit,
        terms: Candidates,
        outside: Sequence[Array],
        groups: Sequence[GroupScore],
    ) -> Self:
        has_dispersion = fit.df > 0 and not fit.fits.model.is_mostly_single_trials
        scored = TableScores(terms, fit.fits)
        inflates = not fit.data.is_only_pooled
        analysis = cls.of(fit, terms, has_dispersion, outside, inflates, scored.excess)
        analysis.tables, analysis.groups = [scored], groups
        return analysis

    @property
    def is_pivotal(self) -> bool:
        return not (self.has_dispersion or self.groups)

    def seed_of(self, table: int, seed: int) -> int:
        """Return a seed from the table's own statistic, as a study has many to a block."""
        return zlib.crc32(np.float32(self.statistic[table]).tobytes())

    @cached_property
    def tables(self) -> list[TableScores]:
        return [
            TableScores(self.terms, self.fits.take(slice(table, table + 1)))
            for table in range(self.fits.count)
        ]

    @cached_property
    def evidence(self) -> Evidence:
        is_block = self.fits.y.shape[1] > 1
        with np.errstate(all="ignore"):
            scores = self.terms.scores(self.fits) if is_block else self.tables[0].joint.scores
            groups = self.group_evidence(self._outcomes, self.fits.model.places)
            return Evidence(self.terms.candidates, scores, self._dispersion(), self.excess, groups)

    def _outcomes(self) -> Outcomes:
        fits = self.fits
        return Outcomes(np.array([fits.n - fits.y, fits.y]), np.array(fits.probabilities[::-1]))

    def joint_scores(self) -> JointScores:
        return self.tables[0].joint.as_scores()

    @cached_property
    def admits(self) -> Array:
        return self.evidence.live > 0

    @cached_property
    def approximation_choice(self) -> Array:
        return np.where(self.evidence.live == 1, "bonferroni", "normal")

    @cached_property
    def approximation_holds(self) -> Array:
        has_terms = (self.evidence.scores.df > 0).any(axis=0)
        variance = self.fits.variance.sum(axis=0)
        is_wide = any(term.width >= _WIDE for term in self.terms.candidates)
        least_if_large = _LEAST_ON_LARGE_DATA_IF_WIDE if is_wide else _LEAST_ON_LARGE_DATA
        least_variance = np.where(variance >= _LARGE_DATA, least_if_large, _LEAST_VARIANCE)
        holds = (self.fits.variance_per_parameter >= least_variance) | ~has_terms
        largest_departure = np.clip(variance / _VARIANCE_PER_DEPARTURE, *_DEPARTURES)
        if self.has_dispersion:
            holds &= self._pearson_laws.holds
        for table in np.flatnonzero(holds & has_terms).tolist():
            holds[table] = self._departure(table) <= largest_departure[table]
        return np.asarray(holds)

    def emphasis(self) -> Array:
        return np.asarray(super().emphasis() + self.tables[0].shares(self.evidence.weights[:, 0]))

    def tie_breakers(self) -> Array | None:
        places = self.fits.model.places
        if not self.outside:
            return None
        return np.column_stack([x if places is None else x[places] for x in self.outside])

    def extra_work(self, groups: int) -> float:
        terms = self.terms
        rank = self.fits.model.space.rank
        products = groups * (terms.fixed_spans.width * rank + terms.pairs) / _PRODUCTS_PER_UNIT
        by_candidate = _PER_CANDIDATE * len(self.evidence.candidates)
        by_candidate += _PER_STEP * terms.pairs * (rank + 2)
        for_dispersion = _PER_GROUP_FOR_DISPERSION if self.has_dispersion else 0
        return (
            products
            + by_candidate
            + groups * (_PER_GROUP * (1 + len(self.groups)) + for_dispersion)
        )

    def likeness(self) -> Likeness:
        # On few rows the largest score's law depends on how steep the fit is.
        return super().likeness()._replace(variance=_VARIANCE_FACTOR)

    def replicate_count(self) -> int:
        # Replicates near a skewed table need their law of X² capped, which is slow.
        if self.has_dispersion and self._curves.skewness[0] > LARGEST_SKEWNESS / 2:
            return FEWEST_REPLICATES
        return super().replicate_count()

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        df = self.fits.model.df if self.has_dispersion else None
        joint = self.tables[table].joint
        inflates = self.inflates
        return JointLimit(self.terms.candidates, joint, df, count, seed, inflates).with_groups(
            self.groups
        )

    def _departure(self, table: int) -> float:
        """Return the weighted mean of the terms' Lyapunov ratios: 0 for normal scores."""
        df = self.tables[table].joint.scores.df[:, 0]
        ratios = self.tables[table].fourth_moments / np.maximum(df, 1) ** 1.5
        return float(self.evidence.weights[: len(df), table] @ np.minimum(ratios, _LARGEST_RATIO))

    @cached_property
    def _curves(self) -> PearsonIII:
        return uncapped_curves(self.fits, pearson_terms)

    @cached_property
    def _pearson_laws(self) -> ConditionalLaws:
        statistic = pearson(self.fits)
        return ConditionalLaws(self.fits, pearson_terms, statistic, is_right_skewed, self._curves)

    def _dispersion(self) -> Dispersion | None:
        if not self.has_dispersion:
            return None
        curves = self._curves
        laws = self._pearson_laws
        df = self.fits.model.df
        # The 5% point is approximated, as it is needed for every replicate.
        skewness = np.minimum(curves.skewness, _LARGEST_SKEWNESS_FOR_SHIFT)
        point = curves.mean + curves.sd * (_Z + _SHIFT_PER_SKEWNESS * skewness)
        critical = np.where(laws.holds, point, ChiSquare(df).isf(LEVEL))
        return Dispersion(pearson(self.fits), _OrChiSquare(laws, df), critical, df, self.inflates)


class _OrChiSquare(NamedTuple):
    """Each table's `conditional` law where that holds, and chi-square elsewhere."""

    conditional: ConditionalLaws
    df: int

    def sf(self, x: Array) -> Array:
        return np.where(self.conditional.holds, self.conditional.sf(x), ChiSquare(self.df).sf(x))
