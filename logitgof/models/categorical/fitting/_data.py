"""Counts in three or more categories: the checked value that every input becomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from logitgof.core import Array, DesignSizeError, InputError, Note, Topic, counted, listed, quoted
from logitgof.distributions import ColumnSpace
from logitgof.inputs.frames import first_rows, patterns
from logitgof.inputs.sources import Rows
from logitgof.models import LINKS, Link, Sample, Sampling
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial, into_groups
from logitgof.models.categorical.fitting._families import Family, Multinomial, Ordinal

# The information grows with the square of the number of categories.
MOST_CATEGORIES = 30
# The information has a value for each row and pair of predictors, and this many take 800 MB.
_MOST_VALUES = 10**8
# A category with fewer outcomes than this gets a note.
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
    # Minus the log-likelihood of the user's own fit, if there is one.
    given_loss: float = math.nan
    # The columns that have a slope at each threshold.
    nominal: tuple[str, ...] = ()
    sampling: Sampling | None = None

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
        totals = counts.sum(axis=1)
        is_present = np.asarray(counts.any(axis=0))
        used = tuple(label for label, total in zip(labels, totals, strict=True) if total)
        if len(used) < 2:
            raise InputError(
                f"The response has only {listed(used) or 'zeros'}; a model needs more outcomes."
            )
        check_categories(len(used), len(offset))
        notes = [*notes, *_category_notes(labels, totals)]
        family = family_of(kind, len(used), link)
        if not is_present.all():
            notes.append(
                Note(
                    f"Dropped {counted(int(np.sum(~is_present)), 'row')} with no outcomes.",
                    Topic.ROWS,
                )
            )
        data = cls(family, counts[totals > 0], used, rows, offset, description, tuple(notes))
        data = data.with_terms(rows)
        return data if is_present.all() else data.take(is_present)

    def with_terms(self, rows: Rows) -> Self:
        nominal = (rows.names[j] for term in rows.terms if term.is_nominal for j in term.columns)
        return replace(self.with_rows(rows), nominal=tuple(nominal))

    @property
    def is_nominal(self) -> Array:
        return np.array([name in self.nominal for name in self.rows.names], dtype=bool)

    @property
    def is_from_outcomes(self) -> bool:
        """Whether each row holds one category, so that any groups are ours."""
        return bool((np.count_nonzero(self.counts, axis=0) == 1).all())

    @property
    def beside_the_design(self) -> list[Array]:
        """What else a row's probabilities depend on."""
        return [self.offset]

    def with_rows(self, rows: Rows) -> Self:
        rows = with_constant(rows) if isinstance(self.family, Ordinal) else rows
        return replace(self, rows=rows, given_loss=math.nan)

    def take(self, rows: Array) -> Self:
        return replace(
            self,
            counts=self.counts[:, rows],
            rows=self.rows.take(rows),
            offset=self.offset[rows],
            sampling=self.sampling.take(rows) if self.sampling else None,
        )

    def pooled(self, *apart: Array) -> Self:
        """Join the rows that agree in the design, the offset and all of `apart`."""
        codes = patterns(self.rows.design, *self.beside_the_design, *apart)
        if codes.max() + 1 == len(codes):
            return self
        counts = np.array([np.bincount(codes, row) for row in self.counts])
        return replace(self.take(first_rows(codes)), counts=counts)

    def as_sample(self, kind: str, **options: object) -> Sample:
        copies = np.ones(len(self.offset))
        link = self.family.link.name
        return Sample(
            kind,
            self.rows,
            self.counts,
            self.labels,
            copies,
            self.offset,
            link,
            self.description,
            self.notes,
            self.sampling,
            options=options,
        )

    @classmethod
    def from_sample(cls, sample: Sample, family: Family) -> Self:
        counts = sample.counts * sample.copies
        data = cls(
            family,
            counts,
            sample.labels,
            sample.rows,
            sample.offset,
            sample.description,
            sample.notes,
            sampling=sample.sampling,
        )
        return data.with_terms(sample.rows)

    def as_binomial(self) -> GroupedBinomial:
        """Return data of two categories as binomial counts, since both families are then that."""
        design, names, labels, source, positions = self.rows
        # The ordinal link is that of the lower category.
        name = self.family.link.name
        link = LINKS[{"cloglog": "loglog", "loglog": "cloglog"}.get(name, name)]
        model = BinomialGlm(design, self.counts.sum(axis=0), self.offset, link)
        note = f"With two levels the model is binomial, and the event is {quoted(self.labels[1])}."
        notes = (*self.notes, note)
        data = GroupedBinomial(
            model, self.counts[1], names, labels, self.description, notes, source, positions
        )
        return into_groups(data, None)


