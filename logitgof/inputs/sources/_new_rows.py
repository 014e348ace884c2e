"""The one way from new rows to a design, for `predict`, stored fits and the effect plots."""

import re
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import Array, InputError, counted, listed, quoted
from logitgof.inputs.frames import aligned, as_frame, numeric_table, per_row, unknown_name
from logitgof.inputs.sources._rows import Rows
from logitgof.inputs.sources._source import Source

# The names that statsmodels and this package give to the columns of a bare matrix.
_MADE_UP = re.compile(r"x\d+|const|Intercept")
# So many fitted rows are coded by themselves, to show a term that looks beyond its row.
_ROWS_TRIED = 5


class NewRows(NamedTuple):
    """Rows in the columns of a fitted design. `labels` is None if they came as a bare design."""

    design: Array
    offset: Array
    labels: pd.Index | None


def new_rows(fitted: Rows, new: object, offset: ArrayLike | None, has_offset: bool) -> NewRows:
    """Code `new` as the `fitted` rows were. A row with a missing value gets NaN.

    `offset` is the user's for these rows, and `has_offset` says whether the fit had any.
    """
    source = fitted.source
    has_formula = source.terms is not None
    new = source.as_table(new)
    varying = [term.name for term in fitted._replace(source=Source(0, None)).terms]
    if source.matrix_names and source.table is not None:
        names = source.matrix_names
        table = _named(new, names, [name for name in names if name in source.table])
    elif has_formula:
        table = _as_frame(new, source.table)
    else:
        table = _named(new, fitted.names, varying)
    if has_formula and table is not None:
        return _by_formula(fitted, table, offset, has_offset)
    if table is None:
        table = _by_position(new, fitted.names, varying)
    design = _in_columns_of(fitted, table)
    if has_formula:
        _check_is_design(fitted, design, has_constant=table.shape[1] > len(varying))
    index = None if _is_bare(new) else table.index
    return NewRows(design, _offset_on(offset, has_offset, table.index), index)


def _by_formula(
    fitted: Rows, table: pd.DataFrame, offset: ArrayLike | None, has_offset: bool
) -> NewRows:
    table = _with_dates(table, fitted)
    design, formula_offset = coded_rows(fitted, table)
    _check_rows_stand_alone(fitted, table, design)
    if has_offset and not fitted.source.has_loose_offset:
        _check_not_given(offset, formula_offset, table.index)
        return NewRows(design, formula_offset, table.index)
    whole_offset = formula_offset + _offset_on(offset, has_offset, table.index)
    return NewRows(design, whole_offset, table.index)


def _with_dates(new: pd.DataFrame, fitted: Rows) -> pd.DataFrame:
    """Read text, and Python's own objects, where the fit had dates or durations."""
    table = fitted.source.table
    if table is None:
        return new
    for name in fitted.variables:
        if name not in table or name not in new:
            continue
        dtype = table[name].dtype
        if dtype.kind not in "mM" or new[name].dtype.kind in "iufmM":
            continue
        try:
            if dtype.kind == "m":
                times = pd.to_timedelta(new[name].astype(object))
            else:
                times = pd.to_datetime(new[name].astype(object), format="ISO8601")
                times = times if times.dt.tz else times.dt.tz_localize(getattr(dtype, "tz", None))
        except (TypeError, ValueError):
            example = "'3 days'" if dtype.kind == "m" else "'2024-01-31', with the year first"
            raise InputError(
                f"{quoted(name)} has {listed(new[name].dropna().unique(), 3)}. Write each as in "
                f"{example}."
            ) from None
        new = new.assign(**{name: times})
    return new


def coded_rows(fitted: Rows, table: pd.DataFrame) -> tuple[Array, Array]:
    """Return the design and the formula's own offset, with no check that the rows stand alone."""
    coded = fitted.source.design_for(table)
    if tuple(coded.names) == fitted.names:
        return coded.matrix, coded.offset
    return _in_columns_of(fitted, pd.DataFrame(coded.matrix, columns=coded.names)), coded.offset


def _check_rows_stand_alone(fitted: Rows, new: pd.DataFrame, design: Array) -> None:
    """Refuse a term that looks beyond its row, as ``x - x.mean()`` or a caller's vector may.

    A few of the fitted rows, coded by themselves, show such a term.
    """
    if (table := fitted.source.variables()) is None:
        # The fitted rows are gone, so the new ones must show it.
        with suppress(InputError):
            if np.allclose(coded_rows(fitted, new[:1])[0], design[:1], equal_nan=True):
                return
        raise depends_on_other_rows_error("A term of the formula")
    tried = np.unique(np.linspace(0, len(fitted.positions) - 1, _ROWS_TRIED).astype(int))[::-1]
    known = [name for name in table if name in new or name not in fitted.source.caller_variables()]
    try:
        again, offset = coded_rows(fitted, table[known].iloc[fitted.positions[tried]])
        # A control group's columns are only filled in.
        is_alike = np.isclose(again, fitted.design[tried])[np.isfinite(offset)].all(axis=0)
    except InputError:  # A caller's vector has the length of the fitted table.
        shared = [name for name in table if name in new]
        if shared and new[shared].equals(table[shared]):
            return
        raise depends_on_other_rows_error("A term of the formula") from None
    # On the fitted rows themselves such a term is right, whatever else was changed there.
    on_fitted_rows = design[fitted.positions] if len(design) == len(table) else design
    if is_alike.all() or (
        on_fitted_rows.shape == fitted.design.shape
        and np.allclose(on_fitted_rows[:, ~is_alike], fitted.design[:, ~is_alike])
    ):
        return
    terms = [term.name for term in fitted.terms if not is_alike[term.columns].all()]
    raise depends_on_other_rows_error(
        f"The term {quoted(terms[0])}" if is_alike.any() else "A term of the formula"
    )


