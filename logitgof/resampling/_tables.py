"""What resampling asks of a model: blocks of fitted tables, and ways to draw more.

A table is one set of outcomes for the model's rows, and the user's data are a block of one.
A model subclasses `Tables`, which does all the rest. The binomial has tuned draws of its own.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from logitgof.core import Array, Simulation
from logitgof.resampling._budget import MOST_DRAWN_PER_KEPT, MOST_REPLICATES, ROUND, SEED

# A size study takes as few tables at a time as if each held this many values, because each one has
# an inner bootstrap to pay for.
_WIDTH_IN_A_STUDY = 2**14
# A bootstrap's share of usable tables is judged as if it had kept at least so many, lest it give
# up on a few unlucky draws.
_FEWEST_TO_JUDGE = ROUND / 5
# Few tables to a block spend their time in Python. So a bootstrap takes tables that are wider than
# this to be narrower, by up to the factor, which makes blocks of about a hundred.
_WIDE, _LARGEST_FACTOR = 5200, 5


class Fitted(Protocol):
    """A block of fitted tables."""

    @property
    def count(self) -> int: ...

    def take(self, tables: Array, /) -> Self: ...


FittedTables = TypeVar("FittedTables", bound=Fitted)
# Gives a statistic of each table of a block, on its last axis.
Measure = Callable[[Any], Array]


class Part(NamedTuple):
    """Some of a draw's tables, at these `places`. `fits` is None if nothing is left to test."""

    places: Array
    fits: Fitted | None
    is_separated: bool = False


class Sampler(Protocol):
    """The draws of a seeded simulation. A replicate holds about `width` values at once."""

    @property
    def width(self) -> int: ...

    @property
    def study_width(self) -> int: ...

    def parts(self, generator: np.random.Generator, size: int) -> Iterable[Part]:
        """Draw and refit tables. Those in no part could not have been tested."""

    def study_parts(self, generator: np.random.Generator, size: int) -> Iterable[Part]:
        """Make the draws of `parts`, in parts whose p-values can be found together."""


class Replicates(Protocol):
    """A bootstrap's refitted tables, which several statistics may share."""

    def usable(self, likeness: "Likeness") -> Array:
        """Say which replicates are enough like the table that they were drawn from."""

    def measured(self, measure: Measure, places: Array) -> Array: ...


class Parents(Protocol):
    """The fitted tables that a bootstrap draws from.

    A size study's inner bootstrap starts with `first_round`.
    """

    first_round: ClassVar[int]

    @property
    def draw_width(self) -> int: ...

    def replicates(
        self, generator: np.random.Generator, size: int, parents: Array | None = None
    ) -> Replicates:
        """Draw from the first table, or from each of `parents`."""


class Likeness(NamedTuple):
    """Which replicates are enough like their parent table to be compared with it.

    Separation may take the share `separation` of their trials, and the fitted variance of their
    outcomes may differ from the parent's by the factor `variance`.
    """

    separation: float = 0.0
    variance: float = math.inf


class Tables(ABC):
    """Fitted tables that are their own `Sampler`, `Parents` and `Replicates`."""

    first_round: ClassVar[int] = 24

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
        """Draw outcomes from the first table's fit, and fit them all."""

    @abstractmethod
    def take(self, tables: Array) -> Self:
        """Return some of the tables, without anything that was computed from them."""

    @property
    def count(self) -> int:
        return len(self.is_usable)

    @property
    def draw_width(self) -> int:
        return self.width

    @property
    def study_width(self) -> int:
        return max(self.width, _WIDTH_IN_A_STUDY)

    @cached_property
    def stream(self) -> "Stream":
        return Stream(self.take(np.arange(1)))

    def parts(self, generator: np.random.Generator, size: int) -> Iterator[Part]:
        block = self.drawn(generator, size)
        if len(places := np.flatnonzero(block.is_usable)):
            yield Part(places, block.take(places))

    def study_parts(self, generator: np.random.Generator, size: int) -> Iterator[Part]:
        block = self.drawn(generator, size)
        return (Part(place, block.take(place)) for place in np.argwhere(block.is_usable))

    def replicates(
        self, generator: np.random.Generator, size: int, parents: Array | None = None
    ) -> Self:
        return self.drawn(generator, size).take(np.arange(size))

    def usable(self, likeness: Likeness) -> Array:
        return self.is_usable

    def measured(self, measure: Measure, places: Array) -> Array:
        if 1 < len(places) < self.count / 2:
            return measure(self.take(places))
        # The statistic fills the caches of a copy, which is then freed.
        return measure(copy.copy(self))[..., places]


class Stream:
    """The replicates of the method ``"bootstrap"``: the same for every test of one fit.

    A block is drawn when a test first reaches it.
    """

    def __init__(self, parents: Parents) -> None:
        self._parents = parents
        self._blocks: list[Replicates] = []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_blocks": []}

    def draws(
        self, measure: Measure, counts: Sequence[int], enough: int, likeness: Likeness
    ) -> Iterator[tuple[Array, float]]:
        """Yield each of the `counts` of values, on the last axis, and the share of tables left out.

        Once the last count of tables has been drawn, it settles for `enough` usable ones. If it
        settles or gives up, it ends with the values that it has.
        """
        values: list[Array] = []
        awaited = list(counts)
        kept = drawn = usable = 0
        for block in self._each_block():
            is_usable = block.usable(likeness)
            places = np.flatnonzero(is_usable)
            usable += len(places)
            drawn += len(is_usable)
            while len(places) or not values:
                taken, places = np.split(places, [awaited[0] - kept])
                values.append(block.measured(measure, taken))
                kept += len(taken)
                if kept == awaited[0]:
                    yield np.concatenate(values, axis=-1), 1 - usable / drawn
                    if not (awaited := awaited[1:]):
                        return
            is_hopeless = drawn >= MOST_DRAWN_PER_KEPT * max(kept, _FEWEST_TO_JUDGE)
            if (drawn > counts[-1] and kept >= enough) or is_hopeless:
                break
        yield np.concatenate(values, axis=-1), 1 - usable / drawn

    def _each_block(self) -> Iterator[Replicates]:
        parents = self._parents
        rounds = (
            Simulation(ROUND, np.random.default_rng([SEED, number]), 1, False)
            for number in range(MOST_DRAWN_PER_KEPT * (MOST_REPLICATES + 1) // ROUND)
        )
        width = parents.draw_width
        width = max(min(width, _WIDE), width // _LARGEST_FACTOR)
        jobs = (job for each in rounds for job in each.jobs(parents.replicates, width))
        for number, job in enumerate(jobs):
            if number == len(self._blocks):
                self._blocks.append(job())
            yield self._blocks[number]
