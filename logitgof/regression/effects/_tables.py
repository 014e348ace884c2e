"""What a model means: the mean risk at each value of a variable, and the contrasts between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, InputError
from logitgof.regression.effects._contrasts import (
    Contrast,
    contrasts_of,
    mean_estimands,
    odds_ratio_estimands,
    risk_estimands,
)
from logitgof.regression.effects._question import RATIO_SCALES, Question
from logitgof.regression.estimates import (
    Intervals,
    Variable,
    intervals,
    model_variables,
    with_notes,
)

_MEANINGS = {
    "difference": "Each estimate is a difference between two mean probabilities.",
    "ratio": "Each estimate is a ratio of two mean probabilities.",
    "odds_ratio": "Each estimate is an odds ratio, with the other variables held.",
    "slope": (
        "Each estimate is the mean change in probability for one unit; for a factor, from one "
        "level to the other."
    ),
}
_TUKEY = (
    "adjusted_pvalue allows for all the pairs of a variable, by Tukey's method. The intervals do "
    "not."
)
_NO_ERROR = (
    "A contrast with no p-value has no error: the model gives both values one prediction, or an "
    "offset fixes it."
)


def means(question: Question, name: object, values: Any) -> pd.DataFrame:
    question.check_risks()
    variable = question.variable(name)
    pooled_fit = question.pooled_fit
    values = variable.usual_values(False) if values is None else variable.checked(values)
    with np.errstate(all="ignore"):
        estimands = mean_estimands(question, variable, values)
    estimates = intervals(pooled_fit, estimands, question.level, question.method)
    p = special.expit(estimates.wald.values)
    low, high = special.expit(estimates.limits)
    # By the delta method, se(p) = se(logit p) p (1 - p).
    errors = np.where(estimands.is_at_limit, np.nan, estimates.wald.errors * p * (1 - p))
    columns = {"estimate": p, "std_error": errors, "low": low, "high": high}
    heads = [({variable.name: value}, question.outcomes) for value in values]
    notes = [
        f"Each estimate is the mean probability if every row had that {variable.name}.",
        *pooled_fit.model.curves("average").meaning(False),
        *question.notes,
        *question.linked_columns.notes([variable.name], question.at, False),
        *variable.range_notes(values),
        *question.interaction_notes([variable], False),
    ]
    table = question.labelled(heads, columns | _missing_information(estimates))
    rows_per_value = len(table) // len(values)
    names = [
        f"{variable.name} = {variable.shown(value)}"
        for value in values
        for _ in range(rows_per_value)
    ]
    is_tied = not question.linked_columns.can_move(variable.name, question.at, is_odds_ratio=False)
    return with_notes(
        table, pooled_fit, estimates, _with_groups(names, table, 1), *notes, is_explained=is_tied
    )


def effects(
    question: Question, name: object, values: Any, scale: str | None, pairwise: bool
) -> pd.DataFrame:
    pooled_fit = question.pooled_fit
    scale = question.scale(scale)
    if name is None and values is not None:
        raise InputError("values= needs a variable, as in effects('age', [40, 60]).")
    is_odds_ratio = scale == "odds_ratio"
    is_every_variable = name is None
    variables = _variables(question, name)
    contrasts = [
        contrast
        for variable in variables
        for contrast in contrasts_of(variable, values, scale, pairwise, is_every_variable)
    ]
    notes = [_MEANINGS[scale], *pooled_fit.model.curves("average").meaning(is_odds_ratio)]
    with np.errstate(all="ignore"):
        if is_odds_ratio:
            estimands, outcomes = odds_ratio_estimands(question, contrasts)
        else:
            estimands, slope_notes = risk_estimands(question, contrasts, scale == "ratio")
            outcomes = [question.outcomes] * len(contrasts)
            notes += slope_notes
        estimates = intervals(pooled_fit, estimands, question.level, question.method)
    table = _table_of_effects(question, contrasts, outcomes, estimates, scale, pairwise)
    if pairwise:
        notes.append(_TUKEY)
    if _has_fixed_contrast(estimates):
        notes.append(_NO_ERROR)
    notes += question.notes
    notes += _notes_on_variables(question, variables, values, is_odds_ratio, is_every_variable)
    heads = table.iloc[:, :2].to_numpy()
    names = _with_groups([f"{moved}: {label}" for moved, label in heads], table, 2)
    can_move = question.linked_columns.can_move
    is_tied = np.array([not can_move(moved, question.at, is_odds_ratio) for moved, _ in heads])
    return with_notes(table, pooled_fit, estimates, names, *notes, is_explained=is_tied)


def _table_of_effects(
    question: Question,
    contrasts: Sequence[Contrast],
    outcomes: Sequence[Sequence[object]],
    estimates: Intervals,
    scale: str,
    pairwise: bool,
) -> pd.DataFrame:
    """Label the `estimates`, and take them from the scale of their intervals to the one asked."""
    with np.errstate(all="ignore"):
        ends = np.vstack([estimates.wald.values, estimates.limits])
        estimate, low, high = np.exp(ends) if scale in RATIO_SCALES else ends
    if scale == "difference" and question.method is None:
        low, high = np.clip([low, high], -1, 1)
    columns = {"estimate": estimate, "low": low, "high": high, "pvalue": estimates.pvalues}
    heads = [
        ({"variable": contrast.variable.name, "contrast": contrast.label}, its_outcomes)
        for contrast, its_outcomes in zip(contrasts, outcomes, strict=True)
    ]
    table = question.labelled(heads, columns)
    if pairwise:
        families = table.drop(columns=[*columns, "contrast"])
        table["adjusted_pvalue"] = _adjusted_pvalues(families, estimates)
    return table.assign(**_missing_information(estimates))


def _has_fixed_contrast(estimates: Intervals) -> bool:
    """Whether some contrast has limits, but no error and so no p-value."""
    lacks_error = (estimates.wald.errors == 0) & np.isnan(estimates.roots)
    return bool((lacks_error & np.isfinite(estimates.limits[0])).any())


def _notes_on_variables(
    question: Question,
    variables: Sequence[Variable],
    values: Any,
    is_odds_ratio: bool,
    is_every_variable: bool,
) -> list[str]:
    names = [variable.name for variable in variables]
    notes = list(question.linked_columns.notes(names, question.at, is_odds_ratio))
    if values is not None:
        for variable in variables:
            notes += variable.range_notes(variable.checked(values))
    if is_every_variable:
        notes += _constant_notes(question)
    return notes + question.interaction_notes(variables, is_contrast=True)


def _variables(question: Question, name: object) -> list[Variable]:
    model = question.pooled_fit.model
    skipped = (
        question.taken | model.rows.labelling_variables | question.linked_columns.without_a_row
    )
    names: Sequence[object]
    if name is None:
        names = [variable for variable in model_variables(model) if variable not in skipped]
    else:
        names = list(name) if isinstance(name, list | tuple) else [name]
    if not names:
        raise InputError("The model has no variable to contrast.")
    return list(map(question.variable, names))


def _constant_notes(question: Question) -> list[str]:
    return [
        f"{name} has one level in the rows that were fitted, and so no effect."
        for name in question.pooled_fit.model.rows.constant_factors
    ]


def _with_groups(names: list[str], table: pd.DataFrame, start: int) -> list[str]:
    """Add each row's group and outcome, which are in the columns from `start` to the estimate."""
    labels = table.iloc[:, start : table.columns.get_loc("estimate")].to_numpy(object)
    return [", ".join([name, *map(str, row)]) for name, row in zip(names, labels, strict=True)]


def _missing_information(estimates: Intervals) -> dict[str, Array]:
    return {} if estimates.wald.missing is None else {"missing_information": estimates.wald.missing}


def _adjusted_pvalues(families: pd.DataFrame, estimates: Intervals) -> Array:
    """Return Tukey's p-values. The rows with equal labels in `families` are adjusted together."""
    adjusted = np.empty(len(families))
    for _, family in families.groupby(list(families), sort=False, dropna=False):
        places = family.index.to_numpy()
        adjusted[places] = estimates.wald.take(places).adjusted_pvalues(estimates.roots[places])
    return adjusted
