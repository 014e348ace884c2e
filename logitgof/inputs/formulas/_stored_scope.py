"""The caller's variables of a stored formula, checked against the values that they gave."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import InputError, quoted
from logitgof.inputs.formulas._evaluation import Evaluator, Memory
from logitgof.inputs.formulas._factors import Contrasted
from logitgof.inputs.formulas._scope import Scope, caller_scope
from logitgof.inputs.formulas._syntax import Node, parse_expression
from logitgof.inputs.frames import column_named, names_in, to_labels
from logitgof.inputs.plain import (
    Lost,
    Tabulated,
    from_plain,
    scope_from,
    smallest_stored_scope,
    to_plain,
    words_in,
)

_CHANGED = "it no longer gives the values that it gave for the fitted rows"
# The same code on the same rows gives the same values, but for rounding.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-9, 1e-12


def plain_scope(scope: Scope, variables: Iterable[Node], table: pd.DataFrame) -> dict[str, Any]:
    """Write what the formula's `variables` use, and the values of those that need code."""
    uses = {node: names for node in variables if (names := _names_in(node, scope))}
    values = {node: _evaluated(node, scope, table) for node in uses}
    fixed = [node for node in uses if _is_fixed(node, scope)]
    computed = {node: values[node] for node in uses if node not in fixed}
    written, with_code = smallest_stored_scope(
        scope,
        [node.text for node in computed],
        len(table),
        lambda fewer: not _changed(computed, scope_from(fewer), table),
    )
    fragile = [*fixed, *_needing(with_code, computed, scope, table)]
    tabulated = {
        node.text: values[node] if node in values else _evaluated(node, scope, table)
        for node in fragile
    }
    return {
        "variables": written,
        "values": {
            text: to_plain(_unlabelled(column))
            for text, column in tabulated.items()
            if _has_rows(column, table)
        },
    }


def plain_memory(memory: Memory) -> dict[str, Any]:
    """Return a memory's fields for a pickle, with only the columns on which its names were used."""
    if not (nodes := [node for node in memory.expressions if _names_in(node, memory.names)]):
        return vars(memory) | {"names": None, "expressions": {}}
    whole = max(memory.expressions.values(), key=lambda table: table.shape[1])
    columns = {name: column_named(whole, name).array for node in nodes for name in node.columns}
    table = pd.DataFrame(columns, whole.index)
    names = plain_scope(memory.names, nodes, table)
    return vars(memory) | {"names": names, "expressions": dict.fromkeys(nodes, table)}


def memory_from(fields: Mapping[str, Any]) -> Memory:
    tables = list(fields["expressions"].values())
    names = restored_scope(fields["names"], tables[0]) if tables else {}
    return Memory(**{**fields, "names": names})


def restored_scope(plain: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """Return the stored variables. An expression whose code is lost or changed keeps its values."""
    stored = scope_from(plain["variables"])
    values = {
        parse_expression(text, names_in(table)): from_plain(column)
        for text, column in plain["values"].items()
    }
    scope = with_lost_from_caller(stored)
    for node in _changed(values, scope, table):
        reason = _why_no_new_rows(node, stored)
        scope[node.text] = Tabulated(_inputs(node, table), values[node], reason)
    return scope


def _why_no_new_rows(node: Node, stored: Scope) -> str:
    """Blame a lost variable of the expression, or else one that must have changed."""
    names = [name for name in stored if name in words_in(node.text)]
    for name in names:
        if isinstance(stored[name], Lost):
            return str(stored[name])
    for name in names:
        if callable(stored[name]) or len(names) == 1:
            return str(Lost(name, _CHANGED))
    return _only_fitted_rows(node)


def with_lost_from_caller(scope: Scope) -> dict[str, Any]:
    """Put the opener's variable of the same name, if there is one, in place of each lost one."""
    openers_scope = caller_scope()
    return {
        name: openers_scope.get(name, value) if isinstance(value, Lost) else value
        for name, value in scope.items()
    }


def _only_fitted_rows(node: Node) -> str:
    return (
        f"The stored model has the values of {quoted(node.text)} only for the rows that it was "
        "fitted to. Make the term a column of the data, and fit again."
    )


def _names_in(node: Node, scope: Scope) -> list[str]:
    """List the keys of the scope that a variable uses: names, and tabulated expressions."""
    words = set()
    for inner in node.walk():
        if inner.kind == "name":
            words.add(inner.value)
        elif inner.kind != "column":
            words.add(inner.text)
        if inner.kind == "python":
            words |= words_in(inner.value)
    return [name for name in scope if name in words]


def _is_fixed(node: Node, scope: Scope) -> bool:
    """Say whether new rows cannot supply a variable, as with X[:, 0], so only its values serve."""
    used = [scope[name] for name in _names_in(node, scope)]
    if any(isinstance(variable, Tabulated) for variable in used):
        return True
    is_vector = (
        isinstance(variable, list | pd.Series) or getattr(variable, "ndim", 0) == 1
        for variable in used
    )
    return not node.columns and not any(is_vector)


def _needing(
    code: Collection[str], nodes: Iterable[Node], scope: Scope, table: pd.DataFrame
) -> Iterator[Node]:
    """Yield the expressions that use some `code`. A factor's contrast has no value for each row."""
    for node in nodes:
        if set(code).isdisjoint(_names_in(node, scope)):
            continue
        if isinstance(_evaluated(node, scope, table), Contrasted):
            yield from _needing(code, node.children[1:2], scope, table)
        else:
            yield node


def _evaluated(node: Node, scope: Scope, table: pd.DataFrame) -> Any:
    """Return the variable's values, from the complete rows if need be; or None."""
    is_complete = _inputs(node, table).notna().all(axis=1).to_numpy()
    for only in None, is_complete:
        try:
            value = Evaluator(table, scope, Memory(), only=only)(node)
        except InputError:
            continue
        if only is None or not isinstance(value, pd.Series | np.ndarray):
            return value
        places = np.where(only, np.cumsum(only) - 1, -1)
        if isinstance(value, pd.Series):
            return pd.Series(value.array.take(places, allow_fill=True), table.index)
        return np.where(only[:, None], value[places], np.nan)
    return None


def _inputs(node: Node, table: pd.DataFrame) -> pd.DataFrame:
    columns = {name: column_named(table, name).array for name in node.columns}
    return pd.DataFrame(columns, table.index)


def _unlabelled(values: Any) -> Any:
    return values if isinstance(values, np.ndarray) else values.reset_index(drop=True)


def _has_rows(value: object, table: pd.DataFrame) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame | np.ndarray) and len(value) == len(table)


def _changed(values: Mapping[Node, Any], scope: Scope, table: pd.DataFrame) -> Sequence[Node]:
    return [
        node for node, old in values.items() if not _are_alike(old, _evaluated(node, scope, table))
    ]


def _are_alike(old: Any, new: Any) -> bool:
    old, new = (side.labels if isinstance(side, Contrasted) else side for side in (old, new))
    if np.shape(old) != np.shape(new) or old is None or new is None:
        return old is new
    old, new = pd.DataFrame(old), pd.DataFrame(new)
    if all(kind.kind in "biuf" for kind in (*old.dtypes, *new.dtypes)):
        old, new = (side.to_numpy(float, na_value=np.nan) for side in (old, new))
        return np.allclose(old, new, _RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING, equal_nan=True)
    old, new = (side.apply(to_labels).astype(str).to_numpy() for side in (old, new))
    return bool(((old == new) | pd.isna(old) & pd.isna(new)).all())
