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

_AS_IN_MATH = {
    **{
        name: name
        for name in (
            "exp",
            "expm1",
            "log",
            "log1p",
            "log2",
            "log10",
            "sqrt",
            "sin",
            "cos",
            "tan",
            "tanh",
            "floor",
            "ceil",
            "isnan",
        )
    },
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
_MOST_LISTED = 60
# The names that the equation itself may use before it has read every column.
_TAKEN = re.compile(
    "|".join(
        [*_AS_IN_MATH.values(), *_BUILT_IN.values(), "erf|float|sum|zip|offset", r"(eta|term)\d+"]
    )
)


class Atom(NamedTuple):
    """Its `text`, which is empty for a constant, and the variable's `value` where it alone is 1."""

    text: str
    value: Any


class Writer:
    """`table` holds the fitted rows. `legend` gathers what the names in the text stand for."""

    def __init__(self, recipe: Recipe, table: pd.DataFrame) -> None:
        self._recipe, self._memory, self._table = recipe, recipe.memory, table
        self._evaluate = Evaluator(table, recipe.memory.names, recipe.memory, is_learning=False)
        self.legend: dict[str, str] = {}

    def products(self) -> tuple[list[str], Array]:
        """Return the constant and the products of atoms, and the design's row for each."""
        recipe = replace(self._recipe, offsets=[], has_controls=False)
        atoms = {node: self._atoms(node) for term in recipe.terms for node in term}
        listed = [
            (term, dict(zip(term, own, strict=True)))
            for term in recipe.terms
            for own in product(*map(atoms.__getitem__, term))
        ]
        values = {
            node: [chosen.get(node, own[0]).value for _, chosen in [((), {}), *listed]]
            for node, own in atoms.items()
        }
        coded = {
            node: pd.Series(own, dtype=object) if node in recipe.factors else np.array(own)
            for node, own in values.items()
        }
        design = recipe.design(coded, pd.RangeIndex(len(listed) + 1))
        spans = {frozenset(term.factors): term.columns for term in design.terms}
        rows = {"": 1.0 * (np.array(design.names) == "Intercept")}
        for (term, chosen), row in zip(listed, design.matrix[1:], strict=True):
            text = " * ".join(atom.text for atom in chosen.values() if atom.text)
            is_own = np.isin(np.arange(len(row)), spans[frozenset(node.text for node in term)])
            rows[text] = rows.get(text, 0) + row * is_own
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
        found = to_labels(
            per_row_values(self._evaluate(node, as_typed=True), node, self._table.index)
        )
        inner = node.unwrapped("C", "factor", "as.factor", "I")
        if inner.is_call("cut") and len(ends := self._memory.learned[inner]) == len(levels) + 1:
            x = self.python(inner.children[1])
            is_right = "right" not in inner.value or str(levels[-1])[0] == "("
            ends = [-math.inf, *ends[1:-1], math.inf]
            sign = "{} < {} <= {}" if is_right else "{} <= {} < {}"
            return [
                Atom(f"({sign.format(_number(a), x, _number(b))})", level)
                for (a, b), level in zip(pairwise(ends), levels, strict=True)
            ]
        columns = [column_named(self._table, name).array for name in node.columns]
        sources = pd.DataFrame(dict(enumerate([*columns, found.array]))).drop_duplicates()
        if (
            len(sources) > max(_MOST_LISTED, len(levels))
            or inner.kind == "binary"
            or not node.columns
        ):
            return [
                Atom(
                    f"({self.python(inner)} == {_number(level)})"
                    if level is not True
                    else self.python(inner),
                    level,
                )
                for level in levels
            ]
        names, atoms = [self._column(name) for name in node.columns], []
        for level in levels:
            cells = sources[sources.iloc[:, -1] == level].iloc[:, :-1].astype(object).to_numpy()
            tests = (
                " and ".join(
                    f"isnan({name})" if pd.isna(one) else f"{name} == {_number(one)}"
                    for name, one in zip(names, cell, strict=True)
                )
                for cell in cells
            )
            atoms.append(Atom(f"({' or '.join(tests) or False})", level))
        return atoms

    def _powers(self, node: Node, values: Array) -> list[Atom]:
        """Write a polynomial or a spline in powers of x, and in truncated ones at its knots."""
        call = node.children[0] if node.kind == "index" else node
        if not call.is_call("poly", "bs", "ns", "rcs", "cr") or call not in self._memory.learned:
            return []
        basis, x = self._memory.learned[call], floats(self._evaluate(call.children[1]))
        x, values, text = x[np.isfinite(x)], values[np.isfinite(x)], self.python(call.children[1])
        knots = np.unique(
            []
            if call.is_call("poly")
            else basis._all_knots
            if call.is_call("cr")
            else basis.args[0]
        )
        degree = (
            basis.args[-1] if call.is_call("poly") else basis.args[1] if call.is_call("bs") else 3
        )
        is_natural = not call.is_call("poly", "bs")
        centre = float(f"{np.mean(x):.3g}") * (abs(np.mean(x)) > np.std(x))
        if call is node and not call.is_call("cr"):  # The data may have too few values to show it.
            ends = np.union1d(knots, [x.min() - np.std(x), x.max() + np.std(x)])
            values = basis(x := np.linspace(ends[:-1], ends[1:], 2 * degree + 3).ravel())
        shifted = f"({text} - {_number(centre)})".replace("- -", "+ ") if centre else text
        columns = {"": np.ones(len(x)), shifted: x - centre}
        columns |= {
            f"{shifted}**{k}": (x - centre) ** k for k in range(2, 2 if is_natural else degree + 1)
        }
        for knot in knots if is_natural else knots[1:-1]:
            columns[f"max({text} - {_number(knot)}, 0)**{degree}".replace("- -", "+ ")] = (
                np.maximum(x - knot, 0) ** degree
            )
        matrix = np.column_stack(list(columns.values()))
        sizes = np.maximum(np.abs(matrix).max(axis=0), 1e-300)
        weights = np.linalg.lstsq(matrix / sizes, values, rcond=None)[0] / sizes[:, None]
        is_exact = np.allclose(matrix @ weights, values, 0, 1e-7 * np.abs(values).max())
        return list(map(Atom, columns, weights)) if is_exact else []

    def python(self, node: Node) -> str:
        """Write one value. What plain Python cannot say gets a name in the legend."""
        kind, node = node.unwrapped("I", "offset").kind, node.unwrapped("I", "offset")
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
        elif kind == "call" and (found := self._call(node)):
            return found
        return self._named(node.text)

    def _call(self, node: Node) -> str | None:
        name, given = node.children[0].text.removeprefix("np."), node.children[1:]
        if name in ("scale", "center", "standardize"):
            x, scaled = (floats(self._evaluate(one)) for one in (given[0], node))
            slope, level = np.polyfit(x - (middle := np.mean(x)), scaled, 1)
            return (
                f"(({self.python(given[0])} - {_number(middle - level / slope)}) / "
                f"{_number(1 / slope)})"
            )
        if name in ("as.numeric", "as.double") and not is_text(self._evaluate(given[0])):
            return self.python(given[0])
        if any(node.value):  # It has keywords.
            return None
        if name in ("ifelse", "where"):
            return "({1} if {0} else {2})".format(*map(self.python, given))
        if name == "clip":
            return "min(max({}, {}), {})".format(*map(self.python, given))
        known = (_AS_IN_MATH | _BUILT_IN).get(name)
        return known and f"{known}({', '.join(map(self.python, given))})"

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
        own = re.sub(r"\W", "_", name).lstrip("0123456789_") + "_" * (
            name.isidentifier() and not days
        )
        return self._named(f"the column {name!r}{days}", own)

    def _named(self, meaning: str, name: str = "") -> str:
        is_free = name.isidentifier() and name not in {*self.legend.values(), *self._table.columns}
        return self.legend.setdefault(meaning, name if is_free else f"term{len(self.legend) + 1}")


def math_names(text: str) -> list[str]:
    """List what some lines of Python need from the math module."""
    return sorted({*re.findall(r"\b([a-z]\w*)\(", text)} & {*_AS_IN_MATH.values(), "erf"})


def _number(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else f"float('{value}')"
    return repr(value.item() if isinstance(value, np.generic) else value)
