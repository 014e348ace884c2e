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
    """Over the rows that `is_used` marks, each one's probabilities under some settings, times their
    factors. A mean has one of these `parts`, and a slope two.
    """

    parts: Sequence[tuple[Recoded, Array]]
    is_used: Array


class Averaged(NamedTuple):
    """An average as (groups, outcomes), and the groups where it rests on separation."""

    function: Linearised
    is_at_limit: Array


class LogOddsRatios(NamedTuple):
    """They are (pairs, groups, outcomes), and `at_origin` has them where all parameters are 0."""

    functions: Linearised
    at_origin: Linearised
    outcomes: list[object]


class Standardiser:
    """`groups` numbers the rows from 0 to below `count`, and each average is within one."""

    def __init__(
        self,
        fit: Fit,
        groups: Array,
        count: int,
        linked_columns: LinkedColumns,
        fixed: Collection[str],
    ) -> None:
        self._fit, sample = fit, fit.model.sample
        self._curves = fit.model.curves("average")
        if sample.sampling and sample.sampling.clusters is None:  # Each copy is then a unit.
            sample, groups = sample.repeated(), np.repeat(groups, sample.copies.astype(int))
        self.sample, self._weights = sample, sample.weighted_counts.sum(axis=0)
        self._members = [
            np.flatnonzero((groups == code) & (self._weights > 0)) for code in range(count)
        ]
        self.random_variables = fit.model.random_variables
        self.recoder = Recoder(sample, model_variables(fit.model), linked_columns, fixed)

    def mean(self, recoded: Recoded) -> Average:
        ones = np.ones(len(self._weights))
        return Average([(recoded, ones)], ones > 0)

    def averaged(self, average: Average) -> Averaged:
        solution, size, found = self._fit.solution, len(self.sample.labels), []
        shown = slice(1, None) if size == 2 else slice(None)
        parts = [(one, factors, *self._beside_the_design(one)) for one, factors in average.parts]
        is_at_limit = np.zeros(len(self._members), dtype=bool)
        for group, members in enumerate(self._members):
            own = members[average.is_used[members]]
            weights, is_certain = self._shares(own), np.zeros(len(own), dtype=bool)
            each, gradient = np.zeros((size, len(own))), np.zeros((size, len(solution.point)))
            for some, (recoded, factors, offset, extras) in product(
                solution.chunks(len(own)), parts
            ):
                rows = own[some]
                points = Points(self._design(recoded, rows), offset[rows], extras[rows])
                p = self._curves.probabilities(solution, points)
                each[:, some] += p.values * factors[rows]
                gradient += p.totals(weights[some] * factors[rows]).gradient
                if solution.separation:
                    is_certain[some] |= _are_certain(p, points)
            mean = Linearised(each @ weights if len(own) else np.full(size, np.nan), gradient)
            found.append(self._sampled(mean.take(shown), each[shown], own, weights))
            is_at_limit[group] = is_certain.any() and self._rests_on(own, is_certain)
        return Averaged(Linearised.stacked(found), is_at_limit)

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
        points, shares = (
            Points(*map(np.concatenate, (designs, offsets, extras))),
            np.hstack(weights),
        )
        return lambda solution: self._curves.probabilities(solution, points).totals(shares)

    def restrictions(self, first: Recoded, second: Recoded, group: int) -> Array:
        """Return the contrasts of the parameters that the change makes in a group's predictors."""
        changes = self._changes(first, second, self._members[group])
        solution = self._fit.solution
        basis = np.asarray(np.linalg.qr(changes, mode="r")) if len(changes) else changes
        return self._predictors(solution.at(0 * solution.point), basis).flat().gradient

    def are_separated_along(self, first: Recoded, second: Recoded) -> Array:
        """Say in which groups separation makes the change in some predictor infinite or free."""
        found = np.zeros(len(self._members), dtype=bool)
        for group, rows in enumerate(self._members if self._fit.solution.separation else []):
            predictors = self._predictors(self._fit.solution, self._changes(first, second, rows))
            found[group] = not np.isfinite(predictors.values).all()
        return found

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
        offsets, columns = [self.recoder.offset(one) for one in recoded], recoded[0].columns
        shape = len(pairs), len(self._members)
        design, shifts = np.zeros((*shape, len(self.sample.rows.names))), np.full(shape, np.nan)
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
                design[place, group, columns], shifts[place, group] = shares @ gaps, shift
        points, solution = (
            Points.plain(design.reshape(-1, design.shape[2]), shifts.ravel()),
            self._fit.solution,
        )
        found, outcomes = self._log_odds(solution, points)
        origin = self._log_odds(solution.at(0 * solution.point), points)[0]
        if self._fit.covariance.has_sampled_rows:
            deviations = [
                self._sampled_log_odds(recoded[first], recoded[second], found, place * shape[1])
                for place, (first, second) in enumerate(pairs)
            ]
            found = Linearised.joined(deviations)
        return LogOddsRatios(found, origin, outcomes)

    def _log_odds(self, solution: Solution, differences: Points) -> tuple[Linearised, list[object]]:
        """Return (rows, outcomes) log odds ratios, and the outcomes' labels."""
        curves = self._fit.model.curves()
        found, outcomes = curves.odds(curves.linear_predictors(solution, differences))
        return Linearised(found.values.T, found.gradient.swapaxes(0, 1)), outcomes

    def _dosed_rows(self, first: Array, second: Array) -> Iterator[tuple[Array, Array, float]]:
        """Yield each group's rows with both offsets finite, their shares, and the offset's move.

        A control group has no log-odds above the background.
        """
        is_dosed = np.isfinite(first + second)
        for members in self._members:
            rows = members[is_dosed[members]]
            weights = self._shares(rows)
            yield rows, weights, weights @ (second[rows] - first[rows]) if len(rows) else np.nan

    def _sampled_log_odds(
        self, first: Recoded, second: Recoded, found: Linearised, start: int
    ) -> Linearised:
        """Add the rows' deviations to one pair's log odds ratios, which begin at `start`."""
        design = np.zeros((len(first.design), len(self.sample.rows.names)))
        design[:, first.columns] = second.design - first.design
        each = self._log_odds(self._fit.solution, Points.plain(design, 0 * design[:, 0]))[
            0
        ].values.T
        outcomes = found.values.shape[1]
        each = np.broadcast_to(each, (max(len(each), outcomes), len(design)))[:outcomes]
        groups = self._dosed_rows(self.recoder.offset(first), self.recoder.offset(second))
        return Linearised.stacked(
            [
                self._sampled(found.take(start + group), each[:, first.codes[rows]], rows, weights)
                for group, (rows, weights, _) in enumerate(groups)
            ]
        )

    def _sampled(self, means: Linearised, each: Array, rows: Array, weights: Array) -> Linearised:
        """A survey's rows are a sample too, so w (value - mean) / Σw goes with the scores."""
        if not self._fit.covariance.has_sampled_rows:
            return means
        deviations = np.zeros((len(each), len(self._weights)))
        with np.errstate(invalid="ignore"):
            deviations[:, rows] = np.nan_to_num(weights * (each - (each @ weights)[:, None]))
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
        is_changed = set(recoded.setting) & set(self.random_variables)
        table = self.recoder.table.assign(**recoded.setting) if is_changed else None
        return self.recoder.offset(recoded), self._curves.extras(table, len(self._weights))


def _are_certain(p: Probabilities, points: Points) -> Array:
    """Say which rows separation puts at a limit. A control group is at one by design."""
    is_endless = np.isinf(p.predictors.values).any(axis=0) | (p.values == 0).any(axis=0)
    return np.asarray(is_endless & np.isfinite(points.offset))
