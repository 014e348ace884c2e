"""A user's function as its source and its bytecode, and what stands in for one that is lost.

Bytecode crashes any other version of Python, so it runs only in the one that made it. The source
serves the others, but a function that was typed at a prompt has none.
"""

import ast
import copy
import dis
import linecache
import marshal
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import MAGIC_NUMBER
from types import CellType, CodeType, FunctionType
from typing import Any, NoReturn

import numpy as np

from logitgof.core import InfeasibleTestError, InputError

_FILE_NAME = "<stored function>"
_THIS_PYTHON = f"{sys.implementation.cache_tag} {MAGIC_NUMBER.hex()}"


class LostCodeError(InputError, InfeasibleTestError):
    """A stored formula needs a function that could not be restored."""


class Lost:
    """A stand-in for the caller's variable `name`. Any use of it says why that is gone."""

    def __init__(self, name: str, reason: str) -> None:
        self._name, self._reason = name, reason

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise LostCodeError(str(self))

    def __getattr__(self, attribute: str) -> "Lost":
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return self

    def __str__(self) -> str:
        return (
            f"This needs {self._name!r}, which the stored formula uses, but which could not be "
            f"restored: {self._reason}. Define or import {self._name!r} as it was, and open the "
            "file again."
        )


def code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from code_within(inner)


def variables_of(function: FunctionType) -> dict[str, Any]:
    """Return the globals that a function reads, and the variables of its closure."""
    steps = (step for code in code_within(function.__code__) for step in dis.get_instructions(code))
    names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    variables = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            variables[name] = cell.cell_contents
    return variables


def plain_code(code: CodeType) -> dict[str, Any]:
    bytecode = np.frombuffer(marshal.dumps(_without_its_path(code)), np.uint8)
    return {"python": _THIS_PYTHON, "bytecode": bytecode, "source": _source_of(code)}


def _without_its_path(code: CodeType) -> CodeType:
    inner = (
        _without_its_path(constant) if isinstance(constant, CodeType) else constant
        for constant in code.co_consts
    )
    return code.replace(co_filename=_FILE_NAME, co_consts=tuple(inner))


def _source_of(code: CodeType) -> str | None:
    """Return the definition without what ran when it was defined, such as its decorators."""
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):
        return None
    definitions = [node for node in ast.walk(tree) if _defines(node, code)]
    # Of two lambdas on one line, only an outer one is told from the other.
    if not definitions or not set(definitions) <= set(ast.walk(definitions[0])):
        return None
    definition: Any = copy.deepcopy(definitions[0])
    definition.decorator_list, definition.returns = [], None
    signature = definition.args
    signature.defaults, signature.kw_defaults = [], [None] * len(signature.kwonlyargs)
    for argument in ast.walk(signature):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return ast.unparse(definition)


def _defines(node: ast.AST, code: CodeType) -> bool:
    if isinstance(node, ast.Lambda):
        arguments = tuple(argument.arg for argument in node.args.args)
        has_its_arguments = code.co_varnames[: len(arguments)] == arguments
        is_on_its_line = code.co_firstlineno == node.lineno
        return code.co_name == "<lambda>" and is_on_its_line and has_its_arguments
    if not (isinstance(node, ast.FunctionDef) and node.name == code.co_name):
        return False
    first_line = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
    return first_line == code.co_firstlineno


def function_from(
    code: dict[str, Any], variables: dict[str, Any], recursive_names: list[str]
) -> Any:
    """Rebuild a function from its `plain_code`. It calls itself by the `recursive_names`."""
    if code["python"] == _THIS_PYTHON:
        compiled = marshal.loads(code["bytecode"].tobytes())
    elif code["source"] is None:
        maker = code["python"].split()[0]
        raise LookupError(f"it was stored by another Python ({maker}), and had no source file")
    else:
        constants = compile(code["source"], _FILE_NAME, "exec").co_consts
        compiled = next(constant for constant in constants if isinstance(constant, CodeType))
    cells = {name: CellType(variables.get(name)) for name in compiled.co_freevars}
    function = FunctionType(compiled, variables, closure=tuple(cells.values()))
    for name in recursive_names:
        variables[name] = cells.get(name, CellType()).cell_contents = function
    return function
