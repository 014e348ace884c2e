"""Cases and controls in sets: the checked value that every input becomes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    Note,
    Topic,
    UnavailableError,
    counted,
    listed,
)
from logitgof.inputs.formulas import ModelFrame, Node, parse_formula
from logitgof.inputs.frames import cell_labels, first_rows, names_in
from logitgof.inputs.sources import FormulaSource, Rows, as_table
from logitgof.models import Sample, Sampling
from logitgof.models.binomial.data import GroupedBinomial

MATCHED = "matched"
# Each member gets a row of its own, so this bounds the memory.
_MOST_MEMBERS = 5_000_000
# The law of several cases holds about 16 n √m values for m cases among n: this keeps it to 64 MB.
_MOST_WORK = 500_000
# A column that varies within sets by this share of its size does so by rounding alone.
_ROUNDING = 1e-12
_NEEDS_STRATA = (
    "New rows need their sets, which only a formula with strata() gives. Use that, or predict()."
)


@dataclass(frozen=True, eq=False)
class MatchedSets:
    """Each of the `rows` is one member, and `sets` numbers its set among the `labels`.

    They are made from the user's rows, the `sample`. The design has a constant, so that factors are
    coded as usual; conditioning removes it.
    """

    sample: Sample
    cases: Array
    sets: Array
    labels: pd.Index
    rows: Rows
    offset: Array
    notes: tuple[str, ...]
    sampling: Sampling | None
    # Minus the log-likelihood of the user's own fit, if there is one.
    given_loss: float = math.nan

    @property
    def description(self) -> str:
        return self.sample.description

    @classmethod
    def checked(cls, data: GroupedBinomial, copies: Array | None, labels: pd.Index) -> Self:
        """A weight counts sets if it is the same within each, as in Stata, and else members."""
        codes, names = pd.factorize(labels)
        copies = np.ones(len(codes)) if copies is None else copies
        is_by_set = bool((copies == copies[first_rows(codes)][codes]).all())
        if (copies != 1).any():
            data = data.noting(
                "The weights are constant within each set, so they count how often the set occurs."
                if is_by_set
                else "The weights vary within sets, so each counts equal members of its set."
            )
        sample = data.as_sample(MATCHED, copies, sets=names.tolist(), is_by_set=is_by_set)
        return cls.of(replace(sample, groups=codes))

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """Give each trial a row, and drop the sets that have only cases or only controls."""
        sample = _with_intercept(sample)
        assert sample.groups is not None
        codes, used = pd.factorize(sample.groups)
        # A set that was drawn again for a bootstrap is numbered past the given ones.
        given_names = pd.Index(sample.options["sets"])
        names = given_names[used % len(given_names)]
        # Each of the user's rows has two cells: its cases, and then its controls.
        counts = (sample.counts * sample.copies)[::-1].T
        totals = np.array([np.bincount(codes, side) for side in counts.T])
        has_both = np.asarray((totals > 0).all(axis=0))
        if not has_both.any():
            raise InfeasibleTestError(
                "No set has both a case and a control, so the data say nothing. Check that "
                "strata() holds the label that the members of a set share."
            )
        notes = list(sample.notes)
        if not has_both.all():
            notes.append(_dropped_sets_note(names[~has_both]))
        repeats = sample.copies[first_rows(codes)] if sample.options["is_by_set"] else 1
        repeats = (has_both * repeats).astype(int)
        _check_sizes(totals[:, has_both], repeats[has_both])

        kept_counts = (counts * has_both[codes, None]).astype(int)
        cells = np.repeat(np.arange(counts.size), kept_counts.ravel())
        given_rows = cells // 2
        # A cell's members are dealt in turn to the repeats of their set.
        place_in_cell = np.arange(len(cells)) - np.searchsorted(cells, cells)
        repeat = place_in_cell % repeats[codes[given_rows]]
        first_repeats = np.cumsum(repeats) - repeats
        return cls(
            sample=sample,
            cases=1.0 - cells % 2,
            sets=first_repeats[codes[given_rows]] + repeat,
            labels=names.repeat(repeats),
            rows=sample.rows.take(given_rows),
            offset=sample.offset[given_rows],
            notes=tuple(notes),
            sampling=sample.sampling.take(given_rows) if sample.sampling else None,
        )

    def with_rows(self, rows: Rows, description: str) -> Self:
        return self.of(replace(self.sample, rows=rows, description=description))


def _with_intercept(sample: Sample) -> Sample:
    rows = sample.rows
    if rows.has_intercept:
        return sample
    design = np.column_stack([rows.design, np.ones(len(rows.design))])
    return replace(sample, rows=rows._replace(design=design, names=(*rows.names, "Intercept")))


def _dropped_sets_note(names: pd.Index) -> Note:
    text = (
        f"Dropped {counted(len(names), 'set')} with no case or no control "
        f"({listed(names, 4)}), as such sets say nothing."
    )
    return Note(text, Topic.ROWS)


def _check_sizes(totals: Array, repeats: Array) -> None:
    """`totals` holds each set's cases and controls, over all its `repeats`."""
    if totals.sum() > _MOST_MEMBERS:
        raise InfeasibleTestError(
            f"The sets have {totals.sum():,.0f} members; the limit is {_MOST_MEMBERS:,}."
        )
    sizes = totals.sum(axis=0) / repeats
    rarer = totals.min(axis=0) / repeats
    has_several_cases = totals[0] > repeats
    work = sizes * np.sqrt(rarer) * has_several_cases
    if work.max() > _MOST_WORK:
        raise InfeasibleTestError(
            f"A set of {sizes[np.argmax(work)]:,.0f} members is too large to condition on, and "
            "large sets do not need it. In place of strata(g), write factor(g)."
        )


