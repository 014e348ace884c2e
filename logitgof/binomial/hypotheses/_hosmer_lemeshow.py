"""The Hosmer-Lemeshow test."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from logitgof.binomial.analysis._analysis import Analysis, block_method
from logitgof.binomial.analysis._bootstrapped import BOOTSTRAP
from logitgof.binomial.base._regression import RegressionTest
from logitgof.binomial.fitting._bins import Bins
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.core._checks import check_whole
from logitgof.core._methods import Method, NullDistribution, Reference, never
from logitgof.core._summary import Table
from logitgof.core._types import Array
from logitgof.core._wording import counted, format_number, format_probability
from logitgof.distributions._continuous import ChiSquare, PearsonIII

# A limit with a smaller mean is a statistic that the fit holds at 0.
_FIXED = 1e-7
_LEVEL = 0.05
# Where the limit held its level in simulation: see docs/methods/regression.md.
_LEAST_VARIANCE = 6
_ACCEPTABLE_SIZE = (0.041, 0.059)
# Shares of the limit's variance.
_MOST_ADDED, _MOST_ADDED_IF_BALANCED, _BALANCED = 0.3, 0.45, 0.2


class HosmerLemeshowAnalysis(Analysis):
    """`ddof` is what χ² takes off the number of bins."""

    is_pooled = True

    def __init__(self, fits: Fits, bins: int, ddof: int | None = None) -> None:
        super().__init__(fits)
        usual = 2 * (fits.model.space.rank > 0)
        self._most, self.bins, self.ddof = bins, Bins(fits, bins), usual if ddof is None else ddof
        self._given_ddof = None if ddof == usual else ddof

    def again(self, fits: Fits) -> Self:
        return type(self)(fits, self._most, self._given_ddof)

    @cached_property
    def statistic(self) -> Array:
        bins = self.bins
        pairs = (bins.successes, bins.expected_successes), (bins.failures, bins.expected_failures)
        terms = sum((seen - due) ** 2 / np.where(due > 0, due, 1.0) for seen, due in pairs)
        return np.asarray(np.sum(terms, axis=0))

    @cached_property
    def df(self) -> Array:
        return np.asarray(self.bins.used - self.ddof)

    @cached_property
    def admits(self) -> Array:
        return np.asarray((self.df > 0) & (self.limit.mean > _FIXED))

    def refusal(self) -> str:
        if self.df[0] > 0:
            return (
                "The bins are the model's own levels, so the fit fixes the Hosmer-Lemeshow "
                "statistic at 0. Use DevianceTest."
            )
        return (
            f"The fitted probabilities fill only {counted(self.bins.used[0], 'bin')}, and the "
            f"Hosmer-Lemeshow test needs {self.ddof + 1}. Use DevianceTest."
        )

    @cached_property
    def limit(self) -> PearsonIII:
        """The curve with three cumulants of the statistic's limit, a weighted chi-square."""
        first = self.bins.covariance()
        second = first @ first
        traces = (np.einsum("bgg->b", m) for m in (first, 2 * second, 8 * second @ first))
        return PearsonIII(*traces)

    @cached_property
    def has_enough_counts(self) -> Array:
        """Small expected counts add to the limit's variance, and small bins take from it."""
        due = np.stack([self.bins.expected_successes, self.bins.expected_failures])
        added = np.sum(np.where(due > 0, 1 / due, 0.0), (0, 1)) / self.limit.variance
        taken = np.sum(np.where(due[0] > 0, 6 / due.sum(axis=0), 0.0), 0) / self.limit.variance
        is_balanced = (added <= _MOST_ADDED_IF_BALANCED) & (np.abs(added - taken) <= _BALANCED)
        return np.asarray((added <= _MOST_ADDED) | (is_balanced & self._is_informed))

    @property
    def _is_informed(self) -> Array:
        return self.fits.variance_per_parameter >= _LEAST_VARIANCE

    @cached_property
    def chi_square_size(self) -> Array:
        return self.limit.sf(special.chdtri(self.df, _LEVEL))

    @cached_property
    def limit_holds(self) -> Array:
        return np.asarray((self.is_like_limit | self._is_informed) & self.has_enough_counts)

    @cached_property
    def is_like_limit(self) -> Array:
        low, high = _ACCEPTABLE_SIZE
        return np.asarray((self.chi_square_size >= low) & (self.chi_square_size <= high))

    @cached_property
    def formula_choice(self) -> Array:
        is_classical = self.is_like_limit | ~self.limit_holds | (self._given_ddof is not None)
        return np.where(is_classical, "chi2", "conditional")

    @cached_property
    def formula_holds(self) -> Array:
        return np.asarray(self.limit_holds | (self._given_ddof is not None))

    def sparseness(self) -> str | None:
        if self.limit_holds[0]:
            return None
        if self.has_enough_counts[0]:
            return "the model has many parameters for these data"
        least = min(self.bins.expected_successes.min(), self.bins.expected_failures.min())
        return f"the bins' expected counts are small (down to {least:.2g})"


