"""A model's variables: columns of the data, whatever terms the formula makes of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import Array, InputError, caution, listed, quoted, suggestion
from logitgof.inputs.formulas import floats, parse_formula
from logitgof.inputs.frames import is_labels, looks_numeric, to_labels
from logitgof.inputs.sources import Source, class_key, right_side
from logitgof.models import Regression
from logitgof.regression.estimates._fit import PooledFit

# Where the quartiles tie, as for a count that is mostly 0, these quantiles are tried in turn.
_SPREADS = 0.25, 0.1, 0.01, 0.0
# A curve is shown at the first of these sets of quantiles that has three distinct values.
_ALONG_A_CURVE = (0.1, 0.25, 0.75, 0.9), (0.01, 0.1, 0.9, 0.99), (0, 0.01, 0.99, 1)
# With more groups than this, a number in by= is taken for a continuous one, and refused.
MOST_GROUPS = 50
# Whole numbers from 0 or 1 to below this may be a factor's codes.
_MOST_CODES = 10
# So many rows rule out most numbers as dummies, without sorting them all.
_FIRST_ROWS = 9
# Dates that span more days than this are shown without their time.
_MOST_DAYS_WITH_TIMES = 10
# A number is shown to so many digits of the spread, which tells apart large ones such as years.
_SHOWN_DIGITS = 4
# The levels or variables that a message lists.
_MOST_LISTED = 20
# Beside levels of this size, one with a single outcome is a stray.
_USUAL_LEVEL = 5


class Variable:
    """One column on the fitted rows of every copy: a factor with `levels`, or else `numbers`."""

    def __init__(self, pooled_fit: PooledFit, name: str) -> None:
        copies = pooled_fit.columns(name)
        sample = pooled_fit.model.sample
        self.name = name
        self._rows = sample.rows
        self._column = copies[0] if len(copies) == 1 else pd.concat(copies)
        self._counts = np.tile(sample.counts.sum(axis=0) * sample.copies, len(copies))
        self._is_control = np.tile(np.isinf(sample.offset), len(copies))
        self.is_date = self._column.dtype.kind in "mM"
        self.is_factor = self._is_factor()

    def _is_factor(self) -> bool:
        if self._rows.declares_factor(self.name):
            return True
        if self._column.dtype.kind in "iufmM":
            return False
        # Text that looks like numbers is a factor only if the formula made levels of it.
        return (
            self._is_coded_as_levels()
            or is_labels(self._column)
            or self._column.dtype.kind == "b"
            or not looks_numeric(self.levels)
        )

    def _is_coded_as_levels(self) -> bool:
        rows = self._rows
        terms = [term for term in rows.terms if self.name in term.factors]
        for term in terms:
            if len(term.factors) == 1:
                return rows.has_levels(term)
        # In a product, only patsy's name for a column, as in x:g[T.b], says which has levels.
        return any(f":{self.name}[" in f":{rows.names[term.columns[0]]}" for term in terms)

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
        """The known numbers in rising order, and the running count of their outcomes."""
        order = np.argsort(self.numbers)[: np.count_nonzero(~np.isnan(self.numbers))]
        return self.numbers[order], np.cumsum(self._counts[order])

    @property
    def is_binary(self) -> bool:
        """Whether it is a factor, or a number with no value between its least and its greatest."""
        if self.is_factor:
            return True
        values, _ = self._ordered
        return bool(np.isin(values, values[[0, -1]]).all())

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
            np.isin(self.numbers[:_FIRST_ROWS], (0, 1)).all()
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
            levels = pd.Index(self.levels, dtype=object)
            numbers = levels.get_indexer(to_labels(column).astype(object))
        else:
            numbers = floats(column)
        return np.asarray(numbers, dtype=float).reshape(np.shape(values))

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
        values, running_counts = self._ordered
        ranks = np.asarray(shares) * (running_counts[-1] - 1)
        low, high = (
            values[
                np.minimum(
                    np.searchsorted(running_counts, rounded(ranks), "right"), len(values) - 1
                )
            ]
            for rounded in (np.floor, np.ceil)
        )
        # Interpolate between the outcomes on either side of each rank.
        return self.in_units(low + (high - low) * (ranks % 1))

    def in_units(self, numbers: Array) -> list[Any]:
        """Return the numbers as a list, with days turned back into dates."""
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
            if is_contrast:
                low = self.dosed(low)
            if low < high:
                break
        values = [low, high] if is_contrast or self.is_binary else [low, middle, high]
        return list(dict.fromkeys(values))

    def dosed(self, value: Any) -> Any:
        """A control group has no log-odds, so the least dose takes its place in a contrast."""
        if self.is_date or not self._is_control.any():
            return value
        return max(value, float(np.nanmin(self.numbers[~self._is_control])))

    def median(self) -> Any:
        return self.dosed(self.quantiles([0.5])[0])

    def moved(self, value: Any, step: float) -> Any:
        """Add a step, which for a date counts days."""
        return self.in_units(np.atleast_1d(self.as_numbers(value) + step))[0]

    def values_along_a_curve(self, step: float | None) -> list[Any]:
        """Return the median, with two values on each side: quantiles, or steps within the data."""
        median = self.median()
        if step is not None:
            least, most = map(self.dosed, self.quantiles([0, 1]))
            values = (self.moved(median, count * step) for count in (-2, -1, 2))
            return sorted(
                {median, self.moved(median, step), *(v for v in values if least <= v <= most)}
            )
        for shares in _ALONG_A_CURVE:
            quantiles = {median, *map(self.dosed, self.quantiles(shares))}
            if len(quantiles) > 2:
                break
        return sorted(quantiles)

    def _baseline(self) -> int:
        """Find the level that its main effect codes as zeros, which ``relevel`` may have set."""
        main_effects = [term for term in self._rows.terms if term.variables == ((self.name,),)]
        columns = [j for term in main_effects for j in term.columns]
        codes, first_rows = np.unique(self.codes[0], return_index=True)
        zeros = codes[~self._rows.design[first_rows][:, columns].any(axis=1)]
        return int(zeros[0]) if len(zeros) == 1 and zeros[0] >= 0 else 0

    def _first_level(self) -> Any:
        """Return the baseline; but if that is a lone outcome's, as a slip's is, the next level."""
        first = self._baseline()
        sizes = np.bincount(self.codes.ravel() + 1, self._counts)[1:] / len(self.codes)
        is_stray = sizes[first] <= 1 and len(sizes) > 2 and np.median(sizes) >= _USUAL_LEVEL
        return self.levels[int(np.argmax(sizes > 1)) if is_stray else first]

    def checked(self, asked: Any) -> list[Any]:
        """Read one value or several, which must be levels or finite numbers."""
        is_single = isinstance(asked, str) or not isinstance(asked, Iterable)
        values = [asked] if is_single else list(asked)
        if not values:
            raise InputError(f"No values were given for {quoted(self.name)}.")
        return self._checked_levels(values) if self.is_factor else self._checked_numbers(values)

    def _checked_levels(self, values: list[Any]) -> list[Any]:
        known = {class_key(level): level for level in self.levels}
        for value in values:
            if class_key(value) not in known:
                raise InputError(
                    f"{quoted(self.name)} has no level "
                    f"{quoted(value)}.{suggestion(value, self.levels)} Its levels are "
                    f"{listed(self.levels, _MOST_LISTED)}."
                )
        return [known[class_key(value)] for value in values]

    def _checked_numbers(self, values: list[Any]) -> list[Any]:
        with suppress(TypeError, ValueError):
            column = pd.Series(values)
            if self.is_date and column.dtype.kind in "iuf":  # They count days, as in the fit.
                return self.in_units(np.asarray_chkfinite(column, dtype=float))
            column = column.astype(self._column.dtype if self.is_date else float)
            if np.isfinite(floats(column)).all():
                return list(column.tolist())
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
            return str(value.date() if np.ptp(self._ordered[0]) > _MOST_DAYS_WITH_TIMES else value)
        if self.is_factor or self.is_date:
            return f"{value:.12g}" if isinstance(value, float) else str(value)
        spread = np.ptp(self._ordered[0]) or abs(value) or 1
        digits = _SHOWN_DIGITS + int(math.log10(max(abs(value) / spread, 1)))
        return str(np.format_float_positional(value, digits, fractional=False, trim="-"))

    def range_notes(self, values: Sequence[Any]) -> list[str]:
        if self.is_factor:
            return []
        low, high = self.quantiles([0, 1])
        outside = ", ".join(self.shown(value) for value in values if not low <= value <= high)
        if not outside:
            return []
        note = caution(
            f"{self.name} = {outside} lies outside the data, {self.shown(low)} to "
            f"{self.shown(high)}, so the result rests on the model's shape alone."
        )
        return [note]


def model_variables(model: Regression) -> list[str]:
    """List a model's variables in the order of its formula, which is not that of the design."""
    names = list(dict.fromkeys([*model.given_rows.variables, *model.variables_beside_the_design]))
    written = _as_written(model.given_rows.source, names)
    # Those that the formula does not name, as under a dot, come last.
    return list(dict.fromkeys([*written, *names]))