def within_sets(columns: Array, sets: Array) -> Array:
    """Centre (width, rows) columns in each set. One that is constant there becomes exactly 0."""
    # Subtracting any one member's value first makes equal values exactly 0.
    reference = np.zeros(sets.max(initial=-1) + 1, dtype=int)
    reference[sets] = np.arange(len(sets))
    shifted = columns - columns[:, reference[sets]]
    variation = np.abs(shifted).max(axis=1, initial=0)
    shifted[variation <= _ROUNDING * np.abs(columns).max(axis=1, initial=0)] = 0
    sizes = np.maximum(np.bincount(sets), 1)
    centred = [column - (np.bincount(sets, column) / sizes)[sets] for column in shifted]
    return np.array(centred).reshape(columns.shape)


def memberships(sample: Sample) -> Array:
    """Return each of the user's rows' set, cases and members, as three columns."""
    counts = sample.counts * (1 if sample.options["is_by_set"] else sample.copies)
    return np.column_stack([np.asarray(sample.groups), counts[1], counts.sum(axis=0)])


def new_memberships(sample: Sample, new: object) -> Array:
    """Return the `memberships` of new rows. Without a response, each set has one case."""
    source = sample.rows.source
    if not isinstance(source, FormulaSource):
        raise UnavailableError(_NEEDS_STRATA)
    table = as_table(new)
    response, right_side = parse_formula(source.formula, names_in(table))
    strata = strata_calls(right_side)
    if not strata:
        raise UnavailableError(_NEEDS_STRATA)
    formula = "~ " + " + ".join(node.text for node in strata)
    frame = ModelFrame(formula, table, source.caller_variables(), takes=["strata"])
    sets = np.full(len(table), np.nan)
    sets[frame.keep] = pd.factorize(set_labels(frame))[0]
    response_columns = response.columns if response else []
    if not response_columns or table[response_columns].isna().all(axis=None):
        is_first = ~pd.Series(sets).duplicated().to_numpy()
        return np.column_stack([sets, is_first, np.ones(len(sets))])
    return np.column_stack([sets, _cases_and_members(sample, source, table, response_columns)])


def _cases_and_members(
    sample: Sample, source: FormulaSource, table: pd.DataFrame, response_columns: list[str]
) -> pd.DataFrame:
    """Look up new rows' responses among the fitted rows, which show what each value stands for."""
    _, cases, members = memberships(sample).T
    known = source.table.iloc[sample.rows.positions].assign(_cases=cases, _members=members)
    has_counts = (members != 1).any()
    # Weights and trials may have come as arrays, so a row of counts is known by its label.
    is_by_label = has_counts and table.index.isin(source.table.index).all()
    keys = response_columns
    if is_by_label:
        known = known.assign(_row=known.index.to_flat_index())
        table = table.assign(_row=table.index.to_flat_index())
        keys = [*keys, "_row"]
    known = known[[*keys, "_cases", "_members"]].drop_duplicates()
    if known.duplicated(keys).any() or (has_counts and not is_by_label):
        raise UnavailableError(
            "New rows must be single members, and not counts. Use predict(), or leave out their "
            "response, which gives each set one case."
        )
    return table[keys].merge(known, "left", keys)[["_cases", "_members"]]


def strata_calls(right_side: Node) -> list[Node]:
    return [node for node in right_side.walk() if node.is_call("strata")]


def set_labels(frame: ModelFrame) -> pd.Index:
    if not frame.terms.strata:
        raise InputError(
            "strata() needs the label that the members of a set share, as in strata(set)."
        )
    return cell_labels([frame.labels(node) for node in frame.terms.strata])
