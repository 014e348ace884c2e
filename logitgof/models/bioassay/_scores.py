"""The verdict's scores under Abbott's model, with overdispersion among the candidates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ChiSquare
from logitgof.models.categorical import CategoryScores, pearson_statistic, residual_df
from logitgof.verdict import LEVEL, Dispersion, Evidence, JointLimit

# Below this many groups the bootstrap is quick, and the rate may well be near its boundary.
_MANY_GROUPS = 200


@dataclass(eq=False)
class AbbottScores(CategoryScores):
    """The candidates' scores, with X² as one more candidate where the groups hold counts.

    X² `inflates` the scores if the groups are real ones, and not rows that were only pooled.
    """

    inflates: bool

    weakness = "few outcomes carry some of the scores"

    @cached_property
    def evidence(self) -> Evidence:
        of_terms = super().evidence
        if (df := self._residual_df) is None:
            return of_terms
        law = ChiSquare(df)
        dispersion = Dispersion(
            pearson_statistic(self.fits), law, np.asarray(law.isf(LEVEL)), df, self.inflates
        )
        return replace(of_terms, dispersion=dispersion)

    @cached_property
    def approximation_holds(self) -> Array:
        is_large = len(self.fits.model.n) > _MANY_GROUPS
        return np.asarray(super().approximation_holds & (is_large and not self._residual_df))

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        return JointLimit(
            self.candidates, self.joint, self._residual_df, count, seed, self.inflates
        )

    @property
    def _residual_df(self) -> int | None:
        df = residual_df(self.fits)
        is_mostly_single_trials = np.mean(self.fits.model.n == 1) > 0.5
        return df if df > 0 and not is_mostly_single_trials else None
