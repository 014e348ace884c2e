"""Outcomes and a matrix of probabilities, matched by class."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from logitgof.core import Array
from logitgof.inputs.sources import Rows

# Values in a piece of the matrix: 8 MB, so that no pass over it needs a copy of the whole.
_VALUES_PER_PIECE = 2**20


@dataclass(frozen=True, eq=False)
class Classified:
    """Outcomes, and the user's matrix of probabilities, which is never copied whole.

    Row i is ``matrix[picks[i], columns] / totals[i]``, and its outcome is `codes`[i].
    """

    matrix: Array
    picks: Array
    columns: Array
    totals: Array
    codes: Array
    classes: tuple[Any, ...]
    rows: Rows
    notes: tuple[str, ...]

    def pieces(self, order: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """Yield runs of the rows, in this `order`, and their probabilities."""
        picks = self.picks if order is None else self.picks[order]
        totals = self.totals if order is None else self.totals[order]
        is_sorted = (np.diff(self.columns) == 1).all()
        for run in _runs(len(picks), len(self.classes)):
            p = self.matrix[picks[run]]
            p = np.asarray(p if is_sorted else p[:, self.columns], dtype=float)
            p /= totals[run, None]
            yield run, np.maximum(p, 0.0, out=p)

    def chances(self, codes: Array | int) -> Array:
        """Return each row's probability for one class, or for its own one of `codes`."""
        return np.asarray(np.clip(self.matrix[self.picks, self.columns[codes]] / self.totals, 0, 1))


def _runs(rows: int, columns: int) -> Iterator[slice]:
    size = max(1, _VALUES_PER_PIECE // columns)
    return (slice(first, first + size) for first in range(0, rows, size))
