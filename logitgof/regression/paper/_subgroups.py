"""An effect within subgroups, from a model with each interaction in turn."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby, product
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, Note, Topic, caution, quoted, with_and
from logitgof.documents import Line, count_of, journal_pvalue
from logitgof.inputs.formulas import parse_formula
from logitgof.inputs.frames import names_in
from logitgof.inputs.sources import edited, spelled, written
from logitgof.regression.effects import Contrast, Effects, Question, contrasts_of
from logitgof.regression.estimates import PooledFit, Variable
from logitgof.regression.paper._effect_table import EffectTable
from logitgof.regression.paper._interaction import interaction_pvalue
from logitgof.regression.paper._shared import (
    FIGURES,
    Counter,
    Labels,
    Scale,
    footnotes,
    has_value,
    notes_on_refit,
    own_terms,
    whole_counts,
    with_outcome,
)
from logitgof.regression.reading import coded_alike, with_new_formula

_OVERALL, _MISSING = "Overall", "Missing"
# A number with more values is a measurement, and a label with more is an identifier.
_MOST_VALUES, _MOST_LEVELS = 10, 50
# A larger number needed to treat is that of a difference of 0, but for rounding.
_ENDLESS = 1e9
_COUNTS = ["events", "n", "reference_events", "reference_n"]
_HOW = Note(
    "Each variable's rows are from the model with its interaction, whose p-value tests that their "
    "effects are equal on this scale. The p-values are not adjusted for one another.",
    Topic.MEANING,
)
_NNT = Note(
    "NNT is the number needed to treat for one event fewer, or one more. Its upper limit is ∞ "
    "where the interval holds no effect.",
    Topic.MEANING,
)


def subgroup_table(
    question: Question, name: object, by: Any, values: Any, asked_scale: str | None, labels: Any
) -> EffectTable:
    question.pooled_fit.model_copies.refuse_ridge("the test of an interaction needs")
    scale = Scale.of(question, asked_scale)
    treatment = question.variable(name)
    by_names = [by] if isinstance(by, str) else list(dict.fromkeys(by)) if np.iterable(by) else []
    if not by_names or not all(isinstance(by_name, str) for by_name in by_names):
        raise InputError("Name the columns of the subgroups, as in subgroups('arm', ['sex']).")
    fits = [question.pooled_fit.with_copies_for([by_name]) for by_name in by_names]
    groupings = [
        _grouping(fit, by_name, treatment) for fit, by_name in zip(fits, by_names, strict=True)
    ]
    names = Labels(labels, [treatment, *groupings], question)
    contrasts = contrasts_of(treatment, values, scale.name, False, False)

    overall = Effects(question, contrasts, scale.name, values=values)
    # The copies are more than the model's if only the subgroups were imputed.
    most_copies = max(fits, key=lambda fit: len(fit.fits))
    notes = [*overall.notes(), *Counter(most_copies).notes, _HOW]
    records = list(
        _records(question, overall, _OVERALL, {"All": True}, [math.nan] * len(overall.table))
    )
    for pooled_fit, grouping in zip(fits, groupings, strict=True):
        subgroup_records, subgroup_notes = _within(question, pooled_fit, grouping, contrasts, scale)
        records += subgroup_records
        notes += subgroup_notes
    frame = whole_counts(pd.DataFrame(records).sort_values("family", kind="stable"), _COUNTS)
    if not scale.is_ratio and treatment.is_binary:
        frame = frame.assign(**_needed_to_treat(frame))
        notes.append(_NNT)
    moving = question.linked_columns.moving_with(treatment.name)
    others = [name for name in question.pooled_fit.model.rows.variables if name not in moving]
    if others:
        notes.append(f"The effects are adjusted for {with_and(others)}, and the counts are not.")
    notes = footnotes(most_copies, scale, notes)
    return _typeset(frame.reset_index(drop=True), contrasts, scale, names, notes, bool(others))


def _grouping(pooled_fit: PooledFit, name: str, treatment: Variable) -> Variable:
    if name == treatment.name:
        raise InputError(
            f"{quoted(name)} is the variable whose effect is shown, so it is no subgroup."
        )
    if name in _outcome_columns(pooled_fit):
        raise InputError(f"{quoted(name)} is part of the outcome, so it cannot mark subgroups.")
    grouping = Variable(pooled_fit, name)
    count = len(grouping.levels)
    if count > (_MOST_LEVELS if grouping.is_factor else _MOST_VALUES):
        raise InputError(
            f"{quoted(name)} has {count} values, which are too many for subgroups. Make a column "
            "of bands, as with pandas.cut; or a categorical one, which may have "
            f"{_MOST_LEVELS} levels."
        )
    if count < 2:
        raise InputError(
            f"{quoted(name)} has under two values in the fitted rows, and so no subgroups."
        )
    return grouping


def _outcome_columns(pooled_fit: PooledFit) -> tuple[str, ...]:
    source = pooled_fit.model.rows.source
    assert source.table is not None
    left, _ = parse_formula(str(source.formula), names_in(source.table))
    return tuple(left.columns) if left else ()


def _within(
    question: Question,
    pooled_fit: PooledFit,
    grouping: Variable,
    contrasts: Sequence[Contrast],
    scale: Scale,
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows of one variable's subgroups, and notes on those."""
    levels = len(grouping.levels)
    codes = np.where(grouping.codes < 0, levels, grouping.codes)
    shown = list(map(grouping.shown, grouping.levels))
    shown.append(_MISSING if _MISSING not in shown else f"{_MISSING} (no value)")
    members = {code: codes == code for code in np.unique(codes).tolist()}
    crossed, column = _with_interaction(question, pooled_fit, contrasts[0].variable.name, codes)
    within = Question(crossed, column, None, scale.level, None)
    treatment = within.variable(contrasts[0].variable.name)
    effects = Effects(within, [c._replace(variable=treatment) for c in contrasts], scale.name)

    # The rows go by contrast, subgroup and outcome. A family's are those of its subgroups.
    places = np.arange(len(effects.table)).reshape(len(contrasts), len(members), -1)
    families = places[:, :levels].swapaxes(1, 2).reshape(-1, levels)
    interaction = _interaction_columns(within, treatment.name, column, codes < levels)
    tested = interaction if len(families) == 1 else None
    pvalues = [interaction_pvalue(within, effects, family, tested) for family in families]

    notes = notes_on_refit(crossed, effects, "a subgroup's effect")
    if any(fit.solution.separation for fit in crossed.fits):
        notes.append(
            caution(
                f"With the subgroups of {grouping.name}, some outcomes are predicted perfectly."
            )
        )
    if np.isnan(pvalues).any():
        notes.append(
            f"The interaction with {grouping.name} has no p-value, as an effect is infinite or has "
            "no interval."
        )
    if len(members) > levels:
        notes.append(f"The rows that lack {grouping.name} are left out of its interaction's test.")
    by_level = {shown[code]: is_member for code, is_member in members.items()}
    return list(_records(within, effects, grouping.name, by_level, pvalues)), notes


