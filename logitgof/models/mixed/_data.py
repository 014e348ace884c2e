"""Binomial rows with random terms: the checked value that every input becomes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg

from logitgof.core import Array, DesignSizeError, InputError, quoted
from logitgof.distributions import ColumnSpace, triangular_factor
from logitgof.inputs.formulas import ModelFrame, Node, Recipe, Scope
from logitgof.inputs.frames import cell_labels, first_rows, patterns
from logitgof.inputs.sources import Rows, class_key, right_side, spelled
from logitgof.models import Sample
from logitgof.models.binomial.data import GroupedBinomial

# Beside the largest grouping, the effects go into a dense matrix.
_MOST_OTHER_EFFECTS, _MOST_CROSSED = 2500, 5e7
_MOST_IN_A_GROUPING = 12
MIXED = "mixed"


class RandomTerm(NamedTuple):
    """Correlated effects, with a column for each of the `names`. `text` is the formula's own."""

    names: tuple[str, ...]
    columns: Array
    recipe: Recipe
    text: str


class Grouping(NamedTuple):
    """The cells of some `factors`. Its `terms` are independent of each other."""

    factors: tuple[Node, ...]
    codes: Array
    labels: pd.Index
    terms: tuple[RandomTerm, ...]

    @property
    def name(self) -> str:
        return ":".join(node.text for node in self.factors)

    @property
    def codes_written(self) -> list[str]:
        return [spelled(n.text, "native") if n.kind == "column" else n.text for n in self.factors]

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]

    @property
    def columns(self) -> Array:
        return np.hstack([term.columns for term in self.terms])

    @property
    def is_correlated(self) -> Array:
        """Which pairs of effects have a covariance."""
        return np.asarray(
            linalg.block_diag(*(np.ones((len(t.names),) * 2) for t in self.terms)) > 0
        )

    def take(self, rows: Array) -> Self:
        """Number the groups in their new order of appearance."""
        codes, used = pd.factorize(self.codes[rows])
        terms = tuple(term._replace(columns=term.columns[rows]) for term in self.terms)
        return self._replace(codes=codes, labels=self.labels[used], terms=terms)

    def columns_at(self, table: pd.DataFrame) -> Array:
        return np.hstack(
            [term.recipe.design_for(table, allow_missing=True).matrix for term in self.terms]
        )

    def codes_at(self, table: pd.DataFrame, scope: Scope) -> Array:
        """Return the group of each new row: -1 for a new one, and NaN if its label is missing."""
        if any(node.is_call("seq_along") for node in self.factors):  # A new row is a new group.
            return np.full(len(table), -1.0)
        frame = ModelFrame("~ 1", table, scope)
        parts = [frame.labels(node, may_be_missing=True) for node in self.factors]
        # A label may have come back from a file as text, or as a float.
        known = pd.Index(map(_key, self.labels))
        codes = known.get_indexer(pd.Index(map(_key, cell_labels(parts))))
        return np.where(np.any([part.isna() for part in parts], axis=0), np.nan, codes)

    def lies_within(self, other: Self) -> bool:
        return bool((other.codes[first_rows(self.codes)][self.codes] == other.codes).all())

    def covariances(self, columns: Array) -> Array:
        """Return a column for each free entry: what it adds to the covariance of such rows."""
        pairs = np.argwhere(np.tril(self.is_correlated))
        products = [np.outer(columns[:, j], columns[:, k]) for j, k in pairs]
        return np.array([(one + one.T).ravel() for one in products]).T

    @property
    def determined(self) -> int:
        """Count the variances and covariances that the data can tell apart."""
        return int(np.linalg.matrix_rank(self.covariances(_condensed(self.columns)), 1e-10))

    def holds(self, other: Self) -> bool:
        """Say whether its effects can give whatever covariance the other's can."""
        if not np.array_equal(self.codes, other.codes):
            return False
        own, theirs = np.split(
            _condensed(np.hstack([self.columns, other.columns])), [len(self.names)], axis=1
        )
        space, wanted = self.covariances(own), other.covariances(theirs)
        return bool(
            np.allclose(space @ np.linalg.lstsq(space, wanted, rcond=1e-9)[0], wanted, atol=1e-7)
        )


def _key(label: object) -> str:
    return "\0".join(map(class_key, label if isinstance(label, tuple) else [label]))


def _condensed(columns: Array) -> Array:
    """Return a few rows with the same linear relations among unit columns."""
    return triangular_factor(columns / np.linalg.norm(columns, axis=0))


