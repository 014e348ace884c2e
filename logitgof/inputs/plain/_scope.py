"""What a formula took from its caller's scope, as plain data and without the columns it ignores.

Of a table or an object, only the parts that the formula or its functions name are kept. Small
settings are kept whole. What is neither is refused, as it may hold other columns.
"""

import importlib
import logging
import pkgutil
import re
from collections import Counter, defaultdict, namedtuple
from collections.abc import Callable, Collection, Iterable, Mapping, Sized
from contextlib import suppress
from functools import partial
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import InputError, listed, quoted
from logitgof.inputs.plain._functions import Lost, function_from, plain_code, variables_of
from logitgof.inputs.plain._names import import_name, words_in, words_within
from logitgof.inputs.plain._values import NotPlainError, Readers, from_plain, to_plain

# Their objects are contrasts, which hold no rows.
_CONTRAST_MODULES = "patsy.contrasts", "logitgof.inputs.formulas._contrasts"
# A longer sequence counts as a column of some table, as does one with a value for each row.
_LONGEST_SETTING = 50
_ADVICE = "Make the term a column of the data, and fit again."


class WrittenScope(NamedTuple):
    """The variables as plain data. `with_code` names those that another process may lack."""

    written: dict[str, Any]
    with_code: set[str]


def smallest_stored_scope(
    scope: Mapping[str, Any],
    expressions: Collection[str],
    row_count: int,
    gives_the_same: Callable[[dict[str, Any]], bool],
) -> WrittenScope:
    """Write the `scope` with the fewest columns that leave the `expressions`' values unchanged.

    `gives_the_same` says whether a written scope does so.
    """
    writer = _ScopeWriter(scope, expressions, row_count)
    written = writer.written()
    if written and not gives_the_same(written):
        raise InputError(
            f"The model cannot be stored: its formula uses {listed(writer.tables or written)} in a "
            f"way that may need columns which the model does not. {_ADVICE}"
        )
    # Code may name a column by chance, as in x.name; or only to drop it, so that a blank will do.
    dropped, blanked = set[str](), set[str]()
    for column in sorted(writer.kept_columns):
        for removal in dropped, blanked:
            removal.add(column)
            fewer = _ScopeWriter(scope, expressions, row_count, dropped, blanked).written()
            if gives_the_same(fewer):
                written = fewer
                break
            removal.remove(column)
    return WrittenScope(written, writer.with_code)


