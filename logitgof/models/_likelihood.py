"""A likelihood to profile, and the test of a term."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from logitgof.core import Array
from logitgof.inference import FTest, Linearised
from logitgof.numerics import Objective

# What to do about separation, where Firth's penalty is not to be had.
MERGE_LEVELS_REMEDY = "For finite estimates, merge rare levels or drop a term."
FEW_UNITS = "The clusters, or the degrees of freedom, are too few for so wide a term."
# The F law is doubtful with fewer df of the design than this for each df of the term.
_DESIGN_DF_PER_TERM_DF = 4


class TermTest(NamedTuple):
    """A row of `drop1`, and the `reason` for any doubt of it."""

    df: int = 0
    statistic: float = 0.0
    pvalue: float = math.nan
    method: str = "none"
    reliable: bool = False
    reason: str = "It adds nothing to the other terms, so it has no p-value."

    @classmethod
    def of(cls, test: FTest) -> Self:
        """Return the row of Wald's F test."""
        if math.isnan(test.pvalue):
            reason = (
                "There is no p-value, as a coefficient is infinite, one cluster alone informs it, "
                "or the design leaves no degrees of freedom."
            )
        elif test.df <= max(test.residual_df / _DESIGN_DF_PER_TERM_DF, 1):
            reason = ""
        else:
            reason = FEW_UNITS
        return cls(test.df, test.statistic, test.pvalue, "wald f", not reason, reason)


def _unchanged(point: Array) -> Linearised:
    return Linearised(point, np.eye(len(point)))


class Likelihood(NamedTuple):
    """A likelihood in well-scaled parameters, which `to_solution` turns into a `Solution`'s.

    `at` takes points as (count, parameters). It is finite at the `start`. Where Newton's method
    will not do, `search` finds the best point and its loss, from a start and along some columns.
    """

    at: Callable[[Array], Objective]
    start: Array
    to_solution: Callable[[Array], Linearised] = _unchanged
    search: Callable[[Array, Array], tuple[Array, float]] | None = None
    # If it may have several modes, points from which to seek the others.
    other_starts: tuple[Array, ...] = ()
    # The cost of one point, in about nanoseconds, where a design's size does not show it.
    work: float = 0.0


def quasi_newton(
    at: Callable[[Array], Objective], start: Array, free: Array
) -> tuple[Array, float]:
    """Return the best point along the `free` columns, and its loss, from the scores alone."""

    def objective(steps: Array) -> tuple[float, Array]:
        loss, score, _ = at((start + free @ steps)[None])
        return loss[0], -score[0] @ free

    if not free.size:
        return start, float(at(start[None]).loss[0])
    minimum = optimize.minimize(objective, np.zeros(free.shape[1]), jac=True, method="BFGS")
    return start + free @ minimum.x, float(minimum.fun)


def linear_map(matrix: Array) -> Callable[[Array], Linearised]:
    return lambda point: Linearised(matrix @ point, matrix)
