"""A model's right side on some rows, whatever its response."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError
from logitgof.inputs.formulas import Node, TermColumns, column, parse_expression
from logitgof.inputs.sources._source import Source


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
        """Without a formula, each column that varies is a term. A factor of one level is none."""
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
        """Those that only name groups, as g does in ave(x, g). They have no effect to report."""
        uses = {
            one for term in self.terms for one in zip(term.factors, term.variables, strict=True)
        }
        means = {one for one in uses if one[0].startswith("ave(")}
        labels = {name for _, names in means for name in names[1:]}
        return labels - {name for _, names in uses - means for name in names}

    @property
    def has_compound_terms(self) -> bool:
        """Whether some variable is in a spline, a polynomial or an interaction."""
        used = [name for term in self.terms for names in term.variables for name in names]
        is_basis = (re.search(r"\b(poly|bs|ns|rcs|cr|cc)\(", term.name) for term in self.terms)
        return any(is_basis) or len(set(used)) < len(used)

    def declares_factor(self, name: str) -> bool:
        """Say whether the formula makes levels of a variable, as in factor(stage)."""
        spelt = rf"(Q\()?['`\"]?{re.escape(name)}['`\"]?\)?"
        made = rf"\b(C|factor|ordered|as\.character|addNA)\(\s*{spelt}\s*[,)]"
        return any(re.search(made, factor) for term in self.terms for factor in term.factors)

    def expressions(self, term: TermColumns) -> list[Node]:
        """Return the syntax tree of each of a term's factors that the package's parser can read."""
        trees = []
        for factor, variables in zip(term.factors, term.variables, strict=True):
            with suppress(InputError):
                is_plain = factor in variables
                trees.append(column(factor) if is_plain else parse_expression(factor, variables))
        return trees

    def has_levels(self, term: TermColumns) -> bool:
        """Say whether a term's columns are levels or a basis, which patsy names as in g[T.b]."""
        return self.names[term.columns[0]].endswith("]")

    def take(self, some: Array) -> "Rows":
        design, labels, positions = self.design[some], self.labels[some], self.positions[some]
        return self._replace(design=design, labels=labels, positions=positions)

    def places_of(self, groups: "Rows") -> Array | slice:
        """Find the first row of each of the `groups` among these rows."""
        if np.array_equal(self.positions, groups.positions):
            return slice(None)
        return np.searchsorted(self.positions, groups.positions)
