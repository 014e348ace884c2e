"""Following the advice, one repair at a time."""

import math
from typing import NamedTuple, Self

import numpy as np

from logitgof.core import InfeasibleTestError, InputError, progress_bar
from logitgof.models import Regression
from logitgof.regression._rewriting import repaired, with_formula
from logitgof.regression._specification import SpecificationTest, advice_of
from logitgof.verdict import INTERACTION, LEVEL, NEAR, PENALTY, SHAPE, Advice, Repair, Tried


class Stage(NamedTuple):
    """A model, its verdict unless nothing is left to test, and the `repair` that led to it."""

    model: Regression
    verdict: SpecificationTest | None
    repair: Repair | None = None

    @classmethod
    def judged(cls, model: Regression, repair: Repair | None = None) -> Self:
        has_candidates = model.finest.evidence.ranked()
        return cls(
            model,
            SpecificationTest._of(model, model.finest.scores) if has_candidates else None,
            repair,
        )

    @property
    def pvalue(self) -> float:
        return self.verdict.pvalue if self.verdict else math.nan

    @property
    def diagnosis(self) -> str:
        return self.verdict._finding if self.verdict else ""


def follow(
    first: Stage, most_steps: int, alpha: float, progress: bool | None
) -> tuple[list[Stage], str]:
    """Return the stages, and why they end."""
    model = with_formula(first.model)
    stages = [first if model is first.model else Stage.judged(model)]
    with progress_bar(most_steps, "steps", progress) as bar:
        while not (ending := _ending(stages[-1], alpha, len(stages) > most_steps)):
            if not (stage := _next(stages[-1], alpha)):
                return stages, _dead_end(stages[-1])
            stages.append(stage)
            bar.update()
    return stages, ending


def _ending(stage: Stage, alpha: float, is_last: bool) -> str | None:
    if stage.verdict is None:
        return "The model now leaves nothing to test."
    if crowding := stage.model.finest.crowding:
        return crowding
    if not stage.pvalue <= alpha:
        level = "" if alpha == LEVEL else f" at the {100 * alpha:g}% level"
        rest = f" {stage.diagnosis}" if stage.pvalue <= NEAR else ""
        return f"The model passes the verdict{level}.{rest}"
    if is_last:
        return f"Stopped at max_steps, before the model passed. {stage.diagnosis}"
    return None


def _dead_end(stage: Stage) -> str:
    assert stage.verdict is not None
    advice = advice_of(stage.verdict)
    if advice.beyond_terms and not advice.beside_the_rest:
        return f"Stopped, as no term can mend the main fault. {stage.diagnosis}"
    return f"No repair helps any further. {stage.diagnosis}"


def _next(stage: Stage, alpha: float) -> Stage | None:
    """Another link is taken if that alone makes the given model pass, or if no term helps."""
    assert stage.verdict is not None
    advice, last_resort = advice_of(stage.verdict), None
    with np.errstate(all="ignore"):
        if advice.beyond_terms:
            options = advice.beside_the_rest
        else:
            links = [advice.chosen] if advice.chosen and advice.chosen.repair.link else []
            options = [*links, *_curves_first(advice)]
    for tried in options:
        with np.errstate(all="ignore"):
            if len(advice.carriers(tried)) == 1:  # A term that rests on one row mends nothing.
                continue
        repair = tried.repair
        try:
            following = Stage.judged(repaired(stage.model, repair), repair)
        except (InfeasibleTestError, InputError):  # It has no finite fit, or cannot be written.
            continue
        if repair.link and (stage.repair or following.pvalue <= alpha):
            last_resort = following
        # The formula's own knots may differ a little from those that were tried.
        elif following.model.finest.aic < stage.model.finest.aic:
            return following
    return last_resort


def _curves_first(advice: Advice) -> list[Tried]:
    """A curve can pass for an interaction, and an interaction fixes the form of its margins."""
    repairs = advice.repairs
    if not repairs or repairs[0].repair.kind != INTERACTION:
        return repairs
    own = [advice.model.covariates[name] for name in repairs[0].repair.covariates]
    curves = [advice.best((SHAPE, (one.name,))) for one in own if one.levels is None]
    worthy = [tried for tried in curves if tried and tried.helps and tried.merit > PENALTY]
    return [*sorted(worthy, key=lambda tried: -tried.merit), *repairs]
