"""Pickles that outlive the package's layout.

A stored fit names the package's classes by the module in which they were first released. This is
the one place that knows where they live now, so a module that moves changes only its line here.
"""

import copyreg
import importlib
import io
import pickle
import pkgutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from operator import getitem
from types import FunctionType, ModuleType
from typing import Any

import joblib

_HOMES = {
    "binomial.fitting._predicting": "models.binomial.estimates._results",
    "binomial.model._links": "models._links",
    "categorical._data": "models.categorical.fitting._data",
    "categorical._families": "models.categorical.fitting._families",
    "categorical._predicting": "models.categorical._results",
    "matched._results": "models.matched._results",
    **{
        f"formulas.{name}": f"inputs.formulas.{name}"
        for name in ("_bases", "_contrasts", "_design", "_evaluation", "_factors", "_functions")
    },
    **{f"formulas.{name}": f"inputs.formulas.{name}" for name in ("_operators", "_syntax")},
    **{
        f"sources.{name}": f"inputs.sources.{name}"
        for name in ("_formula", "_predictions", "_rows", "_source", "_statsmodels")
    },
}
_RELEASED_AS = {f"logitgof.{home}": released for released, home in _HOMES.items()}
# Format 2 had these names for what is in `sources` now.
_HOMES |= {
    "binomial.model._source": "inputs.sources",
    "binomial.reading._sources": "inputs.sources",
}


def named(released_module: str, name: str) -> Any:
    """Find a class or function. Stored fits call this and `blank`, so both stay here."""
    if name.startswith("__"):  # Tools that look through sys.modules need not import anything.
        raise AttributeError(name)
    return getattr(importlib.import_module(f"logitgof.{_HOMES[released_module]}"), name)


def blank(stored_class: bytes) -> object:
    return object.__new__(pickle.loads(stored_class))


def keep_released_modules() -> None:
    """Let ``pickle`` import the modules that earlier releases' files name."""
    for released in _HOMES:
        parts = ["logitgof", *released.split(".")]
        for name in (".".join(parts[:depth]) for depth in range(2, len(parts) + 1)):
            module = sys.modules.setdefault(name, ModuleType(name))
        vars(module)["__getattr__"] = partial(named, released)


def stored(value: object) -> bytes:
    """Pickle what a formula may hold: patsy's transforms, and the user's functions and modules."""
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


def storable(names: Mapping[str, object]) -> dict[str, object]:
    """Keep those of a caller's variables that can be pickled at all."""
    kept = {}
    for name, value in names.items():
        with suppress(pickle.PicklingError, TypeError, NotImplementedError):
            stored(value)
            kept[name] = value
    return kept


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | FunctionType)
        if is_code and value.__module__ in _RELEASED_AS and value.__qualname__.isidentifier():
            return named, (_RELEASED_AS[value.__module__], value.__name__)
        is_local = is_code and (value.__module__ == "__main__" or "<" in value.__qualname__)
        if is_local or isinstance(value, ModuleType):
            return getitem, (joblib.wrap_non_picklable_objects([value], keep_wrapper=False), 0)
        if type(value).__module__.startswith("patsy."):  # Its objects refuse to be pickled.
            return blank, (stored(type(value)),), vars(value)
        return NotImplemented


def by_public_name(name: str, state: object) -> tuple[Any, ...]:
    """Reduce an object so that its pickle knows its class only as ``logitgof.<name>``."""
    return copyreg._reconstructor, (_Public(name), object, None), state  # type: ignore[attr-defined]


class _Public(str):
    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"logitgof:{self}",)
