"""The covariance of a model's parameters."""

import math
from dataclasses import dataclass

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inference._wald import FTest, Linearised, Wald


@dataclass(eq=False)
class Covariance:
    """The covariance V = root root', whose intervals take Student's t on `df`."""

    root: Array
    df: float = math.inf

    def wald(self, functions: Linearised) -> Wald:
        """Apply the delta method: a function with the gradient g has the variance g'Vg."""
        values, gradient = functions.flat()
        with np.errstate(invalid="ignore"):
            return Wald(values, self._root_of(gradient), self._df_of(gradient))

    @property
    def has_sampled_rows(self) -> bool:
        """Whether an average over the rows stands for a population's. See `of_averages`."""
        return False

    @property
    def least_df(self) -> float:
        return self.df

    def f_test(self, functions: Linearised) -> FTest:
        """Test that the functions are all 0. The statistic is NaN under a singular covariance."""
        wald = self.wald(functions)
        count = len(wald.values)
        if np.isnan(wald.errors).any() or (space := ColumnSpace(wald.root.T)).rank < count:
            return FTest(math.nan, count, self.df)
        # F = θ'V⁻¹θ / count, and V⁻¹ = to_columns to_columns'.
        statistic = float(np.sum((wald.values @ space.to_columns) ** 2)) / count
        return FTest(statistic, count, self.df)

    def of_averages(self, averages: Linearised, deviations: Array) -> Linearised:
        """Allow for the rows that some averages are over, if those are a sample too.

        `deviations` holds each row's part in each average, w (value - average) / Σw.
        """
        return averages

    def remarks(self, wald: Wald) -> list[str]:
        """Return notes on how some estimates' intervals were made, and where they may not hold."""
        return []

    def _root_of(self, gradient: Array) -> Array:
        return np.asarray(gradient @ self.root)

    def _df_of(self, gradient: Array) -> Array:
        return np.full(len(gradient), self.df)
