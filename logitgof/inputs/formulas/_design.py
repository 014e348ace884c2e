"""From evaluated variables to a design matrix, for the fitted rows and for new ones."""

import math
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from logitgof.core import (
    Array,
    HoldsUserData,
    InputError,
    check_design_size,
    listed,
    pickled_with_patsy,
    quoted,
)
from logitgof.inputs.formulas._evaluation import Evaluator, Memory
from logitgof.inputs.formulas._factors import Contrasted
from logitgof.inputs.formulas._operators import floats
from logitgof.inputs.formulas._stored_scope import memory_from, plain_memory
from logitgof.inputs.formulas._syntax import Node
from logitgof.inputs.formulas._terms import Term
from logitgof.inputs.frames import Column, as_frame, is_labels, to_labels

_KEEP_NAN = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class TermColumns:
    """A term of a model: its `factors`, the data's `variables` in each, and its design columns."""

    name: str
    factors: tuple[str, ...]
    variables: tuple[tuple[str, ...], ...]
    columns: range
    is_nominal: bool = False


@dataclass(frozen=True)
class Design:
    matrix: Array
    names: list[str]
    offset: Array
    terms: tuple[TermColumns, ...]


@dataclass(frozen=True)
class Recipe(HoldsUserData):
    """How a right side codes rows. `factors` holds the levels and contrast of each factor.

    `nominal` is that of `Terms`. If it `has_controls`, a row with the logarithm of 0 gets an offset
    of -inf, and the terms of the nearest other row.
    """

    has_intercept: bool
    terms: list[Term]
    offsets: list[Node]
    factors: dict[Node, tuple[pd.Index, Any]]
    memory: Memory
    nominal: frozenset[frozenset[str]] = frozenset()
    has_controls: bool = False

    def __reduce__(self) -> tuple[Callable[[bytes], "Recipe"], tuple[bytes]]:
        return _recipe_from, (
            pickled_with_patsy(vars(self) | {"memory": plain_memory(self.memory)}),
        )

    def design(self, values: Mapping[Node, Any], rows: pd.Index) -> Design:
        offset = np.zeros(len(rows))
        for node in self.offsets:
            offset += floats(values[node]).reshape(len(rows))
        if self.has_controls:
            numbers = {
                node: variable for node, variable in values.items() if node not in self.factors
            }
            offset[controls_in(numbers.values(), len(rows))] = -np.inf
            values = {**values, **_without_controls(numbers, np.isinf(offset))}
        if not self.terms:
            names = ["Intercept"] if self.has_intercept else []
            return Design(np.ones((len(rows), len(names))), names, offset, ())
        nodes = list(dict.fromkeys(node for term in self.terms for node in term))
        check_design_size(len(rows), self._widths(values))
        data = {node.text: self._coded(node, values[node]) for node in nodes}
        terms = [
            patsy.Term([patsy.LookupFactor(node.text) for node in term]) for term in self.terms
        ]
        if self.has_intercept:
            terms.insert(0, patsy.INTERCEPT)
        try:
            coded = patsy.dmatrix(patsy.ModelDesc([], terms), data, NA_action=_KEEP_NAN)
        except Exception as error:
            cause = str(getattr(error, "message", error)).rstrip(".")
            raise InputError(f"The terms cannot be coded: {cause}.") from error
        info = coded.design_info
        layout = self._layout(info.term_slices, nodes)
        return Design(np.asarray(coded, dtype=float), info.column_names, offset, layout)

    def _layout(self, spans: Mapping[Any, slice], nodes: list[Node]) -> tuple[TermColumns, ...]:
        """Describe each of patsy's terms but the intercept."""
        variables = {node.text: tuple(node.columns) for node in nodes}
        layout = []
        for term, span in spans.items():
            if factors := tuple(factor.name() for factor in term.factors):
                used = tuple(variables[name] for name in factors)
                is_nominal = frozenset(factors) in self.nominal
                name = f"nominal({term.name()})" if is_nominal else term.name()
                columns = range(span.start, span.stop)
                layout.append(TermColumns(name, factors, used, columns, is_nominal))
        return tuple(layout)

    def design_for(self, new: Any, *, allow_missing: bool = False) -> Design:
        """Code new rows as the original ones were; those with a missing value get NaN."""
        frame = as_frame(new)
        memory = replace(self.memory, names=dict(self.memory.names))
        scope = {**memory.names, **{name: frame[name] for name in memory.names if name in frame}}
        evaluate = Evaluator(frame, scope, memory, is_learning=False)
        values = {}
        missing = np.zeros(len(frame), dtype=bool)
        for node in dict.fromkeys([*(node for term in self.terms for node in term), *self.offsets]):
            value = evaluate(node, as_typed=node in self.factors)
            value = per_row_values(value, node, frame.index)
            values[node] = to_labels(value) if node in self.factors else floats(value)
            absent = np.asarray(pd.DataFrame(values[node]).isna().any(axis=1))
            if not allow_missing:
                Column(node.text, np.full(len(frame), np.nan), frame.index).refuse(
                    absent, "a value is needed. Correct or drop that row."
                )
            missing |= absent
        rows = frame.index[~missing]
        design = self.design({node: value[~missing] for node, value in values.items()}, rows)
        check_finite(design.matrix, design.names, rows)
        matrix = np.full((len(frame), len(design.names)), np.nan)
        offset = np.full(len(frame), np.nan)
        matrix[~missing], offset[~missing] = design.matrix, design.offset
        return replace(design, matrix=matrix, offset=offset)

    def _coded(self, node: Node, values: Any) -> Any:
        if node not in self.factors:
            return floats(values)
        levels, contrast = self.factors[node]
        present = to_labels(values).cat.remove_unused_categories().cat
        places = {level: place for place, level in enumerate(levels)}
        if unknown := [level for level in present.categories if level not in places]:
            raise InputError(
                f"{quoted(node.text)} has the new level {listed(unknown)}; the model knows "
                f"{listed(levels)}."
            )
        codes = np.array([places[level] for level in present.categories], dtype=int)[present.codes]
        labels = pd.Categorical.from_codes(codes, levels)
        # patsy reads a plain Categorical at once, but the argument of C() row by row.
        return labels if contrast is None else patsy.builtins.C(labels, contrast)

    def _widths(self, values: Mapping[Node, Any]) -> dict[str, float]:
        """Count each term's columns by R's rule: a factor loses one if its margin is there."""
        margins = {frozenset(term) for term in [*self.terms, ()]}

        def width(node: Node, term: Term) -> int:
            if node not in self.factors:
                return math.prod(np.shape(values[node])[1:])
            levels, _ = self.factors[node]
            has_margin = frozenset(term) - {node} in margins
            return len(levels) - 1 if has_margin else len(levels)

        return {
            ":".join(node.text for node in term): math.prod(width(node, term) for node in term)
            for term in self.terms
        }


