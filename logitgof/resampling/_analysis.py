"""A statistic and its methods, on a block of fitted tables of any model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from logitgof.core import (
    Array,
    InputError,
    Method,
    NullDistribution,
    Reference,
    Table,
    always,
    never,
)
from logitgof.distributions import ChiSquare, Simulated
from logitgof.resampling._bootstrap import Question, nested_pvalues
from logitgof.resampling._budget import (
    FEWEST_REPLICATES,
    Plan,
    affordable_replicates,
    bootstrap_reference,
    is_past_budget,
)
from logitgof.resampling._tables import (
    Fitted,
    FittedTables,
    Likeness,
    Measure,
    Sampler,
    Stream,
    Tables,
)


class Laws(Protocol):
    """A null distribution for each table."""

    def sf(self, x: Array) -> Array:
        """Return each table's tail at its own entry of `x`."""

    def at(self, index: int) -> NullDistribution:
        """Return one table's law."""


@dataclass(eq=False)
class Analysis(ABC, Generic[FittedTables]):
    """One statistic of some `fits`. The test, its bootstrap and its study all run this code.

    A subclass's further fields are its settings, which carry over to other tables. `METHODS` are
    its ways to a p-value. `weakness` says why the `usual_method` fails where it does.
    """

    fits: FittedTables

    METHODS: ClassVar[Mapping[str, Method[Any]]]
    usual_method: ClassVar[str] = "chi2"
    weakness: ClassVar[str]
    # What to use if it is refused, for a user who asked for this test alone.
    instead: ClassVar[str] = ""
    # Whether its tables have other groups than the model's, and so are drawn apart, and later.
    has_own_groups: ClassVar[bool] = False

    @cached_property
    @abstractmethod
    def statistic(self) -> Array:
        """Each table's statistic."""

    @cached_property
    @abstractmethod
    def approximation_holds(self) -> Array:
        """The tables for which `approximation_choice` holds its level."""

    @abstractmethod
    def replicate_work(self) -> float:
        """Count the work of one replicate, in the units of `_budget.py`."""

    @abstractmethod
    def refusal(self) -> str:
        """Say why the first table cannot be tested, if it cannot."""

    @cached_property
    def df(self) -> Array | None:
        return None

    @cached_property
    def admits(self) -> Array:
        """The tables that count in a study."""
        return self.each(True)

    @property
    def is_testable(self) -> bool:
        """Whether the first table can be tested."""
        return bool(self.admits[0] and (self.df is None or self.df[0] > 0))

    @cached_property
    def approximation_choice(self) -> Array:
        """The best method short of the bootstrap, for each table."""
        return self.each(self.usual_method)

    @cached_property
    def choice(self) -> Array:
        """The method that ``"auto"`` means, for each table."""
        if self.approximation_holds.all():
            return self.approximation_choice
        return np.where(
            ~self.approximation_holds & self.can_bootstrap(), "bootstrap", self.approximation_choice
        )

    def can_bootstrap(self) -> Array | bool:
        return not is_past_budget(self.replicate_work())

    def each(self, value: object) -> Array:
        return np.full(self.fits.count, value)

    # Other tables

    @cached_property
    def analyser(self) -> Callable[[FittedTables], Self]:
        """A function that analyses other tables likewise. It is small enough for workers."""
        settings = {setting.name: getattr(self, setting.name) for setting in fields(self)[1:]}
        return partial(type(self), **settings)

    @property
    def measure(self) -> Measure:
        return partial(_statistic_of, self.analyser)

    def sampler(self, probabilities: ArrayLike | None = None) -> Sampler:
        """Return a sampler of the first table's fit, or of other `probabilities`."""
        if probabilities is not None:
            raise InputError(
                "probabilities= is for independent rows with two outcomes. Leave it out."
            )
        return self._tables.take(np.arange(1))

    def likeness(self) -> Likeness:
        return Likeness()

    def bootstrap(self) -> Reference:
        """Return the first table's law by the method ``"bootstrap"``."""
        return self.bootstrap_from(self._tables.stream, self.replicate_count())

    @cached_property
    def bootstrapped(self) -> Reference:
        """The `bootstrap`, for a verdict that both a search and its report ask for."""
        return self.bootstrap()

    def replicate_count(self) -> int:
        """The most replicates that it takes."""
        return affordable_replicates(self.replicate_work())

    def plan(self) -> Plan:
        return Plan.of(self.replicate_work(), self.replicate_count())

    def bootstrap_from(self, stream: Stream, enough: int, design: str = "") -> Reference:
        """Draw until the answer is plain. If many tables are unusable, `enough` will do."""
        plan, statistic = self.plan(), self.statistic[0]
        for draws, left_out in stream.draws(self.measure, plan.counts, enough, self.likeness()):
            count = len(draws)
            if count in plan.counts and plan.is_settled(count, Simulated(draws).hits(statistic)):
                return bootstrap_reference(draws, statistic, left_out, design, fewest=count)
        return bootstrap_reference(draws, statistic, left_out, design)

    def pvalues(self, method: str, seed: int) -> Array:
        """Return each table's p-value in a study. A law that is itself drawn takes the `seed`."""
        entry = self.METHODS[method]
        assert isinstance(entry, BlockMethod)
        return entry.laws(self).sf(self.statistic)

    @classmethod
    def bootstrap_pvalues(
        cls, analyses: Sequence[Self], wanted: Array, levels: Array, generator: np.random.Generator
    ) -> Array:
        """Return a study's p-values for the `wanted` tables, in a row for each analysis."""
        questions = [analysis.question(row) for analysis, row in zip(analyses, wanted, strict=True)]
        return nested_pvalues(analyses[0]._tables, questions, levels, generator)

    def question(self, wanted: Array) -> Question:
        return Question(self.measure, self.statistic, wanted, self.likeness())

    @property
    def _tables(self) -> Tables:
        assert isinstance(self.fits, Tables), "An analysis of other fits brings its own draws."
        return self.fits

    # Words about the first table

    def caveat(self, law: str, problem: str | None = None) -> str | None:
        """Return the caveat on a `law` if there is a `problem`, or if the formulas fail."""
        if not problem and not self.approximation_holds[0]:
            problem = self.weakness
        if not problem:
            return None
        return f"{law} is unreliable: {problem}. {self.advice()}"

    def advice(self) -> str:
        """Say what to use in place of a method that fails."""
        if self.choice[0] == "bootstrap" or self.approximation_holds[0]:
            return f"Use the {self.choice[0]} p-value."
        return "Check it with calibration()."

    def notes(self) -> list[str]:
        return []

    def summary_tables(self) -> list[Table]:
        return []


