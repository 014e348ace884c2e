"""Binomial regression with clusters or sampling weights. Private."""

from logitgof.models.clustered._estimates import ClusteredFit, make_robust
from logitgof.models.clustered._fitting import ClusteredTables
from logitgof.models.clustered._model import Clustered, ClusteredModel
from logitgof.models.clustered._reading import read_two_outcomes
from logitgof.models.clustered._scores import ClusteredScores

__all__ = [
    "Clustered",
    "ClusteredFit",
    "ClusteredModel",
    "ClusteredScores",
    "ClusteredTables",
    "make_robust",
    "read_two_outcomes",
]