@dataclass(frozen=True, eq=False)
class Multilevel:
    """`rows` are the user's, with frequency weights multiplied in.

    `log_ways` is the binomial constant.

    `has_counts` says whether they hold counts of their own, which may be overdispersed.
    """

    rows: GroupedBinomial
    groupings: tuple[Grouping, ...]
    quadrature: int | None
    log_ways: float
    has_counts: bool

    @property
    def description(self) -> str:
        return self.rows.description

    @property
    def notes(self) -> tuple[str, ...]:
        return self.rows.notes

    @property
    def has_one_intercept(self) -> bool:
        return [grouping.names for grouping in self.groupings] == [["Intercept"]]

    def as_sample(self) -> Sample:
        """Its `groups` are those of the largest grouping that lies within no coarser one."""
        outermost = [
            one
            for one in self.groupings
            if not any(one.lies_within(two) and not two.lies_within(one) for two in self.groupings)
        ]
        whole = max(outermost, key=lambda one: len(one.labels))
        sample = self.rows.as_sample(
            MIXED,
            np.ones(len(whole.codes)),
            quadrature=self.quadrature,
            log_ways=self.log_ways,
            has_counts=self.has_counts,
            nested=[one.name for one in self.groupings if one.lies_within(whole)],
        )
        crossed = whole.name if len(outermost) > 1 else None
        return replace(sample, groups=whole.codes, options={**sample.options, "held_out": crossed})

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """A group that a bootstrap draws twice counts as two, as do the groups within it."""
        groupings, options = list(groupings_at(sample.rows)), sample.options
        for place, one in enumerate(groupings):
            if one.name in options["nested"]:
                codes = pd.factorize(
                    patterns(1.0 * one.codes[:, None], 1.0 * np.asarray(sample.groups))
                )[0]
                groupings[place] = one._replace(
                    codes=codes, labels=one.labels[one.codes[first_rows(codes)]]
                )
        rows = GroupedBinomial.of(sample).weighted(sample.copies)
        check_groupings(groupings, rows.model.trials)
        return cls(
            rows,
            tuple(groupings),
            options["quadrature"],
            options["log_ways"],
            options["has_counts"],
        )


def groupings_of(frame: ModelFrame, kept: Array) -> tuple[Grouping, ...]:
    """Read the random terms on the `kept` ones of the frame's rows."""
    found: dict[frozenset[str], Grouping] = {}
    for bar in frame.terms.random:
        design, recipe = frame.random_design(bar)
        term = RandomTerm(tuple(design.names), design.matrix, recipe, bar.text)
        if (key := frozenset(node.text for node in bar.factors)) not in found:
            codes, labels = pd.factorize(cell_labels([frame.labels(node) for node in bar.factors]))
            found[key] = Grouping(bar.factors, codes, labels, ())
        found[key] = found[key]._replace(terms=(*found[key].terms, term))
    return tuple(grouping.take(kept) for grouping in found.values())


def groupings_at(rows: Rows) -> tuple[Grouping, ...]:
    """Read the random terms of the formula again, on some of its rows."""
    source, (distinct, places) = rows.source, np.unique(rows.positions, return_inverse=True)
    frame = ModelFrame(
        right_side(str(source.formula)),
        source.table,
        source.caller_variables(),
        within=np.isin(np.arange(source.length), distinct),
        takes=["random"],
    )
    return groupings_of(frame, places)


def check_groupings(groupings: Sequence[Grouping], trials: Array) -> None:
    for one in groupings:
        name, count = quoted(one.name), len(one.labels)
        if count < 2:
            raise InputError(
                f"The grouping {name} has only one level, so it has no variance. Leave its term "
                "out."
            )
        if count == trials.sum():
            raise InputError(
                f"The grouping {name} has a level for every outcome, so its variance cannot be "
                "told from chance. Leave its term out."
            )
        for term in one.terms:
            if not term.names or ColumnSpace(term.columns).rank < len(term.names):
                raise InputError(
                    f"The random term {term.text} has no effects, or one that repeats the others."
                )
        if len(set(one.names)) < len(one.names):
            raise InputError(
                f"Two random terms give {name} the same effect. Write the second as (0 + x | "
                f"{one.name})."
            )
        if len(one.names) > _MOST_IN_A_GROUPING:
            raise DesignSizeError(
                f"{name} has {len(one.names)} random effects in each group; the limit is "
                f"{_MOST_IN_A_GROUPING}."
            )
    for one, other in combinations(groupings, 2):
        if np.array_equal(one.codes, other.codes) and set(one.names) & set(other.names):
            raise InputError(
                f"The groupings {quoted(one.name)} and {quoted(other.name)} are the same, so "
                "their variances cannot be told apart. Leave one out."
            )
    *others, largest = sorted(len(one.labels) * len(one.names) for one in groupings)
    is_large = sum(others) > _MOST_OTHER_EFFECTS or sum(others) * largest > _MOST_CROSSED
    if is_large and not _is_three_levels(groupings):
        raise DesignSizeError(
            f"The model has {largest:,} random effects in its largest grouping and "
            f"{sum(others):,} in the others. The limit is {_MOST_OTHER_EFFECTS:,} for the others, "
            f"and {_MOST_CROSSED:,.0f} for the product."
        )


def _is_three_levels(groupings: Sequence[Grouping]) -> bool:
    """Groups within larger ones that have one effect each take work in proportion to the rows."""
    upper, lower, *more = sorted(groupings, key=lambda one: len(one.labels) * len(one.names))
    pairs = np.unique(lower.codes * len(upper.labels) + upper.codes)
    return not more and len(upper.names) == 1 and len(pairs) == len(lower.labels)
