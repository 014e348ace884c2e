"""Two sets of predictions for the same outcomes, matched row by row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from logitgof.core import InputError
from logitgof.distributions import ColumnSpace
from logitgof.inputs.frames import shuffled_columns
from logitgof.models import Model, Predicted, Regression

_SAME_ROWS = "versus must predict the same outcomes, in the same rows."


def paired(
    model: Model, each: Sequence[Predicted], versus: Model, others: Sequence[Predicted]
) -> list[Predicted]:
    """Return the `others` in the order of `each`. Both have one entry for each imputed copy."""
    others = list(others) * len(each) if len(others) == 1 else list(others)
    if len(others) != len(each) or others[0].counts.shape != each[0].counts.shape:
        raise InputError(f"{_SAME_ROWS} Perhaps one of the two dropped rows with missing values.")
    own, theirs = _labels(model, each[0]), _labels(versus, others[0])
    is_by_position = own is not None and theirs is not None and not own.equals(theirs)
    if is_by_position and own is not None and theirs is not None and theirs.is_unique:
        places = theirs.get_indexer(own)
        if own.is_unique and (places >= 0).all():
            others, is_by_position = [one.take(places) for one in others], False
    # Rows that are sorted by their outcome would agree in it however they were paired.
    is_sorted = np.count_nonzero(np.diff(each[0].counts).any(axis=0)) < len(each[0].counts)
    if (
        (is_by_position and is_sorted)
        or not all(np.array_equal(a.counts, b.counts) for a, b in zip(each, others, strict=True))
        or _are_in_other_orders(model, each[0], versus, others[0])
    ):
        raise InputError(f"{_SAME_ROWS} Give each row the same index label in both.")
    if not np.allclose(each[0].weights, others[0].weights):
        raise InputError("versus has other sampling weights. Give both reports the same design.")
    return others


def _labels(model: Model, rows: Predicted) -> pd.Index | None:
    index = model.given_rows.source.index
    return None if index is None else index[rows.positions]


def _are_in_other_orders(model: Model, own: Predicted, versus: Model, theirs: Predicted) -> bool:
    """Whether some column of both tables has the same values, but in other rows."""
    first, second = model.given_rows.source.table, versus.given_rows.source.table
    if first is None or second is None or first is second:
        return False
    shared = [name for name in first.columns.unique() if name in second]
    return bool(
        shuffled_columns(first[shared].iloc[own.positions], second[shared].iloc[theirs.positions])
    )


def are_nested(model: Model, versus: Model, own: Predicted, theirs: Predicted) -> bool:
    """Whether both were fitted to these rows, and the terms of one lie within the other's."""
    if not (isinstance(model, Regression) and isinstance(versus, Regression)):
        return False
    designs = [
        one.given_rows.design[np.searchsorted(one.given_rows.positions, rows.positions)]
        for one, rows in ((model, own), (versus, theirs))
    ]
    return ColumnSpace(np.hstack(designs)).rank == max(ColumnSpace(one).rank for one in designs)
