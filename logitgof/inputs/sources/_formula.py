"""A model whose formula the package read itself."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError
from logitgof.inputs.formulas import Design, ModelFrame, Node, Recipe, TermColumns, parse_formula
from logitgof.inputs.frames import names_in
from logitgof.inputs.sources._rows import Rows
from logitgof.inputs.sources._source import Rewritten, Source, check_same_rows
from logitgof.inputs.sources._spelling import edited, right_side, spelled


class FormulaSource(Source):
    _takes: tuple[str, ...] = ()

    def __init__(self, frame: ModelFrame, terms: tuple[TermColumns, ...]) -> None:
        super().__init__(len(frame.data), frame.data.index)
        self.response = frame.outcome_columns
        self.formula = frame.formula
        self._table = frame.data
        self._terms = terms
        self._recipe = frame.recipe
        self._takes = frame.takes
        if offset := frame.written.get("offset"):
            self._recipe = replace(self._recipe, offsets=[*self._recipe.offsets, offset])
        self.has_loose_offset = "offset" in frame.extras and not offset

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_table": self.used_table()}

    @property
    def takes(self) -> tuple[str, ...]:
        """What its formulas may hold beyond plain terms, as in `ModelFrame`."""
        return self._takes

    @property
    def used_columns(self) -> list[str]:
        groupings = (
            node
            for node in self._right_side().walk()
            if node.is_binary("|") or node.is_call("strata")
        )
        return [*super().used_columns, *(name for node in groupings for name in node.columns)]

    def used_table(self) -> pd.DataFrame:
        """Return the used columns, and a blank for each that a mixed model's formula removes.

        Random terms are read again from the whole formula, which must find every name.
        """
        table = cast(pd.DataFrame, super().used_table())
        named = self._right_side().columns if "random" in self._takes else []
        return table.assign(**{name: 0 for name in named if name not in table})

    def _right_side(self) -> Node:
        return parse_formula(right_side(str(self.formula)), names_in(self._table))[1]

    @property
    def table(self) -> pd.DataFrame:
        return self._table

    @property
    def terms(self) -> tuple[TermColumns, ...]:
        return self._terms

    @property
    def offset_variables(self) -> list[str]:
        """The offset's columns, and those of any term whose logarithm may mark a control group."""
        recipe = self._recipe
        numbers = (node for term in recipe.terms for node in term if node not in recipe.factors)
        nodes = [*recipe.offsets, *(numbers if recipe.has_controls else ())]
        return list(dict.fromkeys(name for node in nodes for name in node.columns))

    @property
    def recipe(self) -> Recipe:
        return self._recipe

    def design_for(self, table: pd.DataFrame) -> Design:
        return self._recipe.design_for(table, allow_missing=True)

    def caller_variables(self) -> Mapping[str, object]:
        return self._recipe.memory.names

    def rewritten(self, formula: str, table: pd.DataFrame, positions: Array) -> Rewritten:
        within = np.isin(np.arange(self.length), positions)
        old = self._recipe
        scope = old.memory.names
        frame = ModelFrame(right_side(formula), table, scope, within=within, takes=self._takes)
        design = frame.design()
        check_same_rows(len(design.matrix), positions)
        # The offsets stay as they were read, with whatever they learned from the data.
        for name, known in vars(frame.recipe.memory).items():
            known.update(getattr(old.memory, name))
        source = copy.copy(self)
        source._recipe = replace(frame.recipe, offsets=old.offsets)
        source.formula = formula
        source._table = frame.data
        source._terms = design.terms
        return Rewritten(design.matrix, tuple(design.names), source, np.isinf(design.offset))


def allowing_special_term(source: Source, special: str, positions: Array) -> FormulaSource:
    """Return a source whose `rewritten` formulas may hold what statsmodels cannot read."""
    if isinstance(source, FormulaSource):
        native = copy.copy(source)
    else:
        assert source.table is not None and source.formula is not None
        within = np.isin(np.arange(source.length), positions)
        scope = source.caller_variables()
        frame = ModelFrame(right_side(source.formula), source.table, scope, within=within)
        native = FormulaSource(frame, frame.design().terms)
        native.response = source.response
        native.formula = source.formula
        native.index = source.index
        native.has_loose_offset = source.has_loose_offset
    native._takes = (*native._takes, special)
    native.dialect = "native"
    return native


def coded_together(copies: Sequence[Rows]) -> list[Rewritten] | None:
    """Code imputed copies with the knots, centring and levels of them all, if they need that."""
    first = copies[0]
    sources = [cast(FormulaSource, rows.source) for rows in copies]
    memory = sources[0].recipe.memory
    have_other_columns = any(rows.names != first.names for rows in copies)
    if not (memory.learned or memory.summaries or have_other_columns):
        return None
    frame = ModelFrame(
        right_side(edited(str(first.source.formula), first, [], [])),
        pd.concat([source.table for source in sources], ignore_index=True),
        memory.names,
        within=np.tile(np.isin(np.arange(first.source.length), first.positions), len(copies)),
        takes=sources[0]._takes,
    )
    _put_shared_levels_first(frame.recipe, [source.recipe for source in sources])
    design = frame.design()
    check_same_rows(len(design.matrix), np.tile(first.positions, len(copies)))
    for name, known in vars(frame.recipe.memory).items():
        known.update(getattr(memory, name) | known)
    coded = []
    rows_by_copy = np.split(np.arange(len(design.matrix)), len(copies))
    for source, rows in zip(map(copy.copy, sources), rows_by_copy, strict=True):
        source._recipe = replace(frame.recipe, offsets=source.recipe.offsets)
        source._terms = design.terms
        controls = np.isinf(design.offset[rows])
        coded.append(Rewritten(design.matrix[rows], tuple(design.names), source, controls))
    return coded


def _put_shared_levels_first(recipe: Recipe, copies: Sequence[Recipe]) -> None:
    """Make each baseline a level that every copy has, as a copy without it has no contrast."""
    for node, (levels, contrast) in recipe.factors.items():
        is_shared = np.all(
            [levels.isin(other.factors[node][0]) for other in copies if node in other.factors], 0
        )
        if np.any(is_shared):
            first = int(np.argmax(is_shared))
            recipe.factors[node] = levels.delete(first).insert(0, levels[first]), contrast


def as_formula(rows: Rows, outcomes: Mapping[str, Array], has_offset: bool) -> Rewritten:
    """Give a design of plain columns a formula in their names, and a table."""
    source = rows.source
    terms = rows._replace(source=Source(0, None)).terms
    columns = {term.name: rows.design[:, term.columns[0]] for term in terms}
    if len(columns) < len(terms):
        raise InputError("Two columns of the design have one name. Rename one to refine the model.")
    outcomes = {
        f"{name}_" if name in columns else name: values for name, values in outcomes.items()
    }
    table = pd.DataFrame(outcomes | columns, rows.positions).reindex(range(source.length))
    table = table if source.index is None else table.set_axis(source.index)
    left = " + ".join(spelled(name, source.dialect) for name in outcomes)
    right = " + ".join(spelled(name, source.dialect) for name in columns)
    formula = f"{left} ~ {right or 1}{'' if rows.has_intercept else ' - 1'}"
    frame = ModelFrame(right_side(formula), table, {})
    design = frame.design()
    with_formula = FormulaSource(frame, design.terms)
    with_formula.response = tuple(outcomes)
    with_formula.formula = formula
    with_formula.index = source.index
    with_formula.matrix_names = rows.names
    with_formula.dialect = source.dialect
    with_formula.has_loose_offset = has_offset
    return Rewritten(design.matrix, tuple(design.names), with_formula)
