"""The multinomial goodness-of-fit test."""

import math
from typing import Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    HypothesisTest,
    InfeasibleTestError,
    InputError,
    Simulation,
    SimulationResult,
    Table,
    check_whole,
    compare_with_draws,
    counted,
    format_number,
    listed,
    read_only,
)
from logitgof.counts._analysis import METHODS, Analysis
from logitgof.counts._counts import Counts, read_counts, read_formula
from logitgof.counts._divergences import divergence_named
from logitgof.counts._statistic import Statistic
from logitgof.inputs.formulas import caller_scope

# With more cells than this, a summary shows only the few with the largest residuals.
_MOST_CELLS_SHOWN, _LARGEST_RESIDUALS_SHOWN = 12, 5
# A statistic in smaller units is too near to underflow.
_SMALLEST_UNIT = 1e-200


class MultinomialTest(HypothesisTest[Analysis]):
    """A test that counts follow given probabilities.

    Parameters
    ----------
    observed : list, array, Series or dict
        The count of each cell, empty ones included.
    probabilities : list, array, Series or dict, optional
        Probabilities or ratios; equal by default. They are matched to the counts by label
        if both have labels, else by position.
    expected : list, array, Series or dict, optional
        Expected counts, instead of `probabilities`.
    divergence : str or float
        ``"pearson"``, ``"likelihood-ratio"``, ``"freeman-tukey"``, ``"cressie-read"``,
        ``"jensen"``, ``"probability"``, or the power λ of a power divergence.
    order : float
        The order α of the Jensen difference.
    ddof : int
        The number of parameters estimated from the counts; above 0 only ``"chi2"`` applies.
    method : {"auto", "exact", "conditional", "chi2", "edgeworth", "lattice", "moments"}
        ``"auto"`` is exact where that takes about a second or less, else conditional.

    Examples
    --------
    >>> from logitgof import MultinomialTest
    >>> MultinomialTest([315, 108, 101, 32], [9, 3, 3, 1])
    <MultinomialTest: statistic=0.470024, df=3, pvalue=0.9272, method='exact'>
    """

    _TITLE = "Multinomial goodness-of-fit test"
    _METHODS = METHODS

    def __init__(
        self,
        observed: Any,
        probabilities: Any = None,
        *,
        expected: Any = None,
        divergence: str | float = "pearson",
        order: float = 1,
        ddof: int = 0,
        method: str = "auto",
    ) -> None:
        counts = observed
        if not isinstance(counts, Counts):
            counts = read_counts(observed, probabilities, expected)
        self._counts: Counts = counts
        possible = counts.probabilities > 0
        statistic = Statistic(
            divergence_named(divergence, order), counts.probabilities[possible], counts.total
        )
        with np.errstate(all="ignore"):
            value = float(statistic(counts.observed[possible])) if possible.all() else math.inf
            analysis = Analysis(
                statistic, value, check_whole(ddof, "ddof", 0), bool(possible.all())
            )
            _check_testable(analysis)
            self._begin(analysis, value * statistic.unit, analysis.df, int(counts.total), method)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        probabilities: Any = None,
        *,
        expected: Any = None,
        subset: Any = None,
        **options: Any,
    ) -> Self:
        """Test the counts that a formula names.

        Parameters
        ----------
        formula : str
            ``"count ~ label"``, or ``"~ label"`` to count the rows of each label.
        data : DataFrame or dict of columns
        probabilities, expected : optional
            As in the constructor, or the name of a column.
        subset : str or array, optional
            A condition such as ``"dose > 0"``, or True for each row to use.
        **options
            As in the constructor.

        Returns
        -------
        Self

        Examples
        --------
        >>> from logitgof import MultinomialTest, datasets
        >>> peas = datasets.load("mendel_peas")
        >>> round(MultinomialTest.from_formula("count ~ phenotype", peas, "ratio").pvalue, 4)
        0.9272
        """
        counts = read_formula(formula, data, caller_scope(), probabilities, expected, subset)
        return cls(counts, **options)

    @property
    def observed(self) -> Array:
        """The count of each cell, in the order of `table`."""
        return read_only(self._counts.observed)

    @property
    def probabilities(self) -> Array:
        """The probability of each cell under the hypothesis."""
        return read_only(self._counts.probabilities)

    @property
    def expected(self) -> Array:
        """The expected count of each cell."""
        return read_only(self.probabilities * self.nobs)

    @property
    def table(self) -> pd.DataFrame:
        """Each cell's observed and expected count, and its residuals.

        ``residual`` is Pearson's; ``standardized_residual`` has variance 1 when `ddof` is 0.
        """
        with np.errstate(all="ignore"):
            residual = (self.observed - self.expected) / np.sqrt(self.expected)
            standardized = residual / np.sqrt(1 - self.probabilities)
        columns = {
            "observed": self.observed.astype(np.int64),
            "expected": self.expected,
            "residual": residual,
            "standardized_residual": standardized,
        }
        return pd.DataFrame(columns, index=self._counts.labels)

    def _choose_method(self) -> str:
        return self._subject.best_method()

    def _is_possible(self) -> bool:
        return self._subject.is_possible

    def _simulate(self, simulation: Simulation) -> SimulationResult:
        statistic = self._subject.statistic
        if self._subject.ddof:
            raise InfeasibleTestError(
                "With ddof above 0, each simulated table would need its own estimates. "
                "Only method='chi2' applies."
            )
        draws = simulation.statistics(statistic.draw, len(statistic.expected))
        return compare_with_draws(self.statistic, draws, "simulated", unit=statistic.unit)

    def _heading(self) -> list[str]:
        parts = self._counts.description, self._subject.statistic.divergence.label
        sizes = f"{counted(len(self.observed), 'cell')}, {counted(self.nobs, 'observation')}"
        return [f"{', '.join(part for part in parts if part)}: {sizes}"]

    def _data_notes(self) -> list[str]:
        notes = list(self._counts.notes)
        if not self._is_possible():
            cells = listed(self._counts.labels[self.probabilities == 0])
            notes.append(f"Cell {cells} has probability 0 but was observed, so p = 0.")
        return notes

    def _extra_tables(self) -> list[Table]:
        table, title = self.table, "cell"
        if len(table) > _MOST_CELLS_SHOWN:
            by_size = np.argsort(-table["residual"].abs().to_numpy(), kind="stable")
            table, title = table.iloc[by_size[:_LARGEST_RESIDUALS_SHOWN]], "largest residuals"
        rows = [
            [str(label), str(observed), format_number(expected), f"{residual:.2f}"]
            for label, observed, expected, residual, _ in table.itertuples()
        ]
        return [Table([title, "observed", "expected", "residual"], rows, "lrrr")]


def _check_testable(analysis: Analysis) -> None:
    statistic = analysis.statistic
    if analysis.ddof and analysis.df < 1:
        raise InfeasibleTestError(
            f"ddof={analysis.ddof} leaves {counted(len(statistic.expected), 'cell')} "
            "no degrees of freedom."
        )
    is_expandable = statistic.has_chi_square_limit and statistic.divergence.shape()
    if analysis.ddof and not is_expandable:
        raise InfeasibleTestError(
            f"The {statistic.divergence.label} has no chi-square limit here, so ddof cannot "
            "apply. Use a power divergence."
        )
    may_be_infinite = statistic.divergence.is_infinite_when_empty or not analysis.is_possible
    is_in_range = math.isfinite(analysis.value) or may_be_infinite
    if not (statistic.unit > _SMALLEST_UNIT and is_in_range):
        raise InputError(
            f"The {statistic.divergence.label} is outside the range of floating point for these "
            "data. Use a smaller power or order."
        )
