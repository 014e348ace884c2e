"""One Word or HTML file, from tables, summaries, figures and text."""

from __future__ import annotations

import base64
import html
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from logitgof.core import InputError, quoted
from logitgof.documents._parts import Paragraph, Part, Picture, parts_of
from logitgof.documents._word import as_word

_STYLE = "body{font-family:Georgia,serif;max-width:60em;margin:2em auto;padding:0 1em}"
_STYLE += ".logitgof-table,img{margin:1.5em 0;max-width:100%}body>p{white-space:pre-line}"


def export(path: str | os.PathLike[str], *parts: Any) -> Path:
    """Write tables, summaries, figures and text, in their order, to one file.

    Word's tables can be edited, and an HTML file holds its own pictures. If anything fails, an
    older file of that name stays as it was.

    Parameters
    ----------
    path : str or Path
        It ends in ``.docx``, which needs the ``word`` extra, or in ``.html``.
    *parts
        Text, with a blank line between paragraphs; a figure, or any of its axes; a table from
        `FittedModel.table` or `FittedModel.subgroups`; a DataFrame, with any notes; a `Summary`,
        or a report, model, test, refinement or validation, for its summary; or a list of these.

    Returns
    -------
    Path

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from logitgof import datasets, export, fit
    >>> model = fit("cases / subjects ~ alcohol", datasets.load("esophageal_cancer"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(pathlib.Path(folder, "paper.html"), model.methods_text(), model.table()).name
    'paper.html'
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("export takes the file's name first, as in export('paper.docx', table).")
    target = Path(path).expanduser()
    writers = {".docx": as_word, ".html": _as_html, ".htm": _as_html}
    if target.suffix.lower() not in writers:
        raise InputError(
            f"The file's name must end in .docx or .html, unlike {quoted(target.name)}. For LaTeX, "
            "use a table's as_latex()."
        )
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {quoted(str(target.parent))} to write in.")
    if not (contents := list(parts_of(parts))):
        raise InputError("export was given nothing to write.")
    _replace(target.resolve(), writers[target.suffix.lower()](contents))
    return target


def _replace(target: Path, contents: bytes) -> None:
    """Write beside the target and then rename, so that a full disk cannot spoil an older file."""
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder, target.name)
        draft.write_bytes(contents)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def _as_html(parts: Sequence[Part]) -> bytes:
    head = f'<head><meta charset="utf-8"><title>Results</title><style>{_STYLE}</style></head>'
    lines = ["<!DOCTYPE html>", f"<html>{head}<body>", *map(_html_of, parts), "</body></html>\n"]
    return "\n".join(lines).encode(errors="replace")


def _html_of(part: Part) -> str:
    if isinstance(part, Paragraph):
        tag = "h3" if part.is_title else "p"
        return f"<{tag}>{html.escape(part.text)}</{tag}>"
    if isinstance(part, Picture):
        source = f"data:image/png;base64,{base64.b64encode(part.png).decode()}"
        return f'<div><img alt="Figure" style="width:{part.inches[0]:.2f}in" src="{source}"></div>'
    return part.as_html()
