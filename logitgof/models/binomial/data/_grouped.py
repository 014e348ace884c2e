"""Grouped binomial data: the one checked value that every input becomes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import (
    Array,
    DiagnosisCaution,
    InfeasibleTestError,
    InputError,
    Note,
    Topic,
    counted,
    quoted,
)
from logitgof.distributions import ColumnSpace
from logitgof.inputs.frames import Column, first_rows, patterns
from logitgof.inputs.sources import Rewritten, Rows, Source
from logitgof.models import LINKS, Link, Sample, Sampling
from logitgof.models.binomial.data._glm import BinomialGlm

PREDICTIONS = "Given probabilities"
WHOLE_WEIGHTS = (
    "Weights must count trials or rows. For a survey's, pass sampling_weights= to goodness_of_fit."
)
# Frequency weights are expanded into at most this many rows, to bound the memory.
_MOST_REPEATED_ROWS = 5_000_000
# A table of frequencies has about one row for each outcome of each pattern. Many rows with large
# weights look like a survey instead if most patterns have one outcome, or patterns have many rows.
_FEWEST_IN_A_SURVEY = 40
_LEAST_MEDIAN_WEIGHT = 3
_LARGEST_SHARE_WITH_ONE_OUTCOME = 0.6
_MOST_ROWS_PER_PATTERN = 16
# The highest power of a dose that is known by its values.
_DEGREE = 3
# A proportion this close to a whole count over its trials is that count, rounded.
_PROPORTION_TOLERANCE = 1e-6


class CertainPredictions(NamedTuple):
    """Rows that were set aside because their given probability was exactly 0 or 1.

    `counts` has their trials, and their predicted and observed events, as (3, rows). The totals
    take in any sampling `weights`.
    """

    counts: Array = np.zeros((3, 0))
    labels: pd.Index = pd.Index([])
    positions: Array = np.zeros(0, dtype=int)
    weights: Array | float = 1.0

    @property
    def trials(self) -> float:
        return float(np.sum(self.weights * self.counts[0]))

    @property
    def predicted(self) -> float:
        return float(np.sum(self.weights * self.counts[1]))

    @property
    def observed(self) -> float:
        return float(np.sum(self.weights * self.counts[2]))

    @property
    def wrong(self) -> float:
        return float(np.sum(self.weights * np.abs(self.counts[2] - self.counts[1])))

    @property
    def first_wrong(self) -> object:
        return next(iter(self.labels[self.counts[2] != self.counts[1]]), None)


class GivenRows(NamedTuple):
    """Rows that each stand for `copies` equal ones, and whether they were then pooled."""

    data: "GroupedBinomial"
    copies: Array
    is_pooled: bool


@dataclass(frozen=True, eq=False)
class GroupedBinomial:
    """`rows` labels each group by its first row; `start` holds coefficients to start from.

    A `caveat` makes every p-value unreliable. `positions` finds each group's first row in the
    `source`, and `given` holds the rows before they were pooled or repeated.
    """

    model: BinomialGlm
    successes: Array
    names: tuple[str, ...]
    rows: pd.Index
    description: str
    notes: tuple[str, ...]
    source: Source
    positions: Array
    start: Array | None = None
    caveat: str | None = None
    given: "GivenRows | None" = None
    certain: CertainPredictions = field(default_factory=CertainPredictions)
    # Whether given probabilities seem to have been fitted to these very outcomes.
    is_own_fit: bool = False
    # A likely mistake in the input, with which the diagnosis opens.
    slip: str | None = None
    # Whether the package chose this model, so that it is no error if no df are left.
    may_saturate: bool = False
    # With this, rows are never pooled, and the likelihood is only a working one.
    sampling: Sampling | None = None

    @property
    def probability_label(self) -> str:
        return "fitted" if self.names else "predicted"

    @property
    def given_data(self) -> "GroupedBinomial":
        """The user's rows."""
        return self.given.data if self.given else self

    @property
    def is_from_outcomes(self) -> bool:
        """Whether each of the user's rows was one trial, so that any group is ours."""
        return self.given_data.model.is_single_trials

    @property
    def is_only_pooled(self) -> bool:
        """Whether the groups are made of outcomes that came one kind to a row, as in a table."""
        if self.given is None or not self.given.is_pooled:
            return False
        rows = self.given.data
        return bool(((rows.successes == 0) | (rows.successes == rows.model.trials)).all())

    def with_right_side(self, new: Rewritten, link: Link) -> "GroupedBinomial":
        """Return another model of the user's rows."""
        assert self.given is not None
        ungrouped = self.given.data
        data = replace(
            ungrouped,
            model=BinomialGlm(
                new.design,
                ungrouped.model.trials,
                np.where(new.controls, -np.inf, ungrouped.model.offset),
                link,
            ),
            names=new.names,
            source=new.source,
            description=str(new.source.formula),
            start=None,
            may_saturate=True,
        )
        return grouped(self.given._replace(data=data))

    @cached_property
    def working(self) -> "GroupedBinomial":
        """The counts times their sampling weights, which give the estimating equations."""
        if self.sampling is None or self.sampling.weights is None:
            return self
        return self.weighted(self.sampling.weights)

    def log_ways(self, copies: Array) -> float:
        """Return the likelihood's constant, Σ log C(n, y), for so many copies of each row."""
        y, n = self.successes, self.model.trials
        return float(-copies @ (np.log1p(n) + special.betaln(y + 1, n - y + 1)))

    def weighted(self, weights: Array) -> "GroupedBinomial":
        model = replace(self.model, trials=self.model.trials * weights)
        return replace(self, model=model, successes=self.successes * weights, sampling=None)

    @property
    def right_side(self) -> Rows:
        return Rows(self.model.design, self.names, self.rows, self.source, self.positions)

    @cached_property
    def dose(self) -> int | None:
        """The column of the one covariate, if every other term is a function of it."""
        design = self.model.design
        varying = np.flatnonzero((design != design[0]).any(axis=0)).tolist()
        if len(varying) < 2:
            return next(iter(varying), None)
        column = self._base_column(varying)
        if column is None:
            return None
        fixes_the_row = patterns(design).max() < len(pd.unique(design[:, column]))
        return column if fixes_the_row else None

    def _base_column(self, varying: list[int]) -> int | None:
        """Return the first of the `varying` columns from which all the others are made."""
        if len(self.right_side.variables) == 1:
            return _inner_column(self.right_side)
        if len(varying) <= _DEGREE:
            # Columns of the user's own may be its powers.
            for column in varying:
                if _is_polynomial_in(self.model.design, column, len(varying)):
                    return column
        return None

    def take(self, groups: Array) -> "GroupedBinomial":
        model = self.model
        taken = BinomialGlm(
            model.design[groups], model.trials[groups], model.offset[groups], model.link
        )
        return replace(
            self,
            model=taken,
            successes=self.successes[groups],
            rows=self.rows[groups],
            positions=self.positions[groups],
            sampling=self.sampling.take(groups) if self.sampling else None,
        )

    def as_sample(self, kind: str, copies: Array, **options: object) -> Sample:
        counts = np.array([self.model.trials - self.successes, self.successes])
        return Sample(
            kind,
            self.right_side,
            counts,
            (0, 1),
            copies,
            self.model.offset,
            self.model.link.name,
            self.description,
            self.notes,
            self.sampling,
            options=options | {"caveat": self.caveat},
        )

    @classmethod
    def of(cls, sample: Sample) -> "GroupedBinomial":
        """Return a sample's rows as they are, neither pooled nor repeated."""
        design, names, labels, source, positions = sample.rows
        return cls(
            BinomialGlm(design, sample.counts.sum(axis=0), sample.offset, LINKS[sample.link]),
            sample.counts[1],
            names,
            labels,
            sample.description,
            sample.notes,
            source,
            positions,
            caveat=sample.options.get("caveat"),
            may_saturate=True,
            sampling=sample.sampling,
        )

    def noting(self, note: str) -> "GroupedBinomial":
        return replace(self, notes=(*self.notes, note))


