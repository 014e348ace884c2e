"""The value of an expression on the user's own columns."""

import ast
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from logitgof.core import (
    Array,
    HoldsUserData,
    InputError,
    Note,
    Topic,
    listed,
    quoted,
    reaches_workers,
)
from logitgof.inputs.formulas._factors import cut_points
from logitgof.inputs.formulas._functions import (
    BASES,
    LABEL_FUNCTIONS,
    R_FUNCTIONS,
    group_means,
    matched,
)
from logitgof.inputs.formulas._operators import apply_binary, apply_unary, floats, is_text, vector
from logitgof.inputs.formulas._scope import Scope, look_up, unknown_function
from logitgof.inputs.formulas._syntax import COMPARISONS, Node
from logitgof.inputs.frames import (
    aligned,
    as_series,
    column_named,
    is_labels,
    to_floats,
    to_labels,
    trimmed,
    unknown_name,
    widened,
)
from logitgof.inputs.plain import Lost, Tabulated

_MEMBERSHIP = "%in%", "in", "not in"
_MATCHING = (*COMPARISONS, *_MEMBERSHIP)


@dataclass
class Memory(HoldsUserData):
    """What evaluation drew from the caller and learned from the data, to code new rows alike.

    `expressions` has the table on which each was evaluated, once some name is the caller's.
    """

    names: dict[str, Any] = field(default_factory=dict)
    summaries: dict[Node, Any] = field(default_factory=dict)
    learned: dict[Node, Any] = field(default_factory=dict)
    levels: dict[Node, pd.CategoricalDtype] = field(default_factory=dict)
    expressions: dict[Node, pd.DataFrame] = field(default_factory=dict)

    def state_for_workers(self) -> dict[str, Any]:
        names = {name: value for name, value in self.names.items() if reaches_workers(value)}
        return vars(self) | {"names": names}


