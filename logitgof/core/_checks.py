"""Checks on scalar arguments, and frozen copies of arrays."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from logitgof.core._errors import DesignSizeError, InputError
from logitgof.core._types import Array
from logitgof.core._wording import listed, quoted, suggestion

# A fit costs the cube of its columns, and a billion cells take 8 GB.
MOST_COLUMNS, MOST_CELLS = 2500, 10**9


def check_choice(value: object, choices: Iterable[str], name: str) -> str:
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    raise InputError(
        f"Unknown {name} {quoted(value)}.{suggestion(value, known)} "
        f"Choose from {listed(known, most=20)}."
    )


def check_real(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {quoted(value)}.")
    return float(value)


def check_whole(value: object, name: str, minimum: int) -> int:
    number = check_real(value, name)
    if number != int(number) or number < minimum:
        raise InputError(f"{name} must be a whole number, {minimum} or more, not {quoted(value)}.")
    return int(number)


def check_level(value: object, name: str = "alpha") -> float:
    level = check_real(value, name)
    if not 0 < level < 1:
        raise InputError(f"{name} must lie between 0 and 1 (0.05 for 5%), not {quoted(value)}.")
    return level


def check_points(values: Any, name: str) -> Array:
    """Return the points at which a distribution is to be evaluated."""
    try:
        if values is not None:
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number or an array of numbers, not {values!r}.")


def read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


def check_design_size(rows: int, widths: Mapping[str, float]) -> None:
    """Raise if a design is too large to hold. `widths` has the count of each term's columns."""
    columns = sum(widths.values())
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        widest = max(reversed(list(widths)), key=lambda name: widths[name])
        raise DesignSizeError(
            f"The term {quoted(widest)} has {widths[widest]:,.0f} of the design's {columns:,.0f} "
            f"columns, too many to hold: the limit is {MOST_COLUMNS:,} columns and {MOST_CELLS:,} "
            "cells. Is an identifier being read as a factor, or are many terms crossed?"
        )
