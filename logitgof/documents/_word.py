"""A Word file, whose tables can be edited."""

import io
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from logitgof.documents._parts import Paragraph, Part, Picture
from logitgof.documents._typeset import Line, TypesetTable

# In inches: the page's margins, and the room between them on either A4 or letter paper.
_MARGIN, _WIDTH, _HEIGHT = 1.0, 6.2, 8.5
# In points: the type of text, and the largest and smallest of a table.
_TEXT_SIZE, _TABLE_SIZES = 11, (7, 10)
# A table of up to so many rows stays on one page.
_MOST_ROWS_KEPT_TOGETHER = 25
# A letter's mean width and a cell's padding, in points for each point of the type.
_LETTER, _PADDING = 0.54, 1.2
# A long label wraps within this many letters, before the type shrinks.
_FEWEST_LETTERS = 18
# XML can hold no other character.
_FORBIDDEN = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def as_word(parts: Sequence[Part]) -> bytes:
    try:
        import docx
    except ImportError as error:
        raise ImportError(
            "Word files need python-docx: run `pip install python-docx`, or install logitgof with "
            "its `word` extra. An .html file needs nothing, and Word opens it."
        ) from error
    from docx.shared import Inches, Pt

    document: Any = docx.Document()
    properties = document.core_properties
    properties.author = properties.comments = ""
    properties.created = properties.modified = datetime.now(UTC)
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(_MARGIN)
    font = document.styles["Normal"].font
    font.name, font.size = "Times New Roman", Pt(_TEXT_SIZE)
    for part in parts:
        if isinstance(part, Paragraph):
            paragraph = document.add_paragraph()
            paragraph.add_run(_allowed(part.text)).bold = part.is_title
            paragraph.paragraph_format.keep_with_next = part.is_title
        elif isinstance(part, Picture):
            width, height = part.inches
            shrinkage = min(1, _WIDTH / width, _HEIGHT / height)
            document.add_picture(io.BytesIO(part.png), width=Inches(width * shrinkage))
        else:
            _add_table(document, part)
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def _add_table(document: Any, typeset: TypesetTable) -> None:
    from docx.shared import Pt

    size, widths = _type_and_widths(typeset)
    style = _cell_style(document, size)
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    header = table.add_row()
    _fill(header, Line(typeset._header), typeset._align, style, is_header=True)
    _add_element(header._tr.get_or_add_trPr(), "tblHeader")
    _rule(header, "top", "bottom")
    for line in typeset._lines:
        _fill(row := table.add_row(), line, typeset._align, style, is_header=False)
    if typeset._lines:
        _rule(row, "bottom")
    if len(typeset._lines) <= _MOST_ROWS_KEPT_TOGETHER:
        for earlier in table.rows[:-1]:
            earlier.cells[0].paragraphs[0].paragraph_format.keep_with_next = True
    for note in typeset.notes:
        paragraph = document.add_paragraph()
        paragraph.add_run(_allowed(note)).font.size = Pt(_TABLE_SIZES[1] - 1)
        paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(2)
    document.add_paragraph()  # Word would join two tables that touch.


def _type_and_widths(typeset: TypesetTable) -> tuple[float, list[float]]:
    """Return the largest type in which the numbers need not wrap, and the columns' widths."""
    label, *others = (_LETTER * letters + _PADDING for letters in typeset._widths())
    label += _PADDING  # It may be bold or indented.
    least = min(label, _LETTER * _FEWEST_LETTERS + _PADDING)
    page = 72 * _WIDTH
    size = max(min(int(2 * page / (least + sum(others))) / 2, _TABLE_SIZES[1]), _TABLE_SIZES[0])
    ems = [max(min(label, page / size - sum(others)), least), *others]
    return size, [width * min(size, page / sum(ems)) for width in ems]


def _cell_style(document: Any, size: float) -> Any:
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Pt

    name = f"Table text {size:g}"
    if name not in document.styles:
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = document.styles["Normal"], Pt(size)
        layout = style.paragraph_format
        layout.space_before, layout.space_after, layout.line_spacing = Pt(1.5), Pt(1.5), 1
    return document.styles[name]


def _fill(row: Any, line: Line, align: str, style: Any, is_header: bool) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    _add_element(row._tr.get_or_add_trPr(), "cantSplit")
    for place, (cell, text, side) in enumerate(zip(row.cells, line.cells, align, strict=True)):
        (paragraph,) = cell.paragraphs
        paragraph._p.style = style.style_id  # Setting it by the style itself is slow.
        paragraph.add_run(_allowed(text)).bold = is_header or (line.is_heading and not place)
        layout = paragraph.paragraph_format
        layout.alignment = WD_ALIGN_PARAGRAPH.LEFT if side == "l" else WD_ALIGN_PARAGRAPH.RIGHT
        layout.keep_with_next = is_header or line.is_heading
        if line.is_indented and not place:
            layout.left_indent = style.font.size
        if is_header:
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM


def _rule(row: Any, *sides: str) -> None:
    for cell in row.cells:
        properties = cell._tc.get_or_add_tcPr()
        borders = _add_element(properties, "tcBorders")
        properties.insert(1, borders)  # The schema wants them just after the cell's width.
        for side in sides:
            _add_element(borders, side, val="single", sz="8")


def _add_element(parent: Any, tag: str, **attributes: str) -> Any:
    """Add what python-docx has no call for."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): text for name, text in attributes.items()})
    parent.append(element)
    return element


def _allowed(text: str) -> str:
    return _FORBIDDEN.sub("\ufffd", text)
