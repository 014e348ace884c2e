"""Small phrases for messages, notes and summaries."""

import difflib
import math
from collections.abc import Iterable
from enum import Enum, auto
from typing import Self

import numpy as np

# A longer text is quoted by its start and its end.
_LONGEST_QUOTE, _QUOTED_START, _QUOTED_END = 200, 170, 25
# A smaller probability is shown as this bound, since it is near to underflow.
_SMALLEST_SHOWN = 1e-300


class Topic(Enum):
    """What a note concerns, so that each table can ask for those that bear on it."""

    FIT = auto()  # Every number.
    EVENT = auto()  # Which outcome counts as the event.
    ROWS = auto()  # The rows that were left out.
    TESTS = auto()  # The tests of fit alone, as the pooling of rows does.
    SEPARATION = auto()  # The maximum-likelihood estimates, but not penalised ones.
    METHOD = auto()  # How the errors and limits were made.
    MEANING = auto()  # What a table's numbers are, and why some are NaN.
    CAUTION = auto()  # A reason to distrust them.


class Note(str):
    """A sentence with its `topic`, and the `variable` that it is about. Plain text is on `FIT`."""

    topic: Topic = Topic.FIT
    variable: str | None = None

    def __new__(cls, text: str, topic: Topic = Topic.FIT, variable: str | None = None) -> Self:
        note = super().__new__(cls, text)
        note.topic, note.variable = topic, variable
        return note


class DiagnosisCaution(Note):
    """A note that changes how the verdict should be read, so that the diagnosis opens with it."""


def topic_of(note: str) -> Topic:
    return note.topic if isinstance(note, Note) else Topic.FIT


def caution(text: str) -> Note:
    return Note(text, Topic.CAUTION)


def caveat(text: str) -> DiagnosisCaution:
    """Return a note on the data that marks every p-value as unreliable."""
    return DiagnosisCaution(text, Topic.CAUTION)


def is_caveat(note: str) -> bool:
    return isinstance(note, DiagnosisCaution) and note.topic is Topic.CAUTION


def is_caution(note: str) -> bool:
    return isinstance(note, DiagnosisCaution) or topic_of(note) is Topic.CAUTION


def unsaid(notes: Iterable[str], heading: Iterable[str]) -> list[str]:
    """Leave out the notes that a summary's heading holds already."""
    said = " ".join(heading)
    return [str(note) for note in notes if note not in said]


def counted(number: float, noun: str, plural: str | None = None) -> str:
    if number != 1:
        noun = plural or f"{noun}s"
    return f"{int(number)} {noun}"


def quoted(value: object) -> str:
    plain = value.item() if isinstance(value, np.generic) else value
    if isinstance(plain, float):
        return f"{plain:.12g}"
    if isinstance(plain, str) and len(plain) > _LONGEST_QUOTE:
        plain = f"{plain[:_QUOTED_START]} ... {plain[-_QUOTED_END:]}"
    return repr(plain) if isinstance(plain, str) else str(plain)


def listed(values: Iterable[object], most: int = 8) -> str:
    items = list(values)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(quoted(item) for item in items[:most]) + more


def with_and(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return ' Did you mean ...?' for the closest choice, or nothing."""
    by_folded = {str(choice).strip().casefold(): choice for choice in choices}
    folded = str(word).casefold()
    close = difflib.get_close_matches(folded, by_folded, n=1)
    if not close and len(stem := folded.removesuffix("s")) > 3:  # Such as "probs".
        close = [choice for choice in by_folded if choice.startswith(stem)]
    return f" Did you mean {quoted(by_folded[close[0]])}?" if close else ""


def format_number(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e9 else f"{value:.3g}"


def format_probability(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    if 0 < value < _SMALLEST_SHOWN:
        return f"<{_SMALLEST_SHOWN}"
    return f"{value:.1e}" if 0 < value < 1e-3 else f"{value:.4f}"


def stated_pvalue(value: float, is_bound: bool = False) -> str:
    if 0 < value < _SMALLEST_SHOWN:
        return f"p <= <{_SMALLEST_SHOWN}" if is_bound else f"p < {_SMALLEST_SHOWN}"
    return f"p {'<=' if is_bound else '='} {format_probability(value)}"
