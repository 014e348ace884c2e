"""What a model means: the mean risk at each value of a variable, and the contrasts between them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import (
    Array,
    InputError,
    UnavailableError,
    check_choice,
    check_level,
    quoted,
    with_and,
)
from logitgof.inference import Linear, Wald
from logitgof.inputs.formulas import floats
from logitgof.regression.estimates import (
    Groups,
    Pool,
    Variable,
    held_values,
    model_variables,
    variable_named,
)
from logitgof.regression.fitted._predictions import log_odds
from logitgof.regression.fitted._standardising import Setting, Standardiser

_SCALES = "difference", "ratio", "odds_ratio", "slope"
_MEANINGS = {
    "difference": "Each estimate is a difference between two mean probabilities.",
    "ratio": "Each estimate is a ratio of two mean probabilities.",
    "odds_ratio": "Each estimate is an odds ratio, with the other variables held.",
    "slope": (
        "Each estimate is the mean change in probability for one unit; for a factor, from one "
        "level to the other."
    ),
}
# The share of a variable's spread over which its slope is taken.
_STEP = 1e-5


class Question:
    """The rows to average over: each group of `by`, with some variables held `at` values."""

    def __init__(self, pool: Pool, by: Any, at: Any, level: float) -> None:
        self.pool, self.level = pool.with_variables, check_level(level, "level")
        self.groups, (self.at, self.notes) = Groups.of(self.pool, by), held_values(self.pool, at)
        if self.at:
            self.notes.append(
                f"Every row is set to {with_and(f'{k} = {quoted(v)}' for k, v in self.at.items())}."
            )
        if pool.model.rows.source.terms is None:
            self.notes.append(
                "The model has no formula, so each of its columns counts as a variable of its own."
            )

    @property
    def taken(self) -> set[str]:
        return {*self.at, *self.groups.labels}

    def variable(self, name: object) -> Variable:
        found = variable_named(self.pool, name)
        if name in self.taken:
            raise InputError(
                f"{quoted(name)} is the variable, so it cannot be in by= or at= too. Give its "
                "values with values=."
            )
        return found

    def setting(self, variable: Variable, value: Any) -> Setting:
        return {**self.at, variable.name: variable.as_data(value)}

    def wald(self, functions: Callable[[Standardiser], Iterable[Linear]]) -> Wald:
        each, count = [], len(self.groups.labels)
        for fit, codes in zip(self.pool.fits, self.groups.codes, strict=True):
            with np.errstate(all="ignore"):
                parts = [one.flat() for one in functions(Standardiser(fit, codes, count))]
            each.append(fit.covariance.wald(Linear.joined(parts)))
        return self.pool.pooled(each)

    def labelled(
        self,
        heads: Sequence[tuple[Mapping[str, Any], Sequence[object]]],
        columns: Mapping[str, Array],
    ) -> pd.DataFrame:
        """Give each head a row for each group, and within that for each of its outcomes."""
        groups = self.groups.labels.to_dict("records") or [{}]
        rows = [
            [*head.values(), *group.values(), outcome]
            for head, outcomes in heads
            for group in groups
            for outcome in outcomes
        ]
        *labels, outcomes = map(list, zip(*rows, strict=True))
        own: dict[str, Any] = dict(columns)
        if any(one is not None for one in outcomes):  # A parallel slope holds at every threshold.
            own = {"outcome": ["all" if one is None else one for one in outcomes]} | own
        found: dict[str, list[object]] = {}
        for name, values in zip([*heads[0][0], *groups[0]], labels, strict=True):
            # A variable may have the name of one of the table's own columns.
            found[name + "_" * (name in own or name in found)] = values
        return pd.DataFrame(found | own)

    @property
    def outcomes(self) -> list[object]:
        labels = self.pool.model.sample.labels
        return list(labels) if len(labels) > 2 else [None]

    def check_risks(self) -> None:
        if self.pool.model.curves().is_relative:
            raise UnavailableError(
                "Matched sets give no risks, as the design fixed each set's cases. Use effects(), "
                "whose scale is then 'odds_ratio'."
            )

    def separation_notes(self) -> list[str]:
        note = (
            "A probability that separation puts at 0 or 1 counts as certain, so an interval that "
            "rests on one is too narrow."
        )
        return [note] * any(fit.solution.separation for fit in self.pool.fits)

    def interaction_notes(self, variables: Iterable[Variable]) -> list[str]:
        names = {one.name for one in variables}
        used = (
            dict.fromkeys(name for own in term.variables for name in own)
            for term in self.pool.model.rows.terms
        )
        joined = dict.fromkeys(
            with_and(own) for own in used if names & set(own) and len(set(own) - self.taken) > 1
        )
        note = (
            f"The result is averaged over the interaction of {', and of '.join(joined)}. To see "
            "how it varies, pass by= or at=."
        )
        return [note] * bool(joined)


def means(question: Question, name: object, values: Any) -> pd.DataFrame:
    question.check_risks()
    variable = question.variable(name)
    values = variable.usual_values(False) if values is None else variable.checked(values)
    settings = [question.setting(variable, value) for value in values]
    found = question.wald(lambda rows: map(log_odds, rows.means(settings)))
    p, (low, high) = special.expit(found.values), special.expit(found.limits(question.level))
    columns = {"estimate": p, "std_error": found.errors * p * (1 - p), "low": low, "high": high}
    table = question.labelled(
        [({variable.name: value}, question.outcomes) for value in values], columns
    )
    meaning = f"Each estimate is the mean probability if every row had that {variable.name}."
    notes = [
        meaning,
        *question.pool.model.curves("average").meaning(False),
        *question.notes,
        *variable.range_notes(values),
        *question.separation_notes(),
    ]
    return question.pool.noted(table, found, *notes, *question.interaction_notes([variable]))


class _Contrast(NamedTuple):
    """The `second` value against the `first`; or a slope, at `first` or at each row's own."""

    variable: Variable
    first: Any
    second: Any = None

    @property
    def is_slope(self) -> bool:
        return self.second is None

    @property
    def label(self) -> str:
        shown = self.variable.shown
        if not self.is_slope:
            return f"{shown(self.second)} vs {shown(self.first)}"
        unit = "per day" if self.variable.is_date else "per unit"
        return unit if self.first is None else f"{unit} at {shown(self.first)}"