class _ScopeWriter:
    """A writer of the variables of a `scope` that some `expressions` use, on `row_count` rows.

    A DataFrame's `dropped` columns are left out, and its `blanked` ones hold NaN. As it writes,
    it gathers the `tables` that it cut down, their `kept_columns`, and the variables `with_code`.
    """

    def __init__(
        self,
        scope: Mapping[str, Any],
        expressions: Collection[str],
        row_count: int,
        dropped: Collection[str] = (),
        blanked: Collection[str] = (),
    ) -> None:
        self._expressions, self._row_count = expressions, row_count
        self._dropped, self._blanked = dropped, blanked
        words = {word for expression in expressions for word in words_in(expression)}
        self._scope = {name: scope[name] for name in scope if name in words and name.isidentifier()}
        self._words = words | words_within(self._scope.values())
        self.tables: set[str] = set()
        self.kept_columns: set[str] = set()
        self.with_code: set[str] = set()
        # The variables that lead to the one being written, each with its value.
        self._path: list[tuple[str, object]] = []

    def written(self) -> dict[str, Any]:
        return {
            name: to_plain(value) if self._is_used_whole(name) else self._variable(name, value)
            for name, value in self._scope.items()
        }

    def _is_used_whole(self, name: str) -> bool:
        """A matrix is used whole if nothing indexes it, and no function of the user's sees it."""
        value = self._scope[name]
        if isinstance(value, pd.DataFrame):
            return name in self._expressions
        if not (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
            return False
        return not any(
            re.search(rf"\b{name}\s*[.\[]", expression)
            or any(callable(self._scope.get(word)) for word in words_in(expression))
            for expression in self._expressions
            if name in words_in(expression)
        )

    def _variable(self, name: str, value: Any) -> Any:
        is_circular = any(value is outer for _, outer in self._path)
        self._path.append((name, value))
        try:
            if is_circular:
                raise self._refusal()
            is_code = isinstance(value, ModuleType) or callable(value)
            return self._code(value) if is_code else self._data(value)
        finally:
            self._path.pop()

    def _part(self, value: Any) -> Any:
        """Write an item or attribute of the variable that is being written."""
        return self._variable(self._path[-1][0], value)

    def _data(self, value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            return self._table(value)
        if isinstance(value, Mapping):
            return self._mapping(value)
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            if self._holds_columns(value):
                return self._namespace(value)
            return "named tuple", list(value._fields), list(map(self._part, value))
        is_sequence = isinstance(value, list | tuple | np.ndarray) and not hasattr(value, "_fields")
        if is_sequence and self._holds_columns(value):
            raise self._refusal()
        if type(value).__module__ in _CONTRAST_MODULES:
            return "contrast", import_name(type(value)), to_plain(vars(value))
        if isinstance(value, logging.Logger):
            return "logger", value.name
        with suppress(NotPlainError):
            return to_plain(value)
        if type(value) in (list, tuple):  # It holds functions or objects.
            items = list(map(self._part, value))
            return items if isinstance(value, list) else ("tuple", items)
        return self._namespace(value)

    def _table(self, table: pd.DataFrame) -> Any:
        named = [name for name in self._named(table.columns) if name not in self._dropped]
        self.tables.add(self._path[-1][0])
        self.kept_columns.update(named)
        blanks = {name: np.nan for name in named if name in self._blanked}
        return to_plain(table.loc[:, table.columns.isin(named)].assign(**blanks))

    def _mapping(self, mapping: Mapping[Any, Any]) -> Any:
        if self._is_a_column(mapping) and any(map(_has_length, mapping.values())):
            raise self._refusal()  # It has a record for each row.
        unnamed = (key for key in mapping if not (isinstance(key, str) and key in self._words))
        if left_out := {key for key in unnamed if self._is_data(mapping[key])}:
            self.tables.add(self._path[-1][0])
        keys = [key for key in mapping if key not in left_out]
        plain = "dict", to_plain(keys), [self._part(mapping[key]) for key in keys]
        if isinstance(mapping, defaultdict):
            return "default dict", self._part(mapping.default_factory), plain
        if isinstance(mapping, Counter):
            return "counter", plain
        if hasattr(mapping, "__missing__"):
            raise self._refusal()
        return plain

    def _namespace(self, value: object) -> Any:
        if not (names := self._named(dir(value))):
            raise self._refusal()
        self.tables.add(self._path[-1][0])
        return "namespace", {name: self._part(getattr(value, name)) for name in names}

    def _named(self, parts: Iterable[Any]) -> list[str]:
        return [part for part in parts if isinstance(part, str) and part in self._words]

    def _is_a_column(self, value: Any) -> bool:
        return _has_length(value) and (
            len(value) == self._row_count or len(value) > _LONGEST_SETTING
        )

    def _is_data(self, value: Any) -> bool:
        return isinstance(value, pd.DataFrame) or self._is_a_column(value)

    def _holds_columns(self, values: Any) -> bool:
        """Say whether a sequence is a table: of many records, or of long columns."""
        if isinstance(values, np.ndarray) and values.dtype != object:
            is_nested = values.ndim > 1 or bool(values.dtype.names)
            return is_nested and any(self._is_a_column(range(size)) for size in values.shape)
        inner = [item for item in values if _has_length(item)]
        return bool(inner) and (self._is_a_column(values) or any(map(self._is_data, inner)))

    def _code(self, value: Any) -> Any:
        if value is not np and value is not pd:
            self.with_code.add(self._path[0][0])
        if isinstance(value, Lost):
            return "lost", value._name, value._reason
        if isinstance(value, ModuleType):
            return "module", value.__name__
        if name := import_name(value):
            return "import", name
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, partial):
            keywords = {
                key: self._variable(key, argument) for key, argument in value.keywords.items()
            }
            return "partial", list(map(self._part, (value.func, *value.args))), keywords
        if isinstance(value, np.vectorize):
            return "vectorize", self._part(value.pyfunc), to_plain(value.otypes)
        if hasattr(value, "cache_info"):  # A cache only saves time.
            return self._part(value.__wrapped__)
        if isinstance(value, np.poly1d):
            return to_plain(value)
        if isinstance(value, type):
            return self._script_class(value)
        raise self._refusal()

    def _script_class(self, kind: type) -> Any:
        """A class that only holds settings is kept as those. Any other must be defined again."""
        if self._named(vars(kind)) or kind.__module__ != "__main__":
            return self._namespace(kind)
        return "import", f"__main__:{kind.__qualname__}"

    def _function(self, function: FunctionType) -> Any:
        variables = variables_of(function)
        recursive_names = [name for name, value in variables.items() if value is function]
        others = {name: value for name, value in variables.items() if value is not function}
        return (
            "function",
            plain_code(function.__code__),
            recursive_names,
            list(map(self._part, function.__defaults__ or ())),
            self._variables(others),
            self._variables(function.__kwdefaults__ or {}),
            self._variables(vars(function)),
        )

    def _variables(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._variable(name, value) for name, value in variables.items()}

    def _refusal(self) -> InputError:
        names = list(dict.fromkeys(name for name, _ in self._path))
        _, value = self._path[-1]
        kind = type(getattr(value, "__self__", value)).__name__
        through = f", through {quoted(names[0])}" if len(names) > 1 else ""
        return InputError(
            f"The model cannot be stored: its formula uses {quoted(names[-1])}{through}. That is a "
            f"{kind}, which cannot be cut down to the text and numbers that the model needs. "
            f"{_ADVICE}"
        )


def _has_length(value: object) -> bool:
    return (
        isinstance(value, Sized)
        and not isinstance(value, str | bytes)
        and getattr(value, "ndim", 1) > 0
    )


def scope_from(written: Mapping[str, Any]) -> dict[str, Any]:
    """Return the variables that were `written`. One that cannot be restored is `Lost`."""
    scope = {}
    for name, plain in written.items():
        try:
            scope[name] = from_plain(plain, _READERS)
        except Exception as error:  # An import runs the user's own code.
            scope[name] = Lost(name, str(error).rstrip("."))
    return scope


def _function_from(
    code: dict[str, Any],
    recursive_names: list[str],
    defaults: list[Any],
    variables: dict[str, Any],
    keyword_defaults: dict[str, Any],
    attributes: dict[str, Any],
) -> Any:
    function = function_from(code, variables, recursive_names)
    function.__defaults__, function.__kwdefaults__ = tuple(defaults), keyword_defaults
    vars(function).update(attributes)
    return function


def _contrast_from(kind: str, fields: dict[str, Any]) -> Any:
    contrast = object.__new__(pkgutil.resolve_name(kind))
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
    "logger": logging.getLogger,
    "named tuple": lambda fields, values: namedtuple("Settings", fields)(*values),
    "default dict": defaultdict,
    "counter": Counter,
    "namespace": lambda parts: SimpleNamespace(**parts),
}
