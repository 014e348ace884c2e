"""Where data came from: what naming a covariate and predicting for new rows need to know."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array, HoldsUserData, InfeasibleTestError
from logitgof.inputs.formulas import Design, TermColumns
from logitgof.inputs.frames import column_named, names_in

Dialect = Literal["native", "patsy", "formulaic"]
# The same formula on the same rows gives the same design, but for rounding.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-9, 1e-12


class Source(HoldsUserData):
    """Arrays, with `length` rows and perhaps an `index`. A formula's source knows more.

    `response` names the columns that hold the outcome. `dialect` says whether a suggested term
    should be spelled for `from_formula`, or for one of statsmodels' engines.
    """

    response: tuple[str, ...] = ()
    dialect: Dialect = "native"
    formula: str | None = None
    # Whether an offset was given as numbers, which new rows cannot supply.
    has_loose_offset = False
    # The columns of the matrix that a formula was written for, if the user gave none.
    matrix_names: tuple[str, ...] = ()
    # Whether `refine` chose its terms, by looking at the outcomes.
    is_chosen = False

    def __init__(self, length: int, index: pd.Index | None) -> None:
        self.length, self.index = length, index

    @property
    def table(self) -> pd.DataFrame | None:
        """The user's columns, if they are known."""
        return None

    @property
    def terms(self) -> tuple[TermColumns, ...] | None:
        """The formula's terms, if there is one."""
        return None

    @property
    def offset_variables(self) -> list[str]:
        """The columns from which the formula makes its offset."""
        return []

    @property
    def used_columns(self) -> list[str]:
        """The columns of the `table` that the model reads."""
        terms = [name for term in self.terms or () for names in term.variables for name in names]
        return [*self.response, *terms, *self.offset_variables]

    def used_table(self) -> pd.DataFrame | None:
        """Return what may be stored of the `table`."""
        if (table := self.table) is None:
            return None
        names = (name for name in self.used_columns if name in names_in(table))
        columns = {name: column_named(table, name).array for name in names}
        return pd.DataFrame(columns, table.index, copy=False)

    def as_table(self, new: object) -> object:
        """Turn new rows that have a form of their own into the columns that `design_for` takes."""
        return new

    def design_for(self, table: pd.DataFrame) -> Design:
        """Code new rows by the formula. Only a source that has one can."""
        raise NotImplementedError

    def caller_variables(self) -> Mapping[str, object]:
        """Return what the formula took from the scope of its call."""
        return {}

    def variables(self) -> pd.DataFrame | None:
        """Return the `table`, and those of the caller's variables with a value for each row."""
        if (table := self.table) is None:
            return None
        vectors = {
            name: np.asarray(values)
            for name, values in self.caller_variables().items()
            if isinstance(values, list | np.ndarray | pd.Series)
            and np.shape(values) == (self.length,)
            and name not in table
        }
        return table.assign(**vectors) if vectors else table

    def rewritten(self, formula: str, table: pd.DataFrame, positions: Array) -> "Rewritten":
        """Read another right side on the same rows. Only a source with a `formula` can."""
        raise NotImplementedError

    def lend_formula(self, model: Any) -> None:
        """Give a statsmodels `model` with the same columns the formula of the user's own."""


def check_same_rows(count: int, positions: Array) -> None:
    if count != len(positions):
        raise InfeasibleTestError("The new terms have no value in some of the model's rows.")


def is_same_design(design: Array, other: Array, *, equal_nan: bool = False) -> bool:
    return np.allclose(design, other, _RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING, equal_nan)


class Rewritten(NamedTuple):
    """Another right side. `controls` marks the rows with a zero dose, if it is read so."""

    design: Array
    names: tuple[str, ...]
    source: Source
    controls: Array | bool = False
