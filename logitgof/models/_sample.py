"""What a model was fitted to, and what it predicts there, in one form for every model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from logitgof.core import Array, counted
from logitgof.inputs.sources import Rows
from logitgof.models._sampling import Sampling


@dataclass(frozen=True, eq=False)
class Sample:
    """The user's rows, from which the reader of this `kind` makes the model again.

    `counts` is (outcomes, rows); of two, the event is the second. A row stands for so many `copies`
    of itself. `groups` numbers the matched sets, or the groups with random effects. `options` holds
    plain values that only the model understands.
    """

    kind: str
    rows: Rows
    counts: Array
    labels: tuple[object, ...]
    copies: Array
    offset: Array
    link: str
    description: str
    notes: tuple[str, ...]
    sampling: Sampling | None = None
    groups: Array | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def weighted_counts(self) -> Array:
        weights = self.sampling and self.sampling.weights
        return np.asarray(self.counts * (self.copies * (1.0 if weights is None else weights)))

    def take(self, some: Array) -> Self:
        return replace(
            self,
            rows=self.rows.take(some),
            counts=self.counts[:, some],
            copies=self.copies[some],
            offset=self.offset[some],
            sampling=self.sampling and self.sampling.take(some),
            groups=None if self.groups is None else self.groups[some],
        )

    def predicted(self, p: Array, is_relative: bool) -> "Predicted":
        counts, is_ordinal = self.counts * self.copies, self.kind == "ordinal"
        # The trials of an overdispersed row belong together.
        groups = np.arange(len(self.copies)) if "dispersion" in self.options else self.groups
        return Predicted(
            counts, p, self.rows.positions, self.sampling, groups, is_relative, is_ordinal
        )

    def repeated(self) -> Self:
        """Give each copy a row of its own."""
        if (self.copies == 1).all():
            return self
        found = self.take(np.repeat(np.arange(len(self.copies)), self.copies.astype(int)))
        return replace(found, copies=np.ones(len(found.offset)))


def size_in_words(rows: int, groups: int | None, trials: float) -> str:
    """Count the user's `rows`, or the `groups` that they are tested in if those hold counts."""
    if trials == rows:
        pooled = (
            "" if groups in (None, rows) else f" in {groups} {'group' if groups == 1 else 'groups'}"
        )
        return counted(rows, "row") + pooled
    units = counted(rows, "row") if groups is None else counted(groups, "group")
    return f"{units}, {counted(trials, 'trial')}"


class Predicted(NamedTuple):
    """`counts` and `p` are (outcomes, rows), and of two the event is the second.

    `groups` numbers the rows that belong together. If it `is_relative` they are matched sets,
    within which alone the probabilities can be compared.
    """

    counts: Array
    p: Array
    positions: Array
    sampling: Sampling | None = None
    groups: Array | None = None
    is_relative: bool = False
    is_ordinal: bool = False

    @property
    def weights(self) -> Array:
        weights = self.sampling and self.sampling.weights
        return np.ones(self.counts.shape[1]) if weights is None else weights

    @property
    def weighted(self) -> Array:
        return np.asarray(self.counts * self.weights)

    @property
    def is_informative(self) -> Array:
        """A set with no case or no control is predicted perfectly, and says nothing."""
        if not self.is_relative:
            return np.ones(self.counts.shape[1], dtype=bool)
        sets = np.asarray(self.groups)
        return np.asarray(np.all([np.bincount(sets, own)[sets] > 0 for own in self.counts], axis=0))

    def at_or_above(self, risks: Array) -> Array:
        """Return the non-events and the events at or above each risk, as shares of all."""
        order = np.argsort(-self.p[1])
        totals = np.pad(np.cumsum(self.weighted[:, order], axis=1), [(0, 0), (1, 0)])
        # A given probability has passed through its log-odds, which may have cost it a last bit.
        places = np.searchsorted(-self.p[1, order], -risks * (1 - 1e-12), "right")
        return np.asarray(totals[:, places] / self.weighted.sum())

    def take(self, some: Array) -> Self:
        return self._replace(
            counts=self.counts[:, some],
            p=self.p[:, some],
            positions=self.positions[some],
            sampling=self.sampling and self.sampling.take(some),
            groups=None if self.groups is None else self.groups[some],
        )
