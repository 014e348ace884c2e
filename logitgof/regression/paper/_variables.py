"""The table of a model's variables: a row for each level, and crude effects beside the adjusted."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    Note,
    Topic,
    caution,
)
from logitgof.documents import Line, count_of, journal_pvalue
from logitgof.inputs.sources import spelled, with_only, written_whole
from logitgof.regression.effects import (
    Contrast,
    Effects,
    Question,
    contrasts_of,
    every_variable,
    read_steps,
)
from logitgof.regression.estimates import PooledFit, Variable
from logitgof.regression.paper._effect_table import EffectTable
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

_CRUDE = [f"crude_{name}" for name in FIGURES]
_MOST_BANDS = 12


class _Row(NamedTuple):
    """A row's `level` in words, and its place among the variable's contrasts, or None if it is the
    reference. `is_counted` marks the (copies, rows) that it counts; a point of a curve has none.
    """

    level: str
    is_counted: Array | bool | None
    contrast: int | None


class _Section(NamedTuple):
    """One variable's rows. A straight line has one, and that counts all the outcomes."""

    variable: Variable
    contrasts: list[Contrast]
    rows: list[_Row]


def variable_table(
    question: Question, is_crude: bool, asked_scale: str | None, per: Any, labels: Any
) -> EffectTable:
    scale = Scale.of(question, asked_scale)
    variables = _estimated_variables(question)
    names = Labels(labels, variables, question)
    steps = read_steps(per, variables)
    sections = [_section(question, variable, scale, steps) for variable in variables]
    contrasts = [contrast for section in sections for contrast in section.contrasts]
    adjusted = Effects(question, contrasts, scale.name, is_every_variable=True)
    counter = Counter(question.pooled_fit)
    notes = [*adjusted.notes(), *counter.notes]

    records: list[dict[str, Any]] = []
    for section, figures in zip(sections, _by_variable(adjusted), strict=True):
        if is_crude:
            crude, crude_notes = _crude_figures(question, section, scale, len(figures))
            figures = figures.assign(**dict(zip(_CRUDE, crude.T, strict=True)))
            notes += crude_notes
        records += _records(section, figures, scale, counter)
    frame = whole_counts(pd.DataFrame(records), ["events", "n"])
    if is_crude:
        notes.append(
            Note(
                "A crude effect is that of the variable alone, on the same rows; an adjusted one "
                "is that of the whole model.",
                Topic.MEANING,
            )
        )
    return _typeset(frame, scale, names, counter, footnotes(question.pooled_fit, scale, notes))


def _estimated_variables(question: Question) -> list[Variable]:
    """An offset's effect was given, and is no finding."""
    rows = question.pooled_fit.model.rows
    in_terms = {name for term in rows.terms for names in term.variables for name in names}
    given = set(rows.source.offset_variables) - in_terms
    variables = [variable for variable in every_variable(question) if variable.name not in given]
    if not variables:
        raise InputError("The model has no variable but its offset, and so no table.")
    return variables


def _section(
    question: Question, variable: Variable, scale: Scale, steps: Mapping[str, float]
) -> _Section:
    step = steps.get(variable.name)
    is_counted = variable.is_binary and step is None
    if not is_counted and question.is_curved(variable):
        if step is None and (banded := _section_of_bands(question, variable)):
            return banded
        values = variable.values_along_a_curve(step)
        reference = variable.median()
    elif is_counted and len(values := variable.usual_values(True)) > 1:
        reference = values[0]
    else:
        (contrast,) = contrasts_of(variable, None, scale.name, False, True, step)
        # Only a log odds ratio is the same for a step from anywhere.
        is_uniform = step is not None and scale.name == "odds_ratio"
        label = contrast.step_in_words if is_uniform else contrast.label
        return _Section(variable, [contrast], [_Row(label, True, 0)])
    others = [value for value in values if value != reference]
    rows = [
        _Row(
            variable.shown(value),
            has_value(question, variable, value) if is_counted else None,
            None if value == reference else others.index(value),
        )
        for value in values
    ]
    return _Section(variable, [Contrast(variable, reference, value) for value in others], rows)


def _section_of_bands(question: Question, variable: Variable) -> _Section | None:
    """Return a row for each band of a number whose terms only jump, as ``I(age >= 65)`` does."""
    fits = question.pooled_fit.fits
    terms = own_terms(question, variable.name)
    factors = question.factors_with(variable.name)
    numbers = variable.numbers
    if np.isinf(fits[0].model.sample.offset).any():  # A control group borrows a dose's terms.
        return None
    if (
        not terms
        or factors != {f for term in terms for f in term.factors}
        or np.isnan(numbers).any()
    ):
        return None
    columns = [column for term in terms for column in term.columns]
    design = np.vstack([fit.model.sample.rows.design[:, columns] for fit in fits])
    distinct, first = np.unique(numbers, return_index=True)
    jumps = np.flatnonzero(np.diff(design[first], axis=0).any(axis=1))
    # Terms that change at every value are a curve, however few the values are.
    if not 0 < len(jumps) < min(_MOST_BANDS, len(distinct) - 1):
        return None
    lows, highs = distinct[np.append(0, jumps + 1)], distinct[np.append(jumps, -1)]
    rows = []
    for place, (low, high) in enumerate(zip(lows, highs, strict=True)):
        ends = dict.fromkeys(map(variable.shown, variable.in_units(np.array([low, high]))))
        is_within = ((numbers >= low) & (numbers <= high)).reshape(len(fits), -1)
        rows.append(_Row(" to ".join(ends), is_within, place - 1 if place else None))
    reference, *others = variable.in_units(lows)
    return _Section(variable, [Contrast(variable, reference, value) for value in others], rows)


