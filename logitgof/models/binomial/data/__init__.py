"""The checked value: grouped counts and their design. Private."""

from logitgof.models.binomial.data._glm import BinomialGlm
from logitgof.models.binomial.data._grouped import (
    PREDICTIONS,
    WHOLE_WEIGHTS,
    CertainPredictions,
    GivenRows,
    GroupedBinomial,
    grouped,
    into_groups,
    successes_from_counts,
    successes_from_proportions,
    survey_doubts,
)

__all__ = [
    "PREDICTIONS",
    "WHOLE_WEIGHTS",
    "BinomialGlm",
    "CertainPredictions",
    "GivenRows",
    "GroupedBinomial",
    "grouped",
    "into_groups",
    "successes_from_counts",
    "successes_from_proportions",
    "survey_doubts",
]
