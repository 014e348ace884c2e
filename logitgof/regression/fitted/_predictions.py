"""The one way to predict, with intervals or without."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from logitgof.core import Array, InputError, noted, quoted, refuse_keywords
from logitgof.inference import Curves, Linearised, Points, Probabilities, Solution, Wald, log_odds
from logitgof.inputs.frames import first_rows, patterns
from logitgof.models import RandomEffects
from logitgof.regression.estimates import (
    SPARSE_VARIANCE,
    UNDETERMINED,
    Estimands,
    Intervals,
    NonlinearEstimand,
    PooledFit,
    check_method,
    intervals,
    with_notes,
)

# On another link's scale a variance may be smaller than that of the log-odds, so rows are screened
# at a bound that is so many times lower.
_OTHER_LINK_MARGIN = 3


def predictions(
    pooled_fit: PooledFit,
    new: object,
    offset: ArrayLike | None,
    level: float | None,
    random_effects: RandomEffects,
    method: str | None,
) -> pd.Series | pd.DataFrame:
    """With a `level`, return the estimate and its limits, in a row for each outcome of several."""
    if new is None:
        refuse_keywords("predict without data", {"offset": offset})
    if level is None:
        refuse_keywords("predict without interval=True", {"method": method})
    if not isinstance(random_effects, bool | np.bool_) and random_effects != "average":
        raise InputError(
            f"random_effects must be True, False or 'average', not {quoted(random_effects)}."
        )
    predictor = _Predictor(pooled_fit, random_effects, new, offset)
    points = predictor.points[0]
    labels = predictor.labels
    outcomes = list(pooled_fit.model.sample.labels)
    remarks = predictor.curves[0].remarks(pooled_fit.first.solution, points, labels)
    is_complete = ~np.isnan(points.design.sum(axis=1) + points.offset + points.extras.sum(axis=1))
    gaps = [] if is_complete.all() else ["A row with a missing value gets NaN."]
    if level is None:
        p = predictor.probabilities()
        if np.isnan(p[is_complete]).any():
            remarks.append(UNDETERMINED)
        table = (
            pd.DataFrame(p, labels, outcomes) if len(outcomes) > 2 else pd.Series(p[:, 0], labels)
        )
        return noted(table, pooled_fit.notes(*remarks, *gaps), is_shown=bool(remarks))
    estimates = predictor.intervals(level, check_method(pooled_fit, method))
    ends = predictor.as_probabilities(np.vstack([estimates.wald.values, estimates.limits]))
    table = pd.DataFrame(ends.T, labels.repeat(predictor.width), ["estimate", "low", "high"])
    if len(outcomes) > 2:
        table.insert(0, "outcome", outcomes * len(labels))
    is_known = np.repeat(is_complete, predictor.width)
    return with_notes(
        table, pooled_fit, estimates, table.index, *remarks, *gaps, is_explained=~is_known
    )


class _Predictor:
    """Each copy's `curves` and `points`. Of two outcomes only the event is predicted.

    An interval is made on the link's scale; or, with several predictors, on the log-odds. Its
    functions are in the order of rows, and within a row of its `width` outcomes.
    """

    def __init__(
        self,
        pooled_fit: PooledFit,
        random_effects: RandomEffects,
        new: object,
        offset: ArrayLike | None,
    ) -> None:
        self._pooled_fit = pooled_fit
        self.curves = [fit.model.curves(random_effects) for fit in pooled_fit.fits]
        labelled_points = [
            fit.model.points(curves, new, offset)
            for fit, curves in zip(pooled_fit.fits, self.curves, strict=True)
        ]
        self.points = [points for points, _ in labelled_points]
        _, labels = labelled_points[0]
        self.labels = pd.RangeIndex(len(self.points[0].offset)) if labels is None else labels
        outcomes = len(pooled_fit.model.sample.labels)
        self.width = 1 if outcomes == 2 else outcomes
        self._shown = slice(1, None) if outcomes == 2 else slice(None)
        if self.curves[0].is_relative:  # A member's probability needs the rest of its set.
            self._chunks = [slice(None)]
        else:
            self._chunks = pooled_fit.first.solution.chunks(len(self.labels))
        self._has_link = len(self._at(0, slice(0)).predictors.values) == 1

    def probabilities(self) -> Array:
        """Return the probabilities as (rows, outcomes)."""
        if len(self.curves) == 1:
            return np.hstack([self._at(0, chunk).values[self._shown] for chunk in self._chunks]).T
        pooled = np.concatenate([self._wald(chunk).values for chunk in self._chunks])
        p = self.as_probabilities(pooled).reshape(-1, self.width)
        # Pooled log-odds give probabilities whose sum is a little off 1.
        return p / p.sum(axis=1, keepdims=True) if self.width > 1 else p

    def as_probabilities(self, scaled: Array) -> Array:
        if not self._has_link:
            return np.asarray(special.expit(scaled))
        with np.errstate(all="ignore"):
            return np.asarray(
                self.curves[0].response(scaled.reshape(1, -1))[0][1].reshape(scaled.shape)
            )

    def intervals(self, level: float, method: str | None) -> Intervals:
        """Return Wald's intervals, with the rows that may need a profile taken again."""
        walds = [self._wald(chunk) for chunk in self._chunks]
        wald = Wald(
            np.concatenate([chunk.values for chunk in walds]),
            np.concatenate([chunk.root for chunk in walds]),
            np.concatenate([chunk.df for chunk in walds]),
        )
        count = len(wald.values)
        estimates = Intervals(
            wald, wald.limits(level), np.zeros(count), np.zeros(count, dtype=bool), []
        )
        # A group's own effects are predicted, and have no place in the likelihood.
        if method == "wald" or self._pooled_fit.why_no_profile() or self.curves[0].has_noise:
            return estimates
        rows = self._doubtful_rows(wald, method)
        if not len(rows):
            return estimates
        codes = self._patterns(rows)
        estimands = self._estimands(rows[first_rows(codes)])
        by_pattern = intervals(self._pooled_fit, estimands, level, method)
        places, sources = self._places(rows), self._places(codes)
        estimates.limits[:, places] = by_pattern.limits[:, sources]
        estimates.is_profiled[places] = by_pattern.is_profiled[sources]
        return estimates._replace(notes=by_pattern.notes)

    def _doubtful_rows(self, wald: Wald, method: str | None) -> Array:
        """Return the rows in which some outcome's probability may need a profile."""
        fit = self._pooled_fit.first
        is_doubtful = ~np.isnan(wald.values)
        if not (method or fit.penalty or fit.model.is_on_a_boundary):
            bound = SPARSE_VARIANCE if self._is_logit else SPARSE_VARIANCE / _OTHER_LINK_MARGIN
            is_doubtful &= ~(wald.errors**2 <= bound)
        return np.flatnonzero(is_doubtful.reshape(-1, self.width).any(axis=1))

    def _patterns(self, rows: Array) -> Array:
        """Number some `rows`, so that those that must have one prediction share a number."""
        if self.curves[0].is_relative:
            return np.arange(len(rows))
        design, offset, extras = self.points[0].take(rows)
        return patterns(design, offset, *extras.T)

    @property
    def _is_logit(self) -> bool:
        return not self._has_link or self._pooled_fit.model.link == "logit"

    def _places(self, rows: Array) -> Array:
        return np.asarray(rows[:, None] * self.width + np.arange(self.width)).ravel()

    def _estimands(self, rows: Array) -> Estimands:
        solution = self._pooled_fit.first.solution
        curves, points = self.curves[0], self.points[0]
        if curves.is_relative:
            functions = self._scaled(self._at(0, slice(None))).take(rows)
        else:
            functions = self._scaled(self._at(0, rows))
        variances = None
        if not self._is_logit:
            logits = log_odds(self._at(0, rows).linear(self._shown))
            variances = self._pooled_fit.first.covariance.wald(logits).errors ** 2
        estimands = Estimands([functions], are_probabilities=True, log_odds_variances=variances)
        if self._has_link and not curves.is_relative:
            origin = solution.at(0 * solution.point)
            return estimands._replace(
                at_origin=lambda: curves.predictors(origin, points.take(rows)).flat()
            )

        def nonlinear(place: int) -> NonlinearEstimand:
            row = rows[place // self.width]
            outcome = place % self.width
            together = curves.rows_with(points, row)
            row_among_them = int(np.searchsorted(together, row))
            return NonlinearEstimand(
                partial(_log_odds_at, curves, points.take(together), row_among_them, outcome)
            )

        return estimands._replace(nonlinear=nonlinear)

    def _wald(self, chunk: slice) -> Wald:
        """Return the pooled estimates. Their root is one column of errors, without covariances."""
        wald_by_copy = []
        for copy, (fit, curves) in enumerate(zip(self._pooled_fit.fits, self.curves, strict=True)):
            p = self._at(copy, chunk)
            wald = fit.covariance.wald(self._scaled(p))
            if curves.has_noise:
                sds = curves.noise(self.points[copy].take(chunk), len(p.predictors.values))
                noisy = p._replace(predictors=p.predictors._replace(gradient=sds[..., None]))
                noise = self._scaled(noisy).gradient
                # A group's own data inform its prediction, however few the groups are.
                wald = Wald(wald.values, np.column_stack([wald.root, noise]), wald.df + np.inf)
            wald_by_copy.append(wald)
        wald = self._pooled_fit.pooled(wald_by_copy)
        return Wald(wald.values, np.linalg.norm(wald.root, axis=1, keepdims=True), wald.df)

    def _at(self, copy: int, rows: Array | slice) -> Probabilities:
        solution = self._pooled_fit.fits[copy].solution
        return self.curves[copy].probabilities(solution, self.points[copy].take(rows))

    def _scaled(self, p: Probabilities) -> Linearised:
        values, gradient = p.predictors if self._has_link else log_odds(p.linear(self._shown))
        return Linearised(values.T, gradient.swapaxes(0, 1)).flat()


def _log_odds_at(
    curves: Curves, points: Points, row: int, outcome: int, solution: Solution
) -> Linearised:
    values, gradient = curves.probabilities(solution, points).linear()
    return Linearised(values[:, row], gradient[:, row]).against_the_rest(outcome).log_ratio()
