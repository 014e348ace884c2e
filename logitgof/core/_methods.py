"""What a method is: one way to get the null distribution of a statistic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from logitgof.core._results import Result
from logitgof.core._types import Array, DegreesOfFreedom
from logitgof.core._wording import format_number, format_probability, stated_pvalue

Subject = TypeVar("Subject")
Taken = TypeVar("Taken", contravariant=True)


class NullDistribution(Protocol):
    """A null distribution, or an approximation that may stray outside [0, 1]."""

    def sf(self, x: Array) -> Array:
        """Return P(T >= x)."""

    def isf(self, alpha: float) -> float:
        """Return the smallest value of T whose `sf` is at most `alpha`."""


@dataclass(frozen=True)
class Reference:
    """A method applied to one data set.

    A `caveat` marks the method unreliable and says why; a `remark` only informs.
    `statistic` is set by a method that shows a transformed statistic, and `precision` by
    one that simulates. `is_floor` says that no replicate reached the statistic.
    """

    law: NullDistribution
    df: DegreesOfFreedom = None
    caveat: str | None = None
    remark: str | None = None
    statistic: float | None = None
    precision: str | None = None
    is_floor: bool = False


class Outcome(NamedTuple):
    """A method's reference, and the result of holding the statistic against it."""

    reference: Reference
    result: Result

    @property
    def is_reliable(self) -> bool:
        return not self.reference.caveat

    @property
    def notes(self) -> list[str]:
        reference = self.reference
        return [note for note in (reference.caveat, reference.remark, reference.precision) if note]

    def stated(self) -> str:
        return stated_pvalue(self.result.pvalue, self.is_bound)

    def cells(self) -> list[str]:
        statistic, df, pvalue = result_cells(self.result)
        return [statistic, df, f"<={pvalue}" if self.is_bound else pvalue]

    @property
    def is_bound(self) -> bool:
        return self.reference.is_floor and self.result.pvalue > 0

    def row(self) -> dict[str, object]:
        return {
            "statistic": self.result.statistic,
            "df": math.nan if self.result.df is None else self.result.df,
            "pvalue": self.result.pvalue,
            "reliable": self.is_reliable,
        }


def _no_obstacle(_: object) -> None:
    return None


def always(_: object) -> bool:
    return True


def never(_: object) -> bool:
    return False


@dataclass(frozen=True)
class Method(Generic[Taken]):
    """An entry in a test's table of methods. Each function takes the test's analysis of its data.

    `obstacle` says why the method is unavailable, if it is. A summary leaves out a method
    that is not `quick`, unless it is the reported one.
    """

    label: str
    build: Callable[[Taken], Reference]
    obstacle: Callable[[Taken], str | None] = _no_obstacle
    quick: Callable[[Taken], bool] = always


def result_cells(result: Result) -> list[str]:
    if result.df is None:
        df = ""
    elif isinstance(result.df, tuple):
        df = ", ".join(map(str, result.df))
    else:
        df = str(result.df)
    return [format_number(result.statistic), df, format_probability(result.pvalue)]
