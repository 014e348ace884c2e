"""R's formulas: parsing, evaluating and coding them. Private."""

from logitgof.inputs.formulas._bases import knot_shares, restricted_cubic, spline_knots
from logitgof.inputs.formulas._design import Design, Recipe, TermColumns
from logitgof.inputs.formulas._model_frame import IMPUTE, ModelFrame
from logitgof.inputs.formulas._operators import floats
from logitgof.inputs.formulas._scope import Scope, caller_scope
from logitgof.inputs.formulas._stored_scope import (
    plain_scope,
    restored_scope,
    with_lost_from_caller,
)
from logitgof.inputs.formulas._syntax import Node, binary, column, parse_expression, parse_formula
from logitgof.inputs.formulas._terms import Terms, addends
from logitgof.inputs.formulas._writing import Writer, math_names

__all__ = [
    "IMPUTE",
    "Design",
    "ModelFrame",
    "Node",
    "Recipe",
    "Scope",
    "TermColumns",
    "Terms",
    "Writer",
    "addends",
    "binary",
    "caller_scope",
    "column",
    "floats",
    "knot_shares",
    "math_names",
    "parse_expression",
    "parse_formula",
    "plain_scope",
    "restored_scope",
    "restricted_cubic",
    "spline_knots",
    "with_lost_from_caller",
]
