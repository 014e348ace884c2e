"""Imputed data: a list of completed frames, which become one model each."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from logitgof.core import InputError, listed
from logitgof.inputs.frames import as_frame
from logitgof.inputs.sources import coded_together
from logitgof.models import FormulaCall, Regression, Request
from logitgof.regression.reading._choosing import model_of

# In benchmarks/imputation.py the median held its level at the first share, and not at the second.
_DONATED_SHARES = 0.35, 0.5


def is_imputed(data: object) -> bool:
    return isinstance(data, list | tuple) and any(hasattr(one, "columns") for one in data)


def read_copies(call: FormulaCall, request: Request) -> tuple[tuple[Regression, ...], str]:
    """Return the models, and a note on them."""
    frames = _alike(cast(Sequence[object], call.data))
    models = [cast(Regression, model_of(call._replace(data=frame), request)) for frame in frames]
    for place, model in enumerate(models, 1):
        _check_complete(model, place)
        if not np.array_equal(model.given_rows.positions, models[0].given_rows.positions):
            raise InputError(
                f"Copy {place} leaves other rows in the model than copy 1. Choose the subset by "
                "columns that were not imputed."
            )
    if len(frames) == 1 or all(_are_same(models[0], model) for model in models[1:]):
        note = "The copies are all alike in the model's columns, so the result is that of one."
        return (models[0],), note
    names = listed(imputed_variables(models)) or "its other columns"
    note = f"Pooled over {len(models)} imputed copies, which differ in {names}."
    return coded_alike(models), note


def coded_alike(models: Sequence[Regression]) -> tuple[Regression, ...]:
    """Give every copy the same columns, so that their coefficients mean the same."""
    if len(models) == 1 or not (coded := coded_together([model.given_rows for model in models])):
        return tuple(models)
    return tuple(
        model.with_right_side(new, None, model.omitted)
        for model, new in zip(models, coded, strict=True)
    )


def imputed_variables(models: Sequence[Regression]) -> list[str]:
    first, *others = (_used(model) for model in models)
    return [name for name in first if not all(first[name].equals(other[name]) for other in others)]


def judging_place(models: Sequence[Regression]) -> int:
    """Return which of the copies' sorted p-values is the verdict: mostly the median.

    Donors, as in predictive mean matching, repeat the chance patterns of the observed rows in every
    copy. Where they fill much of a variable the median rejects too often, so it moves up.
    """
    shares = [0.0]
    for name in imputed_variables(models):
        values = pd.DataFrame([_used(model)[name].to_numpy(object) for model in models]).T
        is_filled = values.ne(values[0], axis=0).any(axis=1)
        if values[0][is_filled].isin(values[0][~is_filled]).all():
            shares.append(is_filled.mean())
    quantile = np.interp(max(shares), _DONATED_SHARES, [0.5, 0.75])
    # Of two in the middle, the larger p-value holds its level better.
    return int(quantile * (len(models) - 1) + 0.5)


def _used(model: Regression) -> pd.DataFrame:
    source = model.given_rows.source
    assert source.table is not None
    names = [*source.response, *model.given_rows.variables]
    return source.table[[name for name in dict.fromkeys(names) if name in source.table]]


def _are_same(first: Regression, other: Regression) -> bool:
    tried = zip(first.given_covariates[0], other.given_covariates[0], strict=True)
    return not imputed_variables([first, other]) and all(
        np.array_equal(a.values, b.values) for a, b in tried
    )


def _alike(copies: Sequence[object]) -> list[pd.DataFrame]:
    if odd := [type(one).__name__ for one in copies if not hasattr(one, "columns")]:
        raise InputError(f"A list of imputed copies must hold only DataFrames, but has a {odd[0]}.")
    first, *others = frames = [as_frame(one) for one in copies]
    for place, other in enumerate(others, 2):
        if len(other) != len(first):
            raise InputError(
                f"Copy {place} has {len(other)} rows and copy 1 has {len(first)}. Imputed copies "
                "have the same rows."
            )
        if not other.index.equals(first.index):
            raise InputError(
                f"The rows of copy {place} have another index than those of copy 1. Put them in "
                "one order, and give them one index, as reset_index(drop=True) does."
            )
        if names := sorted(set(first.columns) ^ set(other.columns)):
            raise InputError(
                f"Copies 1 and {place} differ in the columns {listed(names)}. Imputed copies have "
                "the same columns."
            )
    return frames


def _check_complete(model: Regression, place: int) -> None:
    table = _used(model)
    if len(model.given_rows.positions) < len(table) and (gaps := table.isna().any()).any():
        raise InputError(
            f"Copy {place} still has missing values in {listed(gaps.index[gaps])}. Impute those "
            "too, or drop their rows from every copy."
        )
