"""Cochran and Armitage's test of a trend in proportions."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    HypothesisTest,
    InputError,
    Simulation,
    SimulationResult,
    Table,
    check_choice,
    compare_with_draws,
    counted,
    format_number,
    listed,
    quoted,
)
from logitgof.inputs.formulas import ModelFrame, Node, caller_scope
from logitgof.inputs.frames import aligned, as_series, is_labels, numeric_column, per_row, to_labels
from logitgof.permutation._block_analysis import BlockAnalysis
from logitgof.permutation._block_labels import block_codes, informative, split_at_the_bar
from logitgof.permutation._blocks import SIDES, Blocks
from logitgof.permutation._samples import is_ordinal, positions

_MOST_DOSES_SHOWN = 30
_HYPOTHESES = {"two-sided": "rises or falls", "greater": "rises", "less": "falls"}


class _DoseTable(NamedTuple):
    """A row of `events` in `trials` at a dose, and the code of its stratum: -1 if it is missing."""

    events: Array
    trials: Array
    doses: Array
    strata: Array
    description: str
    notes: tuple[str, ...]


class TrendTest(HypothesisTest[BlockAnalysis]):
    """Cochran and Armitage's test that a proportion changes with the dose, within any strata.

    It is the permutation test of the doses of those with and without the event. For one side the
    statistic is their standardised difference, and for two its square.

    Parameters
    ----------
    events, trials : array
        The counts in each row. One number of `trials` stands for all the rows.
    doses : array, optional
        Each row's score; by default 0, 1, 2 and so on.
    strata : array, optional
        Each row's label.
    alternative : {"two-sided", "greater", "less"}
        ``"greater"`` is that the proportion rises with the dose.
    method : {"auto", "exact", "beta", "chi2", "gamma", "normal"}
        ``"auto"`` is exact where that takes about a second or less. Otherwise it is ``"beta"``, or
        for one side ``"gamma"``.

    Examples
    --------
    >>> from logitgof import TrendTest
    >>> TrendTest([0, 0, 1, 3], 50, alternative="greater")
    <TrendTest: statistic=2.25312, df=None, pvalue=0.01871, method='exact'>
    """

    _TITLE = "Cochran-Armitage test of trend"

    def __init__(
        self,
        events: Any,
        trials: Any = 1,
        doses: Any = None,
        *,
        strata: Any = None,
        alternative: str = "two-sided",
        method: str = "auto",
    ) -> None:
        self._alternative = check_choice(alternative, SIDES, "alternative")
        is_read = isinstance(events, _DoseTable)
        self._table: _DoseTable = events if is_read else _read_arrays(events, trials, doses, strata)
        blocks, self._notes = _blocks_of(self._table, SIDES[alternative])
        trials, strata = self._table.trials, self._table.strata
        if missing := int(np.sum(strata < 0)):
            self._notes.insert(0, f"Dropped {counted(missing, 'row')} whose stratum is missing.")
        analysis = BlockAnalysis(blocks)
        self._METHODS = analysis.methods
        self._begin(analysis, analysis.value, analysis.df, trials[strata >= 0].sum(), method)

    @classmethod
    def from_formula(cls, formula: str, data: Any, *, subset: Any = None, **options: Any) -> Self:
        """Test the trend that a formula names.

        Parameters
        ----------
        formula : str
            ``"events / trials ~ dose"``, or with strata ``"... ~ dose | sex"``. The response may
            also be ``cbind(events, others)``, or one outcome in each row. An ordered categorical
            dose is scored 0, 1, 2 and so on, unless its levels are rising numbers.
        data : DataFrame or dict of columns
            Rows with missing values are dropped, with a note.
        subset : str or array, optional
            A condition such as ``"dose > 0"``, or True for each row to use.
        **options
            ``alternative`` and ``method``, as in the constructor.

        Returns
        -------
        Self
        """
        if extra := set(options) & {"trials", "doses", "strata"}:
            raise InputError(
                f"Write {listed(sorted(extra))} in the formula, as in 'y / n ~ x | s'."
            )
        plain, strata = split_at_the_bar(formula)
        frame = ModelFrame(plain, data, caller_scope(), subset=subset, parts=_response_parts)
        return cls(_read_frame(frame, strata, formula), **options)

    @property
    def groups(self) -> pd.DataFrame:
        """Each dose's ``events``, ``trials`` and ``proportion``, over all the strata."""
        events, trials, doses, strata, *_ = self._table
        table = pd.DataFrame({"dose": doses, "events": events, "trials": trials})[strata >= 0]
        totals = table.groupby("dose").sum().astype(int)
        totals = totals[totals.trials > 0]
        return totals.assign(proportion=totals.events / totals.trials)

    def _choose_method(self) -> str:
        return self._subject.best_method()

    def _simulate(self, simulation: Simulation) -> SimulationResult:
        blocks = self._subject.blocks
        draws = simulation.statistics(blocks.draw, blocks.width)
        return compare_with_draws(self.statistic, draws, "simulated")

    def _heading(self) -> list[str]:
        groups, strata = self.groups, self._table.strata
        sizes = (
            f"{counted(groups.events.sum(), 'event')} in {counted(self.nobs, 'trial')}, at "
            f"{len(groups)} doses"
        )
        if (count := len(np.unique(strata[strata >= 0]))) > 1:
            sizes += f" in {count} strata"
        return [
            ": ".join(filter(None, [self._table.description, sizes])),
            f"Alternative: the proportion {_HYPOTHESES[self._alternative]} with the dose",
        ]

    def _data_notes(self) -> list[str]:
        return [*self._table.notes, *self._notes]

    def _extra_tables(self) -> list[Table]:
        if len(groups := self.groups) > _MOST_DOSES_SHOWN:
            return []
        rows = [
            [f"{dose:g}", str(events), str(trials), format_number(share)]
            for dose, events, trials, share in groups.itertuples()
        ]
        return [Table(["dose", "events", "trials", "proportion"], rows, "lrrr")]


