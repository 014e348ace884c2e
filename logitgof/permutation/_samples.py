"""Several samples as one checked value, from arrays or a formula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.core._wording import counted, listed, quoted
from logitgof.frames._columns import as_series, numeric_column
from logitgof.frames._model_frame import ModelFrame
from logitgof.frames._rows import present_rows


@dataclass(frozen=True, eq=False)
class Samples:
    """The pooled `values`, one sample after another. Ordinal values are category positions."""

    values: Array
    sizes: Array
    labels: pd.Index
    is_ordinal: bool
    description: str
    notes: tuple[str, ...]


def read_samples(samples: Sequence[Any], nan_policy: str) -> Samples:
    if len(samples) < 2:
        raise InputError(
            f"Got {counted(len(samples), 'sample')}, but the test compares two or more. "
            "Pass each as its own argument, as in (*samples), or use from_formula."
        )
    series = [as_series(sample, f"sample {j}") for j, sample in enumerate(samples, start=1)]
    is_ordinal = any(_is_ordinal(sample) for sample in series)
    if is_ordinal and any(sample.dtype != series[0].dtype for sample in series):
        raise InputError("Ordered categorical samples must all have the same categories.")
    kept, notes = [], []
    for j, sample in enumerate(series, start=1):
        name = f"sample {j}"
        values = (
            _positions(sample)
            if is_ordinal
            else numeric_column(sample, name, allow_missing=True).values
        )
        keep, dropped = present_rows(np.isnan(values), sample.index, name, nan_policy)
        kept.append(values[keep])
        notes += dropped
    names = [sample.name for sample in series]
    is_named = None not in names and len(set(names)) == len(names)
    labels = pd.Index(names if is_named else range(1, len(series) + 1), tupleize_cols=False)
    sizes = np.array([len(values) for values in kept])
    return Samples(np.concatenate(kept), sizes, labels, is_ordinal, "", tuple(notes))


def read_formula(formula: str, data: Any, scope: Mapping[str, Any]) -> Samples:
    frame = ModelFrame(formula, data, scope, labelled_terms=True)
    if not frame.text.response:
        raise InputError("The formula needs a response, as in 'weight ~ group'.")
    groups = frame.groups(frame.text.terms).cat.remove_unused_categories()
    labels, codes = groups.cat.categories, groups.cat.codes.to_numpy()
    if len(labels) < 2:
        raise InputError(
            f"{quoted(frame.text.restore(frame.text.terms))} has only the group {listed(labels)}, "
            "but the test compares two or more."
        )
    response = frame.evaluate(frame.text.response)
    is_ordinal = _is_ordinal(response)
    name = frame.text.restore(frame.text.response)
    values = _positions(response) if is_ordinal else numeric_column(response, name).values
    pooled = values[np.argsort(codes, kind="stable")]
    return Samples(pooled, np.bincount(codes), labels, is_ordinal, formula.strip(), (*frame.notes,))


def _is_ordinal(values: pd.Series) -> bool:
    """Say whether the values are ordered categories, other than increasing numbers."""
    if not getattr(values.dtype, "ordered", False):
        return False
    levels = values.cat.categories.infer_objects()
    return not (levels.dtype.kind in "iuf" and levels.is_monotonic_increasing)


def _positions(values: pd.Series) -> Array:
    return np.where(values.isna(), np.nan, values.cat.codes)
