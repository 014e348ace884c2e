"""What the tests share that refer a few scores to their normal limit."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from logitgof.binomial.analysis._analysis import Analysis
from logitgof.binomial.fitting._scores import Scores
from logitgof.core._types import Array

# The variance of the outcomes for each parameter, below which no score was near normal.
_LEAST_VARIANCE = 3


class ScoreAnalysis(Analysis):
    """`limit` names the method.

    It needs effective trials of `fewest_trials` or more, and of `demand` over the variance of
    the outcomes for each parameter. Simulation set these: see docs/methods/regression.md.
    """

    limit: ClassVar[str]
    fewest_trials: ClassVar[float]
    demand: ClassVar[float]
    is_pooled = True

    @cached_property
    @abstractmethod
    def scores(self) -> Scores:
        """The scores that make up the statistic."""

    @cached_property
    def admits(self) -> Array:
        return np.asarray(~np.isnan(self.scores.z).all(axis=0))

    @cached_property
    def formula_choice(self) -> Array:
        return self.each(self.limit)

    @cached_property
    def formula_holds(self) -> Array:
        variance = self.fits.variance_per_parameter
        needed = np.maximum(self.fewest_trials, self.demand / variance)
        return np.asarray((self.scores.effective_trials >= needed) & (variance >= _LEAST_VARIANCE))

    def caveat(self, law: str) -> str | None:
        if self.formula_holds[0]:
            return None
        return f"{law} is unreliable: few outcomes carry the statistic. {self.advice()}"
