"""A model's rows as plain data: text, numbers, lists and arrays, which any release can open."""

from contextlib import suppress
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, InputError
from logitgof.inputs.formulas import (
    ModelFrame,
    Node,
    TermColumns,
    parse_formula,
    plain_scope,
    restored_scope,
    with_lost_from_caller,
)
from logitgof.inputs.frames import names_in
from logitgof.inputs.plain import Lost, from_plain, scope_from, to_plain
from logitgof.inputs.sources._formula import FormulaSource
from logitgof.inputs.sources._new_rows import coded_rows
from logitgof.inputs.sources._predictions import PredictionSource
from logitgof.inputs.sources._rows import Rows
from logitgof.inputs.sources._source import Source, check_same_rows, is_same_design
from logitgof.inputs.sources._spelling import edited, right_side
from logitgof.inputs.sources._statsmodels import FitSource

Plain = dict[str, Any]
_ATTRIBUTES = "formula", "response", "dialect", "has_loose_offset", "matrix_names", "is_chosen"


def plain_rows(rows: Rows, is_copy: bool) -> Plain:
    """Keep the formula and its columns, if they give the design again; and else the design.

    An imputed copy gives its design only when it is coded with the others, after they are opened.
    """
    source = rows.source
    plain: Plain = {
        "names": list(rows.names),
        "positions": rows.positions,
        "labels": None if rows.labels.identical(source.index) else to_plain(rows.labels),
        "length": source.length,
        "index": to_plain(source.index),
        "attributes": to_plain({name: getattr(source, name) for name in _ATTRIBUTES}),
    }
    if isinstance(source, FormulaSource) and source.formula:
        written = plain | _plain_formula(rows, is_copy)
        is_faithful = _still_codes_its_rows(rows) if is_copy else _gives_the_design(written, rows)
        if is_faithful:
            return written
        if is_copy or "random" in source.takes:
            raise InputError(
                "The model cannot be stored, as its formula no longer gives the values that it "
                "was fitted to. Fit it again."
            )
    elif source.formula and source.table is not None:
        with suppress(InputError, InfeasibleTestError):
            written = plain | _plain_formula(rows, is_copy=False)
            if _gives_the_design(written, rows):
                return written
    plain |= {"design": rows.design, "source": None}
    if isinstance(source, PredictionSource):
        return plain | {"event_column": to_plain(source.event_column)}
    return plain if source.terms is None else _with_statsmodels_formula(plain, rows)


def rows_from(plain: Plain) -> Rows:
    index = from_plain(plain["index"])
    names = tuple(plain["names"])
    if "design" in plain:
        design = plain["design"]
        source = _source_from(plain, index)
    else:
        design, names, source = _read_again(plain, index)
    vars(source).update(from_plain(plain["attributes"]))
    labels = index if plain["labels"] is None else from_plain(plain["labels"])
    return Rows(design, names, labels, source, plain["positions"])


def _still_codes_its_rows(rows: Rows) -> bool:
    """Say whether the design comes out again, as the caller's variables may have changed."""
    if not rows.source.caller_variables():
        return True
    with suppress(InputError):
        design, _ = coded_rows(rows, rows.source.table)
        return is_same_design(design[rows.positions], rows.design)
    return False


def _gives_the_design(plain: Plain, rows: Rows) -> bool:
    try:
        again = rows_from(plain)
    except (InputError, InfeasibleTestError):
        return False
    return again.names == rows.names and is_same_design(again.design, rows.design)


def _plain_formula(rows: Rows, is_copy: bool) -> Plain:
    source = rows.source
    table = source.used_table()
    assert table is not None
    right = right_side(edited(str(source.formula), rows, [], []))
    tree = parse_formula(right, names_in(table))[1]
    native = source if isinstance(source, FormulaSource) else None
    in_formula = {node.children[-1].text for node in tree.walk() if node.is_call("offset")}
    # What is left came from offset=.
    offsets = [
        node
        for node in (native.recipe.offsets if native else [])
        if node.unwrapped("offset").text not in in_formula
    ]
    variables = [*_variables_in(tree), *offsets]
    return {
        "right_side": right,
        "offset": offsets[0].text if offsets else None,
        "takes": list(native.takes if native else ()),
        "is_copy": is_copy,
        "table": to_plain(table.reset_index(drop=True)),
        "scope": plain_scope(source.caller_variables(), variables, table),
    }


