"""Grouped data from outcomes and given probabilities: a model with an offset and nothing else."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import (
    Array,
    InputError,
    NotNumbersError,
    OnlyClassesError,
    counted,
    listed,
    quoted,
)
from logitgof.inputs.frames import (
    aligned,
    as_series,
    complete_rows,
    is_labels,
    labelled_rows,
    numeric_table,
    per_row,
    sort_key,
    to_labels,
    trimmed,
    widened,
)
from logitgof.inputs.sources import (
    FAR_BETTER,
    MATCHED_BY_INDEX,
    PredictionSource,
    Source,
    check_probabilities,
    class_named,
    classes_named,
    is_fresh_index,
    order_note,
)
from logitgof.models import Logit, PredictionsCall
from logitgof.models.binomial.data import (
    PREDICTIONS,
    BinomialGlm,
    CertainPredictions,
    GroupedBinomial,
    into_groups,
)
from logitgof.models.binomial.reading import read_response

_SWAPPED = "The arguments look swapped: the outcomes come first, and then the probabilities."
_HARD = "Pass probabilities, such as those of predict_proba(X), not the classes of predict(X)."
_A_TEST = "For the accuracy() of a test, pass its results as True or False."
# Two readings of the input are compared with probabilities at least this far from 0 and 1.
_LEAST_PROBABILITY = 1e-6
# The logits are constant if their variance is below this.
_CONSTANT = 1e-12
# Predictions are a model's own fit if the scores for an intercept and a slope, which chance would
# put near 1 each, sum to under this.
_VANISHING_SCORES = 2e-3
# A penalty leaves some of the slope's score, so that of the intercept must then be smaller still.
_PENALISED_INTERCEPT_SCORE, _PENALISED_SLOPE_SCORE = 2e-5, 1


def read_predictions(call: PredictionsCall) -> GroupedBinomial:
    outcomes, probabilities, trials, event, aggregate, classes = call
    if classes is not None:
        probabilities = _named_for(probabilities, classes)
        if event is None and np.shape(numeric_table(probabilities, "probabilities"))[1] == 1:
            event = list(as_series(classes, "classes"))[1]  # As in predict_proba(X)[:, 1].
    _check_arguments(outcomes, probabilities)
    index = _first_index(outcomes, probabilities, trials)
    rows = pd.RangeIndex(len(as_series(outcomes, "outcomes"))) if index is None else index
    response, table, counts, keep, notes = _complete_rows(outcomes, probabilities, trials, rows)

    is_single = bool((counts == 1).all())
    if response.dtype.kind == "b" and event is None:
        response = response.astype(np.int64)
    if event is None and is_single:
        event = _later_code(response)
    _check_probabilities(table, response)
    column_classes = _classes_of(list(table.columns), response) if is_single else None
    if column_classes and event is None and (len(column_classes) == 1 or response.nunique() == 1):
        event = max(column_classes, key=sort_key)
    name = str(getattr(outcomes, "name", None) or "outcomes")
    y, n, response_notes = read_response(response, name, None if is_single else counts, event, True)

    label, place = _event_column(list(table.columns), response, y, n, event)
    if label is None and column_classes and len(column_classes) == 2:
        first_rows_place = column_classes.index(trimmed(response.iloc[0]))
        place = first_rows_place if y[0] else 1 - first_rows_place
        label = table.columns[place]
    elif label is None and table.shape[1] == 2 and is_labels(response) and classes is None:
        place, notes = _by_categories(response, y, table.to_numpy(), place, notes)
    source = PredictionSource(len(rows), index, label, place)
    place = min(place, table.shape[1] - 1)
    p = table.iloc[:, place].to_numpy()

    data = _grouped(y, n, p, table.index, (*notes, *response_notes), source, keep, aggregate)
    _check_precision(data, probabilities)
    probability_index = labelled_rows(probabilities)
    if probability_index is not None and is_fresh_index(probability_index, rows):
        by_position = numeric_table(probabilities, "probabilities").to_numpy()[keep, place]
        if _log_likelihood(y, n, by_position) > _log_likelihood(y, n, p) + FAR_BETTER:
            return replace(data, slip=MATCHED_BY_INDEX)
    return data


def _check_arguments(outcomes: Any, probabilities: Any) -> None:
    if np.ndim(outcomes) == 2 and np.shape(outcomes)[1] > 1:
        hint = _SWAPPED if np.ndim(probabilities) == 1 else "For counts, pass trials=."
        raise InputError(f"outcomes must be one column, not {np.shape(outcomes)[1]}. {hint}")
    if hasattr(probabilities, "predict") or callable(probabilities):
        raise InputError("probabilities must be numbers, such as model.predict_proba(X).")


def _first_index(*arguments: Any) -> pd.Index | None:
    indexes = map(labelled_rows, arguments)
    return next((index for index in indexes if index is not None), None)


def _complete_rows(
    outcomes: Any, probabilities: Any, trials: Any, rows: pd.Index
) -> tuple[pd.Series, pd.DataFrame, Array, Array, list[str]]:
    """Return the three arguments on the `rows` that lack none; a mask of those; and notes."""
    if len(rows) == 0:
        raise InputError("outcomes has no rows.")
    response = widened(aligned(outcomes, "outcomes", rows))
    sizes = per_row(trials, "trials", rows)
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
    return response, table, sizes.counts(), keep, notes


def _check_precision(data: GroupedBinomial, probabilities: Any) -> None:
    if data.certain.wrong and np.asarray(probabilities).dtype == np.float16:
        raise InputError(
            "probabilities are float16, which rounds anything above 0.9997 to 1, and such a "
            f"prediction failed in row {quoted(data.certain.first_wrong)}. Compute them in "
            "float32 or float64."
        )


def _classes_of(names: list[str], response: pd.Series) -> list[Any] | None:
    """Return the classes that the columns are named for."""
    if response.dtype.kind in "iuf":
        seen = response.drop_duplicates().head(3).tolist()
        are_only_numbered = all(re.fullmatch(r"x?\d+", name) for name in names)
        if are_only_numbered or len(seen) != 2 or len(names) != 2:
            return None
        return classes_named(names, seen)
    seen = list(to_labels(response).cat.remove_unused_categories().cat.categories)
    if len(names) > 1:
        return classes_named(names, seen)
    label = class_named(names[0], seen)
    return None if label is None else [label]


def _by_categories(
    response: pd.Series, y: Array, p: Array, place: int, notes: list[str]
) -> tuple[int, list[str]]:
    """Return the event's column, and notes, where a Categorical's order is not the sorted one.

    scikit-learn's sorted columns gave `place`, but statsmodels keeps a Categorical's order.
    """
    codes = response.cat.remove_unused_categories().cat.codes.to_numpy()
    if not y.any() or y.all():
        return place, notes
    stated = int(codes[np.argmax(y)])
    if stated == place:
        return place, notes
    ones = np.ones(len(y))
    lead = _log_likelihood(y, ones, p[:, stated]) - _log_likelihood(y, ones, p[:, place])
    return (stated if lead > FAR_BETTER else place), [*notes, order_note(lead)]


def _log_likelihood(y: Array, n: Array, p: Array) -> float:
    p = np.clip(p, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    return float(np.nansum(y * np.log(p) + (n - y) * np.log1p(-p)))


def _table(probabilities: Any, rows: pd.Index, response: pd.Series) -> pd.DataFrame:
    if np.ndim(probabilities) == 0 and np.isscalar(probabilities):
        probabilities = np.full(len(rows), probabilities)
    try:
        table = numeric_table(probabilities, "probabilities")
    except NotNumbersError as error:
        cells = pd.Series(np.ravel(np.asarray(probabilities, dtype=object)))
        are_mostly_numbers = pd.to_numeric(cells, errors="coerce").notna().mean() > 0.5
        if are_mostly_numbers:
            # The user never saw the names x0 and x1, which an unnamed table's columns get.
            has_names = hasattr(probabilities, "columns") or isinstance(probabilities, Mapping)
            if has_names or getattr(probabilities, "name", None):
                raise
            raise NotNumbersError("probabilities", error.complaint) from None
        hint = _SWAPPED if _are_probabilities(response) else f"{_HARD} {_A_TEST}"
        raise InputError(f"probabilities holds labels, not numbers. {hint}") from error
    places = np.arange(len(table))
    places = places if labelled_rows(probabilities) is None else pd.Series(places, table.index)
    return table.iloc[aligned(places, "probabilities", rows).to_numpy()].set_axis(rows)


def _are_probabilities(values: pd.Series) -> bool:
    if values.dtype.kind != "f":
        return False
    return bool(values.min() >= 0 and values.max() <= 1 and (values % 1 > 0).any())


def _later_code(response: pd.Series) -> Any:
    """Return the greater of two codes such as -1 and 1, or 1 and 2, which is the event."""
    if response.dtype.kind not in "iuf" or (response.min() >= 0 and response.max() <= 1):
        return None
    return response.max().item() if response.nunique() == 2 else None


def _check_probabilities(table: pd.DataFrame, response: pd.Series) -> None:
    values = table.to_numpy()
    if (values == np.round(values)).all() and len(np.unique(values)) <= 2:
        if _are_probabilities(response) and response.nunique() > 2:
            raise InputError(_SWAPPED)
        if values.max() <= 2:
            is_a_test = values.shape[1] == 1 and np.isin(values, (0, 1)).all()
            error = OnlyClassesError if is_a_test else InputError
            raise error(f"probabilities holds only {listed(np.unique(values))}. {_HARD}")
    check_probabilities(table)


def _event_column(
    names: list[str], response: pd.Series, y: Array, n: Array, event: Any
) -> tuple[str | None, int]:
    """Return the name of the event's column if that decides, and its place.

    Two columns are named for the classes, or are in scikit-learn's sorted order.
    """
    if len(names) == 1:
        return None, 1 if event is None else _sorted_place(response, y, event, default=1)
    if event is None:
        is_labelled = response.dtype.kind not in "iuf" and (n == 1).all() and y.any()
        event = response.iloc[int(np.argmax(y))] if is_labelled else 1
    spellings = {str(trimmed(event))}
    if not isinstance(event, str) and event in (0, 1):
        spellings = {str(kind(event)) for kind in (int, float, bool)}
    elif isinstance(event, int | float) and event % 1 == 0:
        spellings = {str(int(event)), str(float(event))}
    matches = spellings & set(names)
    if len(matches) == 1 and (event != 1 or _are_binary(names, response)):
        (name,) = matches
        return name, names.index(name)
    return None, _sorted_place(response, y, event) if (n == 1).all() else 1


def _are_binary(names: list[str], response: pd.Series) -> bool:
    """Whether the columns are named for classes. Columns 1 and 2 beside 0/1 outcomes are not."""
    return set(names) <= {"0", "1", "0.0", "1.0", "True", "False", *map(str, response.unique())}


def _sorted_place(response: pd.Series, y: Array, event: Any, default: int | None = None) -> int:
    if y.all():
        return 1
    other = response.iloc[int(np.argmin(y))]
    try:
        return int(event > other)
    except TypeError:
        if default is not None:
            return default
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
    model = BinomialGlm(np.zeros((len(p), 0)), n, special.logit(p), Logit)
    data = GroupedBinomial(model, y, (), rows, PREDICTIONS, notes, source, np.flatnonzero(keep))
    if (is_sure := (p == 0) | (p == 1)).any():
        certain = CertainPredictions(
            np.array([n, n * p, y])[:, is_sure], rows[is_sure], data.positions[is_sure]
        )
        note = f"Set aside {counted(certain.trials, 'prediction')} of exactly 0 or 1"
        if certain.wrong:
            note += (
                f", of which {certain.wrong:.0f} did not come true (first in row "
                f"{quoted(certain.first_wrong)}). That is impossible if the predictions "
                "are right, so every p-value is 0. To test the rest, keep them off 0 and 1, as "
                "with np.clip(p, 0.001, 0.999)."
            )
        else:
            note += ", which all came true."
        data = replace(data.take(~is_sure), certain=certain).noting(note)
    data = into_groups(data, aggregate)
    return replace(data, is_own_fit=True) if _look_fitted(data) else data


def _look_fitted(data: GroupedBinomial) -> bool:
    """Whether the scores for an intercept and slope vanish, as after a fit to these outcomes."""
    eta = data.model.offset
    n = data.model.trials
    p, q = Logit(eta).probabilities()
    residuals = data.successes - n * p
    variance = n * p * q
    centred = eta - variance @ eta / variance.sum()
    slope_information = variance @ centred**2
    if len(eta) < 2 or slope_information < _CONSTANT * variance.sum():
        return False
    # Rao's U² / I for each, which centring makes independent.
    intercept_score = residuals.sum() ** 2 / variance.sum()
    slope_score = (residuals @ centred) ** 2 / slope_information
    if intercept_score + slope_score < _VANISHING_SCORES:
        return True
    return bool(
        intercept_score < _PENALISED_INTERCEPT_SCORE and slope_score < _PENALISED_SLOPE_SCORE
    )


def _named_for(probabilities: Any, classes: Any) -> Any:
    """Give two columns the names of their classes."""
    names = [str(trimmed(label)) for label in as_series(classes, "classes")]
    table = numeric_table(probabilities, "probabilities")
    if len(names) != 2 or len(set(names)) != 2:
        raise InputError(f"classes must name two different outcomes here, but is {listed(names)}.")
    if table.shape[1] != 2 or set(table.columns) == set(names):
        return probabilities
    if labelled_rows(probabilities) is None:
        return dict(zip(names, table.to_numpy().T, strict=True))
    return table.set_axis(names, axis=1)
