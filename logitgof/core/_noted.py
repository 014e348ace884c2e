"""A DataFrame that prints notes below itself."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd


class NotedFrame(pd.DataFrame):  # type: ignore[misc]
    """The notes are in ``attrs["notes"]``, where a plain DataFrame keeps them too."""

    @property
    def _constructor(self) -> "type[NotedFrame]":
        return NotedFrame

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 76, subsequent_indent="  ") for note in self._notes())
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return (super()._repr_html_() or "") + notes

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        """Stored, it is a plain DataFrame."""
        return pd.DataFrame, (), self.__getstate__()

    def _notes(self) -> Iterable[str]:
        return tuple(self.attrs.get("notes", ()))


def noted(table: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    notes = tuple(map(str, notes))
    table = NotedFrame(table) if notes else table
    table.attrs["notes"] = notes
    return table
