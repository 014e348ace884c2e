"""Two groups of training rows, from arrays or a formula, and new rows coded like them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, check_level, counted, listed, quoted
from logitgof.inputs.formulas import ModelFrame, Recipe
from logitgof.inputs.frames import (
    as_frame,
    as_series,
    check_sample_is_not_labels,
    numeric_table,
    present_rows,
)
from logitgof.inputs.sources import class_key

# Priors that were rounded to two decimals may miss 1 by this much.
_ROUNDED_PRIORS = 0.011


@dataclass(frozen=True, eq=False)
class Training:
    """Two groups' rows. With `has_names`, new rows that have column names are matched by them."""

    groups: tuple[Array, Array]
    labels: pd.Index
    names: list[str]
    has_names: bool
    description: str
    notes: tuple[str, ...]
    recipe: Recipe | None = None

    def features(self, new: Any) -> Array:
        if self.recipe is not None and _has_names(new):
            matrix = self.recipe.design_for(_as_rows(new, self.names)).matrix
            return matrix[:, matrix.shape[1] - len(self.names) :]
        if self.has_names and _has_names(new):
            new = _selected(as_frame(_as_rows(new, self.names)), self.names, "The new rows")
        elif not _has_names(new) and np.ndim(new) < 2:
            new = np.reshape(new, (-1, 1) if len(self.names) == 1 else (1, -1))
        table = numeric_table(_as_rows(new, self.names), "new", allow_missing=False)
        _check_width(table, self.names, "The new rows")
        return np.asarray(table)


def read_priors(priors: Any, labels: pd.Index) -> Array:
    """Return the two groups' prior probabilities, in the order of their `labels`."""
    if priors is None:
        return np.full(2, 0.5)
    if isinstance(priors, Mapping | pd.Series):
        by_label = {class_key(label): prior for label, prior in priors.items()}
        if len(priors) != 2 or set(by_label) != set(map(class_key, labels)):
            raise InputError(
                f"priors must have the labels {listed(labels)}, not {listed(list(priors.keys()))}."
            )
        priors = [by_label[class_key(label)] for label in labels]
    if np.shape(priors) != (2,):
        raise InputError(
            "priors must be a dict by label, or two probabilities in the groups' order."
        )
    values = np.array([check_level(prior, "Each of priors") for prior in priors])
    if not np.isclose(values.sum(), 1, atol=_ROUNDED_PRIORS):
        raise InputError(f"priors must add up to 1, not to {values.sum():g}.")
    return values


def read_groups(first: Any, second: Any, labels: Any, nan_policy: str) -> Training:
    if second is None:
        raise InputError("Give the rows of both groups, or use from_formula.")
    if isinstance(labels, str) or np.shape(labels) != (2,) or len(set(labels)) != 2:
        raise InputError(f"labels must be two different labels, not {labels!r}.")
    tables = [numeric_table(first, "first")]
    notes = []
    if np.ndim(second) == 1:
        call = "from_formula('group ~ x + z', data)"
        notes += check_sample_is_not_labels(tables[0], as_series(second, "second"), "second", call)
    tables.append(numeric_table(second, "second"))
    names = list(tables[0].columns)
    has_names = [_has_names(rows) and not isinstance(rows, pd.Series) for rows in (first, second)]
    _check_width(tables[1], names, "The second group's rows")
    if all(has_names):
        tables[1] = _selected(tables[1], names, "The second group's rows")
    groups = []
    for name, table in zip(("first", "second"), tables, strict=True):
        keep, dropped = present_rows(
            table.isna().any(axis=1).to_numpy(), table.index, name, nan_policy
        )
        groups.append(table.to_numpy()[keep])
        notes += dropped
    return Training((groups[0], groups[1]), pd.Index(labels), names, has_names[0], "", (*notes,))


def read_formula(formula: str, data: Any, scope: Mapping[str, Any], subset: Any) -> Training:
    frame = ModelFrame(formula, data, scope, subset=subset, labels="response")
    if frame.response is None:
        raise InputError("The formula needs the group on its left, as in 'species ~ length'.")
    groups = frame.groups().cat.remove_unused_categories()
    labels, codes = groups.cat.categories.infer_objects(), groups.cat.codes.to_numpy()
    if len(labels) != 2:
        raise InputError(
            f"{quoted(frame.response.text)} has "
            f"{counted(len(labels), 'group')} ({listed(labels)}), but the rule needs exactly two. "
            "Select the rows of two groups."
        )
    design = frame.design()
    first_feature = 1 if design.names[:1] == ["Intercept"] else 0
    if len(design.names) == first_feature or design.offset.any():
        raise InputError("The right side must list one or more features, and no offset.")
    matrix = design.matrix[:, first_feature:]
    rows = matrix[codes == 0], matrix[codes == 1]
    names = design.names[first_feature:]
    return Training(rows, labels, names, False, formula.strip(), (*frame.notes,), frame.recipe)


def _has_names(values: Any) -> bool:
    if isinstance(values, pd.Series):
        return values.index.inferred_type == "string" or isinstance(values.name, str)
    return isinstance(values, pd.DataFrame | Mapping) or hasattr(values, "to_pandas")


def _as_rows(new: Any, names: list[str]) -> Any:
    """Read a Series as one row or one column, and a dict of single values as one row."""
    if isinstance(new, pd.Series):
        is_row = len(names) > 1 or names[0] in new.index
        return pd.DataFrame([new.to_dict()]) if is_row else new.to_frame()
    if isinstance(new, Mapping) and all(np.ndim(value) == 0 for value in new.values()):
        return pd.DataFrame([new])
    return new


def _selected(table: pd.DataFrame, names: list[str], whose: str) -> pd.DataFrame:
    if list(table.columns) == names:
        return table
    if absent := [name for name in names if name not in table.columns]:
        raise InputError(f"{whose} lack {listed(absent)}; they have {listed(table.columns)}.")
    return table[names]


def _check_width(table: pd.DataFrame, names: list[str], whose: str) -> None:
    if table.shape[1] != len(names) or not names:
        raise InputError(
            f"{whose} have {counted(table.shape[1], 'column')}, but the rule has "
            f"{counted(len(names), 'feature')} ({listed(names)})."
        )
