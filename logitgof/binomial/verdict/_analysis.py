"""The verdict's statistic on a block of tables, and the rule that chooses its method."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from logitgof.advice._wording import NOTHING_LEFT
from logitgof.binomial.analysis._analysis import Analysis
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._terms import pearson, pearson_terms
from logitgof.binomial.nulls._conditional import ConditionalLaws, uncapped_curves
from logitgof.binomial.nulls._refits import Likeness
from logitgof.binomial.verdict._scores import Candidates, TableScores
from logitgof.core._types import Array
from logitgof.distributions._capping import LARGEST_SKEWNESS, is_right_skewed
from logitgof.distributions._continuous import ChiSquare, PearsonIII
from logitgof.resampling._budget import FEWEST_REPLICATES, SEED
from logitgof.search._evidence import LEVEL, Dispersion, Evidence, Excess
from logitgof.search._limit import DRAWS, DRAWS_IN_STUDIES, JointLimit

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


@dataclass(frozen=True)
class Analyser:
    """`marks` are the covariates that the design does not hold. `excess` is the observed fit's."""

    terms: Candidates
    has_dispersion: bool
    marks: Sequence[Array]
    inflates: bool = True
    excess: Excess | None = None

    def __call__(self, fits: Fits) -> "SpecificationAnalysis":
        return SpecificationAnalysis(fits, self)


class SpecificationAnalysis(Analysis):
    def __init__(self, fits: Fits, analyser: Analyser, scored: TableScores | None = None) -> None:
        super().__init__(fits)
        self._scored = scored
        self._analyser, self._terms = analyser, analyser.terms
        self.is_pivotal = not analyser.has_dispersion

    def again(self, fits: Fits) -> Self:
        return type(self)(fits, self._analyser)

    @cached_property
    def tables(self) -> list[TableScores]:
        if (count := self.fits.y.shape[1]) == 1:
            return [self._scored or TableScores(self._terms, self.fits)]
        return [TableScores(self._terms, self.fits.take(slice(b, b + 1))) for b in range(count)]

    @cached_property
    def evidence(self) -> Evidence:
        is_block = self.fits.y.shape[1] > 1
        with np.errstate(all="ignore"):
            scores = self._terms.scores(self.fits) if is_block else self.tables[0].joint.scores
            return Evidence(
                self._terms.candidates, scores, self._dispersion(), self._analyser.excess
            )

    @cached_property
    def statistic(self) -> Array:
        return self.evidence.statistic

    @cached_property
    def df(self) -> None:
        return None

    @cached_property
    def admits(self) -> Array:
        return self.evidence.live > 0

    def refusal(self) -> str:
        return NOTHING_LEFT

    @cached_property
    def formula_choice(self) -> Array:
        return np.where(self.evidence.live == 1, "bonferroni", "normal")

    @cached_property
    def formula_holds(self) -> Array:
        has_terms = (self.evidence.scores.df > 0).any(axis=0)
        variance = self.fits.variance.sum(axis=0)
        is_wide = any(term.width >= _WIDE for term in self._terms.candidates)
        least = np.where(variance >= _LARGE_DATA, _LEAST_ON_LARGE_DATA[is_wide], _LEAST_VARIANCE)
        holds = (self.fits.variance_per_parameter >= least) | ~has_terms
        largest = np.clip(variance / _VARIANCE_PER_DEPARTURE, *_DEPARTURES)
        if self._analyser.has_dispersion:
            holds &= self._pearson_laws.holds
        for table in np.flatnonzero(holds & has_terms).tolist():
            holds[table] = self._departure(table) <= largest[table]
        return np.asarray(holds)

    def emphasis(self) -> Array:
        return np.asarray(super().emphasis() + self.tables[0].shares(self.evidence.weights[:, 0]))

    def marks(self) -> Array | None:
        places = self.fits.model.places
        if not self._analyser.marks:
            return None
        return np.column_stack([x if places is None else x[places] for x in self._analyser.marks])

    def extra_work(self, groups: int) -> float:
        terms, rank = self._terms, self.fits.model.space.rank
        products = groups * (terms.fixed_spans.width * rank + terms.pairs) / _PRODUCTS_PER_UNIT
        small = _PER_CANDIDATE * len(self.evidence.candidates)
        small += _PER_STEP * terms.pairs * (rank + 2)
        extra = _PER_GROUP_FOR_DISPERSION if self._analyser.has_dispersion else 0
        return products + small + groups * (_PER_GROUP + extra)

    def likeness(self) -> Likeness:
        # On few rows the largest score's law depends on how steep the fit is.
        return super().likeness()._replace(variance=_VARIANCE_FACTOR)

    def replicate_count(self) -> int:
        # Replicates near a skewed table need their law of X² capped, which is slow.
        if self._analyser.has_dispersion and self._curves.skewness[0] > LARGEST_SKEWNESS / 2:
            return FEWEST_REPLICATES
        return super().replicate_count()

    def limit(self, table: int, count: int = DRAWS, seed: int = SEED) -> JointLimit:
        df = self.fits.model.df if self._analyser.has_dispersion else None
        joint, inflates = self.tables[table].joint, self._analyser.inflates
        return JointLimit(self._terms.candidates, joint, df, count, seed, inflates)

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
        if not self._analyser.has_dispersion:
            return None
        curves, laws, df = self._curves, self._pearson_laws, self.fits.model.df
        # The 5% point by Cornish and Fisher, z + (z² - 1) / 6 times the skewness, as it is
        # needed for every replicate.
        point = curves.mean + curves.sd * (1.645 + 0.284 * np.minimum(curves.skewness, 2))
        critical = np.where(laws.holds, point, ChiSquare(df).isf(LEVEL))
        return Dispersion(
            pearson(self.fits), _OrChiSquare(laws, df), critical, df, self._analyser.inflates
        )


class JointLimits(NamedTuple):
    """Each table's limit. Studies take fewer draws, and fresh ones for each table."""

    analysis: SpecificationAnalysis

    def sf(self, x: Array) -> Array:
        tails = np.full(len(x), np.nan)
        for table in np.flatnonzero(self.analysis.admits).tolist():
            seed = zlib.crc32(np.float32(x[table]).tobytes())
            limit = self.analysis.limit(table, count=DRAWS_IN_STUDIES, seed=seed)
            tails[table] = limit.sf(x[table])
        return tails

    def at(self, index: int) -> JointLimit:
        return self.analysis.limit(index)


class _OrChiSquare(NamedTuple):
    conditional: ConditionalLaws
    df: int

    def sf(self, x: Array) -> Array:
        return np.where(self.conditional.holds, self.conditional.sf(x), ChiSquare(self.df).sf(x))
