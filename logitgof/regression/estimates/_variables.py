"""A model's variables: columns of the data, whatever terms the formula makes of them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import Array, InputError, caution, listed, quoted, suggestion
from logitgof.inputs.formulas import floats
from logitgof.inputs.frames import is_labels, looks_numeric, to_labels
from logitgof.inputs.sources import class_key, right_side
from logitgof.models import Regression
from logitgof.regression.estimates._fit import PooledFit

# Where the quartiles tie, as for a count that is mostly 0, these quantiles are tried in turn.
_SPREADS = 0.25, 0.1, 0.01, 0.0
MOST_GROUPS = 50
_MOST_CODES = 10
# Beside levels of this size, one with a single outcome is a stray.
_USUAL_LEVEL = 5


class Variable:
    """One column on the fitted rows of every copy: a factor with `levels`, or else `numbers`."""

    def __init__(self, pooled_fit: PooledFit, name: str) -> None:
        parts = pooled_fit.columns(name)
        self.name, self._rows, sample = name, pooled_fit.model.sample.rows, pooled_fit.model.sample
        self._column = column = parts[0] if len(parts) == 1 else pd.concat(parts)
        self._counts = np.tile(sample.counts.sum(axis=0) * sample.copies, len(parts))
        self._is_control = np.tile(np.isinf(sample.offset), len(parts))
        self.is_date = column.dtype.kind in "mM"
        self.is_factor = self._is_factor()

    def _is_factor(self) -> bool:
        if self._rows.declares_factor(self.name):
            return True
        if self._column.dtype.kind in "iufmM":
            return False
        # Text that looks like numbers is a factor only if the formula made levels of it.
        is_coded = any(
            name.startswith(f"{self.name}[") or f":{self.name}[" in name
            for name in self._rows.names
        )
        return (
            is_coded
            or is_labels(self._column)
            or self._column.dtype.kind == "b"
            or not looks_numeric(self.levels)
        )

    @cached_property
    def _labels(self) -> pd.Series:
        return to_labels(self._column).cat.remove_unused_categories()

    @cached_property
    def levels(self) -> list[Any]:
        return list(self._labels.cat.categories.tolist())

    @cached_property
    def codes(self) -> Array:
        """Each row's place among the `levels`, as (copies, rows); -1 if it is missing."""
        return np.asarray(self._labels.cat.codes).reshape(-1, len(self._rows.positions))

    @cached_property
    def numbers(self) -> Array:
        """Dates count in days."""
        return floats(self._column)

    @cached_property
    def _ordered(self) -> tuple[Array, Array]:
        order = np.argsort(self.numbers)[: np.count_nonzero(~np.isnan(self.numbers))]
        return self.numbers[order], np.cumsum(self._counts[order])

    @property
    def is_binary(self) -> bool:
        return self.is_factor or bool(np.isin(self._ordered[0], self._ordered[0][[0, -1]]).all())

    @property
    def may_be_codes(self) -> bool:
        """Whether its numbers are a few whole ones in a row, as a factor's codes would be."""
        if self.is_factor or self.is_date or self.is_binary:
            return False
        values = self._ordered[0]
        return bool(values[0] in (0, 1) and values[-1] < _MOST_CODES and not (values % 1).any())

    @cached_property
    def is_dummy(self) -> bool:
        """Whether it has two levels, or the numbers 0 and 1."""
        if self.is_factor:
            return len(self.levels) == 2
        return bool(
            np.isin(self.numbers[:9], (0, 1)).all()
            and np.array_equal(np.unique(self.numbers), (0, 1))
        )

    @property
    def is_on(self) -> Array:
        """Where a dummy has its second value."""
        return np.asarray((self.codes.ravel() if self.is_factor else self.numbers) == 1)

    def as_numbers(self, values: Any) -> Array:
        """Turn one value or a column of them into numbers: a factor's into its levels' places."""
        column = pd.Series(values if np.ndim(values) else [values])
        if self.is_factor:
            found = pd.Index(self.levels, dtype=object).get_indexer(
                to_labels(column).astype(object)
            )
        else:
            found = floats(column)
        return np.asarray(found, dtype=float).reshape(np.shape(values))

    def from_numbers(self, numbers: Array) -> Any:
        """Undo `as_numbers`."""
        if self.is_factor:
            spelled = np.array([self.as_data(level) for level in self.levels], dtype=object)
            return spelled[np.rint(numbers).astype(int)]
        if self.is_date:
            return np.array(self.in_units(np.ravel(numbers))).reshape(np.shape(numbers))[()]
        return np.asarray(numbers)[()]

    def quantiles(self, shares: ArrayLike) -> list[Any]:
        """Return R's default quantiles of the outcomes, so that grouped and single rows agree."""
        values, ends = self._ordered
        ranks = np.asarray(shares) * (ends[-1] - 1)
        low, high = (
            values[np.minimum(np.searchsorted(ends, side(ranks), "right"), len(values) - 1)]
            for side in (np.floor, np.ceil)
        )
        return self.in_units(low + (high - low) * (ranks % 1))

    def in_units(self, numbers: Array) -> list[Any]:
        if not self.is_date:
            return list(numbers.tolist())
        known = np.argmax(~np.isnan(self.numbers))
        return list(
            self._column.iloc[known]
            + pd.to_timedelta(numbers - self.numbers[known], "D").round("ms")
        )

    def usual_values(self, is_contrast: bool) -> list[Any]:
        """Return the levels or quartiles. A contrast starts at the baseline, and has no median."""
        if self.is_factor:
            first = [self._first_level()] if is_contrast else []
            return list(dict.fromkeys([*first, *self.levels]))
        for share in (0.0,) if self.is_binary else _SPREADS:
            low, middle, high = self.quantiles([share, 0.5, 1 - share])
            # A control group has no log-odds.
            if is_contrast and self._is_control.any() and not self.is_date:
                low = max(low, float(np.nanmin(self.numbers[~self._is_control])))
            if low < high:
                break
        return list(
            dict.fromkeys([low, high] if is_contrast or self.is_binary else [low, middle, high])
        )

    def _baseline(self) -> list[int]:
        """Find the level that its main effect codes as zeros, which ``relevel`` may have set."""
        own = [term.columns for term in self._rows.terms if term.variables == ((self.name,),)]
        codes, first = np.unique(self.codes[0], return_index=True)
        zeros = codes[~self._rows.design[first][:, [j for span in own for j in span]].any(axis=1)]
        return list(zeros) if len(zeros) == 1 and zeros[0] >= 0 else []

    def _first_level(self) -> Any:
        """Return the baseline; but if that is a lone outcome's, as a slip's is, the next level."""
        first = next(iter(self._baseline()), 0)
        sizes = np.bincount(self.codes.ravel() + 1, self._counts)[1:] / len(self.codes)
        is_stray = sizes[first] <= 1 and len(sizes) > 2 and np.median(sizes) >= _USUAL_LEVEL
        return self.levels[int(np.argmax(sizes > 1)) if is_stray else first]

    def checked(self, given: Any) -> list[Any]:
        """Read one value or several, which must be levels or finite numbers."""
        values = (
            [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
        )
        if not values:
            raise InputError(f"No values were given for {quoted(self.name)}.")
        if self.is_factor:
            known = {class_key(level): level for level in self.levels}
            for value in (value for value in values if class_key(value) not in known):
                raise InputError(
                    f"{quoted(self.name)} has no level "
                    f"{quoted(value)}.{suggestion(value, self.levels)} Its levels are "
                    f"{listed(self.levels, 20)}."
                )
            return [known[class_key(value)] for value in values]
        with suppress(TypeError, ValueError):
            found = pd.Series(values)
            if self.is_date and found.dtype.kind in "iuf":  # They count days, as in the fit.
                return self.in_units(np.asarray_chkfinite(found, dtype=float))
            found = found.astype(self._column.dtype if self.is_date else float)
            if np.isfinite(floats(found)).all():
                return list(found.tolist())
        low, high = map(self.shown, self.quantiles([0, 1]))
        raise InputError(
            f"{quoted(self.name)} takes {'dates' if self.is_date else 'numbers'}, which run from "
            f"{low} to {high}; not {listed(values)}."
        )

    def as_data(self, value: Any) -> Any:
        """Return a level as the table spells it."""
        if not self.is_factor:
            return value
        return self._column.iloc[int(np.argmax(self.codes.ravel() == self.levels.index(value)))]

    def shown(self, value: Any) -> str:
        if isinstance(value, pd.Timestamp):
            return str(value.date() if np.ptp(self._ordered[0]) > 10 else value)
        if self.is_factor or self.is_date:
            return f"{value:.12g}" if isinstance(value, float) else str(value)
        # Four digits of the spread tell apart values far from 0, such as years.
        extra = math.log10(max(abs(value) / (np.ptp(self._ordered[0]) or abs(value) or 1), 1))
        return str(np.format_float_positional(value, 4 + int(extra), fractional=False, trim="-"))

    def range_notes(self, values: Sequence[Any]) -> list[str]:
        if self.is_factor:
            return []
        low, high = self.quantiles([0, 1])
        outside = ", ".join(self.shown(value) for value in values if not low <= value <= high)
        note = caution(
            f"{self.name} = {outside} lies outside the data, {self.shown(low)} to "
            f"{self.shown(high)}, so the result rests on the model's shape alone."
        )
        return [note] * bool(outside)


def model_variables(model: Regression) -> list[str]:
    """List them in the order of the formula, which is not that of the design."""
    names = dict.fromkeys([*model.given_rows.variables, *model.random_variables])
    right = right_side(model.given_rows.source.formula or "~")
    places = {name: re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])|$", right) for name in names}
    return sorted(names, key=lambda name: cast(re.Match[str], places[name]).start())


