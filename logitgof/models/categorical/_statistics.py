"""The statistics of Hosmer and Lemeshow, of Lipsitz, and of two nested models."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import linalg

from logitgof.core import Array, Method, NullDistribution, Reference
from logitgof.distributions import PearsonIII, new_directions
from logitgof.models.binomial.fitting import bin_labels
from logitgof.models.categorical.fitting import (
    REPLICATE_TOLERANCE,
    Block,
    Categorical,
    CategoricalGlm,
    CategoryFits,
    Ordinal,
    score_vector,
)
from logitgof.numerics import solved
from logitgof.resampling import BOOTSTRAP, CHI_SQUARE, Analysis, block_method, chi_square_laws

# The limit of the binned statistic needs this many expected in nearly every cell.
_LEAST_EXPECTED = 3
# A likelihood ratio nears its limit sooner than a score does, given so many outcomes for each df.
_OUTCOMES_PER_DF = 30
# So its rarest category needs only this share of the outcomes that a score's limit does.
_SHARE_OF_MANY = 0.4
# A limit with a smaller mean is a statistic that the fit holds at 0.
_FIXED = 1e-6
# The deviance that one more step would gain in the larger model of the user's own table.
_OBSERVED_TOLERANCE = 1e-9
# The work of a replicate beyond its refit. Binning: for a row's rank, and for each row and bin.
_WORK_TO_RANK = 80
_WORK_PER_BIN = 4
# A likelihood ratio: both fits in units of the smaller, and for each row the added df to the 3/2.
_REFITS_PER_RATIO = 2.5
_WORK_PER_ADDED = 10


def _memberships(fits: CategoryFits, bins: int) -> Array:
    """Return which rows lie in which bin, as (tables, bins, rows)."""
    risk = fits.model.family.risk(fits.eta, fits.p)
    labels = bin_labels(np.ascontiguousarray(risk), fits.model.n, bins)
    return np.asarray(1.0 * (labels[:, None] == np.arange(labels.max() + 1)[:, None]))


class CategoricalAnalysis(Analysis[CategoryFits]):
    """A statistic on tables of categories. The user's also has `observed` groups, for labels."""

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {"chi2": CHI_SQUARE, "bootstrap": BOOTSTRAP}
    weakness = "some categories have few outcomes"
    observed: Categorical

    def of(self, observed: Categorical) -> Self:
        self.observed = observed
        return self


def _review_rule_of_thumb(analysis: "BinnedAnalysis", law: NullDistribution) -> Reference:
    caveat = analysis.caveat("Chi-square", "its df are only a rule of thumb")
    return Reference(law, int(analysis.df[0]), caveat)


def _limit(analysis: "BinnedAnalysis") -> PearsonIII:
    return analysis.limit


@dataclass(eq=False)
class BinnedAnalysis(CategoricalAnalysis):
    """Hosmer and Lemeshow's statistic, over bins and categories."""

    bins: int

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "chi2": block_method("chi-square", chi_square_laws, _review_rule_of_thumb),
        "conditional": block_method("weighted chi-square", _limit, "The weighted chi-square"),
        "bootstrap": BOOTSTRAP,
    }
    usual_method = "conditional"
    weakness = "expected counts are small"

    @cached_property
    def members(self) -> Array:
        return _memberships(self.fits, self.bins)

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The observed and the expected counts, as (tables, bins, categories)."""
        observed = self.fits.y
        expected = self.fits.p * self.fits.model.n
        return self.members @ observed.transpose(1, 2, 0), self.members @ expected.transpose(
            1, 2, 0
        )

    @cached_property
    def statistic(self) -> Array:
        observed, expected = self.counts
        return np.asarray(
            np.sum((observed - expected) ** 2 / np.where(expected > 0, expected, 1.0), axis=(1, 2))
        )

    @cached_property
    def df(self) -> Array:
        categories = len(self.fits.y)
        df = (self.members.shape[1] - 2) * (categories - 1)
        if isinstance(self.fits.model.family, Ordinal):
            df += categories - 2
        return self.each(df)

    @property
    def is_testable(self) -> bool:
        return super().is_testable and not self.limit.mean[0] < _FIXED

    def refusal(self) -> str:
        return (
            "The fitted probabilities take too few values to bin, or the fit fixes the statistic."
        )

    def replicate_work(self) -> float:
        return self.fits.refit_work() + len(self.fits.model.n) * (
            _WORK_TO_RANK + _WORK_PER_BIN * self.bins
        )

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(
            self.fits.has_many_outcomes() and np.mean(1 / self.counts[1]) <= 1 / _LEAST_EXPECTED
        )

    @cached_property
    def limit(self) -> PearsonIII:
        """The curve with three cumulants of the statistic's limit: tr C, 2 tr C² and 8 tr C³."""
        C = self._residual_covariance()
        squared = C @ C
        return PearsonIII(*(np.trace(power)[None] for power in (C, 2 * squared, 8 * squared @ C)))

    def _residual_covariance(self) -> Array:
        """Return the covariance of the first table's Pearson residuals in cells, given its fit."""
        table = self.fits
        model = self.fits.model
        p = table.p[:, 0]
        expected = self.counts[1][0]
        slopes = model.family.jacobian(table.eta, table.p)
        covariances = []
        gradients = []
        for n_in_bin, bin_expected in zip(self.members[0] * model.n, expected, strict=True):
            rows = np.flatnonzero(n_in_bin)
            n = n_in_bin[rows]
            # For known parameters, a bin's counts have the covariance Σ n (diag(p) - p p').
            covariances.append(np.diag(bin_expected) - (p[:, rows] * n) @ p[:, rows].T)
            # The categories stand where `score_vector` expects tables.
            weighted = (slopes[:, :, 0, rows] * n).swapaxes(0, 1)
            blocks = (block._replace(columns=block.columns[:, rows]) for block in model.blocks)
            gradients.append(np.hstack([score_vector(block, weighted) for block in blocks]))
        # The fit takes away G I⁻¹ G', where G is the gradient of the expected counts.
        G = np.vstack(gradients)
        covariance = linalg.block_diag(*covariances) - G @ solved(table.information[0], G.T)
        scale = expected.ravel() ** -0.5
        covariance *= scale * scale[:, None]
        return np.asarray(covariance)

    def table(self) -> pd.DataFrame:
        observed, expected = (counts[0] for counts in self.counts)
        index = pd.RangeIndex(1, len(observed) + 1, name="bin")
        columns = list(self.observed.labels)
        counts_by_kind = {"observed": observed.astype(np.int64), "expected": expected}
        return pd.concat(
            {name: pd.DataFrame(counts, index, columns) for name, counts in counts_by_kind.items()},
            axis=1,
        )