def _inner_column(rows: Rows) -> int | None:
    """Return the column of the term that every other term contains, as I(x**2) contains x."""
    subexpressions = [
        {node.text for factor in rows.expressions(term) for node in factor.walk()}
        for term in rows.terms
    ]
    for term in rows.terms:
        factors = rows.expressions(term)
        is_one_column = len(term.columns) == len(factors) == 1
        if is_one_column and all(factors[0].text in texts for texts in subexpressions):
            return term.columns[0]
    return None


def _is_polynomial_in(design: Array, column: int, degree: int) -> bool:
    """Return whether the powers of one column span the design, without spanning everything."""
    x = design[:, column]
    powers = ColumnSpace(np.vander((x - x.mean()) / x.std(), degree + 1))
    return powers.rank < len(x) and all(map(powers.has_column, design.T))


def successes_from_counts(response: Column, trials: Array) -> Array:
    remedy = "Give counts, or proportions between 0 and 1 rather than percentages."
    counts = response.counts(remedy)
    if (excess := counts > trials).any():
        response.refuse(excess, f"more than its {counted(trials[excess][0], 'trial')}. {remedy}")
    return counts


def successes_from_proportions(response: Column, trials: Array) -> Array:
    shares = response.values
    response.refuse(
        (shares < 0) | (shares > 1), "a proportion lies between 0 and 1. Divide percentages by 100."
    )
    counts = np.round(shares * trials)
    if (is_off := np.abs(shares * trials - counts) > _PROPORTION_TOLERANCE * trials).any():
        response.refuse(
            is_off,
            f"not a whole number of successes out of {counted(trials[is_off][0], 'trial')}. "
            "Give the counts, or unrounded proportions with their numbers of trials.",
        )
    return counts


