"""Grouped data from a formula and a table."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from logitgof.binomial.model._data import GroupedBinomial, into_groups, successes_from_counts
from logitgof.binomial.model._links import link_named
from logitgof.binomial.model._model import Model
from logitgof.binomial.reading._response import read_response
from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.frames._formula_text import split_outside_brackets
from logitgof.frames._model_frame import ModelFrame


def read_formula(
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    extras: Mapping[str, Any],
    *,
    link: str,
    event: Any,
    aggregate: bool | None,
) -> GroupedBinomial:
    """`extras` holds the arguments ``trials``, ``weights`` and ``offset``."""
    frame = ModelFrame(formula, data, scope, extras)
    if not frame.text.response:
        raise InputError("The formula needs a response, as in 'successes / trials ~ dose'.")
    given, frequencies = (
        frame.extras[name].counts() if name in frame.extras else None
        for name in ("trials", "weights")
    )
    pair = _pair(frame)
    if counts := pair or _ratio(frame):
        if given is not None or event is not None:
            raise InputError(
                "The response already gives successes and trials: leave out trials= and event=."
            )
        successes, trials = counts
        if frequencies is not None and not pair:
            frame.extras["weights"].refuse(
                frequencies != trials,
                "the weights of a proportion are its trials, but the response gives others. "
                "For rows that repeat, write the response as cbind(successes, failures).",
            )
            frequencies = None
    else:
        values = frame.evaluate(frame.text.response)
        if given is None and _has_proportions(values):
            given, frequencies = frequencies, None
        name = frame.text.restore(frame.text.response)
        successes, trials, notes = read_response(values, name, given, event)
        frame.notes += notes
    design = frame.design()
    offset = design.offset + (frame.extras["offset"].values if "offset" in frame.extras else 0.0)
    rows = GroupedBinomial(
        Model(design.matrix, trials, offset, link_named(link)),
        successes,
        tuple(design.names),
        frame.rows,
        " ".join(formula.split()),
        tuple(frame.notes),
    )
    return into_groups(rows, aggregate, frequencies)


def _has_proportions(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and bool(((values > 0) & (values < 1)).any())


def _pair(frame: ModelFrame) -> tuple[Array, Array] | None:
    """Return the successes and trials, if the response gives successes and failures."""
    if inside := _inside(_unwrapped(frame.text.response), "cbind"):
        pair = split_outside_brackets(inside, ",")
    else:
        pair = split_outside_brackets(frame.text.response, "+")
    if len(pair) == 2:
        successes, failures = (frame.numbers(re.sub(r"^\w+\s*=(?!=)", "", c).strip()) for c in pair)
        counts = successes.counts()
        failures.refuse(failures.values < 0, "there are more successes than trials.")
        return counts, counts + failures.counts()
    if inside or len(pair) > 2:
        raise InputError("The response must have two columns: successes and failures.")
    return None


def _ratio(frame: ModelFrame) -> tuple[Array, Array] | None:
    """Return the successes and trials, if the response divides the one by the other."""
    code = _unwrapped(frame.text.response)
    ratio = [_unwrapped(part) for part in split_outside_brackets(code, "/")]
    is_plain = not any(len(split_outside_brackets(code, sign)) > 1 for sign in "+-*<>=")
    if len(ratio) != 2 or not is_plain:
        return None
    if not re.search(r"[^\d.\s]", ratio[1]) and frame.extras.keys() & {"trials", "weights"}:
        return None  # As in "percent / 100" with trials=.
    trials = frame.numbers(ratio[1]).counts()
    return successes_from_counts(frame.numbers(ratio[0]), trials), trials


def _unwrapped(code: str) -> str:
    while inside := _inside(code, "I") or _inside(code, ""):
        code = inside
    return code


def _inside(code: str, function: str) -> str | None:
    """Return the arguments, if `code` is one call of `function`."""
    match = re.fullmatch(rf"{function}\s*\((.*)\)", code)
    if not match:
        return None
    depths = np.cumsum([(sign == "(") - (sign == ")") for sign in match[1]])
    return match[1].strip() if (depths >= 0).all() else None