def with_constant(rows: Rows) -> Rows:
    if "Intercept" in rows.names:
        return rows
    design = np.column_stack([rows.design, np.ones(len(rows.design))])
    return rows._replace(design=design, names=(*rows.names, "Intercept"))


def _category_notes(labels: Sequence[Any], totals: Array) -> list[str]:
    """Return notes on the categories that have no outcomes, or few."""
    unused = [label for label, total in zip(labels, totals, strict=True) if not total]
    rare = [label for label, total in zip(labels, totals, strict=True) if 0 < total < _RARE]
    notes = []
    if unused:
        noun = "level" if len(unused) == 1 else "levels"
        notes.append(f"Dropped the unused {noun} {listed(unused)}.")
    if rare:
        notes.append(
            f"There are under {_RARE} outcomes in {listed(rare)}, so the tests say little "
            "about that part of the model. Consider merging categories."
        )
    return notes


def family_of(kind: str, categories: int, link: Link) -> Family:
    return Ordinal(categories, link) if kind == Ordinal.name else Multinomial(categories)


def check_categories(count: int, rows: int) -> None:
    if count > MOST_CATEGORIES or rows * (count - 1) ** 2 > _MOST_VALUES:
        raise DesignSizeError(
            f"The response has {count} categories in {rows:,} rows. The limit is {MOST_CATEGORIES} "
            f"categories, and {_MOST_VALUES:,} for the rows times their square. Merge some."
        )


def _nominal_space(data: Categorical) -> ColumnSpace:
    """Return the span of a constant and the columns that have a slope at each threshold."""
    constant = np.ones(len(data.offset))
    return ColumnSpace(np.column_stack([constant, data.rows.design[:, data.is_nominal]]))


def nested_in(small: Categorical, large: Categorical) -> Categorical:
    """Check that the models are nested, and return the smaller on the larger one's rows."""
    if (small.family.name, small.family.link) != (large.family.name, large.family.link):
        raise InputError("The models differ in family or link, so they are not nested.")
    if small.rows.labels.is_unique and len(small.offset) == len(large.offset):
        order = small.rows.labels.get_indexer(large.rows.labels)
        if (order >= 0).all():
            small = small.take(order)
    has_same_counts = np.array_equal(small.counts, large.counts)
    if not (has_same_counts and np.allclose(small.offset, large.offset)):
        raise InputError(
            "The models have different rows, responses or offsets. Fit both to the same."
        )
    inner, outer = ColumnSpace(small.rows.design), ColumnSpace(large.rows.design)
    if not all(map(outer.has_column, small.rows.design.T)):
        is_reversed = all(map(inner.has_column, large.rows.design.T))
        raise InputError(
            "Pass the smaller model first." if is_reversed else "The models are not nested."
        )
    inner_nominal, outer_nominal = _nominal_space(small), _nominal_space(large)
    if not all(map(outer_nominal.has_column, inner_nominal.basis.T)):
        raise InputError(
            "The first model has nominal() terms that the second lacks. Pass the smaller model "
            "first."
        )
    if (inner.rank, inner_nominal.rank) == (outer.rank, outer_nominal.rank):
        raise InputError("The two models are the same, so there is nothing to test.")
    return small