def _chi_square_laws(analysis: HosmerLemeshowAnalysis) -> ChiSquare:
    return ChiSquare(analysis.df)


def _review_chi_square(analysis: HosmerLemeshowAnalysis, law: NullDistribution) -> Reference:
    problem = analysis.sparseness()
    if not problem and analysis.formula_choice[0] != "chi2":
        size = analysis.chi_square_size[0]
        problem = f"at a nominal 5% it would reject about {size:.1%} of true models"
    caveat = f"Chi-square is unreliable: {problem}. {analysis.advice()}" if problem else None
    return Reference(law, int(analysis.df[0]), caveat)


def _limit_laws(analysis: HosmerLemeshowAnalysis) -> PearsonIII:
    return analysis.limit


def _review_limit(analysis: HosmerLemeshowAnalysis, law: NullDistribution) -> Reference:
    problem = analysis.sparseness()
    caveat = f"The conditional law is unreliable: {problem}. {analysis.advice()}"
    return Reference(law, caveat=caveat if problem else None)


METHODS: dict[str, Method[HosmerLemeshowAnalysis]] = {
    "chi2": block_method("chi-square", _chi_square_laws, _review_chi_square),
    "conditional": replace(block_method("conditional", _limit_laws, _review_limit), quick=never),
    "bootstrap": BOOTSTRAP,
}


class HosmerLemeshowTest(RegressionTest[HosmerLemeshowAnalysis]):
    """The Hosmer-Lemeshow test: observed against expected counts, in bins of fitted probability.

    Bins are cut at the distinct quantiles over trials and are closed on the right. Tied
    probabilities share a bin, and `df` is the number of bins in use, less `ddof`.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    bins : int
        The most bins to use; at least 3.
    method : {"auto", "chi2", "conditional", "bootstrap"}
        ``"auto"`` is ``"chi2"`` where that holds; else ``"conditional"``, the weighted
        chi-square that the statistic tends to; or ``"bootstrap"`` if expected counts are small.
    ddof : int, optional
        By default 2, or 0 when nothing is estimated. Pass 2 for a model's own fitted values,
        as R's ``hoslem.test`` does; ``"auto"`` is then ``"chi2"``.

    Examples
    --------
    >>> from logitgof import HosmerLemeshowTest, datasets
    >>> flowers = datasets.load("iris")
    >>> HosmerLemeshowTest.from_formula("I(species == 'versicolor') ~ sepal_width", flowers)
    <HosmerLemeshowTest: statistic=3.38706, df=7, pvalue=0.847, method='chi2'>
    """

    _TITLE = "Hosmer-Lemeshow goodness-of-fit test"
    _METHODS = METHODS

    @guided
    def __init__(
        self,
        model_result: Any,
        *,
        bins: int = 10,
        method: str = "auto",
        aggregate: bool | None = None,
        ddof: int | None = None,
    ) -> None:
        self._bins = check_whole(bins, "bins", 3)
        self._ddof = None if ddof is None else check_whole(ddof, "ddof", 0)
        super().__init__(model_result, method=method, aggregate=aggregate)

    @property
    def table(self) -> pd.DataFrame:
        """Each bin's range of fitted probabilities, and its observed and expected counts."""
        binned = self._subject.bins
        fitted = pd.Series(self._fit.fits.probabilities.success[:, 0]).groupby(binned.labels[:, 0])
        columns = {
            "lowest": fitted.min().to_numpy(),
            "highest": fitted.max().to_numpy(),
            "trials": (binned.successes + binned.failures)[:, 0].astype(np.int64),
            "observed": binned.successes[:, 0].astype(np.int64),
            "expected": binned.expected_successes[:, 0],
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, binned.used[0] + 1, name="bin"))

    def _analyser(self) -> Callable[[Fits], HosmerLemeshowAnalysis]:
        return partial(HosmerLemeshowAnalysis, bins=self._bins, ddof=self._ddof)

    def _caveat(self) -> str | None:
        is_allowed_for = self._ddof and self._fit.data.is_own_fit
        return None if is_allowed_for else super()._caveat()

    def _data_notes(self) -> list[str]:
        notes, used = super()._data_notes(), self._subject.bins.used[0]
        if used < self._bins:
            notes.append(f"Tied probabilities are not split, so there are {used} bins.")
        return notes

    def _extra_tables(self) -> list[Table]:
        rows = [
            [
                f"{format_probability(row.lowest)} to {format_probability(row.highest)}",
                str(row.trials),
                str(row.observed),
                format_number(row.expected),
            ]
            for row in self.table.itertuples()
        ]
        return [Table(["fitted probability", "trials", "observed", "expected"], rows, "lrrr")]
