"""The Hosmer-Lemeshow statistic."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import (
    Array,
    Method,
    NullDistribution,
    Reference,
    Table,
    counted,
    format_number,
    format_probability,
    never,
)
from logitgof.distributions import PearsonIII
from logitgof.models.binomial.fitting import Bins
from logitgof.models.binomial.statistics._analysis import BinomialAnalysis
from logitgof.resampling import BOOTSTRAP, block_method, chi_square_laws
from logitgof.verdict import LEVEL

# A limit with a smaller mean is a statistic that the fit holds at 0.
_FIXED = 1e-7
# Where the limit held its level in simulation: see docs/methods/regression.md.
_LEAST_VARIANCE = 6
_ACCEPTABLE_SIZE = (0.041, 0.059)
# The share of the limit's variance that small expected counts may add. They may add the second
# if small bins take away as much, to within the third.
_MOST_ADDED = 0.3
_MOST_ADDED_IF_BALANCED = 0.45
_BALANCED = 0.2


def _review_chi_square(analysis: "HosmerLemeshowAnalysis", law: NullDistribution) -> Reference:
    problem = analysis.sparseness()
    if not problem and analysis.approximation_choice[0] != "chi2":
        size = analysis.chi_square_size[0]
        problem = f"at a nominal 5% it would reject about {size:.1%} of true models"
    caveat = f"Chi-square is unreliable: {problem}. {analysis.advice()}" if problem else None
    return Reference(law, int(analysis.df[0]), caveat)


def _limit_laws(analysis: "HosmerLemeshowAnalysis") -> PearsonIII:
    return analysis.limit


def _review_limit(analysis: "HosmerLemeshowAnalysis", law: NullDistribution) -> Reference:
    problem = analysis.sparseness()
    caveat = f"The conditional law is unreliable: {problem}. {analysis.advice()}"
    return Reference(law, caveat=caveat if problem else None)


@dataclass(eq=False)
class HosmerLemeshowAnalysis(BinomialAnalysis):
    instead = "Use DevianceTest."
    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "chi2": block_method("chi-square", chi_square_laws, _review_chi_square),
        "conditional": block_method("conditional", _limit_laws, _review_limit, never),
        "bootstrap": BOOTSTRAP,
    }

    is_pooled = True

    most_bins: int
    given_ddof: int | None

    @cached_property
    def bins(self) -> Bins:
        return Bins(self.fits, self.most_bins)

    @property
    def ddof(self) -> int:
        """What χ² takes off the number of bins."""
        return self._usual_ddof if self.given_ddof is None else self.given_ddof

    @property
    def _usual_ddof(self) -> int:
        return 2 if self.fits.model.space.rank else 0

    @cached_property
    def statistic(self) -> Array:
        bins = self.bins
        pairs = (bins.successes, bins.expected_successes), (bins.failures, bins.expected_failures)
        terms = sum(
            (observed - expected) ** 2 / np.where(expected > 0, expected, 1.0)
            for observed, expected in pairs
        )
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
                "statistic at 0."
            )
        return (
            f"The fitted probabilities fill only {counted(self.bins.used[0], 'bin')}, and the "
            f"Hosmer-Lemeshow test needs {self.ddof + 1}."
        )

    @cached_property
    def limit(self) -> PearsonIII:
        """The curve with three cumulants of the statistic's limit, a weighted chi-square."""
        # The cumulants are tr C, 2 tr C² and 8 tr C³. Axes: table b, bin g.
        C = self.bins.covariance()
        squared = C @ C
        traces = (np.einsum("bgg->b", power) for power in (C, 2 * squared, 8 * squared @ C))
        return PearsonIII(*traces)

    @cached_property
    def has_enough_counts(self) -> Array:
        """Which tables have expected counts that are large enough for the limit.

        Small ones add Σ 1 / E to the limit's variance, and small bins take Σ 6 / n from it.
        """
        expected = np.stack([self.bins.expected_successes, self.bins.expected_failures])
        added = np.sum(np.where(expected > 0, 1 / expected, 0.0), (0, 1)) / self.limit.variance
        taken = (
            np.sum(np.where(expected[0] > 0, 6 / expected.sum(axis=0), 0.0), 0)
            / self.limit.variance
        )
        is_balanced = (added <= _MOST_ADDED_IF_BALANCED) & (np.abs(added - taken) <= _BALANCED)
        return np.asarray((added <= _MOST_ADDED) | (is_balanced & self._is_informed))

    @property
    def _is_informed(self) -> Array:
        return self.fits.variance_per_parameter >= _LEAST_VARIANCE

    @cached_property
    def chi_square_size(self) -> Array:
        return self.limit.sf(special.chdtri(self.df, LEVEL))

    @cached_property
    def limit_holds(self) -> Array:
        return np.asarray((self.is_like_limit | self._is_informed) & self.has_enough_counts)

    @cached_property
    def is_like_limit(self) -> Array:
        low, high = _ACCEPTABLE_SIZE
        return np.asarray((self.chi_square_size >= low) & (self.chi_square_size <= high))

    @cached_property
    def approximation_choice(self) -> Array:
        is_classical = self.is_like_limit | ~self.limit_holds | (self.ddof != self._usual_ddof)
        return np.where(is_classical, "chi2", "conditional")

    @cached_property
    def approximation_holds(self) -> Array:
        return np.asarray(self.limit_holds | (self.ddof != self._usual_ddof))

    def sparseness(self) -> str | None:
        if self.limit_holds[0]:
            return None
        if self.has_enough_counts[0]:
            return "the model has many parameters for these data"
        least = min(self.bins.expected_successes.min(), self.bins.expected_failures.min())
        return f"the bins' expected counts are small (down to {least:.2g})"

    def table(self) -> pd.DataFrame:
        binned = self.bins
        fitted = pd.Series(self.fits.probabilities.success[:, 0]).groupby(binned.labels[:, 0])
        columns = {
            "lowest": fitted.min().to_numpy(),
            "highest": fitted.max().to_numpy(),
            "trials": (binned.successes + binned.failures)[:, 0].astype(np.int64),
            "observed": binned.successes[:, 0].astype(np.int64),
            "expected": binned.expected_successes[:, 0],
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, binned.used[0] + 1, name="bin"))

    def notes(self) -> list[str]:
        note = f"Tied probabilities are not split, so there are {self.bins.used[0]} bins."
        return [note] if self.bins.used[0] < self.most_bins else []

    def summary_tables(self) -> list[Table]:
        rows = [
            [
                f"{format_probability(row.lowest)} to {format_probability(row.highest)}",
                str(row.trials),
                str(row.observed),
                format_number(row.expected),
            ]
            for row in self.table().itertuples()
        ]
        return [Table(["fitted probability", "trials", "observed", "expected"], rows, "lrrr")]
