"""Which rows are neighbours. Rows at one time or place, in one group, share a site."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from logitgof.core import Array

_NEIGHBOURS = 2, 8, 32
# So many more are looked up, as all that tie with the last neighbour count too.
_ROOM_FOR_TIES = 8
# Distances that agree to this share are tied.
_TIED = 1e-7
# More than this share of all the sites is no neighbourhood.
_LARGEST_SHARE = 1 / 4
# A neighbourhood is left out if it has more pairs, which take about 100 bytes each.
_MOST_PAIRS = 10**7


class Scale(NamedTuple):
    """A symmetric matrix, which is 1 for a site itself and for so many nearest `neighbours`."""

    neighbours: int
    matrix: sparse.csr_array


class Layout:
    """Rows at some `places`, (rows, dimensions), within `groups`. Either may be None.

    `sites` numbers the rows' sites in sorted order, so nothing here depends on that of the rows.
    """

    def __init__(self, places: Array | None, groups: Array | None) -> None:
        keys = np.column_stack([key for key in (groups, places) if key is not None])
        order = np.lexsort(keys.T[::-1])
        is_new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
        self.sites = np.empty(len(keys), dtype=int)
        self.sites[order] = np.cumsum(is_new) - 1
        first_rows = order[is_new]
        self.count = len(first_rows)
        self.places = None if places is None else places[first_rows]
        self.groups = None if groups is None else groups[first_rows]

    @cached_property
    def scales(self) -> list[Scale]:
        """The site alone, and then each wider neighbourhood that adds some pairs."""
        identity = sparse.csr_array(sparse.identity(self.count))
        scales = [Scale(0, identity)]
        if self.places is None or self.count < 2:
            return scales
        largest = min(_LARGEST_SHARE * self.count, _MOST_PAIRS / self.count)
        counts = [count for count in _NEIGHBOURS if count <= max(largest, _NEIGHBOURS[0])]
        distances, others = self.nearest(counts[-1] + _ROOM_FOR_TIES)
        for count in counts:
            reach = distances[:, min(count, distances.shape[1]) - 1, None] * (1 + _TIED)
            is_near = np.isfinite(distances) & (distances <= reach)
            starts = np.append(0, np.cumsum(is_near.sum(axis=1)))
            near = sparse.csr_array((np.ones(starts[-1]), others[is_near], starts), identity.shape)
            matrix = sparse.csr_array(near.maximum(near.T) + identity)
            if matrix.nnz > scales[-1].matrix.nnz:
                scales.append(Scale(count, matrix))
        return scales

    def nearest(self, count: int) -> tuple[Array, Array]:
        """Return the distances to so many other sites, and which they are, nearest first.

        A distance is infinite where a site's group has no more.
        """
        assert self.places is not None
        points = self.places - self.places.min(axis=0)
        beyond = 2 * np.linalg.norm(points.max(axis=0)) or 1.0
        if self.groups is not None:  # A further axis puts the groups out of each other's reach.
            points = np.column_stack([points, 2 * beyond * self.groups])
        ranks = list(range(2, min(count + 1, self.count) + 1))
        distances, others = spatial.KDTree(points).query(points, ranks, distance_upper_bound=beyond)
        return distances, others
