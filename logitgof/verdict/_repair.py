"""A change to a model, and how well the changed model fits."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.inputs.formulas import TermColumns
from logitgof.verdict.terms import Columns, Index, Kind, at_rows


class Refit(NamedTuple):
    """Each row's part in minus the log-likelihood, and its (categories, rows) probabilities.

    `unsteady` counts the rows whose predictors it leaves undetermined, as separation does.
    """

    losses: Array
    probabilities: Array
    parameters: int
    unsteady: int = 0

    @property
    def deviance(self) -> float:
        return 2 * float(self.losses.sum())

    def change_from(self, other: "Refit", counts: Array) -> float:
        """Return the mean probability that moves from one category to another."""
        shifts = np.abs(self.probabilities - other.probabilities).sum(axis=0) / 2
        return float(counts @ shifts / counts.sum())


class Addition(NamedTuple):
    """A term that a repair adds: its `code` in a formula, and what gives its `columns`."""

    code: str
    columns: Columns


class Repair(NamedTuple):
    """The `added` terms in place of the `replaced` ones; or another `link`.

    A model's own kind of repair is more than other columns, so it brings what `refits` some rows.
    It may have an `option` to pass beside the formula, such as ``background=True``.
    """

    kind: Kind
    covariates: tuple[str, ...]
    added: tuple[Addition, ...] = ()
    replaced: tuple[TermColumns, ...] = ()
    complexity: float = 0.0
    link: str | None = None
    refits: Callable[[Array], Refit] | None = None
    option: str | None = None
    dispersion: str | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A stored repair has been made already. It keeps its words, and not its closures."""
        added = tuple(
            Addition(term.code, partial(at_rows, np.empty((0, 0)))) for term in self.added
        )
        return Repair, tuple(self._replace(added=added, refits=None))

    @property
    def term(self) -> str:
        terms = " + ".join(addition.code for addition in self.added)
        if terms and self.keyword:
            return f"{terms}, with {self.keyword}"
        return terms or self.keyword or ""

    @property
    def keyword(self) -> str | None:
        if self.dispersion:
            return f"dispersion='{self.dispersion}'"
        return f"link='{self.link}'" if self.link else self.option

    @property
    def replaces(self) -> str:
        return " + ".join(term.name for term in self.replaced)

    @property
    def lost_columns(self) -> tuple[int, ...]:
        return tuple(j for term in self.replaced for j in term.columns)

    def columns(self, rows: Index) -> Array:
        return np.vstack([addition.columns(rows) for addition in self.added])
