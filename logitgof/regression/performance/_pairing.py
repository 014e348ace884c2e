"""Two sets of predictions for the same outcomes, matched row by row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError
from logitgof.distributions import ColumnSpace
from logitgof.inputs.frames import shuffled_columns
from logitgof.models import Model, Predicted, Regression

_SAME_ROWS = "versus must predict the same outcomes, in the same rows."


def paired(
    model: Model, ours: Sequence[Predicted], versus: Model, theirs: Sequence[Predicted]
) -> list[Predicted]:
    """Return `theirs` in the row order of `ours`. Both have one entry for each imputed copy."""
    theirs = list(theirs) * len(ours) if len(theirs) == 1 else list(theirs)
    if len(theirs) != len(ours) or theirs[0].counts.shape != ours[0].counts.shape:
        raise InputError(f"{_SAME_ROWS} Perhaps one of the two dropped rows with missing values.")
    our_labels = _labels(model, ours[0])
    their_labels = _labels(versus, theirs[0])
    is_ambiguous = False
    if our_labels is not None and their_labels is not None and not our_labels.equals(their_labels):
        places = _places_by_label(our_labels, their_labels)
        if places is None:
            # Rows that are sorted by their outcome would agree in it however they were paired.
            is_ambiguous = _is_sorted_by_outcome(ours[0])
        else:
            theirs = [rows.take(places) for rows in theirs]
    if (
        is_ambiguous
        or not all(np.array_equal(a.counts, b.counts) for a, b in zip(ours, theirs, strict=True))
        or _are_in_other_orders(model, ours[0], versus, theirs[0])
    ):
        raise InputError(f"{_SAME_ROWS} Give each row the same index label in both.")
    if not np.allclose(ours[0].weights, theirs[0].weights):
        raise InputError("versus has other sampling weights. Give both reports the same design.")
    return theirs


def _places_by_label(ours: pd.Index, theirs: pd.Index) -> Array | None:
    """Return the place of each of our labels among theirs, if they match one to one."""
    if not (ours.is_unique and theirs.is_unique):
        return None
    places: Array = theirs.get_indexer(ours)
    return places if (places >= 0).all() else None


def _is_sorted_by_outcome(rows: Predicted) -> bool:
    changes = np.count_nonzero(np.diff(rows.counts).any(axis=0))
    return bool(changes < len(rows.counts))


def _labels(model: Model, rows: Predicted) -> pd.Index | None:
    index = model.given_rows.source.index
    return None if index is None else index[rows.positions]


def _are_in_other_orders(model: Model, ours: Predicted, versus: Model, theirs: Predicted) -> bool:
    """Whether some column of both tables has the same values, but in other rows."""
    first, second = model.given_rows.source.table, versus.given_rows.source.table
    if first is None or second is None or first is second:
        return False
    shared = [name for name in first.columns.unique() if name in second]
    return bool(
        shuffled_columns(first[shared].iloc[ours.positions], second[shared].iloc[theirs.positions])
    )


def are_nested(model: Model, versus: Model, ours: Predicted, theirs: Predicted) -> bool:
    """Whether both were fitted to these rows, and the terms of one lie within the other's."""
    if not (isinstance(model, Regression) and isinstance(versus, Regression)):
        return False
    designs = [
        fitted.given_rows.design[np.searchsorted(fitted.given_rows.positions, rows.positions)]
        for fitted, rows in ((model, ours), (versus, theirs))
    ]
    joint_rank = ColumnSpace(np.hstack(designs)).rank
    return joint_rank == max(ColumnSpace(design).rank for design in designs)
