"""The verdict's scores and the likelihood ratio, from the conditional likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from logitgof.core import Array, Method
from logitgof.models import winsorised_predictor
from logitgof.models.matched._conditioning import Batch, SetColumns
from logitgof.models.matched._data import within_sets
from logitgof.models.matched._fitting import MatchedFits
from logitgof.numerics import solved
from logitgof.resampling import BOOTSTRAP, CHI_SQUARE, Analysis
from logitgof.verdict import (
    ALIASED,
    SQUARED_PREDICTOR,
    Candidate,
    Evidence,
    Joint,
    JointLimit,
    JointScores,
    Moments,
    Spans,
    TermScores,
    VerdictAnalysis,
    rao,
)

# The limits held their level with this variance of the outcomes, in all and for each parameter.
_LEAST_VARIANCE, _VARIANCE_PER_PARAMETER = 150, 25
# The likelihood ratio's chi-square needs only this share of that variance.
_SHARE_FOR_A_RATIO = 0.4
# Values that stay in the cache, for some tables at a time.
_VALUES_PER_CHUNK = 2**21
# A column with this share of its mean square left is constant within sets, or separated.
_LEAST_SHARE = 1e-6
# Units of work for each value of a column; and how many of their products make one unit.
_PER_VALUE, _PRODUCTS_PER_UNIT = 2, 40
# A replicate of the likelihood ratio fits both models, which costs about so many plain refits.
_REFITS_PER_RATIO = 2.5


def link_direction(fits: MatchedFits) -> Array:
    """Return the link's candidate: the square of the predictor, centred within its set."""
    return np.square(winsorised_predictor(within_sets(fits.eta, fits.model.sets)))


def _has_many(fits: MatchedFits, share: float = 1.0) -> bool:
    """Say whether the outcomes have this `share` of the variance that the limits need."""
    needed = max(_LEAST_VARIANCE, _VARIANCE_PER_PARAMETER * len(fits.model.columns))
    return fits.variance >= share * needed


