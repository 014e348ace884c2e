"""A model's right side on some rows, whatever its response."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import MOST_COLUMNS, Array, InputError
from logitgof.inputs.formulas import Node, TermColumns, column, parse_expression
from logitgof.inputs.sources._source import Source

_BASIS_FUNCTIONS = "poly", "bs", "ns", "rcs", "cr", "cc"
_FACTOR_FUNCTIONS = "C", "factor", "ordered", "as.character", "addNA"


class Rows(NamedTuple):
    """The `design` with its columns' `names`; the rows' `labels`, and `positions` in the source."""

    design: Array
    names: tuple[str, ...]
    labels: pd.Index
    source: Source
    positions: Array

    @property
    def has_intercept(self) -> bool:
        return any(column[0] != 0 and (column == column[0]).all() for column in self.design.T)

    @property
    def terms(self) -> tuple[TermColumns, ...]:
        """The terms that have columns. Without a formula, each column that varies is a term."""
        if (terms := self.source.terms) is not None:
            return tuple(term for term in terms if term.columns)
        return tuple(
            TermColumns(name, (name,), ((),), range(j, j + 1))
            for j, name in enumerate(self.names)
            if (self.design[:, j] != self.design[0, j]).any()
        )

    @property
    def variables(self) -> list[str]:
        """The columns of the data that the terms and the offset are made of."""
        used = (name for term in self.terms for names in term.variables for name in names)
        return list(dict.fromkeys([*used, *self.source.offset_variables]))

    @property
    def constant_factors(self) -> list[str]:
        """The variables that the formula names, but that have one level and so no column."""
        empty = (term for term in self.source.terms or () if not term.columns)
        named = dict.fromkeys(name for term in empty for names in term.variables for name in names)
        return [name for name in named if name not in self.variables]

    @property
    def labelling_variables(self) -> set[str]:
        """The variables that only name groups, as g does in ave(x, g), and so have no effect."""
        labels: set[str] = set()
        others: set[str] = set()
        for factor, variables in self._factors():
            if _opens_with_group_mean(factor, variables):
                labels.update(variables[1:])
            else:
                others.update(variables)
        return labels - others

    @property
    def has_compound_terms(self) -> bool:
        """Whether some variable is in a spline, a polynomial or an interaction."""
        factors = self._factors()
        used = [name for _, variables in factors for name in variables]
        return len(set(used)) < len(used) or any(_has_basis(*factor) for factor in factors)

    def declares_factor(self, name: str) -> bool:
        """Say whether the formula makes levels of a variable, as in factor(stage)."""
        return any(_makes_levels_of(name, *factor) for factor in self._factors())

    def _factors(self) -> list[tuple[str, tuple[str, ...]]]:
        """List the code of every term's factors, each with its variables."""
        return [
            pair for term in self.terms for pair in zip(term.factors, term.variables, strict=True)
        ]

    def expressions(self, term: TermColumns) -> list[Node]:
        """Return the syntax tree of each of a term's factors that the package's parser can read."""
        trees = map(_parsed, term.factors, term.variables)
        return [tree for tree in trees if tree is not None]

    def has_levels(self, term: TermColumns) -> bool:
        """Say whether a term's columns are levels or a basis, which patsy names as in g[T.b]."""
        return self.names[term.columns[0]].endswith("]")

    def take(self, chosen: Array) -> "Rows":
        return self._replace(
            design=self.design[chosen], labels=self.labels[chosen], positions=self.positions[chosen]
        )

    def places_of(self, groups: "Rows") -> Array | slice:
        """Find the first row of each of the `groups` among these rows."""
        if np.array_equal(self.positions, groups.positions):
            return slice(None)
        return np.searchsorted(self.positions, groups.positions)


def _parsed(factor: str, variables: tuple[str, ...]) -> Node | None:
    if factor in variables:
        return column(factor)
    try:
        return parse_expression(factor, variables)
    except InputError:
        return None


@lru_cache(maxsize=MOST_COLUMNS)  # Each covariate asks about every factor.
def _full_tree(factor: str, variables: tuple[str, ...]) -> Node | None:
    """Return a factor's syntax tree if that shows all its calls. Otherwise only its text can tell.

    A call may hide in code that only Python can read, or in the name of a design matrix's column.
    """
    tree = _parsed(factor, variables)
    if tree is None:
        return None
    for node in tree.walk():
        if node.kind == "python" or (node.kind == "column" and "(" in node.value):
            return None
    return tree


def _calls(tree: Node, functions: tuple[str, ...]) -> list[Node]:
    """List the calls of some functions, with any prefix, as in patsy.bs() or as.ordered()."""
    endings = tuple(f".{function}" for function in functions)
    return [
        node
        for node in tree.walk()
        if node.is_call(*functions)
        or (node.kind == "call" and node.children[0].text.endswith(endings))
    ]


def _call_pattern(functions: tuple[str, ...]) -> str:
    return rf"\b({'|'.join(map(re.escape, functions))})\("


def _has_basis(factor: str, variables: tuple[str, ...]) -> bool:
    tree = _full_tree(factor, variables)
    if tree is None:
        return re.search(_call_pattern(_BASIS_FUNCTIONS), factor) is not None
    return bool(_calls(tree, _BASIS_FUNCTIONS))


def _makes_levels_of(name: str, factor: str, variables: tuple[str, ...]) -> bool:
    tree = _full_tree(factor, variables)
    if tree is None:
        argument = rf"\s*(Q\()?['`\"]?{re.escape(name)}['`\"]?\)?\s*[,)]"
        return re.search(_call_pattern(_FACTOR_FUNCTIONS) + argument, factor) is not None
    if not tree.children:  # Most factors are plain columns.
        return False
    for call in _calls(tree, _FACTOR_FUNCTIONS):
        keywords, arguments = call.value, call.children[1:]
        if arguments and not keywords[0] and arguments[0].text == name:
            return True
    return False


def _opens_with_group_mean(factor: str, variables: tuple[str, ...]) -> bool:
    """Say whether a factor is ave(x, g), or begins with it, as ave(x, g) > 0 does."""
    node = _full_tree(factor, variables)
    if node is None:
        return factor.startswith("ave(")
    while node.kind in ("binary", "attribute", "index", "call") and not node.is_call("ave"):
        node = node.children[0]
    return node.is_call("ave")
