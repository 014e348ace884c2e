"""What the names in a formula can mean, apart from columns."""

import builtins
import keyword
import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy.builtins

from logitgof.core._checks import check_whole
from logitgof.core._types import Array


class _Polynomial:
    """R's poly(): another basis for the same column space, remembered for new rows."""

    def memorize_chunk(self, x: Any, degree: int = 1, raw: bool = False) -> None:
        self.centre, self.scale = (
            (0.0, 1.0) if raw else (float(np.mean(x)), float(np.std(x)) or 1.0)
        )

    def memorize_finish(self) -> None:
        """Do nothing; patsy requires the method."""

    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> Array:
        standard = (np.asarray(x, dtype=float) - self.centre) / self.scale
        return np.vander(standard, check_whole(degree, "The degree of poly()", 1) + 1, True)[:, 1:]


def _identity(x: Any) -> Any:
    return x


def _cbind(*columns: Any) -> Array:
    return np.column_stack(columns)


_PROVIDED: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "sqrt", "exp")},
    "np": np,
    "factor": patsy.builtins.C,
    "poly": patsy.stateful_transform(_Polynomial),
    "offset": _identity,
    "cbind": _cbind,
    "TRUE": True,
    "FALSE": False,
}


def caller_scope() -> Mapping[str, Any]:
    """Return the variables of the nearest caller outside the package."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("logitgof."):
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def is_python(name: str, role: str) -> bool:
    """Say whether Python itself gives the name a meaning in this role."""
    return keyword.iskeyword(name) or (role != "variable" and hasattr(builtins, name))


def look_up(name: str, role: str, scope: Mapping[str, Any]) -> Any:
    """Return the caller's object of this name, else the provided one; KeyError if neither."""
    if name in scope:
        found = scope[name]
        # A logger called `log`, or math.log, is not what a formula means by log().
        is_usable = callable(found) and getattr(found, "__module__", None) != "math"
        if role != "function" or is_usable or name not in _PROVIDED:
            return found
    return _PROVIDED[name]
