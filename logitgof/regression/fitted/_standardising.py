"""Regression standardisation: set variables in every fitted row, predict, and average.

Only the columns that hold a variable are coded again, and only once for each pattern of the
variables that share those columns. A plain term so costs one row, however many the data have.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.inference import Curves, Linear, Points, SurveyCovariance
from logitgof.inputs.formulas import floats
from logitgof.inputs.frames import first_rows, is_labels, patterns
from logitgof.inputs.sources import coded_rows, looks_beyond
from logitgof.regression.estimates import Fit, fitted_table, model_variables

# A value for each variable that is set: one for all rows, or an array with one for each.
Setting = Mapping[str, Any]
# The rows that are coded in one call, unless one setting needs more.
_BATCH = 50_000
_ROWS_CHECKED = 5


class Recoded(NamedTuple):
    """Under a `setting`, a row's `columns` and formula's offset are those of its pattern's code."""

    setting: Setting
    columns: list[int]
    codes: Array
    design: Array
    offset: Array | None


class Standardiser:
    """`groups` numbers the rows from 0 to below `count`, and each average is within one."""

    def __init__(self, fit: Fit, groups: Array, count: int) -> None:
        self._fit, sample = fit, fit.model.sample
        self._is_survey = isinstance(fit.covariance, SurveyCovariance)
        if sample.sampling and sample.sampling.clusters is None:  # Each copy is then a unit.
            sample, groups = sample.repeated(), np.repeat(groups, sample.copies.astype(int))
        self._sample, self._weights = sample, sample.weighted_counts.sum(axis=0)
        self._members = [
            np.flatnonzero((groups == code) & (self._weights > 0)) for code in range(count)
        ]
        self.table = fitted_table(sample.rows, [*model_variables(fit.model), *self._vectors])

    @property
    def _vectors(self) -> list[str]:
        """The caller's variables that have a value for each row."""
        source = self._sample.rows.source
        table = source.variables()
        return [name for name in source.caller_variables() if table is not None and name in table]

    def means(self, settings: Sequence[Setting]) -> Iterator[Linear]:
        """Yield the mean probabilities under each setting, as (groups, outcomes)."""
        ones = np.ones(len(self._weights))
        return (self._averaged([(one, ones)], ones > 0) for one in self._recoded(settings))

    def slopes(self, setting: Setting, name: str, below: Any, above: Any, gaps: Array) -> Linear:
        """Return the mean of each row's difference quotient, between two values `gaps` apart."""
        low, high = self._recoded([{**setting, name: value} for value in (below, above)])
        return self._averaged([(high, 1 / gaps), (low, -1 / gaps)], np.isfinite(gaps))

    def log_odds_ratios(
        self, pairs: Sequence[tuple[Setting, Setting]]
    ) -> Iterator[tuple[Linear, list[object]]]:
        """Yield each pair's mean difference in log-odds, as (groups, outcomes), and its labels.

        It is linear, so it is the predictor of the mean difference in the design. That is
        determined even where each row alone is not, as within matched sets.
        """
        curves, solution = self._fit.model.curves(), self._fit.solution
        recoded = self._recoded([setting for pair in pairs for setting in pair])
        for first, second in zip(recoded, recoded, strict=True):
            gaps = second.design - first.design
            offsets = [self._offset(one) for one in (first, second)]
            # A control group has no log-odds above the background.
            is_dosed, rows, shifts, shares = np.isfinite(offsets[0] + offsets[1]), [], [], []
            for members in self._members:
                own = members[is_dosed[members]]
                weights = self._weights[own] / self._weights[own].sum()
                rows.append(np.zeros(len(self._sample.rows.names)))
                rows[-1][first.columns] = np.bincount(first.codes[own], weights, len(gaps)) @ gaps
                shifts.append(weights @ (offsets[1][own] - offsets[0][own]) if len(own) else np.nan)
                shares.append((own, weights))
            found, labels = curves.odds(
                curves.linear_predictors(solution, Points.plain(np.array(rows), np.array(shifts)))
            )
            parts = [
                Linear(*part)
                for part in zip(found.values.T, found.gradient.swapaxes(0, 1), strict=True)
            ]
            if self._is_survey:
                design = np.zeros((len(gaps), len(self._sample.rows.names)))
                design[:, first.columns] = gaps
                each = curves.odds(
                    curves.linear_predictors(solution, Points.plain(design, 0 * design[:, 0]))
                )[0].values
                each = np.broadcast_to(each, (max(len(each), len(labels)), len(gaps)))[
                    : len(labels)
                ]
                parts = [
                    self._sampled(part, each[:, first.codes[own]], own, weights)
                    for part, (own, weights) in zip(parts, shares, strict=True)
                ]
            yield Linear.stacked(parts), labels

    def _averaged(self, parts: Sequence[tuple[Recoded, Array]], is_used: Array) -> Linear:
        """Average a row's sum of its probabilities under some settings, each times its factor."""
        curves, solution, found = self._fit.model.curves("average"), self._fit.solution, []
        shown = slice(1, None) if len(self._sample.labels) == 2 else slice(None)
        others = [(self._offset(one), self._extras(curves, one.setting)) for one, _ in parts]
        for members in self._members:
            own = members[is_used[members]]
            weights, size = self._weights[own] / self._weights[own].sum(), len(self._sample.labels)
            each, gradient = np.zeros((size, len(own))), np.zeros((size, len(solution.point)))
            for some, ((recoded, factors), (offset, extras)) in product(
                solution.chunks(len(own)), zip(parts, others, strict=True)
            ):
                design = self._sample.rows.design[rows := own[some]]
                design[:, recoded.columns] = recoded.design[recoded.codes[rows]]
                p = curves.probabilities(solution, Points(design, offset[rows], extras[rows]))
                each[:, some] += p.values * factors[rows]
                gradient += p.totals(weights[some] * factors[rows]).gradient
            mean = Linear(each @ weights if len(own) else np.full(size, np.nan), gradient).take(
                shown
            )
            found.append(
                self._sampled(mean, each[shown], own, weights) if self._is_survey else mean
            )
        return Linear.stacked(found)

    def _sampled(self, means: Linear, each: Array, rows: Array, weights: Array) -> Linear:
        """A survey's rows are a sample too, so w (value - mean) / Σw goes with the scores."""
        deviations = np.zeros((len(each), len(self._weights)))
        with np.errstate(invalid="ignore"):
            deviations[:, rows] = np.nan_to_num(weights * (each - (each @ weights)[:, None]))
        return self._fit.covariance.of_averages(means, deviations)

    def _extras(self, curves: Curves, setting: Setting) -> Array:
        is_changed = bool(set(setting) & set(curves.variables))
        return curves.extras(
            self.table.assign(**setting) if is_changed else None, len(self._weights)
        )

    def _offset(self, recoded: Recoded) -> Array:
        if recoded.offset is None:
            return self._sample.offset
        return np.asarray(recoded.offset[recoded.codes] + self._loose_offset)

    @cached_property
    def _loose_offset(self) -> Array | float:
        """The part of the offset that was given as numbers."""
        if not (rows := self._sample.rows).source.has_loose_offset:
            return 0.0
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(self._sample.offset - coded_rows(rows, self.table)[1]))

    def _recoded(self, settings: Sequence[Setting]) -> Iterator[Recoded]:
        batch: list[tuple[Setting, list[int], Array, bool]] = []
        for (names, is_varied), alike in groupby(settings, _kind_of):
            columns, codes, moves_offset = self._patterns(names, is_varied)
            for setting in alike:
                batch.append((setting, columns, codes, moves_offset))
                if (
                    sum(one[2].max() + 1 for one in batch) > _BATCH
                    or len(batch) * len(codes) > 100 * _BATCH
                ):
                    yield from self._coded(batch)
                    batch = []
        yield from self._coded(batch) if batch else ()

    def _patterns(self, names: set[str], is_varied: bool) -> tuple[list[int], Array, bool]:
        """Return the columns with some variables, the rows' patterns, and if the offset moves."""
        rows = self._sample.rows
        used = {term: {name for own in term.variables for name in own} for term in rows.terms}
        terms = [term for term in used if used[term] & names]
        in_offset = set(rows.source.offset_variables)
        others = set(self._vectors).union(
            *(used[term] for term in terms), in_offset if in_offset & names else ()
        )
        keys = [1.0 * pd.factorize(self.table[name])[0] for name in sorted(others - names)]
        count = len(self._weights)
        codes = np.arange(count) if is_varied else patterns(np.zeros((count, 0)), *keys)
        return [j for term in terms for j in term.columns], codes, bool(in_offset & names)

    def _coded(self, batch: Sequence[tuple[Setting, list[int], Array, bool]]) -> Iterator[Recoded]:
        """A few fitted rows go first, unchanged, to show any term that looks beyond its row."""
        rows = self._sample.rows
        checked = np.linspace(0, len(self._weights) - 1, _ROWS_CHECKED).astype(int)
        firsts = [first_rows(codes) if codes.any() else codes[:1] for _, _, codes, _ in batch]
        table = self.table.iloc[np.concatenate([checked, *firsts])].reset_index(drop=True)
        spans = [slice(*ends) for ends in pairwise(np.cumsum([len(checked), *map(len, firsts)]))]
        for name in {name for setting, *_ in batch for name in setting}:
            is_number = table[name].dtype.kind in "iuf"
            values = np.array(floats(table[name]) if is_number else table[name].astype(object))
            for (setting, *_), span in zip(batch, spans, strict=True):
                values[span] = setting.get(name, values[span])
            is_kept = is_labels(table[name]) or table[name].dtype.kind in "bmM"
            table[name] = pd.Series(values).astype(table[name].dtype) if is_kept else values
        design, offset = coded_rows(rows, table)
        # A control group's columns are only filled in.
        is_plain = np.isfinite(offset[: len(checked)])
        if not np.allclose(design[: len(checked)][is_plain], rows.design[checked][is_plain]):
            raise looks_beyond("A term of the formula")
        for (setting, columns, codes, moves_offset), span in zip(batch, spans, strict=True):
            yield Recoded(
                setting,
                columns,
                codes,
                design[span, columns],
                offset[span] if moves_offset else None,
            )


def _kind_of(setting: Setting) -> tuple[set[str], bool]:
    """Return the variables that it sets, and whether their values differ between the rows."""
    return set(setting), any(np.ndim(value) for value in setting.values())