def effects(
    question: Question, name: object, values: Any, scale: str | None, pairwise: bool
) -> pd.DataFrame:
    model, scale = question.pool.model, scale_of(question, scale)
    if name is None and values is not None:
        raise InputError("values= needs a variable, as in effects('age', [40, 60]).")
    skipped = question.taken | model.rows.labelling_variables
    names = [one for one in model_variables(model) if one not in skipped] if name is None else name
    variables = [
        question.variable(one) for one in (names if isinstance(names, list | tuple) else [names])
    ]
    if not variables:
        raise InputError("The model has no variable to contrast.")
    contrasts = [
        one
        for variable in variables
        for one in _contrasts(variable, values, scale, pairwise, name is None)
    ]
    outcomes: list[Sequence[object]] = []

    def functions(rows: Standardiser) -> Iterator[Linear]:
        outcomes.clear()
        for found, labels in _estimates(question, rows, contrasts, scale):
            outcomes.append(labels)
            yield found

    found = question.wald(functions)
    ends = np.vstack([found.values, found.limits(question.level)])
    with np.errstate(over="ignore"):
        estimate, low, high = np.exp(ends) if scale.endswith("ratio") else ends
    columns = {"estimate": estimate, "low": low, "high": high, "pvalue": found.pvalues}
    heads = [
        ({"variable": one.variable.name, "contrast": one.label}, own)
        for one, own in zip(contrasts, outcomes, strict=True)
    ]
    table = question.labelled(heads, columns)
    notes = [
        _MEANINGS[scale],
        *model.curves("average").meaning(scale == "odds_ratio"),
        *question.notes,
    ]
    if pairwise:
        keys, adjusted = table.columns.drop([*columns, "contrast"]), np.empty(len(table))
        for _, family in table.groupby(list(keys), sort=False, dropna=False):
            places = family.index.to_numpy()
            adjusted[places] = found.take(places).adjusted_pvalues()
        table["adjusted_pvalue"] = adjusted
        notes.append(
            "adjusted_pvalue allows for all the pairs of a variable, by Tukey's method. The "
            "intervals do not."
        )
    notes += question.separation_notes() * (scale != "odds_ratio")
    if (found.errors == 0).any():
        notes.append(
            "A contrast with no p-value has no error: the model gives both values one "
            "prediction, or an offset fixes it."
        )
    for variable in variables:
        notes += variable.range_notes([] if values is None else variable.checked(values))
    return question.pool.noted(table, found, *notes, *question.interaction_notes(variables))


