"""Grouped data from outcomes and given probabilities: a model with an offset and nothing else."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.binomial.model._data import PREDICTIONS, Certain, GroupedBinomial, into_groups
from logitgof.binomial.model._links import Logit
from logitgof.binomial.model._model import Model
from logitgof.binomial.reading._response import read_response
from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.core._wording import counted, listed, quoted
from logitgof.frames._columns import Column, as_series, numeric_column, to_labels, widened
from logitgof.frames._rows import aligned, complete_rows, labelled_rows, numeric_table, per_row
from logitgof.sources._source import Source

_SWAPPED = "The arguments look swapped: the outcomes come first, and then the probabilities."
_HARD = "Pass probabilities, such as those of predict_proba(X), not the classes of predict(X)."
_ROUNDING = 1e-12


def read_predictions(
    outcomes: Any, probabilities: Any, trials: Any, event: Any, aggregate: bool | None
) -> GroupedBinomial:
    if np.ndim(outcomes) == 2 and np.shape(outcomes)[1] > 1:
        hint = _SWAPPED if np.ndim(probabilities) == 1 else "For counts, pass trials=."
        raise InputError(f"outcomes must be one column, not {np.shape(outcomes)[1]}. {hint}")
    if hasattr(probabilities, "predict") or callable(probabilities):
        raise InputError("probabilities must be numbers, such as model.predict_proba(X).")
    labelled = (labelled_rows(values) for values in (outcomes, probabilities, trials))
    index = next((found for found in labelled if found is not None), None)
    rows = pd.RangeIndex(len(as_series(outcomes, "outcomes"))) if index is None else index
    if len(rows) == 0:
        raise InputError("outcomes has no rows.")
    response, sizes = widened(aligned(outcomes, "outcomes", rows)), per_row(trials, "trials", rows)
    table = _table(probabilities, rows, response)
    absent = (to_labels(response) if response.dtype.kind == "O" else response).isna()
    missing = {
        "outcomes": absent.to_numpy(),
        "probabilities": table.isna().any(axis=1).to_numpy(),
        "trials": np.isnan(sizes.values),
    }
    keep, notes = complete_rows(missing, len(rows))
    if not keep.all():
        response, table, sizes = response[keep], table[keep], sizes.take(keep)
    name, counts = str(getattr(outcomes, "name", None) or "outcomes"), sizes.counts()
    is_single = bool((counts == 1).all())
    if response.dtype.kind == "b" and event is None:
        response = response.astype(np.int64)
    event = _later_code(response) if event is None and is_single else event
    _check_probabilities(table, response)
    y, n, more = read_response(response, name, None if is_single else counts, event)
    p = table.iloc[:, _event_column(table, response, y)].to_numpy()
    return _grouped(
        y, n, p, table.index, (*notes, *more), Source(len(rows), index), keep, aggregate
    )


def _table(probabilities: Any, rows: pd.Index, response: pd.Series) -> pd.DataFrame:
    if np.ndim(probabilities) == 0 and np.isscalar(probabilities):
        probabilities = np.full(len(rows), probabilities)
    try:
        table = numeric_table(probabilities, "probabilities")
    except InputError as error:
        if "must hold numbers" not in str(error):
            raise
        hint = _SWAPPED if _are_probabilities(response) else _HARD
        raise InputError(f"probabilities holds labels, not numbers. {hint}") from error
    if table.shape[1] > 2:
        raise InputError(
            f"probabilities has {table.shape[1]} columns, but the outcome must have two classes. "
            "To test one class against the rest, pass outcomes == label and that column."
        )
    places = np.arange(len(table))
    places = places if labelled_rows(probabilities) is None else pd.Series(places, table.index)
    return table.iloc[aligned(places, "probabilities", rows).to_numpy()].set_axis(rows)


def _are_probabilities(values: pd.Series) -> bool:
    if values.dtype.kind != "f":
        return False
    return bool(values.min() >= 0 and values.max() <= 1 and (values % 1 > 0).any())


def _later_code(response: pd.Series) -> Any:
    """Two codes such as -1 and 1, or 1 and 2, are labels."""
    if response.dtype.kind not in "iuf" or (response.min() >= 0 and response.max() <= 1):
        return None
    return response.max().item() if response.nunique() == 2 else None


def _check_probabilities(table: pd.DataFrame, response: pd.Series) -> None:
    values = table.to_numpy()
    if (values == np.round(values)).all() and len(np.unique(values)) <= 2:
        if _are_probabilities(response) and response.nunique() > 2:
            raise InputError(_SWAPPED)
        if values.max() <= 2:
            raise InputError(f"probabilities holds only {listed(np.unique(values))}. {_HARD}")
    is_percent = values.min() >= 0 and values.max() <= 100
    remedy = "Divide percentages by 100. " if is_percent else ""
    remedy += "Turn scores or log-odds into probabilities first, as predict_proba(X) does."
    for column in values.T:
        Column("probabilities", column, table.index).refuse(
            (column < -_ROUNDING) | (column > 1 + _ROUNDING),
            f"a probability lies in [0, 1]. {remedy}",
        )
    if values.shape[1] == 2:
        total = numeric_column(table.sum(axis=1), "the sum of the two probabilities")
        total.refuse(np.abs(total.values - 1) > 0.011, "it must be 1. Pass one model's column.")


def _event_column(table: pd.DataFrame, response: pd.Series, y: Array) -> int:
    """Two columns are named for the classes, or are in scikit-learn's sorted order."""
    if table.shape[1] == 1 or response.nunique() != 2 or y.max() != 1 or y.min() != 0:
        return -1
    event, other = (response.iloc[int(np.argmax(y == value))] for value in (1, 0))
    names = list(table.columns)
    if sorted(names) == sorted(map(str, (event, other))):
        return names.index(str(event))
    try:
        return int(event > other)
    except TypeError:
        raise InputError(
            f"The order of {quoted(event)} and {quoted(other)} is unclear: pass only the column "
            "of the event's probabilities."
        ) from None