class Evaluator:
    """A callable that gives an expression's value on a `frame`.

    With `only`, a mask, it sees those rows alone, with clean labels and floats for integers.
    Unless `is_learning`, it applies what `memory` holds to new rows.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        scope: Scope,
        memory: Memory,
        *,
        only: Array | None = None,
        is_learning: bool = True,
    ) -> None:
        self._frame, self._scope, self._memory = frame, scope, memory
        self._only, self._is_learning = only, is_learning
        self._rows = frame.index if only is None else frame.index[only]
        self.notes: list[str] = []

    def __call__(self, node: Node, *, as_typed: bool = False) -> Any:
        """Return a Series, a matrix, a single value or a `Contrasted` factor."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                value = self._data(node, as_typed)
        except InputError:
            raise
        except Exception as error:
            cause = str(getattr(error, "message", error)).rstrip(".")
            if isinstance(error, LookupError):
                cause = f"{cause} was not found"
            raise InputError(f"{quoted(node.text)} cannot be evaluated: {cause}.") from error
        if self._is_learning and self._memory.names:
            self._memory.expressions[node] = self._frame
        return value

    def _data(self, node: Node, as_typed: bool = False) -> Any:
        value = self._value(node, as_typed)
        if isinstance(value, Lost):
            value()  # Raises, with the reason that it was lost.
        if node.kind == "name" and callable(value):
            raise unknown_name(node.text, self._frame.columns)
        return self._in_order(value, node)

    def _in_order(self, value: Any, node: Node) -> Any:
        """Turn anything with a value for each row into a Series in the rows' order."""
        if isinstance(value, pd.DataFrame) and len(value) == len(self._rows):
            places = pd.Series(np.arange(len(value)), value.index)
            return value.iloc[aligned(places, node.text, self._rows).to_numpy()]
        is_sequence = hasattr(value, "__len__") and not isinstance(value, str | dict | set | type)
        if is_sequence and np.shape(value) == (len(self._rows),):
            return aligned(value, node.text, self._rows).rename(node.text)
        return value

    def _value(self, node: Node, as_typed: bool = False) -> Any:
        kind, children = node.kind, node.children
        if kind == "constant":
            return node.value
        if kind == "column":
            return self._with_known_levels(self._column(node.value, as_typed), node)
        if isinstance(tabulated := self._scope.get(node.text), Tabulated):
            self._memory.names[node.text] = tabulated
            values = tabulated.at(self._frame)
            return self._with_known_levels(
                values if self._only is None else values[self._only], node
            )
        if kind == "brackets":
            return self._value(children[0], as_typed)
        if kind in ("list", "tuple"):
            return (list if kind == "list" else tuple)(map(self._value, children))
        if kind == "dot":
            raise InputError("A dot stands for the other columns only as a term on the right.")
        if kind == "unary":
            return self._in_order(apply_unary(node.value, self._data(children[0])), node)
        if kind == "binary":
            return self._in_order(self._binary(node), node)
        if not self._is_learning and node in self._memory.summaries:
            return self._memory.summaries[node]
        value = self._located(self._compound(node), node)
        if self._is_learning and kind == "call" and node.columns and _is_summary(value, self._rows):
            self._memory.summaries[node] = value
        return value

    def _compound(self, node: Node) -> Any:
        if node.kind == "name":
            return self._name(node.value, node.text, is_called=False)
        if node.kind == "call":
            return self._with_known_levels(self._call(node), node)
        if node.kind == "python":
            return self._python(node)
        owner, key = node.children
        if node.kind == "index":
            whole = self._value(owner, as_typed=True)
            place = self._value(key)
            return _r_columns(whole, place) if node.value == "columns" else whole[place]
        if _root(node).kind == "name":
            self._name(_root(node).value, node.text, is_called=False)
        value = self._value(owner, as_typed=True)
        if owner.kind == "column" and not hasattr(value, node.value):
            raise unknown_name(node.text, self._frame.columns)
        return getattr(value, node.value)

    def _column(self, name: str, as_typed: bool) -> pd.Series:
        values = column_named(self._frame, name)
        values = widened(values if self._only is None else values[self._only])
        if is_text(values) and not is_labels(values):
            if not as_typed or self._only is not None:
                with suppress(InputError):
                    values = pd.Series(to_floats(values, name), values.index)
                    self.notes.append(f"{quoted(name)} was stored as text and is read as numbers.")
            if self._only is not None and is_text(values):
                values = to_labels(values).astype(object)
        elif self._only is not None and values.dtype.kind == "i" and not as_typed:
            values = values.astype(float)
        return values.rename(name)

    def _name(self, name: str, shown: str, *, is_called: bool) -> Any:
        try:
            value = look_up(name, self._scope, is_called=is_called)
        except KeyError:
            if is_called:
                raise unknown_function(shown) from None
            raise unknown_name(shown, self._frame.columns) from None
        if name in self._scope and value is self._scope[name]:
            self._memory.names[name] = value
        return value

    def _located(self, value: Any, node: Node) -> Any:
        """Match the caller's own per-row values with the rows, where they can be matched."""
        if isinstance(value, np.ma.MaskedArray) and value.ndim == 1:
            value = as_series(value, node.text).to_numpy()
        if isinstance(value, pd.Series | pd.DataFrame):
            is_fresh = isinstance(value.index, pd.RangeIndex) and bool(node.columns)
            if is_fresh and value.index.equals(pd.RangeIndex(len(self._rows))):
                return value.set_axis(self._rows)
        is_outside = not node.columns and isinstance(value, pd.Series | np.ndarray | list)
        if is_outside and np.shape(value)[:1] == (len(self._frame),):
            if isinstance(value, pd.Series):
                with suppress(InputError):
                    value = widened(aligned(value, node.text, self._frame.index))
            if self._only is not None:
                value = (np.asarray(value) if isinstance(value, list) else value)[self._only]
        return value

    def _binary(self, node: Node) -> Any:
        left, right = node.children
        if node.is_binary("+", "-") and left.is_binary("+", "-"):
            # A loop, as a sum of hundreds of terms is too deep for recursion.
            first, steps = node.chain()
            total = self._data(first)
            for symbol, addend in steps:
                total = self._in_order(apply_binary(symbol, total, self._data(addend)), node)
            return total
        as_typed = node.value in _MATCHING and any(
            inner.kind == "constant" and isinstance(inner.value, str) for inner in node.walk()
        )
        is_membership = node.value in _MEMBERSHIP
        left_value = self._data(left, as_typed)
        right_value = self._value(right, as_typed) if is_membership else self._data(right, as_typed)
        is_match = is_membership or node.value in ("==", "!=")
        if is_match and left.columns and not right.columns and is_text(left_value):
            self._note_absent_labels(left.text, left_value, right_value)
        return apply_binary(node.value, left_value, right_value)

    def _note_absent_labels(self, name: str, labels: Any, sought: Any) -> None:
        known = list(to_labels(vector(labels)).cat.categories)
        wanted = [trimmed(label) for label in vector(sought) if isinstance(label, str)]
        if absent := [label for label in wanted if label and label not in known]:
            note = f"{quoted(name)} is never {listed(absent)}; it has {listed(known)}."
            self.notes.append(Note(note, Topic.ROWS))

    def _function(self, callee: Node) -> Any:
        if callee.kind == "name":
            return self._name(callee.value, callee.value, is_called=True)
        root = _root(callee)
        if callee.kind == "attribute" and root.kind == "name":
            try:
                look_up(root.value, self._scope, is_called=False)
            except KeyError:
                raise unknown_function(callee.text) from None
        return self._value(callee)

    def _call(self, node: Node) -> Any:
        callee, *arguments = node.children
        function = self._function(callee)
        if callee.kind == "name" and function is R_FUNCTIONS.get(callee.value):
            value = self._provided(node, callee.value)
            return self._in_order(value.array if isinstance(value, pd.Series) else value, node)
        values = [self._value(argument) for argument in arguments]
        if isinstance(function, np.ufunc) and "d" in "".join(function.types):
            values = [pd.Series(floats(v), v.index) if _is_counted(v) else v for v in values]
        pairs = list(zip(node.value, values, strict=True))
        unnamed = [argument for keyword, argument in pairs if not keyword]
        named = {keyword: argument for keyword, argument in pairs if keyword}
        if function is patsy.builtins.te and all(np.ndim(argument) < 2 for argument in unnamed):
            raise unknown_function("te")  # Of plain columns, patsy would take their product.
        if hasattr(function, "__patsy_stateful_transform__"):
            return self._patsy_transform(node, function, unnamed, named)
        return function(*unnamed, **named)

    def _provided(self, node: Node, name: str) -> Any:
        """Call one of R's functions, with whatever it learned from the fitted rows."""
        arguments = node.children[1:]
        function = R_FUNCTIONS[name]
        values = [
            self._data(argument, name in LABEL_FUNCTIONS)
            if place == 0 or name not in ("C", "factor")
            else self._value(argument)
            for place, argument in enumerate(arguments)
        ]
        unnamed, named = matched(name, function, node.value, values)
        if name == "cut":
            named["breaks"] = self._learned(
                node, partial(cut_points, floats(named["x"]), named["breaks"])
            )
        # New rows may lack some of the levels that these count or name.
        if name == "relevel" or (name in ("factor", "ordered") and named.get("labels") is not None):
            x = to_labels(vector(named["x"]))
            levels = self._learned(node, lambda: x.cat.remove_unused_categories().cat.categories)
            if name != "relevel":
                named.setdefault("levels", list(levels))
            elif not self._is_learning:
                named["x"] = x.cat.set_categories(levels.union(x.cat.categories, sort=False))
        if name == "ave" and unnamed:
            named["means"] = self._learned(node, partial(group_means, unnamed[0], unnamed[1:]))
        if name not in BASES:
            return function(*unnamed, **named)
        x = floats(named.pop("x"))
        basis = self._learned(node, lambda: BASES[name](x[_finite_rows(x)], **named))
        return _on_finite_rows(basis, x)

    def _patsy_transform(
        self, node: Node, function: Any, unnamed: list[Any], named: dict[str, Any]
    ) -> Array:
        inputs = [floats(v) for v in unnamed if np.shape(v)[:1] == (len(self._rows),)]
        whole = np.column_stack(inputs)
        finite = _finite_rows(whole)
        others = unnamed[len(inputs) :]
        arguments = [*(values[finite] for values in inputs), *others]

        def learn() -> Any:
            transform = function.__patsy_stateful_transform__()
            transform.memorize_chunk(*arguments, **named)
            transform.memorize_finish()
            return transform

        transform = self._learned(node, learn)
        return _on_finite_rows(
            lambda _: np.asarray(transform.transform(*arguments, **named)), whole
        )

    def _learned(self, node: Node, learn: Callable[[], Any]) -> Any:
        if self._is_learning:
            self._memory.learned[node] = learn()
        return self._memory.learned[node] if node in self._memory.learned else learn()

    def _with_known_levels(self, value: Any, node: Node) -> Any:
        if not isinstance(value, pd.Series):
            return value
        if self._is_learning and is_labels(value):
            self._memory.levels[node] = value.dtype
        known = None if self._is_learning else self._memory.levels.get(node)
        if known is not None and value.dropna().astype(object).isin(known.categories).all():
            return value.astype(object).astype(known)
        return value

    def _python(self, node: Node) -> Any:
        tree = ast.parse(node.value, mode="eval")
        names = {
            f"_{j}_": self._column(column.value, True) for j, column in enumerate(node.children)
        }
        for inner in ast.walk(tree):
            if isinstance(inner, ast.Name) and inner.id not in names:
                with suppress(InputError):
                    names[inner.id] = self._name(inner.id, inner.id, is_called=False)
        return eval(compile(tree, "the formula", "eval"), names | {"__subscript__": np.s_})