def scale_of(question: Question, scale: str | None) -> str:
    link = question.pool.model.link
    scale = (
        ("odds_ratio" if link == "logit" else "difference")
        if scale is None
        else check_choice(scale, _SCALES, "scale")
    )
    if scale != "odds_ratio":
        question.check_risks()
    elif link != "logit":
        raise UnavailableError(
            f"Odds ratios need the logit link, and this model has the {link}. Use "
            "scale='difference', 'ratio' or 'slope'."
        )
    return scale


def _contrasts(
    variable: Variable, given: Any, scale: str, pairwise: bool, is_one_of_all: bool
) -> list[_Contrast]:
    if scale == "slope" and not (is_one_of_all and variable.is_binary):
        if variable.is_factor or pairwise:
            raise InputError(
                f"A slope needs a number, and has no pairs. For {quoted(variable.name)}, use "
                "scale='difference'."
            )
        return [
            _Contrast(variable, value)
            for value in ([None] if given is None else variable.checked(given))
        ]
    values = variable.usual_values(True) if given is None else variable.checked(given)
    if given is not None and len(values) < 2:
        raise InputError(f"A contrast needs two values of {quoted(variable.name)} or more.")
    if len(values) < 2:  # It was constant, so the data say nothing of any other value.
        values += values if variable.is_factor else variable.in_units(variable.numbers[:1] + 1)
    pairs = combinations(values, 2) if pairwise else ((values[0], other) for other in values[1:])
    return [_Contrast(variable, *pair) for pair in pairs]


def _estimates(
    question: Question, rows: Standardiser, contrasts: Sequence[_Contrast], scale: str
) -> Iterator[tuple[Linear, Sequence[object]]]:
    """Yield each contrast on its interval's scale, as (groups, outcomes), and those outcomes."""
    if scale == "odds_ratio":
        yield from rows.log_odds_ratios(
            [
                (question.setting(variable, a), question.setting(variable, b))
                for variable, a, b in contrasts
            ]
        )
        return
    needed = list(
        dict.fromkeys(
            (one.variable, value) for one in contrasts if not one.is_slope for value in one[1:]
        )
    )
    found = dict(zip(needed, rows.means([question.setting(*one) for one in needed]), strict=True))
    if scale == "ratio":
        found = {
            key: mean.through(np.log(mean.values), 1 / mean.values) for key, mean in found.items()
        }
    for variable, first, second in contrasts:
        own = (
            _slope(question, rows, variable, first)
            if second is None
            else found[variable, second].minus(found[variable, first])
        )
        yield own, question.outcomes


def _slope(question: Question, rows: Standardiser, variable: Variable, value: Any) -> Linear:
    """A row's step stays within the data, and is small beside its value, as a logarithm needs."""
    x = floats(rows.table[variable.name] if value is None else pd.Series([value] * len(rows.table)))
    least, most = np.nanmin(variable.numbers), np.nanmax(variable.numbers)
    step = _STEP * np.where(
        x == 0, most - least, np.clip(np.abs(x), 1e-4 * (most - least), most - least)
    )
    step = np.maximum(step, 1e-4) if variable.is_date else step
    below = np.maximum(x - step, np.minimum(x, least))
    above = np.minimum(x + step, np.maximum(x, most))
    ends = [np.array(variable.in_units(one)) if variable.is_date else one for one in (below, above)]
    gaps = floats(pd.Series(ends[1])) - floats(pd.Series(ends[0]))
    return rows.slopes(
        question.at, variable.name, ends[0], ends[1], np.where(gaps > 0, gaps, np.nan)
    )
