"""Three cumulants of a sum of independent terms, given linear constraints on the counts.

T = sum q(y) is restricted to the plane sum x e = 0, with e = y - E y. The formulas expand
the saddlepoint form of the conditional cumulant function; docs/methods/regression.md lists them.
"""

from collections.abc import Callable
from math import comb
from typing import Any, Protocol

import numpy as np

from logitgof.core import Array
from logitgof.distributions._continuous import PearsonIII

# Cells are summed in chunks of so many points, which bounds the memory.
_POINTS_PER_CHUNK = 2**15
_FEWEST_CELLS_PER_CHUNK = 256
# A cell's distribution is summed so far each way from its mean. A wide one is smooth, and needs
# only a few points for each sd.
_REACH_IN_SD, _POINTS_PER_SD = 10, 3
# A rare cell's Pearson term grows so fast that counts far past 10 sd still matter.
_EXTRA_REACH = 14

# Given cell numbers (C,) and counts (K, C): log probabilities, and the terms q.
CellFunction = Callable[[Array, Array], tuple[Array, Array]]


class Moments(Protocol):
    mean: Array
    slope: Array
    table: dict[tuple[int, int], Array]


class CellMoments:
    """Joint moments of each cell's term q and count error e, by summing its distribution.

    q is held as ``mean + slope * e + s`` with s uncorrelated with e, and ``table[i, j]`` is
    E s^i e^j. A term that is nearly linear in e then causes no cancellation.
    """

    def __init__(self, mean: Array, variance: Array, largest: Array, cell: CellFunction) -> None:
        self.shape = mean.shape
        centre = mean.ravel()
        sd = np.sqrt(variance.ravel())
        first = np.maximum(np.floor(centre - _REACH_IN_SD * sd), 0)
        last = np.minimum(np.ceil(centre + _REACH_IN_SD * sd) + _EXTRA_REACH, largest.ravel())
        stride = np.maximum(np.floor(sd / _POINTS_PER_SD), 1)
        points = ((last - first) // stride + 1).astype(np.int16)
        values = np.zeros((len(_POWERS) + 2, mean.size))
        order = np.argsort(-points, kind="stable")
        done = 0
        while done < len(order):
            longest = int(points[order[done]])
            chunk = order[done : done + _POINTS_PER_CHUNK // longest]
            counts = first[chunk] + stride[chunk] * np.arange(longest)[:, None]
            inside = counts <= last[chunk]
            counts = np.minimum(counts, last[chunk])
            log_weights, terms = cell(chunk, counts)
            moments = _moments(np.exp(log_weights) * inside, terms, counts - centre[chunk])
            # Row by row is faster than one assignment to values[:, chunk].
            for row, value in zip(values, moments, strict=True):
                row[chunk] = value
            done += len(chunk)
        self.mean, self.slope, *table = values.reshape(-1, *self.shape)
        self.table = dict(zip(_POWERS, table, strict=True))


_POWERS = [(i, j) for i in range(4) for j in range(6 - i) if i + j >= 2 and (i, j) != (1, 1)]


def _moments(weights: Array, terms: Array, errors: Array) -> list[Array]:
    """Return each cell's mean, slope and `_POWERS`. The sums are over counts k, for cells c."""
    weights = weights / weights.sum(axis=0)
    weighted = [weights]
    for _ in range(5):
        weighted.append(weighted[-1] * errors)
    mean = np.einsum("kc,kc->c", weights, terms)
    slope = np.einsum("kc,kc->c", weighted[1], terms - mean) / weighted[2].sum(axis=0)
    s = terms - mean - slope * errors
    powers = [np.ones_like(s), s, s * s, s * s * s]
    return [mean, slope, *(np.einsum("kc,kc->c", powers[i], weighted[j]) for i, j in _POWERS)]


def conditional_law(moments: Moments, u: Array) -> PearsonIII:
    """Return the curve with the conditional cumulants, for each of B problems.

    `moments` has shape (B, N). `u` (B, N, p) holds the constraint's rows, whitened so that
    ``sum(var(e) u u')`` is the identity. No cell may have leverage 1.
    """
    # The part of T that is linear in the constraints is constant on their plane.
    explained = _total(moments.slope * moments.table[0, 2], u)
    size = max(_POINTS_PER_CHUNK // len(u), _FEWEST_CELLS_PER_CHUNK)
    chunks = [slice(first, first + size) for first in range(0, u.shape[1], size)]
    by_chunk = [_sums(moments, cells, u[:, cells], explained) for cells in chunks]
    totals = (np.sum(sums, axis=0) for sums in zip(*by_chunk, strict=True))
    m20, m30, g, h, H1, M22, k32, k13, skews = totals
    # H2 = M[k22 - m03 u·g], where M[v] = Σ v u u'.
    m03 = moments.table[0, 3]
    H2 = M22 - sum(
        _outer(m03[:, cells] * _along_rows(g, u[:, cells]), u[:, cells]) for cells in chunks
    )
    # H3 = M[k32 - 3 k13 u·g + m03 u·(3 H1 g - h)]
    trace_H3 = k32 + np.sum(skews * (3 * g @ H1 - h) - 3 * k13 * g, axis=(1, 2))
    return PearsonIII(
        moments.mean.sum(axis=1) - _trace(H1) / 2,
        m20 - _trace(H2 - H1 @ H1) / 2,
        m30 - (trace_H3 - _trace(3 * H1 @ H2 - 2 * H1 @ H1 @ H1)) / 2,
    )


def _sums(moments: Moments, cells: slice, u: Array, explained: Array) -> list[Any]:
    """Return some cells' part in each sum; those with k32, k13 and m03 are weighted by u·u."""
    table = {key: values[:, cells] for key, values in moments.table.items()}
    d = moments.slope[:, cells] - _along_rows(explained, u)
    powers: list[Any] = [1.0, d, d * d, d * d * d]

    def m(i: int, j: int) -> Array:
        """Return E r^i e^j for ``r = s + d e``."""
        steps = (k for k in range(i + 1) if (i - k, j + k) != (1, 1))
        return np.asarray(sum(comb(i, k) * powers[k] * table[i - k, j + k] for k in steps))

    w = table[0, 2]
    length = np.einsum("bni,bni->bn", u, u)  # u·u, for problems b and cells n.
    m11, m12, m20, m21, m30 = m(1, 1), m(1, 2), m(2, 0), m(2, 1), m(3, 0)
    k22 = m(2, 2) - m20 * w - 2 * m11**2
    k31 = m(3, 1) - 3 * m20 * m11
    k13 = m(1, 3) - 3 * w * m11
    k32 = m(3, 2) - m30 * w - 6 * m21 * m11 - 3 * m12 * m20
    return [
        *(values.sum(axis=1) for values in (m20, m30)),
        *(_total(values, u) for values in (m21, k31)),
        *(_outer(values, u) for values in (m12, k22)),
        np.sum(k32 * length, axis=1),
        *(_total(values * length, u) for values in (k13, table[0, 3])),
    ]


def _total(values: Array, u: Array) -> Array:
    """Return Σ v u, as (B, 1, p)."""
    return np.asarray(values[:, None, :] @ u)


def _along_rows(vector: Array, u: Array) -> Array:
    """Return u·vector for each cell, as (B, N)."""
    return np.asarray((vector @ u.swapaxes(1, 2))[:, 0, :])


def _outer(values: Array, u: Array) -> Array:
    """Return M[v] = Σ v u u', as (B, p, p)."""
    return np.asarray((u * values[:, :, None]).swapaxes(1, 2) @ u)


def _trace(matrices: Array) -> Array:
    return np.asarray(np.einsum("bii->b", matrices))
