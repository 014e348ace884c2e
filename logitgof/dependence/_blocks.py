"""Compact blocks of rows, which stand for clusters (Bester, Conley and Hansen 2011)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import spatial

from logitgof.core import Array, TooFewClustersError, caveat, counted
from logitgof.dependence._neighbours import Layout
from logitgof.dependence._pairs import site_totals
from logitgof.dependence._places import Places
from logitgof.dependence._residuals import RowResiduals

FEWEST_BLOCKS, _MOST = 8, 32
# Blocks are large enough if their quarters are uncorrelated, as a few blocks cannot show that
# themselves. The second deviate marks the fewest as too small. See benchmarks/dependence.py.
_PARTS = 4
_CORRELATED, _PLAINLY_CORRELATED = 1.5, 2.0


class Blocks(NamedTuple):
    """Each row's block, and the `notes` that must go with them."""

    labels: Array
    notes: Sequence[str]


def blocks_of(places: Places, layout: Layout, copies: Sequence[RowResiduals]) -> Blocks:
    """Take as many blocks as the dependence allows, in the residuals of all the `copies`."""
    assert layout.places is not None
    points = layout.places
    if layout.count < FEWEST_BLOCKS:
        raise TooFewClustersError(
            f"The rows have only {counted(layout.count, f'distinct {places.noun}')} in "
            f"{places.in_words}, and {places.argument}= needs {FEWEST_BLOCKS}. So few can be a "
            "factor of the model."
        )
    sizes = np.bincount(layout.sites[copies[0].rows], copies[0].trials, layout.count)
    by_copy = [site_totals(c.observed.values, layout.sites[c.rows], layout.count) for c in copies]
    totals = np.mean(by_copy, axis=0)

    def deviate(parts: int) -> float:
        return _moran_deviate(points, totals, _halved(points, sizes, parts))

    count = FEWEST_BLOCKS
    while count < _MOST and 2 * count * _PARTS <= layout.count:
        if deviate(2 * count * _PARTS) > _CORRELATED:
            break
        count *= 2
    notes = [f"The clusters are {count} blocks of rows that are near in {places.in_words}."]
    finest = min(FEWEST_BLOCKS * _PARTS, 2 ** int(np.log2(layout.count)))
    if count == FEWEST_BLOCKS and deviate(finest) > _PLAINLY_CORRELATED:
        notes.append(
            caveat(
                f"The dependence reaches so far that even {FEWEST_BLOCKS} blocks may be "
                "correlated, so the p-values are unreliable and the intervals may be too narrow. A "
                f"missed trend in {places.in_words} would do this too."
            )
        )
    return Blocks(_halved(points, sizes, count)[layout.sites], notes)


def _halved(points: Array, sizes: Array, count: int) -> Array:
    """Number `count` blocks of about equal `sizes`, by halving along the widest side.

    `count` is a power of 2, and at most the number of `points`.
    """
    labels = np.zeros(len(points), dtype=int)
    if count == 1:
        return labels
    order = np.argsort(points[:, np.argmax(np.ptp(points, axis=0))], kind="stable")
    running = np.cumsum(sizes[order])
    middle = np.argmin(np.abs(running - running[-1] / 2)) + 1
    half = count // 2
    cut = np.clip(middle, half, len(order) - half)
    for first, chosen in (0, np.sort(order[:cut])), (half, np.sort(order[cut:])):
        labels[chosen] = first + _halved(points[chosen], sizes[chosen], half)
    return labels


def _moran_deviate(points: Array, residuals: Array, labels: Array) -> float:
    """Return Moran's I as a normal value, for the blocks' totals t and their adjacency K.

    Of G independent totals with the covariance V, t'Kt has about the mean -tr V ΣK / G and the
    variance 2 |V|² ΣK.
    """
    count, dimensions = labels.max() + 1, points.shape[1]
    centres = site_totals(points, labels, count) / np.bincount(labels)[:, None]
    totals = site_totals(residuals, labels, count)
    totals -= totals.mean(axis=0)
    # A block has two sides in each dimension. Two are adjacent if each is that near to the other.
    ranks = np.argsort(np.argsort(spatial.distance_matrix(centres, centres), kind="stable"))
    is_near = (ranks > 0) & (ranks <= 2 * dimensions)
    adjacent = 1.0 * (is_near & is_near.T)
    covariance = totals.T @ totals / (count - 1)
    mean = -np.trace(covariance) * adjacent.sum() / count
    sd = np.sqrt(2 * np.sum(covariance**2) * adjacent.sum())
    return float((np.vdot(totals, adjacent @ totals) - mean) / sd) if sd else 0.0
