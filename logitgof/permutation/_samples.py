"""Several samples as one checked value, from arrays or a formula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, counted, listed, quoted
from logitgof.inputs.formulas import ModelFrame
from logitgof.inputs.frames import (
    as_series,
    check_sample_is_not_labels,
    numeric_column,
    present_rows,
)
from logitgof.permutation._block_labels import block_codes, informative, split_at_the_bar


@dataclass(frozen=True, eq=False)
class Samples:
    """The pooled `values`, one sample after another. Ordinal values are category positions.

    `blocks` has each value's block, if there are any.
    """

    values: Array
    sizes: Array
    labels: pd.Index
    is_ordinal: bool
    description: str
    notes: tuple[str, ...]
    blocks: Array | None = None


def read_samples(arguments: Sequence[Any], nan_policy: str) -> Samples:
    keys, samples = _ungrouped(arguments)
    if len(samples) < 2:
        raise InputError(
            f"Got {counted(len(samples), 'sample')}, but the test compares two or more. "
            "Pass each as its own argument, as in (*samples), or use from_formula."
        )
    series = [as_series(sample, f"sample {j}") for j, sample in enumerate(samples, start=1)]
    notes = _check_not_labels(series)
    are_ordinal = any(is_ordinal(sample) for sample in series)
    if are_ordinal and any(sample.dtype != series[0].dtype for sample in series):
        raise InputError("Ordered categorical samples must all have the same categories.")
    kept = []
    for j, sample in enumerate(series, start=1):
        name = f"sample {j}"
        if are_ordinal:
            values = positions(sample)
        else:
            values = numeric_column(sample, name, allow_missing=True).values
        keep, dropped = present_rows(np.isnan(values), sample.index, name, nan_policy)
        kept.append(values[keep])
        notes += dropped
    names = keys or [sample.name for sample in series]
    is_named = None not in names and len(set(names)) == len(names)
    labels = pd.Index(names if is_named else range(1, len(series) + 1), tupleize_cols=False)
    sizes = np.array([len(values) for values in kept])
    return Samples(np.concatenate(kept), sizes, labels, are_ordinal, "", tuple(notes))


def _ungrouped(samples: Sequence[Any]) -> tuple[list[Any], Sequence[Any]]:
    """Split a groupby, or the pairs that it yields, into keys and samples."""
    if len(samples) == 1 and hasattr(samples[0], "ngroups"):
        samples = [pair for pair in samples[0] if len(pair[1])]
    is_paired = all(
        isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[1], pd.Series | pd.DataFrame)
        for pair in samples
    )
    if not is_paired:
        return [], samples
    return [key for key, _ in samples], [sample for _, sample in samples]


def _check_not_labels(series: list[pd.Series]) -> list[str]:
    if len(series) != 2:
        return []
    call = "from_formula('value ~ group', data)"
    second = check_sample_is_not_labels(series[0].to_frame(), series[1], "sample 2", call)
    return second or check_sample_is_not_labels(series[1].to_frame(), series[0], "sample 1", call)


def read_formula(formula: str, data: Any, scope: Mapping[str, Any], subset: Any) -> Samples:
    plain, block_expression = split_at_the_bar(formula)
    frame = ModelFrame(plain, data, scope, subset=subset, labels="terms")
    if frame.response is None:
        raise InputError("The formula needs a response, as in 'weight ~ group'.")
    groups = frame.groups().cat.remove_unused_categories()
    labels, codes = groups.cat.categories, groups.cat.codes.to_numpy()
    if len(labels) < 2:
        raise InputError(
            f"{quoted(frame.right_side.text)} has only the group {listed(labels)}, "
            "but the test compares two or more."
        )
    response = as_series(frame.values(frame.response), frame.response.text)
    are_ordinal = is_ordinal(response)
    name = frame.response.text
    values = positions(response) if are_ordinal else numeric_column(response, name).values
    order, notes, blocks = np.argsort(codes, kind="stable"), list(frame.notes), None
    if block_expression is not None:
        blocks = block_codes(frame, block_expression)
        is_kept, of_blocks = informative(blocks, codes, "block", "one group")
        order, notes = order[is_kept[order]], notes + of_blocks
        blocks = pd.factorize(blocks[order])[0]
    sizes = np.bincount(codes[order], minlength=len(labels))
    if not sizes.all():
        notes.append(f"That leaves no value of {listed(labels[sizes == 0])}.")
    sizes, labels = sizes[sizes > 0], labels[sizes > 0]
    return Samples(values[order], sizes, labels, are_ordinal, formula.strip(), (*notes,), blocks)


def is_ordinal(values: pd.Series) -> bool:
    """Say whether the values are ordered categories, other than increasing numbers."""
    if not getattr(values.dtype, "ordered", False):
        return False
    levels = values.cat.categories.infer_objects()
    return not (levels.dtype.kind in "iuf" and levels.is_monotonic_increasing)


def positions(values: pd.Series) -> Array:
    return np.where(values.isna(), np.nan, values.cat.codes)
