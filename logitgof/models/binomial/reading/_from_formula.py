"""Grouped data from a formula and a table."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
import pandas as pd
from scipy import stats

from logitgof.core import Array, InputError, caution, quoted
from logitgof.inputs.formulas import ModelFrame, Node, addends, binary
from logitgof.inputs.frames import Column, numeric_column
from logitgof.inputs.sources import FormulaSource
from logitgof.models import FormulaCall, read_link
from logitgof.models.binomial.data import (
    WHOLE_WEIGHTS,
    BinomialGlm,
    GroupedBinomial,
    into_groups,
    successes_from_counts,
)
from logitgof.models.binomial.reading._response import read_response

_TWO_COLUMNS = (
    "The response must have two columns: successes and failures. For more, pass "
    "family='ordinal' or family='multinomial'."
)
# The level of Fisher's test at which the dropped rows clearly differ from the others.
_CLEARLY = 0.01


def read_formula(
    call: FormulaCall, reserved: Sequence[str], takes: Sequence[str] = ()
) -> GroupedBinomial:
    rows, frequencies, _ = read_rows(call, reserved, takes)
    return into_groups(rows, call.aggregate, frequencies)


def read_rows(
    call: FormulaCall, reserved: Sequence[str], takes: Sequence[str]
) -> tuple[GroupedBinomial, Array | None, ModelFrame]:
    """Return the rows as they are, how often each occurs, and the frame for any special terms."""
    has_trials = call.trials is not None or call.weights is not None
    frame = call.frame(partial(_response_parts, has_trials=has_trials), reserved, takes)
    link = read_link(call.link, call.family)
    successes, trials, frequencies = _counts(frame, call.event)
    frame.check_identifiers(bool((trials == 1).all()))
    if frequencies is None:
        frame.notes += _loss_notes(frame, successes, trials)
    if "controls" not in takes and not frame.terms.strata:
        _check_controls(frame, successes, trials)
    design = frame.design()
    offset = frame.extra("offset")
    rows = GroupedBinomial(
        BinomialGlm(
            design.matrix, trials, design.offset + (offset.values if offset else 0.0), link
        ),
        successes,
        tuple(design.names),
        frame.rows,
        frame.formula,
        tuple(frame.notes),
        FormulaSource(frame, design.terms),
        np.flatnonzero(frame.keep),
    )
    return rows, frequencies, frame


def _loss_notes(frame: ModelFrame, successes: Array, trials: Array) -> list[str]:
    """Return a caution if the rows that were dropped for gaps clearly differ in their events."""
    lost = frame.lost[0]
    if len(frame.lost) > 1 or lost.ndim > 1 or not len(lost) or (trials != 1).any():
        return []
    event_by_label = dict(zip(frame.values(frame.parts[0]), successes, strict=True))
    lost_events = lost.astype(object).map(event_by_label).dropna()
    if not len(lost_events):
        return []
    table = [[events.sum(), len(events) - events.sum()] for events in (lost_events, successes)]
    note = (
        f"Of the rows that were dropped, {lost_events.mean():.0%} are events, against "
        f"{successes.mean():.0%} of the others, so the estimates may be biased."
    )
    return [caution(note)] if stats.fisher_exact(table).pvalue < _CLEARLY else []


def _check_controls(frame: ModelFrame, successes: Array, trials: Array) -> None:
    """Refuse the log of a zero dose with responses: it calls for a background, not log1p."""
    columns = {column for variable in frame.terms.variables for column in variable.columns}
    is_assay = (trials > 1).any() or len(columns) == 1
    if is_assay and successes[frame.controls].any():
        frame.design(
            "If that is a control group, pass background=True, as it has responses. Otherwise, "
            "with zeros, use log1p(x), or subset='x > 0'."
        )


def _response_parts(response: Node, has_trials: bool) -> list[Node]:
    """Return successes and failures, successes and trials, or the response whole."""
    inner = response.unwrapped("I")
    signed = addends(response)
    if inner.is_call("cbind"):
        if len(inner.children) != 3:
            raise InputError(_TWO_COLUMNS)
        return list(inner.children[1:])
    # In "y + n - y", the plus sign after the first addend opens the second column.
    plus_places = [place for place, (sign, _) in enumerate(signed) if sign == "+" and place]
    if plus_places and signed[0][0] == "+":
        if len(plus_places) > 1:
            raise InputError(_TWO_COLUMNS)
        (second,) = plus_places
        nodes = [node for _, node in signed]
        return [reduce(partial(binary, "-"), side) for side in (nodes[:second], nodes[second:])]
    is_ratio = inner.is_binary("/") and not any(
        child.kind in ("binary", "unary") for child in inner.children
    )
    # With trials, "percent / 100" is a proportion.
    if is_ratio and not (has_trials and inner.children[1].unwrapped().kind == "constant"):
        return [child.unwrapped("I") for child in inner.children]
    return [response]


def _counts(frame: ModelFrame, event: object) -> tuple[Array, Array, Array | None]:
    """Return each row's successes and trials, and how often it occurs."""
    if frame.response is None:
        raise InputError("The formula needs a response, as in 'successes / trials ~ dose'.")
    trials_column = frame.extra("trials")
    weights = frame.extra("weights")
    given_trials = trials_column.counts() if trials_column else None
    remedy = WHOLE_WEIGHTS
    if frame.terms.random or frame.terms.strata:
        remedy = "Weights must count rows: random terms and matched sets take no others."
    frequencies = weights.counts(remedy) if weights else None
    columns = _two_columns(frame)
    if columns is None:
        return _from_one_column(frame, frame.response, given_trials, frequencies, event)
    if given_trials is not None or event is not None:
        raise InputError(
            "The response already gives successes and trials: leave out trials= and event=."
        )
    first, second = columns
    if len(frame.parts) == 2 and frame.response.unwrapped("I").is_binary("/"):
        return *_from_ratio(frame, first, second, weights), None
    return *_from_successes_and_failures(frame, first, second, frequencies), frequencies


