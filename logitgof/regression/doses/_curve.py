"""A model's linear predictor along its dose."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    UnavailableError,
    check_choice,
    check_level,
    listed,
    quoted,
)
from logitgof.inference import Linearised, Points
from logitgof.inputs.frames import trimmed
from logitgof.inputs.sources import coded_rows, new_rows
from logitgof.models import Sample
from logitgof.regression.estimates import (
    Fit,
    Groups,
    PooledFit,
    Variable,
    held_values,
    variable_named,
)

# Doses are sought out to 2**40 times the range of those tested, and down to 2**-200 of the least.
_OUTWARD = 2.0 ** np.arange(-4, 40, 0.5)
_TOWARDS_ZERO = 2.0 ** -np.arange(0.25, 200, 0.5)
# A curve that is known at fewer points of its grid is not determined.
FEWEST_KNOWN_POINTS = 65
# Among the doses tested the grid is even, and has at most so many of those doses themselves.
_EVEN_POINTS = 4 * FEWEST_KNOWN_POINTS
_MOST_TESTED_POINTS = 200


class Grid(NamedTuple):
    """Rising `doses`, and the model's rows for them."""

    doses: Array
    points: Points


class DoseCurve:
    """The linear predictor along the dose, with the other variables held `at` values.

    A mixed model's is that of a typical group. `tested` holds the doses of the rows that have the
    held levels, without any control group.
    """

    def __init__(
        self, pooled_fit: PooledFit, dose: str | None, at: Mapping[str, Any], level: float
    ) -> None:
        pooled_fit.model_copies.refuse_ridge("a dose needs")
        self.pooled_fit = pooled_fit
        self.at = at
        self.level = level
        sample = pooled_fit.model.sample
        variables = [Variable(pooled_fit, name) for name in sample.rows.variables]
        held = [variable for variable in variables if variable.name in at]
        free = [variable for variable in variables if variable.name not in at]
        self.variable = _dose_named(dose, free)
        self.name = self.variable.name
        _refuse_unset([variable for variable in free if variable is not self.variable])
        self._has_held_levels = self._rows_with_levels(sample, held)
        self.tested = self._tested_doses(sample)
        self._offset = _constant_offset(sample)
        # This refuses any term that looks beyond its row, which the later calls then need not do.
        new_rows(sample.rows, pd.DataFrame({**at, self.name: self.tested[:2]}), None, False)

    def _rows_with_levels(self, sample: Sample, held: Sequence[Variable]) -> Array:
        has_levels = np.ones(len(sample.offset), dtype=bool)
        for variable in held:
            if variable.is_binary:
                value = self.at[variable.name]
                # A value that is no level gets a code that no row has.
                has_levels &= variable.codes[0] == [*variable.levels, value].index(trimmed(value))
        return has_levels

    def _tested_doses(self, sample: Sample) -> Array:
        """Return the distinct doses at the held levels; or, if they are under two, at any level."""
        doses = self.variable.numbers[: len(sample.offset)]
        is_dosed = np.isfinite(sample.offset)
        tested = np.unique(doses[self._has_held_levels & is_dosed])
        if len(tested) < 2:
            tested = np.unique(doses[is_dosed])
        return np.asarray(tested[~np.isnan(tested)])

    def points(self, doses: Array) -> Points:
        design, offset = coded_rows(
            self.pooled_fit.model.given_rows, pd.DataFrame({**self.at, self.name: doses})
        )
        return Points.plain(design, offset + self._offset)

    @staticmethod
    def linear(fit: Fit, points: Points) -> Linearised:
        return fit.model.curves().linear_predictors(fit.solution, points).flat()

    def predictor(self, doses: Array) -> Callable[[Fit], Linearised]:
        return partial(self.linear, points=self.points(doses))

    def asymptotes(self, fit: Fit) -> Linearised:
        """Return the background and the lapse; if they vary, their means at the held levels."""
        model, curves = fit.model, fit.model.curves()
        points = model.sample_points(model.sample)
        weights = model.sample.weighted_counts.sum(axis=0)
        if not curves.reads_columns:
            points, weights = points.take(slice(1)), np.ones(1)
        elif not self.averages_backgrounds:
            extras = curves.extras(pd.DataFrame(dict(self.at), [0]), 1)
            points, weights = points.take(slice(1))._replace(extras=extras), np.ones(1)
        elif self._has_held_levels.any():
            weights = weights * self._has_held_levels
        rates = curves.asymptotes(fit.solution.point, points)
        return Linearised(*(np.average(part, axis=1, weights=weights) for part in rates))

    @property
    def averages_backgrounds(self) -> bool:
        """Whether the background comes from a column that is not held."""
        model = self.pooled_fit.model
        is_held = any(name in self.at for name in model.variables_beside_the_design)
        return model.curves().reads_columns and not is_held

    @cached_property
    def zero_dose(self) -> Points | None:
        """The row of a zero dose; None if the terms have no value there, as under a logarithm."""
        with suppress(InputError), np.errstate(all="ignore"):
            zero = self.points(np.zeros(1))
            if np.isfinite(zero.design).all() and np.isfinite(zero.offset).all():
                return zero
        return None

    @cached_property
    def grid(self) -> Grid:
        """The doses tested, and those beyond them as far as the terms have values."""
        tested = self.tested
        thinned = tested[:: math.ceil(len(tested) / _MOST_TESTED_POINTS)]
        inside = np.union1d(np.linspace(tested[0], tested[-1], _EVEN_POINTS), thinned)
        reach = np.ptp(tested) * _OUTWARD
        least = tested[tested > 0].min(initial=np.inf)
        doses = [inside]
        parts = [self.points(inside)]
        for outside in tested[-1] + reach, tested[0] - reach, least * _TOWARDS_ZERO:
            with suppress(InputError), np.errstate(all="ignore"):
                parts.append(self.points(outside))
                doses.append(outside)
        grid, first = np.unique(np.concatenate(doses), return_index=True)
        points = Points(*map(np.concatenate, zip(*parts, strict=True))).take(first)
        has_value = np.isfinite(points.design).all(axis=1) & np.isfinite(points.offset)
        return Grid(grid[has_value], points.take(has_value))