def _with_interaction(
    question: Question, pooled_fit: PooledFit, name: str, codes: Array
) -> tuple[PooledFit, str]:
    """Return the model with a new factor of the subgroups' (copies, rows) `codes`, and its name.

    A new column spares the formula the user's spelling. What the model has of it already is
    aliased.
    """
    rows = pooled_fit.model.given_rows
    source = rows.source
    assert source.table is not None
    column = "subgroup"
    while column in source.table:
        column += "_"
    mains = [written(term, rows) for term in own_terms(question, name)]
    products = [f"{main}:{column}" for main in mains or [spelled(name, source.dialect)]]
    formula = edited(str(source.formula), rows, [], [column, *products])
    models = []
    for fit, of_copy in zip(pooled_fit.fits, codes, strict=True):
        values = np.full(source.length, -1)
        values[rows.positions] = of_copy
        subgroups = pd.Categorical.from_codes(values, range(codes.max() + 1))
        models.append(with_new_formula(fit.model, formula, {column: subgroups}))
    copies = pooled_fit.model_copies._replace(
        models=coded_alike(models), verdict_notes=list, alike=()
    )
    return PooledFit(copies), column


def _interaction_columns(
    question: Question, name: str, column: str, is_known: Array
) -> list[int] | None:
    """Return the design's columns that let the effect differ between the known subgroups.

    There are none such if the effect also varies with something else.
    """
    rows = question.pooled_fit.model.sample.rows
    own = own_terms(question, name)
    products = [term for term in rows.terms if name in chain(*term.variables) and term not in own]
    if not own or any(column not in term.factors for term in products):
        return None
    return [j for term in products for j in term.columns if rows.design[is_known[0], j].any()]


def _records(
    question: Question,
    effects: Effects,
    name: str,
    members: Mapping[str, Array | bool],
    pvalues: Sequence[float],
) -> Iterator[dict[str, Any]]:
    """Yield a record for each row of the `effects`. Each contrast and outcome is a `family`."""
    counter = Counter(question.pooled_fit)
    outcomes = len(effects.table) // len(effects.contrasts) // len(members)
    keys = product(enumerate(effects.contrasts), members.items(), range(outcomes))
    rows = zip(keys, effects.table[FIGURES].to_dict("records"), effects.row_outcomes, strict=True)
    for ((place, contrast), (level, is_member), outcome_place), figures, outcome in rows:
        counts: list[float] = []
        for value in contrast.second, contrast.first:
            if contrast.variable.is_binary:
                is_in_arm = has_value(question, contrast.variable, value)
                counts += counter.events_and_total(is_member & is_in_arm, outcome)
            else:  # A measurement has no arms, so the first counts are those of the subgroup.
                counts += [math.nan] * 2 if counts else counter.events_and_total(is_member, outcome)
        family = place * outcomes + outcome_place
        yield {
            "variable": name,
            "level": level,
            **dict(zip(_COUNTS, counts, strict=True)),
            **figures,
            "interaction_pvalue": pvalues[family],
            "contrast": contrast.label,
            "outcome": outcome,
            "family": family,
            "place": place,
            "is_overall": is_member is True,
        }


