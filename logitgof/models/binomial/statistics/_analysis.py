"""What the binomial statistics share: the cost of a refit, and the tuned bootstrap."""

import zlib
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from logitgof.core import Array, Reference
from logitgof.models import Logit
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import Fits, ObservedFit
from logitgof.models.binomial.laws import is_crowded
from logitgof.models.binomial.reading import read_probabilities
from logitgof.models.binomial.replicates import (
    CONDENSED_GROUPS,
    MOST_GROUPS,
    BinomialSampler,
    StandIn,
    canonical,
    group_count,
    influence,
    pooled,
)
from logitgof.resampling import (
    FEWEST_REPLICATES,
    Analysis,
    Likeness,
    Question,
    Stream,
    nested_pvalues,
)

# The share of its trials that a replicate may lose to separation and still be comparable.
_TOLERATED_SEPARATION = 0.25
# A group's draw, and its exponentials over all of Newton's steps.
_WORK_PER_GROUP = 60

# Only the logit has the quick steps in single precision.
_SLOWNESS_OF_OTHER_LINKS = 6
SATURATED = "The model fits every group exactly."


def refit_work(model: BinomialGlm, groups: int) -> float:
    """Count the work of drawing, refitting and measuring one table."""
    rank = model.space.rank
    information = groups * rank * rank / 2
    solving = 2 * rank**3
    work = groups * _WORK_PER_GROUP + information + solving
    return work if model.link is Logit else work * _SLOWNESS_OF_OTHER_LINKS


class BinomialAnalysis(Analysis[Fits]):
    """A statistic on binomial tables. On the user's data it also has their `observed` fit."""

    observed: ObservedFit
    # Whether the statistic is the same however equal rows are grouped.
    is_pooled: ClassVar[bool] = False

    @classmethod
    def of(cls, observed: ObservedFit, *settings: Any) -> Self:
        analysis = cls(observed.fits, *settings)
        analysis.observed = observed
        return analysis

    @property
    def is_pivotal(self) -> bool:
        """Whether the law is the same when groups are separated, or fewer stand in for them."""
        return True

    def can_bootstrap(self) -> Array | bool:
        return super().can_bootstrap() and ~is_crowded(self.fits)

    def is_condensed(self) -> bool:
        return self.is_pivotal and group_count(self.fits.model, self.is_pooled) > MOST_GROUPS

    def replicate_work(self) -> float:
        model = self.fits.model
        groups = CONDENSED_GROUPS if self.is_condensed() else group_count(model, self.is_pooled)
        return refit_work(model, groups) + self.extra_work(groups)

    def extra_work(self, groups: int) -> float:
        """Count the work that one replicate of this statistic takes beyond the usual."""
        return 0.0

    def likeness(self) -> Likeness:
        """Return the rule for which replicates the bootstrap keeps."""
        return Likeness(_TOLERATED_SEPARATION if self.is_pivotal else 0.0)

    def tie_breakers(self) -> Array | None:
        """Return what the statistic sees of each group beyond the design, as (N, k)."""
        return None

    def emphasis(self) -> Array:
        """Return each group's share in the first table's statistic."""
        return influence(self.fits)

    def sampler(self, probabilities: ArrayLike | None = None) -> BinomialSampler:
        if probabilities is None:
            return BinomialSampler(self.fits.model, self.fits.probabilities.success[:, 0])
        data = self.observed.data
        return BinomialSampler(
            data.model, read_probabilities(probabilities, "probabilities", data.rows)
        )

    def bootstrap(self) -> Reference:
        """Return the bootstrap's law. Tests of one fit that draw the same groups share refits."""
        stand_in = self._stand_in()
        assert stand_in.model.places is not None
        groups = stand_in.model.places.tobytes(), stand_in.model.trials.tobytes()
        stream = self.fits.streams.setdefault(groups, Stream(stand_in))
        design = " of a condensed design" if self.is_condensed() else ""
        return self.bootstrap_from(stream, FEWEST_REPLICATES, design)

    @classmethod
    def bootstrap_pvalues(
        cls, analyses: Sequence[Self], wanted: Array, levels: Array, generator: np.random.Generator
    ) -> Array:
        """Return the `wanted` p-values, with a row for each analysis and a column for each table.

        Analyses that draw the same groups share their refits. A condensed one has its own.
        """

        def seeded_pvalues(stand_in: StandIn, questions: list[Question]) -> Array:
            # The statistics seed the draws, in single precision to leave out their last digits.
            seed = zlib.crc32(np.float32(questions[0].statistic).tobytes())
            return nested_pvalues(stand_in, questions, levels, np.random.default_rng(seed))

        fits = analyses[0].fits
        pvalues = np.full(wanted.shape, np.nan)
        rows_by_pooling: dict[bool, list[int]] = {}
        for row, analysis in enumerate(analyses):
            if wanted[row].any() and not analysis.is_condensed():
                is_pooled = analysis.is_pooled and bool(fits.model.distinct)
                rows_by_pooling.setdefault(is_pooled, []).append(row)
                continue
            for table in np.flatnonzero(wanted[row]):
                alone = analysis.analyser(fits.take(slice(table, table + 1)))
                stand_in = alone._stand_in()
                question = alone.question(alone.each(True))
                pvalues[row, table] = seeded_pvalues(stand_in, [question])[0, 0]
        for is_pooled, rows in rows_by_pooling.items():
            stand_in = pooled(fits) if is_pooled else StandIn(fits.model, fits.eta)
            pvalues[rows] = seeded_pvalues(
                stand_in, [analyses[row].question(wanted[row]) for row in rows]
            )
        return pvalues

    def _stand_in(self) -> StandIn:
        emphasis = self.emphasis() if self.is_condensed() else None
        return canonical(self.fits, self.is_pooled, self.tie_breakers(), emphasis)