def depends_on_other_rows_error(blamed: str) -> InputError:
    return InputError(
        f"{blamed} depends on the other rows, or on values outside the data, so new rows cannot "
        "be coded as the fitted ones were. Make it a column of the data, and fit again."
    )


def _is_bare(new: Any) -> bool:
    is_array = isinstance(new, np.ndarray) and not new.dtype.names
    return is_array or isinstance(new, list | tuple) or np.isscalar(new) or hasattr(new, "toarray")


def as_table(new: object) -> pd.DataFrame:
    """Return new rows for a model that needs their labels, which no bare design has."""
    if (table := _as_frame(new, None)) is None:
        raise InputError("A matrix does not say which group each row is in. Pass a DataFrame.")
    return table


def _as_frame(new: Any, known: Container[str] | None) -> pd.DataFrame | None:
    """Return new rows as a table, or None for a bare design.

    A Series is a column if it has a `known` name, and else one row, as a dict of values is.
    """
    if isinstance(new, pd.Series):
        is_column = known is not None and new.name in known
        new = new.to_frame() if is_column else new.to_frame().T.infer_objects()
    elif isinstance(new, Mapping) and all(np.ndim(value) == 0 for value in new.values()):
        new = pd.DataFrame(new, [0])
    return None if _is_bare(new) else as_frame(new)


def _named(new: Any, names: Sequence[str], varying: Sequence[str]) -> pd.DataFrame | None:
    """Return rows for a model that was given as a matrix, or None if they have another width."""
    table = _as_frame(new, varying)
    if table is not None and set(varying) <= set(table.columns) and len(set(names)) == len(names):
        return table
    is_unnamed = table is None or all(map(str.isdigit, table.columns))
    if not (is_unnamed or all(map(_MADE_UP.fullmatch, names)) or len(set(names)) < len(names)):
        assert table is not None
        raise unknown_name(next(name for name in varying if name not in table), table.columns)
    with suppress(InputError):
        return _by_position(new if table is None else table, names, varying)
    return None


def _by_position(new: Any, names: Sequence[str], varying: Sequence[str]) -> pd.DataFrame:
    """Name the columns of a bare matrix, which may leave out the constant.

    A single list of values is one row, or the only column.
    """
    if np.ndim(new) < 2 and not isinstance(new, Mapping):
        values = np.atleast_1d(new)
        is_column = len(varying) == 1 and (len(values) != len(names) or len(names) == 1)
        new = values[:, None] if is_column else values[None]
    table = numeric_table(new, "The new rows")
    for columns in names, varying:
        if table.shape[1] == len(columns):
            return table.set_axis(list(columns), axis=1)
    raise InputError(
        f"The new rows have {counted(table.shape[1], 'column')}, but the model's design has "
        f"{listed(names)}. Pass a DataFrame with the model's own variables."
    )


def _in_columns_of(fitted: Rows, table: pd.DataFrame) -> Array:
    if tuple(table.columns) != fitted.names:
        constants = {
            name: constant
            for name, constant in zip(fitted.names, fitted.design[0], strict=True)
            if name not in table
        }
        table = table.assign(**constants)[list(fitted.names)]
    return np.asarray(numeric_table(table, "The new rows") if len(table) else table, dtype=float)


def _check_is_design(fitted: Rows, design: Array, has_constant: bool) -> None:
    """Refuse a formula's raw variables, which a bare matrix may hold in place of their terms.

    A column of ones is the sign of a design, unless the values are plainly the data's own.
    """
    table = fitted.source.table
    for term in fitted.terms:
        values = design[:, term.columns]
        variables = [name for used in term.variables for name in used]
        seen = fitted.design[:, term.columns]
        if fitted.names[term.columns[0]] in variables or np.isin(values, seen).all():
            continue
        raw = [] if table is None else [table[name] for name in variables if name in table]
        is_raw = any(column.dtype.kind in "iuf" and np.isin(values, column).all() for column in raw)
        if is_raw or not has_constant:
            raise InputError(
                f"A matrix does not say whether it holds {quoted(term.name)} or the raw variable. "
                "Pass a DataFrame with the formula's variables; a statsmodels fit also takes the "
                "design, with transform=False."
            )


def _offset_on(offset: ArrayLike | None, is_needed: bool, index: pd.Index) -> Array:
    """Return the user's offset for each row. A Series with the rows' labels is matched by them."""
    if offset is None and is_needed:
        raise InputError("The model was given an offset, so new rows need offset= too.")
    if isinstance(offset, pd.Series) and not offset.index.equals(index):
        if offset.index.is_unique and index.isin(offset.index).all():
            offset = offset.reindex(index)
        elif len(offset) > 1 and not index.equals(pd.RangeIndex(len(index))):
            aligned(offset, "offset", index)  # Raises, as the labels do not match.
    values = np.ravel(np.asarray(0.0 if offset is None else offset))
    return per_row(values[0] if len(values) == 1 else values, "offset", index).values


def _check_not_given(offset: ArrayLike | None, formula_offset: Array, index: pd.Index) -> None:
    if offset is None:
        return
    if not np.allclose(_offset_on(offset, True, index), formula_offset, equal_nan=True):
        raise InputError(
            "The formula takes its offset from the new rows: leave out offset=, and change their "
            "columns instead."
        )
