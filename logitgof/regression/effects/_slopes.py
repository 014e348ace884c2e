"""Each row's derivative along a variable, taken between any jumps that the terms have."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.inputs.formulas import floats
from logitgof.regression.effects._linked_columns import Setting
from logitgof.regression.effects._recoding import Recoded
from logitgof.regression.effects._standardising import Average, Standardiser
from logitgof.regression.estimates import Variable

# A row's step is this share of its value, kept between 1e-4 of the variable's range and all of it.
_STEP = 1e-5
_LEAST_SCALE = 1e-4
# A date is held to the millisecond, so its step is at least nine seconds.
_LEAST_DAYS = 1e-4
# A column so many times as steep as its range suggests may jump there, or be near a pole.
_STEEP = 30
# Unless its two halves differ by this share of its rise, the quotient still has six digits.
_BENT = 1e-3
# Otherwise the step shrinks by this factor; and a derivative must change by less than
# `_SETTLED` when that is halved.
_SHRINKING = 1e-3
_SETTLED = 0.02


class Slope(NamedTuple):
    """The `average` of the rows' difference quotients, and a note on any jumps."""

    average: Average
    note: str | None


def slope_along(rows: Standardiser, variable: Variable, value: Any, at: Setting) -> Slope:
    """Return the mean slope with the variable at one `value`, or with None at each row's own."""
    table = rows.recoder.table
    name = variable.name
    x = floats(table[name] if value is None else pd.Series([value] * len(table)))
    path = _Path(rows, variable, at, x)
    scale = np.where(x == 0, path.range, np.clip(np.abs(x), _LEAST_SCALE * path.range, path.range))
    step = _STEP * scale
    low, high = path.moved(step, -1, 1)
    # A control group has no curve to follow.
    is_used = (high.x - low.x > 0) & np.isfinite(high.columns - low.columns).all(axis=1)
    ranges = _column_ranges(rows, low, is_used, is_at_one_value=value is not None)
    is_rough = is_used & _are_rough(path, low, high, ranges)
    has_jumps = False
    if is_rough.any():
        shorter = np.minimum(_SHRINKING * step, _STEP * np.where(x, np.abs(x), np.inf))
        low, high, has_jumps = _between_jumps(path, np.where(is_rough, shorter, step), ranges)
    rises = (high.columns - low.columns)[is_used]
    is_flat = ~rises.any(axis=0)
    if value is None:  # A column that varies, but is flat at every row, must jump between them.
        has_jumps |= bool((is_flat & (ranges > 0)).any())
    has_only_jumps = (
        is_flat.all()
        and ranges.any()
        and (has_jumps or value is not None)
        and not path.has_random_slope
    )
    # A row's slope is (p(high) - p(low)) / (high - low).
    factors = 1 / np.where(is_used, high.x - low.x, np.nan)
    note = None
    if np.isnan(rises).any():
        note = f"The curve in {name} is vertical at some rows, so it has no mean slope."
    elif has_only_jumps:
        factors = np.nan * factors
        note = f"The model has only jumps in {name}, and so no slope: use scale='difference'."
    elif has_jumps:
        note = f"The slope of {name} is that between its jumps, and leaves them out."
    return Slope(Average([(high.recoded, factors), (low.recoded, -factors)], is_used), note)


class _Moved(NamedTuple):
    """Each row's value, and what it makes of the `columns`: the design's, and then any offset."""

    x: Array
    columns: Array
    recoded: Recoded

    def with_columns(self, columns: Array) -> "_Moved":
        width = len(self.recoded.columns)
        offset = None if self.recoded.offset is None else columns[:, width]
        recoded = self.recoded._replace(design=columns[:, :width], offset=offset)
        return _Moved(self.x, columns, recoded)


