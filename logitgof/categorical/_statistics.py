"""The statistics of Hosmer and Lemeshow, of Lipsitz, and of two nested models."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy import linalg

from logitgof.binomial.fitting._bins import bin_labels
from logitgof.categorical._families import Block, Ordinal
from logitgof.categorical._fits import CLOSE, CategoryFits, scored
from logitgof.core._climb import solved
from logitgof.core._methods import NullDistribution
from logitgof.core._types import Array
from logitgof.distributions._column_space import new_directions
from logitgof.distributions._continuous import PearsonIII
from logitgof.resampling._tables import Statistic

# The limit of the binned statistic needs this many expected in nearly every cell.
_LEAST_EXPECTED = 3
# A likelihood ratio nears its limit sooner than a score does, given so many outcomes for each df.
_OUTCOMES_PER_DF = 30


def memberships(fits: CategoryFits, bins: int) -> Array:
    """Return which rows lie in which bin, as (tables, bins, rows)."""
    risk = fits.model.family.risk(fits.eta, fits.p)
    labels = bin_labels(np.ascontiguousarray(risk), fits.model.n, bins)
    return np.asarray(1.0 * (labels[:, None] == np.arange(labels.max() + 1)[:, None]))


def binned_counts(fits: CategoryFits, members: Array) -> tuple[Array, Array]:
    """Return the observed and the expected counts, as (tables, bins, categories)."""
    return members @ fits.y.transpose(1, 2, 0), members @ (fits.p * fits.model.n).transpose(1, 2, 0)


class HosmerLemeshowStatistic(Statistic[CategoryFits]):
    def __init__(self, bins: int) -> None:
        self._bins = bins

    def values(self, tables: CategoryFits) -> Array:
        seen, due = binned_counts(tables, memberships(tables, self._bins))
        return np.asarray(np.sum((seen - due) ** 2 / np.where(due > 0, due, 1.0), axis=(1, 2)))

    def df(self, table: CategoryFits) -> int:
        used, categories = int(memberships(table, self._bins).shape[1]), len(table.y)
        return (used - 2) * (categories - 1) + (categories - 2) * isinstance(
            table.model.family, Ordinal
        )

    def work(self, table: CategoryFits) -> float:
        return table.refit_work() + len(table.model.n) * (80 + 4 * self._bins)

    def formula(self, table: CategoryFits) -> str | None:
        if not table.has_many():
            return None
        _, due = binned_counts(table, memberships(table, self._bins))
        return "conditional" if np.mean(1 / due) <= 1 / _LEAST_EXPECTED else None

    def fallback(self) -> str:
        return "conditional"

    def law(self, method: str, table: CategoryFits, seed: int | None = None) -> NullDistribution:
        return super().law(method, table) if method == "chi2" else self.limit(table).at(0)

    def limit(self, table: CategoryFits) -> PearsonIII:
        """Return the curve with three cumulants of the statistic's weighted chi-square."""
        model, members = table.model, memberships(table, self._bins)
        p, due = table.p[:, 0], binned_counts(table, members)[1][0]
        slopes, covariances, pulls = model.family.jacobian(table.eta, table.p), [], []
        for own, counts in zip(members[0] * model.n, due, strict=True):
            rows = np.flatnonzero(own)
            covariances.append(np.diag(counts) - (p[:, rows] * own[rows]) @ p[:, rows].T)
            # The categories stand where `scored` expects tables.
            weighted = (slopes[:, :, 0, rows] * own[rows]).swapaxes(0, 1)
            blocks = (block._replace(columns=block.columns[:, rows]) for block in model.blocks)
            pulls.append(np.hstack([scored(block, weighted) for block in blocks]))
        pull, scale = np.vstack(pulls), due.ravel() ** -0.5
        first = linalg.block_diag(*covariances) - pull @ solved(table.information[0], pull.T)
        first *= scale * scale[:, None]
        second = first @ first
        return PearsonIII(*(np.trace(m)[None] for m in (first, 2 * second, 8 * second @ first)))


class AddedBlock(Statistic[CategoryFits]):
    """The likelihood ratio for more columns, which enter as the model's own do."""

    @abstractmethod
    def columns(self, tables: CategoryFits) -> Array: ...

    def values(self, tables: CategoryFits) -> Array:
        model = tables.model
        block = Block(self.columns(tables), model.family.pattern)
        start = np.pad(tables.summit.point, [(0, 0), (0, block.size)])
        # A table that is not usable has no maximum to look for.
        y = np.where(tables.is_usable[:, None], tables.y, tables.p * model.n)
        wider = replace(model, blocks=[*model.blocks, block]).fit(
            y, start, CLOSE if len(start) > 1 else 1e-9
        )
        return np.asarray(2 * np.maximum(tables.losses.sum(axis=1) - wider.losses.sum(axis=1), 0.0))

    def df(self, table: CategoryFits) -> int:
        basis = np.vstack([block.columns for block in table.model.blocks]).T
        added = new_directions(basis, self.columns(table).reshape(-1, len(basis)))
        return int(added.shape[1]) * len(table.model.family.pattern)

    def work(self, table: CategoryFits) -> float:
        return 2.5 * table.refit_work() + len(table.model.n) * 10 * math.pow(self.df(table), 1.5)

    def formula(self, table: CategoryFits) -> str | None:
        return (
            "chi2"
            if table.has_many(0.4) and table.model.n.sum() >= _OUTCOMES_PER_DF * self.df(table)
            else None
        )


class LipsitzStatistic(AddedBlock):
    def __init__(self, bins: int) -> None:
        self._bins = bins

    def columns(self, tables: CategoryFits) -> Array:
        return np.asarray(memberships(tables, self._bins)[:, 1:] / np.sqrt(tables.y.shape[2]))


class RatioStatistic(AddedBlock):
    def __init__(self, columns: Array) -> None:
        self._columns = columns

    def columns(self, tables: CategoryFits) -> Array:
        return self._columns
