"""The verdict on the mean alone, when the dispersion is estimated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, cast

from numpy.typing import ArrayLike

from logitgof.core import Array, Method
from logitgof.resampling import Sampler
from logitgof.verdict import Evidence, JointLimit, VerdictAnalysis


@dataclass(eq=False)
class ScaledScores(VerdictAnalysis[Any]):
    """`plain` scores some fits as if they were binomial, and `spread` gives their X² and its df.

    The ratios are nearly free of the dispersion, so the binomial `draws` give their law.
    """

    plain: Callable[[Any], VerdictAnalysis[Any]]
    spread: Callable[[Any], tuple[Array, int]]
    draws: Sampler

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        name: VerdictAnalysis.METHODS[name] for name in ("bonferroni", "normal")
    }

    @cached_property
    def _scored(self) -> VerdictAnalysis[Any]:
        return self.plain(self.fits)

    @cached_property
    def evidence(self) -> Evidence:
        found = self._scored.evidence
        return Evidence.scaled(found.terms, found.scores, *self.spread(self.fits))

    @cached_property
    def admits(self) -> Array:
        return self.evidence.live > 0

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(True)

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        return cast(JointLimit, self._scored.limit(table, count, seed)).scaled(
            self.spread(self.fits)[1]
        )

    def sampler(self, probabilities: ArrayLike | None = None) -> Sampler:
        return self.draws if probabilities is None else super().sampler(probabilities)

    def replicate_work(self) -> float:
        return math.inf

    def refusal(self) -> str:
        return (
            "The degrees of freedom that are left go to the dispersion, so the mean cannot be "
            "tested."
        )
