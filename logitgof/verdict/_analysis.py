"""The verdict's statistic and its methods, given any model's scores of the candidates."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from logitgof.core import Array, Method, NullDistribution, Reference, never
from logitgof.dependence import Outcomes
from logitgof.resampling import (
    BOOTSTRAP,
    SEED,
    Analysis,
    FittedTables,
    Plan,
    block_method,
    is_clear_cut,
)
from logitgof.verdict._evidence import Evidence, GroupEvidence
from logitgof.verdict._groups import GroupScore
from logitgof.verdict._joint import JointScores
from logitgof.verdict._limit import DRAWS, DRAWS_IN_STUDIES, Bound

NOTHING_LEFT = (
    "The model already holds every curve and interaction of its covariates. Pass covariates= to "
    "try variables that it leaves out."
)


def _bound(_: object) -> Bound:
    return Bound()


def _first_limit(analysis: "VerdictAnalysis[Any]") -> Bound:
    """Return the observed table's normal limit, from fewer draws if those settle the verdict."""
    all_draws = analysis.limit(0, DRAWS, SEED)
    fewer_draws = all_draws.with_fewer_draws(analysis.statistic[0])
    return fewer_draws if is_clear_cut(fewer_draws, analysis.statistic[0]) else all_draws


def _review_limit(analysis: "VerdictAnalysis[Any]", law: NullDistribution) -> Reference:
    count = cast(Bound, law).count
    precision = f"The joint normal limit is from {count} draws; below 0.004 it is the bound."
    return Reference(law, caveat=analysis.caveat("The normal limit"), precision=precision)


@dataclass(eq=False)
class VerdictAnalysis(Analysis[FittedTables]):
    """`groups` are the random intercepts to try, for an analysis of independent rows."""

    groups: Sequence[GroupScore] = field(default=(), kw_only=True)

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "bonferroni": block_method("Bonferroni's bound", _bound, "Bonferroni's bound"),
        "normal": block_method("joint normal limit", _first_limit, _review_limit, never),
        "bootstrap": BOOTSTRAP,
    }
    usual_method = "normal"

    @cached_property
    @abstractmethod
    def evidence(self) -> Evidence:
        """Each table's score statistic for each candidate."""

    def joint_scores(self) -> JointScores:
        """Return the first table's scores of the candidates that have columns, for the misfit."""
        raise NotImplementedError

    def group_evidence(
        self, outcomes: Callable[[], Outcomes], rows: Array | None
    ) -> GroupEvidence | None:
        """Score any `groups` on the tables' `outcomes`, which are of these of the model's rows."""
        if not self.groups:
            return None
        tables = outcomes()
        deviates = np.array([score.deviates(tables, rows) for score in self.groups])
        return GroupEvidence([score.candidate for score in self.groups], deviates)

    def limit(self, table: int, count: int, seed: int) -> Bound:
        """Return one table's joint normal limit from `count` draws, if the model has one."""
        return Bound()

    @cached_property
    def statistic(self) -> Array:
        return self.evidence.statistic

    @property
    def is_testable(self) -> bool:
        return bool(self.evidence.live[0])

    def refusal(self) -> str:
        return NOTHING_LEFT

    def plan(self) -> Plan:
        return super().plan()._replace(is_verdict=True)

    def pvalues(self, method: str, seed: int) -> Array:
        """Return each table's p-value. The limit takes fewer draws here, and new ones for each."""
        if method != "normal":
            return super().pvalues(method, seed)
        tails = self.each(np.nan)
        for table in np.flatnonzero(self.admits).tolist():
            limit = self.limit(table, DRAWS_IN_STUDIES, self.seed_of(table, seed))
            tails[table] = limit.sf(self.statistic[table])
        return tails

    def seed_of(self, table: int, seed: int) -> int:
        return seed
