"""Permutation tests that several samples come from one distribution."""

from typing import Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    HypothesisTest,
    InfeasibleTestError,
    Simulation,
    SimulationResult,
    Table,
    check_choice,
    compare_with_draws,
    counted,
    format_number,
)
from logitgof.inputs.formulas import caller_scope
from logitgof.permutation._analysis import METHODS, Analysis
from logitgof.permutation._samples import Samples, read_formula, read_samples
from logitgof.permutation._scores import Scores, scored
from logitgof.permutation._statistic import Statistic

_MOST_SAMPLES_SHOWN = 30


class PermutationTest(HypothesisTest[Analysis]):
    """A permutation test that two or more samples have the same distribution.

    The statistic is n - 1 times the share of the scores' variance that lies between samples.
    With raw scores it orders permutations as the ANOVA F does; for two samples it is two-sided.

    Parameters
    ----------
    *samples : array
        Or one pandas ``groupby`` of a column.
    scores : {"raw", "rank", "normal", "median", "savage"} or function
        ``"normal"`` is van der Waerden's. Tied values share the mean of their rank, normal or
        Savage scores. ``"median"`` scores 1 above the pooled median and 0 otherwise.
        A function takes the pooled values and returns their scores.
    nan_policy : {"raise", "omit"}
    method : {"auto", "exact", "edgeworth", "beta", "chi2"}
        ``"auto"`` is exact where that takes about a second or less. Otherwise it is
        ``"edgeworth"``, or ``"beta"`` if those two differ by over a tenth.

    Examples
    --------
    >>> from logitgof import PermutationTest
    >>> PermutationTest([1.2, 3.4, 2.2], [4.1, 5.0, 3.9, 6.3])
    <PermutationTest: statistic=3.90621, df=1, pvalue=0.02857, method='exact'>
    """

    _TITLE = "Permutation test"
    _METHODS = METHODS

    def __init__(
        self, *samples: Any, scores: Scores = "raw", nan_policy: str = "raise", method: str = "auto"
    ) -> None:
        check_choice(nan_policy, ["raise", "omit"], "nan_policy")
        is_read = len(samples) == 1 and isinstance(samples[0], Samples)
        self._samples: Samples = samples[0] if is_read else read_samples(samples, nan_policy)
        self._score_name = scores if isinstance(scores, str) else "user-supplied"
        statistic = Statistic(scored(self._samples, scores), self._samples.sizes)
        if statistic.r == statistic.n - 1 and not statistic.is_constant:
            raise InfeasibleTestError(
                "Every sample has one value, so every permutation gives the same statistic. "
                "The test needs groups with repeated observations."
            )
        with np.errstate(all="ignore"):
            analysis = Analysis(statistic, float(statistic(statistic.sums(statistic.a))))
            self._begin(analysis, analysis.value, statistic.r, statistic.n, method)

    @classmethod
    def from_formula(cls, formula: str, data: Any, *, subset: Any = None, **options: Any) -> Self:
        """Test the groups that a formula names.

        Parameters
        ----------
        formula : str
            ``"response ~ group"``. An ordered categorical response is ranked in the order of its
            categories.
        data : DataFrame or dict of columns
            Rows with missing values are dropped, with a note.
        subset : str or array, optional
            A condition such as ``"dose > 0"``, or True for each row to use.
        **options
            As in the constructor.

        Returns
        -------
        Self
        """
        return cls(read_formula(formula, data, caller_scope(), subset), **options)

    @property
    def effect_size(self) -> float:
        """The share of the scores' variance between samples: η², or ε² for ranks."""
        return self.statistic / (self.nobs - 1)

    @property
    def groups(self) -> pd.DataFrame:
        """Each sample's ``size`` and ``mean_score``."""
        statistic = self._subject.statistic
        means = statistic.sums(statistic.scores / np.repeat(statistic.sizes, statistic.sizes))
        return pd.DataFrame({"size": statistic.sizes, "mean_score": means}, self._samples.labels)

    def _choose_method(self) -> str:
        return self._subject.best_method()

    def _simulate(self, simulation: Simulation) -> SimulationResult:
        draws = simulation.statistics(self._subject.statistic.draw, self.nobs)
        return compare_with_draws(self.statistic, draws, "simulated")

    def _heading(self) -> list[str]:
        parts = self._samples.description, f"{self._score_name} scores"
        sizes = f"{len(self._samples.sizes)} samples, {counted(self.nobs, 'observation')}"
        return [
            f"{', '.join(part for part in parts if part)}: {sizes}",
            f"Effect size {self.effect_size:.3f} (share of the scores' variance between samples)",
        ]

    def _data_notes(self) -> list[str]:
        notes = list(self._samples.notes)
        if self._subject.statistic.is_constant:
            notes.append("All scores are equal, so no permutation changes anything and p = 1.")
        return notes

    def _extra_tables(self) -> list[Table]:
        groups = self.groups
        rows = [
            [str(label), str(size), format_number(mean)]
            for label, size, mean in groups.head(_MOST_SAMPLES_SHOWN).itertuples()
        ]
        if len(groups) > len(rows):
            rows.append([f"and {len(groups) - len(rows)} more", "", ""])
        return [Table(["sample", "size", "mean score"], rows, "lrr")]


class KruskalWallisTest(PermutationTest):
    """The `PermutationTest` with rank scores, whose statistic is the tie-corrected H.

    Parameters
    ----------
    *samples, nan_policy, method
        As in `PermutationTest`.

    Examples
    --------
    >>> from logitgof import KruskalWallisTest, datasets
    >>> KruskalWallisTest.from_formula("weight ~ group", datasets.load("plant_growth"))
    <KruskalWallisTest: statistic=7.98823, df=2, pvalue=0.01459, method='exact'>
    """

    _TITLE = "Kruskal-Wallis test"

    def __init__(self, *samples: Any, nan_policy: str = "raise", method: str = "auto") -> None:
        super().__init__(*samples, scores="rank", nan_policy=nan_policy, method=method)
