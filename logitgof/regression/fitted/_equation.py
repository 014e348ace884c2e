"""The model as text from which a reader can compute a prediction."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, UnavailableError, listed
from logitgof.distributions import ColumnSpace
from logitgof.inference import Solution
from logitgof.inputs.formulas import Recipe, Writer, math_names
from logitgof.inputs.sources import FormulaSource, Rows, allowing_special_term
from logitgof.regression.estimates import PooledFit

# A coefficient under this share of the sizes that sum to it has cancelled, but for rounding.
_CANCELLED = 1e-10
# The package's own design spans a fit's predictors if it misses none by more than this.
_SPAN_TOLERANCE = 1e-7
_COMMENT_WIDTH = 86


class _Addend(NamedTuple):
    sign: str
    code: str


def equation(pooled_fit: PooledFit) -> str:
    """Return the model as Python, which cannot be misread, and which runs."""
    pooled_fit = pooled_fit.with_variables
    if any(fit.solution.separation for fit in pooled_fit.fits):
        raise InfeasibleTestError(
            "A separated fit has infinite coefficients, and so no equation. "
            f"{pooled_fit.model.remedy_for_separation}"
        )
    sample = pooled_fit.model.sample
    rows = sample.rows
    curves = pooled_fit.model.curves()
    source = allowing_special_term(rows.source, "nominal", rows.positions)
    table = cast(pd.DataFrame, source.variables()).iloc[rows.positions]
    writer = Writer(source.recipe, table)
    texts, products = writer.products()
    values = np.mean([_by_column(fit.solution) for fit in pooled_fit.fits], axis=0)
    if not isinstance(rows.source, FormulaSource):
        values = _in_own_columns(rows, source.recipe, table, values)
    if len(values) > products.shape[1]:  # There is a constant beside the formula's columns.
        products = np.column_stack([products, np.arange(len(texts)) == 0])
    offsets = [writer.python(node) for node in source.recipe.offsets]
    if source.has_loose_offset and np.nan_to_num(sample.offset, neginf=0).any():
        offsets.append("offset")
    offset_sign = "+" if curves.shift(np.ones(1))[0] > 0 else "-"
    offset_addends = [_Addend(offset_sign, code) for code in offsets]
    names = ["eta"] if values.shape[1] == 1 else [f"eta{j + 1}" for j in range(values.shape[1])]
    lines = []
    for name, coefficients in zip(names, values.T, strict=True):
        lines += _assignment(name, _addends(texts, products, coefficients) + offset_addends)
    body = "\n".join([*lines, *curves.statement(names)])
    comments = _comments(pooled_fit, source.formula, writer.legend)
    return "\n".join([*comments, f"from math import {', '.join(math_names(body))}", "", body])


def _addends(texts: Sequence[str], products: Array, coefficients: Array) -> list[_Addend]:
    """Write a predictor as multiples of `texts`. `products` gives each column in those texts."""
    multiples = products @ coefficients
    is_kept = np.abs(multiples) > _CANCELLED * (np.abs(products) @ np.abs(coefficients))
    addends = []
    for text, multiple in zip(np.array(texts)[is_kept], multiples[is_kept], strict=True):
        size = f"{abs(multiple):.12g}"
        addends.append(_Addend("-" if multiple < 0 else "+", f"{size} * {text}" if text else size))
    return addends


def _assignment(name: str, addends: Sequence[_Addend]) -> list[str]:
    """Return the lines that give a name to a sum, whose first addend needs no plus sign."""
    first, *others = addends or [_Addend("+", "0")]
    terms = [first.code if first.sign == "+" else f"- {first.code}"]
    terms += [f"{sign} {code}" for sign, code in others]
    return [f"{name} = (", *(f"    {term}" for term in terms), ")"]


def _comments(pooled_fit: PooledFit, formula: str | None, legend: Mapping[str, str]) -> list[str]:
    sample = pooled_fit.model.sample
    notes = [formula, *pooled_fit.model_notes()]
    notes += [f"{name} is {meaning}." for meaning, name in legend.items()]
    if len(sample.labels) > 2:
        notes.append(f"p holds the probabilities of {listed(sample.labels, len(sample.labels))}.")
    if sample.groups is not None and not pooled_fit.model.curves().is_relative:
        how = "subtract {} from each eta" if len(sample.labels) > 2 else "add {} to eta"
        notes.append("This is a typical group: " + how.format("a group's own random effects") + ".")
    return [f"# {line}" for note in notes for line in textwrap.wrap(str(note), _COMMENT_WIDTH)]


def _by_column(solution: Solution) -> Array:
    """Return the coefficient of each column of the design, as (columns, predictors)."""
    space = solution.space
    values = np.empty((len(space.to_columns), len(solution.maps)))
    values[solution.order] = (
        space.without_aliased(space.to_columns) @ (solution.maps @ solution.point).T
    )
    return values


def _in_own_columns(rows: Rows, recipe: Recipe, table: pd.DataFrame, values: Array) -> Array:
    """Turn the coefficients of statsmodels' design into those of ours, with a last constant."""
    design = np.column_stack([recipe.design_for(table).matrix, np.ones(len(table))])
    space = ColumnSpace(design)
    eta = rows.design @ values
    if not np.allclose(space.unexplained(eta), 0, atol=_SPAN_TOLERANCE):
        raise UnavailableError(
            "This fit's formula has a term that cannot be written out. Use predict()."
        )
    return space.without_aliased(space.to_columns @ (space.basis.T @ eta))
