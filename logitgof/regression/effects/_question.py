"""What a table of means or effects is asked: of which rows, at what values, and how surely."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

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
        self.level, self.method = check_level(level, "level"), check_method(self.pooled_fit, method)
        self.groups, (self.at, self.notes) = (
            Groups.of(self.pooled_fit, by),
            held_values(self.pooled_fit, at),
        )
        self.linked_columns = linked_columns_of(self.pooled_fit)
        if self.at:
            self.notes.append(
                f"Every row is set to {with_and(f'{k} = {quoted(v)}' for k, v in self.at.items())}."
            )
        if pooled_fit.model.rows.source.terms is None:
            self.notes.append("The model has no formula, so each column is taken as a variable.")

    @property
    def taken(self) -> set[str]:
        return {*self.at, *self.groups.labels}

    @cached_property
    def copies(self) -> list[Standardiser]:
        """The rows of each imputed copy, or of the one data set."""
        count, fixed = len(self.groups.labels), set(self.groups.labels)
        return [
            Standardiser(fit, codes, count, self.linked_columns, fixed)
            for fit, codes in zip(self.pooled_fit.fits, self.groups.codes, strict=True)
        ]

    def variable(self, name: object) -> Variable:
        found = variable_named(self.pooled_fit, name)
        if name in self.taken:
            raise InputError(
                f"{quoted(name)} is the variable, so it cannot be in by= or at= too. Give its "
                "values with values=."
            )
        return found

    def setting(self, variable: Variable, value: Any) -> Setting:
        return {**self.at, variable.name: variable.as_data(value)}

    def scale(self, given: str | None) -> str:
        link = self.pooled_fit.model.link
        if given is None:
            given = "odds_ratio" if link == "logit" else "difference"
        for scale, names in _OTHER_NAMES.items():
            if str(given).casefold().replace("_", " ").replace("-", " ") in names:
                raise InputError(f"scale is {quoted(given)}, which here is called {scale!r}.")
        if (scale := check_choice(given, _SCALES, "scale")) != "odds_ratio":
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
        names, notes = {one.name for one in variables}, list[str]()
        used = [
            dict.fromkeys(name for own in term.variables for name in own)
            for term in self.pooled_fit.model.rows.terms
        ]
        used += [dict.fromkeys(own) for own in self.linked_columns.products]
        joined = dict.fromkeys(
            with_and(own) for own in used if names & set(own) and len(set(own) - self.taken) > 1
        )
        if joined:
            notes.append(
                f"The result is averaged over the interaction of {', and of '.join(joined)}. To "
                "see how it varies, pass by= or at=."
            )
        lacking = [
            (one.name, by)
            for by in self.groups.labels
            for one in variables
            if not any({one.name, by} <= set(own) for own in used)
        ]
        if is_contrast and lacking:
            notes.append(_no_interaction(lacking))
        return notes


def _no_interaction(pairs: Iterable[tuple[str, str]]) -> str:
    names, groupings = (list(dict.fromkeys(side)) for side in zip(*pairs, strict=True))
    term = f"{spelled(names[0], 'native')} * {spelled(groupings[0], 'native')}"
    return caution(
        f"The model has no interaction of {with_and(names)} with {with_and(groupings)}, so these "
        f"rows cannot show whether the effect differs between subgroups. For that, fit `{term}`."
    )
