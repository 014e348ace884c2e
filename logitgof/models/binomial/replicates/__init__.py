"""The binomial's own tuned draws and refits. Private."""

from logitgof.models.binomial.replicates._draws import draw_tables
from logitgof.models.binomial.replicates._sampler import BinomialSampler
from logitgof.models.binomial.replicates._stand_in import (
    CONDENSED_GROUPS,
    MOST_GROUPS,
    StandIn,
    canonical,
    group_count,
    influence,
    pooled,
)

__all__ = [
    "CONDENSED_GROUPS",
    "MOST_GROUPS",
    "BinomialSampler",
    "StandIn",
    "canonical",
    "draw_tables",
    "group_count",
    "influence",
    "pooled",
]
