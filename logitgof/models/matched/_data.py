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
from logitgof.inputs.formulas import ModelFrame, parse_formula
from logitgof.inputs.frames import cell_labels, first_rows, names_in
from logitgof.inputs.sources import FormulaSource, Rows, as_table, squeezed
from logitgof.models import Sample, Sampling
from logitgof.models.binomial.data import GroupedBinomial

MATCHED = "matched"
_MOST_MEMBERS = 5_000_000
# The law of several cases holds about 16 n √m values for m cases among n: this keeps it to 64 MB.
_MOST_WORK = 500_000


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
        if not (rows := sample.rows).has_intercept:
            design = np.column_stack([rows.design, np.ones(len(rows.design))])
            sample = replace(
                sample, rows=rows._replace(design=design, names=(*rows.names, "Intercept"))
            )
        assert sample.groups is not None
        codes, used = pd.factorize(sample.groups)
        # A set that was drawn again for a bootstrap is numbered past the given ones.
        names = pd.Index(sample.options["sets"])
        names, counts = names[used % len(names)], (sample.counts * sample.copies)[::-1].T
        totals = np.array([np.bincount(codes, side) for side in counts.T])
        is_mixed, notes = np.asarray((totals > 0).all(axis=0)), list(sample.notes)
        if not is_mixed.any():
            raise InfeasibleTestError(
                "No set has both a case and a control, so the data say nothing. Check that "
                "strata() holds the label that the members of a set share."
            )
        if dropped := int(np.sum(~is_mixed)):
            said = (
                f"Dropped {counted(dropped, 'set')} with no case or no control "
                f"({listed(names[~is_mixed], 4)}), as such sets say nothing."
            )
            notes.append(Note(said, Topic.ROWS))
        repeats = sample.copies[first_rows(codes)] if sample.options["is_by_set"] else 1
        repeats = (is_mixed * repeats).astype(int)
        _check_sizes(totals[:, is_mixed], repeats[is_mixed])
        cells = np.repeat(
            np.arange(counts.size), (counts * is_mixed[codes, None]).astype(int).ravel()
        )
        own = cells // 2
        turn = (np.arange(len(cells)) - np.searchsorted(cells, cells)) % repeats[codes[own]]
        return cls(
            sample,
            1.0 - cells % 2,
            (np.cumsum(repeats) - repeats)[codes[own]] + turn,
            names.repeat(repeats),
            sample.rows.take(own),
            sample.offset[own],
            tuple(notes),
            sample.sampling and sample.sampling.take(own),
        )

    def with_rows(self, rows: Rows, description: str) -> Self:
        return self.of(replace(self.sample, rows=rows, description=description))


def _check_sizes(totals: Array, repeats: Array) -> None:
    """`totals` holds each set's cases and controls, over all its `repeats`."""
    if totals.sum() > _MOST_MEMBERS:
        raise InfeasibleTestError(
            f"The sets have {totals.sum():,.0f} members; the limit is {_MOST_MEMBERS:,}."
        )
    sizes, rarer = totals.sum(axis=0) / repeats, totals.min(axis=0) / repeats
    if (work := sizes * np.sqrt(rarer) * (totals[0] > repeats)).max() > _MOST_WORK:
        raise InfeasibleTestError(
            f"A set of {sizes[np.argmax(work)]:,.0f} members is too large to condition on, and "
            "large sets do not need it. In place of strata(g), write factor(g)."
        )


def within_sets(columns: Array, sets: Array) -> Array:
    """Centre (width, rows) columns in each set. One that is constant there becomes exactly 0."""
    first = np.zeros(sets.max(initial=-1) + 1, dtype=int)
    first[sets] = np.arange(len(sets))
    shifted, sizes = columns - columns[:, first[sets]], np.maximum(np.bincount(sets), 1)
    shifted[
        np.abs(shifted).max(axis=1, initial=0) <= 1e-12 * np.abs(columns).max(axis=1, initial=0)
    ] = 0
    return np.array([row - (np.bincount(sets, row) / sizes)[sets] for row in shifted]).reshape(
        columns.shape
    )


def memberships(sample: Sample) -> Array:
    """Return each of the user's rows' set, cases and members, as three columns."""
    counts = sample.counts * (1 if sample.options["is_by_set"] else sample.copies)
    return np.column_stack([np.asarray(sample.groups), counts[1], counts.sum(axis=0)])


def new_memberships(sample: Sample, new: object) -> Array:
    """Return the same for new rows. A set has as many cases as its response says, or else one."""
    source, positions = sample.rows.source, sample.rows.positions
    if not (isinstance(source, FormulaSource) and "strata(" in squeezed(str(source.formula))):
        raise UnavailableError(
            "New rows need their sets, which only a formula with strata() gives. Use that, or "
            "predict()."
        )
    table, own = as_table(new), memberships(sample)
    response, right = parse_formula(source.formula, names_in(table))
    strata = [node for node in right.walk() if node.is_call("strata")]
    formula = "~ " + " + ".join(node.text for node in strata)
    frame = ModelFrame(formula, table, source.caller_variables(), takes=["strata"])
    sets, used = np.full(len(table), np.nan), response.columns if response else []
    sets[frame.keep] = pd.factorize(set_labels(frame))[0]
    if not used or table[used].isna().all(axis=None):
        is_first = ~pd.Series(sets).duplicated().to_numpy()
        return np.column_stack([sets, is_first, np.ones(len(sets))])
    # The fitted rows show what each value of the response stands for.
    known = source.table.iloc[positions].assign(_cases=own[:, 1], _members=own[:, 2])
    if (own[:, 2] != 1).any() and table.index.isin(source.table.index).all():
        # Weights and trials may have come as arrays, so a row is known by its label.
        known, table = (one.assign(_row=one.index.to_flat_index()) for one in (known, table))
        used = [*used, "_row"]
    known = known[[*used, "_cases", "_members"]].drop_duplicates()
    if known.duplicated(used).any() or ("_row" not in used and (own[:, 2] != 1).any()):
        raise UnavailableError(
            "New rows must be single members, and not counts. Use predict(), or leave out their "
            "response, which gives each set one case."
        )
    return np.column_stack([sets, table[used].merge(known, "left", used)[["_cases", "_members"]]])


def set_labels(frame: ModelFrame) -> pd.Index:
    if not (parts := [frame.labels(node) for node in frame.terms.strata]):
        raise InputError(
            "strata() needs the label that the members of a set share, as in strata(set)."
        )
    return cell_labels(parts)
