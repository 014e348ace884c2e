"""Binomial regression with clusters or sampling weights. Private."""

from logitgof.models.clustered._copula import Copula, cluster_totals
from logitgof.models.clustered._estimates import ClusteredFit, make_robust
from logitgof.models.clustered._fitting import ClusteredTables, cluster_order
from logitgof.models.clustered._linearised import (
    ClusterMoments,
    ClusterVerdict,
    LinearisedLaw,
    correlation_within,
    is_large_enough_to_linearise,
    lesser_rao,
    matrix_root,
    pool_size,
)
from logitgof.models.clustered._model import Clustered, ClusteredModel
from logitgof.models.clustered._reading import read_two_outcomes
from logitgof.models.clustered._scores import (
    MANY_CLUSTERS,
    ClusteredScores,
    WholeClusters,
    testable_with_clusters,
    whole_cluster_pieces,
)

__all__ = [
    "MANY_CLUSTERS",
    "ClusterMoments",
    "ClusterVerdict",
    "Clustered",
    "ClusteredFit",
    "ClusteredModel",
    "ClusteredScores",
    "ClusteredTables",
    "Copula",
    "LinearisedLaw",
    "WholeClusters",
    "cluster_order",
    "cluster_totals",
    "correlation_within",
    "is_large_enough_to_linearise",
    "lesser_rao",
    "make_robust",
    "matrix_root",
    "pool_size",
    "read_two_outcomes",
    "testable_with_clusters",
    "whole_cluster_pieces",
]
