"""A formula's linear predictor as plain Python, with all that it learned from the data written in.

Each variable of a term is a sum of simple *atoms*, such as a level's indicator or a truncated
power. A term is linear in each of its variables, so coding one row for each combination of atoms
gives that combination's coefficient.
"""

import keyword
import math
import re
from dataclasses import replace
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.inputs.formulas._design import Recipe, per_row_values
from logitgof.inputs.formulas._evaluation import Evaluator
from logitgof.inputs.formulas._operators import floats, is_text
from logitgof.inputs.formulas._syntax import Node
from logitgof.inputs.frames import column_named, to_labels

_SAME_IN_MATH = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt"),
    *("sin", "cos", "tan", "tanh", "floor", "ceil", "isnan"),
)
_AS_IN_MATH = {
    **{name: name for name in _SAME_IN_MATH},
    **{
        name: name.replace("arc", "a")
        for name in ("arcsinh", "arcsin", "arctan", "asinh", "asin", "atan")
    },
    "ceiling": "ceil",
    "is.na": "isnan",
}
_BUILT_IN = {
    "abs": "abs",
    "pmin": "min",
    "pmax": "max",
    "minimum": "min",
    "maximum": "max",
    "power": "pow",
}
_OPERATORS = {"&": "and", "|": "or", "%in%": "in", "!": "not "}
# The equation spells out at most so many values of a constant, or cells of a factor.
_MOST_LISTED = 60
# Powers stand for a basis if they give its values to within this share of the largest.
_EXACT = 1e-7
# It keeps a column of zeros from being divided by zero.
_TINY = 1e-300
# The names that the equation itself may use before it has read every column.
_TAKEN = re.compile(
    "|".join(
        [*_AS_IN_MATH.values(), *_BUILT_IN.values(), "erf|float|sum|zip|offset", r"(eta|term)\d+"]
    )
)


class Atom(NamedTuple):
    """A piece's `text`, empty for a constant, and the variable's `value` where it alone is 1."""

    text: str
    value: Any