def _statistic_of(analyser: Callable[[Any], Analysis[Any]], fits: Fitted) -> Array:
    return analyser(fits).statistic


Analysed = TypeVar("Analysed", bound=Analysis[Any], contravariant=True)


@dataclass(frozen=True)
class BlockMethod(Method[Analysed]):
    """A method that serves a study's tables too. Make one with `block_method`."""

    laws: Callable[[Analysed], Laws] = field(kw_only=True)


def block_method(
    label: str,
    laws: Callable[[Analysed], Laws],
    review: Callable[[Analysed, NullDistribution], Reference] | str,
    quick: Callable[[Analysed], bool] = always,
) -> BlockMethod[Analysed]:
    """`review` adds df and notes to the first table's law, or is the law's name in a caveat."""
    review = partial(_review_by_name, review) if isinstance(review, str) else review
    return BlockMethod(label, partial(_reviewed, laws, review), quick=quick, laws=laws)


def study_method_names(methods: Mapping[str, Method[Any]]) -> list[str]:
    return [name for name, method in methods.items() if isinstance(method, BlockMethod)]


def _reviewed(
    laws: Callable[[Analysed], Laws],
    review: Callable[[Analysed, NullDistribution], Reference],
    analysis: Analysed,
) -> Reference:
    return review(analysis, laws(analysis).at(0))


def _review_by_name(name: str, analysis: Analysis[Any], law: NullDistribution) -> Reference:
    df = int(law.df) if isinstance(law, ChiSquare) else None
    return Reference(law, df, analysis.caveat(name))


def chi_square_laws(analysis: Analysis[Any]) -> ChiSquare:
    assert analysis.df is not None
    return ChiSquare(analysis.df)


def _budget_obstacle(analysis: Analysis[Any]) -> str | None:
    if not is_past_budget(analysis.replicate_work()):
        return None
    return f"{FEWEST_REPLICATES} refits of this model are past the budget. Use bootstrap()."


CHI_SQUARE = block_method("chi-square", chi_square_laws, "Chi-square")
BOOTSTRAP = Method("parametric bootstrap", attrgetter("bootstrapped"), _budget_obstacle, never)
