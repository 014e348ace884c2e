"""The verdict on the mean alone, when the dispersion is estimated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, cast

from numpy.typing import ArrayLike

from logitgof.core import Array, Method
from logitgof.resampling import Sampler
from logitgof.verdict import Evidence, JointLimit, JointScores, VerdictAnalysis


@dataclass(eq=False)
class ScaledScores(VerdictAnalysis[Any]):
    """The candidates' scores as F ratios, each over the dispersion that it leaves.

    `plain` scores some fits as if they were binomial, and `pearson` gives their X² and its df.
    The ratios are nearly free of the dispersion, so the binomial `draws` give their law.
    """

    plain: Callable[[Any], VerdictAnalysis[Any]]
    pearson: Callable[[Any], tuple[Array, int]]
    draws: Sampler

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        name: VerdictAnalysis.METHODS[name] for name in ("bonferroni", "normal")
    }

    @cached_property
    def _unscaled(self) -> VerdictAnalysis[Any]:
        return self.plain(self.fits)

    @cached_property
    def evidence(self) -> Evidence:
        unscaled = self._unscaled.evidence
        return Evidence.scaled(unscaled.terms, unscaled.scores, *self.pearson(self.fits))

    @cached_property
    def admits(self) -> Array:
        return self.evidence.live > 0

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(True)

    def joint_scores(self) -> JointScores:
        """The working model's counts are divided by their dispersion already."""
        return self._unscaled.joint_scores()

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        unscaled = cast(JointLimit, self._unscaled.limit(table, count, seed))
        _, df = self.pearson(self.fits)
        return unscaled.scaled(df)

    def sampler(self, probabilities: ArrayLike | None = None) -> Sampler:
        return self.draws if probabilities is None else super().sampler(probabilities)

    def replicate_work(self) -> float:
        return math.inf

    def refusal(self) -> str:
        return (
            "The degrees of freedom that are left go to the dispersion, so the mean cannot be "
            "tested."
        )