def _r_columns(matrix: Any, chosen: Any) -> Array:
    """R's ``x[, j]``: columns count from 1, and negative numbers leave them out."""
    values = floats(matrix)
    places = np.atleast_1d(floats(chosen)).astype(int)
    values = values.reshape(len(values), -1)
    if not ((places > 0).all() or (places < 0).all()) or np.abs(places).max() > values.shape[1]:
        raise InputError(f"In [, j] the columns count from 1 to {values.shape[1]}.")
    kept = values[:, places - 1] if places[0] > 0 else np.delete(values, -places - 1, axis=1)
    return kept[:, 0] if kept.shape[1] == 1 else kept


def _root(node: Node) -> Node:
    while node.kind == "attribute":
        node = node.children[0]
    return node


def _is_summary(value: Any, rows: pd.Index) -> bool:
    is_numbers = np.isscalar(value) or isinstance(value, np.ndarray | pd.Series)
    return is_numbers and np.shape(value)[:1] != (len(rows),)


def _is_counted(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype.kind in "biumM"


def _finite_rows(x: Array) -> Array:
    return np.asarray(np.isfinite(x).reshape(len(x), -1).all(axis=1))


def _on_finite_rows(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply a function to the finite rows. The others stay missing or infinite."""
    finite = _finite_rows(x)
    on_finite = function(x[finite])
    on_all = np.empty((len(x), *on_finite.shape[1:]))
    on_all[finite] = on_finite
    on_all.T[..., ~finite] = x.reshape(len(x), -1)[~finite].sum(axis=1)
    return on_all
