"""Following the advice, one repair at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from logitgof.advice._advice import Advice
from logitgof.advice._refits import PENALTY, Tried
from logitgof.advice._repairs import Repair
from logitgof.advice._verdict import Verdict
from logitgof.advice._wording import CROWDED
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._simulation import progress_bar
from logitgof.search._evidence import LEVEL
from logitgof.search._protocol import Refinable
from logitgof.sources._source import Rewritten
from logitgof.sources._spelling import edited


class Stage(NamedTuple):
    """A model, its verdict unless nothing is left to test, and the `repair` that led to it."""

    model: Refinable
    verdict: Verdict | None
    repair: Repair | None = None

    @classmethod
    def judged(cls, model: Refinable, verdict: Callable[[Any], Verdict]) -> "Stage":
        return cls(model, verdict(model) if model.evidence.ranked() else None)

    @property
    def pvalue(self) -> float:
        return self.verdict.pvalue if self.verdict else math.nan

    @property
    def formula(self) -> str:
        return str(self.model.rows.source.formula)


class Course(NamedTuple):
    """The `stages`, the last one's data and ``covariates=``, and why it is the last."""

    stages: list[Stage]
    data: object
    covariates: list[str]
    ending: str


# Takes a family's data and the names of the covariates to try.
Judge = Callable[[object, list[str]], Stage]


def follow(first: Stage, judge: Judge, most_steps: int, progress: bool | None) -> Course:
    model = first.model
    names = [name for name, covariate in model.covariates.items() if covariate.is_omitted]
    data = model.with_right_side(_readable(model), None)
    has_formula = model.rows.source.formula and model.rows.source.table is not None
    stages = [judge(data, names) if names or not has_formula else first]
    with progress_bar(most_steps, "steps", progress) as bar:
        while not (ending := _ending(stages[-1], len(stages) > most_steps)):
            if not (step := _next(stages[-1], judge, names)):
                ending = f"No repair helps any further. {_diagnosis(stages[-1])}"
                break
            data, stage = step
            stages.append(stage)
            bar.update()
    return Course(stages, data, names, ending)


def _diagnosis(stage: Stage) -> str:
    return stage.verdict.diagnosis if stage.verdict else ""


def _ending(stage: Stage, is_last: bool) -> str | None:
    if stage.verdict is None:
        return "The model now leaves nothing to test."
    if stage.model.is_crowded:
        return CROWDED
    if not stage.pvalue <= LEVEL:
        return "The model passes the verdict."
    if is_last:
        return f"Stopped at max_steps, before the model passed. {_diagnosis(stage)}"
    if stage.verdict._advice.beyond_terms:
        return f"Stopped, as no term can mend what is left. {_diagnosis(stage)}"
    return None


def _next(stage: Stage, judge: Judge, names: list[str]) -> tuple[object, Stage] | None:
    """Another link is taken if that alone makes the given model pass, or if no term helps."""
    assert stage.verdict is not None
    advice, model, last_resort = stage.verdict._advice, stage.model, None
    with np.errstate(all="ignore"):
        links = [advice.chosen] if advice.chosen and advice.chosen.repair.link else []
        options = [tried.repair for tried in (*links, *_curves_first(advice))]
    for repair in options:
        try:
            data = model.with_right_side(_repaired(model, repair), repair.link)
            following = judge(data, names)._replace(repair=repair)
        except InfeasibleTestError:  # The repair has no finite fit, so it is no help.
            continue
        if repair.link and (stage.repair or following.pvalue <= LEVEL):
            last_resort = data, following
        # The formula's own knots may differ a little from those that were tried.
        elif following.model.aic < model.aic:
            return data, following
    return last_resort


def _curves_first(advice: Advice) -> list[Tried]:
    """A curve can pass for an interaction, and an interaction fixes the form of its margins."""
    repairs = advice.repairs
    if not repairs or repairs[0].repair.kind != "interaction":
        return repairs
    own = [advice.regression.covariates[name] for name in repairs[0].repair.covariates]
    curves = [advice.best(("shape", (one.name,))) for one in own if one.levels is None]
    worthy = [tried for tried in curves if tried and tried.helps and tried.merit > PENALTY]
    return [*sorted(worthy, key=lambda tried: -tried.merit), *repairs]


def _repaired(model: Refinable, repair: Repair) -> Rewritten:
    rows = model.given_rows
    source, formula = rows.source, str(rows.source.formula)
    if repair.link:
        return Rewritten(rows.design, rows.names, source)
    replaced, added = [term.name for term in repair.replaced], [one.code for one in repair.added]
    assert source.table is not None
    curve = model.covariates[repair.covariates[0]].curve if repair.kind == "shape" else ()
    formula = edited(formula, rows, replaced, added, [term.name for term in curve])
    return source.rewritten(formula, source.table, rows.positions)


def _readable(model: Refinable) -> Rewritten:
    """Return the model with a formula, and a table that holds ``covariates=`` too."""
    rows = model.given_rows
    found = Rewritten(rows.design, rows.names, rows.source)
    if not rows.source.formula or rows.source.table is None:
        found = model.as_formula()
    table, given = found.source.table, {}
    assert table is not None
    for name, covariate in model.covariates.items():
        values = covariate.given
        if values is not None and not (
            name in table and table[name].iloc[rows.positions].equals(values)
        ):
            given[name] = values.set_axis(rows.positions).reindex(range(len(table))).array
    if not given:
        return found
    # A dot would now stand for these columns too, so the terms are written out.
    own = rows._replace(design=found.design, names=found.names, source=found.source)
    formula = edited(str(found.source.formula), own, [], [])
    return found.source.rewritten(formula, table.assign(**given), rows.positions)
