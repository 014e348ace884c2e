"""A table with headings, indented rows and footnotes, as text, HTML and LaTeX."""

import html
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from logitgof.core import TEXT_WIDTH, Table, escaped, note_as_html, text_rows, wrapped

_INDENT = "  "
# About so many letters of each of LaTeX's sizes fit the line of an article.
_LETTERS_BY_SIZE = {r"\small": 78, r"\footnotesize": 85, r"\scriptsize": 92, r"\tiny": 108}
# A long label wraps within this many letters, before the type shrinks.
_FEWEST_LETTERS = 16
_LINES_PER_PAGE = 40
# The gap between two columns, in letters; and a bold letter's mean width, in ems.
_GAP, _EMS_PER_LETTER = 2, 0.52


class Line(NamedTuple):
    """A row of cells, of which the first is its label."""

    cells: Sequence[str]
    is_heading: bool = False
    is_indented: bool = False


class TypesetTable:
    """Cells of plain text. A line break in the `header` may be kept, or be read as a space."""

    def __init__(
        self, header: Sequence[str], lines: Sequence[Line], align: str, notes: Sequence[str]
    ) -> None:
        self._header, self._lines, self._align = header, lines, align
        self.notes = tuple(map(str, notes))

    def as_text(self) -> str:
        """Return the table as plain text.

        Returns
        -------
        str
        """
        parts = [cell.split("\n") for cell in self._header]
        depth = max(map(len, parts))
        top, *lower = zip(*([""] * (depth - len(part)) + part for part in parts), strict=True)
        rows = [
            [_INDENT * line.is_indented + line.cells[0], *line.cells[1:]] for line in self._lines
        ]
        texts = text_rows(Table(top, [*lower, *rows], self._align))
        width = max(map(len, texts))
        rule = "-" * width
        notes = (line for note in self.notes for line in wrapped(note, max(width, TEXT_WIDTH)))
        return "\n".join([rule, *texts[:depth], rule, *texts[depth:], rule, *notes])

    def as_html(self) -> str:
        """Return the table as an HTML fragment.

        Returns
        -------
        str
        """

        def row(line: Line, tag: str, style: str = "") -> str:
            cells = []
            for place, (cell, side) in enumerate(zip(line.cells, self._align, strict=True)):
                look = f"text-align:{'left' if side == 'l' else 'right'};padding:.2em .7em;{style}"
                if place:
                    look += "white-space:nowrap"
                elif line.is_indented:
                    look += "padding-left:2em"
                elif line.is_heading:
                    look += "font-weight:bold"
                text = html.escape(cell).replace("\n", "<br>")
                cells.append(f'<{tag} style="{look}">{text}</{tag}>')
            return f"<tr>{''.join(cells)}</tr>"

        header = row(Line(self._header), "th", "border-bottom:1px solid;vertical-align:bottom;")
        return "\n".join(
            [
                '<div class="logitgof-table tex2jax_ignore mathjax_ignore">',
                '<table style="border-collapse:collapse;border-top:2px solid;'
                f'border-bottom:2px solid"><thead>{header}</thead><tbody>',
                *(row(line, "td") for line in self._lines),
                "</tbody></table>",
                *(
                    f'<p style="font-size:85%;margin:.3em 0">{note_as_html(n)}</p>'
                    for n in self.notes
                ),
                "</div>",
            ]
        )

    def as_latex(self) -> str:
        """Return the table as a LaTeX fragment that needs no package.

        Returns
        -------
        str
        """
        label_width, *widths = self._widths()
        taken, least = sum(widths) + _GAP * len(self._align), min(label_width, _FEWEST_LETTERS)
        size = next((s for s, line in _LETTERS_BY_SIZE.items() if taken + least <= line), r"\tiny")
        letters = min(label_width, max(_LETTERS_BY_SIZE[size] - taken, least))
        header = " & ".join(
            rf"\shortstack[{side}]{{" + r"\\".join(map(escaped, cell.split("\n"))) + "}"
            for cell, side in zip(self._header, self._align, strict=True)
        )
        opening = [
            rf"\noindent{{{size}\setlength{{\tabcolsep}}{{0.5em}}%",
            rf"\begin{{tabular}}{{p{{{_EMS_PER_LETTER * (letters + 2):g}em}}{self._align[1:]}}}",
            r"\hline\noalign{\smallskip}",
            header + r" \\",
            r"\hline\noalign{\smallskip}",
        ]
        tables = [
            "\n".join([*opening, *map(_latex_row, lines), r"\hline\end{tabular}\par}\smallskip"])
            for lines in self._pages(letters)
        ]
        notes = (rf"\noindent{{\footnotesize {escaped(note)}\par}}" for note in self.notes)
        return "\n\n".join([*tables, *notes])

    def _pages(self, letters: int) -> list[list[Line]]:
        """A tabular cannot break across pages, so a long table becomes several."""
        pages: list[list[Line]] = [[]]
        height = 0
        for line in self._lines:
            # A heading needs room for a row below it.
            needed = max(len(textwrap.wrap(line.cells[0], max(letters, 1))), 1)
            if height + needed + line.is_heading > _LINES_PER_PAGE and height:
                pages.append([])
                height = 0
            pages[-1].append(line)
            height += needed
        return pages

    def _widths(self) -> list[int]:
        """Count the letters of each column's longest line."""
        rows = [self._header, *(line.cells for line in self._lines)]
        columns = zip(*rows, strict=True)
        return [max(len(part) for cell in cells for part in cell.split("\n")) for cells in columns]

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _latex_row(line: Line) -> str:
    label = escaped(line.cells[0])
    if line.is_heading:
        label = rf"\textbf{{{label}}}"
    if line.is_indented:
        label = rf"\leftskip1em {label}"
    # The other cells hold numbers, whose hyphens are minus signs.
    numbers = (escaped(re.sub(r"(?<![\w.])-", "−", cell)) for cell in line.cells[1:])
    return " & ".join([rf"\raggedright {label}", *numbers]) + r" \tabularnewline"
