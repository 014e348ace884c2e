"""Sums over rows and over clusters for each parameter, on many tables at once.

By the chain rule, a parameter's value in a row is its column times its pattern's sum over the
predictors. The tables share the columns, so each sum is one matrix product for them all, and no
array has a value for every table, parameter and row.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from logitgof.core import Array
from logitgof.models.categorical import Block


def cluster_summer(columns: Array, starts: Array, sources: Array) -> sparse.csr_array:
    """Return the matrix that sums each of the (width, rows) `columns`, times values, by cluster.

    It takes values on the axis (source, row), of which a column uses its own among the `sources`.
    It gives sums on the axis (column, cluster).
    """
    width, rows = columns.shape
    places = sources[:, None] * rows + np.arange(rows)
    firsts = np.arange(width)[:, None] * rows + starts
    return sparse.csr_array(
        (columns.ravel(), places.ravel(), np.append(firsts, columns.size)),
        shape=(firsts.size, (sources.max() + 1) * rows),
    )


class ParameterSums:
    """The parameters of some `blocks`, on rows whose clusters begin at `starts`.

    Values come as (predictors, tables, categories, rows). Of the (parameters, parameters) products
    over rows, only those that `is_needed` are summed, and the rest are 0.
    """

    def __init__(self, blocks: Sequence[Block], starts: Array, is_needed: Array) -> None:
        patterns = np.vstack([np.repeat(pattern, len(x), axis=0) for x, pattern in blocks])
        columns = np.vstack([np.tile(x, (len(pattern), 1)) for x, pattern in blocks])
        # Many parameters share a pattern.
        self._patterns, sources = np.unique(patterns, axis=0, return_inverse=True)
        sources = sources.ravel()
        self._summer = cluster_summer(columns, starts, sources)
        self._size = len(columns)
        left, right = np.nonzero(np.tril(is_needed))
        pairs = np.sort([sources[left], sources[right]], axis=0)
        self._products = []
        for pair in np.unique(pairs, axis=1).T:
            chosen = (pair == pairs.T).all(axis=1)
            i, j = left[chosen], right[chosen]
            self._products.append((pair, i, j, (columns[i] * columns[j]).T))

    def by_cluster(self, values: Array) -> Array:
        """Return the clusters' sums, as (tables, parameters, clusters and categories)."""
        predictors, tables, categories, _ = values.shape
        by_row = values.transpose(0, 3, 2, 1).reshape(predictors, -1)
        sums = self._summer @ (self._patterns @ by_row).reshape(-1, categories * tables)
        return np.ascontiguousarray(sums.reshape(-1, tables).T).reshape(tables, self._size, -1)

    def products(self, values: Array) -> Array:
        """Sum two parameters' products over categories and rows, for each table."""
        by_pattern = np.tensordot(self._patterns, values, 1)
        sums = np.zeros((values.shape[1], self._size, self._size))
        for (r, s), i, j, products in self._products:
            # Axes: b tables, k categories, n rows.
            weights = np.einsum("bkn,bkn->bn", by_pattern[r], by_pattern[s])
            sums[:, i, j] = sums[:, j, i] = weights @ products
        return sums
