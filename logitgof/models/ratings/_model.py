"""Ordinal and multinomial regression by the weighted independence equations."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NoReturn

import numpy as np
from scipy import special

from logitgof.core import UnavailableError
from logitgof.models import Analyses, Model, Sampling
from logitgof.models.binomial import ASSUMES_INDEPENDENCE, NEEDS_INDEPENDENCE
from logitgof.models.categorical import (
    BrantAnalysis,
    Categorical,
    CategoricalModel,
    FamilyModel,
    MultinomialModel,
    OrdinalModel,
)
from logitgof.models.clustered import testable_with_clusters
from logitgof.models.ratings._brant import RobustBrant
from logitgof.models.ratings._fitting import RatingTables
from logitgof.models.ratings._scores import RatingScores
from logitgof.verdict import Advice, ScoreLedAdvice, outside_the_design


class ClusteredFamily(FamilyModel):
    """The hypothesis is that each row's probabilities are right, whatever the dependence."""

    advice: ClassVar[type[Advice]] = ScoreLedAdvice
    criterion = "working AIC"

    @cached_property
    def pooled(self) -> Categorical:
        """The data with the weights multiplied into their counts. Rows are never pooled."""
        weights = self._sampling.weights
        if weights is None:
            return self.data
        return replace(self.data, counts=self.data.counts * weights)

    @property
    def _sampling(self) -> Sampling:
        return self.data.sampling or Sampling()

    @cached_property
    def _tables(self) -> RatingTables:
        return RatingTables.of(self.fits, self.data, outside_the_design(self.covariates.values()))

    def _with_sampling(self, heading: str) -> str:
        sampling = self._sampling
        if sampling.clusters is not None or sampling.strata is not None:
            heading += ","
        return heading + sampling.described(len(self.counts))

    def score_candidates(self) -> tuple[RatingScores, list[str]]:
        terms, notes = self.list_candidates()
        terms, reach_notes = testable_with_clusters(terms, len(self._tables.starts))
        return RatingScores(self._tables, terms), [*notes, *reach_notes]

    def nested(self, smaller: Model) -> NoReturn:
        raise UnavailableError(NEEDS_INDEPENDENCE)


class ClusteredCategories(ClusteredFamily, CategoricalModel):
    def heading(self) -> str:
        return self._with_sampling(super().heading())

    def _family_analyses(self, bins: int) -> Analyses:
        return {
            name: build for name, build in super()._family_analyses(bins).items() if name == "brant"
        }

    def _grouped_analyses(self) -> Analyses:
        return {}

    def left_out(self, bins: int) -> dict[str, str]:
        names = [name for name in super()._family_analyses(bins) if name != "brant"]
        return dict.fromkeys(names, ASSUMES_INDEPENDENCE)

    def why_no(self, test: str) -> str | None:
        return None if test == "brant" else NEEDS_INDEPENDENCE

    # Pictures, and the way back

    @property
    def _effective(self) -> Categorical:
        """The data with their counts divided by the mean design effect.

        That effect is the mean eigenvalue of the sandwich over the likelihood's covariance.
        """
        ratios = np.linalg.lstsq(
            self.inverse_information_root, self.survey_covariance.root, rcond=None
        )[0]
        effect = float(np.sum(ratios**2)) / max(len(ratios), 1)
        return replace(self.pooled, counts=self.pooled.counts / max(effect, 1.0))

    @property
    def _unweighted_loss(self) -> float:
        return -float(special.xlogy(self.data.counts, self.probabilities).sum())


class ClusteredOrdinal(ClusteredCategories, OrdinalModel):
    noun = "a clustered ordinal model"

    def _brant(self) -> BrantAnalysis:
        return RobustBrant(self._tables).of(self.pooled)


class ClusteredMultinomial(ClusteredCategories, MultinomialModel):
    noun = "a clustered multinomial model"
