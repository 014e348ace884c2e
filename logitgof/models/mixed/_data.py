"""Rows with random terms: the checked value that every input becomes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg

from logitgof.core import Array, DesignSizeError, InputError, quoted
from logitgof.distributions import ColumnSpace, triangular_factor
from logitgof.inputs.formulas import ModelFrame, Node, Recipe, Scope
from logitgof.inputs.frames import cell_labels, first_rows, patterns
from logitgof.inputs.sources import Rows, class_key, right_side, spelled
from logitgof.models import MIXED, Sample
from logitgof.models.categorical.fitting import with_constant

# Beside the largest grouping, the effects go into a dense matrix.
_MOST_OTHER_EFFECTS, _MOST_CROSSED = 2500, 5e7
# The free entries of Λ grow with the square of the effects in a group.
_MOST_IN_A_GROUPING = 12
# Rounding error in products of unit columns: in their rank, in a least-squares fit, and in what
# that fit leaves.
_RANK_TOLERANCE, _FIT_TOLERANCE, _RESIDUAL_TOLERANCE = 1e-10, 1e-9, 1e-7


class RandomTerm(NamedTuple):
    """Correlated effects, with a column for each of the `names`.

    `bar` is the formula's own ``effects | groups``, which may stand for several terms.
    """

    names: tuple[str, ...]
    columns: Array
    recipe: Recipe
    bar: Node

    @property
    def text(self) -> str:
        return f"({self.bar.text})"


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
    def factors_written(self) -> list[str]:
        """The factors as a formula spells them."""
        return [
            spelled(node.text, "native") if node.kind == "column" else node.text
            for node in self.factors
        ]

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]

    @property
    def columns(self) -> Array:
        return np.hstack([term.columns for term in self.terms])

    @property
    def size(self) -> int:
        """The number of random effects, over all its groups."""
        return len(self.labels) * len(self.names)

    @property
    def variables(self) -> list[str]:
        """The columns of the data that its effects are made of."""
        effects = (factors for term in self.terms for factors in term.recipe.terms)
        return [name for factors in effects for node in factors for name in node.columns]

    @property
    def is_correlated(self) -> Array:
        """Which pairs of effects have a covariance."""
        blocks = (np.ones((len(term.names), len(term.names))) for term in self.terms)
        return np.asarray(linalg.block_diag(*blocks) > 0)

    def means(self, column: Array) -> Array:
        """Return the mean of a column over the rows of each group."""
        return np.asarray(np.bincount(self.codes, column) / np.bincount(self.codes))

    def take(self, rows: Array) -> Self:
        """Return the grouping on some rows, with the groups numbered as they now appear."""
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
        factors = [frame.labels(node, may_be_missing=True) for node in self.factors]
        # A label may have come back from a file as text, or as a float.
        known = pd.Index(map(_label_key, self.labels))
        codes = known.get_indexer(pd.Index(map(_label_key, cell_labels(factors))))
        return np.where(np.any([labels.isna() for labels in factors], axis=0), np.nan, codes)

    def lies_within(self, other: Self) -> bool:
        return bool((other.codes[first_rows(self.codes)][self.codes] == other.codes).all())

    def covariances(self, columns: Array) -> Array:
        """Return a column for each free entry: what it adds to the covariance of such rows."""
        pairs = np.argwhere(np.tril(self.is_correlated))
        products = [np.outer(columns[:, j], columns[:, k]) for j, k in pairs]
        return np.array([(product + product.T).ravel() for product in products]).T

    @property
    def determined(self) -> int:
        """The number of variances and covariances that the data can tell apart."""
        covariances = self.covariances(_condensed(self.columns))
        return int(np.linalg.matrix_rank(covariances, _RANK_TOLERANCE))

    def holds(self, other: Self) -> bool:
        """Say whether its effects can give whatever covariance the other's can."""
        if not np.array_equal(self.codes, other.codes):
            return False
        both = _condensed(np.hstack([self.columns, other.columns]))
        columns, other_columns = np.split(both, [len(self.names)], axis=1)
        space = self.covariances(columns)
        wanted = other.covariances(other_columns)
        nearest = space @ np.linalg.lstsq(space, wanted, rcond=_FIT_TOLERANCE)[0]
        return bool(np.allclose(nearest, wanted, atol=_RESIDUAL_TOLERANCE))


def _label_key(label: object) -> str:
    return "\0".join(map(class_key, label if isinstance(label, tuple) else [label]))


def _condensed(columns: Array) -> Array:
    """Return a few rows with the same linear relations among unit columns."""
    return triangular_factor(columns / np.linalg.norm(columns, axis=0))


@dataclass(frozen=True, eq=False)
class Multilevel:
    """The user's `rows`, with frequency weights multiplied in, and their `groupings`.

    The `rows` are of the kind that has no random terms. `log_ways` is the binomial constant.
    `has_counts` says whether the rows hold counts of their own, which may be overdispersed.
    """

    rows: Sample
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

    @property
    def _outermost(self) -> list[Grouping]:
        return [grouping for grouping in self.groupings if not self._has_coarser(grouping)]

    @property
    def unit(self) -> Grouping:
        """The largest grouping that lies within no coarser one."""
        return max(self._outermost, key=lambda grouping: len(grouping.labels))

    def as_sample(self) -> Sample:
        unit = self.unit
        options = {
            **self.rows.options,
            "quadrature": self.quadrature,
            "log_ways": self.log_ways,
            "has_counts": self.has_counts,
            "nested": [grouping.name for grouping in self.groupings if grouping.lies_within(unit)],
            "held_out": unit.name if len(self._outermost) > 1 else None,
        }
        kind = f"{MIXED} {self.rows.kind}".removesuffix(" binomial")
        return replace(self.rows, kind=kind, groups=unit.codes, options=options)

    def with_terms(self, rows: Rows, **changes: Any) -> Self:
        """Give the sample other `rows`, and any other `changes`. Thresholds need a constant."""
        if self.rows.kind == "ordinal":
            rows = with_constant(rows)
        return replace(self, rows=replace(self.rows, rows=rows, **changes))

    def _has_coarser(self, grouping: Grouping) -> bool:
        return any(
            grouping.lies_within(other) and not other.lies_within(grouping)
            for other in self.groupings
        )

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """A group that a bootstrap draws twice counts as two, as do the groups within it."""
        options = sample.options
        groupings = [
            _split_by(grouping, np.asarray(sample.groups))
            if grouping.name in options["nested"]
            else grouping
            for grouping in groupings_at(sample)
        ]
        rows = replace(multiplied_out(sample), kind=sample.family, groups=None)
        check_groupings(groupings, rows)
        return cls(
            rows,
            tuple(groupings),
            options["quadrature"],
            options["log_ways"],
            options["has_counts"],
        )


