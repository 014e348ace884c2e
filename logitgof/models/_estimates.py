"""A model's coefficients and their covariance, and Wald's table of them."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, Maximum, Objective

# Under separation, information this far below the largest belongs to a maximum at infinity.
_NO_INFORMATION = 1e-8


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


class TermTest(NamedTuple):
    """A row of `drop1`."""

    df: int = 0
    statistic: float = 0.0
    pvalue: float = math.nan
    method: str = "none"
    reliable: bool = False


class Likelihood(NamedTuple):
    """A likelihood in well-scaled parameters, which `to_values` turns into the coefficients.

    `at` takes points as (count, parameters). It is finite at the `start`. Where Newton's method
    will not do, `search` finds the best point and its loss, from a start and along some columns.
    """

    at: Callable[[Array], Objective]
    start: Array
    to_values: Array
    search: Callable[[Array, Array], tuple[Array, float]] | None = None


def split_information(information: Array, is_separated: bool) -> tuple[Array, Array]:
    """Return a root of the covariance, and the directions in which the maximum is at infinity."""
    values, vectors = np.linalg.eigh(information)
    is_free = values < (_NO_INFORMATION if is_separated else 1e-13) * values.max(
        initial=1.0 * is_separated
    )
    return vectors[:, ~is_free] / np.sqrt(values[~is_free]), vectors[:, is_free]


def estimates_at(
    maximum: Maximum, root: Array, free: Array, names: pd.Index, to_values: Array, is_aliased: Array
) -> Estimates:
    """Map parameters to coefficients. The last step shows where the `free` directions lead."""
    values, moved = to_values @ maximum.point[0], to_values @ free
    reach, step = np.linalg.norm(moved, axis=1), free.T @ maximum.step[0]
    is_finite = reach <= 1e-6 * np.linalg.norm(to_values, axis=1)
    divergent = limits_along(moved @ step, 1e-3 * reach * np.linalg.norm(step))
    limits = np.where(is_aliased, np.nan, np.where(is_finite, values, divergent))
    return Estimates(names, values, to_values @ root, limits, moved)


def limits_along(direction: Array, rounding: Array) -> Array:
    """Return the infinity that each divergent coefficient tends to; NaN if it has no sign."""
    return np.where(np.abs(direction) > rounding, np.copysign(np.inf, direction), np.nan)
