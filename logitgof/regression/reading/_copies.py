"""Imputed data: a list of completed frames, which become one model each."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from logitgof.core import InputError, listed, quoted
from logitgof.inputs.frames import as_frame, is_labels, shuffled_columns, sort_key
from logitgof.inputs.sources import coded_together
from logitgof.models import FormulaCall, Model, Regression, Request, Sample
from logitgof.regression.reading._choosing import model_of

# In benchmarks/imputation.py the median held its level at the first share, and not at the second.
_DONATED_SHARES = 0.35, 0.5
# Between those shares the verdict moves from the median p-value to the upper quartile.
_JUDGING_QUANTILES = 0.5, 0.75
# The columns in which R's mice, Stata, SPSS and SAS number the copies.
_COPY_NUMBERS = ".imp", "X.imp", "_mi_m", "_mj", "Imputation_", "_Imputation_"


def is_imputed(data: object) -> bool:
    return isinstance(data, list | tuple) and any(hasattr(frame, "columns") for frame in data)


class Copies(NamedTuple):
    """The `models` to pool, and a `note` on them. If all are `alike`, the first is enough."""

    models: tuple[Regression, ...]
    note: str
    alike: tuple[pd.DataFrame, ...] = ()


class _Unstored(tuple[pd.DataFrame, ...]):
    """The copies' whole tables, which no pickle may hold."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return tuple, ()


def read_copies(call: FormulaCall, request: Request) -> Copies:
    frames = _with_shared_categories(_alike(cast(Sequence[object], call.data)))
    models = [cast(Regression, model_of(call._replace(data=frame), request)) for frame in frames]
    _check_outcomes(models)
    for place, model in enumerate(models, 1):
        _check_complete(model, place)
        if not np.array_equal(model.given_rows.positions, models[0].given_rows.positions):
            raise InputError(
                f"Copy {place} leaves other rows in the model than copy 1. Choose the subset by "
                "columns that were not imputed."
            )
    if len(frames) == 1 or all(_are_same(models[0], model) for model in models[1:]):
        note = "The copies are all alike in the model's columns, so the result is that of one."
        return Copies((models[0],), note, _Unstored(frames))
    names = listed(imputed_variables(models)) or "its other columns"
    note = f"Pooled over {len(models)} imputed copies, which differ in {names}."
    return Copies(coded_alike(models), note)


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


def verdict_rank(models: Sequence[Regression]) -> int:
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
    quantile = np.interp(max(shares), _DONATED_SHARES, _JUDGING_QUANTILES)
    # Of two in the middle, the larger p-value holds its level better.
    return int(quantile * (len(models) - 1) + 0.5)


def _used(model: Regression) -> pd.DataFrame:
    """Return the columns of the data that a model reads."""
    source = model.given_rows.source
    assert source.table is not None
    names = [*source.response, *model.given_rows.variables, *model.variables_beside_the_design]
    return source.table[[name for name in dict.fromkeys(names) if name in source.table]]


def _are_same(first: Regression, other: Regression) -> bool:
    covariate_pairs = zip(first.given_covariates[0], other.given_covariates[0], strict=True)
    arrays = [(in_first.values, in_other.values) for in_first, in_other in covariate_pairs]
    arrays += zip(_arrays_of(first.sample), _arrays_of(other.sample), strict=True)
    return not imputed_variables([first, other]) and all(np.array_equal(*pair) for pair in arrays)


def _arrays_of(sample: Sample) -> list[Any]:
    """List all that says which rows count how much, and which belong together."""
    return [sample.counts, sample.copies, sample.offset, sample.groups, *(sample.sampling or ())]


def _alike(copies: Sequence[object]) -> list[pd.DataFrame]:
    """Return the copies as frames, and refuse them unless they have the same rows and columns."""
    if other_types := [type(frame).__name__ for frame in copies if not hasattr(frame, "columns")]:
        raise InputError(
            f"A list of imputed copies must hold only DataFrames, but has a {other_types[0]}."
        )
    if len(copies) > 1 and all(frame is copies[0] for frame in copies):
        raise InputError(
            f"The list holds one frame {len(copies)} times, as when statsmodels' MICEData fills "
            "the same frame again. Keep each draw, with next_sample().copy()."
        )
    first, *others = frames = [as_frame(frame) for frame in copies]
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
        is_aligned = other.columns.equals(first.columns)
        if names := shuffled_columns(first, other if is_aligned else other[first.columns]):
            raise InputError(
                f"Copy {place} has the rows of copy 1 in another order, as {listed(names, 3)} "
                "shows. Sort every copy by an identifier."
            )
    return frames


def _with_shared_categories(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Give a column the same categories in every copy, in the order that most of them have."""
    shared = {}
    for name in frames[0].columns.drop_duplicates(keep=False):
        if (dtype := _shared_dtype([frame[name] for frame in frames], name)) is not None:
            shared[name] = dtype
    if not shared:
        return frames
    return [
        frame.assign(
            **{name: frame[name].astype(object).astype(dtype) for name, dtype in shared.items()}
        )
        for frame in frames
    ]


def _shared_dtype(columns: list[pd.Series], name: str) -> pd.CategoricalDtype | None:
    """Return the categories for every copy of a column, or None if they need no change."""
    dtypes = [column.dtype for column in columns if is_labels(column)]
    orders = Counter(tuple(dtype.categories) for dtype in dtypes)
    if not dtypes or (len(orders) == 1 and len(dtypes) == len(columns)):
        return None
    levels = {level for column in columns for level in column.dropna().unique()}
    levels.update(*orders)
    longest = [order for order, _ in orders.most_common() if len(order) == max(map(len, orders))]
    is_tied = len(longest) > 1 and orders[longest[0]] == orders[longest[1]]
    is_ordered = any(dtype.ordered for dtype in dtypes)
    if is_ordered and (is_tied or len(longest[0]) < len(levels)):
        raise InputError(
            f"The copies order the categories of {quoted(name)} differently. Give them all "
            "the same ordered categories."
        )
    placed = () if is_tied else longest[0]
    unplaced = sorted(levels - set(placed), key=sort_key)
    return pd.CategoricalDtype([*placed, *unplaced], is_ordered)


def _check_outcomes(models: Sequence[Regression]) -> None:
    first = models[0].sample.labels
    for place, labels in enumerate((model.sample.labels for model in models), 1):
        if labels != first:
            raise InputError(
                f"The response has {listed(sorted(set(labels) ^ set(first), key=sort_key))} in "
                f"only one of copies 1 and {place}. A category that some "
                "copies lack has no pooled estimate. Merge it with another."
            )


def check_not_stacked(model: Model) -> None:
    """Refuse the long form in which R's mice, Stata, SPSS and SAS save all the copies together."""
    rows = model.given_rows
    if (table := rows.source.table) is None:
        return
    for name in _COPY_NUMBERS:
        is_unused = name in table and name not in rows.variables
        if is_unused and table[name].iloc[rows.positions].nunique() > 1:
            raise InputError(
                f"The column {quoted(name)} numbers imputed copies, so these rows are not "
                "independent. Pass the copies as a list: [copy.reset_index(drop=True) for m, copy "
                f"in data.groupby({name!r}) if m != 0]. In Stata, run mi convert flong first."
            )


def _check_complete(model: Regression, place: int) -> None:
    table = _used(model)
    if len(model.given_rows.positions) < len(table) and (gaps := table.isna().any()).any():
        raise InputError(
            f"Copy {place} still has missing values in {listed(gaps.index[gaps])}. Impute those "
            "too, or drop their rows from every copy."
        )
