"""The verdict's statistic on a block of tables, and the rule that chooses its method."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from logitgof.core import Array
from logitgof.distributions import LARGEST_SKEWNESS, ChiSquare, PearsonIII, is_right_skewed
from logitgof.models.binomial.fitting import Fits, ObservedFit, pearson, pearson_terms
from logitgof.models.binomial.laws import ConditionalLaws, uncapped_curves
from logitgof.models.binomial.scores._scores import Candidates, TableScores
from logitgof.models.binomial.statistics import BinomialAnalysis
from logitgof.resampling import FEWEST_REPLICATES, Likeness
from logitgof.verdict import LEVEL, Dispersion, Evidence, Excess, JointLimit, VerdictAnalysis

# The normal limit held its level, in benchmarks/size.py, where the outcomes have this variance
# for each parameter. With 200 in all it needs less: the first, or the second if a candidate is
# wide, as the bias of its many scores adds up.
_LEAST_VARIANCE, _LARGE_DATA, _LEAST_ON_LARGE_DATA, _WIDE = 10, 200, (4, 7), 20
# The scores' mean Lyapunov ratio may be the first number, and on more data up to the second.
_DEPARTURES, _VARIANCE_PER_DEPARTURE = (0.1, 1.0), 360
# Replicates count if their outcomes' variance is within this factor of the observed table's.
# It brought the size on HSAUR's plasma from 6.3 to 5.1%.
_VARIANCE_FACTOR = 1.5
# Units of work, as in resampling/_budget.py: the multiplications that one unit buys in a matrix
# product; then the units for a candidate's p-value, for a step of its Cholesky factor, for a
# group's link terms, and for a group's part in the law of X².
_PRODUCTS_PER_UNIT = 20
_PER_CANDIDATE, _PER_STEP, _PER_GROUP, _PER_GROUP_FOR_DISPERSION = 100, 5, 40, 300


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
    def scoring(cls, fit: ObservedFit, terms: Candidates, outside: Sequence[Array]) -> Self:
        has_dispersion = fit.df > 0 and not fit.fits.model.is_mostly_single_trials
        scored, inflates = TableScores(terms, fit.fits), not fit.data.is_only_pooled
        analysis = cls.of(fit, terms, has_dispersion, outside, inflates, scored.excess)
        analysis.tables = [scored]
        return analysis

    @property
    def is_pivotal(self) -> bool:
        return not self.has_dispersion

    def seed_of(self, table: int, seed: int) -> int:
        """A study's tables come many to a block, so each one's statistic seeds its own draws."""
        return zlib.crc32(np.float32(self.statistic[table]).tobytes())

    @cached_property
    def tables(self) -> list[TableScores]:
        return [
            TableScores(self.terms, self.fits.take(slice(b, b + 1))) for b in range(self.fits.count)
        ]

    @cached_property
    def evidence(self) -> Evidence:
        is_block = self.fits.y.shape[1] > 1
        with np.errstate(all="ignore"):
            scores = self.terms.scores(self.fits) if is_block else self.tables[0].joint.scores
            return Evidence(self.terms.candidates, scores, self._dispersion(), self.excess)

    @cached_property
    def admits(self) -> Array:
        return self.evidence.live > 0

    @cached_property
    def formula_choice(self) -> Array:
        return np.where(self.evidence.live == 1, "bonferroni", "normal")

    @cached_property
    def formula_holds(self) -> Array:
        has_terms = (self.evidence.scores.df > 0).any(axis=0)
        variance = self.fits.variance.sum(axis=0)
        is_wide = any(term.width >= _WIDE for term in self.terms.candidates)
        least = np.where(variance >= _LARGE_DATA, _LEAST_ON_LARGE_DATA[is_wide], _LEAST_VARIANCE)
        holds = (self.fits.variance_per_parameter >= least) | ~has_terms
        largest = np.clip(variance / _VARIANCE_PER_DEPARTURE, *_DEPARTURES)
        if self.has_dispersion:
            holds &= self._pearson_laws.holds
        for table in np.flatnonzero(holds & has_terms).tolist():
            holds[table] = self._departure(table) <= largest[table]
        return np.asarray(holds)

    def emphasis(self) -> Array:
        return np.asarray(super().emphasis() + self.tables[0].shares(self.evidence.weights[:, 0]))

    def tie_breakers(self) -> Array | None:
        places = self.fits.model.places
        if not self.outside:
            return None
        return np.column_stack([x if places is None else x[places] for x in self.outside])

    def extra_work(self, groups: int) -> float:
        terms, rank = self.terms, self.fits.model.space.rank
        products = groups * (terms.fixed_spans.width * rank + terms.pairs) / _PRODUCTS_PER_UNIT
        small = _PER_CANDIDATE * len(self.evidence.candidates)
        small += _PER_STEP * terms.pairs * (rank + 2)
        extra = _PER_GROUP_FOR_DISPERSION if self.has_dispersion else 0
        return products + small + groups * (_PER_GROUP + extra)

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
        joint, inflates = self.tables[table].joint, self.inflates
        return JointLimit(self.terms.candidates, joint, df, count, seed, inflates)

    def _departure(self, table: int) -> float:
        """Return the weighted mean of the terms' Lyapunov ratios: 0 for normal scores."""
        df = self.tables[table].joint.scores.df[:, 0]
        ratios = self.tables[table].fourth_moments / np.maximum(df, 1) ** 1.5
        # One hopeless candidate spoils no more than its own share of the level.
        return float(self.evidence.weights[: len(df), table] @ np.minimum(ratios, 2))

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
        curves, laws, df = self._curves, self._pearson_laws, self.fits.model.df
        # The 5% point by Cornish and Fisher, z + (z² - 1) / 6 times the skewness, as it is
        # needed for every replicate.
        point = curves.mean + curves.sd * (1.645 + 0.284 * np.minimum(curves.skewness, 2))
        critical = np.where(laws.holds, point, ChiSquare(df).isf(LEVEL))
        return Dispersion(pearson(self.fits), _OrChiSquare(laws, df), critical, df, self.inflates)


class _OrChiSquare(NamedTuple):
    conditional: ConditionalLaws
    df: int

    def sf(self, x: Array) -> Array:
        return np.where(self.conditional.holds, self.conditional.sf(x), ChiSquare(self.df).sf(x))
