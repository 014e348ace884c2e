"""Counts in three or more categories: the checked value that every input becomes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from logitgof.binomial.model._data import GroupedBinomial, into_groups
from logitgof.binomial.model._links import Link
from logitgof.binomial.model._model import Model
from logitgof.categorical._families import Family, Multinomial, Ordinal
from logitgof.core._errors import DesignSizeError, InputError
from logitgof.core._types import Array
from logitgof.core._wording import counted, listed, quoted
from logitgof.distributions._column_space import ColumnSpace
from logitgof.frames._patterns import first_rows, patterns
from logitgof.sources._rows import Rows

MOST_CATEGORIES = 30
# The information has a value for each row and pair of predictors, and this many take 800 MB.
_MOST_VALUES = 10**8
_RARE = 5


@dataclass(frozen=True, eq=False)
class Categorical:
    """`counts` is (categories, rows). An ordinal design has a constant, for the thresholds."""

    family: Family
    counts: Array
    labels: tuple[Any, ...]
    rows: Rows
    offset: Array
    description: str
    notes: tuple[str, ...] = ()

    @classmethod
    def checked(
        cls,
        kind: str,
        link: Link,
        counts: Array,
        labels: Sequence[Any],
        rows: Rows,
        offset: Array,
        description: str,
        notes: Sequence[str],
    ) -> Self:
        """Drop the rows and the categories without outcomes."""
        notes, totals, is_present = list(notes), counts.sum(axis=1), np.asarray(counts.any(axis=0))
        if unused := [label for label, total in zip(labels, totals, strict=True) if not total]:
            notes.append(
                f"Dropped the unused {'level' if len(unused) == 1 else 'levels'} {listed(unused)}."
            )
        used = tuple(label for label, total in zip(labels, totals, strict=True) if total)
        if len(used) < 2:
            raise InputError(
                f"The response has only {listed(used) or 'zeros'}; a model needs more outcomes."
            )
        check_categories(len(used), len(offset))
        if rare := [
            label for label, total in zip(labels, totals, strict=True) if 0 < total < _RARE
        ]:
            notes.append(
                f"There are under {_RARE} outcomes in {listed(rare)}, so the tests say little "
                "about that part of the model. Consider merging categories."
            )
        family = Ordinal(len(used), link) if kind == "ordinal" else Multinomial(len(used))
        if not is_present.all():
            notes.append(f"Dropped {counted(int(np.sum(~is_present)), 'row')} with no outcomes.")
        data = cls(family, counts[totals > 0], used, rows, offset, description, tuple(notes))
        return data.with_rows(rows) if is_present.all() else data.with_rows(rows).take(is_present)

    def with_rows(self, rows: Rows) -> Self:
        if isinstance(self.family, Ordinal) and not ColumnSpace(rows.design).has_constant:
            design = np.column_stack([rows.design, np.ones(len(rows.design))])
            rows = rows._replace(design=design, names=(*rows.names, "Intercept"))
        return replace(self, rows=rows)

    def take(self, some: Array) -> Self:
        design, _, labels, _, positions = self.rows
        rows = self.rows._replace(
            design=design[some], labels=labels[some], positions=positions[some]
        )
        return replace(self, counts=self.counts[:, some], rows=rows, offset=self.offset[some])

    def pooled(self, *apart: Array) -> Self:
        """Join the rows that agree in the design, the offset and all of `apart`."""
        codes = patterns(self.rows.design, self.offset, *apart)
        if codes.max() + 1 == len(codes):
            return self
        counts = np.array([np.bincount(codes, row) for row in self.counts])
        return replace(self.take(first_rows(codes)), counts=counts)

    def heading(self) -> str:
        return (
            f"{self.description}, {self.family.name} {self.family.link.name}: "
            f"{counted(self.counts.sum(), 'outcome')} in {len(self.labels)} categories"
        )

    def as_binomial(self) -> GroupedBinomial:
        """With two categories both models are the binomial one."""
        design, names, labels, source, positions = self.rows
        model = Model(design, self.counts.sum(axis=0), self.offset, self.family.link)
        note = f"With two levels the model is binomial, and the event is {quoted(self.labels[1])}."
        notes = (*self.notes, note)
        data = GroupedBinomial(
            model, self.counts[1], names, labels, self.description, notes, source, positions
        )
        return into_groups(data, None)


def check_categories(count: int, rows: int) -> None:
    if count > MOST_CATEGORIES or rows * (count - 1) ** 2 > _MOST_VALUES:
        raise DesignSizeError(
            f"The response has {count} categories in {rows:,} rows. The limit is {MOST_CATEGORIES} "
            f"categories, and {_MOST_VALUES:,} for the rows times their square. Merge some."
        )