class _AddedColumns(CategoricalAnalysis):
    """The likelihood ratio for more parameters."""

    def widened(self, blocks: list[Block]) -> CategoricalGlm:
        return replace(self.fits.model, blocks=blocks)

    @abstractmethod
    def blocks(self) -> list[Block]: ...

    @cached_property
    def statistic(self) -> Array:
        fits = self.fits
        model = self.fits.model
        blocks = self.blocks()
        start = np.pad(fits.maximum.point, [(0, 0), (0, sum(block.size for block in blocks))])
        # A table that is not usable has no maximum to look for.
        y = np.where(fits.is_usable[:, None], fits.y, fits.p * model.n)
        tolerance = REPLICATE_TOLERANCE if len(start) > 1 else _OBSERVED_TOLERANCE
        wider = self.widened([*model.blocks, *blocks]).fit(y, start, tolerance)
        return np.asarray(2 * np.maximum(fits.losses.sum(axis=1) - wider.losses.sum(axis=1), 0.0))

    def replicate_work(self) -> float:
        assert self.df is not None
        added = len(self.fits.model.n) * _WORK_PER_ADDED * math.pow(self.df[0], 1.5)
        return _REFITS_PER_RATIO * self.fits.refit_work() + added

    @cached_property
    def approximation_holds(self) -> Array:
        assert self.df is not None
        return np.asarray(
            self.fits.has_many_outcomes(_SHARE_OF_MANY)
            & (self.fits.model.n.sum() >= _OUTCOMES_PER_DF * self.df)
        )

    def refusal(self) -> str:
        return "The added columns lie within the model's own terms."


@dataclass(eq=False)
class LipsitzAnalysis(_AddedColumns):
    bins: int

    def columns(self) -> Array:
        return np.asarray(_memberships(self.fits, self.bins)[:, 1:] / np.sqrt(self.fits.y.shape[2]))

    def blocks(self) -> list[Block]:
        return [Block(self.columns(), self.fits.model.family.pattern)]

    @cached_property
    def df(self) -> Array:
        model = self.fits.model
        basis = np.vstack([block.columns for block in model.blocks[:2]]).T
        added = new_directions(basis, self.columns().reshape(-1, len(basis)))
        return self.each(added.shape[1] * len(model.family.pattern))

    def refusal(self) -> str:
        return "The bins add nothing to the model's own terms."


@dataclass(eq=False)
class RatioAnalysis(_AddedColumns):
    """The likelihood ratio for the `added` blocks. `kind` is the class of the larger model."""

    added: list[Block]
    kind: type[CategoricalGlm]

    def blocks(self) -> list[Block]:
        return self.added

    def widened(self, blocks: list[Block]) -> CategoricalGlm:
        smaller = self.fits.model
        return self.kind(smaller.family, blocks, smaller.n, smaller.offset, smaller.places)

    @cached_property
    def df(self) -> Array:
        return self.each(sum(block.size for block in self.added))
