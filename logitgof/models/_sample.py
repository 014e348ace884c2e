"""What a model was fitted to, in a form that is the same for every model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from logitgof.core import Array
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

    def repeated(self) -> Self:
        """Give each copy a row of its own."""
        if (self.copies == 1).all():
            return self
        found = self.take(np.repeat(np.arange(len(self.copies)), self.copies.astype(int)))
        return replace(found, copies=np.ones(len(found.offset)))
