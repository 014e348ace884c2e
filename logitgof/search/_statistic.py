"""The verdict's statistic, for the families whose tests are resampled."""

from abc import abstractmethod
from collections.abc import Sequence

from logitgof.core._methods import Method, NullDistribution
from logitgof.core._types import Array
from logitgof.resampling._budget import SEED
from logitgof.resampling._tables import Statistic, T
from logitgof.resampling._test import RESAMPLED, Applied, formula_method
from logitgof.search._candidates import Candidate
from logitgof.search._evidence import Evidence
from logitgof.search._limit import DRAWS, DRAWS_IN_STUDIES, Bound


class Combined(Statistic[T]):
    candidates: Sequence[Candidate]

    @abstractmethod
    def evidence(self, tables: T) -> Evidence: ...

    @abstractmethod
    def limit(self, table: T, count: int, seed: int) -> NullDistribution: ...

    def values(self, tables: T) -> Array:
        return self.evidence(tables).statistic

    def fallback(self) -> str:
        return "normal"

    def law(self, method: str, table: T, seed: int | None = None) -> NullDistribution:
        if method == "bonferroni":
            return Bound()
        return self.limit(table, *((DRAWS, SEED) if seed is None else (DRAWS_IN_STUDIES, seed)))


def combined_methods(problem: str) -> dict[str, Method[Applied]]:
    return {
        "bonferroni": formula_method("Bonferroni bound", "bonferroni", problem),
        "normal": formula_method("joint normal limit", "normal", problem, is_quick=False),
        "bootstrap": RESAMPLED,
    }
