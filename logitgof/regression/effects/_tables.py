"""What a model means: the mean risk at each value of a variable, and the contrasts between them."""

from collections.abc import Mapping, Sequence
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
    read_steps,
    risk_estimands,
)
from logitgof.regression.effects._linked_columns import Setting
from logitgof.regression.effects._question import RATIO_SCALES, Question
from logitgof.regression.estimates import (
    Intervals,
    Variable,
    intervals,
    model_variables,
    notes_on_limits,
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
_NO_VARIABLE = "The model has no variable to contrast."
_NO_ERROR = (
    "A contrast with no p-value has no error: the model gives both values one prediction, or an "
    "offset fixes it."
)


def means(question: Question, name: object, values: Any) -> pd.DataFrame:
    question.check_risks()
    if name is None:
        if values is not None:
            raise InputError("values= needs a variable, as in means('age', [40, 60]).")
        notes = ["Each estimate is the mean probability over the fitted rows."]
        return _table_of_means(question, [question.at], [{}], ["the mean"], True, notes)
    variable = question.variable(name)
    values = variable.usual_values(False) if values is None else variable.checked(values)
    notes = [
        *question.linked_columns.notes([variable.name], question.at, False),
        *variable.range_notes(values),
        *question.interaction_notes([variable], False),
    ]
    return _table_of_means(
        question,
        [question.setting(variable, value) for value in values],
        [{variable.name: value} for value in values],
        [f"{variable.name} = {variable.shown(value)}" for value in values],
        question.linked_columns.can_move(variable.name, question.at, is_odds_ratio=False),
        [f"Each estimate is the mean probability if every row had that {variable.name}.", *notes],
    )


def _table_of_means(
    question: Question,
    settings: Sequence[Setting],
    heads: Sequence[Mapping[str, Any]],
    names: Sequence[str],
    can_move: bool,
    notes: Sequence[str],
) -> pd.DataFrame:
    """Each setting has one of the `heads` in the table, and one of the `names` in its notes."""
    pooled_fit = question.pooled_fit
    with np.errstate(all="ignore"):
        estimands = mean_estimands(question, settings, can_move)
    estimates = intervals(pooled_fit, estimands, question.level, question.method)
    p = special.expit(estimates.wald.values)
    low, high = special.expit(estimates.limits)
    # By the delta method, se(p) = se(logit p) p (1 - p).
    errors = np.where(estimands.is_at_limit, np.nan, estimates.wald.errors * p * (1 - p))
    columns = {"estimate": p, "std_error": errors, "low": low, "high": high}
    table = question.labelled(
        [(head, question.outcomes) for head in heads], columns | _missing_information(estimates)
    )
    row_names = _with_groups(
        np.repeat(names, len(table) // len(names)).tolist(), table, len(heads[0])
    )
    notes = [
        notes[0],
        *pooled_fit.model.curves("average").meaning(False),
        *question.notes,
        *notes[1:],
    ]
    return with_notes(table, pooled_fit, estimates, row_names, *notes, is_explained=not can_move)


def effects(
    question: Question, name: object, values: Any, scale: str | None, pairwise: bool, per: Any
) -> pd.DataFrame:
    scale = question.scale(scale)
    if name is None and values is not None:
        raise InputError("values= needs a variable, as in effects('age', [40, 60]).")
    names = list(name) if isinstance(name, list | tuple) else [name]
    if not names:
        raise InputError(_NO_VARIABLE)
    variables = every_variable(question) if name is None else list(map(question.variable, names))
    steps = read_steps(per, variables)
    contrasts = [
        contrast
        for variable in variables
        for contrast in contrasts_of(
            variable, values, scale, pairwise, name is None, steps.get(variable.name)
        )
    ]
    return Effects(question, contrasts, scale, pairwise, name is None, values).noted_table()


class Effects:
    """The `estimates` of some `contrasts`, and their `table`. The user may have given `values`."""

    def __init__(
        self,
        question: Question,
        contrasts: Sequence[Contrast],
        scale: str,
        pairwise: bool = False,
        is_every_variable: bool = False,
        values: Any = None,
    ) -> None:
        self._question, self.contrasts, self.scale = question, contrasts, scale
        self._is_pairwise, self._is_every_variable, self._values = (
            pairwise,
            is_every_variable,
            values,
        )
        self._slope_notes: list[str] = []
        with np.errstate(all="ignore"):
            if scale == "odds_ratio":
                self.estimands, outcomes = odds_ratio_estimands(question, contrasts)
            else:
                self.estimands, self._slope_notes = risk_estimands(
                    question, contrasts, scale == "ratio"
                )
                outcomes = [question.outcomes] * len(contrasts)
            self.estimates = intervals(
                question.pooled_fit, self.estimands, question.level, question.method
            )
        self.table = _table_of_effects(
            question, contrasts, outcomes, self.estimates, scale, pairwise
        )
        groups = len(question.groups.labels)
        # A row's outcome is None if there are only two, or if one effect holds for all.
        self.row_outcomes = [outcome for of_one in outcomes for outcome in [*of_one] * groups]
        heads = self.table.iloc[:, :2].to_numpy()
        self.row_names = _with_groups(
            [f"{moved}: {label}" for moved, label in heads], self.table, 2
        )

    def noted_table(self) -> pd.DataFrame:
        pooled_fit = self._question.pooled_fit
        notes = self._notes_on_meaning()
        return with_notes(
            self.table,
            pooled_fit,
            self.estimates,
            self.row_names,
            *notes,
            is_explained=self._is_tied,
        )

    def notes(self) -> list[str]:
        """Return the table's own notes, without those of the model."""
        return [*self._notes_on_meaning(), *self.notes_on_limits()]

    def notes_on_limits(self) -> list[str]:
        return notes_on_limits(
            self._question.pooled_fit, self.estimates, self.row_names, self._is_tied
        )

    @property
    def _is_tied(self) -> Array:
        question = self._question
        can_move = question.linked_columns.can_move
        is_odds_ratio = self.scale == "odds_ratio"
        return np.array(
            [not can_move(name, question.at, is_odds_ratio) for name in self.table.iloc[:, 0]]
        )

    def _notes_on_meaning(self) -> list[str]:
        question, is_odds_ratio = self._question, self.scale == "odds_ratio"
        curves = question.pooled_fit.model.curves("average")
        notes = [_MEANINGS[self.scale], *curves.meaning(is_odds_ratio), *self._slope_notes]
        if self._is_pairwise:
            notes.append(_TUKEY)
        if _has_fixed_contrast(self.estimates):
            notes.append(_NO_ERROR)
        notes += question.notes
        variables = list(dict.fromkeys(contrast.variable for contrast in self.contrasts))
        notes += question.linked_columns.notes(
            [v.name for v in variables], question.at, is_odds_ratio
        )
        if self._values is not None:
            for variable in variables:
                notes += variable.range_notes(variable.checked(self._values))
        for contrast in self.contrasts:
            if contrast.step is not None and question.is_curved(contrast.variable):
                notes += contrast.variable.range_notes([contrast.second])
        if self._is_every_variable:
            notes += _constant_notes(question)
        return notes + question.interaction_notes(variables, is_contrast=True)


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


def every_variable(question: Question) -> list[Variable]:
    """Return the variables that have rows in a table of all effects."""
    model = question.pooled_fit.model
    skipped = (
        question.taken | model.rows.labelling_variables | question.linked_columns.without_a_row
    )
    names = [variable for variable in model_variables(model) if variable not in skipped]
    if not names:
        raise InputError(_NO_VARIABLE)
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
