"""An enumeration problem: the tables of counts that meet integer constraints."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from logitgof.core import Array

MOST_DISTINCT_CELLS = 500
MOST_CELL_VALUES = 4_000_000


@dataclass(frozen=True, eq=False)
class Cell:
    """A count that runs from `first` upwards, with each value's term and weight.

    The count times `row` is the cell's part in the constrained totals.
    """

    row: Array
    first: int
    terms: Array
    weights: Array

    @property
    def reach(self) -> Array:
        """How far the cell can move each total."""
        return np.asarray(np.abs(self.row) * (len(self.terms) - 1))

    @property
    def least(self) -> Array:
        """The cell's smallest part in each total."""
        return np.asarray(self.row * self.first - np.where(self.row < 0, self.reach, 0))

    @cached_property
    def least_term(self) -> float:
        return float(self.terms.min())

    def live_range(self, room: float) -> tuple[int, int]:
        """Return the span of positions whose term is within `room` of the smallest."""
        (inside,) = np.nonzero(self.terms < self.least_term + room)
        return (int(inside[0]), int(inside[-1])) if len(inside) else (0, -1)


@dataclass(frozen=True)
class Tables:
    """Every choice of counts with the given `totals`; T is the sum of their terms.

    Equal cells are one object, and adjacent. A positive `spacing` promises that partial sums
    of T with equal partial totals differ by multiples of it.
    """

    cells: tuple[Cell, ...]
    totals: Array
    spacing: float = 0.0

    @cached_property
    def target(self) -> Array:
        """The totals, counted from the smallest that the cells allow."""
        return np.asarray(self.totals - sum(cell.least for cell in self.cells))

    @cached_property
    def reach(self) -> Array:
        return np.asarray(sum(cell.reach for cell in self.cells))

    @cached_property
    def least_statistic(self) -> float:
        return math.fsum(cell.least_term for cell in self.cells)

    @cached_property
    def largest_finite_statistic(self) -> float:
        return math.fsum(
            cell.terms[np.isfinite(cell.terms)].max(initial=0.0) for cell in self.cells
        )

    @property
    def is_single_total(self) -> bool:
        """Whether the one constraint is the plain sum of the counts."""
        return len(self.totals) == 1 and all(cell.row[0] == 1 for cell in self.cells)

    def with_unit_weights(self) -> "Tables":
        changed = {
            cell: replace(cell, weights=np.ones(len(cell.weights))) for cell in set(self.cells)
        }
        return replace(self, cells=tuple(changed[cell] for cell in self.cells))

    def counting_infinities(self) -> "Tables":
        """Return the problem whose T is the number of infinite terms."""
        changed = {
            cell: replace(cell, terms=np.isinf(cell.terms).astype(float))
            for cell in set(self.cells)
        }
        return Tables(tuple(changed[cell] for cell in self.cells), self.totals, 1.0)