def _variables_in(side: Node) -> list[Node]:
    """List what the formula's operators join, in its random and special terms too."""
    pending = [side]
    variables = []
    while pending:
        node = pending.pop().unwrapped()
        if node.is_binary("+", "-", "*", ":", "/", "|", "**") or node.kind == "unary":
            pending += node.children
        elif node.is_call("nominal", "strata"):
            pending += node.children[1:]
        else:
            variables.append(node)
    return variables


def _read_again(plain: Plain, index: pd.Index | None) -> tuple[Array, tuple[str, ...], Source]:
    """Return the design, its names and the source, from the stored formula and columns."""
    positions = plain["positions"]
    names = tuple(plain["names"])
    table = _table(plain, index)
    scope = plain.get("restored_scope")
    frame = ModelFrame(
        plain["right_side"],
        table,
        restored_scope(plain["scope"], table) if scope is None else scope,
        {"offset": plain["offset"]},
        within=np.isin(np.arange(plain["length"]), positions),
        takes=plain["takes"],
    )
    coded = frame.design()
    kept = np.unique(positions)
    check_same_rows(len(coded.matrix), kept)
    if plain["is_copy"]:  # It may lack a level that another copy has.
        intercept = ["Intercept"] if "Intercept" in names else []
        names = tuple(dict.fromkeys([*intercept, *coded.names]))
    names = _as_spelt_now(names, coded.names)
    matrix = pd.DataFrame(coded.matrix, columns=coded.names).reindex(columns=names, fill_value=1.0)
    design = matrix.to_numpy()[np.searchsorted(kept, positions)]
    return design, names, FormulaSource(frame, coded.terms)


def _as_spelt_now(stored: tuple[str, ...], coded: list[str]) -> tuple[str, ...]:
    """Return the stored names as `coded` now, since another pandas may print a level otherwise.

    An ordinal or matched model adds a constant, which the formula does not code.
    """
    gone = [name for name in stored if name not in (*coded, "Intercept")]
    new = [name for name in coded if name not in stored]
    if len(gone) != len(new):
        raise InputError("The stored formula no longer gives the stored model's columns.")
    renamed = dict(zip(gone, new, strict=True))
    return tuple(renamed.get(name, name) for name in stored)


def _table(plain: Plain, index: pd.Index | None) -> pd.DataFrame:
    table = from_plain(plain["table"])
    return table if index is None else table.set_axis(index)


def _with_statsmodels_formula(plain: Plain, rows: Rows) -> Plain:
    """Add a formula that only statsmodels can read. If none can, add the terms alone."""
    source = rows.source
    terms = [to_plain(astuple(term)) for term in source.terms or ()]
    plain = plain | {"terms": terms, "table": None, "variables": {}}
    if lost := [
        variable for variable in source.caller_variables().values() if isinstance(variable, Lost)
    ]:
        return plain | {"why_no_formula": str(lost[0])}
    if not isinstance(source, FitSource) or (table := source.used_table()) is None:
        return plain
    columns = to_plain(table.reset_index(drop=True))
    return plain | {"table": columns, "variables": source.plain_variables()}


def _source_from(plain: Plain, index: pd.Index | None) -> Source:
    if isinstance(plain["source"], Source):
        return plain["source"]
    if "event_column" in plain:
        return PredictionSource(plain["length"], index, *from_plain(plain["event_column"]))
    if "terms" not in plain:
        return Source(plain["length"], index)
    source = FitSource(plain["length"], index, None, np.unique(plain["positions"]))
    source.terms = tuple(TermColumns(*fields) for fields in from_plain(plain["terms"]))
    source.table = None if plain["table"] is None else _table(plain, index)
    source.why_no_formula = plain.get("why_no_formula", source.why_no_formula)
    source.kept_variables = with_lost_from_caller(scope_from(plain["variables"]))
    return source
