"""Regression standardisation: set variables in every fitted row, predict, and average."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.inference import Linearised, Points, Probabilities, Solution
from logitgof.inputs.frames import first_rows, patterns
from logitgof.regression.effects._linked_columns import LinkedColumns
from logitgof.regression.effects._recoding import Recoded, Recoder
from logitgof.regression.estimates import Fit, Function, model_variables

# Rows at their limit hide about two outcomes, which is under half a standard error of so many.
_MANY_OUTCOMES = 16


class Average(NamedTuple):
    """A mean over the rows that `is_used` marks, of probabilities times factors.

    Each of the `parts` has a recoded setting and the rows' factors. A mean has one, a slope two.
    """

    parts: Sequence[tuple[Recoded, Array]]
    is_used: Array


class _Part(NamedTuple):
    """One part of an `Average`, with each row's offset and extras under its setting."""

    recoded: Recoded
    factors: Array
    offset: Array
    extras: Array


class Averaged(NamedTuple):
    """An average as (groups, outcomes), and the groups where it rests on separation."""

    function: Linearised
    is_at_limit: Array


class LogOddsRatios(NamedTuple):
    """Log odds ratios as (pairs, groups, outcomes), at the fit and where all parameters are 0."""

    functions: Linearised
    at_origin: Linearised
    outcomes: list[object]


