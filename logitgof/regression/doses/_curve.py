"""A model's linear predictor along its dose."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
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
# A curve that is known at fewer points of its scan is not determined.
FEWEST_KNOWN_POINTS = 65
# Among the doses tested the scan has an even grid, and at most so many of those doses themselves.
_EVEN_POINTS = 4 * FEWEST_KNOWN_POINTS
_MOST_TESTED_POINTS = 200
# A root is sought on two grids, one inside a step of the other, which gives eight digits.
_FINE_POINTS = 129
_ROUNDS = 2


class Band(NamedTuple):
    """The linear predictor at some doses, and half the width of its interval."""

    eta: Array
    half_width: Array


class Scan(NamedTuple):
    """A `Band` along rising `doses`."""

    doses: Array
    eta: Array
    half_width: Array


class DoseCurve:
    """The linear predictor along the dose, with the other variables held `at` values.

    A mixed model's is that of a typical group. `tested` holds the doses of the rows that have the
    held levels, without any control group.
    """

    def __init__(
        self, pooled_fit: PooledFit, dose: str | None, at: Mapping[str, Any], level: float
    ) -> None:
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
        self.tested = self._tested_doses(sample, held)
        self._offset = _constant_offset(sample)
        # This refuses any term that looks beyond its row, which the later calls then need not do.
        new_rows(sample.rows, pd.DataFrame({**at, self.name: self.tested[:2]}), None, False)

    def _tested_doses(self, sample: Sample, held: Sequence[Variable]) -> Array:
        """Return the distinct doses at the held levels; or, if they are under two, at any level."""
        doses = self.variable.numbers[: len(sample.offset)]
        is_dosed = np.isfinite(sample.offset)
        has_levels = np.ones(len(doses), dtype=bool)
        for variable in held:
            if variable.is_binary:
                value = self.at[variable.name]
                # A value that is no level gets a code that no row has.
                has_levels &= variable.codes[0] == [*variable.levels, value].index(trimmed(value))
        tested = np.unique(doses[has_levels & is_dosed])
        if len(tested) < 2:
            tested = np.unique(doses[is_dosed])
        return np.asarray(tested[~np.isnan(tested)])

    def points(self, doses: Array) -> Points:
        design, offset = coded_rows(
            self.pooled_fit.model.given_rows, pd.DataFrame({**self.at, self.name: doses})
        )
        return Points.plain(design, offset + self._offset)

    def predictor(self, doses: Array) -> Callable[[Fit], Linearised]:
        points = self.points(doses)
        return lambda fit: fit.model.curves().linear_predictors(fit.solution, points).flat()

    def band(self, doses: Array) -> Band:
        with np.errstate(all="ignore"):
            eta = self.pooled_fit.wald(self.predictor(doses))
            return Band(eta.values, eta.critical(self.level) * eta.errors)

    @cached_property
    def scan(self) -> Scan:
        """The curve on the doses tested, and as far beyond them as its terms have values."""
        tested = self.tested
        thinned = tested[:: math.ceil(len(tested) / _MOST_TESTED_POINTS)]
        inside = np.union1d(np.linspace(tested[0], tested[-1], _EVEN_POINTS), thinned)
        reach = np.ptp(tested) * _OUTWARD
        least = tested[tested > 0].min(initial=np.inf)
        doses = [inside]
        bands = [self.band(inside)]
        for outside in tested[-1] + reach, tested[0] - reach, least * _TOWARDS_ZERO:
            with suppress(InputError):
                bands.append(self.band(outside))
                doses.append(outside)
        grid, first = np.unique(np.concatenate(doses), return_index=True)
        eta, half_width = np.hstack(bands)[:, first]
        is_known = np.isfinite(eta)
        return Scan(grid[is_known], eta[is_known], half_width[is_known])

    def root(self, gap: Callable[[Band], Array], low: float, high: float) -> tuple[float, float]:
        """Find where a function of the curve changes its sign, and by how much it jumps there."""
        for _ in range(_ROUNDS):
            grid = np.linspace(low, high, _FINE_POINTS)
            gaps = gap(self.band(grid))
            place = int(np.argmax((gaps[1:] > 0) != (gaps[0] > 0)))
            low, high = grid[place : place + 2]
        # Interpolate within the last step.
        jump = gaps[place] - gaps[place + 1]
        return float(low + (high - low) * gaps[place] / jump), float(abs(jump))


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
