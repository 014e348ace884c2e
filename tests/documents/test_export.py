import sys
from html.parser import HTMLParser
from pathlib import Path

import docx
import matplotlib.pyplot as plt
import pandas as pd
import pytest

from logitgof import InputError, export, fit
from tests.models.cases import DATA, REGRESSIONS, report_on

LABEL = "<script>é & 100% $x_1$ \\input{a} 体重"


@pytest.fixture(scope="module")
def table():
    return fit("y ~ z + g", DATA).table(labels={"g": LABEL})


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.sources = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture
def parts(table):
    figure, axes = plt.subplots(1, 2, figsize=(2, 1))
    yield f"{LABEL}\n\nSecond", table, axes, table.to_frame(), report_on("binomial")
    plt.close(figure)


def test_word_has_real_tables_and_one_picture_for_each_figure(tmp_path, parts):
    document = docx.Document(export(tmp_path / "paper.docx", *parts))
    assert [paragraph.text for paragraph in document.paragraphs[:2]] == [LABEL, "Second"]
    assert len(document.inline_shapes) == 1
    assert len(document.tables) == 3
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert [row[0] for row in rows[-4:]] == [LABEL, "a", "b", "c"]
    assert rows[-3][2] == "1 (reference)"


def test_html_stands_alone_and_keeps_labels_as_text(tmp_path, parts):
    page = Page(export(tmp_path / "paper.HTML", *parts))
    assert "script" not in page.tags
    assert page.tags.count("table") == 3
    assert page.texts.count(LABEL) == 2
    assert [source[:14] for source in page.sources] == ["data:image/png"]


def test_a_frames_row_labels_are_written(tmp_path):
    counts = pd.DataFrame({"a": [1, 2]}, index=pd.Index(["u", "v"], name="arm"))
    nested = counts.set_index(pd.Index([7, 8], name=0), append=True)
    document = docx.Document(export(tmp_path / "paper.docx", counts, nested, counts.a))
    cells = [[[cell.text for cell in row.cells] for row in t.rows] for t in document.tables]
    assert cells[0] == cells[2] == [["arm", "a"], ["u", "1"], ["v", "2"]]
    assert cells[1] == [["arm", "0", "a"], ["u", "7", "1"], ["v", "8", "2"]]


@pytest.mark.parametrize("name", REGRESSIONS)
def test_every_table_of_a_model_is_written_as_it_is_returned(tmp_path, name):
    report = report_on(name)
    tables = [report.to_frame(), report.coefficients(), report.performance(), report.misfit]
    texts = Page(export(tmp_path / "paper.html", *tables, report.model.effects())).texts
    assert all(
        str(label) in texts for table in tables for label in table.index.get_level_values(-1)
    )


def test_latex_keeps_labels_as_text(table):
    latex = table.as_latex()
    assert r"100\%" in latex
    assert r"\input" not in latex
    assert "$x" not in latex.replace(r"\$", "")


def test_a_long_latex_table_is_cut_into_pages_and_keeps_its_rows():
    latex = fit("hits ~ C(id)", DATA[:300], trials=10).table().as_latex()
    assert latex.count(r"\begin{tabular}") == latex.count("Variable") == 2
    assert latex.count(r"\tabularnewline") == 51


@pytest.mark.parametrize(
    ("name", "parts", "cause"),
    [
        ("old.pdf", ["text"], ".docx or .html"),
        ("old.html", ["text", {"a": 1}], "dict"),
        ("old.docx", [], "nothing"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, name, parts, cause):
    (path := tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=cause):
        export(path, *parts)
    assert path.read_text() == "old"


def test_a_missing_extra_or_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "old.docx").write_text("old")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "docx", None)
        with pytest.raises(ImportError, match="`word` extra"):
            export(path, "text")

    def write_half(self, contents):
        self.write_text("half")
        raise OSError("No space left")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(OSError, match="No space"):
        export(path, "text")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
