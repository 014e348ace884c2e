"""Counts of two outcomes, read as Abbott's model."""

import copy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from logitgof.core import Array
from logitgof.models import LINKS, Sample
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.bioassay._fitting import Abbott
from logitgof.models.bioassay._rates import Rates
from logitgof.models.categorical import Categorical


@dataclass(frozen=True, eq=False)
class Bioassay(Categorical):
    """Counts along a dose, in which a control group has an offset of -inf.

    `floors` is that of `Rates`, for each row. `log_ways` is the likelihood's binomial constant.
    """

    family: Abbott
    floors: Array = field(kw_only=True)
    log_ways: float = 0.0
    is_pooled: bool = False

    @classmethod
    def of(cls, data: GroupedBinomial, rates: Rates, keeps_rows: bool = False) -> Self:
        """Unless it `keeps_rows`, each repeat of a row of counts is a group of its own."""
        assert data.given is not None
        rows, copies, is_pooled = data.given
        log_ways = rows.log_ways(copies)
        if not (is_pooled or keeps_rows):
            rows, copies = data, np.ones(len(data.rows))
        counts = np.array([rows.model.trials - rows.successes, rows.successes]) * copies
        assay = cls(
            Abbott(data.model.link, Rates()),
            counts,
            ("no event", "event"),
            rows.right_side,
            rows.model.offset,
            data.description,
            data.notes,
            floors=np.zeros(len(copies)),
            log_ways=log_ways,
            is_pooled=is_pooled,
        )
        return assay.with_rates(rates)

    def with_rates(self, rates: Rates) -> Self:
        rates, floors = rates.read_on(self.rows)
        source = self.rows.source
        if rates.column and rates.column not in source.response:
            source = copy.copy(source)
            source.response = (*source.response, rates.column)  # A stored model must keep it.
        rows = self.rows._replace(source=source)
        return replace(self, family=Abbott(self.family.link, rates), rows=rows, floors=floors)

    @property
    def sample(self) -> Sample:
        rates = self.family.rates
        options = {
            "known": rates.background,
            "log_ways": self.log_ways,
            "is_pooled": self.is_pooled,
        }
        return self.as_sample(self.family.name, **options, lapse=rates.lapse, column=rates.column)

    @classmethod
    def stored_as(cls, sample: Sample) -> Self:
        options = sample.options
        assay = cls(
            Abbott(LINKS[sample.link], Rates()),
            sample.counts * sample.copies,
            sample.labels,
            sample.rows,
            sample.offset,
            sample.description,
            sample.notes,
            sampling=sample.sampling,
            floors=np.zeros(len(sample.offset)),
            log_ways=options["log_ways"],
            is_pooled=options["is_pooled"],
        )
        # An absent lapse or column is none.
        return assay.with_rates(
            Rates(options["known"], options.get("lapse", 0.0), options.get("column"))
        )

    @property
    def is_control(self) -> Array:
        return np.isneginf(self.offset)

    @property
    def beside_the_design(self) -> list[Array]:
        return [self.offset, self.floors]

    def take(self, rows: Array) -> Self:
        return replace(super().take(rows), floors=self.floors[rows])

    def pooled(self, *apart: Array) -> Self:
        """Pool equal rows. Rows of counts stay apart, so that overdispersion can show."""
        return super().pooled(*apart) if self.is_pooled else self