def _grouped(
    y: Array,
    n: Array,
    p: Array,
    rows: pd.Index,
    notes: tuple[str, ...],
    source: Source,
    keep: Array,
    aggregate: bool | None,
) -> GroupedBinomial:
    p = np.clip(p, 0.0, 1.0)
    model = Model(np.zeros((len(p), 0)), n, special.logit(p), Logit)
    data = GroupedBinomial(model, y, (), rows, PREDICTIONS, notes, source, np.flatnonzero(keep))
    if (is_sure := (p == 0) | (p == 1)).any():
        due, seen = (n * p)[is_sure], y[is_sure]
        certain = Certain(n[is_sure].sum(), due.sum(), seen.sum(), np.abs(seen - due).sum())
        note = f"Set aside {counted(certain.trials, 'prediction')} of exactly 0 or 1"
        if certain.wrong:
            note += (
                f", of which {certain.wrong:.0f} did not come true (first in row "
                f"{quoted(rows[is_sure][seen != due][0])}). That is impossible if the predictions "
                "are right, so every p-value is 0. To test the rest, keep them off 0 and 1, as "
                "with np.clip(p, 0.001, 0.999)."
            )
        else:
            note += ", which all came true."
        data = replace(data.take(~is_sure), certain=certain).noting(note)
    data = into_groups(data, aggregate)
    return replace(data, is_own_fit=True) if _look_fitted(data) else data


def _look_fitted(data: GroupedBinomial) -> bool:
    """A fit makes the scores for an intercept and slope vanish; a penalised one, nearly."""
    eta, n = data.model.offset, data.model.trials
    p, q = Logit(eta).probabilities()
    errors, variance = data.successes - n * p, n * p * q
    centred = eta - variance @ eta / variance.sum()
    if len(eta) < 2 or (spread := variance @ centred**2) < 1e-12 * variance.sum():
        return False
    level, slope = errors.sum() ** 2 / variance.sum(), (errors @ centred) ** 2 / spread
    return bool(level + slope < 2e-3 or (level < 2e-5 and slope < 1))
