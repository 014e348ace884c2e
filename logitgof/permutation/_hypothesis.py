"""Permutation tests that several samples come from one distribution."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    HypothesisTest,
    InfeasibleTestError,
    InputError,
    Method,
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
from logitgof.inputs.formulas import caller_scope
from logitgof.permutation._analysis import METHODS, Analysis
from logitgof.permutation._block_analysis import BlockAnalysis
from logitgof.permutation._blocks import SIDES, Blocks
from logitgof.permutation._samples import Samples, read_formula, read_samples
from logitgof.permutation._scores import Scores, scored
from logitgof.permutation._statistic import Statistic

_MOST_SAMPLES_SHOWN = 30


class PermutationTest(HypothesisTest[Any]):
    """A permutation test that two or more samples have the same distribution.

    The statistic is n - 1 times the share of the scores' variance that lies between samples.
    With raw scores it orders permutations as the ANOVA F does. For one side, it is the standardised
    sum of the second sample's scores. For blocks or pairs, see `from_formula`.

    Parameters
    ----------
    *samples : array
        Or one pandas ``groupby`` of a column.
    scores : {"raw", "rank", "normal", "median", "savage"} or function
        ``"normal"`` is van der Waerden's. Tied values share the mean of their rank, normal or
        Savage scores. ``"median"`` scores 1 above the pooled median and 0 otherwise.
        A function takes the pooled values and returns their scores.
    alternative : {"two-sided", "greater", "less"}
        For two samples. ``"greater"`` is that the second has the larger values.
    nan_policy : {"raise", "omit"}
    method : {"auto", "exact", "edgeworth", "beta", "chi2", "gamma", "normal"}
        ``"auto"`` is exact where that takes about a second or less. Otherwise it is
        ``"edgeworth"``, or ``"beta"`` if those two differ by over a tenth. With blocks it is
        ``"beta"``, and for one side ``"gamma"``.

    Examples
    --------
    >>> from logitgof import PermutationTest
    >>> PermutationTest([1.2, 3.4, 2.2], [4.1, 5.0, 3.9, 6.3])
    <PermutationTest: statistic=3.90621, df=1, pvalue=0.02857, method='exact'>
    """

    _TITLE = "Permutation test"
    _METHODS: Mapping[str, Method[Any]] = METHODS

    def __init__(
        self,
        *samples: Any,
        scores: Scores = "raw",
        alternative: str = "two-sided",
        nan_policy: str = "raise",
        method: str = "auto",
    ) -> None:
        check_choice(nan_policy, ["raise", "omit"], "nan_policy")
        is_read = len(samples) == 1 and isinstance(samples[0], Samples)
        self._samples: Samples = samples[0] if is_read else read_samples(samples, nan_policy)
        self._score_name = scores if isinstance(scores, str) else "user-supplied"
        self._side = SIDES[check_choice(alternative, SIDES, "alternative")]
        self._scores = scored(self._samples, scores)
        if self._side or self._samples.blocks is not None:
            within = BlockAnalysis(self._blocks())
            self._METHODS = within.methods
            self._begin(within, within.value, within.df, len(self._scores), method)
            return
        statistic = Statistic(self._scores, self._samples.sizes)
        if statistic.r == statistic.n - 1 and not statistic.is_constant:
            raise InfeasibleTestError(
                "Every sample has one value, so every permutation gives the same statistic. "
                "The test needs groups with repeated observations."
            )
        with np.errstate(all="ignore"):
            analysis = Analysis(statistic, float(statistic(statistic.sums(statistic.a))))
            self._begin(analysis, analysis.value, statistic.r, statistic.n, method)

    def _blocks(self) -> Blocks:
        sizes, blocks, count = self._samples.sizes, self._samples.blocks, len(self._scores)
        if self._side and len(sizes) > 2:
            raise InputError(
                f"One side needs two samples, and there are {listed(self._samples.labels)}. Choose "
                "two with subset=, or leave out alternative=."
            )
        samples = np.repeat(np.arange(len(sizes)), sizes)
        blocks = np.zeros(count, dtype=int) if blocks is None else blocks
        return Blocks.of(self._scores, samples, blocks, np.ones(count), self._side)

    @classmethod
    def from_formula(cls, formula: str, data: Any, *, subset: Any = None, **options: Any) -> Self:
        """Test the groups that a formula names.

        Parameters
        ----------
        formula : str
            ``"response ~ group"``; or ``"response ~ group | block"``, to score and permute within
            blocks or pairs. An ordered categorical response is ranked in the order of its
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
        """The share of the scores' variance between samples: η², or ε² for ranks.

        With blocks it is of the variance within them, which for ranks is Kendall's W.
        """
        return float(self.statistic ** (2 if self._side else 1) / (self.nobs - self._block_count))

    @property
    def _block_count(self) -> int:
        return 1 if self._samples.blocks is None else int(self._samples.blocks.max()) + 1

    @property
    def groups(self) -> pd.DataFrame:
        """Each sample's ``size`` and ``mean_score``, less any differences between blocks."""
        sizes, scores = self._samples.sizes, self._scores
        if (blocks := self._samples.blocks) is not None:
            scores = (
                scores - (np.bincount(blocks, scores) / np.bincount(blocks))[blocks] + scores.mean()
            )
        means = np.add.reduceat(scores / np.repeat(sizes, sizes), np.cumsum(sizes) - sizes)
        return pd.DataFrame({"size": sizes, "mean_score": means}, self._samples.labels)

    def _choose_method(self) -> str:
        return str(self._subject.best_method())

    def _simulate(self, simulation: Simulation) -> SimulationResult:
        subject = self._subject
        dealer = subject.blocks if isinstance(subject, BlockAnalysis) else subject.statistic
        draws = simulation.statistics(dealer.draw, self.nobs)
        return compare_with_draws(self.statistic, draws, "simulated")

    def _heading(self) -> list[str]:
        parts = self._samples.description, f"{self._score_name} scores"
        sizes = f"{len(self._samples.sizes)} samples, {counted(self.nobs, 'observation')}"
        if self._samples.blocks is not None:
            sizes += f" in {counted(self._block_count, 'block')}"
        first, second = map(quoted, self._samples.labels[:2])
        side = (
            f"Alternative: {second} has {'larger' if self._side > 0 else 'smaller'} values than "
            f"{first}"
        )
        return [
            f"{', '.join(part for part in parts if part)}: {sizes}",
            f"Effect size {self.effect_size:.3f} (share of the scores' variance between samples)",
            *([side] if self._side else []),
        ]

    def _data_notes(self) -> list[str]:
        notes = list(self._samples.notes)
        if self._subject.is_constant:
            within = "" if self._samples.blocks is None else " within each block"
            notes.append(
                f"All scores are equal{within}, so no permutation changes anything and p = 1."
            )
        return notes

    def _extra_tables(self) -> list[Table]:
        groups = self.groups
        rows = [
            [str(label), str(size), format_number(mean)]
            for label, size, mean in groups.head(_MOST_SAMPLES_SHOWN).itertuples()
        ]
        if len(groups) > len(rows):
            rows.append([f"and {len(groups) - len(rows)} more", "", ""])
        mean = "mean score" if self._samples.blocks is None else "mean score, adjusted for blocks"
        return [Table(["sample", "size", mean], rows, "lrr")]


class KruskalWallisTest(PermutationTest):
    """The `PermutationTest` with rank scores, whose statistic is the tie-corrected H.

    With blocks it ranks within them, and so is Friedman's test.

    Parameters
    ----------
    *samples, alternative, nan_policy, method
        As in `PermutationTest`.

    Examples
    --------
    >>> from logitgof import KruskalWallisTest, datasets
    >>> KruskalWallisTest.from_formula("weight ~ group", datasets.load("plant_growth"))
    <KruskalWallisTest: statistic=7.98823, df=2, pvalue=0.01459, method='exact'>
    """

    _TITLE = "Kruskal-Wallis test"

    def __init__(
        self,
        *samples: Any,
        alternative: str = "two-sided",
        nan_policy: str = "raise",
        method: str = "auto",
    ) -> None:
        super().__init__(
            *samples, scores="rank", alternative=alternative, nan_policy=nan_policy, method=method
        )