class Writer:
    """A writer of a recipe's terms as Python.

    `table` holds the fitted rows. `legend` gathers what the names in the text stand for.
    """

    def __init__(self, recipe: Recipe, table: pd.DataFrame) -> None:
        self._recipe, self._memory, self._table = recipe, recipe.memory, table
        self._evaluate = Evaluator(table, recipe.memory.names, recipe.memory, is_learning=False)
        self.legend: dict[str, str] = {}

    def products(self) -> tuple[list[str], Array]:
        """Return the constant and the products of atoms, and the design's row for each."""
        recipe = replace(self._recipe, offsets=[], has_controls=False)
        atoms = {node: self._atoms(node) for term in recipe.terms for node in term}
        combinations = [
            dict(zip(term, chosen, strict=True))
            for term in recipe.terms
            for chosen in product(*(atoms[node] for node in term))
        ]
        # Each combination gets a row, after one for none. A variable outside it has its first atom.
        variables = {}
        for node, (first, *_) in atoms.items():
            values = [first.value, *(chosen.get(node, first).value for chosen in combinations)]
            is_factor = node in recipe.factors
            variables[node] = pd.Series(values, dtype=object) if is_factor else np.array(values)
        design = recipe.design(variables, pd.RangeIndex(len(combinations) + 1))
        spans = {frozenset(term.factors): term.columns for term in design.terms}
        rows = {"": 1.0 * (np.array(design.names) == "Intercept")}
        for chosen, row in zip(combinations, design.matrix[1:], strict=True):
            text = " * ".join(atom.text for atom in chosen.values() if atom.text)
            span = spans[frozenset(node.text for node in chosen)]
            rows[text] = rows.get(text, 0) + row * np.isin(np.arange(len(row)), span)
        return list(rows), np.array(list(rows.values()))

    def _atoms(self, node: Node) -> list[Atom]:
        if node in self._recipe.factors:
            return self._indicators(node, list(self._recipe.factors[node][0]))
        if (values := floats(self._evaluate(node))).ndim == 1:
            return [Atom(self.python(node), 1.0)]
        if atoms := self._powers(node, values):
            return atoms
        units = np.eye(values.shape[1])
        return [
            Atom(self._named(f"column {j + 1} of {node.text}"), unit)
            for j, unit in enumerate(units)
        ]

    def _indicators(self, node: Node, levels: list[Any]) -> list[Atom]:
        values = self._evaluate(node, as_typed=True)
        labels = to_labels(per_row_values(values, node, self._table.index))
        inner = node.unwrapped("C", "factor", "as.factor", "I")
        if inner.is_call("cut") and len(self._memory.learned[inner]) == len(levels) + 1:
            return self._intervals(inner, levels)
        columns = [column_named(self._table, name).array for name in node.columns]
        # Each distinct row of the columns, with its level last.
        cells = pd.DataFrame(dict(enumerate([*columns, labels.array]))).drop_duplicates()
        are_too_many = len(cells) > max(_MOST_LISTED, len(levels))
        if are_too_many or inner.kind == "binary" or not node.columns:
            code = self.python(inner)
            return [
                Atom(code if level is True else f"({code} == {_number(level)})", level)
                for level in levels
            ]
        names = [self._column(name) for name in node.columns]
        atoms = []
        for level in levels:
            of_level = cells[cells.iloc[:, -1] == level].iloc[:, :-1].astype(object).to_numpy()
            tests = " or ".join(_cell_test(names, cell) for cell in of_level)
            atoms.append(Atom(f"({tests or False})", level))
        return atoms

    def _intervals(self, cut: Node, levels: list[Any]) -> list[Atom]:
        """Write the levels of cut() as inequalities, with no bound at either end."""
        x = self.python(cut.children[1])
        is_right = "right" not in cut.value or str(levels[-1])[0] == "("
        inequality = "{} < {} <= {}" if is_right else "{} <= {} < {}"
        ends = [-math.inf, *self._memory.learned[cut][1:-1], math.inf]
        return [
            Atom(f"({inequality.format(_number(low), x, _number(high))})", level)
            for (low, high), level in zip(pairwise(ends), levels, strict=True)
        ]

    def _powers(self, node: Node, values: Array) -> list[Atom]:
        """Write a polynomial or a spline in powers of x, and in truncated ones at its knots."""
        call = node.children[0] if node.kind == "index" else node
        if not call.is_call("poly", "bs", "ns", "rcs", "cr") or call not in self._memory.learned:
            return []
        basis = self._memory.learned[call]
        x = floats(self._evaluate(call.children[1]))
        x, values = x[np.isfinite(x)], values[np.isfinite(x)]
        text = self.python(call.children[1])
        knots, degree = _knots_and_degree(call, basis)
        # Powers of an x that lies far from zero would nearly cancel.
        centre = float(f"{np.mean(x):.3g}") if abs(np.mean(x)) > np.std(x) else 0.0
        if call is node and not call.is_call("cr"):  # The data may have too few values to show it.
            ends = np.union1d(knots, [x.min() - np.std(x), x.max() + np.std(x)])
            x = np.linspace(ends[:-1], ends[1:], 2 * degree + 3).ravel()
            values = basis(x)

        shifted = f"({_minus(text, centre)})" if centre else text
        columns = {"": np.ones(len(x)), shifted: x - centre}
        # A natural spline is straight below its first knot, so it has no higher plain powers.
        if call.is_call("poly", "bs"):
            columns |= {f"{shifted}**{k}": (x - centre) ** k for k in range(2, degree + 1)}
            knots = knots[1:-1]
        for knot in knots:
            columns[f"max({_minus(text, knot)}, 0)**{degree}"] = np.maximum(x - knot, 0) ** degree
        return _atoms_that_give(values, columns)

    def python(self, node: Node) -> str:
        """Write one value. What plain Python cannot say gets a name in the legend."""
        node = node.unwrapped("I", "offset")
        kind = node.kind
        if kind == "column":
            return self._column(node.value)
        if not node.columns or node in self._memory.summaries:
            if np.size(value := self._evaluate(node)) <= _MOST_LISTED:
                return _number(np.asarray(value).tolist())
        elif kind == "unary":
            return f"({_OPERATORS.get(node.value, node.value)}{self.python(node.children[0])})"
        elif kind == "binary" and node.value not in (":", "@"):
            left, right = map(self.python, node.children)
            return f"({left} {_OPERATORS.get(node.value, node.value)} {right})"
        elif kind == "call" and (code := self._call(node)):
            return code
        return self._named(node.text)

    def _call(self, node: Node) -> str | None:
        name = node.children[0].text.removeprefix("np.")
        arguments = node.children[1:]
        if name in ("scale", "center", "standardize"):
            x, scaled = (floats(self._evaluate(side)) for side in (arguments[0], node))
            # The line scaled = level + slope (x - middle) gives back the centre and the unit.
            middle = np.mean(x)
            slope, level = np.polyfit(x - middle, scaled, 1)
            return (
                f"(({self.python(arguments[0])} - {_number(middle - level / slope)}) / "
                f"{_number(1 / slope)})"
            )
        if name in ("as.numeric", "as.double") and not is_text(self._evaluate(arguments[0])):
            return self.python(arguments[0])
        if any(node.value):  # It has keywords.
            return None
        if name in ("ifelse", "where"):
            return "({1} if {0} else {2})".format(*map(self.python, arguments))
        if name == "clip":
            return "min(max({}, {}), {})".format(*map(self.python, arguments))
        function = (_AS_IN_MATH | _BUILT_IN).get(name)
        if function is None:
            return None
        return f"{function}({', '.join(map(self.python, arguments))})"

    def _column(self, name: str) -> str:
        kind = column_named(self._table, name).dtype.kind
        if (
            name.isidentifier()
            and not keyword.iskeyword(name)
            and kind not in "mM"
            and not _TAKEN.fullmatch(name)
        ):
            return name
        days = {"M": ", in days since 1970", "m": ", in days"}.get(kind, "")
        identifier = re.sub(r"\W", "_", name).lstrip("0123456789_")
        if name.isidentifier() and not days:  # It is a keyword, or a name that the equation uses.
            identifier += "_"
        return self._named(f"the column {name!r}{days}", identifier)

    def _named(self, meaning: str, name: str = "") -> str:
        is_free = name.isidentifier() and name not in {*self.legend.values(), *self._table.columns}
        return self.legend.setdefault(meaning, name if is_free else f"term{len(self.legend) + 1}")


