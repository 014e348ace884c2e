"""Counts of two outcomes, read as Abbott's model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.bioassay._fitting import Abbott
from logitgof.models.categorical import Categorical


@dataclass(frozen=True, eq=False)
class Bioassay(Categorical):
    """Counts along a dose, in which a control group has an offset of -inf.

    `log_ways` is the likelihood's binomial constant.
    """

    family: Abbott
    log_ways: float = 0.0
    is_pooled: bool = False

    @classmethod
    def of(cls, data: GroupedBinomial, known: float | None) -> Self:
        assert data.given is not None
        rows, copies, is_pooled = data.given
        log_ways = rows.log_ways(copies)
        if not is_pooled:  # Each repeat is then a group of its own.
            rows, copies = data, np.ones(len(data.rows))
        counts = np.array([rows.model.trials - rows.successes, rows.successes]) * copies
        return cls(
            Abbott(data.model.link, known),
            counts,
            ("no event", "event"),
            rows.right_side,
            rows.model.offset,
            data.description,
            data.notes,
            log_ways=log_ways,
            is_pooled=is_pooled,
        )

    @property
    def is_control(self) -> Array:
        return np.isneginf(self.offset)

    def pooled(self, *apart: Array) -> Self:
        """Pool equal rows. Rows of counts stay apart, so that overdispersion can show."""
        return super().pooled(*apart) if self.is_pooled else self
