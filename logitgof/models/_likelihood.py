"""A likelihood to profile, and the test of a term."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

from logitgof.core import Array
from logitgof.inference import FTest
from logitgof.numerics import Objective

# What to do about separation, without a profile likelihood and with one.
MERGE = "For finite estimates, merge rare levels or drop a term."
PROFILE_OR_MERGE = (
    "For a finite limit, use coefficients(..., method='profile'); or merge rare levels."
)
FEW_UNITS = "The clusters, or the degrees of freedom, are too few for so wide a term."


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
        """The F law is doubtful with under four df of the design for each df of the term."""
        is_borne = test.df <= max(test.residual_df / 4, 1) and not math.isnan(test.pvalue)
        reason = "" if is_borne else FEW_UNITS
        if math.isnan(test.pvalue):
            reason = (
                "There is no p-value, as a coefficient is infinite, or the design leaves no "
                "degrees of freedom."
            )
        return cls(test.df, test.statistic, test.pvalue, "wald f", is_borne, reason)


class Likelihood(NamedTuple):
    """A likelihood in well-scaled parameters, which `to_values` turns into the coefficients.

    `at` takes points as (count, parameters). It is finite at the `start`. Where Newton's method
    will not do, `search` finds the best point and its loss, from a start and along some columns.
    """

    at: Callable[[Array], Objective]
    start: Array
    to_values: Array
    search: Callable[[Array, Array], tuple[Array, float]] | None = None
    # Those of an estimated dispersion, by which it has been divided.
    df: float = math.inf
