"""What a family provides: fitted tables that can draw more, and statistics of them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from logitgof.core._methods import NullDistribution, Reference
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array
from logitgof.distributions._continuous import ChiSquare
from logitgof.resampling._budget import (
    FEWEST_REPLICATES,
    MOST_DRAWN_PER_KEPT,
    MOST_REPLICATES,
    MOST_WORK,
    ROUND,
    SEED,
    bootstrap_reference,
    replicate_count,
)


class Tables(ABC):
    """A block of fitted tables. The user's data are a block of one."""

    @property
    @abstractmethod
    def width(self) -> int:
        """About how many values a replicate holds at once."""

    @property
    @abstractmethod
    def is_usable(self) -> Array:
        """Which tables could have been tested as the user's were."""

    @abstractmethod
    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        """Draw tables from the first one's fit, and refit them."""

    @abstractmethod
    def take(self, tables: Array) -> Self: ...

    def stream(self) -> Iterator[Self]:
        """Yield the same blocks of replicates to every test of these data."""
        for number in range(MOST_DRAWN_PER_KEPT * (MOST_REPLICATES + 1) // ROUND):
            if number == len(self._rounds):
                simulation = Simulation(ROUND, np.random.default_rng([SEED, number]), 1, False)
                self._rounds.append(list(simulation.blocks(self._bare_draw, self.width)))
            # A copy takes with it whatever a statistic computes and caches.
            yield from map(copy.copy, self._rounds[number])

    def _bare_draw(self, generator: np.random.Generator, size: int) -> Self:
        block = self.drawn(generator, size)
        return block.take(np.arange(size))

    @cached_property
    def _rounds(self) -> list[list[Self]]:
        return []


T = TypeVar("T", bound=Tables)


class Statistic(ABC, Generic[T]):
    """A method that takes one `table` takes a block of one."""

    @abstractmethod
    def values(self, tables: T) -> Array: ...

    @abstractmethod
    def work(self, table: T) -> float:
        """Count the work of one replicate, in the units of `_budget.py`."""

    @abstractmethod
    def formula(self, table: T) -> str | None:
        """Name the method that holds its level without a bootstrap, if one does."""

    def fallback(self) -> str:
        """Name the method to take if the bootstrap is past the budget."""
        return "chi2"

    def df(self, table: T) -> int | None:
        return None

    def law(self, method: str, table: T, seed: int | None = None) -> NullDistribution:
        """A `seed` asks for a quicker law with fresh draws, as a study needs."""
        return ChiSquare(self.df(table) or 0).at(0)

    def choice(self, table: T) -> str:
        return self.formula(table) or (
            self.fallback() if self.is_past_budget(table) else "bootstrap"
        )

    def is_past_budget(self, table: T) -> bool:
        return self.work(table) * FEWEST_REPLICATES > MOST_WORK

    def bootstrap(self, table: T, observed: float) -> Reference:
        draws, left_out = replicated(table, self.values, replicate_count(self.work(table)))
        return bootstrap_reference(draws, observed, left_out)


def replicated(table: T, measure: Callable[[T], Array], count: int) -> tuple[Array, float]:
    """Return up to `count` usable replicates' values on the last axis, and the share left out."""
    values, kept, drawn = [], 0, 0
    for block in table.stream():
        usable = block.is_usable
        values.append(measure(block)[..., usable])
        kept, drawn = kept + int(usable.sum()), drawn + len(usable)
        if kept >= count or drawn >= MOST_DRAWN_PER_KEPT * max(kept, ROUND / 5):
            break
    return np.concatenate(values, axis=-1)[..., :count], 1 - kept / drawn
