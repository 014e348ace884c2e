"""The map in docs/contributing.md."""

import re
from pathlib import Path

import logitgof

ROOT = Path(__file__).parents[1]
ROWS = re.findall(
    r"^\| `(\S+)/` \|.*\| (.*) \|$", (ROOT / "docs/contributing.md").read_text("utf-8"), re.M
)
FOLDERS = [folder for folder, _ in ROWS]


def test_the_map_lists_every_folder_and_real_files():
    package = ROOT / "logitgof"
    found = {path.parent.relative_to(package).as_posix() for path in package.rglob("_[a-z]*.py")}
    assert found == set(FOLDERS)
    for folder, starts in ROWS:
        assert all((package / folder / name).exists() for name in re.findall("`(.+?)`", starts))


def test_the_tests_mirror_the_package_two_folders_deep():
    tests = ROOT / "tests"
    tested = {path.parent.relative_to(tests).as_posix() for path in tests.rglob("*/test_*.py")}
    assert tested - {"rules"} <= set(FOLDERS)
    assert all((tests / folder).is_dir() for folder in FOLDERS if folder.count("/") < 2)


def test_no_folder_is_crowded():
    for folder in FOLDERS:
        assert len(list((ROOT / "logitgof" / folder).glob("_[a-z]*.py"))) <= 14, folder


def test_imports_run_one_way():
    shared, siblings = FOLDERS[: FOLDERS.index("distributions") + 1], FOLDERS[-3:]
    for place, folder in enumerate(FOLDERS):
        allowed = {*shared, folder} if folder in siblings else set(FOLDERS[: place + 1])
        for path in (ROOT / "logitgof" / folder).glob("*.py"):
            imported = re.findall(
                r"from logitgof\.([\w.]+?)(?:\._\w+)? import", path.read_text("utf-8")
            )
            assert {name.replace(".", "/") for name in imported} <= allowed, path


def test_folders_are_entered_by_their_front_door():
    for folder in FOLDERS:
        for path in (ROOT / "logitgof" / folder).glob("*.py"):
            modules = re.findall(r"from logitgof\.([\w.]+)\._\w+ import", path.read_text("utf-8"))
            assert set(modules) <= {folder.replace("/", ".")}, path


def test_the_version_is_in_the_citation_and_heads_the_changelog():
    assert f"version: {logitgof.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    versions = re.findall(r"^## (.+)$", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)
    assert versions[0] == logitgof.__version__