def into_groups(
    data: GroupedBinomial, aggregate: bool | None, frequencies: Array | None = None
) -> GroupedBinomial:
    """Turn rows, each standing for `frequencies` equal ones, into the groups to test."""
    if aggregate is not None and not isinstance(aggregate, bool | np.bool_):
        raise InputError(f"aggregate must be True, False or None, not {quoted(aggregate)}.")
    copies = np.ones(len(data.rows)) if frequencies is None else frequencies
    has_trials = data.model.trials * copies > 0
    if not has_trials.any():
        raise InputError("No row has any trials.")
    if not has_trials.all():
        note = Note(
            f"Dropped {counted(int(np.sum(~has_trials)), 'row')} with 0 trials.", Topic.ROWS
        )
        data = data.take(has_trials).noting(note)
        copies = copies[has_trials]
    is_pooled = bool(aggregate or (aggregate is None and (data.model.trials == 1).all()))
    if frequencies is not None and data.model.is_single_trials:
        diagnosis_cautions = survey_doubts(data.model.design, data.successes, copies)
        data = replace(data, notes=(*data.notes, *diagnosis_cautions))
    return grouped(GivenRows(data, copies, is_pooled))


def survey_doubts(design: Array, outcomes: Array, copies: Array) -> list[str]:
    """Return a caution if frequency weights look like a survey's sampling weights."""
    if len(copies) < _FEWEST_IN_A_SURVEY or np.median(copies) < _LEAST_MEDIAN_WEIGHT:
        return []
    codes = patterns(design)
    rows = np.bincount(codes)
    events = np.bincount(codes, outcomes)
    has_one_outcome = (events == 0) | (events == rows)
    has_repeated_rows = rows.mean() > _MOST_ROWS_PER_PATTERN and copies.min() > 1
    if not (has_one_outcome.mean() > _LARGEST_SHARE_WITH_ONE_OUTCOME or has_repeated_rows):
        return []
    return [
        DiagnosisCaution(
            "The weights count repeated rows, but look like a survey's. If they are, pass them as "
            "sampling_weights= instead, or every p-value is far too small."
        )
    ]


def grouped(ungrouped: GivenRows, *apart: Array) -> GroupedBinomial:
    """Pool or repeat the given rows. Those that differ in the design or in `apart` stay apart."""
    data = replace(ungrouped.data, given=ungrouped)
    copies = ungrouped.copies
    if ungrouped.is_pooled:
        return _pooled(data, copies, apart)
    if (copies == 1).all():
        return data
    if copies.sum() > _MOST_REPEATED_ROWS:
        remedy = "Pass aggregate=True to pool them."
        if data.sampling:
            remedy = (
                "Rows in clusters are never pooled. A survey's weights go in sampling_weights=."
            )
        raise InfeasibleTestError(
            f"The frequency weights stand for {copies.sum():,.0f} separate groups; the limit is "
            f"{_MOST_REPEATED_ROWS:,}. {remedy}"
        )
    repeated = data.take(np.repeat(np.arange(len(copies)), copies.astype(int)))
    return repeated.noting("Each row counts as often as its frequency weight says.")


def _pooled(data: GroupedBinomial, copies: Array, apart: tuple[Array, ...]) -> GroupedBinomial:
    model = data.model
    codes = patterns(model.design, model.offset, *apart)
    pooled = data
    if codes.max() + 1 == len(codes) and (copies == 1).all():
        return data
    if codes.max() + 1 < len(codes):
        first = first_rows(codes)
        counts = f"{counted(len(codes), 'row')} into {counted(len(first), 'group')}"
        note = Note(f"Pooled {counts} with equal covariates.", Topic.TESTS)
        pooled = data.take(first).noting(note)
    return replace(
        pooled,
        model=replace(pooled.model, trials=np.bincount(codes, model.trials * copies)),
        successes=np.bincount(codes, data.successes * copies),
    )
