"""A model's linear predictor along its dose."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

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
from logitgof.regression.estimates import (
    Fit,
    Groups,
    PooledFit,
    Variable,
    held_values,
    variable_named,
)

# Doses are sought out to 2**40 times the range of those tested, and down to 2**-200 of the least.
_OUTWARD, _TOWARDS_ZERO = 2.0 ** np.arange(-4, 40, 0.5), 2.0 ** -np.arange(0.25, 200, 0.5)
POINTS = 65
# A root is sought on two grids, one inside a step of the other, which gives eight digits.
_FINE, _ROUNDS = 129, 2


class DoseCurve:
    """The other variables are held `at` values. A mixed model's curve is that of a typical group.

    `tested` holds the doses of the rows that have those levels, without any control group.
    """

    def __init__(
        self, pooled_fit: PooledFit, dose: str | None, at: Mapping[str, Any], level: float
    ) -> None:
        self.pooled_fit, self.at, self.level, sample = (
            pooled_fit,
            at,
            level,
            pooled_fit.model.sample,
        )
        variables = [Variable(pooled_fit, name) for name in sample.rows.variables]
        self.variable = _dose_named(dose, [one for one in variables if one.name not in at])
        self.name = self.variable.name
        if absent := [one for one in variables if one.name != self.name and one.name not in at]:
            example = ", ".join(
                f"{one.name!r}: {quoted(one.usual_values(False)[0])}" for one in absent
            )
            raise InputError(
                f"The dose depends on {listed(one.name for one in absent)}. Give a value for "
                f"each, as in at={{{example}}}; or pass by= for each level in turn."
            )
        is_dosed, doses = np.isfinite(sample.offset), self.variable.numbers[: len(sample.offset)]
        self.members = np.ones(len(doses), dtype=bool)
        for one in (one for one in variables if one.name in at and one.is_binary):
            self.members &= one.codes[0] == [*one.levels, at[one.name]].index(trimmed(at[one.name]))
        own = doses[self.members & is_dosed]
        self.tested = np.unique(own if len(np.unique(own)) > 1 else doses[is_dosed])
        self.tested = self.tested[~np.isnan(self.tested)]
        self._offset = 0.0
        if sample.rows.source.has_loose_offset and (offsets := sample.offset[is_dosed]).any():
            if np.ptp(offsets):
                raise InputError(
                    "The dose depends on the offset, which was given as numbers. Make it a column, "
                    "write offset(column) in the formula, and give its value in at=."
                )
            self._offset = offsets[0]
        # This refuses any term that looks beyond its row, which the later calls then need not do.
        new_rows(sample.rows, pd.DataFrame({**at, self.name: self.tested[:2]}), None, False)

    def points(self, doses: Array) -> Points:
        design, offset = coded_rows(
            self.pooled_fit.model.given_rows, pd.DataFrame({**self.at, self.name: doses})
        )
        return Points.plain(design, offset + self._offset)

    def predictor(self, doses: Array) -> Callable[[Fit], Linearised]:
        points = self.points(doses)
        return lambda fit: fit.model.curves().linear_predictors(fit.solution, points).flat()

    def __call__(self, doses: Array) -> Array:
        """Return the predictor and half the width of its interval, in two rows."""
        with np.errstate(all="ignore"):
            found = self.pooled_fit.wald(self.predictor(doses))
            return np.vstack([found.values, found.critical(self.level) * found.errors])

    @cached_property
    def scan(self) -> tuple[Array, Array]:
        """The curve on the doses tested, and as far beyond them as its terms have values."""
        tested = self.tested
        inside = np.union1d(
            np.linspace(tested[0], tested[-1], 4 * POINTS), tested[:: math.ceil(len(tested) / 200)]
        )
        reach, least = np.ptp(tested) * _OUTWARD, tested[tested > 0].min(initial=np.inf)
        doses, values = [inside], [self(inside)]
        for more in tested[-1] + reach, tested[0] - reach, least * _TOWARDS_ZERO:
            with suppress(InputError):
                values.append(self(more))
                doses.append(more)
        grid, first = np.unique(np.concatenate(doses), return_index=True)
        found = np.hstack(values)[:, first]
        is_known = np.isfinite(found[0])
        return grid[is_known], found[:, is_known]

    def root(self, gap: Callable[[Array], Array], low: float, high: float) -> tuple[float, float]:
        """Find where a function of the curve changes its sign, and by how much it jumps there."""
        for _ in range(_ROUNDS):
            grid = np.linspace(low, high, _FINE)
            gaps = gap(self(grid))
            place = int(np.argmax((gaps[1:] > 0) != (gaps[0] > 0)))
            low, high = grid[place : place + 2]
        jump = gaps[place] - gaps[place + 1]
        return float(low + (high - low) * gaps[place] / jump), float(abs(jump))


def _dose_named(dose: str | None, variables: Sequence[Variable]) -> Variable:
    numeric = [one for one in variables if not (one.is_factor or one.is_date)]
    if not numeric:
        names = listed(one.name for one in variables)
        raise InputError(
            "A dose must be a number in the model's terms, and not in at= or by=. The model has "
            + (f"only {names}, as levels." if names else "no such variable.")
        )
    if dose is not None:
        names_of = [one.name for one in numeric]
        return numeric[names_of.index(check_choice(dose, names_of, "dose"))]
    numeric = [one for one in numeric if not one.is_binary] or numeric
    if len(numeric) > 1:
        raise InputError(
            "Say which variable is the dose, with dose=. The model has "
            f"{listed(one.name for one in variables)}."
        )
    return numeric[0]


def dose_curves(
    given: PooledFit, dose: str | None, at: Any, by: Any, level: float
) -> tuple[list[DoseCurve], pd.DataFrame]:
    """Return a curve for each group of `by`, and the groups' labels."""
    if len(given.model.sample.labels) > 2 or given.model.curves().is_relative:
        raise UnavailableError(f"There is no effective dose for {given.model.noun}. Use effects().")
    pooled_fit, level = given.with_variables, check_level(level, "level")
    held, labels = held_values(pooled_fit, at)[0], Groups.of(pooled_fit, by).labels
    variables = [variable_named(pooled_fit, name) for name in labels]
    if both := [name for name in labels if name in held]:
        raise InputError(f"{listed(both)} is in both by= and at=. Leave it out of one.")
    groups = [
        {one.name: one.as_data(group[one.name]) for one in variables}
        for group in labels.to_dict("records")
    ]
    return [DoseCurve(pooled_fit, dose, held | group, level) for group in groups or [{}]], labels
