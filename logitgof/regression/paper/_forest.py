"""A forest plot, between the columns of its table. Lengths are in points."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from logitgof.core import Array, literal, opens_as_caution, pyplot
from logitgof.documents import Line
from logitgof.regression.effects import draw_intervals, scale_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TYPE_SIZE = 9
# The height of a line of text and what a row adds to it; the gap between columns; a level's indent.
_LINE, _ROW_SPACE, _GAP, _INDENT = 11.0, 5.0, 14.0, 10.0
_PANEL_WIDTH, _MARGIN = 190.0, 10.0
# The room below the rows for the axis, and what the header needs beside its lines.
_AXIS, _HEADER_SPACE = 3 * _LINE + 6, 8
_LETTERS_IN_A_LABEL = 34
# A letter of a caution is about so wide.
_LETTER = 4.6


class Forest(NamedTuple):
    """Each of the `series` has (3, lines) estimates and limits, which are NaN on a heading.

    So many of the table's columns are `left_of_the_panel`.
    """

    series: Mapping[str, Array]
    is_ratio: bool
    axis_label: str
    left_of_the_panel: int


def plot_forest(
    header: Sequence[str],
    lines: Sequence[Line],
    forest: Forest,
    notes: Sequence[str],
    ax: "Axes | None",
) -> "Axes":
    labels = [textwrap.fill(line.cells[0], _LETTERS_IN_A_LABEL) for line in lines]
    lines = [
        line._replace(cells=[label, *line.cells[1:]])
        for line, label in zip(lines, labels, strict=True)
    ]
    heights = np.array([_LINE * (label.count("\n") + 1) + _ROW_SPACE for label in labels])
    y = np.cumsum(heights) - heights / 2

    widths = _column_widths(header, lines) + _GAP
    left, right = np.split(widths, [forest.left_of_the_panel])
    whole_width = widths.sum() + _PANEL_WIDTH
    cautions = "\n".join(
        textwrap.fill(note, int(whole_width / _LETTER)) for note in notes if opens_as_caution(note)
    )
    if ax is None:
        below = _AXIS + _LINE * len(cautions.splitlines())
        above = _HEADER_SPACE + _LINE * max(cell.count("\n") + 1 for cell in header)
        ax = _axes_with_room(left.sum(), right.sum(), heights.sum(), above, below)
    _draw_series(ax, y, forest)
    ax.set(ylim=(heights.sum(), 0), yticks=[])
    ax.set_xlabel(forest.axis_label, size=_TYPE_SIZE)
    ax.tick_params(labelsize=_TYPE_SIZE)
    ax.spines[["left", "right", "top"]].set_visible(False)

    # Each column hangs on an edge of the panel: the labels by their left side, and the others by
    # their right.
    edges = [0] * len(left) + [1] * len(right)
    shifts = [*(np.cumsum(left) - left.sum() - _GAP), *np.cumsum(right)]
    shifts[0] = -left.sum()
    for column, (edge, shift) in enumerate(zip(edges, shifts, strict=True)):
        side = "right" if column else "left"
        _write(ax, header[column], (edge, 0), (shift, 4), ha=side, va="bottom", weight="bold")
        for line, height in zip(lines, y, strict=True):
            is_label = not column
            offset = shift + _INDENT * (is_label and line.is_indented), 0
            weight = "bold" if is_label and line.is_heading else "normal"
            _write(
                ax, line.cells[column], (edge, height), offset, ha=side, va="center", weight=weight
            )
    _write(ax, cautions, (0, heights.sum()), (shifts[0], -_AXIS), va="top", size=_TYPE_SIZE - 1)
    return ax


def _column_widths(header: Sequence[str], lines: Sequence[Line]) -> Array:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    def width(text: str, is_bold: bool) -> float:
        font = FontProperties(size=_TYPE_SIZE, weight="bold" if is_bold else "normal")
        measure = text_to_path.get_text_width_height_descent
        return float(max(measure(part, font, ismath=False)[0] for part in text.split("\n")))

    widths = [[width(cell, True) for cell in header]]
    for line in lines:
        label = width(line.cells[0], line.is_heading) + _INDENT * line.is_indented
        widths.append([label, *(width(cell, False) for cell in line.cells[1:])])
    return np.asarray(np.max(widths, axis=0))


def _axes_with_room(left: float, right: float, height: float, above: float, below: float) -> "Axes":
    size = np.array([left + _PANEL_WIDTH + right, above + height + below]) + 2 * _MARGIN
    figure = pyplot().figure(figsize=size / 72, layout="none")
    corner, extent = np.array([[left + _MARGIN, below + _MARGIN], [_PANEL_WIDTH, height]]) / size
    axes: Axes = figure.add_axes((*corner, *extent))
    return axes


def _draw_series(ax: "Axes", y: Array, forest: Forest) -> None:
    """The last series is the chief one, and an earlier one stands hollow above it."""
    count = len(forest.series)
    points = np.hstack(list(forest.series.values()))
    heights = np.concatenate([y + _ROW_SPACE * (place - (count - 1) / 2) for place in range(count)])
    is_finite = scale_axis(ax, points, heights, forest.is_ratio)
    ax.axvline(float(forest.is_ratio), color="0.5", lw=1, ls="--")
    for place, name in enumerate(forest.series):
        rows = slice(place * len(y), (place + 1) * len(y))
        colour, face = ("C0", "C0") if place == count - 1 else ("0.45", "white")
        shown = is_finite[0, rows]
        ax.plot(
            points[0, rows][shown],
            heights[rows][shown],
            "s",
            ms=4,
            color=colour,
            mfc=face,
            label=name,
            zorder=3,
        )
        draw_intervals(ax, heights[rows], points[1:, rows], is_finite[1:, rows], colour)
    if count > 1:
        place_above: dict[str, Any] = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "borderaxespad": 0,
        }
        ax.legend(ncols=count, fontsize=_TYPE_SIZE, frameon=False, handletextpad=0, **place_above)


def _write(
    ax: "Axes",
    text: str,
    anchor: tuple[float, float],
    offset: tuple[float, float],
    size: float = _TYPE_SIZE,
    **style: Any,
) -> None:
    if text:
        ax.annotate(
            literal(text),
            anchor,
            offset,
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            annotation_clip=False,
            size=size,
            **style,
        )