def _refuse_unset(unset: Sequence[Variable]) -> None:
    if not unset:
        return
    example = ", ".join(
        f"{variable.name!r}: {quoted(variable.usual_values(False)[0])}" for variable in unset
    )
    raise InputError(
        f"The dose depends on {listed(variable.name for variable in unset)}. Give a value for "
        f"each, as in at={{{example}}}; or pass by= for each level in turn."
    )


def _constant_offset(sample: Sample) -> float:
    """Return an offset that was given as numbers, which must be the same in every dosed row."""
    offsets = sample.offset[np.isfinite(sample.offset)]
    if not (sample.rows.source.has_loose_offset and offsets.any()):
        return 0.0
    if np.ptp(offsets):
        raise InputError(
            "The dose depends on the offset, which was given as numbers. Make it a column, "
            "write offset(column) in the formula, and give its value in at=."
        )
    return float(offsets[0])


def _dose_named(dose: str | None, variables: Sequence[Variable]) -> Variable:
    numeric = [variable for variable in variables if not (variable.is_factor or variable.is_date)]
    if not numeric:
        names = listed(variable.name for variable in variables)
        raise InputError(
            "A dose must be a number in the model's terms, and not in at= or by=. The model has "
            + (f"only {names}, as levels." if names else "no such variable.")
        )
    if dose is not None:
        choices = [variable.name for variable in numeric]
        return numeric[choices.index(check_choice(dose, choices, "dose"))]
    numeric = [variable for variable in numeric if not variable.is_binary] or numeric
    if len(numeric) > 1:
        raise InputError(
            "Say which variable is the dose, with dose=. The model has "
            f"{listed(variable.name for variable in variables)}."
        )
    return numeric[0]


def dose_curves(
    pooled_fit: PooledFit, dose: str | None, at: Any, by: Any, level: float
) -> tuple[list[DoseCurve], pd.DataFrame]:
    """Return a curve for each group of `by`, and the groups' labels."""
    if len(pooled_fit.model.sample.labels) > 2 or pooled_fit.model.curves().is_relative:
        raise UnavailableError(
            f"There is no effective dose for {pooled_fit.model.noun}. Use effects()."
        )
    pooled_fit = pooled_fit.with_variables
    level = check_level(level, "level")
    held, _ = held_values(pooled_fit, at)
    labels = Groups.of(pooled_fit, by).labels
    variables = [variable_named(pooled_fit, name) for name in labels]
    if both := [name for name in labels if name in held]:
        raise InputError(f"{listed(both)} is in both by= and at=. Leave it out of one.")
    groups = [
        {variable.name: variable.as_data(group[variable.name]) for variable in variables}
        for group in labels.to_dict("records")
    ]
    return [DoseCurve(pooled_fit, dose, held | group, level) for group in groups or [{}]], labels