def _by_variable(effects: Effects) -> Iterator[pd.DataFrame]:
    """Yield each variable's figures, by contrast and then by outcome."""
    figures = effects.table[FIGURES].assign(outcome=pd.Series(effects.row_outcomes, dtype=object))
    for _, rows in figures.groupby(effects.table["variable"], sort=False):
        yield rows


def _crude_figures(
    question: Question, section: _Section, scale: Scale, count: int
) -> tuple[np.ndarray, list[str]]:
    """Return `count` rows of the figures of a variable's own model, and notes on those."""
    name = section.variable.name
    try:
        alone = Question(_own_model(question, name), None, None, scale.level, None)
        effects = Effects(alone, section.contrasts, scale.name)
    except (InfeasibleTestError, InputError) as error:
        return np.full((count, len(FIGURES)), np.nan), [f"{name} has no crude effect. {error}"]
    notes = notes_on_refit(alone.pooled_fit, effects, "a crude effect")
    if any(fit.solution.separation for fit in alone.pooled_fit.fits):
        notes.append(caution(f"{name} alone separates the outcomes, so a crude effect is 0 or ∞."))
    figures = effects.table[FIGURES].to_numpy()
    return np.repeat(figures, count // len(figures), axis=0), notes


def _own_model(question: Question, name: str) -> PooledFit:
    pooled_fit = question.pooled_fit
    rows = pooled_fit.model.given_rows
    codes = [written_whole(term, rows) for term in own_terms(question, name)]
    if not codes:
        plain = spelled(name, rows.source.dialect)
        codes = [f"C({plain})" if rows.declares_factor(name) else plain]
    formula = with_only(rows, codes, question.linked_columns.moving_with(name))
    models = coded_alike([with_new_formula(fit.model, formula) for fit in pooled_fit.fits])
    return PooledFit(pooled_fit.model_copies._replace(models=models, verdict_notes=list, alike=()))


def _records(
    section: _Section, figures: pd.DataFrame, scale: Scale, counter: Counter
) -> Iterator[dict[str, Any]]:
    variable = section.variable
    outcomes = len(figures) // len(section.contrasts)
    by_contrast = figures.to_dict("records")
    for place in range(outcomes):
        outcome = by_contrast[place]["outcome"]
        for row in section.rows:
            if row.is_counted is None:
                events = total = np.nan
            else:
                events, total = counter.events_and_total(row.is_counted, outcome)
            if row.contrast is None:
                numbers = {
                    n: scale.no_effect if n.endswith("estimate") else np.nan for n in figures
                }
            else:
                numbers = by_contrast[row.contrast * outcomes + place]
            head = {"variable": variable.name, "level": row.level, "events": events, "n": total}
            yield head | numbers | {"outcome": outcome, "is_reference": row.contrast is None}


def _typeset(
    frame: pd.DataFrame, scale: Scale, names: Labels, counter: Counter, notes: Sequence[str]
) -> EffectTable:
    is_crude = _CRUDE[0] in frame
    columns_by_kind = {"crude": _CRUDE, "adjusted": FIGURES} if is_crude else {"": FIGURES}
    # A curve's heading has the counts, though its rows have none.
    has_events = frame.events.notna().any() or any(
        not np.isnan(counter.events_and_total(True, outcome)[0]) for outcome in set(frame.outcome)
    )
    header = ["Variable", "Events/total\n(%)" if has_events else "Total"]
    for kind in columns_by_kind:
        header += [scale.header(kind), "P"]

    lines: list[Line] = []
    drawn: list[Mapping[str, Any]] = []
    records = frame.astype(object).where(frame.notna() | (frame.columns != "outcome"), None)
    for (name, outcome), rows in groupby(
        records.to_dict("records"), lambda r: (r["variable"], r["outcome"])
    ):
        section = list(rows)
        # The points of a curve have no counts, so its heading has those of all the rows.
        has_counts = not np.isnan(section[0]["n"])
        counts = "" if has_counts else count_of(*counter.events_and_total(True, outcome))
        heading = with_outcome(names.variable(name), outcome)
        lines.append(Line([heading, counts, *[""] * (len(header) - 2)], is_heading=True))
        drawn.append({})
        for row in section:
            cells = [names.level(name, row["level"]), count_of(row["events"], row["n"])]
            for *estimates, pvalue in columns_by_kind.values():
                if row["is_reference"]:
                    cells += [f"{scale.no_effect:g} (reference)", ""]
                else:
                    cells += [scale.cell(*map(row.get, estimates)), journal_pvalue(row[pvalue])]
            lines.append(Line(cells, is_indented=True))
            drawn.append(row)

    points = pd.DataFrame(drawn)
    series = {
        kind: points[columns[:3]].to_numpy(float).T for kind, columns in columns_by_kind.items()
    }
    order = ["variable", "level", "events", "n", *FIGURES, *(_CRUDE if is_crude else [])]
    if frame.outcome.notna().any():
        frame, order = frame.fillna({"outcome": "all"}), [*order, "outcome"]
    forest = scale.forest(series, 2)
    return EffectTable(frame[order], header, lines, notes, forest)