def _needed_to_treat(frame: pd.DataFrame) -> dict[str, Array]:
    """Invert each difference, and its limits on the estimate's own side of 0 (Altman 1998)."""
    sign = np.where(frame.estimate < 0, -1, 1)
    ends = np.sort(sign * frame[["low", "high"]].to_numpy().T, axis=0)
    with np.errstate(divide="ignore"):
        high, low = 1 / np.maximum(ends, 0)
        return {"nnt": 1 / frame.estimate.abs().to_numpy(), "nnt_low": low, "nnt_high": high}


def _typeset(
    frame: pd.DataFrame,
    contrasts: Sequence[Contrast],
    scale: Scale,
    names: Labels,
    notes: Sequence[str],
    is_adjusted: bool,
) -> EffectTable:
    treatment = contrasts[0].variable
    has_nnt = "nnt" in frame
    counted = "events/total (%)" if frame.events.notna().any() else "total"

    def arm(value: Any) -> str:
        shown = treatment.shown(value)
        label = names.level(treatment.name, shown)
        is_plain = isinstance(value, str) or label != shown
        return label if is_plain else f"{names.variable(treatment.name)} = {label}"

    def heading(text: str) -> str:
        return f"{textwrap.fill(text, len('events/total (%)'), break_long_words=False)}\n{counted}"

    compared = arm(contrasts[0].second) if len(contrasts) == 1 else "Compared"
    arms = [heading(compared), heading(arm(contrasts[0].first))]
    if not treatment.is_binary:
        arms = [counted.capitalize()]
    header = [
        "Subgroup",
        *arms,
        scale.header("adjusted" if is_adjusted else ""),
        *(["NNT"] if has_nnt else []),
        "P for\ninteraction",
    ]
    blank = [""] * (len(header) - 2)

    def cells(row: Mapping[str, Any]) -> list[str]:
        counts = [
            count_of(row["events"], row["n"]),
            count_of(row["reference_events"], row["reference_n"]),
        ]
        nnt = [_needed_in_words(row)] if has_nnt else []
        return [
            *counts[: len(arms)],
            scale.cell(row["estimate"], row["low"], row["high"]),
            *nnt,
            "",
        ]

    lines: list[Line] = []
    drawn: list[Mapping[str, Any]] = []
    has_families = frame.family.max() > 0 or not treatment.is_binary
    for _, rows in groupby(
        frame.to_dict("records"), lambda r: (r["family"], r["is_overall"], r["variable"])
    ):
        section = list(rows)
        first = section[0]
        if first["is_overall"]:
            contrast = contrasts[first["place"]]
            title = (
                f"{_OVERALL}, {arm(contrast.second)} vs {arm(contrast.first)}"
                if has_families
                else _OVERALL
            )
            outcome = None if pd.isna(first["outcome"]) else first["outcome"]
            lines.append(Line([with_outcome(title, outcome), *cells(first)], is_heading=True))
            drawn.append(first)
            continue
        name, pvalue = first["variable"], journal_pvalue(first["interaction_pvalue"])
        lines.append(Line([names.variable(name), *blank, pvalue], is_heading=True))
        lines += [
            Line([names.level(name, row["level"]), *cells(row)], is_indented=True)
            for row in section
        ]
        drawn += [{}, *section]

    series = {"": pd.DataFrame(drawn)[FIGURES[:3]].to_numpy(float).T}
    order = [
        "variable",
        "level",
        *_COUNTS[:2],
        *FIGURES,
        *_COUNTS[2:],
        "interaction_pvalue",
        "contrast",
    ]
    order += ["nnt", "nnt_low", "nnt_high"] if has_nnt else []
    order += ["outcome"] if frame.outcome.notna().any() else []
    forest = scale.forest(series, 1 + len(arms))
    return EffectTable(frame[order], header, lines, notes, forest)


def _needed_in_words(row: Mapping[str, Any]) -> str:
    """A number needed to treat is rounded up, as no part of a patient can be treated."""
    estimate, low, high = row["nnt"], row["nnt_low"], row["nnt_high"]
    if math.isnan(estimate + low + high):
        return "n/a"
    shown = [
        "∞" if value > _ENDLESS else str(math.ceil(round(value, 6)))
        for value in (estimate, low, high)
    ]
    return f"{shown[0]} ({shown[1]} to {shown[2]}) {'fewer' if row['estimate'] < 0 else 'more'}"
