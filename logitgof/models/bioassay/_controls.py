"""Curves in the logarithm of a dose, under which a control group stays one."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from logitgof.core import Array, InputError
from logitgof.inputs.formulas import TermColumns, parse_expression
from logitgof.inputs.sources import Rows
from logitgof.verdict import SHAPE, Covariate, Repair


def on_its_own_scale(covariate: Covariate, rows: Rows, is_control: Array) -> Covariate:
    """Return a dose with controls as its term's own column, and any other covariate as it is."""
    term = covariate.term
    if (
        term is None
        or covariate.is_in_design
        or covariate.levels is not None
        or not is_control.any()
    ):
        return covariate
    if not (covariate.values[is_control].max() < covariate.values[~is_control].min()):
        return covariate
    values = rows.design[:, term.columns[0]]
    return replace(
        covariate,
        code=_first_column_code(term),
        values=values,
        shown=covariate.values,
        whole=np.where(is_control, -np.inf, values),
        is_in_design=True,
    )


def is_logarithm(covariate: Covariate) -> bool:
    """Whether it is the logarithm of a dose that is 0 in some rows."""
    return covariate.whole is not None and bool(np.isneginf(covariate.whole).any())


def keeping_controls(repair: Repair, covariates: Mapping[str, Covariate]) -> Repair | None:
    """Allow only a square or spline of a logarithm, so that a control group stays one."""
    if repair.kind != SHAPE or not is_logarithm(covariate := covariates[repair.covariates[0]]):
        return repair
    code = covariate.code
    keeps_controls = all(
        addition.code in (code, f"I({code}**2)") or _is_spline_of(code, addition.code)
        for addition in repair.added
    )
    return repair if keeps_controls else None


def _first_column_code(term: TermColumns) -> str:
    """Return x for a spline such as rcs(x, 4), whose first column it is; else the term itself."""
    with suppress(InputError):
        tree = parse_expression(term.name, term.variables[0])
        if tree.is_call("rcs") and tree.value == (None, None):
            knots = tree.children[2]
            if knots.text.isdigit() or knots.is_call("c"):
                # The argument keeps its backticks, which the tree has lost.
                code = term.name.removeprefix("rcs(").removesuffix(f", {knots.text})")
                # Arithmetic must stay whole when the search squares it, or makes it a term.
                return f"I({code})" if tree.children[1].kind in ("binary", "unary") else code
    return term.name


def _is_spline_of(variable: str, term: str) -> bool:
    """Whether a term is rcs() of the `variable`, alone or crossed with another."""
    with suppress(InputError):
        factor = parse_expression(term, ())
        while factor.is_binary(":"):
            factor = factor.children[0]
        if factor.is_call("rcs"):
            return factor.children[1].text == parse_expression(variable, ()).text
    return False
