"""The nested pickles of formats 2 to 5, whose functions may be another Python's bytecode."""

import dis
import io
import opcode
import pickle
import re
import types
from types import CodeType
from typing import Any

from logitgof.inputs.plain import Lost

# The place of the instructions among the arguments of a code object, since Python 3.11.
_INSTRUCTIONS = 6


def safely_loaded(pickled: bytes) -> Any:
    """Unpickle, with `Lost` for a function or module that cannot be restored."""
    return _Unpickler(io.BytesIO(pickled)).load()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if "cloudpickle" in module.split("."):  # joblib had a copy of its own until 1.6.
            module = "cloudpickle.cloudpickle"
        if (module, name) == ("_pickle", "loads"):
            return _function_or_module
        if name == "_builtin_type":
            return _checked_type
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError) as error:
            return Lost(name, str(error))


def _function_or_module(pickled: bytes) -> Any:
    """Load a function or a module, which had a pickle of its own as the one item of a list."""
    try:
        return safely_loaded(pickled)
    except Exception as error:  # An import runs the user's own code.
        return [Lost("a function", str(error))]


def _checked_type(name: str) -> Any:
    return _checked_code if name == "CodeType" else getattr(types, name)


def _checked_code(*arguments: Any) -> CodeType:
    if not _is_for_this_python(arguments[_INSTRUCTIONS]):
        raise LookupError("it was stored by another version of Python")
    return CodeType(*arguments)


def _is_for_this_python(instructions: bytes) -> bool:
    """Say whether bytecode suits this Python, as these files do not name theirs.

    Each version has its own number for RESUME, which opens all code, or else leaves other numbers
    of empty cache words after its instructions.
    """
    caches: Any = opcode._inline_cache_entries  # type: ignore[attr-defined]
    names = []
    for operation, empty in re.findall(rb"([^\0])(\0*)", instructions[::2]):
        name = dis.opname[ord(operation)]
        names.append(name)
        wanted = caches.get(name, 0) if isinstance(caches, dict) else caches[ord(operation)]
        if name not in dis.opmap or len(empty) != wanted:
            return False
    preamble = "MAKE_CELL", "COPY_FREE_VARS", "RETURN_GENERATOR", "POP_TOP", "EXTENDED_ARG"
    return next((name for name in names if name not in preamble), None) == "RESUME"
