"""The verdict's scores under Abbott's model, with overdispersion among the candidates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ChiSquare
from logitgof.models import are_mostly_single
from logitgof.models.bioassay._advice import BACKGROUND, LAPSE, rate_direction
from logitgof.models.categorical import BlockScorer, CategoryScores, pearson_statistic, residual_df
from logitgof.verdict import LEVEL, Dispersion, Evidence, JointLimit, TermScores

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
        two_sided = super().evidence
        of_terms = replace(two_sided, scores=self._with_one_sided_rates(two_sided.scores))
        if (df := self._residual_df) is None:
            return of_terms
        law = ChiSquare(df)
        dispersion = Dispersion(
            pearson_statistic(self.fits), law, np.asarray(law.isf(LEVEL)), df, self.inflates
        )
        return replace(of_terms, dispersion=dispersion)

    def _with_one_sided_rates(self, scores: TermScores) -> TermScores:
        """Score each missing rate along each table's own curve, and only if it would be above 0."""
        fits, (statistics, df) = self.fits, (part.copy() for part in scores)
        for place, candidate in enumerate(self.candidates):
            if candidate.kind in (BACKGROUND, LAPSE):
                direction = np.zeros(fits.eta.shape)
                direction[0] = rate_direction(candidate.kind, fits.model.family.link, fits.eta[0])
                is_wanted = np.sum(direction * fits.derivatives.score, axis=(0, 2)) > 0
                statistic, df[place] = BlockScorer(fits).along(direction)
                statistics[place] = statistic * is_wanted
        return TermScores(statistics, df)

    @cached_property
    def approximation_holds(self) -> Array:
        is_large = len(self.fits.model.n) > _MANY_GROUPS
        return np.asarray(super().approximation_holds & (is_large and not self._residual_df))

    def limit(self, table: int, count: int, seed: int) -> JointLimit:
        return JointLimit(
            self.candidates, self.joint, self._residual_df, count, seed, self.inflates
        ).with_groups(self.groups)

    @property
    def _residual_df(self) -> int | None:
        df = residual_df(self.fits)
        return df if df > 0 and not are_mostly_single(self.fits.model.n) else None
