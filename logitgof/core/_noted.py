"""A DataFrame or Series that prints notes below itself."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

_MOST_COLUMNS_SHOWN = 20


class NotedFrame(pd.DataFrame):  # type: ignore[misc]
    """The notes are in ``attrs["notes"]``, where a plain DataFrame keeps them too."""

    @property
    def _constructor(self) -> "type[NotedFrame]":
        return NotedFrame

    def __repr__(self) -> str:
        # In a narrow terminal pandas would leave out the middle columns, which are the estimates.
        with pd.option_context("display.max_columns", _MOST_COLUMNS_SHOWN):
            return _above_notes(super().__repr__(), self.attrs.get("notes", ()))

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return (super()._repr_html_() or "") + notes

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        """Stored, it is a plain DataFrame."""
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


def _above_notes(text: str, notes: Iterable[str]) -> str:
    return "\n".join(
        [
            text,
            *(
                textwrap.fill(note, 76, subsequent_indent="  ", break_on_hyphens=False)
                for note in notes
            ),
        ]
    )