def _from_one_column(
    frame: ModelFrame,
    response: Node,
    given_trials: Array | None,
    frequencies: Array | None,
    event: object,
) -> tuple[Array, Array, Array | None]:
    values = frame.values(response)
    if values.ndim > 1:
        values = pd.Series(np.ravel(values), frame.rows)
    if given_trials is None and values.dtype.kind == "f" and ((values > 0) & (values < 1)).any():
        # As in R, the weights of a proportion are its trials.
        given_trials = frequencies
        frequencies = None
    successes, trials, notes = read_response(values, response.text, given_trials, event)
    frame.notes += notes
    return successes, trials, frequencies


def _from_ratio(
    frame: ModelFrame, numerator: Column, denominator: Column, weights: Column | None
) -> tuple[Array, Array]:
    trials = denominator.counts()
    if weights:
        weights.refuse(
            weights.counts() != trials,
            "the weights of a proportion are its trials, but the response gives others. "
            "For rows that repeat, write the response as cbind(successes, failures).",
        )
    if (trials == 100).all() and not frame.parts[1].columns:
        frame.notes.append(
            f"Each row counts as 100 trials. If {quoted(numerator.name)} is a percentage of "
            "some other number, pass that as trials=."
        )
    return successes_from_counts(numerator, trials), trials


def _from_successes_and_failures(
    frame: ModelFrame, success_column: Column, failure_column: Column, frequencies: Array | None
) -> tuple[Array, Array]:
    successes = success_column.counts()
    failure_column.refuse(failure_column.values < 0, "there are more successes than trials.")
    trials = successes + failure_column.counts()
    if frequencies is None or not (trials > 1).any():
        return successes, trials
    if (frequencies == trials).all():
        frame.notes.append(
            "The weights equal the trials, which the response already gives. They multiply "
            "each row's counts again: leave out weights= unless the rows repeat."
        )
    elif (frequencies != 1).any():
        frame.notes.append(
            "The weights count repeated rows. R's glm takes those of a cbind() response as prior "
            "weights, and so has fewer residual df, and other quasi-binomial errors."
        )
    return successes, trials


def _two_columns(frame: ModelFrame) -> list[Column] | None:
    if len(frame.parts) == 2:
        return [frame.numbers(node) for node in frame.parts]
    (response,) = frame.parts
    values = frame.values(response)
    if values.ndim == 1 or values.shape[1] == 1:
        return None
    if values.shape[1] != 2:
        raise InputError(_TWO_COLUMNS)
    return [numeric_column(pd.Series(side, frame.rows), response.text) for side in values.T]