class _Path:
    """Codes the rows a little way from `x`, without leaving the range of the data."""

    def __init__(self, rows: Standardiser, variable: Variable, at: Setting, x: Array) -> None:
        self._recoder = rows.recoder
        self._variable = variable
        self._at = at
        self._x = x
        self._least, self._most = np.nanmin(variable.numbers), np.nanmax(variable.numbers)
        self.range = self._most - self._least
        self.has_random_slope = variable.name in rows.variables_beside_the_design

    def moved(self, steps: Array, *shares: float) -> list[_Moved]:
        """Move each row by each of these shares of its step, or of what the range leaves of it."""
        steps = np.maximum(steps, _LEAST_DAYS) if self._variable.is_date else steps
        down = np.clip(self._x - self._least, 0, steps)
        up = np.clip(self._most - self._x, 0, steps)
        # A value outside the data has room on both sides.
        is_outside = (self._x < self._least) | (self._x > self._most)
        down, up = np.where(is_outside, steps, down), np.where(is_outside, steps, up)
        return self.at(*(self._x + share * (up if share > 0 else down) for share in shares))

    def at(self, *places: Array) -> list[_Moved]:
        variable = self._variable
        values = [np.array(variable.in_units(x)) if variable.is_date else x for x in places]
        settings = [{**self._at, variable.name: x} for x in values]
        return [
            _Moved(floats(pd.Series(x)), _with_offset(recoded), recoded)
            for x, recoded in zip(values, self._recoder.recoded(settings), strict=True)
        ]


def _with_offset(recoded: Recoded) -> Array:
    if recoded.offset is None:
        return recoded.design
    return np.column_stack([recoded.design, recoded.offset])


def _column_ranges(
    rows: Standardiser, moved: _Moved, is_used: Array, is_at_one_value: bool
) -> Array:
    """Return the range of each moved column: over the fitted rows, if all were set to one value."""
    ranges = np.zeros(moved.columns.shape[1])
    if is_used.any():
        ranges = np.ptp(moved.columns[is_used], axis=0)
    if is_at_one_value:
        fitted = rows.sample.rows.design[:, moved.recoded.columns]
        ranges[: fitted.shape[1]] = np.ptp(fitted, axis=0)
    return ranges


def _are_rough(path: _Path, low: _Moved, high: _Moved, ranges: Array) -> Array:
    """Mark the rows in which some column is steep, and far from straight within the step."""
    rises = np.abs(high.columns - low.columns)
    is_steep = rises > _STEEP * np.outer((high.x - low.x) / path.range, ranges)
    if is_steep.any():
        (middle,) = path.at((low.x + high.x) / 2)
        is_steep &= np.abs(high.columns + low.columns - 2 * middle.columns) > _BENT * rises
    return np.asarray(is_steep.any(axis=1))


def _between_jumps(path: _Path, step: Array, ranges: Array) -> tuple[_Moved, _Moved, bool]:
    """Return the rows a step down and a step up along each column's own tangent, and if any jumps.

    A side is smooth if half the step gives the same quotient. It jumps if half the step gives all
    of the rise, or none. A cell takes the quotients of its smooth sides, and 0 if it has none.
    """
    low, half_low, middle, half_high, high = path.moved(step, -1, -0.5, 0, 0.5, 1)
    sum_of_quotients, smooth_sides = np.zeros((2, *middle.columns.shape))
    has_jumps = False
    for end, half in (low, half_low), (high, half_high):
        run, half_run = ((moved.x - middle.x)[:, None] for moved in (end, half))
        rise, half_rise = end.columns - middle.columns, half.columns - middle.columns
        change = np.abs(rise / run - half_rise / half_run)
        is_smooth = change <= _SETTLED * (np.abs(rise / run) + ranges / path.range)
        whole_or_none = np.minimum(np.abs(half_rise), np.abs(rise - half_rise))
        is_jump = ~is_smooth & (whole_or_none < _SETTLED * np.abs(rise))
        sum_of_quotients += np.where(
            is_smooth, rise / run, np.where(is_jump | (run == 0), 0.0, np.nan)
        )
        smooth_sides += is_smooth
        has_jumps |= bool(is_jump.any())
    tangent = sum_of_quotients / np.maximum(smooth_sides, 1)
    low, high = (
        end.with_columns(middle.columns + tangent * (end.x - middle.x)[:, None])
        for end in (low, high)
    )
    return low, high, has_jumps