def _cell_test(names: list[str], cell: Array) -> str:
    """Write the condition that the named columns have a cell's values."""
    return " and ".join(
        f"isnan({name})" if pd.isna(value) else f"{name} == {_number(value)}"
        for name, value in zip(names, cell, strict=True)
    )


def _knots_and_degree(call: Node, basis: Any) -> tuple[Array, int]:
    """Read them from a partial function of `_bases.py`, or from patsy's transform for cr()."""
    if call.is_call("poly"):
        return np.array([]), basis.args[-1]
    if call.is_call("cr"):
        return np.unique(basis._all_knots), 3
    return np.unique(basis.args[0]), basis.args[1] if call.is_call("bs") else 3


def _minus(text: str, number: float) -> str:
    return f"{text} - {_number(number)}".replace("- -", "+ ")


def _atoms_that_give(values: Array, columns: dict[str, Array]) -> list[Atom]:
    """Solve values = columns @ weights by least squares. Return no atoms unless that is exact."""
    matrix = np.column_stack(list(columns.values()))
    sizes = np.maximum(np.abs(matrix).max(axis=0), _TINY)
    weights = np.linalg.lstsq(matrix / sizes, values, rcond=None)[0] / sizes[:, None]
    is_exact = np.allclose(matrix @ weights, values, 0, _EXACT * np.abs(values).max())
    return list(map(Atom, columns, weights)) if is_exact else []


def math_names(text: str) -> list[str]:
    """List what some lines of Python need from the math module."""
    return sorted({*re.findall(r"\b([a-z]\w*)\(", text)} & {*_AS_IN_MATH.values(), "erf"})


def _number(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else f"float('{value}')"
    return repr(value.item() if isinstance(value, np.generic) else value)
