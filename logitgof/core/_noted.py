"""A DataFrame or Series that prints notes below itself."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from logitgof.core._wording import Note, Topic, is_caution, topic_of

TEXT_WIDTH = 76
_MOST_COLUMNS_SHOWN = 20
_CAUTION = "Caution: "


def table_notes(of_the_model: Iterable[str], of_the_table: Iterable[str]) -> list[str]:
    """Put each caution first, and the rest in three notes: the data, the meaning and the method."""
    on_the_table = [
        note if isinstance(note, Note) else Note(note, Topic.MEANING) for note in of_the_table
    ]
    cautions: list[str] = []
    paragraphs: dict[Topic, list[str]] = {Topic.FIT: [], Topic.MEANING: [], Topic.METHOD: []}
    for note in dict.fromkeys([*of_the_model, *on_the_table]):
        if is_caution(note):
            cautions.append(_CAUTION + note)
        else:
            paragraphs.get(topic_of(note), paragraphs[Topic.FIT]).append(note)
    return cautions + [" ".join(sentences) for sentences in paragraphs.values() if sentences]


class NotedFrame(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame that prints its notes. They are in ``attrs["notes"]``, as for a plain one."""

    @property
    def _constructor(self) -> "type[NotedFrame]":
        return NotedFrame

    def __repr__(self) -> str:
        # Left to fit a narrow terminal, pandas would drop the middle columns: the estimates.
        most = pd.get_option("display.max_columns")
        with pd.option_context("display.max_columns", _MOST_COLUMNS_SHOWN if most == 0 else most):
            return _above_notes(super().__repr__(), self.attrs.get("notes", ()))

    def _repr_html_(self) -> str | None:
        """None, when pandas has HTML turned off, makes a notebook show the text."""
        if (table := super()._repr_html_()) is None:
            return None
        notes = (f"<p>{note_as_html(note)}</p>" for note in self.attrs.get("notes", ()))
        return str(table) + "".join(notes)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        """Pickle the table as a plain DataFrame."""
        return pd.DataFrame, (), self.__getstate__()


class NotedSeries(pd.Series):  # type: ignore[misc]
    def __repr__(self) -> str:
        return _above_notes(super().__repr__(), self.attrs.get("notes", ()))

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return pd.Series, (), self.__getstate__()


def noted(
    table: pd.DataFrame | pd.Series, notes: Iterable[str], is_shown: bool = True
) -> pd.DataFrame | pd.Series:
    notes = tuple(dict.fromkeys(map(str, notes)))
    if notes and is_shown:
        table = NotedSeries(table) if isinstance(table, pd.Series) else NotedFrame(table)
    table.attrs["notes"] = notes
    return table


def opens_as_caution(note: str) -> bool:
    # Notes are plain strings by now, so that a table unpickles without this package.
    return note.startswith(_CAUTION)


def note_as_html(note: str) -> str:
    text = html.escape(note)
    return f"<strong>{text}</strong>" if opens_as_caution(note) else text


def _above_notes(text: str, notes: Iterable[str]) -> str:
    wrapped = (
        textwrap.fill(note, TEXT_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for note in notes
    )
    return "\n".join([text, *wrapped])