def variable_named(pooled_fit: PooledFit, name: object) -> Variable:
    known = model_variables(pooled_fit.model)
    if not isinstance(name, str) or name not in known:
        raise InputError(
            f"{quoted(name)} is not a variable of the model.{suggestion(name, known)} Its "
            f"variables are {listed(known, 20) or 'none'}."
        )
    return Variable(pooled_fit, name)


def held_values(pooled_fit: PooledFit, at: Any) -> tuple[dict[str, Any], list[str]]:
    """Read ``at=``, and return notes on it too."""
    if isinstance(at, pd.DataFrame) and len(at) == 1:
        at = at.astype(object).iloc[0]
    if at is not None and not (
        isinstance(at, Mapping | pd.Series) and all(np.ndim(v) == 0 for v in dict(at).values())
    ):
        raise InputError("at must hold one value for each variable, as in at={'sex': 'F'}.")
    found, notes = {}, []
    for name, value in ({} if at is None else dict(at)).items():
        variable = variable_named(pooled_fit, name)
        (value,) = variable.checked(value)
        found[name] = variable.as_data(value)
        notes += variable.range_notes([value])
    return found, notes


class Groups(NamedTuple):
    """The combinations of ``by=`` that occur: their `labels`, and (copies, rows) `codes`."""

    labels: pd.DataFrame
    codes: Array

    @staticmethod
    def names(by: object) -> list[str]:
        names = [] if by is None else [by] if isinstance(by, str) else by
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise InputError("by must be a column's name, or a list of names.")
        return list(names)

    @classmethod
    def of(cls, pooled_fit: PooledFit, by: str | Sequence[str] | None) -> Self:
        variables = [Variable(pooled_fit, name) for name in cls.names(by)]
        shape = (len(pooled_fit.fits), len(pooled_fit.model.sample.offset))
        if not variables:
            return cls(pd.DataFrame(index=[0]), np.zeros(shape, dtype=int))
        cells, codes = np.unique(
            [one.codes.ravel() for one in variables], axis=1, return_inverse=True
        )
        if cells.shape[1] > MOST_GROUPS and not all(one.is_factor for one in variables):
            raise InputError(
                f"by={quoted(by)} makes {cells.shape[1]} groups. For a number, set it with "
                "at=, or make a column of bands."
            )
        labels = {
            one.name: [[*one.levels, np.nan][code] for code in own]
            for one, own in zip(variables, cells, strict=True)
        }
        return cls(pd.DataFrame(labels), codes.reshape(shape))
