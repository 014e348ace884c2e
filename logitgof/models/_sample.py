"""What a model was fitted to, and what it predicts there, in one form for every model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from logitgof.core import Array, counted
from logitgof.inputs.sources import Rows
from logitgof.models._sampling import Sampling

# A given probability has passed through its log-odds, which may have cost it a last bit.
_ROUNDING = 1e-12

# With random terms, a kind of sample has this word before its own, unless that is "binomial".
MIXED = "mixed"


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
    def family(self) -> str:
        """The `kind` that the model would be without any random terms."""
        return self.kind.removeprefix(MIXED).strip() or "binomial"

    @property
    def is_mixed(self) -> bool:
        return self.kind.startswith(MIXED)

    @property
    def weighted_counts(self) -> Array:
        weights = self.sampling.weights if self.sampling else None
        return np.asarray(self.counts * (self.copies * (1.0 if weights is None else weights)))

    def take(self, places: Array) -> Self:
        return replace(
            self,
            rows=self.rows.take(places),
            counts=self.counts[:, places],
            copies=self.copies[places],
            offset=self.offset[places],
            sampling=self.sampling.take(places) if self.sampling else None,
            groups=None if self.groups is None else self.groups[places],
        )

    def predicted(self, p: Array, is_relative: bool) -> "Predicted":
        counts = self.counts * self.copies
        is_ordinal = self.family == "ordinal"
        # The trials of an overdispersed row belong together.
        groups = np.arange(len(self.copies)) if "dispersion" in self.options else self.groups
        return Predicted(
            counts, p, self.rows.positions, self.sampling, groups, is_relative, is_ordinal
        )

    def repeated(self) -> Self:
        """Give each copy a row of its own."""
        if (self.copies == 1).all():
            return self
        repeats = self.take(np.repeat(np.arange(len(self.copies)), self.copies.astype(int)))
        return replace(repeats, copies=np.ones(len(repeats.offset)))


def size_in_words(rows: int, groups: int | None, trials: float) -> str:
    """Count the user's `rows`, or the `groups` that they are tested in if those hold counts."""
    if trials == rows:
        if groups in (None, rows):
            return counted(rows, "row")
        return f"{counted(rows, 'row')} in {groups} {'group' if groups == 1 else 'groups'}"
    units = counted(rows, "row") if groups is None else counted(groups, "group")
    return f"{units}, {counted(trials, 'trial')}"


class Predicted(NamedTuple):
    """Outcomes and their probabilities, as (outcomes, rows); of two, the event is the second.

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
        weights = self.sampling.weights if self.sampling else None
        return np.ones(self.counts.shape[1]) if weights is None else weights

    @property
    def weighted(self) -> Array:
        return np.asarray(self.counts * self.weights)

    @property
    def is_informative(self) -> Array:
        """A mask without the matched sets that lack a case or a control, as those say nothing."""
        if not self.is_relative:
            return np.ones(self.counts.shape[1], dtype=bool)
        sets = np.asarray(self.groups)
        set_has_outcome = [np.bincount(sets, counts)[sets] > 0 for counts in self.counts]
        return np.asarray(np.all(set_has_outcome, axis=0))

    def is_at_or_above(self, risk: float) -> Array:
        return np.asarray(self.p[1] >= risk * (1 - _ROUNDING))

    def at_or_above(self, risks: Array) -> Array:
        """Return the non-events and the events at or above each risk, as shares of all."""
        order = np.argsort(-self.p[1])
        totals = np.pad(np.cumsum(self.weighted[:, order], axis=1), [(0, 0), (1, 0)])
        places = np.searchsorted(-self.p[1, order], -risks * (1 - _ROUNDING), "right")
        return np.asarray(totals[:, places] / self.weighted.sum())

    def take(self, places: Array) -> Self:
        return self._replace(
            counts=self.counts[:, places],
            p=self.p[:, places],
            positions=self.positions[places],
            sampling=self.sampling.take(places) if self.sampling else None,
            groups=None if self.groups is None else self.groups[places],
        )


def are_mostly_single(trials: Array) -> bool:
    """Whether most groups hold one trial, and so show nothing of their variance."""
    return bool(np.mean(trials == 1) > 0.5)