def multiplied_out(sample: Sample) -> Sample:
    return replace(sample, counts=sample.counts * sample.copies, copies=np.ones(len(sample.offset)))


def _split_by(grouping: Grouping, units: Array) -> Grouping:
    """Make a group of each pair of an old group and a unit. It keeps the old one's label."""
    codes = pd.factorize(patterns(1.0 * grouping.codes[:, None], 1.0 * units))[0]
    labels = grouping.labels[grouping.codes[first_rows(codes)]]
    return grouping._replace(codes=codes, labels=labels)


def groupings_of(frame: ModelFrame, kept: Array) -> tuple[Grouping, ...]:
    """Read the random terms on the `kept` ones of the frame's rows."""
    nodes = {f"({node.text})": node for node in frame.right_side.walk() if node.is_binary("|")}
    by_factors: dict[frozenset[str], Grouping] = {}
    for bar in frame.terms.random:
        design, recipe = frame.random_design(bar)
        term = RandomTerm(tuple(design.names), design.matrix, recipe, nodes[bar.text])
        key = frozenset(node.text for node in bar.factors)
        if key not in by_factors:
            codes, labels = pd.factorize(cell_labels([frame.labels(node) for node in bar.factors]))
            by_factors[key] = Grouping(bar.factors, codes, labels, ())
        by_factors[key] = by_factors[key]._replace(terms=(*by_factors[key].terms, term))
    return tuple(grouping.take(kept) for grouping in by_factors.values())


def groupings_at(sample: Sample) -> tuple[Grouping, ...]:
    """Read the random terms of the formula again, on some of its rows."""
    rows = sample.rows
    source = rows.source
    distinct, places = np.unique(rows.positions, return_inverse=True)
    frame = ModelFrame(
        right_side(str(source.formula)),
        source.table,
        source.caller_variables(),
        within=np.isin(np.arange(source.length), distinct),
        takes=["random", "controls"] if sample.family == "background" else ["random"],
    )
    return groupings_of(frame, places)


def check_groupings(groupings: Sequence[Grouping], sample: Sample) -> None:
    for grouping in groupings:
        _check_levels(grouping, sample.counts.sum())
        _check_effects(grouping)
    for first, second in combinations(groupings, 2):
        if np.array_equal(first.codes, second.codes) and set(first.names) & set(second.names):
            raise InputError(
                f"The groupings {quoted(first.name)} and {quoted(second.name)} are the same, so "
                "their variances cannot be told apart. Leave one out."
            )
    _check_sizes(groupings)


def _check_levels(grouping: Grouping, outcomes: float) -> None:
    name = quoted(grouping.name)
    if len(grouping.labels) < 2:
        raise InputError(
            f"The grouping {name} has only one level, so it has no variance. Leave its term out."
        )
    if len(grouping.labels) == outcomes:
        raise InputError(
            f"The grouping {name} has a level for every outcome, so its variance cannot be "
            "told from chance. Leave its term out."
        )


def _check_effects(grouping: Grouping) -> None:
    name = quoted(grouping.name)
    for term in grouping.terms:
        if not term.names or ColumnSpace(term.columns).rank < len(term.names):
            raise InputError(
                f"The random term {term.text} has no effects, or one that repeats the others."
            )
    if len(set(grouping.names)) < len(grouping.names):
        raise InputError(
            f"Two random terms give {name} the same effect. Write the second as (0 + x | "
            f"{grouping.name})."
        )
    if len(grouping.names) > _MOST_IN_A_GROUPING:
        raise DesignSizeError(
            f"{name} has {len(grouping.names)} random effects in each group; the limit is "
            f"{_MOST_IN_A_GROUPING}."
        )


def _check_sizes(groupings: Sequence[Grouping]) -> None:
    *others, largest = sorted(grouping.size for grouping in groupings)
    is_large = sum(others) > _MOST_OTHER_EFFECTS or sum(others) * largest > _MOST_CROSSED
    if is_large and not _is_three_levels(groupings):
        raise DesignSizeError(
            f"The model has {largest:,} random effects in its largest grouping and "
            f"{sum(others):,} in the others. The limit is {_MOST_OTHER_EFFECTS:,} for the others, "
            f"and {_MOST_CROSSED:,.0f} for the product."
        )


def _is_three_levels(groupings: Sequence[Grouping]) -> bool:
    """Groups within larger ones that have one effect each take work in proportion to the rows."""
    upper, lower, *more = sorted(groupings, key=lambda grouping: grouping.size)
    pairs = np.unique(lower.codes * len(upper.labels) + upper.codes)
    return not more and len(upper.names) == 1 and len(pairs) == len(lower.labels)
