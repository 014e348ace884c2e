"""The sandwich, for rows in clusters or from a survey."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from logitgof.core import Array
from logitgof.distributions import triangular_factor


class Units(NamedTuple):
    """Each cluster's stratum, numbered from 0, and each stratum's clusters in the whole sample."""

    strata: Array
    sizes: Array

    @property
    def df(self) -> int:
        return len(self.strata) - len(self.sizes)

    def spread(self, sums: Array) -> Array:
        """Turn the clusters' sums, on the first axis, into values whose products give the variance.

        A cluster whose rows were all dropped stays in its stratum, with a sum of 0.
        """
        count = len(self.strata)
        members = sparse.csr_array(
            (np.ones(count), (self.strata, np.arange(count))), shape=(len(self.sizes), count)
        )
        totals = (members @ sums.reshape(count, -1)).reshape(len(self.sizes), *sums.shape[1:])
        # The variance is Σ n / (n - 1) Σ (u - mean u)², over the strata and then their n clusters.
        means = totals.T / self.sizes
        factors = self.sizes / (self.sizes - 1)
        present = (sums.T - means[..., self.strata]) * np.sqrt(factors[self.strata])
        absent = means * np.sqrt(factors * (self.sizes - np.bincount(self.strata)))
        return np.concatenate([present, absent], axis=-1).T


class Contributions(NamedTuple):
    """Each row's `scores`, as (rows, parameters), and the `clusters` that number the rows from 0.

    `factors` is (terms, rows, parameters), and a row's information is the sum of its terms'
    squares.
    """

    scores: Array
    factors: Array
    clusters: Array

    def sums(self, values: Array) -> Array:
        """Turn (rows, columns) into (clusters, columns)."""
        return cluster_sums(values, self.clusters)


class OutcomeScores(NamedTuple):
    """The outcomes of one kind: so many `counts` of each of the `scores`, (rows, parameters)."""

    counts: Array
    scores: Array


def sandwich_root(bread: Array, sums: Array) -> Array:
    """Return a root of A⁻¹ (Σ u u') A⁻¹ (Binder 1983), given a root of A⁻¹ and the units' u.

    `sums` has a row for each unit, in the coordinates of the `bread`, where A is the identity.
    """
    return np.asarray(bread @ triangular_factor(sums).T) if sums.size else bread


def cluster_sums(values: Array, clusters: Array) -> Array:
    rows = len(clusters)
    adding = sparse.csc_array(
        (np.ones(rows), clusters, np.arange(rows + 1)), (clusters.max() + 1, rows)
    )
    return np.asarray(adding @ values)
