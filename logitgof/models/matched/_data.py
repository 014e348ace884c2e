"""Cases and controls in sets: the checked value that every input becomes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, InputError, UnavailableError, counted, listed
from logitgof.inputs.formulas import ModelFrame, parse_formula
from logitgof.inputs.frames import cell_labels, first_rows, names_in
from logitgof.inputs.sources import FormulaSource, Rows, as_table, squeezed
from logitgof.models.binomial.data import GroupedBinomial

_MOST_MEMBERS = 5_000_000


@dataclass(frozen=True, eq=False)
class MatchedSets:
    """Each row is one member. `sets` numbers its set among the `labels`.

    The design has a constant, so that factors are coded as usual; conditioning removes it.
    """

    cases: Array
    sets: Array
    labels: pd.Index
    rows: Rows
    offset: Array
    description: str
    notes: tuple[str, ...]
    # Minus the log-likelihood of the user's own fit, if there is one.
    given_loss: float = math.nan

    @classmethod
    def checked(cls, data: GroupedBinomial, copies: Array | None, labels: pd.Index) -> Self:
        """Give each trial a row, and drop the sets that have only cases or only controls."""
        counts = np.column_stack([data.successes, data.model.trials - data.successes])
        counts = counts * (1.0 if copies is None else copies[:, None])
        if counts.sum() > _MOST_MEMBERS:
            raise InfeasibleTestError(
                f"The sets have {counts.sum():,.0f} members; the limit is {_MOST_MEMBERS:,}."
            )
        codes, names = pd.factorize(labels)
        is_mixed = np.all([np.bincount(codes, side) > 0 for side in counts.T], axis=0)
        if not is_mixed.any():
            raise InfeasibleTestError(
                "No set has both a case and a control, so the data say nothing. Check that "
                "strata() holds the label that the members of a set share."
            )
        notes = list(data.notes)
        if dropped := int(np.sum(~is_mixed)):
            notes.append(
                f"Dropped {counted(dropped, 'set')} with no case or no control "
                f"({listed(names[~is_mixed], 4)}), as such sets say nothing."
            )
        cells = np.repeat(
            np.arange(counts.size), (counts * is_mixed[codes, None]).astype(int).ravel()
        )
        own, sets = data.take(cells // 2), (np.cumsum(is_mixed) - 1)[codes[cells // 2]]
        found = cls(
            1.0 - cells % 2,
            sets,
            names[is_mixed],
            own.right_side,
            own.model.offset,
            data.description,
            tuple(notes),
        )
        return found.with_rows(own.right_side)

    def with_rows(self, rows: Rows) -> Self:
        if not rows.has_intercept:
            design = np.column_stack([rows.design, np.ones(len(rows.design))])
            rows = rows._replace(design=design, names=(*rows.names, "Intercept"))
        return replace(self, rows=rows)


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


def sets_of_new_rows(data: MatchedSets, new: object) -> tuple[Array, Array]:
    """Return each row's set, and as many cases in each as its response has, or else one."""
    source = data.rows.source
    if not (isinstance(source, FormulaSource) and "strata(" in squeezed(str(source.formula))):
        raise UnavailableError(
            "New rows need their sets, which only a formula with strata() gives. Use that, or "
            "predict()."
        )
    table = as_table(new)
    response, right = parse_formula(source.formula, names_in(table))
    strata = " + ".join(node.text for node in right.walk() if node.is_call("strata"))
    sets = pd.factorize(
        set_labels(ModelFrame(f"~ {strata}", table, source.caller_variables(), takes=["strata"]))
    )[0]
    if response is None or not response.columns:
        return sets, 1.0 * np.isin(np.arange(len(sets)), first_rows(sets))
    # The fitted rows show which values of the response are cases.
    used = response.columns
    known = source.table[used].iloc[data.rows.positions].assign(_case=data.cases).drop_duplicates()
    if known.duplicated(used).any():
        raise UnavailableError("New rows must be single members, and not counts. Use predict().")
    return sets, table[used].merge(known, "left", used)._case.to_numpy()


def set_labels(frame: ModelFrame) -> pd.Index:
    if not (parts := [frame.labels(node) for node in frame.terms.strata]):
        raise InputError(
            "strata() needs the label that the members of a set share, as in strata(set)."
        )
    return cell_labels(parts)
