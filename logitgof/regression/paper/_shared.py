"""What both tables need: names, counts, the words for a scale, and a variable's own terms."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    Note,
    Topic,
    check_choice,
    listed,
    quoted,
)
from logitgof.documents import estimate_with_limits
from logitgof.inputs.formulas import IMPUTE, TermColumns
from logitgof.inputs.sources import class_key
from logitgof.regression.effects import RATIO_SCALES, Effects, Question
from logitgof.regression.estimates import (
    SEE_DIAGNOSIS,
    SEE_VALIDATE,
    UNDETERMINED,
    PooledFit,
    Variable,
)
from logitgof.regression.paper._forest import Forest

FIGURES = ["estimate", "low", "high", "pvalue"]
_NOUNS = {"odds_ratio": "odds ratio", "ratio": "risk ratio", "difference": "risk difference"}
_NOT_DETERMINED = Note(
    "n/a marks what the data do not determine, as where a group has no rows or no events.",
    Topic.MEANING,
)
_STANDARDISED = Note(
    "The probabilities are the model's, averaged over the rows with the variable set to each value "
    "(marginal standardisation).",
    Topic.MEANING,
)


class Scale(NamedTuple):
    """The scale of a table's effects, and the `level` of their intervals."""

    name: str
    level: float

    @classmethod
    def of(cls, question: Question, asked: str | None) -> "Scale":
        return cls(check_choice(question.scale(asked), _NOUNS, "scale"), question.level)

    @property
    def is_ratio(self) -> bool:
        return self.name in RATIO_SCALES

    @property
    def no_effect(self) -> float:
        return float(self.is_ratio)

    def header(self, kind: str = "") -> str:
        unit = "" if self.is_ratio else "% points "
        title = f"{kind} {_NOUNS[self.name]}".strip().capitalize()
        return f"{title}\n{unit}({100 * self.level:g}% CI)"

    def cell(self, estimate: float, low: float, high: float) -> str:
        return estimate_with_limits(estimate, low, high, self.is_ratio)

    def forest(self, series: Mapping[str, Array], left_columns: int) -> Forest:
        shown = {name: points * (1 if self.is_ratio else 100) for name, points in series.items()}
        label = self.header().replace("\n", ", " if not self.is_ratio else " ")
        return Forest(shown, self.is_ratio, label, left_columns)


class Labels:
    """What ``labels=`` calls some `variables`, and their levels.

    It may name the data's other columns too, so that one dict serves every table.
    """

    def __init__(self, given: Any, variables: Sequence[Variable], question: Question) -> None:
        if not isinstance(given, Mapping | pd.Series | None):
            raise InputError("labels must be a dict, as in labels={'lwt': 'Weight, lb'}.")
        by_name = {variable.name: variable for variable in variables}
        table = question.pooled_fit.model.rows.source.table
        known = dict.fromkeys([*by_name, *(() if table is None else map(str, table.columns))])
        self._texts: dict[object, str] = {}
        for key, text in ({} if given is None else dict(given)).items():
            name = key[0] if isinstance(key, tuple) and len(key) == 2 else key
            if check_choice(name, known, "labelled column") not in by_name:
                continue
            if isinstance(text, Mapping):
                for level, level_text in text.items():
                    self._add_level(by_name[name], level, level_text)
            elif isinstance(key, tuple):
                self._add_level(by_name[name], key[1], text)
            else:
                self._texts[name] = _one_line(text)

    def _add_level(self, variable: Variable, level: object, text: object) -> None:
        name = variable.name
        known = {class_key(value): value for value in variable.levels}
        if class_key(level) not in known:
            raise InputError(
                f"labels has the level {quoted(level)} of {quoted(name)}, whose levels are "
                f"{listed(variable.levels)}."
            )
        self._texts[name, variable.shown(known[class_key(level)])] = _one_line(text)

    def variable(self, name: str) -> str:
        return self._texts.get(name, _one_line(name))

    def level(self, name: str, shown: str) -> str:
        return self._texts.get((name, shown), _one_line(shown))


