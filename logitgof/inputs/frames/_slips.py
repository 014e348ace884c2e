"""Signs that labels are not what the user meant. None changes a result."""

import difflib
import re
import unicodedata
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import InputError, caution, listed, quoted
from logitgof.inputs.frames._columns import are_bands, is_labels, looks_numeric, to_labels, widened

# An ordinal's ending, as in "1st", is no unit; nor is the word in "1_Good".
_NUMBER_WITH_UNIT = re.compile(r"[\d.,]+(?!(?i:st|nd|rd|th)\b)\s*[^\W\d_][\w/]*")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}|\d{{4}}-?q[1-4]"
    rf"|(\d\d?[- ]?)?{_MONTH}[-. ]*(\d\d?,? )?\d{{2,4}})([ t]\d\d?:.*)?",
    re.IGNORECASE,
)
# The search for typos compares every pair of levels.
_MOST_LEVELS_COMPARED = 200
# A sample with more distinct values is not taken for group labels.
_MOST_GROUPS = 20
# A typo keeps this share of a word's letters, as one slip in the shortest word does.
_SHORTEST_WORD, _TYPO_SIMILARITY = 4, 0.75


def spelling_notes(labels: pd.Series, name: str) -> list[str]:
    """Point out labels that nearly spell one another. They stay apart, as genotypes must."""
    levels = list(labels.cat.categories)
    codes = labels.cat.codes.to_numpy()
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    count_by_level = dict(zip(levels, counts, strict=True))
    notes = _respelling_notes(count_by_level, name)
    if len(levels) <= _MOST_LEVELS_COMPARED:
        notes += _typo_notes(count_by_level, name)
    return notes


def _respelling_notes(count_by_level: dict[Any, int], name: str) -> list[str]:
    """Point out labels that differ only in case, spaces or full stops."""
    by_folded: dict[str, list[Any]] = {}
    for level, count in count_by_level.items():
        if count:
            by_folded.setdefault(_folded(level), []).append(level)
    return [
        caution(
            f"In {quoted(name)}, {listed(alike)} count as different labels; recode if they are one."
        )
        for alike in by_folded.values()
        if len(alike) > 1
    ]


def _typo_notes(count_by_level: dict[Any, int], name: str) -> list[str]:
    words = {level: count for level, count in count_by_level.items() if isinstance(level, str)}
    notes: list[str] = []
    for rare in (word for word, count in words.items() if count == 1):
        if close := [word for word, count in words.items() if count > 1 and _is_typo(rare, word)]:
            notes.append(
                caution(
                    f"In {quoted(name)}, {quoted(rare)} occurs once and nearly spells "
                    f"{quoted(close[0])}; recode if they are one."
                )
            )
    return notes


def factor_notes(levels: list[Any], name: str) -> list[str]:
    """Point out a factor whose levels are dates or numbers."""
    is_dated = all(
        isinstance(level, date | pd.Period) or _DATE.fullmatch(str(level)) for level in levels
    )
    # Amounts share a unit or two, where numbered labels such as "1 Good" each have a word.
    units = {re.sub(r"[\d.,\s]", "", str(level)) for level in levels}
    has_units = 2 * len(units) <= len(levels) + 1 and all(
        _NUMBER_WITH_UNIT.fullmatch(str(level)) for level in levels
    )
    if (
        len(levels) <= 2
        or are_bands(levels)
        or not (is_dated or has_units or looks_numeric(levels))
    ):
        return []
    dates = "holds dates, and " if is_dated else ""
    return [
        f"{quoted(name)} {dates}is a factor with {len(levels)} levels "
        f"({listed(levels, 3)}); convert it to numbers if you meant a slope."
    ]


def check_sample_is_not_labels(
    values: pd.DataFrame, other: pd.Series, name: str, call: str
) -> list[str]:
    """Refuse, or note, a sample that looks like the group of each row of `values`."""
    columns = [widened(column) for _, column in values.items()]
    if len(other) != len(values) or any(column.dtype.kind not in "iuf" for column in columns):
        return []
    if other.dtype.kind == "f" and (other % 1 > 0).any():
        return []
    levels = list(to_labels(other).cat.remove_unused_categories().cat.categories)
    problem = (
        f"{quoted(name)} looks like group labels ({listed(levels, 4)}), but each argument is one "
        f"group's values. With a column of labels, use {call}."
    )
    is_few = 2 <= len(levels) <= min(len(other) / 2, _MOST_GROUPS)
    if is_labels(other) or (is_few and (len(columns) > 1 or not looks_numeric(levels))):
        raise InputError(problem)
    is_whole = is_few and all(isinstance(level, int | float) and level % 1 == 0 for level in levels)
    is_unlike = any(
        column.nunique() > len(levels) + 2 or (column % 1 > 0).any() for column in columns
    )
    return [problem] if is_whole and is_unlike else []


def _folded(level: Any) -> str:
    folded = unicodedata.normalize("NFKC", str(level)).casefold()
    return re.sub(r"[\s\0]|(?<!\d)\.(?!\d)|\.$", "", folded)


def _is_typo(rare: str, common: str) -> bool:
    folded_rare, folded_common = _folded(rare), _folded(common)
    # Labels such as "site 1" and "site 2", or "group A" and "group B", differ on purpose.
    is_numbered = re.sub(r"\d", "", folded_rare) == re.sub(r"\d", "", folded_common)
    is_lettered = rare[:-1] == common[:-1] and not (rare[-2:].islower() and rare[-2:].isalpha())
    if is_numbered or is_lettered or max(len(folded_rare), len(folded_common)) < _SHORTEST_WORD:
        return False
    if sorted(folded_rare) == sorted(folded_common):
        return True
    return difflib.SequenceMatcher(None, folded_rare, folded_common).ratio() >= _TYPO_SIMILARITY
