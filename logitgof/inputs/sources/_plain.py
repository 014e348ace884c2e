"""A model's rows as plain data: text, numbers, lists and arrays, which any release can open."""

import pickle
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import InfeasibleTestError, InputError, storable, stored
from logitgof.inputs.formulas import ModelFrame, parse_formula
from logitgof.inputs.frames import column_named, is_labels, names_in
from logitgof.inputs.sources._formula import FormulaSource
from logitgof.inputs.sources._rows import Rows
from logitgof.inputs.sources._source import Source, check_same_rows
from logitgof.inputs.sources._spelling import edited, right_side

Plain = dict[str, Any]


def plain_rows(rows: Rows, is_copy: bool) -> Plain:
    """Keep the formula and its columns, if they give the design again; and else the design.

    An imputed copy gives its design only when it is coded with the others, after they are opened.
    """
    source = rows.source
    found: Plain = {
        "names": rows.names,
        "positions": rows.positions,
        "labels": rows.labels.tolist(),
        "length": source.length,
        "index": None if source.index is None else source.index.tolist(),
        "attributes": {name: getattr(source, name) for name in _ATTRIBUTES},
    }
    if source.formula and source.table is not None:
        with suppress(InputError, InfeasibleTestError):
            written = found | _written(rows, source.table) | {"is_copy": is_copy}
            if is_copy or np.allclose(rows_from(written).design, rows.design, 1e-9, 1e-12):
                return written
    # Only statsmodels can read such a formula again, as a fit from `to_statsmodels` does.
    return found | {"design": rows.design, "source": stored(source) if source.terms else None}


def rows_from(plain: Plain) -> Rows:
    positions, names = plain["positions"], plain["names"]
    index = None if plain["index"] is None else pd.Index(plain["index"])
    if "design" in plain:
        design = plain["design"]
        source = (
            pickle.loads(plain["source"]) if plain["source"] else Source(plain["length"], index)
        )
    else:
        columns = {name: _column_from(column) for name, column in plain["columns"].items()}
        table = pd.DataFrame(columns, range(plain["length"]))
        frame = ModelFrame(
            plain["right_side"],
            table if index is None else table.set_axis(index),
            pickle.loads(plain["scope"]),
            {"offset": plain["offset"]},
            within=np.isin(np.arange(plain["length"]), positions),
            takes=plain["takes"],
        )
        coded, kept = frame.design(), np.unique(positions)
        check_same_rows(len(coded.matrix), kept)
        source = FormulaSource(frame, coded.terms)
        matrix = pd.DataFrame(coded.matrix, columns=coded.names)
        if plain["is_copy"]:  # It may lack a level that another copy has.
            names = tuple(dict.fromkeys([*{"Intercept"} & set(names), *coded.names]))
        # An ordinal or matched model adds a constant.
        if not set(coded.names) <= set(names) <= {*coded.names, "Intercept"}:
            raise InputError("The stored formula no longer gives the stored model's columns.")
        design = matrix.reindex(columns=names, fill_value=1.0).to_numpy()[
            np.searchsorted(kept, positions)
        ]
    vars(source).update(plain["attributes"])
    return Rows(design, names, pd.Index(plain["labels"]), source, positions)


_ATTRIBUTES = "formula", "response", "dialect", "has_loose_offset", "matrix_names", "is_chosen"


def _written(rows: Rows, table: pd.DataFrame) -> Plain:
    source, right = rows.source, right_side(edited(str(rows.source.formula), rows, [], []))
    tree = parse_formula(right, names_in(table))[1]
    own = source if isinstance(source, FormulaSource) else None
    inside = {node.children[-1].text for node in tree.walk() if node.is_call("offset")}
    offsets = (
        [node for node in own.recipe.offsets if node.unwrapped("offset").text not in inside]
        if own
        else []
    )
    used = [*source.response, *tree.columns, *source.offset_variables]
    return {
        "right_side": right,
        "offset": offsets[0].text if offsets else None,
        "takes": own._takes if own else (),
        "scope": stored(storable(source.caller_variables())),
        "columns": {name: _plain_column(column_named(table, name)) for name in used},
    }


def _plain_column(column: pd.Series) -> Plain:
    if is_labels(column):
        levels = _plain_column(pd.Series(column.cat.categories))
        return {
            "codes": column.cat.codes.to_numpy(),
            "levels": levels,
            "ordered": column.cat.ordered,
        }
    if isinstance(column.dtype, np.dtype):
        return {"values": column.to_numpy()}
    return {"values": column.to_numpy(dtype=object, na_value=None)}


def _column_from(plain: Plain) -> pd.Series:
    if "codes" not in plain:
        return pd.Series(plain["values"]).infer_objects()
    return pd.Series(
        pd.Categorical.from_codes(plain["codes"], _column_from(plain["levels"]), plain["ordered"])
    )