def _as_written(source: Source, names: Sequence[str]) -> list[str]:
    """Return the `names` as they occur on the formula's right side; none if it cannot be parsed."""
    if not source.formula:
        return []
    columns = set(names)
    if source.table is not None:
        columns.update(name for name in source.table.columns if isinstance(name, str))
    return [leaf for leaf in _leaves(source.formula, frozenset(columns)) if leaf in names]


@lru_cache(1)  # A table asks for the same leaves once for each of its variables.
def _leaves(formula: str, columns: frozenset[str]) -> tuple[Any, ...]:
    """Return the right side's columns, and its constants, which may name one as in data["x"]."""
    try:
        _, terms = parse_formula(right_side(formula), columns)
    except InputError:
        return ()
    return tuple(node.value for node in terms.walk() if node.kind in ("column", "constant"))


def variable_named(pooled_fit: PooledFit, name: object) -> Variable:
    known = model_variables(pooled_fit.model)
    if not isinstance(name, str) or name not in known:
        raise InputError(
            f"{quoted(name)} is not a variable of the model.{suggestion(name, known)} Its "
            f"variables are {listed(known, _MOST_LISTED) or 'none'}."
        )
    return Variable(pooled_fit, name)


def held_values(pooled_fit: PooledFit, at: Any) -> tuple[dict[str, Any], list[str]]:
    """Read ``at=``, and return notes on it too."""
    if at is None:
        return {}, []
    if isinstance(at, pd.DataFrame) and len(at) == 1:
        at = at.astype(object).iloc[0]
    if not isinstance(at, Mapping | pd.Series) or any(map(np.ndim, dict(at).values())):
        raise InputError("at must hold one value for each variable, as in at={'sex': 'F'}.")
    setting, notes = {}, []
    for name, value in dict(at).items():
        variable = variable_named(pooled_fit, name)
        (value,) = variable.checked(value)
        setting[name] = variable.as_data(value)
        notes += variable.range_notes([value])
    return setting, notes


class Groups(NamedTuple):
    """The combinations of ``by=`` that occur: their `labels`, and (copies, rows) `codes`."""

    labels: pd.DataFrame
    codes: Array

    @staticmethod
    def names(by: object) -> list[str]:
        if by is None:
            return []
        names = [by] if isinstance(by, str) else by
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
            [variable.codes.ravel() for variable in variables], axis=1, return_inverse=True
        )
        if cells.shape[1] > MOST_GROUPS and not all(variable.is_factor for variable in variables):
            raise InputError(
                f"by={quoted(by)} makes {cells.shape[1]} groups. For a number, set it with "
                "at=, or make a column of bands."
            )
        # A missing value's code is -1, which picks the NaN.
        labels = {
            variable.name: [[*variable.levels, np.nan][code] for code in cell_codes]
            for variable, cell_codes in zip(variables, cells, strict=True)
        }
        return cls(pd.DataFrame(labels), codes.reshape(shape))
