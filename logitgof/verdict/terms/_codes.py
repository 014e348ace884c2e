"""Values such as -1 and 999, which may be a code for "missing"."""

import re

import numpy as np

from logitgof.core import Array, Note, Topic

# The customary codes: a negative digit, 77, 88, a run such as 666, or one such as 97 or 998.
_CUSTOMARY = re.compile(r"-\d|-?(77|88|(\d)\2{2,}|9+[789])")
_FEWEST_FOR_A_CODE = 3
# A code on a scale of answers is outnumbered by the answers more than so many times.
_ANSWERS_PER_CODE = 5
# Gaps from the other values, as shares of their range: the least that counts, a clear one, and one
# so wide that it suffices without a customary spelling, or without repeats.
_LEAST_GAP, _CLEAR_GAP, _WIDE_GAP = 0.2, 0.3, 1
# A clear gap is also wider than this many of the steps between the other values.
_CLEAR_GAP_IN_STEPS = 3
# The distinct values that the others need: for any code to stand apart; for -1 to be no part of a
# grid from 0; and for a code that is not customary.
_FEWEST_LEVELS, _LONGEST_GRID, _MANY_LEVELS = 4, 12, 20
# A scale of answers ends here at most, if its 9 is to stand apart.
_LONGEST_SCALE = 5


def missing_code(values: Array) -> float | None:
    """Return the least or greatest value, if it stands apart as a code does."""
    for code in values.min(), values.max():
        others = values[values != code]
        if len(others) and _stands_apart(code, others, len(values) - len(others)):
            return float(code)
    return None


def _stands_apart(code: float, others: Array, count: int) -> bool:
    """Whether a `code` that occurs `count` times is unlike the `others`."""
    least, most = others.min(), others.max()
    is_customary = bool(_CUSTOMARY.fullmatch(f"{code:.15g}"))
    is_repeated = count >= _FEWEST_FOR_A_CODE
    if least == most or not (is_customary or is_repeated or code == 9):
        return False
    if (is_customary or code == 9) and code not in (-1, least - 1) and _is_answer_scale(others):
        is_binary = most == least + 1
        return len(others) > _ANSWERS_PER_CODE * count and (is_repeated or is_binary)
    gap = min(abs(code - least), abs(code - most)) / (most - least)
    is_only_negative = code < 0 <= least
    if not (is_only_negative or gap > _LEAST_GAP):
        return False
    levels = len(np.unique(others))
    if levels < _FEWEST_LEVELS:
        return False
    is_apart = gap > _CLEAR_GAP and gap * levels > _CLEAR_GAP_IN_STEPS
    if is_customary and (is_only_negative or (is_apart and (is_repeated or gap > _WIDE_GAP))):
        is_on_a_grid = code == -1 and least == 0 and levels <= _LONGEST_GRID  # As in -1, 0, 1, 2.
        return not is_on_a_grid
    least_gap = _LEAST_GAP if code == 0 else _WIDE_GAP
    return bool(is_repeated and levels > _MANY_LEVELS and gap > least_gap)


def _is_answer_scale(values: Array) -> bool:
    """Whether the values are every whole number of a short scale from 0 or 1."""
    least, most = values.min(), values.max()
    if least not in (0, 1) or most > _LONGEST_SCALE:
        return False
    return np.array_equal(np.unique(values), np.arange(least, most + 1))


def missing_code_note(name: str, value: float) -> Note:
    text = f'In {name}, {value:.15g} stands apart from the rest and may be a code for "missing".'
    return Note(text, Topic.CAUTION, name)
