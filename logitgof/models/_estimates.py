"""A model's coefficients and their covariance, and Wald's table of them."""

import math
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array


class Estimates(NamedTuple):
    """Finite `values` that reproduce the fit, and a `root` of their covariance, root root'.

    `limits` are the values to show: infinite where separation drives them so, and NaN for an
    aliased column or an open sign. The fit leaves the columns of `undetermined` free. Intervals
    take Student's t on `df`.
    """

    names: pd.Index
    values: Array
    root: Array
    limits: Array
    undetermined: Array
    df: float = math.inf

    @property
    def errors(self) -> Array:
        return np.where(np.isfinite(self.limits), np.linalg.norm(self.root, axis=1), np.nan)

    def take(self, some: Array) -> Self:
        return self._replace(**{name: getattr(self, name)[some] for name in self._fields[:-1]})

    def finite(self) -> pd.Series:
        return pd.Series(np.where(np.isfinite(self.limits), self.limits, np.nan), self.names)

    def wald_table(self, level: float) -> pd.DataFrame:
        errors, df = self.errors, min(self.df, 1e15) if self.df > 0 else math.nan
        margin = special.stdtrit(df, (1 + level) / 2) * errors
        with np.errstate(all="ignore"):
            tail = 2 * special.stdtr(df, -np.abs(self.values / errors))
        columns = {
            "estimate": self.limits,
            "std_error": errors,
            "low": self.values - margin,
            "high": self.values + margin,
            "pvalue": np.maximum(tail, np.finfo(float).tiny),
        }
        return pd.DataFrame(columns, self.names)


def limits_along(direction: Array, rounding: Array) -> Array:
    """Return the infinity that each divergent coefficient tends to; NaN if it has no sign."""
    return np.where(np.abs(direction) > rounding, np.copysign(np.inf, direction), np.nan)
