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
    points, labels, outcomes = (
        predictor.points[0],
        predictor.labels,
        list(pooled_fit.model.sample.labels),
    )
    remarks = predictor.curves[0].remarks(pooled_fit.first.solution, points, labels)
    is_complete = ~np.isnan(points.design.sum(axis=1) + points.offset + points.extras.sum(axis=1))
    gaps = [] if is_complete.all() else ["A row with a missing value gets NaN."]
    if level is None:
        p = predictor.probabilities()
        remarks += [UNDETERMINED] if np.isnan(p[is_complete]).any() else []
        table = (
            pd.DataFrame(p, labels, outcomes) if len(outcomes) > 2 else pd.Series(p[:, 0], labels)
        )
        return noted(table, pooled_fit.notes(*remarks, *gaps), is_shown=bool(remarks))
    found = predictor.intervals(level, check_method(pooled_fit, method))
    ends = predictor.as_probabilities(np.vstack([found.wald.values, found.limits]))
    table = pd.DataFrame(ends.T, labels.repeat(predictor.width), ["estimate", "low", "high"])
    if len(outcomes) > 2:
        table.insert(0, "outcome", outcomes * len(labels))
    is_known = np.repeat(is_complete, predictor.width)
    return with_notes(
        table, pooled_fit, found, table.index, *remarks, *gaps, is_explained=~is_known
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
        self._pooled_fit, self.curves = (
            pooled_fit,
            [fit.model.curves(random_effects) for fit in pooled_fit.fits],
        )
        each = [
            fit.model.points(own, new, offset)
            for fit, own in zip(pooled_fit.fits, self.curves, strict=True)
        ]
        self.points, labels = [points for points, _ in each], each[0][1]
        self.labels = pd.RangeIndex(len(self.points[0].offset)) if labels is None else labels
        count = len(pooled_fit.model.sample.labels)
        self.width, self._shown = 1 if count == 2 else count, slice(1 if count == 2 else 0, None)
        self._parts = (
            [slice(None)]
            if self.curves[0].is_relative
            else pooled_fit.first.solution.chunks(len(self.labels))
        )
        self._has_link = len(self._at(0, slice(0)).predictors.values) == 1

    def probabilities(self) -> Array:
        """Return them as (rows, outcomes)."""
        if len(self.curves) == 1:
            return np.hstack([self._at(0, some).values[self._shown] for some in self._parts]).T
        pooled = np.concatenate([self._wald(some).values for some in self._parts])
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
        """Wald's come a part at a time. The rows that may need a profile are then taken again."""
        parts = [self._wald(some) for some in self._parts]
        wald = Wald(*(np.concatenate([part[j] for part in parts]) for j in range(3)))
        count, fit = len(wald.values), self._pooled_fit.first
        found = Intervals(
            wald, wald.limits(level), np.zeros(count), np.zeros(count, dtype=bool), []
        )
        # A group's own effects are predicted, and have no place in the likelihood.
        if method == "wald" or self._pooled_fit.why_no_profile() or self.curves[0].has_noise:
            return found
        is_doubtful = ~(wald.errors**2 <= SPARSE_VARIANCE / (1 if self._is_logit else 3))
        is_doubtful |= bool(method or fit.penalty or fit.model.is_on_a_boundary)
        is_doubtful &= ~np.isnan(wald.values)
        if not len(rows := np.flatnonzero(is_doubtful.reshape(-1, self.width).any(axis=1))):
            return found
        codes = np.arange(len(rows))
        if not self.curves[0].is_relative:
            design, offset, extras = self.points[0].take(rows)
            codes = patterns(design, offset, *extras.T)
        own = intervals(self._pooled_fit, self._estimands(rows[first_rows(codes)]), level, method)
        places, sources = (self._places(one) for one in (rows, codes))
        found.limits[:, places], found.is_profiled[places] = (
            own.limits[:, sources],
            own.is_profiled[sources],
        )
        return found._replace(notes=own.notes)

    @property
    def _is_logit(self) -> bool:
        return not self._has_link or self._pooled_fit.model.link == "logit"

    def _places(self, rows: Array) -> Array:
        return np.asarray(rows[:, None] * self.width + np.arange(self.width)).ravel()

    def _estimands(self, rows: Array) -> Estimands:
        solution, curves, points = self._pooled_fit.first.solution, self.curves[0], self.points[0]
        if curves.is_relative:
            found = self._scaled(self._at(0, slice(None))).take(rows)
        else:
            found = self._scaled(self._at(0, rows))
        variances = None
        if not self._is_logit:
            logits = log_odds(self._at(0, rows).linear(self._shown))
            variances = self._pooled_fit.first.covariance.wald(logits).errors ** 2
        wanted = Estimands([found], are_probabilities=True, log_odds_variances=variances)
        if self._has_link and not curves.is_relative:
            origin = solution.at(0 * solution.point)
            return wanted._replace(
                at_origin=lambda: curves.predictors(origin, points.take(rows)).flat()
            )

        def curved(place: int) -> NonlinearEstimand:
            row, outcome = rows[place // self.width], place % self.width
            together = curves.rows_with(points, row)
            place = int(np.searchsorted(together, row))
            return NonlinearEstimand(
                partial(_log_odds_at, curves, points.take(together), place, outcome)
            )

        return wanted._replace(curved=curved)

    def _wald(self, some: slice) -> Wald:
        """Its root has one column, the error, as the rows' covariances are not needed."""
        each = []
        for copy, (fit, curves) in enumerate(zip(self._pooled_fit.fits, self.curves, strict=True)):
            wald = fit.covariance.wald(self._scaled(self._at(copy, some)))
            if curves.has_noise:
                noise = np.sqrt(curves.noise(self.points[copy].take(some)))
                # A group's own data inform its prediction, however few the groups are.
                wald = Wald(wald.values, np.column_stack([wald.root, noise]), wald.df + np.inf)
            each.append(wald)
        wald = self._pooled_fit.pooled(each)
        return Wald(wald.values, np.linalg.norm(wald.root, axis=1, keepdims=True), wald.df)

    def _at(self, copy: int, some: Array | slice) -> Probabilities:
        solution = self._pooled_fit.fits[copy].solution
        return self.curves[copy].probabilities(solution, self.points[copy].take(some))

    def _scaled(self, found: Probabilities) -> Linearised:
        values, gradient = (
            found.predictors if self._has_link else log_odds(found.linear(self._shown))
        )
        return Linearised(values.T, gradient.swapaxes(0, 1)).flat()


def _log_odds_at(
    curves: Curves, points: Points, row: int, outcome: int, solution: Solution
) -> Linearised:
    values, gradient = curves.probabilities(solution, points).linear()
    return Linearised(values[:, row], gradient[:, row]).against_the_rest(outcome).log_ratio()
