"""Whatever `export` is given, as paragraphs, tables and pictures."""

import io
import math
from collections.abc import Iterable, Iterator
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import InputError, Summary, format_number, format_probability
from logitgof.documents._typeset import Line, TypesetTable

_DOTS_PER_INCH = 200
# A longer table is data, and would take minutes to set.
_MOST_ROWS = 2000


class Paragraph(NamedTuple):
    text: str
    is_title: bool = False


class Picture(NamedTuple):
    png: bytes
    inches: tuple[float, float]


Part = Paragraph | TypesetTable | Picture


def parts_of(given: Iterable[object]) -> Iterator[Part]:
    """A figure is drawn once, however many of its axes are given."""
    drawn: set[object] = set()
    for part in _flattened(given):
        if isinstance(part, str):
            yield from (Paragraph(text) for text in part.split("\n\n"))
        elif isinstance(part, TypesetTable):
            yield part
        elif isinstance(part, pd.DataFrame | pd.Series):
            yield _of_frame(part)
        elif type(part).__module__.startswith("matplotlib.") and getattr(part, "figure", None):
            figure = part.figure.figure  # The first may be a subfigure.
            if figure not in drawn:
                drawn.add(figure)
                yield _of_figure(figure)
        else:
            yield from _of_summary(_summary_of(part))


def _flattened(given: Iterable[object]) -> Iterator[Any]:
    for part in given:
        is_list = isinstance(part, list | tuple) and not hasattr(part, "_fields")
        if is_list or (isinstance(part, np.ndarray) and part.dtype == object):
            yield from _flattened(part)  # type: ignore[arg-type]
        else:
            yield part


def _summary_of(part: Any) -> Summary:
    is_ours = any(kind.__module__.startswith("logitgof.") for kind in type(part).__mro__)
    summary = part.summary() if is_ours and hasattr(part, "summary") else part
    if not isinstance(summary, Summary):
        raise InputError(
            f"export cannot write a part of type {type(part).__name__}. It takes text, figures or "
            "their axes, DataFrames, and this package's tables, summaries, reports, models and "
            "tests."
        )
    return summary


def _of_summary(summary: Summary) -> Iterator[Part]:
    yield Paragraph(summary._title, is_title=True)
    yield from map(Paragraph, summary._heading)
    for table in summary._tables:
        notes = summary._notes if table is summary._tables[-1] else ()
        yield TypesetTable(table.header, list(map(Line, table.rows)), table.align, notes)
    if not summary._tables:
        yield from map(Paragraph, summary._notes)


def _of_frame(given: pd.DataFrame | pd.Series) -> TypesetTable:
    if len(given) > _MOST_ROWS:
        raise InputError(
            f"A table has {len(given):,} rows, and export writes at most {_MOST_ROWS:,}. For data, "
            "use to_csv()."
        )
    frame = given.to_frame(given.name or "") if isinstance(given, pd.Series) else given
    columns = [(_label(name), column) for name, column in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name or not columns:
        # The levels lose their names first, as a name that is a number would pass for a place.
        index = frame.index.set_names([None] * frame.index.nlevels)
        columns[:0] = (
            ("" if name is None else str(name), index.get_level_values(place))
            for place, name in enumerate(frame.index.names)
        )
    cells = [[_cell(value, name) for value in column] for name, column in columns]
    align = "".join("r" if column.dtype.kind in "iuf" else "l" for _, column in columns)
    lines = list(map(Line, zip(*cells, strict=True)))
    return TypesetTable([name for name, _ in columns], lines, align, given.attrs.get("notes", ()))


def _label(name: object) -> str:
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _cell(value: object, column: str) -> str:
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "n/a" if value is None or value is pd.NA else str(value)
    number = float(value)
    if column.endswith("pvalue"):
        return format_probability(number)
    return (
        f"{number:.0f}" if math.isfinite(number) and number.is_integer() else format_number(number)
    )


def _of_figure(figure: Any) -> Picture:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight")
    # A PNG file opens with its width and height in pixels.
    width, height = np.frombuffer(png.getvalue(), ">u4", count=2, offset=16) / _DOTS_PER_INCH
    return Picture(png.getvalue(), (float(width), float(height)))