def _one_line(text: object) -> str:
    return " ".join(str(text).splitlines())


class Counter:
    """Counts outcomes, without any sampling weights, as a mean over the imputed copies."""

    def __init__(self, pooled_fit: PooledFit) -> None:
        samples = [fit.model.sample for fit in pooled_fit.fits]
        self._counts = np.array([sample.counts * sample.copies for sample in samples])
        self._labels = samples[0].labels
        self.notes = []
        if (sampling := samples[0].sampling) and sampling.weights is not None:
            self.notes.append(Note("The counts are not weighted.", Topic.MEANING))
        if len(samples) > 1:
            self.notes.append(Note("The counts are means over the copies.", Topic.MEANING))

    def events_and_total(self, is_chosen: Array | bool, outcome: object) -> tuple[float, float]:
        """`is_chosen` is (copies, rows). An odds ratio of ordered outcomes has no one event."""
        chosen = np.broadcast_to(is_chosen, self._counts[:, 0].shape)
        totals = np.einsum("ckn,cn->k", self._counts, chosen) / len(self._counts)
        if len(totals) == 2:
            return totals[1], totals.sum()
        is_one = outcome in self._labels
        return totals[self._labels.index(outcome)] if is_one else np.nan, totals.sum()


def has_value(question: Question, variable: Variable, value: Any) -> Array:
    """Mark the (copies, rows) that an effect takes for one of a variable's levels or numbers."""
    numbers = variable.codes.ravel() if variable.is_factor else variable.numbers
    is_chosen = numbers == (number := variable.as_numbers(value))
    if number == 0:  # A dummy is set against its set's baseline, and not against the other dummies.
        is_chosen &= question.linked_columns.is_at_baseline(variable.name)
    return np.asarray(is_chosen).reshape(len(question.pooled_fit.fits), -1)


def own_terms(question: Question, name: str) -> list[TermColumns]:
    """Return the terms of a variable alone, and of the columns that can only move with it."""
    names = question.linked_columns.moving_with(name)
    terms = question.pooled_fit.model.rows.terms
    return [term for term in terms if set() < set(chain(*term.variables)) <= names]


def notes_on_refit(pooled_fit: PooledFit, effects: Effects, noun: str) -> list[str]:
    """Return the notes on the limits of a further model, with no list of its profiled rows."""
    notes = effects.notes_on_limits()
    # The last note then names those rows. A penalised model has no other limits.
    if effects.estimates.is_profiled.any() and not pooled_fit.first.penalty:
        text = f"Where few outcomes inform {noun}, its limits are from the profile likelihood."
        notes[-1] = Note(text, Topic.METHOD)
    if pooled_fit.model.allowed_dispersion:
        text = f"The model of {noun} has a dispersion and df of its own."
        notes.append(Note(text, Topic.METHOD))
    return notes


def footnotes(pooled_fit: PooledFit, scale: Scale, notes: Iterable[str]) -> list[str]:
    """Return the model's notes with the table's own, in which a NaN is called as it is shown.

    A paper's readers are not told which call to try next.
    """
    shown = [_NOT_DETERMINED if note == UNDETERMINED else note for note in notes]
    paragraphs = pooled_fit.notes(*shown, *([] if scale.name == "odds_ratio" else [_STANDARDISED]))
    for hint in IMPUTE, SEE_DIAGNOSIS, SEE_VALIDATE:
        paragraphs = [paragraph.replace(f" {hint}", "") for paragraph in paragraphs]
    return paragraphs


def with_outcome(heading: str, outcome: object) -> str:
    return heading if outcome is None else f"{heading}, for outcome {_one_line(outcome)}"


def whole_counts(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    return frame.astype({name: int for name in names if (frame[name] % 1 == 0).all()})
