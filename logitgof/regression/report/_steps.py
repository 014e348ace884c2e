"""Following the advice, one repair at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from logitgof.core import (
    InfeasibleTestError,
    InputError,
    check_choice,
    listed,
    progress_bar,
    reported,
)
from logitgof.models import Regression
from logitgof.regression.hypotheses import SpecificationTest, advice_of
from logitgof.regression.reading import coded_alike, repaired, verdict_rank, with_formula
from logitgof.verdict import (
    DISPERSION,
    GROUPS,
    INTERACTION,
    LEVEL,
    NEAR_MISS_LEVEL,
    OVERDISPERSION,
    PENALTY,
    SHAPE,
    Addition,
    Advice,
    Repair,
    TriedRepair,
    at_rows,
)

# The copies on each side of the verdict's rank that get a p-value. Of five copies, all then do.
_NEIGHBOURS = 3


class Stage(NamedTuple):
    """The `models` of all imputed copies, and the `repair` that led to them.

    `model` is the one whose `verdict` counts, of which there is none if nothing is left to test.
    """

    models: tuple[Regression, ...]
    model: Regression
    verdict: SpecificationTest | None
    repair: Repair | None = None

    @classmethod
    def judged(cls, models: Sequence[Regression], repair: Repair | None = None) -> Self:
        if len(models) == 1:
            return cls(tuple(models), models[0], _verdict_on(models[0]), repair)
        # The statistics give the order nearly, so only the copies near the median's rank need
        # p-values.
        place = verdict_rank(models)
        ranked = sorted(models, key=lambda model: -model.by_covariate_pattern.evidence.statistic[0])
        first = max(place - _NEIGHBOURS, 0)
        near = ranked[first : place + _NEIGHBOURS + 1]
        stages = [cls(tuple(models), model, _verdict_on(model), repair) for model in near]
        return sorted(stages, key=lambda stage: np.nan_to_num(stage.pvalue, nan=1))[place - first]

    @property
    def pvalue(self) -> float:
        return self.verdict.pvalue if self.verdict else math.nan

    @property
    def aic(self) -> float:
        return float(np.mean([model.by_covariate_pattern.aic for model in self.models]))

    @property
    def diagnosis(self) -> str:
        return self.verdict._finding if self.verdict else ""


def _verdict_on(model: Regression) -> SpecificationTest | None:
    by_covariate_pattern = model.by_covariate_pattern
    if not by_covariate_pattern.evidence.ranked():
        return None
    return SpecificationTest._of(model, by_covariate_pattern.scores)


class Search(NamedTuple):
    """A search that repairs until p is above `alpha`, and leaves the `kept` covariates alone.

    It also stops once the misfit is surely below any `tolerance`.
    """

    most_steps: int
    alpha: float
    kept: frozenset[str]
    tolerance: float | None = None

    def follow(self, first: Stage, progress: bool | None) -> tuple[list[Stage], str]:
        """Return the stages, and why they end."""
        models = tuple(map(with_formula, first.models))
        stages = [first if models[0] is first.models[0] else Stage.judged(models)]
        with progress_bar(self.most_steps, "steps", progress) as bar:
            while not (ending := self._ending(stages[-1], len(stages) > self.most_steps)):
                with np.errstate(all="ignore"):
                    stage = self._next(stages[-1])
                if not isinstance(stage, Stage):
                    failure = f"The model still fails the verdict. {stages[-1].diagnosis}"
                    return stages, f"{stage} {failure}"
                stages.append(stage)
                bar.update()
        return stages, ending

    def _ending(self, stage: Stage, is_last: bool) -> str | None:
        if stage.verdict is None:
            return "The model now leaves nothing to test."
        if crowding := stage.model.by_covariate_pattern.too_many_parameters:
            return crowding
        if not stage.pvalue <= self.alpha:
            level = "" if self.alpha == LEVEL else f" at the {100 * self.alpha:g}% level"
            weak_signs = f" {stage.diagnosis}" if stage.pvalue <= NEAR_MISS_LEVEL else ""
            return f"The model passes the verdict{level}.{weak_signs}"
        if self._is_near_enough(stage.verdict):
            return (
                "The model fails the verdict, but its misfit is below the tolerance of "
                f"{self.tolerance:g}. {stage.verdict._size_of_the_misfit}"
            )
        if is_last:
            return f"Stopped at max_steps, before the model passed. {stage.diagnosis}"
        return None

    def _is_near_enough(self, verdict: SpecificationTest) -> bool:
        """A fault in the variance spoils the intervals, however near the probabilities are."""
        if self.tolerance is None or not verdict.misfit["high"] < self.tolerance:
            return False
        findings = advice_of(verdict).significant
        return reported(verdict).is_reliable and all(c.kind.moves_the_mean for c in findings)

    def _next(self, stage: Stage) -> Stage | str:
        """Return the next stage, or why there is none."""
        assert stage.verdict is not None
        advice = advice_of(stage.verdict)
        blamed = self.kept.intersection(advice.significant[0].covariates)
        blame = f"The chief fault lies in {listed(sorted(blamed))}, which keep= leaves as it is."
        if self.kept:
            advice = advice.leaving(self.kept)
        if not advice.significant:
            return blame
        reason = "No repair helps any further."
        if advice.fault_beyond_terms and not advice.repairs_of_other_terms:
            reason = "Stopped, as no term can mend the main fault."
        last_resort = None
        for repair in _repairs(advice, stage):
            if repair.link and blamed:  # Another link would only hide the fault of a kept variable.
                continue
            try:
                models = coded_alike([repaired(model, repair) for model in stage.models])
                following = Stage.judged([model.testable() for model in models], repair)
            except (InfeasibleTestError, InputError):
                reason = (
                    f"Stopped, as `{repair.term}` would separate the outcomes, or leave no model "
                    "to test."
                )
                continue
            # Another link is taken if that alone makes the given model pass, or if no term helps.
            if repair.link and (stage.repair or following.pvalue <= self.alpha):
                last_resort = following
            # The formula's own knots may differ a little from those that were tried.
            elif repair.dispersion or _is_better(following, stage, advice):
                return following
        return last_resort or (blame if blamed else reason)


def _is_better(following: Stage, stage: Stage, advice: Advice) -> bool:
    """A working AIC can miss a real gain, which then shows in the verdict."""
    is_nearer_passing = not following.pvalue <= stage.pvalue
    return following.aic < stage.aic or (is_nearer_passing and not advice.has_true_aic)


def kept_variables(model: Regression, keep: str | Sequence[str] | None) -> frozenset[str]:
    """Return the covariates that hold the variables of ``keep=``."""
    if keep is None:
        keep = []
    names = [keep] if isinstance(keep, str) else keep
    covariates = model.by_covariate_pattern.covariates
    known = dict.fromkeys([*model.given_rows.variables, *covariates])
    wanted = {check_choice(name, known, "keep") for name in names}
    return frozenset(
        name
        for name, covariate in covariates.items()
        if name in wanted
        or any(wanted & set(used) for term in covariate.curve for used in term.variables)
    )


def _repairs(advice: Advice, stage: Stage) -> Iterator[Repair]:
    """Yield the repairs in the order to try them. An allowance for dispersion comes last."""
    if (
        (fault := advice.fault_beyond_terms)
        and fault.kind == GROUPS
        and stage.model.takes_random_intercept
    ):
        # It inflates every other score, so it comes first. A random term adds no column.
        no_columns = partial(at_rows, np.empty((0, 0)))
        yield Repair(GROUPS, fault.covariates, (Addition(fault.term, no_columns),))
    if advice.fault_beyond_terms:
        options: Iterable[TriedRepair] = advice.repairs_of_other_terms
    elif stage.repair:  # A link is now a last resort, and its slow refits are seldom needed.
        options = chain(_curves_first(advice), _links(advice))
    else:
        options = chain(_links(advice), _curves_first(advice))
    # A term that rests on one row mends nothing.
    yield from (tried.repair for tried in options if len(advice.carriers(tried)) != 1)
    if DISPERSION in advice.significant and (method := stage.model.suitable_dispersion):
        yield Repair(OVERDISPERSION, (), dispersion=method)


def _links(advice: Advice) -> Iterator[TriedRepair]:
    if advice.chosen and advice.chosen.repair.link:
        yield advice.chosen


def _curves_first(advice: Advice) -> list[TriedRepair]:
    """Return the repairs, with the worthy curves of a leading interaction's covariates first.

    A curve can pass for an interaction, and an interaction fixes the form of its margins.
    """
    repairs = advice.repairs
    if not repairs or repairs[0].repair.kind != INTERACTION:
        return repairs
    crossed = [advice.model.covariates[name] for name in repairs[0].repair.covariates]
    curves = [
        advice.best((SHAPE, (covariate.name,))) for covariate in crossed if covariate.levels is None
    ]
    worthy = [
        tried
        for tried in curves
        if tried and tried.lowers_aic_by_2 and tried.penalised_gain > PENALTY
    ]
    return [*sorted(worthy, key=lambda tried: -tried.penalised_gain), *repairs]