def _blocks_of(table: _DoseTable, side: int) -> tuple[Blocks, list[str]]:
    """Return the doses to permute between the outcomes within each stratum, and notes."""
    events, trials, doses, strata, *_ = table
    # Each row has a cell of non-events, and one of events.
    copies, outcomes = np.append(trials - events, events), np.repeat([0, 1], len(events))
    cells = np.flatnonzero(copies * np.tile(strata >= 0, 2))
    if not len(cells):
        raise InputError("No row has both some trials and a stratum, so there is nothing to test.")
    rows = cells % len(events)
    if len(np.unique(doses[rows])) < 2:
        raise InputError("All the subjects have one dose, so there is no trend to test.")
    if len(np.unique(outcomes[cells])) < 2:
        # A bioassay reports a site with no tumours too. Every permutation is then the same, as
        # it is for a pair with equal scores.
        tied_pair = Blocks.of(np.zeros(2), np.arange(2), np.zeros(2, int), np.ones(2), side)
        return tied_pair, ["All the outcomes are alike, so there is no trend, and p = 1."]
    is_kept, notes = informative(strata[rows], outcomes[cells], "stratum", "one outcome")
    cells, rows = cells[is_kept], rows[is_kept]
    codes = pd.factorize(strata[rows])[0]
    blocks = Blocks.of(doses[rows], outcomes[cells], codes, copies[cells], side)
    if not blocks.df:
        notes.append("The dose is constant within each stratum, so p = 1.")
    return blocks, notes


def _checked(
    events: Array, trials: Array, doses: Array, strata: Array, rows: pd.Index, *words: Any
) -> _DoseTable:
    if (is_over := events > trials).any():
        raise InputError(
            f"Row {quoted(rows[np.argmax(is_over)])} has more events than trials. For counts, give "
            "the trials too, as in 'events / trials ~ dose'."
        )
    return _DoseTable(events, trials, doses, strata, *words)


def _scores(doses: pd.Series, name: str) -> Array:
    if is_ordinal(doses):
        doses = pd.Series(positions(doses), doses.index)
    elif is_labels(doses) and pd.to_numeric(doses.cat.categories, errors="coerce").isna().any():
        raise InputError(
            f"The labels of {quoted(name)} have no order. Give each a number, or make the column "
            "an ordered pandas Categorical."
        )
    return numeric_column(doses, name).values


def _read_arrays(events: Any, trials: Any, doses: Any, strata: Any) -> _DoseTable:
    counts = as_series(events, "events")
    rows = counts.index
    sizes = per_row(trials, "trials", rows, allow_missing=False).counts()
    if doses is None and ((sizes == 1).all() or strata is not None):
        raise InputError("With strata, or with one subject in each row, give doses=.")
    scores = (
        1.0 * np.arange(len(rows))
        if doses is None
        else _scores(aligned(doses, "doses", rows), "doses")
    )
    codes = np.zeros(len(rows), dtype=int)
    if strata is not None:
        codes = to_labels(aligned(strata, "strata", rows)).cat.codes.to_numpy()
    return _checked(numeric_column(counts, "events").counts(), sizes, scores, codes, rows, "", ())


def _response_parts(response: Node) -> list[Node]:
    inner = response.unwrapped("I")
    if inner.is_call("cbind") and len(inner.children) == 3:
        return list(inner.children[1:])
    return list(inner.children) if inner.is_binary("/") else [response]


def _read_frame(frame: ModelFrame, strata: str | None, formula: str) -> _DoseTable:
    variables = list(frame.terms.variables)
    if frame.response is None or len(variables) != 1 or frame.values(variables[0]).ndim > 1:
        raise InputError(
            "The formula needs a response and one dose, as in 'events / trials ~ dose'. Strata "
            "follow a bar: 'events / trials ~ dose | sex'."
        )
    notes = list(frame.notes)
    if len(frame.parts) == 2:
        events, trials = (frame.numbers(part).counts() for part in frame.parts)
        trials = trials + events if frame.response.unwrapped("I").is_call("cbind") else trials
    else:
        events = _events(frame, frame.response, notes)
        trials = np.ones(len(events))
    doses = _scores(as_series(frame.values(variables[0]), "dose"), variables[0].text)
    codes = np.zeros(len(events), dtype=int) if strata is None else block_codes(frame, strata)
    return _checked(events, trials, doses, codes, frame.rows, formula.strip(), tuple(notes))


def _events(frame: ModelFrame, response: Node, notes: list[str]) -> Array:
    """Of two labels, the later is the event, and a note says so."""
    values = as_series(frame.values(response), response.text)
    if not is_labels(values):
        return frame.numbers(response).counts()
    labels = to_labels(values).cat.remove_unused_categories()
    if len(levels := labels.cat.categories) != 2:
        raise InputError(
            f"{quoted(response.text)} must have two outcomes, and has {listed(levels)}. Name the "
            f"event, as in I({response.text} == {quoted(levels[-1])})."
        )
    notes.append(f"The event is {response.text} = {quoted(levels[1])}.")
    return np.asarray(labels.cat.codes, dtype=float)
