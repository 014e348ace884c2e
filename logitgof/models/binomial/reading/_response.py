"""One response column as successes and trials: labels, 0/1, counts or proportions."""

from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, Note, Topic, listed, quoted, suggestion
from logitgof.inputs.frames import looks_numeric, numeric_column, to_labels, trimmed
from logitgof.models.binomial.data import successes_from_counts, successes_from_proportions


def read_response(
    values: pd.Series, name: str, trials: Array | None, event: Any = None, is_given: bool = False
) -> tuple[Array, Array, list[str]]:
    """Return the successes, the trials and notes.

    `is_given` marks the outcomes of given predictions, among which the event may never occur.
    """
    if event is not None or _is_labelled(values, trials):
        if trials is not None and (trials > 1).any():
            raise InputError(
                f"{quoted(name)} holds labels, so each row is one trial. If the rows stand for "
                "several, pass their numbers as weights= instead of trials=."
            )
        successes, note = _events(values, name, event, is_given)
        return successes, np.ones(len(values)) if trials is None else trials, [note]
    response = numeric_column(values, name)
    is_binary = (response.values == 0) | (response.values == 1)
    if trials is None:
        response.refuse(
            ~is_binary,
            "without trials, a numeric response must be 0 or 1. For counts or proportions, write "
            "'successes / trials ~ ...' or pass trials=; for two codes, pass event=; for more, "
            "family='ordinal' or family='multinomial'.",
        )
        return response.values, np.ones(len(values)), []
    if not is_binary.all() and response.values.max() <= 1 and response.values.min() >= 0:
        return successes_from_proportions(response, trials), trials, []
    notes = []
    if is_binary.all() and (trials[response.values == 1] > 1).any():
        notes.append(f"{quoted(name)} holds only 0 and 1, and is read as counts out of the trials.")
    return successes_from_counts(response, trials), trials, notes


def _is_labelled(values: pd.Series, trials: Array | None) -> bool:
    if values.dtype.kind in "iuf":
        return False
    levels = list(to_labels(values).cat.remove_unused_categories().cat.categories)
    return not looks_numeric(levels) or (trials is None and values.dtype.name != "object")


def _events(values: pd.Series, name: str, event: Any, is_given: bool) -> tuple[Array, str]:
    """Return 1 where a label is the event and else 0, and a note that names the event."""
    labels = to_labels(values).cat.remove_unused_categories()
    levels = list(labels.cat.categories)
    if len(levels) > 2 or len({str(level).casefold() for level in levels}) < len(levels):
        raise InputError(
            f"The response {quoted(name)} must have two distinct labels, but has "
            f"{listed(levels)}. Recode it, or write a condition such as "
            f'"I({name} == {quoted(levels[-1])}) ~ ...". For a model of them all, pass '
            "family='ordinal' or family='multinomial'."
        )
    if event is None and len(levels) == 1:
        raise InputError(
            f"The response {quoted(name)} is {quoted(levels[0])} in every row; a model needs "
            "both outcomes."
        )
    event = levels[-1] if event is None else trimmed(event)
    is_same_kind = isinstance(event, str) == isinstance(levels[0], str)
    if is_given and len(levels) == 1 and is_same_kind and not suggestion(event, levels):
        levels = list(dict.fromkeys([*levels, event]))
    if event not in levels:
        raise InputError(
            f"event={quoted(event)} is not a value of {quoted(name)}, which has "
            f"{listed(levels)}.{suggestion(event, levels)}"
        )
    successes = (labels.cat.codes == levels.index(event)).to_numpy(dtype=float)
    return successes, Note(f"The event is {name} = {quoted(event)}.", Topic.EVENT)