class Standardiser:
    """Averages a fit's predictions within each of `count` `groups`, which are numbered from 0."""

    def __init__(
        self,
        fit: Fit,
        groups: Array,
        count: int,
        linked_columns: LinkedColumns,
        fixed: Collection[str],
    ) -> None:
        self._fit = fit
        sample = fit.model.sample
        self._curves = fit.model.curves("average")
        if sample.sampling and sample.sampling.clusters is None:  # Each copy is then a unit.
            groups = np.repeat(groups, sample.copies.astype(int))
            sample = sample.repeated()
        self.sample = sample
        self._weights = sample.weighted_counts.sum(axis=0)
        self._members = [
            np.flatnonzero((groups == code) & (self._weights > 0)) for code in range(count)
        ]
        self.variables_beside_the_design = fit.model.variables_beside_the_design
        self.recoder = Recoder(sample, model_variables(fit.model), linked_columns, fixed)

    def mean(self, recoded: Recoded) -> Average:
        ones = np.ones(len(self._weights))
        return Average([(recoded, ones)], ones > 0)

    def averaged(self, average: Average) -> Averaged:
        shown = slice(1, None) if len(self.sample.labels) == 2 else slice(None)
        parts = [
            _Part(recoded, factors, *self._beside_the_design(recoded))
            for recoded, factors in average.parts
        ]
        means = []
        is_at_limit = np.zeros(len(self._members), dtype=bool)
        for group, members in enumerate(self._members):
            rows = members[average.is_used[members]]
            weights = self._shares(rows)
            mean, by_row, is_certain = self._weighted_sum(parts, rows, weights)
            means.append(self._sampled(mean.take(shown), by_row[shown], rows, weights))
            is_at_limit[group] = is_certain.any() and self._rests_on(rows, is_certain)
        return Averaged(Linearised.stacked(means), is_at_limit)

    def _weighted_sum(
        self, parts: Sequence[_Part], rows: Array, weights: Array
    ) -> tuple[Linearised, Array, Array]:
        """Return Σ w v, each row's v = Σ factor × p over the parts, and the rows at a limit."""
        solution = self._fit.solution
        outcomes = len(self.sample.labels)
        by_row = np.zeros((outcomes, len(rows)))
        gradient = np.zeros((outcomes, len(solution.point)))
        is_certain = np.zeros(len(rows), dtype=bool)
        for chunk, (recoded, factors, offset, extras) in product(solution.chunks(len(rows)), parts):
            places = rows[chunk]
            points = Points(self._design(recoded, places), offset[places], extras[places])
            p = self._curves.probabilities(solution, points)
            by_row[:, chunk] += p.values * factors[places]
            gradient += p.totals(weights[chunk] * factors[places]).gradient
            if solution.separation:
                is_certain[chunk] |= _are_certain(p, points)
        values = by_row @ weights if len(rows) else np.full(outcomes, np.nan)
        return Linearised(values, gradient), by_row, is_certain

    def function(self, average: Average, group: int) -> Function:
        """Return what gives one group's average of each outcome, at any parameters."""
        rows = self._members[group][average.is_used[self._members[group]]]
        designs, offsets, extras, weights = [], [], [], []
        for recoded, factors in average.parts:
            offset, extra = self._beside_the_design(recoded)
            design = self._design(recoded, rows)
            codes = patterns(design, offset[rows], *extra[rows].T)
            first = first_rows(codes)
            designs.append(design[first])
            offsets.append(offset[rows[first]])
            extras.append(extra[rows[first]])
            weights.append(np.bincount(codes, self._shares(rows) * factors[rows]))
        points = Points(*map(np.concatenate, (designs, offsets, extras)))
        shares = np.hstack(weights)
        return lambda solution: self._curves.probabilities(solution, points).totals(shares)

    def restrictions(self, first: Recoded, second: Recoded, group: int) -> Array:
        """Return the contrasts of the parameters that the change makes in a group's predictors."""
        changes = self._changes(first, second, self._members[group])
        solution = self._fit.solution
        basis = np.asarray(np.linalg.qr(changes, mode="r")) if len(changes) else changes
        return self._predictors(solution.at(0 * solution.point), basis).flat().gradient

    def are_separated_along(self, first: Recoded, second: Recoded) -> Array:
        """Mark the groups where separation makes the change in some predictor infinite or free."""
        is_separated = np.zeros(len(self._members), dtype=bool)
        if not self._fit.solution.separation:
            return is_separated
        for group, rows in enumerate(self._members):
            predictors = self._predictors(self._fit.solution, self._changes(first, second, rows))
            is_separated[group] = not np.isfinite(predictors.values).all()
        return is_separated

    def _changes(self, first: Recoded, second: Recoded, rows: Array) -> Array:
        """Return the distinct directions in which the design of some `rows` moves."""
        changes = self._design(second, rows) - self._design(first, rows)
        sizes = np.abs(changes).max(axis=1, keepdims=True)
        changes = (changes / sizes)[sizes[:, 0] > 0]
        return np.asarray(changes[first_rows(patterns(changes))] if len(changes) else changes)

    def _predictors(self, solution: Solution, changes: Array) -> Linearised:
        points = Points.plain(changes, np.zeros(len(changes)))
        return self._fit.model.curves().linear_predictors(solution, points)

    def log_odds_ratios(
        self, recoded: Sequence[Recoded], pairs: Sequence[tuple[int, int]]
    ) -> LogOddsRatios:
        """Return the mean difference in log-odds between each pair of `recoded` settings.

        It is linear, so it is the predictor of the mean difference in the design. That is
        determined even where each row alone is not, as within matched sets.
        """
        solution = self._fit.solution
        points = self._mean_differences(recoded, pairs)
        ratios, outcomes = self._log_odds(solution, points)
        at_origin, _ = self._log_odds(solution.at(0 * solution.point), points)
        if self._fit.covariance.has_sampled_rows:
            groups = len(self._members)
            by_pair = [
                self._sampled_log_odds(recoded[first], recoded[second], ratios, place * groups)
                for place, (first, second) in enumerate(pairs)
            ]
            ratios = Linearised.joined(by_pair)
        return LogOddsRatios(ratios, at_origin, outcomes)

    def _mean_differences(
        self, recoded: Sequence[Recoded], pairs: Sequence[tuple[int, int]]
    ) -> Points:
        """Return the mean change in the design and the offset, for each pair and then group."""
        offsets = [self.recoder.offset(setting) for setting in recoded]
        columns = recoded[0].columns
        shape = len(pairs), len(self._members)
        design = np.zeros((*shape, len(self.sample.rows.names)))
        shifts = np.full(shape, np.nan)
        # Where each row's contrast is the same, so is the mean, and the rows need no visit.
        is_uniform = len(recoded[0].design) == 1 and recoded[0].offset is None
        averages: list[tuple[Array, Array, float]] = []
        for place, (first, second) in enumerate(pairs):
            gaps = recoded[second].design - recoded[first].design
            if not (is_uniform and averages):
                averages = list(self._dosed_rows(offsets[first], offsets[second]))
            for group, (rows, weights, shift) in enumerate(averages):
                shares = (
                    [1.0] if is_uniform else np.bincount(recoded[0].codes[rows], weights, len(gaps))
                )
                design[place, group, columns] = shares @ gaps
                shifts[place, group] = shift
        return Points.plain(design.reshape(-1, design.shape[2]), shifts.ravel())

    def _log_odds(self, solution: Solution, differences: Points) -> tuple[Linearised, list[object]]:
        """Return (rows, outcomes) log odds ratios, and the outcomes' labels."""
        curves = self._fit.model.curves()
        ratios, outcomes = curves.odds(curves.linear_predictors(solution, differences))
        return Linearised(ratios.values.T, ratios.gradient.swapaxes(0, 1)), outcomes

    def _dosed_rows(self, first: Array, second: Array) -> Iterator[tuple[Array, Array, float]]:
        """Yield each group's rows with both offsets finite, their shares, and the offset's move.

        A control group has no log-odds above the background.
        """
        is_dosed = np.isfinite(first + second)
        for members in self._members:
            rows = members[is_dosed[members]]
            weights = self._shares(rows)
            shift = weights @ (second[rows] - first[rows]) if len(rows) else np.nan
            yield rows, weights, shift

    def _sampled_log_odds(
        self, first: Recoded, second: Recoded, ratios: Linearised, start: int
    ) -> Linearised:
        """Add the rows' deviations to one pair's log odds ratios, which begin at `start`."""
        design = np.zeros((len(first.design), len(self.sample.rows.names)))
        design[:, first.columns] = second.design - first.design
        points = Points.plain(design, 0 * design[:, 0])
        by_pattern = self._log_odds(self._fit.solution, points)[0].values.T
        outcomes = ratios.values.shape[1]
        by_pattern = np.broadcast_to(by_pattern, (max(len(by_pattern), outcomes), len(design)))[
            :outcomes
        ]
        groups = self._dosed_rows(self.recoder.offset(first), self.recoder.offset(second))
        return Linearised.stacked(
            [
                self._sampled(
                    ratios.take(start + group), by_pattern[:, first.codes[rows]], rows, weights
                )
                for group, (rows, weights, _) in enumerate(groups)
            ]
        )

    def _sampled(self, means: Linearised, by_row: Array, rows: Array, weights: Array) -> Linearised:
        """Return the `means`, with the error that comes from a survey's rows being a sample too.

        Each row's w (value - mean) / Σw goes with its scores.
        """
        if not self._fit.covariance.has_sampled_rows:
            return means
        deviations = np.zeros((len(by_row), len(self._weights)))
        with np.errstate(invalid="ignore"):
            deviations[:, rows] = np.nan_to_num(weights * (by_row - (by_row @ weights)[:, None]))
        return self._fit.covariance.of_averages(means, deviations)

    def _rests_on(self, rows: Array, is_certain: Array) -> bool:
        """Say whether the rows at their limit matter to an average over some `rows`.

        They do if the setting has added to them, or if the outcomes of the others are few.
        """
        was_certain = self._are_fitted_at_limit[rows]
        totals = (self.sample.counts * self.sample.copies)[:, rows[~is_certain]].sum(axis=1)
        return bool((is_certain & ~was_certain).any() or totals.min() < _MANY_OUTCOMES)

    @cached_property
    def _are_fitted_at_limit(self) -> Array:
        sample = self.sample
        points = Points(
            sample.rows.design, sample.offset, self._curves.extras(None, len(sample.offset))
        )
        return _are_certain(self._curves.probabilities(self._fit.solution, points), points)

    def _shares(self, rows: Array) -> Array:
        return np.asarray(self._weights[rows] / self._weights[rows].sum())

    def _design(self, recoded: Recoded, rows: Array) -> Array:
        design: Array = self.sample.rows.design[rows]
        design[:, recoded.columns] = recoded.design[recoded.codes[rows]]
        return design

    def _beside_the_design(self, recoded: Recoded) -> tuple[Array, Array]:
        """Return each row's offset and extras."""
        is_changed = set(recoded.setting) & set(self.variables_beside_the_design)
        table = self.recoder.table.assign(**recoded.setting) if is_changed else None
        return self.recoder.offset(recoded), self._curves.extras(table, len(self._weights))


def _are_certain(p: Probabilities, points: Points) -> Array:
    """Mark the rows that separation puts at a limit. A control group is at one by design."""
    is_endless = np.isinf(p.predictors.values).any(axis=0) | (p.values == 0).any(axis=0)
    return np.asarray(is_endless & np.isfinite(points.offset))
