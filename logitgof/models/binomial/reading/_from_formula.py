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
    frame.notes += _loss_notes(frame, successes, trials) if frequencies is None else []
    if "controls" not in takes and not (frame.terms.random or frame.terms.strata):
        _check_controls(frame, successes, trials)
    design, offset = frame.design(), frame.extra("offset")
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
    """Say if the rows that were dropped for their gaps clearly differ in their events."""
    lost = frame.lost[0]
    if len(frame.lost) > 1 or lost.ndim > 1 or not len(lost) or (trials != 1).any():
        return []
    events = dict(zip(frame.values(frame.parts[0]), successes, strict=True))
    if not len(own := lost.astype(object).map(events).dropna()):
        return []
    table = [[side.sum(), len(side) - side.sum()] for side in (own, successes)]
    note = (
        f"Of the rows that were dropped, {own.mean():.0%} are events, against "
        f"{successes.mean():.0%} of the others, so the estimates may be biased."
    )
    return [caution(note)] if stats.fisher_exact(table).pvalue < _CLEARLY else []


def _check_controls(frame: ModelFrame, successes: Array, trials: Array) -> None:
    """A zero dose with responses calls for a background, where other zeros call for log1p."""
    is_assay = (trials > 1).any() or len({c for n in frame.terms.variables for c in n.columns}) == 1
    if is_assay and successes[frame.controls].any():
        frame.design(
            "If that is a control group, pass background=True, as it has responses. Otherwise, "
            "with zeros, use log1p(x), or subset='x > 0'."
        )


def _response_parts(response: Node, has_trials: bool) -> list[Node]:
    """Return successes and failures, successes and trials, or the response whole."""
    inner, signed = response.unwrapped("I"), addends(response)
    if inner.is_call("cbind"):
        if len(inner.children) != 3:
            raise InputError(_TWO_COLUMNS)
        return list(inner.children[1:])
    starts = [place for place, (sign, _) in enumerate(signed) if sign == "+" and place]
    if starts and signed[0][0] == "+":
        if len(starts) > 1:
            raise InputError(_TWO_COLUMNS)
        return [
            reduce(lambda total, part: binary("-", total, part), [node for _, node in side])
            for side in (signed[: starts[0]], signed[starts[0] :])
        ]
    is_ratio = inner.is_binary("/") and not {"binary", "unary"} & {c.kind for c in inner.children}
    # With trials, "percent / 100" is a proportion.
    if is_ratio and not (has_trials and inner.children[1].unwrapped().kind == "constant"):
        return [child.unwrapped("I") for child in inner.children]
    return [response]


def _counts(frame: ModelFrame, event: object) -> tuple[Array, Array, Array | None]:
    """Return each row's successes and trials, and how often it occurs."""
    if frame.response is None:
        raise InputError("The formula needs a response, as in 'successes / trials ~ dose'.")
    sizes, weights = frame.extra("trials"), frame.extra("weights")
    given = sizes.counts() if sizes else None
    has_groups = frame.terms.random or frame.terms.strata
    remedy = (
        "Weights must count rows: random terms and matched sets take no others."
        if has_groups
        else WHOLE_WEIGHTS
    )
    frequencies = weights.counts(remedy) if weights else None
    columns = _two_columns(frame)
    if columns is None:
        values = (
            pd.Series(np.ravel(v), frame.rows)
            if (v := frame.values(frame.response)).ndim > 1
            else v
        )
        if given is None and values.dtype.kind == "f" and ((values > 0) & (values < 1)).any():
            given, frequencies = frequencies, None
        successes, trials, notes = read_response(values, frame.response.text, given, event)
        frame.notes += notes
        return successes, trials, frequencies
    if given is not None or event is not None:
        raise InputError(
            "The response already gives successes and trials: leave out trials= and event=."
        )
    first, second = columns
    if len(frame.parts) == 2 and frame.response.unwrapped("I").is_binary("/"):
        trials = second.counts()
        if weights:
            weights.refuse(
                weights.counts() != trials,
                "the weights of a proportion are its trials, but the response gives others. "
                "For rows that repeat, write the response as cbind(successes, failures).",
            )
        if (trials == 100).all() and not frame.parts[1].columns:
            frame.notes.append(
                f"Each row counts as 100 trials. If {quoted(first.name)} is a percentage of "
                "some other number, pass that as trials=."
            )
        return successes_from_counts(first, trials), trials, None
    successes = first.counts()
    second.refuse(second.values < 0, "there are more successes than trials.")
    trials = successes + second.counts()
    if frequencies is not None and (frequencies == trials).all() and (trials > 1).any():
        frame.notes.append(
            "The weights equal the trials, which the response already gives. They multiply "
            "each row's counts again: leave out weights= unless the rows repeat."
        )
    elif frequencies is not None and (frequencies != 1).any() and (trials > 1).any():
        frame.notes.append(
            "The weights count repeated rows. R's glm takes those of a cbind() response as prior "
            "weights, and so has fewer residual df, and other quasi-binomial errors."
        )
    return successes, trials, frequencies


def _two_columns(frame: ModelFrame) -> list[Column] | None:
    if len(frame.parts) == 2:
        return [frame.numbers(part) for part in frame.parts]
    (response,) = frame.parts
    values = frame.values(response)
    if values.ndim == 1 or values.shape[1] == 1:
        return None
    if values.shape[1] != 2:
        raise InputError(_TWO_COLUMNS)
    return [numeric_column(pd.Series(side, frame.rows), response.text) for side in values.T]
