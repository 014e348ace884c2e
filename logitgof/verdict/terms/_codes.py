"""Values such as -1 and 999, which may be a code for "missing"."""

import re

import numpy as np

from logitgof.core import Array, Note, Topic

_CODE = re.compile(r"-\d|-?(77|88|(\d)\2{2,}|9+[789])")
_FEWEST_FOR_A_CODE = 3
# A scale of answers ends here at most, if its 9 is to stand apart.
_LONGEST_SCALE = 5


def missing_code(values: Array) -> float | None:
    """Return the least or greatest value, if it stands apart as a code does."""
    for code in values.min(), values.max():
        rest = values[values != code]
        if len(rest) and _stands_apart(code, rest, len(values) - len(rest)):
            return float(code)
    return None


def _stands_apart(code: float, rest: Array, count: int) -> bool:
    least, most = rest.min(), rest.max()
    is_spelled, is_repeated = bool(_CODE.fullmatch(f"{code:.15g}")), count >= _FEWEST_FOR_A_CODE
    if least == most or not (is_spelled or is_repeated or code == 9):
        return False
    if code not in (-1, least - 1) and least in (0, 1) and most <= _LONGEST_SCALE:
        is_scale = np.array_equal(np.unique(rest), np.arange(least, most + 1))
        if is_scale and (is_spelled or code == 9):
            return len(rest) > 5 * count and (is_repeated or most == least + 1)
    gap = min(abs(code - least), abs(code - most)) / (most - least)
    is_negative = code < 0 <= least
    if not (is_negative or gap > 0.2) or (levels := len(np.unique(rest))) < 4:
        return False
    is_apart = gap > 0.3 and gap * levels > 3
    if is_spelled and (is_negative or (is_apart and (is_repeated or gap > 1))):
        return bool(code != -1 or least != 0 or levels > 12)  # A grid such as -1, 0, 1, 2 has none.
    return bool(is_repeated and levels > 20 and gap > (0.2 if code == 0 else 1))


def missing_code_note(name: str, value: float) -> Note:
    text = f'In {name}, {value:.15g} stands apart from the rest and may be a code for "missing".'
    return Note(text, Topic.CAUTION, name)
