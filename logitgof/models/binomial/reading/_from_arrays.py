"""Grouped data from arrays."""

from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, check_design_size
from logitgof.inputs.frames import (
    aligned,
    complete_rows,
    labelled_rows,
    numeric_table,
    per_row,
    widened,
)
from logitgof.inputs.sources import Source
from logitgof.models import read_link
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial, into_groups
from logitgof.models.binomial.reading._response import read_response


def read_arrays(
    successes: Any, trials: Any, design: Any, link: str, offset: Any, aggregate: bool | None
) -> GroupedBinomial:
    shape = list(getattr(design, "shape", []))
    if len(shape) == 2:
        check_design_size(shape[0], {"design": shape[1]})
    table = numeric_table(design, "design")
    labelled = (labelled_rows(values) for values in (design, successes, trials))
    index = next((index for index in labelled if index is not None), None)
    rows = table.index if index is None else index
    response = widened(aligned(successes, "successes", rows))
    sizes = per_row(trials, "trials", rows)
    shift = per_row(_or_zero(offset), "offset", rows)
    matrix = table.to_numpy()
    missing = {
        "successes": response.isna().to_numpy(),
        "trials": np.isnan(sizes.values),
        "design": np.isnan(matrix).any(axis=1),
        "offset": np.isnan(shift.values),
    }
    keep, notes = complete_rows(missing, len(rows))
    counts, totals, further_notes = read_response(
        response[keep], "successes", sizes.take(keep).counts()
    )
    model = BinomialGlm(matrix[keep], totals, shift.values[keep], read_link(link))
    if not model.space.has_column(np.ones(len(totals))):
        further_notes.append("The design has no intercept; add a column of ones if you meant one.")
    source = Source(len(rows), index)
    if isinstance(name := getattr(successes, "name", None), str):
        source.response = (name,)
    data = GroupedBinomial(
        model,
        counts,
        tuple(table.columns),
        rows[keep],
        "Arrays",
        (*notes, *further_notes),
        source,
        np.flatnonzero(keep),
    )
    return into_groups(data, aggregate)


def read_study_model(
    design: Any, trials: Any, link: str, offset: Any
) -> tuple[BinomialGlm, pd.Index]:
    """Return a model that has no data yet, and its row labels."""
    table = numeric_table(design, "design", allow_missing=False)
    sizes = per_row(trials, "trials", table.index, allow_missing=False)
    sizes.refuse(sizes.counts() == 0, "every group needs a trial.")
    shift = per_row(_or_zero(offset), "offset", table.index, allow_missing=False)
    return BinomialGlm(table.to_numpy(), sizes.counts(), shift.values, read_link(link)), table.index


def read_probabilities(values: Any, name: str, rows: pd.Index) -> Array:
    column = per_row(values, name, rows, allow_missing=False)
    column.refuse((column.values < 0) | (column.values > 1), "a probability lies in [0, 1].")
    return column.values


def _or_zero(offset: Any) -> Any:
    return 0.0 if offset is None else offset
