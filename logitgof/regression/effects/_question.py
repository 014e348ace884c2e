"""What a table of means or effects is asked: of which rows, at what values, and how surely."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    UnavailableError,
    caution,
    check_choice,
    check_level,
    quoted,
    with_and,
)
from logitgof.inputs.sources import spelled
from logitgof.regression.effects._linked_columns import Setting, linked_columns_of
from logitgof.regression.effects._standardising import Standardiser
from logitgof.regression.estimates import (
    Groups,
    PooledFit,
    Variable,
    check_method,
    held_values,
    variable_named,
)

_SCALES = "difference", "ratio", "odds_ratio", "slope"
# The scales whose intervals are made on logarithms.
RATIO_SCALES = "ratio", "odds_ratio"
# A column is straight if, through so many points, it bends by at most this share of its range.
_POINTS_ON_A_LINE, _STRAIGHT = 5, 1e-6
# What else people call them.
_OTHER_NAMES = {
    "ratio": ("risk ratio", "relative risk", "rr", "prevalence ratio"),
    "difference": ("risk difference", "rd", "absolute risk reduction", "ate"),
    "odds_ratio": ("or", "odds"),
    "slope": ("dydx", "ame", "marginal effect", "derivative"),
}


class Question:
    """The rows to average over: each group of `by`, with some variables held `at` values."""

    def __init__(
        self, pooled_fit: PooledFit, by: Any, at: Any, level: float, method: str | None
    ) -> None:
        self.pooled_fit = pooled_fit.with_variables.with_copies_for(Groups.names(by))
        self.level = check_level(level, "level")
        self.method = check_method(self.pooled_fit, method)
        self.groups = Groups.of(self.pooled_fit, by)
        self.at, self.notes = held_values(self.pooled_fit, at)
        self.linked_columns = linked_columns_of(self.pooled_fit)
        if self.at:
            settings = with_and(f"{name} = {quoted(value)}" for name, value in self.at.items())
            self.notes.append(f"Every row is set to {settings}.")
        if pooled_fit.model.rows.source.terms is None:
            self.notes.append("The model has no formula, so each column is taken as a variable.")

    @property
    def taken(self) -> set[str]:
        """The variables that ``at=`` or ``by=`` names."""
        return {*self.at, *self.groups.labels}

    @cached_property
    def copies(self) -> list[Standardiser]:
        """The rows of each imputed copy, or of the one data set."""
        count = len(self.groups.labels)
        fixed = set(self.groups.labels)
        return [
            Standardiser(fit, codes, count, self.linked_columns, fixed)
            for fit, codes in zip(self.pooled_fit.fits, self.groups.codes, strict=True)
        ]

    def variable(self, name: object) -> Variable:
        variable = variable_named(self.pooled_fit, name)
        if name in self.taken:
            raise InputError(
                f"{quoted(name)} is the variable, so it cannot be in by= or at= too. Give its "
                "values with values=."
            )
        return variable

    def setting(self, variable: Variable, value: Any) -> Setting:
        return {**self.at, variable.name: variable.as_data(value)}

    def factors_with(self, name: str) -> set[str]:
        """Return the formula's factors that hold a variable, or a column that moves with it."""
        names = self.linked_columns.moving_with(name)
        return {
            factor
            for term in self.pooled_fit.model.rows.terms
            for factor, columns in zip(term.factors, term.variables, strict=True)
            if names.intersection(columns)
        }

    def is_curved(self, variable: Variable) -> bool:
        """Whether the design's columns are anything but straight lines in a number."""
        if self.factors_with(variable.name) == {variable.name} and not self.linked_columns.products:
            return False
        least, most = variable.as_numbers(list(map(variable.dosed, variable.quantiles([0, 1]))))
        numbers = np.linspace(least, most, _POINTS_ON_A_LINE)
        settings = [self.setting(variable, value) for value in variable.in_units(numbers)]
        designs = np.array([recoded.design for recoded in self.copies[0].recoder.recoded(settings)])
        bends = np.abs(np.diff(designs, 2, axis=0))
        return bool((bends > _STRAIGHT * np.ptp(designs, axis=0)).any())

    def scale(self, asked: str | None) -> str:
        link = self.pooled_fit.model.link
        if asked is None:
            asked = "odds_ratio" if link == "logit" else "difference"
        for scale, names in _OTHER_NAMES.items():
            if str(asked).casefold().replace("_", " ").replace("-", " ") in names:
                raise InputError(f"scale is {quoted(asked)}, which here is called {scale!r}.")
        scale = check_choice(asked, _SCALES, "scale")
        if scale != "odds_ratio":
            self.check_risks()
        elif link != "logit":
            raise UnavailableError(
                f"Odds ratios need the logit link, and this model has the {link}. Use "
                "scale='difference', 'ratio' or 'slope'."
            )
        return scale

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
        figures: dict[str, Any] = dict(columns)
        if any(outcome is not None for outcome in outcomes):
            # A parallel slope holds at every threshold.
            shown = ["all" if outcome is None else outcome for outcome in outcomes]
            figures = {"outcome": shown} | figures
        keys: dict[str, list[object]] = {}
        for name, values in zip([*heads[0][0], *groups[0]], labels, strict=True):
            # A variable may have the name of one of the table's own columns.
            is_taken = name in figures or name in keys
            keys[f"{name}_" if is_taken else name] = values
        return pd.DataFrame(keys | figures)

    @property
    def outcomes(self) -> list[object]:
        labels = self.pooled_fit.model.sample.labels
        return list(labels) if len(labels) > 2 else [None]

    def check_risks(self) -> None:
        if self.pooled_fit.model.curves().is_relative:
            raise UnavailableError(
                "Matched sets give no risks, as the design fixed each set's cases. Use effects(), "
                "whose scale is then 'odds_ratio'."
            )

    def interaction_notes(self, variables: Sequence[Variable], is_contrast: bool) -> list[str]:
        """Say what a result is averaged over, and where ``by=`` cannot show what it seems to."""
        names = {variable.name for variable in variables}
        terms = self._variables_by_term()
        notes = []
        averaged_over = dict.fromkeys(
            with_and(term)
            for term in terms
            if names & set(term) and len(set(term) - self.taken) > 1
        )
        if averaged_over:
            notes.append(
                f"The result is averaged over the interaction of {', and of '.join(averaged_over)}."
                " To see how it varies, pass by= or at= to effects() or means()."
            )
        lacking = [
            (variable.name, by)
            for by in self.groups.labels
            for variable in variables
            if not any({variable.name, by} <= set(term) for term in terms)
        ]
        if is_contrast and lacking:
            notes.append(_no_interaction(lacking))
        return notes

    def _variables_by_term(self) -> list[list[str]]:
        """List the variables of each term, and of each column that is a product of others."""
        in_terms = [chain(*term.variables) for term in self.pooled_fit.model.rows.terms]
        return [list(dict.fromkeys(names)) for names in [*in_terms, *self.linked_columns.products]]


def _no_interaction(pairs: Iterable[tuple[str, str]]) -> str:
    names, groupings = (list(dict.fromkeys(side)) for side in zip(*pairs, strict=True))
    term = f"{spelled(names[0], 'native')} * {spelled(groupings[0], 'native')}"
    return caution(
        f"The model has no interaction of {with_and(names)} with {with_and(groupings)}, so these "
        f"rows cannot show whether the effect differs between subgroups. For that, use "
        f"subgroups({names[0]!r}, {groupings!r}), or fit `{term}`."
    )
