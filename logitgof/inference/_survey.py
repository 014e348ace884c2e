"""The covariance of a survey's estimates, as in R's ``svyglm``."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from logitgof.core import Array, Note, Topic
from logitgof.inference._covariance import Covariance
from logitgof.inference._few_clusters import CorrectedCovariance, corrected_covariance
from logitgof.inference._sandwich import Contributions, Units, cluster_sums, sandwich_root
from logitgof.inference._wald import FTest, Linearised, Wald

# If no unit has this much leverage, then over ten units carry every contrast.
_SLIGHT_LEVERAGE = 0.05
# The design's df overstate those of a contrast that has under so many, and under half as many.
_FEW_DF = 10
_FEWER_DF = Note(
    "An estimate that few sampling units carry takes Satterthwaite's df, so its interval is wider "
    "than svyglm's.",
    Topic.METHOD,
)


@dataclass(eq=False, kw_only=True)
class SurveyCovariance(Covariance):
    """A survey's sandwich. `influences` says how far each cluster moves each parameter.

    `carriers` is CR2 without the weights, whose df count the units that carry a contrast.
    """

    influences: Array
    units: Units
    clusters: Array
    carriers: CorrectedCovariance | None

    @classmethod
    def of(
        cls, bread: Array, rows: Contributions, units: Units, rank: int, weights: Array | None
    ) -> Self:
        """The df are the design's, less those of a model with `rank` columns beyond a constant."""
        sums = rows.sums(rows.scores) @ bread
        return cls(
            sandwich_root(bread, units.spread(sums)),
            units.df + 1 - rank,
            influences=sums @ bread.T,
            units=units,
            clusters=rows.clusters,
            carriers=_carriers(bread, rows, weights),
        )

    @property
    def has_sampled_rows(self) -> bool:
        return True

    def f_test(self, functions: Linearised) -> FTest:
        by_design = super().f_test(functions)
        if self.carriers is None or math.isnan(by_design.statistic):
            return by_design
        carried_df = self.carriers.f_test(functions).residual_df
        if self._are_few(np.array(carried_df + by_design.df - 1)):
            return by_design._replace(residual_df=carried_df)
        return by_design

    def remarks(self, wald: Wald) -> list[str]:
        is_narrowed = wald.missing is None and (wald.df[wald.errors > 0] < self.df).any()
        return [_FEWER_DF] if is_narrowed else []

    def of_averages(self, averages: Linearised, deviations: Array) -> Linearised:
        """Each cluster's deviations follow the gradient, and are linearised with its scores."""
        by_cluster = cluster_sums(deviations.T, self.clusters).T
        return Linearised(averages.values, np.hstack([averages.gradient, by_cluster]))

    def _root_of(self, gradient: Array) -> Array:
        size = len(self.root)
        if gradient.shape[1] == size:
            root = super()._root_of(gradient)
        else:
            moves = self.influences @ gradient[:, :size].T + gradient[:, size:].T
            root = self.units.spread(moves).T
        if self.carriers:
            root[self.carriers.rests_on_one_cluster(gradient)] = np.nan
        return root

    def _df_of(self, gradient: Array) -> Array:
        if self.carriers is None:
            return super()._df_of(gradient)
        carried_df = self.carriers._df_of(gradient)
        return np.where(self._are_few(carried_df) & (carried_df > 0), carried_df, self.df)

    def _are_few(self, df: Array) -> Array:
        return np.asarray(df < min(_FEW_DF, self.df / 2))


def _carriers(
    bread: Array, rows: Contributions, weights: Array | None
) -> CorrectedCovariance | None:
    whitened = rows.factors @ bread
    # Each unit's sum of squares over terms k, parameters p and its rows n.
    leverages = np.bincount(rows.clusters, np.einsum("knp,knp->n", whitened, whitened))
    if leverages.max() < _SLIGHT_LEVERAGE:
        return None
    if weights is not None:
        rows = rows._replace(factors=rows.factors / np.sqrt(weights)[:, None])
    covariance = corrected_covariance(bread, rows, slight=_SLIGHT_LEVERAGE)
    return covariance if isinstance(covariance, CorrectedCovariance) else None
