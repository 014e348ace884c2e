"""The names that code mentions, and those by which an object can be imported."""

import pickle
import pkgutil
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import accumulate
from types import FunctionType
from typing import Any

import numpy as np

from logitgof.inputs.plain._functions import code_within, variables_of


def words_in(code: str) -> set[str]:
    """Return the names and the quoted texts of an expression."""
    quotes = re.findall(r"`([^`]*)`|'([^']*)'|\"([^\"]*)\"", code)
    return {*re.findall(r"\w+", code), *map("".join, quotes)}


def words_within(variables: Iterable[Any]) -> set[str]:
    """Return every text by which some variables and their functions could name a column."""
    words: set[str] = set()
    pending = list(variables)
    seen = {}
    while pending:
        value = pending.pop()
        if isinstance(value, str):
            words |= {value, *words_in(value)}  # It may be code, as for DataFrame.query.
        elif id(value) not in seen:
            seen[id(value)] = value  # It must stay alive, or another object could take its id.
            pending += _parts_of(value)
    return words


def _parts_of(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple | set | frozenset):
        yield from value
    elif isinstance(value, Mapping):
        yield from (item for item in value.values() if isinstance(item, str) or callable(item))
    elif isinstance(value, partial):
        yield from (value.func, value.args, *value.keywords.values())
    elif isinstance(value, np.vectorize):
        yield value.pyfunc
    elif isinstance(value, FunctionType):
        for code in code_within(value.__code__):
            yield from (code.co_names, code.co_consts)
        if not import_name(value):
            yield from (value.__defaults__, *(value.__kwdefaults__ or {}).values())
            yield from variables_of(value).values()


def import_name(value: Any) -> str | None:
    """Return the shortest name by which another process finds an object, as private modules move.

    What a script defines has none.
    """
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    with suppress(ImportError, AttributeError, ValueError, pickle.PicklingError):
        home = pickle.whichmodule(value, name) if name else type(value).__module__  # type: ignore[attr-defined]
        if home == "__main__":
            return None
        for module in accumulate(home.split("."), "{}.{}".format):
            members = vars(sys.modules[module]) if module in sys.modules else {}
            if public := [key for key, member in members.items() if member is value]:
                return f"{module}:{name if name in public else public[0]}"
        if name and pkgutil.resolve_name(f"{home}:{name}") is value:
            return f"{home}:{name}"
    return None
