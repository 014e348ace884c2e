"""What a formula took from its caller's scope, as plain data and without what it does not read.

Of a table, a dict of columns or another object, only the parts that the formula or its functions
name are kept. What cannot be taken apart so is refused, as it may hold other columns.
"""

import importlib
import pickle
import pkgutil
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sized
from contextlib import suppress
from functools import partial
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import InputError, listed, quoted
from logitgof.inputs.plain._functions import (
    Lost,
    code_within,
    function_from,
    plain_code,
    variables_of,
)
from logitgof.inputs.plain._values import NotPlainError, Readers, from_plain, to_plain

# Their objects are contrasts, which hold no rows.
_CONTRAST_MODULES = "patsy.contrasts", "logitgof.inputs.formulas._contrasts"


def words_in(code: str) -> set[str]:
    """Return the names and the quoted texts of an expression."""
    quotes = re.findall(r"`([^`]*)`|'([^']*)'|\"([^\"]*)\"", code)
    return {*re.findall(r"\w+", code), *map("".join, quotes)}


class WrittenScope(NamedTuple):
    """The variables as plain data. Those `with_code` may be gone when they are read."""

    written: dict[str, Any]
    with_code: set[str]


def least_scope(
    scope: Mapping[str, Any],
    expressions: Collection[str],
    gives_the_same: Callable[[dict[str, Any]], bool],
) -> WrittenScope:
    """Write as little of the `scope` as `gives_the_same` values of the `expressions`."""
    writer, unneeded = _ScopeWriter(scope, expressions), set[str]()
    written = writer.written()
    if written and not gives_the_same(written):
        raise InputError(
            f"The model cannot be stored: its formula uses {listed(written)} in a way that may "
            "need columns which the model does not. Make the term a column of the data, and fit "
            "again."
        )
    # A word of the code may be a column's name by chance, as in x.name.
    for part in sorted(writer.kept_parts):
        with suppress(InputError):
            fewer = _ScopeWriter(scope, expressions, {*unneeded, part}).written()
            if gives_the_same(fewer):
                written, unneeded = fewer, {*unneeded, part}
    return WrittenScope(written, writer.with_code)


class PickledScope:
    """It is pickled as the parts of a scope that some expressions name, and opens as a dict.

    A key that is no name is a tabulated expression, which holds only the model's own values.
    """

    def __init__(self, scope: Mapping[str, Any], expressions: Iterable[str]) -> None:
        self._written = _ScopeWriter(scope, expressions).written()
        self._tabulated = {key: one for key, one in scope.items() if not key.isidentifier()}

    def __reduce__(self) -> tuple[Any, ...]:
        return scope_from, (self._written,), None, None, iter(self._tabulated.items())


class _ScopeWriter:
    """It writes the variables of a `scope` that some `expressions` use.

    `kept_parts` gathers the names of the columns and attributes that were written, and `with_code`
    the variables that hold code, which may be gone when they are read. Parts that are `unneeded`
    are left out, though the code names them.
    """

    def __init__(
        self, scope: Mapping[str, Any], expressions: Iterable[str], unneeded: Collection[str] = ()
    ) -> None:
        self._expressions = list(expressions)
        words = {word for one in self._expressions for word in words_in(one)}
        self._scope = {
            name: value for name, value in scope.items() if name in words and name.isidentifier()
        }
        self._words = words.union(_words_within(list(self._scope.values()), set())) - set(unneeded)
        self.kept_parts, self.with_code = set[str](), set[str]()
        self._path: list[tuple[str, object]] = []

    def written(self) -> dict[str, Any]:
        return {
            name: to_plain(value) if self._is_whole(name) else self._variable(name, value)
            for name, value in self._scope.items()
        }

    def _is_whole(self, name: str) -> bool:
        """A matrix is used whole if nothing indexes it, and no function of the user's sees it."""
        value = self._scope[name]
        if not (isinstance(value, list | tuple | np.ndarray) and _has_columns(value)):
            return False
        with_it = [one for one in self._expressions if name in words_in(one)]
        return (
            not any(
                re.search(rf"\b{name}\s*[.\[]", one)
                or any(callable(self._scope.get(word)) for word in words_in(one))
                for one in with_it
            )
            and np.asarray(value).dtype.kind in "biuf"
        )

    def _variable(self, name: str, value: Any) -> Any:
        is_circular = any(value is outer for _, outer in self._path)
        self._path.append((name, value))
        try:
            if is_circular:
                raise self._refusal()
            return self._code(value) if _is_code(value) else self._data(value)
        except NotPlainError:
            raise self._refusal() from None
        finally:
            self._path.pop()

    def _data(self, value: Any) -> Any:
        name = self._path[-1][0]
        if isinstance(value, pd.DataFrame):
            is_whole = name in self._expressions
            return to_plain(
                value if is_whole else value.loc[:, value.columns.isin(self._named(value))]
            )
        if isinstance(value, Mapping):
            is_table = any(_has_length(one) for one in value.values())
            keys = self._named(value) if is_table else list(value)
            return "dict", to_plain(keys), [self._variable(name, value[key]) for key in keys]
        if isinstance(value, list | tuple | np.ndarray) and _has_columns(value):
            raise self._refusal()
        if type(value).__module__ in _CONTRAST_MODULES:
            return "contrast", _import_name(type(value)), to_plain(vars(value))
        if not hasattr(value, "_fields"):
            with suppress(NotPlainError):
                return to_plain(value)
        parts = {one: getattr(value, one) for one in self._named(dir(value))}
        if not parts:
            raise self._refusal()
        return "namespace", {key: self._variable(name, one) for key, one in parts.items()}

    def _named(self, parts: Iterable[Any]) -> list[Any]:
        found = [part for part in parts if isinstance(part, str) and part in self._words]
        self.kept_parts.update(found)
        return found

    def _code(self, value: Any) -> Any:
        if not _is_dependency(value):
            self.with_code.add(self._path[0][0])
        name = self._path[-1][0]
        if isinstance(value, Lost):
            return "lost", value._name, value._reason
        if isinstance(value, ModuleType):
            return "module", value.__name__
        if import_name := _import_name(value):
            return "import", import_name
        if isinstance(value, partial):
            arguments = [self._variable(name, one) for one in (value.func, *value.args)]
            return (
                "partial",
                arguments,
                {k: self._variable(k, v) for k, v in value.keywords.items()},
            )
        if isinstance(value, np.vectorize):
            return "vectorize", self._variable(name, value.pyfunc), to_plain(value.otypes)
        if isinstance(value, FunctionType):
            return self._function(value)
        raise self._refusal()

    def _function(self, function: FunctionType) -> Any:
        variables, name = variables_of(function), self._path[-1][0]
        own_names = [key for key, value in variables.items() if value is function]
        others = {key: value for key, value in variables.items() if value is not function}
        defaults = [self._variable(name, one) for one in function.__defaults__ or ()]
        each = (
            {key: self._variable(key, value) for key, value in (own or {}).items()}
            for own in (others, function.__kwdefaults__, vars(function))
        )
        return "function", plain_code(function.__code__), own_names, defaults, *each

    def _refusal(self) -> InputError:
        names, value = list(dict.fromkeys(name for name, _ in self._path)), self._path[-1][1]
        kind = type(getattr(value, "__self__", value)).__name__
        through = f", through {quoted(names[0])}" if len(names) > 1 else ""
        return InputError(
            f"The model cannot be stored: its formula uses {quoted(names[-1])}{through}. That is a "
            f"{kind}, which cannot be cut down to the text and numbers that the model needs. Make "
            "the term a column of the data, and fit again."
        )