@dataclass(eq=False)
class MatchedScores(VerdictAnalysis[MatchedFits]):
    """The `fixed` candidates, whose columns do not depend on the fit, and then the link's."""

    fixed: Sequence[Candidate]

    weakness = "the sets are too few"

    @cached_property
    def _spans(self) -> Spans:
        return Spans([term.width for term in (*self.fixed, SQUARED_PREDICTOR)])

    @cached_property
    def evidence(self) -> Evidence:
        scores = self.joint.scores if self.fits.count == 1 else self._block_scores()
        return Evidence([*self.fixed, SQUARED_PREDICTOR], scores)

    def _block_scores(self) -> TermScores:
        """Return the candidates' scores on each table of a block of several."""
        count = self.fits.count
        size = max(1, _VALUES_PER_CHUNK // (self.fits.y.shape[1] * (self._spans.width + 1)))
        chunks = np.split(np.arange(count), range(size, count, size))
        by_chunk = zip(*(self._moments(self.fits.take(chunk)) for chunk in chunks), strict=True)
        score, scale, covariance = (
            np.moveaxis(np.concatenate(pieces), 0, -1) for pieces in by_chunk
        )
        statistics, df = np.zeros((2, len(self.fixed) + 1, count))
        for terms, columns in self._spans.by_width():
            block = covariance[columns[:, None], columns[None]]
            statistics[terms], df[terms] = rao(Moments(score[columns], scale[columns], block))
        return TermScores(statistics, df)

    @cached_property
    def joint(self) -> Joint:
        return Joint(self._spans, Moments(*(moment[0] for moment in self._moments(self.fits))))

    def joint_scores(self) -> JointScores:
        return self.joint.as_scores()

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        return JointLimit(self.evidence.terms, self.joint, None, count, seed)

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(_has_many(self.fits))

    def replicate_work(self) -> float:
        width = len(self.fits.model.columns) + self._spans.width
        return self.fits.refit_work() + self.fits.width * width * (
            _PER_VALUE + width / _PRODUCTS_PER_UNIT
        )

    def _moments(self, fits: MatchedFits) -> Moments:
        return self.projected(fits)[0]

    def projected(self, fits: MatchedFits) -> tuple[Moments, Array]:
        """Return the moments, and the regression A⁻¹B of the candidates on the model's columns.

        With the information [[A, B], [B', C]], the scores U - B'A⁻¹U₀ have the covariance
        C - B'A⁻¹B (Rao 1948). A set's part is the covariance of its cases' total (Gail, Lubin and
        Rubinstein 1981).
        """
        link = link_direction(fits)
        width = len(fits.model.columns) + self._spans.width
        score, mean_squares = np.zeros((2, fits.count, width))
        information = np.zeros((fits.count, width, width))
        for place, (batch, law) in enumerate(fits.laws()):
            columns, squares = self._shared[place] if fits.count > 1 else self._fixed_columns(batch)
            # Each table has its own link's column, which comes last.
            link_column = batch.padded(link)
            mean_squares[:, :-1] += squares
            mean_squares[:, -1] += np.mean(link_column**2, axis=(1, 2))
            link_column = (link_column - link_column[:, :, :1]) * (batch.members >= 0)
            errors = batch.padded(fits.y) - law.p
            weighted = law.times_covariance(link_column)
            for total, values in (score, errors), (information[:, -1], weighted):
                total[:, :-1] += values.reshape(fits.count, -1) @ columns.flat
                total[:, -1] += np.sum(values * link_column, axis=(1, 2))
            information[:, :-1, :-1] += law.covariance(columns)
        information[:, :, -1] = information[:, -1]
        size = len(fits.model.columns)
        regression = solved(information[:, :size, :size], information[:, :size, size:])
        variances = np.diagonal(information, axis1=1, axis2=2)
        moments = Moments(
            score[:, size:] - (score[:, None, :size] @ regression)[:, 0],
            (variances + mean_squares * _LEAST_SHARE / ALIASED)[:, size:],
            information[:, size:, size:] - information[:, size:, :size] @ regression,
        )
        return moments, regression

    @cached_property
    def _shared(self) -> list[tuple[SetColumns, Array]]:
        return list(map(self._fixed_columns, self.fits.model.batches))

    def _fixed_columns(self, batch: Batch) -> tuple[SetColumns, Array]:
        """Return the model's columns and the fixed candidates', and their mean squares."""
        rows = batch.members.ravel()
        candidates = (term.columns(rows) for term in self.fixed if term.columns)
        flat = np.vstack([self.fits.model.columns[:, rows], *candidates]).T
        columns = flat.reshape(*batch.members.shape, flat.shape[1])
        # Only differences within a set count, so take those from its first member.
        differences = (columns - columns[:, :1]) * (batch.members >= 0)[..., None]
        return SetColumns(differences), np.mean(flat**2, axis=0)


@dataclass(eq=False)
class MatchedRatio(Analysis[MatchedFits]):
    """The likelihood ratio for the `added` columns."""

    added: Array

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {"chi2": CHI_SQUARE, "bootstrap": BOOTSTRAP}
    weakness = "the sets are too few"

    @cached_property
    def statistic(self) -> Array:
        fits = self.fits
        model = replace(fits.model, columns=np.vstack([fits.model.columns, self.added]))
        start = None
        if fits.count > 1:
            start = np.pad(fits.maximum.point, [(0, 0), (0, len(self.added))])
        gain = fits.losses.sum(axis=1) - model.fit(fits.y, start).losses.sum(axis=1)
        return np.asarray(2 * np.maximum(gain, 0.0))

    @cached_property
    def df(self) -> Array:
        return self.each(len(self.added))

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(
            _has_many(self.fits, _SHARE_FOR_A_RATIO)
            and self.fits.variance >= _VARIANCE_PER_PARAMETER * len(self.added)
        )

    def replicate_work(self) -> float:
        return _REFITS_PER_RATIO * self.fits.refit_work() + self.fits.width * len(self.added) ** 2

    def refusal(self) -> str:
        return "Within the sets, the added columns lie in the model's own terms."
