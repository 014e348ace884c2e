"""Counts and their hypothesis, from lists, labelled values or a formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    counted,
    listed,
    quoted,
    suggestion,
)
from logitgof.inputs.formulas import ModelFrame
from logitgof.inputs.frames import LARGEST_COUNT, Column, as_frame, numeric_column, to_labels

_SMALLEST_PROBABILITY = 1e-100
_MARGINS = {"all", "total", "sum", "grand total"}
# Expected counts may have been rounded, so their sum may be off by half a count, but by no more
# than one part in so many of a small total.
_ROUNDED_COUNT, _ROUNDED_PARTS = 0.5, 200
# Sums that differ by this share are equal but for floating point.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Counts:
    """Every cell that is possible or was observed."""

    labels: pd.Index
    observed: Array
    probabilities: Array
    description: str
    notes: tuple[str, ...]

    @property
    def total(self) -> float:
        return float(self.observed.sum())


def read_counts(
    observed: Any,
    probabilities: Any,
    expected: Any,
    description: str = "",
    earlier_notes: tuple[str, ...] = (),
) -> Counts:
    if probabilities is not None and expected is not None:
        raise InputError("Give probabilities or expected counts, not both.")
    notes = list(earlier_notes)
    column = _column(observed, "observed")
    labels, counts = column.rows, column.counts()
    _check_has_no_margin(labels, counts)
    if not 0 < counts.sum() <= LARGEST_COUNT:
        raise InputError(f"The counts must add up to between 1 and 2**53, not {counts.sum():g}.")
    name, stated = ("probabilities", probabilities) if expected is None else ("expected", expected)
    weights = np.ones(len(counts))
    if stated is not None:
        hypothesis = _column(stated, name)
        hypothesis.refuse(hypothesis.values < 0, "it cannot be negative.")
        if _has_labels(observed) and _has_labels(stated) and not labels.equals(hypothesis.rows):
            labels, counts, weights = _by_label(column, hypothesis, notes)
        else:
            labels = _by_position(column, hypothesis, notes)
            weights = hypothesis.values
        notes += _check_total(weights.sum(), counts.sum(), name)
    shares = weights / weights.sum()
    Column(name, shares, labels).refuse(
        (shares > 0) & (shares < _SMALLEST_PROBABILITY), "too small to work with. Set it to 0."
    )
    keep = (shares > 0) | (counts > 0)
    if not keep.all():
        notes.append(f"Dropped {listed(labels[~keep])}: probability 0 and no observations.")
    if keep.sum() < 2:
        raise InfeasibleTestError(
            "There is only one cell, so there is nothing to test. Include the empty cells."
        )
    return Counts(labels[keep], counts[keep], shares[keep], description, tuple(notes))


def read_formula(
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    probabilities: Any,
    expected: Any,
    subset: Any,
) -> Counts:
    hypotheses = {"probabilities": probabilities, "expected": expected}
    rows = as_frame(data).index
    in_rows = {
        name: value
        for name, value in hypotheses.items()
        if isinstance(value, str) or _is_column_of(value, rows, data)
    }
    crossing = (
        "With interaction(a, b) the test is that all the cells are equal, or have the given "
        "probabilities. To test whether a and b are independent, use SciPy's chi2_contingency or "
        "fisher_exact."
    )
    frame = ModelFrame(
        formula, data, scope, in_rows, subset=subset, labels="terms", crossing=crossing
    )
    groups = frame.groups()
    codes, labels = groups.cat.codes.to_numpy(), groups.cat.categories
    response = frame.response
    counts = frame.numbers(response).counts() if response else np.ones(len(codes))
    # A table with a row for each cell keeps its order; other rows follow the labels' order.
    is_table = bool(response) and len(codes) == len(labels) and groups.is_unique
    order = codes if is_table else np.arange(len(labels))
    for name, extra in frame.extras.items():
        column = numeric_column(extra, extra.name)
        values = _per_cell(column, codes, len(labels), add=name == "expected")
        hypotheses[name] = pd.Series(values, labels).iloc[order]
    observed = pd.Series(np.bincount(codes, counts, len(labels)), labels).iloc[order]
    probabilities, expected = hypotheses.values()
    return read_counts(observed, probabilities, expected, formula.strip(), tuple(frame.notes))


def _check_has_no_margin(labels: pd.Index, counts: Array) -> None:
    if labels.dtype.kind != "O":
        return
    is_margin = np.array([_names_a_margin(label) for label in labels])
    is_total = is_margin & (counts == counts[~is_margin].sum())
    if is_total.any() and np.sum(~is_margin) > 1:
        raise InputError(
            f"The cell {listed(labels[is_total], 1)} is the total of the others, so it is a margin "
            "and no cell. Drop it, or leave out margins=True."
        )


def _names_a_margin(label: object) -> bool:
    levels = label if isinstance(label, tuple) else (label,)
    return any(str(level).strip().casefold() in _MARGINS for level in levels)


def _is_column_of(value: Any, rows: pd.Index, data: Any) -> bool:
    return isinstance(value, pd.Series) and value.index.equals(rows) and value.name in data


def _per_cell(column: Column, codes: Array, size: int, *, add: bool) -> Array:
    if add:
        return np.bincount(codes, column.values, size)
    values = np.zeros(size)
    values[codes] = column.values
    column.refuse(values[codes] != column.values, "another row gives this cell a different value.")
    return values


def _has_labels(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame | Mapping)


def _column(values: Any, name: str) -> Column:
    column = numeric_column(dict(values) if isinstance(values, Mapping) else values, name)
    if len(column.values) == 0:
        raise InputError(f"{quoted(name)} is empty.")
    return column


def _by_position(observed: Column, hypothesis: Column, notes: list[str]) -> pd.Index:
    if len(hypothesis.values) != len(observed.values):
        raise InputError(
            f"There are {counted(len(observed.values), 'count')}, but {quoted(hypothesis.name)} "
            f"has {counted(len(hypothesis.values), 'value')}. Include the empty cells, or give "
            "both as dicts to match them by label."
        )
    if isinstance(observed.rows, pd.RangeIndex):
        return hypothesis.rows
    if isinstance(hypothesis.rows, pd.RangeIndex) and np.ptp(hypothesis.values) > 0:
        notes.append(f"{quoted(hypothesis.name)} is taken in the order {listed(observed.rows)}.")
    return observed.rows


def _by_label(
    observed: Column, hypothesis: Column, notes: list[str]
) -> tuple[pd.Index, Array, Array]:
    seen, known = _distinct_labels(observed), _distinct_labels(hypothesis)
    counts = pd.Series(observed.counts(), seen)
    if len(unknown := seen[~seen.isin(known) & (counts.to_numpy() > 0)]):
        raise InputError(
            f"{quoted(hypothesis.name)} has no value for {listed(unknown)}; its labels are "
            f"{listed(known)}.{suggestion(unknown[0], known)} To match by position, pass a list."
        )
    if len(unseen := known[~known.isin(seen)]):
        notes.append(f"Counted 0 for {listed(unseen)}, which the data do not mention.")
    labels = seen.append(unseen)
    weights = pd.Series(hypothesis.values, known).reindex(labels, fill_value=0.0)
    return labels, counts.reindex(labels, fill_value=0.0).to_numpy(), weights.to_numpy()


def _distinct_labels(column: Column) -> pd.Index:
    # DataFrame.value_counts() wraps even a single label in a tuple.
    rows = column.rows.get_level_values(0) if column.rows.nlevels == 1 else column.rows
    tidy = to_labels(pd.Series(list(rows), dtype=object))
    labels = pd.Index(list(tidy), dtype=object, tupleize_cols=False)
    if not labels.is_unique:
        raise InputError(
            f"{quoted(column.name)} repeats the label {listed(labels[labels.duplicated()], 3)}. "
            "Give each cell once."
        )
    return labels


def _check_total(stated: float, observed: float, name: str) -> list[str]:
    """Check the hypothesis's sum against the counts', and return a note if it must be rescaled."""
    if not 0 < stated < np.inf:
        raise InputError(f"{quoted(name)} must have a positive, finite sum, not {stated:g}.")
    target = observed if name == "expected" else 1.0
    slack = max(min(_ROUNDED_COUNT, observed / _ROUNDED_PARTS), _ROUNDING * observed)
    if name == "expected" and abs(stated - observed) > slack:
        raise InputError(
            f"The expected counts add up to {stated:.10g}, but the observed ones to "
            f"{observed:.0f}. If they are ratios, pass them as probabilities=."
        )
    if abs(stated - target) <= _ROUNDING * target:
        return []
    return [f"{quoted(name)} added up to {stated:.10g}, and is rescaled to {target:.0f}."]
