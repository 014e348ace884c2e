"""The verdict's scores and the likelihood ratio, from the conditional likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from logitgof.core import Array, Method
from logitgof.models import winsorised_predictor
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
    Moments,
    Spans,
    TermScores,
    VerdictAnalysis,
    rao,
)

# The limits held their level with this variance of the outcomes, in all and for each parameter.
_LEAST_VARIANCE, _VARIANCE_PER_PARAMETER = 150, 25
_VALUES_PER_CHUNK = 2**19


def link_direction(fits: MatchedFits) -> Array:
    return np.square(winsorised_predictor(within_sets(fits.eta, fits.model.sets)))


def _has_many(fits: MatchedFits, share: float = 1.0) -> bool:
    return fits.variance >= share * max(
        _LEAST_VARIANCE, _VARIANCE_PER_PARAMETER * len(fits.model.columns)
    )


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
        terms, count = [*self.fixed, SQUARED_PREDICTOR], self.fits.count
        if count == 1:
            return Evidence(terms, self.joint.scores)
        size = max(1, _VALUES_PER_CHUNK // (self.fits.y.shape[1] * (self._spans.width + 1)))
        parts = (
            self._moments(self.fits.take(chunk))
            for chunk in np.split(np.arange(count), range(size, count, size))
        )
        score, scale, covariance = (
            np.moveaxis(np.concatenate(part), 0, -1) for part in zip(*parts, strict=True)
        )
        found = np.zeros((2, len(terms), count))
        for places, columns in self._spans.by_width():
            found[:, places] = rao(
                Moments(score[columns], scale[columns], covariance[columns[:, None], columns[None]])
            )
        return Evidence(terms, TermScores(*found))

    @cached_property
    def joint(self) -> Joint:
        return Joint(self._spans, Moments(*(part[0] for part in self._moments(self.fits))))

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        return JointLimit(self.evidence.terms, self.joint, None, count, seed)

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(_has_many(self.fits))

    def replicate_work(self) -> float:
        width = len(self.fits.model.columns) + self._spans.width
        return self.fits.refit_work() + self.fits.width * width * (2 + width / 40)

    def _moments(self, fits: MatchedFits) -> Moments:
        return self.projected(fits)[0]

    def projected(self, fits: MatchedFits) -> tuple[Moments, Array]:
        """Return the moments, and the regression A⁻¹B of the candidates on the model's columns.

        With the information [[A, B], [B', C]], the scores U - B'A⁻¹U₀ have the covariance
        C - B'A⁻¹B (Rao 1948). A set's part is the covariance of its cases' total (Gail, Lubin and
        Rubinstein 1981).
        """
        own, link = fits.model.columns, link_direction(fits)
        score, whole, squares = np.zeros(()), np.zeros(()), np.zeros(())
        for batch, law in fits.laws():
            rows, is_member = batch.members.ravel(), (batch.members >= 0)[..., None]
            fixed = np.vstack(
                [own[:, rows], *(term.columns(rows) for term in self.fixed if term.columns)]
            ).T
            columns = np.dstack([np.broadcast_to(fixed, (fits.count, *fixed.shape)), link[:, rows]])
            columns = columns.reshape(fits.count, *batch.members.shape, -1)
            squares = squares + np.mean(columns**2, axis=(1, 2))
            columns = (columns - columns[:, :, :1]) * is_member
            errors = (batch.padded(fits.y) - law.p).reshape(fits.count, 1, -1)
            score = score + (errors @ columns.reshape(fits.count, len(rows), -1))[:, 0]
            whole = whole + law.covariance(columns)
        size = len(own)
        along = solved(whole[:, :size, :size], whole[:, :size, size:])
        # A column with so little of its mean square left is constant within sets, or separated.
        scale = (np.einsum("bii->bi", whole) + squares * 1e-6 / ALIASED)[:, size:]
        rest = whole[:, size:, size:] - whole[:, size:, :size] @ along
        return Moments(score[:, size:] - (score[:, None, :size] @ along)[:, 0], scale, rest), along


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
        start = (
            np.pad(fits.maximum.point, [(0, 0), (0, len(self.added))]) if fits.count > 1 else None
        )
        gain = fits.losses.sum(axis=1) - model.fit(fits.y, start).losses.sum(axis=1)
        return np.asarray(2 * np.maximum(gain, 0.0))

    @cached_property
    def df(self) -> Array:
        return self.each(len(self.added))

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(
            _has_many(self.fits, 0.4)
            and self.fits.variance >= _VARIANCE_PER_PARAMETER * len(self.added)
        )

    def replicate_work(self) -> float:
        return 2.5 * self.fits.refit_work() + self.fits.width * len(self.added) ** 2

    def refusal(self) -> str:
        return "Within the sets, the added columns lie in the model's own terms."
