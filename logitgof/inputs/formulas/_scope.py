"""What the names in a formula can mean, apart from columns."""

import builtins
import sys
from collections import ChainMap
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from logitgof.core import InputError, suggestion
from logitgof.inputs.formulas._functions import PROVIDED, R_FUNCTIONS

Scope = Mapping[str, Any]
_INTERACTIVE = {"breakpoint", "copyright", "credits", "exit", "help", "input", "license", "quit"}
_SMOOTH = "Penalised smooths are not supported. Use a fixed spline, such as ns(x, df=4)."
RANDOM_EFFECTS = (
    "Random effects are written as in y ~ x + (1 | g), and need two outcomes or ordered ones, and "
    "no other "
    "design. They give the effects within a group. For the effects on the whole population, "
    "leave the term out and pass cluster= to goodness_of_fit."
)
_UNSUPPORTED = dict.fromkeys(["s", "lo", "te", "ti", "t2", "pspline"], _SMOOTH)
_UNSUPPORTED |= dict.fromkeys(["cluster", "frailty", "Error"], RANDOM_EFFECTS)
_UNSUPPORTED["strata"] = "It must be a term of its own, as in 'case ~ x + strata(set)'."


def caller_scope() -> Scope:
    """Return the variables of the nearest caller outside the package."""
    frame = sys._getframe(1)
    # A cached property is reached through a frame of functools.
    inside = ("logitgof.", "functools")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inside):
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def look_up(name: str, scope: Scope, *, is_called: bool) -> Any:
    """Return the caller's object of this name, else the provided one; KeyError if neither."""
    if name in scope and _is_meant(name, scope[name], is_called):
        return scope[name]
    if name in PROVIDED or name in _INTERACTIVE:
        return PROVIDED[name]
    return vars(builtins)[name]


def unknown_function(name: str) -> InputError:
    if name in _UNSUPPORTED:
        return InputError(f"The formula calls {name}(). {_UNSUPPORTED[name]}")
    return InputError(
        f"The formula calls {name}(), which is not defined.{suggestion(name, R_FUNCTIONS)} "
        f"Besides your own functions, patsy's and those of np and pd, it may call "
        f"{', '.join(sorted(R_FUNCTIONS, key=str.casefold))}."
    )


def _is_meant(name: str, variable: Any, is_called: bool) -> bool:
    """A logger called `log`, math.log, or a type variable `T`, is not what a formula means."""
    if name in ("T", "F") and not is_called:
        return isinstance(variable, Number) or hasattr(variable, "__len__")
    if not is_called:
        return True
    library = str(getattr(variable, "__module__", "")).split(".")[0]
    is_stock = library in ("math", "patsy") or (
        variable is getattr(np, name, None) and isinstance(variable, np.ufunc)
    )
    return callable(variable) and not (is_stock and name in R_FUNCTIONS)
