"""The complete, clean rows of a user's data that a formula needs."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.core._wording import listed, quoted
from logitgof.frames._columns import (
    Column,
    as_series,
    looks_numeric,
    numeric_column,
    spelling_notes,
    to_floats,
    to_labels,
)
from logitgof.frames._formula_scope import is_python, look_up
from logitgof.frames._formula_text import FormulaText, rewrite, split_outside_brackets, unknown_name
from logitgof.frames._rows import aligned, as_frame, complete_rows, per_row

# Missing inputs are dropped beforehand, so a NaN that patsy meets was computed, and is an error.
_KEEP_NAN = patsy.NAAction(NA_types=[])
_NUMBER_WITH_UNIT = re.compile(r"[\d.,]+\s*[^\W\d][\w/]*")


@dataclass(frozen=True)
class Design:
    matrix: Array
    names: list[str]
    offset: Array
    layout: Any


class ModelFrame:
    """A formula's variables, with incomplete rows dropped.

    `extras` are further per-row arguments, each a column name, an array, a number or None.
    With `labelled_terms`, the right side names groups, so text there is never read as numbers.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        scope: Mapping[str, Any],
        extras: Mapping[str, Any] | None = None,
        *,
        labelled_terms: bool = False,
    ) -> None:
        frame = as_frame(data)
        given = {name: value for name, value in (extras or {}).items() if value is not None}
        reserved = [value for value in given.values() if isinstance(value, str)]
        self.text: FormulaText = rewrite(formula, list(frame.columns), reserved)
        self.notes: list[str] = []
        self.namespace: dict[str, Any] = {}
        if len(frame) == 0:
            raise InputError("The data has no rows.")
        variables = {alias: _column(frame, name) for alias, name in self.text.names.items()}
        variables |= self._caller_variables(frame, scope)
        self._labelled_terms = labelled_terms
        self.variables = {code: self._clean(code, values) for code, values in variables.items()}
        self.extras = {name: _extra(frame, name, value) for name, value in given.items()}
        self.rows: pd.Index = frame.index
        self._drop_incomplete()

    def evaluate(self, code: str) -> pd.Series:
        """Return the values of one expression of the rewritten formula."""
        with self._explained():
            values = self._environment().eval(code, inner_namespace=self.variables)
            if np.ndim(values) == 0:
                values = np.full(len(self.rows), values)
            return as_series(values, self.text.restore(code)).set_axis(self.rows)

    def numbers(self, code: str) -> Column:
        return numeric_column(self.evaluate(code), self.text.restore(code))

    def groups(self, code: str) -> pd.Series:
        """Return the labels given by one variable or expression, unused ones included."""
        name = re.sub(r"^(?:C|factor)\(\s*(\w+)\s*\)$", r"\1", code)
        if any(len(split_outside_brackets(code, sign)) > 1 for sign in "+-*/:|"):
            raise InputError(
                f"{quoted(self.text.restore(code))} must be a single column of group labels. "
                "To cross several, combine them into one column first."
            )
        labels = to_labels(self.evaluate(name))
        self.notes += spelling_notes(list(labels.cat.categories), self.text.restore(name))
        return labels

    def design(self) -> Design:
        """Return the design matrix of the right side, with offset() terms summed apart."""
        variables = {
            code: values.cat.remove_unused_categories() if _is_labels(values) else values
            for code, values in self.variables.items()
        }
        with self._explained():
            terms = patsy.ModelDesc.from_formula(self.text.terms).rhs_termlist
        offsets = [term for term in terms if "offset(" in term.name()]
        if any(len(term.factors) > 1 for term in offsets):
            raise InputError("offset() must be a term of its own, not part of an interaction.")
        offset = sum((self.numbers(t.name()).values for t in offsets), np.zeros(len(self.rows)))
        terms = [term for term in terms if term not in offsets]
        if not any(term.factors for term in terms):
            names = ["Intercept"] * len(terms)
            return Design(np.ones((len(self.rows), len(terms))), names, offset, None)
        with self._explained():
            matrix = patsy.dmatrix(
                patsy.ModelDesc([], terms), variables, self._environment(), _KEEP_NAN
            )
        names = [self.text.restore(name) for name in matrix.design_info.column_names]
        return Design(self._finite(matrix, names, self.rows), names, offset, matrix.design_info)

    def design_for(self, new: Any) -> Array:
        """Return the design matrix of new rows, coded as the original ones were."""
        frame, design = as_frame(new), self.design()
        variables = {}
        for code in re.findall(r"\w+", " ".join(design.layout.term_names)):
            if code in self.variables:
                name = self.text.restore(code)
                values = _column(frame, name)
                if _is_labels(self.variables[code]):
                    variables[code] = to_labels(values).astype(object)
                elif self.variables[code].dtype == bool:
                    variables[code] = numeric_column(values, name).values != 0
                else:
                    variables[code] = pd.Series(numeric_column(values, name).values)
        with self._explained():
            (matrix,) = patsy.build_design_matrices([design.layout], variables, _KEEP_NAN)
        return self._finite(matrix, design.names, frame.index)

    def _caller_variables(self, frame: pd.DataFrame, scope: Mapping[str, Any]) -> dict[str, Any]:
        """Fill the namespace, and return those of the caller's variables that are per row."""
        per_row = {}
        for name, role in self.text.free_names().items():
            try:
                value = look_up(name, role, scope)
            except KeyError:
                if is_python(name, role):
                    continue
                if role == "function" and name not in frame.columns:
                    raise InputError(f"The formula calls {name}(), which is not defined.") from None
                dotted = re.search(rf"\b{name}(\.\w+)*", f"{self.text.response} {self.text.terms}")
                raise unknown_name(dotted[0] if dotted else name, frame.columns) from None
            is_array = isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Categorical)
            if role == "variable" and is_array and np.shape(value) == (len(frame),):
                per_row[name] = aligned(value, name, frame.index)
            else:
                self.namespace[name] = value
        return per_row

    def _clean(self, code: str, values: pd.Series) -> pd.Series:
        name = self.text.restore(code)
        values = values.infer_objects()
        in_terms = re.search(rf"\b{code}\b", self.text.terms) is not None
        if self.text.is_always_factor(code) or (code == self.text.terms and self._labelled_terms):
            return to_labels(values)
        if pd.api.types.infer_dtype(values) == "boolean":
            return values.astype("boolean")
        if values.dtype.kind in "iuf":
            return pd.Series(numeric_column(values, name, allow_missing=True).values)
        if values.dtype.kind in "mMc":
            raise InputError(
                f"{quoted(name)} has type {values.dtype}. Convert it to real numbers, "
                f"or write C({name}) to use it as a factor."
            )
        labels = to_labels(values)
        levels = list(labels.cat.remove_unused_categories().cat.categories)
        is_numeric = looks_numeric(levels)
        if is_numeric and not _is_labels(values):
            try:
                numbers = to_floats(values, name)
            except InputError as error:
                raise InputError(f"{error} For a factor, write C({name}).") from None
            self.notes.append(f"{quoted(name)} was stored as text and is read as numbers.")
            return pd.Series(numbers)
        if in_terms:
            self.notes += spelling_notes(levels, name)
            has_units = all(_NUMBER_WITH_UNIT.fullmatch(str(level)) for level in levels)
            if len(levels) > 2 and (is_numeric or has_units):
                self.notes.append(
                    f"{quoted(name)} is a factor with {len(levels)} levels ({listed(levels, 3)}); "
                    "convert it to numbers if you meant a slope."
                )
        return labels

    def _drop_incomplete(self) -> None:
        missing = {self.text.restore(c): v.isna().to_numpy() for c, v in self.variables.items()}
        missing |= {extra.name: np.isnan(extra.values) for extra in self.extras.values()}
        keep, notes = complete_rows(missing, len(self.rows))
        self.notes += notes
        self.rows = self.rows[keep]
        self.extras = {name: extra.take(keep) for name, extra in self.extras.items()}
        for code, values in self.variables.items():
            kept = values[keep].reset_index(drop=True)
            self.variables[code] = kept.astype(bool) if kept.dtype == "boolean" else kept

    def _finite(self, matrix: Any, names: list[str], rows: pd.Index) -> Array:
        values = np.asarray(matrix, dtype=float)
        if len(values) != len(rows):
            raise InputError(f"The terms have {len(values)} rows, but the data has {len(rows)}.")
        for name, column in zip(names, values.T, strict=True):
            Column(name, column, rows).refuse(
                ~np.isfinite(column), "a term must be finite. Change the term or drop that row."
            )
        return values

    def _environment(self) -> Any:
        return patsy.EvalEnvironment([self.namespace])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Report a failure in the user's formula in the user's names."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)
                yield
        except InputError:
            raise
        except Exception as error:
            cause = str(getattr(error, "message", error))
            origin = getattr(error, "origin", None)
            place = f" at {quoted(self.text.restore(origin.relevant_code()))}" if origin else ""
            raise InputError(
                f"The formula cannot be evaluated{place}: {self.text.restore(cause)}"
            ) from error


def _is_labels(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise unknown_name(name, frame.columns)
    if frame[name].ndim > 1:
        raise InputError(f"The data has more than one column called {quoted(name)}: rename one.")
    return frame[name]


def _extra(frame: pd.DataFrame, name: str, value: Any) -> Column:
    if isinstance(value, str):
        return numeric_column(_column(frame, value.strip()), value, allow_missing=True)
    return per_row(value, name, frame.index)
