"""A divergence under a hypothesis, as a function of the table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from logitgof.core import Array
from logitgof.counts._divergences import Divergence
from logitgof.distributions import CellMoments, PearsonIII, conditional_law, poisson_log_pmf


@dataclass(frozen=True, eq=False)
class Statistic:
    """A divergence from the hypothesis, in multiples of `unit` to give it a chi-square's size."""

    divergence: Divergence
    probabilities: Array
    total: float

    @cached_property
    def expected(self) -> Array:
        return np.asarray(self.total * self.probabilities)

    @cached_property
    def curvatures(self) -> Array:
        return self.divergence.curvatures(self.probabilities)

    @cached_property
    def has_chi_square_limit(self) -> bool:
        return bool(np.ptp(self.curvatures) <= 1e-12 * self.curvatures.max())

    @cached_property
    def unit(self) -> float:
        """The limit's mean for each degree of freedom."""
        if self.has_chi_square_limit:
            return float(self.curvatures[0])
        return float(np.average(self.curvatures, weights=1 - self.probabilities))

    def terms(self, counts: Array, expected: Array) -> Array:
        return self.divergence.terms(counts, expected, self.total) / self.unit

    def __call__(self, tables: Array) -> Array:
        return np.asarray(self.terms(tables, self.expected).sum(axis=-1))

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        tables = generator.multinomial(int(self.total), self.probabilities, size)
        with np.errstate(all="ignore"):
            return self(tables.astype(float)) * self.unit

    def given_the_total(self, cap: float) -> PearsonIII:
        """Return the curve with the cumulants of Poisson cells that are given their sum."""

        def cell(index: Array, counts: Array) -> tuple[Array, Array]:
            mean = self.expected[index]
            return poisson_log_pmf(counts, mean), np.minimum(self.terms(counts, mean), cap)

        means = self.expected[None]
        moments = CellMoments(means, means, np.full(means.shape, np.inf), cell)
        return conditional_law(moments, np.full((*means.shape, 1), self.total**-0.5)).at(0)
