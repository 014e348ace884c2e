"""From outcomes and the columns of ``predict_proba`` to checked data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from logitgof.core import (
    Array,
    DiagnosisCaution,
    InputError,
    counted,
    listed,
    refuse_keywords,
    suggestion,
)
from logitgof.inputs.frames import (
    Column,
    aligned,
    as_series,
    complete_rows,
    labelled_rows,
    numeric_table,
    sort_key,
    to_labels,
    trimmed,
    widened,
)
from logitgof.inputs.sources import (
    FAR_BETTER,
    MATCHED_BY_INDEX,
    ROUNDING,
    Rows,
    Source,
    class_key,
    classes_named,
    is_fresh_index,
    order_note,
)
from logitgof.models import PredictionsCall, Request
from logitgof.models.classes._data import Classified
from logitgof.models.classes._model import ClassPredictions

# How far a row's sum may be from 1 in single precision, and in half precision.
_SINGLE, _HALF = 1e-4, 2e-3
# Other orders of the columns are tried on about this many rows, and up to this many classes.
_ROWS_FOR_THE_ORDER, _MOST_CLASSES_REORDERED = 5000, 100
# Two readings of the input are compared with probabilities of at least this.
_LEAST_PROBABILITY = 1e-6
# Rows that sum to within this of 100 hold percentages.
_PERCENTAGE_SLACK = 2
# About this many rows show whether the values were rounded: to 2 to 6 decimals, within the error
# of single precision. However they were, a row's sum may be off by no more than the last.
_ROWS_FOR_THE_DECIMALS = 50
_DECIMALS = range(2, 7)
_SINGLE_ERROR = 1e-7
_MOST_SLACK = 0.06


def read_class_predictions(given: object, request: Request) -> object:
    if isinstance(given, PredictionsCall) and _has_many_classes(given.probabilities):
        trials = None if np.all(given.trials == 1) else given.trials
        others = {"trials": trials, "event": given.event, "aggregate": given.aggregate}
        refuse_keywords("A test of several classes", others)
        given = _read_classes(given)
    if not isinstance(given, Classified):
        return given
    request.refuse_sampling(
        "predictions of several classes",
        "Test one class at a time as a binomial outcome, which takes it.",
    )
    return ClassPredictions(given, request.covariates)


def _read_classes(call: PredictionsCall) -> Classified:
    matrix, names = _matrix(call.probabilities)
    count = matrix.shape[1]
    outcomes = call.outcomes
    index = labelled_rows(outcomes)
    matrix_index = labelled_rows(call.probabilities)
    if index is None:
        index = matrix_index
    is_one_hot = np.ndim(outcomes) == 2 and np.shape(outcomes)[1] > 1
    if is_one_hot:
        outcomes = _from_one_hot(outcomes, names, count)
    rows = pd.RangeIndex(len(as_series(outcomes, "outcomes"))) if index is None else index
    if not len(rows):
        raise InputError("outcomes has no rows.")

    picks = _matrix_rows(len(matrix), matrix_index, rows)
    labels = to_labels(widened(aligned(outcomes, "outcomes", rows))).cat
    totals = _checked_totals(matrix, matrix_index)[picks]
    missing = {"outcomes": labels.codes.to_numpy() < 0, "probabilities": np.isnan(totals)}
    keep, notes = complete_rows(missing, len(rows))

    stated = None if call.classes is None else list(as_series(call.classes, "classes"))
    if is_one_hot:
        classes = _checked_classes(stated or names or list(range(count)), count)
        places = np.array(labels.categories, dtype=int)
    else:
        classes, class_notes = _column_classes(stated, names, labels, matrix, picks, keep)
        notes += class_notes
        places = _places(classes, list(labels.categories))
    # Sorted classes make the result the same for any order of the columns.
    columns = np.array(sorted(range(len(classes)), key=lambda j: sort_key(classes[j])))
    codes = np.argsort(columns)[places[labels.codes.to_numpy()[keep]]]

    if matrix_index is not None and is_fresh_index(matrix_index, rows):
        by_index = _log_likelihood(matrix, picks[keep], columns[codes])
        by_position = _log_likelihood(matrix, np.arange(len(matrix))[keep], columns[codes])
        if by_position > by_index + FAR_BETTER:
            notes.append(DiagnosisCaution(MATCHED_BY_INDEX))
    no_design = np.zeros((len(codes), 0))
    kept_rows = Rows(no_design, (), rows[keep], Source(len(rows), index), np.flatnonzero(keep))
    ordered = tuple(classes[j] for j in columns)
    return Classified(
        matrix, picks[keep], columns, totals[keep], codes, ordered, kept_rows, tuple(notes)
    )


def _matrix_rows(length: int, matrix_index: pd.Index | None, rows: pd.Index) -> Array:
    """Find each of the `rows` in the matrix: by its label if that has an index, or by position."""
    positions = np.arange(length)
    by_label = positions if matrix_index is None else pd.Series(positions, matrix_index)
    return np.asarray(aligned(by_label, "probabilities", rows))


def _column_classes(
    stated: list[Any] | None,
    names: list[Any] | None,
    labels: Any,
    matrix: Array,
    picks: Array,
    keep: Array,
) -> tuple[list[Any], list[str]]:
    """Return each column's class, from ``classes=``, the names or the order; and notes."""
    seen = list(labels.remove_unused_categories().cat.categories)
    notes: list[str] = []
    classes = _named(stated, names, seen, matrix.shape[1])
    if classes is None:
        sampled = np.flatnonzero(keep)[:: max(1, int(keep.sum()) // _ROWS_FOR_THE_ORDER)]
        codes = labels.codes.to_numpy()[sampled]
        classes, notes = _by_order(labels, seen, matrix[picks[sampled]], codes)
    if names and list(map(class_key, names)) != list(map(class_key, classes)):
        notes.append(
            f"The columns {listed(names, 4)} are read as the classes {listed(classes, 4)}."
        )
    _check_all_have_columns(classes, seen)
    return classes, notes


def _log_likelihood(matrix: Array, rows: Array, columns: Array) -> float:
    p = np.maximum(matrix[rows, columns], _LEAST_PROBABILITY, dtype=float)
    return float(np.nansum(np.log(p)))


def _matrix(probabilities: Any) -> tuple[Array, list[Any] | None]:
    """Return the values, and the columns' names if they are more than a count."""
    names = (
        list(probabilities)
        if isinstance(probabilities, Mapping)
        else list(getattr(probabilities, "columns", []))
    )
    is_plain = isinstance(probabilities, pd.DataFrame) and all(
        isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in probabilities.dtypes
    )
    if is_plain or (type(probabilities) is np.ndarray and probabilities.dtype.kind == "f"):
        matrix = np.asarray(probabilities)
    else:
        matrix = numeric_table(probabilities, "probabilities").to_numpy()
    return matrix, None if names in ([], list(range(len(names)))) else names


def _checked_totals(matrix: Array, index: pd.Index | None) -> Array:
    """Return each row's sum, having checked that the rows are probabilities."""
    if index is None:
        index = pd.RangeIndex(len(matrix))
    totals = matrix.sum(axis=1, dtype=float)
    lowest = matrix.min(axis=1)
    highest = matrix.max(axis=1)
    hint = "Turn scores or logits into probabilities first, with scipy.special.softmax(x, axis=1)."
    sum_to_100 = np.nanmax(np.abs(totals - 100), initial=0) < _PERCENTAGE_SLACK
    if np.nanmin(lowest, initial=0) >= 0 and sum_to_100:
        hint = "Divide percentages by 100."
    for values, is_bad in (lowest, lowest < -ROUNDING), (highest, highest > 1 + ROUNDING):
        Column("probabilities", values, index).refuse(
            is_bad, f"a probability lies in [0, 1]. {hint}"
        )
    if (highest == 1).all():
        raise InputError(
            "probabilities holds only 0 and 1. Pass those of "
            "predict_proba(X), not the classes of predict(X)."
        )
    Column("the sum of the probabilities", totals, index).refuse(
        np.abs(totals - 1) > _slack(matrix),
        "it must be 1. Give a column for every class. Labels that can "
        "occur together are tested one at a time.",
    )
    return np.asarray(totals)


def _slack(matrix: Array) -> float:
    """Return how far from 1 a row's sum may be, for the matrix's precision and any rounding."""
    rows, count = matrix.shape
    of_precision = _HALF if matrix.dtype == np.float16 else _SINGLE
    sample = matrix[:: max(rows // _ROWS_FOR_THE_DECIMALS, 1)].astype(float)
    for decimals in _DECIMALS:
        if np.allclose(sample, sample.round(decimals), rtol=0, atol=_SINGLE_ERROR, equal_nan=True):
            # Values that were rounded may each be off by half of their last digit.
            return max(of_precision, min(0.501 * count * 10.0**-decimals, _MOST_SLACK))
    return of_precision


def _from_one_hot(outcomes: Any, names: list[Any] | None, count: int) -> Array:
    table = numeric_table(outcomes, "outcomes", allow_missing=False)
    if names and sorted(map(str, names)) == sorted(table.columns):
        table = table[list(map(str, names))]
    values = table.to_numpy()
    if values.shape[1] != count or not (
        np.isin(values, (0, 1)).all() and (values.sum(axis=1) == 1).all()
    ):
        raise InputError(
            f"outcomes must be one label a row, or {count} columns with one 1 in each row. "
            "The outcomes come first, and then the probabilities."
        )
    return np.asarray(values.argmax(axis=1))


def _checked_classes(classes: list[Any], count: int) -> list[Any]:
    classes = [trimmed(label) for label in classes]
    if len(classes) != count or len(set(map(class_key, classes))) < count:
        raise InputError(
            f"classes must name each of the {count} columns once, but is {listed(classes)}."
        )
    return classes


def _named(
    stated: list[Any] | None, names: list[Any] | None, seen: list[Any], count: int
) -> list[Any] | None:
    """Return the columns' classes, if ``classes=`` or the columns' names give them."""
    if stated is not None:
        classes = _checked_classes(stated, count)
        by_name = classes_named(names, classes) if names else None
        return by_name or classes
    if names is None:
        return None
    if by_name := classes_named(names, seen):
        return _checked_classes(by_name, count)
    is_named = set(map(class_key, seen)) & set(map(class_key, names))
    return _checked_classes(names, count) if is_named else None


def _by_order(
    labels: Any, seen: list[Any], sample: Array, codes: Array
) -> tuple[list[Any], list[str]]:
    """Read columns without names, which scikit-learn sorts and statsmodels leaves as they are.

    `sample` has some rows of probabilities, and `codes` their outcomes among the categories.
    """
    count = sample.shape[1]
    categories = list(labels.categories)
    classes = _by_sorted_order(seen, categories, count)
    if count > _MOST_CLASSES_REORDERED or not len(codes):
        return classes, []
    outcome_places = _places(classes, categories)[codes]
    # The log-likelihood of each class's outcomes under each column.
    gains = np.eye(count)[outcome_places].T @ np.log(
        np.maximum(sample, _LEAST_PROBABILITY, dtype=float)
    )

    def gain(order: list[Any]) -> float:
        return float(gains[_places(classes, order), np.arange(count)].sum())

    _check_shift(classes, seen, gains)
    notes = []
    stated = next((order for order in (seen, categories) if len(order) == count), classes)
    if stated != classes and stated != sorted(stated, key=sort_key):
        lead = gain(stated) - gain(classes)
        notes.append(order_note(lead))
        if lead > FAR_BETTER:
            return stated, notes
    best = [classes[row] for row in optimize.linear_sum_assignment(gains.T, maximize=True)[1]]
    sizes = np.bincount(outcome_places)
    without_predictions = special.xlogy(sizes, sizes / len(outcome_places)).sum()
    if gain(best) > max(gain(classes), without_predictions) + FAR_BETTER:
        notes.append(
            DiagnosisCaution(
                f"The columns are read in sorted order, but fit far better as {listed(best)}. If "
                "that is their order, pass it as classes=."
            )
        )
    return classes, notes


def _check_shift(classes: list[Any], seen: list[Any], gains: Array) -> None:
    """Refuse if some codes never occur, and the columns fit far better from another first code."""
    if len(seen) == len(classes) or not all(isinstance(label, int | float) for label in seen):
        return
    places = _places(classes, seen)
    shifts = {
        shift: gains[places, places + shift].sum()
        for shift in range(-places.min(), len(classes) - places.max())
    }
    best = max(shifts, key=shifts.__getitem__)
    if shifts[best] > shifts[0] + FAR_BETTER:
        raise InputError(
            f"The outcomes have {len(seen)} classes for {len(classes)} columns. Read as "
            f"{classes[0]} to {classes[-1]}, the columns fit far worse than as "
            f"{classes[0] - best} to {classes[-1] - best}. Name each column's class with classes=."
        )


def _places(classes: list[Any], labels: list[Any]) -> Array:
    """Find each label among the classes; -1 if it is not there."""
    places = {class_key(label): place for place, label in enumerate(classes)}
    return np.array([places.get(class_key(label), -1) for label in labels], dtype=int)


def _check_all_have_columns(classes: list[Any], seen: list[Any]) -> None:
    places = _places(classes, seen)
    unknown = [label for label, place in zip(seen, places, strict=True) if place < 0]
    if unknown:
        raise InputError(
            f"The outcome {listed(unknown, 4)} has no column; the classes are {listed(classes)}."
            f"{suggestion(unknown[0], classes)} Name the columns with classes=."
        )


def _by_sorted_order(seen: list[Any], categories: list[Any], count: int) -> list[Any]:
    is_whole = all(isinstance(label, int | float) and label % 1 == 0 for label in seen)
    # Without a 0, codes such as 1 and 2 could as well be counted from 1.
    if len(seen) < count and is_whole and min(seen) == 0 and max(seen) < count:
        return list(range(count))
    if len(seen) < count and is_whole and min(seen) >= 1 and max(seen) == count:
        return list(range(1, count + 1))
    for option in seen, categories:
        if len(option) == count and len({isinstance(label, str) for label in option}) == 1:
            return sorted(option)  # By code point, as scikit-learn's classes_ are.
    raise InputError(
        "The outcomes have "
        f"{counted(len(seen), 'class', 'classes')} ({listed(seen, 5)}) for {count} "
        "columns, so their order is unclear. Pass classes=model.classes_."
    )


def _has_many_classes(probabilities: Any) -> bool:
    if isinstance(probabilities, Mapping):
        return len(probabilities) > 2 and all(np.ndim(v) == 1 for v in probabilities.values())
    shape = getattr(probabilities, "shape", None)
    if shape is None and isinstance(probabilities, list | tuple) and len(probabilities):
        shape = len(probabilities), *np.shape(probabilities[0])
    return shape is not None and len(shape) == 2 and shape[1] > 2
