"""A summary as text, HTML and LaTeX."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from logitgof.core._latex import escaped
from logitgof.core._noted import TEXT_WIDTH, note_as_html


@dataclass(frozen=True)
class Table:
    """Cells of plain text; `align` holds ``l`` or ``r`` for each column."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str


@dataclass(frozen=True, repr=False)
class Summary:
    """A report that prints as text and shows as HTML in a notebook."""

    _title: str
    _heading: Sequence[str]
    _tables: Sequence[Table]
    _notes: Sequence[str]

    def as_text(self) -> str:
        """Return the summary as plain text.

        Returns
        -------
        str
        """
        tables = [text_rows(table) for table in self._tables]
        width = max([TEXT_WIDTH, *(len(row) for rows in tables for row in rows)])
        lines = [self._title]
        for line in self._heading:
            lines += wrapped(line, width)
        for rows in tables:
            lines += ["-" * width, *rows]
        lines.append("-" * width)
        for note in self._notes:
            lines += wrapped(note, width)
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment.

        Returns
        -------
        str
        """
        heading = "".join(f"<br>{html.escape(line)}" for line in self._heading)
        notes = "".join(f"<li>{note_as_html(note)}</li>" for note in self._notes)
        return "\n".join(
            [
                '<div class="logitgof-summary tex2jax_ignore mathjax_ignore">',
                f"<p><strong>{html.escape(self._title)}</strong>{heading}</p>",
                *(_html_table(table) for table in self._tables),
                f"<ul>{notes}</ul></div>" if notes else "</div>",
            ]
        )

    def as_latex(self) -> str:
        """Return the summary as a LaTeX fragment that needs no package.

        Returns
        -------
        str
        """
        heading = [rf"\noindent\textbf{{{escaped(self._title)}}}", *map(escaped, self._heading)]
        notes = [rf"\noindent{{\small {escaped(note)}}}" for note in self._notes]
        return "\n\n".join(["\\\\\n".join(heading), *map(_latex_table, self._tables), *notes])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent="  ", break_on_hyphens=False)


def text_rows(table: Table) -> list[str]:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = (
            cell.ljust(width) if side == "l" else cell.rjust(width)
            for cell, width, side in zip(row, widths, table.align, strict=True)
        )
        lines.append("   ".join(cells).rstrip())
    return lines


def _html_table(table: Table) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{"left" if side == "l" else "right"};padding:.2em .7em">'
            f"{html.escape(cell)}</{tag}>"
            for cell, side in zip(row, table.align, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(line(row, "td") for row in table.rows)
    return (
        f'<table style="margin:.6em 0"><thead>{line(table.header, "th")}</thead>\n'
        f"<tbody>{body}</tbody></table>"
    )


def _latex_table(table: Table) -> str:
    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in [table.header, *table.rows])
    opening = rf"\medskip\noindent\begin{{tabular}}{{{table.align}}}"
    return "\n".join(
        [opening, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}\medskip"]
    )
