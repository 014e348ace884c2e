"""The model as text from which a reader can compute a prediction."""

import textwrap
from typing import cast

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, UnavailableError, listed
from logitgof.distributions import ColumnSpace
from logitgof.inference import Solution
from logitgof.inputs.formulas import Recipe, Writer, math_names
from logitgof.inputs.sources import FormulaSource, Rows, taking
from logitgof.regression.estimates import PooledFit


def equation(pooled_fit: PooledFit) -> str:
    """The text is Python, so it cannot be misread, and it runs."""
    pooled_fit = pooled_fit.with_variables
    if any(fit.solution.separation for fit in pooled_fit.fits):
        raise InfeasibleTestError(
            "A separated fit has infinite coefficients, and so no equation. "
            f"{pooled_fit.model.remedy_for_separation}"
        )
    rows, curves = pooled_fit.model.sample.rows, pooled_fit.model.curves()
    source = taking(rows.source, "nominal", rows.positions)
    table = cast(pd.DataFrame, source.variables()).iloc[rows.positions]
    writer = Writer(source.recipe, table)
    texts, products = writer.products()
    values = np.mean([_by_column(fit.solution) for fit in pooled_fit.fits], axis=0)
    if not isinstance(rows.source, FormulaSource):
        values = _in_own_columns(rows, source.recipe, table, values)
    if len(values) > products.shape[1]:  # There is a constant beside the formula's columns.
        products = np.column_stack([products, np.arange(len(texts)) == 0])
    offsets = [writer.python(node) for node in source.recipe.offsets]
    if source.has_loose_offset and np.nan_to_num(pooled_fit.model.sample.offset, neginf=0).any():
        offsets.append("offset")
    sign, lines = "+" if curves.shift(np.ones(1))[0] > 0 else "-", []
    names = ["eta"] if values.shape[1] == 1 else [f"eta{j + 1}" for j in range(values.shape[1])]
    for name, own in zip(names, values.T, strict=True):
        is_there = np.abs(products @ own) > 1e-10 * (np.abs(products) @ np.abs(own))
        terms = [
            f"{'-' if value < 0 else '+'} {abs(value):.12g}{' * ' * bool(text)}{text}"
            for text, value in zip(
                np.array(texts)[is_there], (products @ own)[is_there], strict=True
            )
        ]
        terms = [*terms, *(f"{sign} {text}" for text in offsets)] or ["0"]
        lines += [
            f"{name} = (",
            *(f"    {term}" for term in [terms[0].removeprefix("+ "), *terms[1:]]),
            ")",
        ]
    body, labels = "\n".join([*lines, *curves.statement(names)]), pooled_fit.model.sample.labels
    said = [f"{name} is {meaning}." for meaning, name in writer.legend.items()]
    said += [f"p holds the probabilities of {listed(labels, len(labels))}."] * (len(labels) > 2)
    if pooled_fit.model.sample.groups is not None and not curves.is_relative:
        said.append("This is a typical group: add a group's own random effects to eta.")
    comments = [
        f"# {line}"
        for note in [source.formula, *pooled_fit.model_notes(), *said]
        for line in textwrap.wrap(str(note), 86)
    ]
    return "\n".join([*comments, f"from math import {', '.join(math_names(body))}", "", body])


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
    space, eta = ColumnSpace(design), rows.design @ values
    if not np.allclose(space.unexplained(eta), 0, atol=1e-7):
        raise UnavailableError(
            "This fit's formula has a term that cannot be written out. Use predict()."
        )
    return space.without_aliased(space.to_columns @ (space.basis.T @ eta))
