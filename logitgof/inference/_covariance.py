"""The covariance of a model's parameters."""

import math
from dataclasses import dataclass

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inference._wald import FTest, Linear, Wald


@dataclass(eq=False)
class Covariance:
    """It is root root', and intervals take Student's t on `df`."""

    root: Array
    df: float = math.inf

    def wald(self, functions: Linear) -> Wald:
        """Apply the delta method: a function with the gradient g has the variance g'Vg."""
        values, gradient = functions.flat()
        with np.errstate(invalid="ignore"):
            return Wald(values, self._root_of(gradient), self._df_of(gradient))

    def f_test(self, functions: Linear) -> FTest:
        """Test that all are 0. The statistic is NaN if their covariance is singular."""
        found = self.wald(functions)
        space, count = ColumnSpace(found.root.T), len(found.values)
        if space.rank < count or not np.isfinite(found.values).all():
            return FTest(math.nan, count, self.df)
        return FTest(float(np.sum((found.values @ space.to_columns) ** 2)) / count, count, self.df)

    def of_averages(self, averages: Linear, deviations: Array) -> Linear:
        """Allow for the rows that some averages are over, if those are a sample too.

        `deviations` holds each row's part in each average, w (value - average) / Σw.
        """
        return averages

    def remarks(self, found: Wald) -> list[str]:
        """Say where the intervals of some estimates may not hold."""
        return []

    def _root_of(self, gradient: Array) -> Array:
        return np.asarray(gradient @ self.root)

    def _df_of(self, gradient: Array) -> Array:
        return np.full(len(gradient), self.df)
