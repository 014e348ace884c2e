"""The Hosmer-Lemeshow test."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.hypotheses._analysis import Analysis, block_method
from logitgof.binomial.hypotheses._regression import RegressionTest
from logitgof.core._checks import check_whole
from logitgof.core._methods import Method, NullDistribution, Reference
from logitgof.core._summary import Table
from logitgof.core._types import Array
from logitgof.core._wording import counted, format_number, format_probability
from logitgof.distributions._continuous import ChiSquare
from logitgof.distributions._reliability import sparseness

_TIED_PREDICTORS = 1e-10


class HosmerLemeshowAnalysis(Analysis):
    """Totals by bin of fitted probability, (bins, B); the bins in use come first."""

    def __init__(self, fits: Fits, bins: int) -> None:
        super().__init__(fits)
        count = fits.y.shape[1]
        self.labels = _bin_labels(fits, bins)
        self.used = self.labels.max(axis=0) + 1
        cells, size = (self.labels * count + np.arange(count)).ravel(), self.used.max() * count
        self.successes, self.failures, self.expected_successes, self.expected_failures = (
            np.bincount(cells, values.ravel(), size).reshape(-1, count)
            for values in (fits.y, fits.n - fits.y, *fits.expected)
        )

    @cached_property
    def statistic(self) -> Array:
        pairs = (self.successes, self.expected_successes), (self.failures, self.expected_failures)
        terms = sum((seen - due) ** 2 / np.where(due > 0, due, 1.0) for seen, due in pairs)
        return np.asarray(np.sum(terms, axis=0))

    @cached_property
    def df(self) -> Array:
        return np.asarray(self.used - 2)

    @cached_property
    def admits(self) -> Array:
        return self.df > 0

    def refusal(self) -> str:
        return (
            f"The fitted probabilities fill only {counted(self.used[0], 'bin')}, and the "
            "Hosmer-Lemeshow test needs 3. Use DevianceTest."
        )

    @cached_property
    def choice(self) -> Array:
        return self.each("chi2")


def _bin_labels(fits: Fits, bins: int) -> Array:
    """Number right-closed bins, cut at the distinct quantiles (R's type 7) over trials."""
    order = np.argsort(fits.eta, axis=0)
    eta, trials = np.take_along_axis(fits.eta, order, axis=0), fits.model.trials[order]
    is_new = np.diff(eta, axis=0, prepend=-np.inf) > _TIED_PREDICTORS * (1 + np.abs(eta))
    trials_below = np.maximum.accumulate((np.cumsum(trials, axis=0) - trials) * is_new, axis=0)
    last_rank = fits.model.trials.sum() - 1
    cuts_below = np.ceil(trials_below * bins / last_rank) - 1
    # A cut at the smallest value is no cut, as the first bin is closed on both sides.
    tied_at_smallest = np.sum(trials * (trials_below == 0), axis=0)
    cuts_below = np.maximum(cuts_below - np.floor((tied_at_smallest - 1) * bins / last_rank), 0)
    labels = np.empty_like(order)
    ranks = np.cumsum(np.diff(cuts_below, axis=0, prepend=0) > 0, axis=0)
    np.put_along_axis(labels, order, ranks, axis=0)
    return labels


def _chi_square_laws(binned: HosmerLemeshowAnalysis) -> ChiSquare:
    return ChiSquare(binned.df)


def _review_chi_square(binned: HosmerLemeshowAnalysis, law: NullDistribution) -> Reference:
    df, model_df = int(binned.df[0]), binned.fits.model.df
    problem = sparseness(np.hstack([binned.expected_successes, binned.expected_failures]))
    if df > model_df:
        problem = f"it has {df} degrees of freedom, but the model leaves only {model_df}"
    caveat = f"Chi-square is unreliable for these bins: {problem}. Use bootstrap()."
    return Reference(law, df, caveat if problem else None)


METHODS: dict[str, Method[HosmerLemeshowAnalysis]] = {
    "chi2": block_method("chi-square", _chi_square_laws, _review_chi_square)
}


class HosmerLemeshowTest(RegressionTest[HosmerLemeshowAnalysis]):
    """The Hosmer-Lemeshow test: observed against expected counts, in bins of fitted probability.

    Bins are cut at the distinct quantiles over trials and are closed on the right. Tied
    probabilities share a bin, and `df` is the number of bins in use, less 2.

    Parameters
    ----------
    model_result, aggregate
        As in `DevianceTest`.
    bins : int
        The most bins to use; at least 3.
    method : {"auto", "chi2"}

    Examples
    --------
    >>> from logitgof import HosmerLemeshowTest, datasets
    >>> flowers = datasets.load("iris")
    >>> HosmerLemeshowTest.from_formula("I(species == 'versicolor') ~ sepal_width", flowers)
    <HosmerLemeshowTest: statistic=3.38706, df=7, pvalue=0.847, method='chi2'>
    """

    _TITLE = "Hosmer-Lemeshow goodness-of-fit test"
    _METHODS = METHODS

    def __init__(
        self,
        model_result: Any,
        *,
        bins: int = 10,
        method: str = "auto",
        aggregate: bool | None = None,
    ) -> None:
        self._bins = check_whole(bins, "bins", 3)
        super().__init__(model_result, method=method, aggregate=aggregate)

    @property
    def table(self) -> pd.DataFrame:
        """Each bin's range of fitted probabilities, and its observed and expected counts."""
        binned = self._subject
        fitted = pd.Series(self._fit.fits.probabilities[0][:, 0]).groupby(binned.labels[:, 0])
        columns = {
            "lowest": fitted.min().to_numpy(),
            "highest": fitted.max().to_numpy(),
            "trials": (binned.successes + binned.failures)[:, 0].astype(np.int64),
            "observed": binned.successes[:, 0].astype(np.int64),
            "expected": binned.expected_successes[:, 0],
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, binned.used[0] + 1, name="bin"))

    def _analyser(self) -> Callable[[Fits], HosmerLemeshowAnalysis]:
        return partial(HosmerLemeshowAnalysis, bins=self._bins)

    def _data_notes(self) -> list[str]:
        notes, used = super()._data_notes(), self._subject.used[0]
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
