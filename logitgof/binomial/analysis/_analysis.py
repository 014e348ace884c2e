"""A regression statistic and its methods, written once for any number of fitted tables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.nulls._bootstrap import refit_work
from logitgof.binomial.nulls._crowding import is_crowded
from logitgof.binomial.nulls._refits import Likeness
from logitgof.binomial.nulls._stand_in import CONDENSED_GROUPS, MOST_GROUPS, group_count, influence
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._types import Array
from logitgof.resampling._budget import FEWEST_REPLICATES, MOST_WORK, replicate_count

# The share of its trials that a replicate may lose to separation and still be comparable.
_TOLERATED_SEPARATION = 0.25


class Laws(Protocol):
    """A null distribution for each table."""

    def sf(self, x: Array) -> Array:
        """Return each table's tail at its own entry of `x`."""

    def at(self, index: int) -> NullDistribution:
        """Return one table's law."""


class Analysis(ABC):
    """One statistic on a block of tables. The user's data are a block of one, with `observed`."""

    observed: ObservedFit
    # Whether the statistic is the same however equal rows are grouped.
    is_pooled: ClassVar[bool] = False
    # Whether its law stays the same when some groups are separated, or when fewer groups with
    # more trials stand in for them.
    is_pivotal = True

    def __init__(self, fits: Fits) -> None:
        self.fits = fits

    @cached_property
    @abstractmethod
    def statistic(self) -> Array:
        """Each table's statistic."""

    @cached_property
    def df(self) -> Array | None:
        return self.each(self.fits.model.df)

    @cached_property
    @abstractmethod
    def admits(self) -> Array:
        """Which tables can be tested."""

    @abstractmethod
    def refusal(self) -> str:
        """Say why the first table cannot be tested."""

    @cached_property
    @abstractmethod
    def formula_choice(self) -> Array:
        """The best method short of the bootstrap, for each table."""

    @cached_property
    @abstractmethod
    def formula_holds(self) -> Array:
        """The tables for which that method holds its level."""

    @cached_property
    def choice(self) -> Array:
        """The method that ``"auto"`` means, for each table."""
        if self.formula_holds.all() or not self.can_bootstrap():
            return self.formula_choice
        is_kept = self.formula_holds | is_crowded(self.fits)
        return np.where(is_kept, self.formula_choice, "bootstrap")

    def can_bootstrap(self) -> bool:
        """Say whether ``"auto"`` can afford to."""
        return not self.is_past_budget()

    def is_past_budget(self) -> bool:
        return self.replicate_work() * FEWEST_REPLICATES > MOST_WORK

    def is_condensed(self) -> bool:
        return self.is_pivotal and group_count(self.fits.model, self.is_pooled) > MOST_GROUPS

    def replicate_count(self) -> int:
        return replicate_count(self.replicate_work())

    def replicate_work(self) -> float:
        model = self.fits.model
        groups = CONDENSED_GROUPS if self.is_condensed() else group_count(model, self.is_pooled)
        return refit_work(model, groups) + self.extra_work(groups)

    def extra_work(self, groups: int) -> float:
        """Count the work that one replicate of this statistic takes beyond the usual."""
        return 0.0

    def likeness(self) -> Likeness:
        """Say which replicates the bootstrap keeps."""
        return Likeness(_TOLERATED_SEPARATION if self.is_pivotal else 0.0)

    def marks(self) -> Array | None:
        """Return what the statistic sees of each group beyond the design, as (N, k)."""
        return None

    def emphasis(self) -> Array:
        """Return each group's share in the first table's statistic."""
        return influence(self.fits)

    def again(self, fits: Fits) -> Self:
        """Analyse other tables in the same way."""
        return type(self)(fits)

    def advice(self) -> str:
        """Say what to use in place of a method that fails on the first table."""
        if self.choice[0] == "bootstrap" or self.formula_holds[0]:
            return f"Use the {self.choice[0]} p-value."
        return "Check it with calibration()."

    def each(self, value: Any) -> Array:
        return np.full(self.fits.y.shape[1], value)


A = TypeVar("A", bound=Analysis)
Taken = TypeVar("Taken", bound=Analysis, contravariant=True)


@dataclass(frozen=True)
class BlockMethod(Method[Taken]):
    """A method that serves simulated tables too. Make one with `block_method`."""

    laws: Callable[[Taken], Laws] = field(kw_only=True)
    fallback: Callable[[Taken], str] | None = field(kw_only=True)


def block_method(
    label: str,
    laws: Callable[[A], Laws],
    review: Callable[[A, NullDistribution], Reference],
    fallback: Callable[[A], str] | None = None,
) -> BlockMethod[A]:
    """`review` adds df and notes to the observed table's law.

    `fallback` names the method that a study counts where this one has no p-value.
    """
    return BlockMethod(label, partial(_reviewed, laws, review), laws=laws, fallback=fallback)


def _reviewed(
    laws: Callable[[A], Laws], review: Callable[[A, NullDistribution], Reference], analysis: A
) -> Reference:
    return review(analysis, laws(analysis).at(0))


def method_pvalues(
    analyse: Callable[[Fits], A], methods: Mapping[str, BlockMethod[A]], fits: Fits
) -> Array:
    """Return a row of p-values for each method; NaN for a table that admits no test."""
    analysis = analyse(fits)
    if not analysis.admits.any():
        return np.array([analysis.each(np.nan) for _ in methods])
    rows = {name: method.laws(analysis).sf(analysis.statistic) for name, method in methods.items()}
    for name, method in methods.items():
        if method.fallback:
            rows[name] = np.where(np.isnan(rows[name]), rows[method.fallback(analysis)], rows[name])
    return np.where(analysis.admits, list(rows.values()), np.nan)


def statistic_of(analyse: Callable[[Fits], Analysis], fits: Fits) -> Array:
    return analyse(fits).statistic


def block_methods(methods: Mapping[str, Method[A]]) -> dict[str, BlockMethod[A]]:
    return {name: method for name, method in methods.items() if isinstance(method, BlockMethod)}
