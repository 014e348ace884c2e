"""What a model means: the mean risk at each value of a variable, and the contrasts between them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, InputError
from logitgof.regression.effects._contrasts import (
    contrasts_of,
    mean_estimands,
    odds_ratio_estimands,
    risk_estimands,
)
from logitgof.regression.effects._question import Question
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
    variable, pooled_fit = question.variable(name), question.pooled_fit
    values = variable.usual_values(False) if values is None else variable.checked(values)
    with np.errstate(all="ignore"):
        wanted = mean_estimands(question, variable, values)
    found = intervals(pooled_fit, wanted, question.level, question.method)
    p, (low, high) = special.expit(found.wald.values), special.expit(found.limits)
    errors = np.where(wanted.is_at_limit, np.nan, found.wald.errors * p * (1 - p))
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
    table = question.labelled(heads, columns | _missing_information(found))
    each = len(table) // len(values)
    names = [f"{variable.name} = {variable.shown(value)}" for value in values for _ in range(each)]
    is_tied = not question.linked_columns.can_move(variable.name, question.at, False)
    return with_notes(
        table, pooled_fit, found, _with_groups(names, table, 1), *notes, is_explained=is_tied
    )


def effects(
    question: Question, name: object, values: Any, scale: str | None, pairwise: bool
) -> pd.DataFrame:
    pooled_fit, scale = question.pooled_fit, question.scale(scale)
    if name is None and values is not None:
        raise InputError("values= needs a variable, as in effects('age', [40, 60]).")
    variables, is_odds_ratio = _variables(question, name), scale == "odds_ratio"
    contrasts = [
        one
        for variable in variables
        for one in contrasts_of(variable, values, scale, pairwise, name is None)
    ]
    notes = [_MEANINGS[scale], *pooled_fit.model.curves("average").meaning(is_odds_ratio)]
    with np.errstate(all="ignore"):
        if is_odds_ratio:
            wanted, outcomes = odds_ratio_estimands(question, contrasts)
        else:
            wanted, slope_notes = risk_estimands(question, contrasts, scale == "ratio")
            outcomes, notes = [question.outcomes] * len(contrasts), notes + slope_notes
        found = intervals(pooled_fit, wanted, question.level, question.method)
        ends = np.vstack([found.wald.values, found.limits])
        estimate, low, high = np.exp(ends) if scale.endswith("ratio") else ends
    if scale == "difference" and question.method is None:
        low, high = np.clip([low, high], -1, 1)
    columns = {"estimate": estimate, "low": low, "high": high, "pvalue": found.pvalues}
    heads = [
        ({"variable": one.variable.name, "contrast": one.label}, own)
        for one, own in zip(contrasts, outcomes, strict=True)
    ]
    table = question.labelled(heads, columns)
    if pairwise:
        table["adjusted_pvalue"] = _adjusted_pvalues(
            table.drop(columns=[*columns, "contrast"]), found
        )
        notes.append(_TUKEY)
    table = table.assign(**_missing_information(found))
    if ((found.wald.errors == 0) & np.isnan(found.roots) & np.isfinite(found.limits[0])).any():
        notes.append(_NO_ERROR)
    notes += question.notes
    notes += question.linked_columns.notes(
        (one.name for one in variables), question.at, is_odds_ratio
    )
    for variable in variables if values is not None else []:
        notes += variable.range_notes(variable.checked(values))
    if name is None:
        notes += _constant_notes(question)
    notes += question.interaction_notes(variables, True)
    names = [f"{row[0]}: {row[1]}" for row in table.iloc[:, :2].to_numpy()]
    is_tied = [
        not question.linked_columns.can_move(v, question.at, is_odds_ratio)
        for v in table.iloc[:, 0]
    ]
    names = _with_groups(names, table, 2)
    return with_notes(table, pooled_fit, found, names, *notes, is_explained=np.array(is_tied))


def _variables(question: Question, name: object) -> list[Variable]:
    model = question.pooled_fit.model
    skipped = (
        question.taken | model.rows.labelling_variables | question.linked_columns.without_a_row
    )
    if name is None:
        name = [one for one in model_variables(model) if one not in skipped]
    found = [question.variable(one) for one in (name if isinstance(name, list | tuple) else [name])]
    if not found:
        raise InputError("The model has no variable to contrast.")
    return found


def _constant_notes(question: Question) -> list[str]:
    return [
        f"{name} has one level in the rows that were fitted, and so no effect."
        for name in question.pooled_fit.model.rows.constant_factors
    ]


def _with_groups(names: list[str], table: pd.DataFrame, start: int) -> list[str]:
    """Add each row's group and outcome, which are in the columns from `start` to the estimate."""
    labels = table.iloc[:, start : table.columns.get_loc("estimate")].to_numpy(object)
    return [", ".join([name, *map(str, own)]) for name, own in zip(names, labels, strict=True)]


def _missing_information(found: Intervals) -> dict[str, Array]:
    return {} if found.wald.missing is None else {"missing_information": found.wald.missing}


def _adjusted_pvalues(families: pd.DataFrame, found: Intervals) -> Array:
    """The rows with equal labels in `families` are adjusted together."""
    adjusted = np.empty(len(families))
    for _, family in families.groupby(list(families), sort=False, dropna=False):
        places = family.index.to_numpy()
        adjusted[places] = found.wald.take(places).adjusted_pvalues(found.roots[places])
    return adjusted
