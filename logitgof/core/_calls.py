"""Calls of a constructor that another family than the binomial must read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

FAMILIES = ("ordinal", "multinomial")


class FormulaCall(NamedTuple):
    """`options` holds the other arguments of ``from_formula``."""

    formula: str
    data: Any
    scope: Mapping[str, Any]
    family: str
    options: Mapping[str, Any]


class ClassesCall(NamedTuple):
    """Outcomes, and predictions for three or more `classes`."""

    outcomes: Any
    probabilities: Any
    classes: Any


def is_other_family(family: Any) -> bool:
    return isinstance(family, str) and family in FAMILIES
