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
    CLOSE,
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


def _memberships(fits: CategoryFits, bins: int) -> Array:
    """Return which rows lie in which bin, as (tables, bins, rows)."""
    risk = fits.model.family.risk(fits.eta, fits.p)
    labels = bin_labels(np.ascontiguousarray(risk), fits.model.n, bins)
    return np.asarray(1.0 * (labels[:, None] == np.arange(labels.max() + 1)[:, None]))


class CategoricalAnalysis(Analysis[CategoryFits]):
    """The analysis of the user's data also has the `observed` groups, for their labels."""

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
    usual_method, weakness = "conditional", "expected counts are small"

    @cached_property
    def members(self) -> Array:
        return _memberships(self.fits, self.bins)

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The observed and the expected counts, as (tables, bins, categories)."""
        seen, due = self.fits.y, self.fits.p * self.fits.model.n
        return self.members @ seen.transpose(1, 2, 0), self.members @ due.transpose(1, 2, 0)

    @cached_property
    def statistic(self) -> Array:
        seen, due = self.counts
        return np.asarray(np.sum((seen - due) ** 2 / np.where(due > 0, due, 1.0), axis=(1, 2)))

    @cached_property
    def df(self) -> Array:
        categories, is_ordinal = len(self.fits.y), isinstance(self.fits.model.family, Ordinal)
        return self.each(
            (self.members.shape[1] - 2) * (categories - 1) + (categories - 2) * is_ordinal
        )

    @property
    def is_testable(self) -> bool:
        return super().is_testable and not self.limit.mean[0] < 1e-6

    def refusal(self) -> str:
        return (
            "The fitted probabilities take too few values to bin, or the fit fixes the statistic."
        )

    def replicate_work(self) -> float:
        return self.fits.refit_work() + len(self.fits.model.n) * (80 + 4 * self.bins)

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(
            self.fits.has_many() and np.mean(1 / self.counts[1]) <= 1 / _LEAST_EXPECTED
        )

    @cached_property
    def limit(self) -> PearsonIII:
        """The curve with three cumulants of the statistic's weighted chi-square."""
        table, model, members = self.fits, self.fits.model, self.members
        p, due = table.p[:, 0], self.counts[1][0]
        slopes, covariances, pulls = model.family.jacobian(table.eta, table.p), [], []
        for own, counts in zip(members[0] * model.n, due, strict=True):
            rows = np.flatnonzero(own)
            covariances.append(np.diag(counts) - (p[:, rows] * own[rows]) @ p[:, rows].T)
            # The categories stand where `score_vector` expects tables.
            weighted = (slopes[:, :, 0, rows] * own[rows]).swapaxes(0, 1)
            blocks = (block._replace(columns=block.columns[:, rows]) for block in model.blocks)
            pulls.append(np.hstack([score_vector(block, weighted) for block in blocks]))
        pull, scale = np.vstack(pulls), due.ravel() ** -0.5
        first = linalg.block_diag(*covariances) - pull @ solved(table.information[0], pull.T)
        first *= scale * scale[:, None]
        second = first @ first
        return PearsonIII(*(np.trace(m)[None] for m in (first, 2 * second, 8 * second @ first)))

    def table(self) -> pd.DataFrame:
        seen, due = (counts[0] for counts in self.counts)
        index, columns = pd.RangeIndex(1, len(seen) + 1, name="bin"), list(self.observed.labels)
        parts = {"observed": seen.astype(np.int64), "expected": due}
        return pd.concat(
            {name: pd.DataFrame(v, index, columns) for name, v in parts.items()}, axis=1
        )


class _AddedColumns(CategoricalAnalysis):
    """The likelihood ratio for more parameters."""

    def widened(self, blocks: list[Block]) -> CategoricalGlm:
        return replace(self.fits.model, blocks=blocks)

    @abstractmethod
    def blocks(self) -> list[Block]: ...

    @cached_property
    def statistic(self) -> Array:
        fits, model = self.fits, self.fits.model
        blocks = self.blocks()
        start = np.pad(fits.maximum.point, [(0, 0), (0, sum(block.size for block in blocks))])
        # A table that is not usable has no maximum to look for.
        y = np.where(fits.is_usable[:, None], fits.y, fits.p * model.n)
        wider = self.widened([*model.blocks, *blocks]).fit(
            y, start, CLOSE if len(start) > 1 else 1e-9
        )
        return np.asarray(2 * np.maximum(fits.losses.sum(axis=1) - wider.losses.sum(axis=1), 0.0))

    def replicate_work(self) -> float:
        assert self.df is not None
        return 2.5 * self.fits.refit_work() + len(self.fits.model.n) * 10 * math.pow(
            self.df[0], 1.5
        )

    @cached_property
    def formula_holds(self) -> Array:
        assert self.df is not None
        return np.asarray(
            self.fits.has_many(0.4) & (self.fits.model.n.sum() >= _OUTCOMES_PER_DF * self.df)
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
    """`kind` is the class of the larger model's fit."""

    added: list[Block]
    kind: type[CategoricalGlm]

    def blocks(self) -> list[Block]:
        return self.added

    def widened(self, blocks: list[Block]) -> CategoricalGlm:
        own = self.fits.model
        return self.kind(own.family, blocks, own.n, own.offset, own.places)

    @cached_property
    def df(self) -> Array:
        return self.each(sum(block.size for block in self.added))