def _is_code(value: object) -> bool:
    return callable(value) or isinstance(value, ModuleType)


def _is_dependency(value: object) -> bool:
    return value is np or value is pd


def _has_length(value: object) -> bool:
    return isinstance(value, Sized) and not isinstance(value, str | bytes)


def _has_columns(values: Any) -> bool:
    if isinstance(values, np.ndarray) and (values.dtype != object or values.ndim != 1):
        return values.ndim > 1 or bool(values.dtype.names)
    return any(map(_has_length, values))


def _import_name(value: Any) -> str | None:
    """Return the name by which another process finds it. A script's own functions have none."""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
    with suppress(ImportError, AttributeError, ValueError):
        module = pickle.whichmodule(value, name)  # type: ignore[attr-defined]
        is_public = module != "__main__" or isinstance(value, type)
        if is_public and pkgutil.resolve_name(f"{module}:{name}") is value:
            return f"{module}:{name}"
    return None


def _words_within(value: Any, seen: set[int]) -> Iterator[str]:
    """Yield every text by which some variables and their functions could name a column."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple | set | frozenset):
        for one in value:
            yield from _words_within(one, seen)
    elif isinstance(value, partial):
        yield from _words_within([value.func, value.args, *value.keywords.values()], seen)
    elif isinstance(value, np.vectorize):
        yield from _words_within(value.pyfunc, seen)
    elif isinstance(value, FunctionType) and id(value) not in seen:
        seen.add(id(value))
        for code in code_within(value.__code__):
            yield from _words_within([code.co_names, code.co_consts], seen)
        if not _import_name(value):
            settings = value.__defaults__, *(value.__kwdefaults__ or {}).values()
            yield from _words_within([*settings, *variables_of(value).values()], seen)


def scope_from(written: Mapping[str, Any]) -> dict[str, Any]:
    """A variable that cannot be restored is `Lost`."""
    scope = {}
    for name, plain in written.items():
        try:
            scope[name] = from_plain(plain, _READERS)
        except Exception as error:  # An import runs the user's own code.
            scope[name] = Lost(name, str(error).rstrip("."))
    return scope


def _function_from(
    code: dict[str, Any],
    own_names: list[str],
    defaults: list[Any],
    variables: dict[str, Any],
    keyword_defaults: dict[str, Any],
    attributes: dict[str, Any],
) -> Any:
    function = function_from(code, variables, own_names)
    function.__defaults__, function.__kwdefaults__ = tuple(defaults), keyword_defaults
    vars(function).update(attributes)
    return function


def _contrast_from(import_name: str, fields: dict[str, Any]) -> Any:
    contrast = object.__new__(pkgutil.resolve_name(import_name))
    vars(contrast).update(fields)
    return contrast


_READERS: Readers = {
    "lost": Lost,
    "module": importlib.import_module,
    "import": pkgutil.resolve_name,
    "partial": lambda arguments, keywords: partial(*arguments, **keywords),
    "vectorize": np.vectorize,
    "function": _function_from,
    "contrast": _contrast_from,
    "namespace": lambda parts: SimpleNamespace(**parts),
}