def controls_in(variables: Iterable[Any], length: int) -> Array:
    """Say which rows have the logarithm of a zero dose in some numeric variable."""
    is_control = np.zeros(length, dtype=bool)
    if length:
        for variable in variables:
            is_control |= np.isneginf(floats(variable)).reshape(length, -1).any(axis=1)
    return is_control


def _without_controls(variables: Mapping[Node, Any], is_control: Array) -> dict[Node, Array]:
    """Fill in the controls' infinite values with those of the lowest dose."""
    filled = {}
    lowest = None
    for node, variable in variables.items():
        values = np.array(floats(variable))
        is_filled = (np.isinf(values).T & is_control).T
        if is_filled.any() and lowest is None and not is_control.all():
            lowest = np.argmin(np.where(is_control, np.inf, values.reshape(len(values), -1)[:, 0]))
        filled[node] = np.where(is_filled, 0.0 if lowest is None else values[lowest], values)
    return filled


def per_row_values(value: Any, node: Node, rows: pd.Index) -> Any:
    """Return a Series, or a matrix of floats."""
    value = value.labels if isinstance(value, Contrasted) else value
    if isinstance(value, pd.Series) and len(value) == len(rows):
        return value
    is_matrix = isinstance(value, np.ndarray | pd.DataFrame) and value.ndim == 2
    if is_matrix and len(value) == len(rows):
        columns = pd.DataFrame(value).items()
        return np.column_stack([floats(column.rename(node.text)) for _, column in columns])
    if isinstance(value, list | tuple | np.ndarray | pd.Series | pd.DataFrame):
        fault = f"has shape {np.shape(np.asarray(value, dtype=object))}"
    else:
        fault = f"is a single {type(value).__name__}"
    raise InputError(
        f"{quoted(node.text)} must give a value for each of the {len(rows)} rows, but {fault}."
    )


def levels_of(values: pd.Series, coding: Contrasted | None) -> tuple[pd.Index, Any] | None:
    """Return the levels and contrast of a factor, or None for numbers."""
    if isinstance(values, np.ndarray):
        return None
    if values.dtype == bool:
        return pd.Index([False, True], dtype=object), None
    if not is_labels(values):
        return None
    if not (coding and coding.keeps_levels):
        values = values.cat.remove_unused_categories()
    return values.cat.categories, coding.contrast if coding else None


def check_finite(
    matrix: Array, names: list[str], rows: pd.Index, remedy: str | None = None
) -> None:
    for name, column in zip(names, matrix.T, strict=True):
        hint = " With zeros, use log1p(x), or subset='x > 0'." if "log" in name else ""
        advice = remedy or f"Change the term or drop that row.{hint}"
        Column(name, column, rows).refuse(~np.isfinite(column), f"a term must be finite. {advice}")


def _recipe_from(pickled: bytes) -> Recipe:
    fields = pickle.loads(pickled)
    return Recipe(**fields | {"memory": memory_from(fields["memory"])})
