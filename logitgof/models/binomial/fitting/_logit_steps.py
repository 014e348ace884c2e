"""The quick way to most logit fits: plain Newton steps on the sufficient statistics.

The steps are taken in single precision. A table counts as fitted only once its score, in double
precision, has vanished; the others are left to the guarded method.
"""

from collections.abc import Iterator

import numpy as np

from logitgof.core import Array
from logitgof.models import Logit
from logitgof.models.binomial.data import BinomialGlm
from logitgof.numerics import cholesky

_VALUES_PER_CHUNK = 2**15
_MOST_STEPS = 10
# The deviance that one more step would gain: in single precision, and then in double.
_NEARLY_CONVERGED = 1e-5
_CONVERGED = 1e-9
# With no more than this to gain, a point is a good start for the guarded method.
_NEAR = 0.1
# Past these, single precision cannot resolve the score or the information.
_MOST_TRIALS = 1e7
_LEAST_PIVOT = 1e-4
_MOST_PRODUCTS = 2**23
_LARGEST_RANK = 60
_LARGEST_RANK_TO_EXPAND = 16


def suits_quick_steps(model: BinomialGlm) -> bool:
    rank = model.space.rank
    is_small = rank <= _LARGEST_RANK and model.basis.size * rank <= _MOST_PRODUCTS
    return model.link is Logit and is_small and model.trials.sum() <= _MOST_TRIALS


def quick_steps(model: BinomialGlm, y: Array, start: Array) -> tuple[Array, Array]:
    """Return each table's coordinates and whether it is fitted, from a `start`: (p, B) or (p, 1).

    A table that is not fitted has the point where it came near its maximum, or else NaN.
    """
    rows = np.vstack([model.basis.T, model.offset])
    weighted = rows[:-1] * model.trials
    totals = np.hstack([rows[:-1] @ y[:, chunk].astype(float) for chunk in _chunks(*y.shape)])
    if start.shape[1] == 1 and len(start) <= _LARGEST_RANK_TO_EXPAND:
        start = _expansion(model, totals, start)
    point, lower = _approach(rows, weighted, totals, start)
    active = np.flatnonzero(lower[0, 0])
    is_fitted = np.zeros(point.shape[1], dtype=bool)
    for _ in range(3):
        if not len(active):
            break
        score = totals.take(active, 1) - _expected(rows, weighted, point.take(active, 1))
        step = cholesky.solve(lower.take(active, 2), score)
        point[:, active] += step
        done = np.einsum("ib,ib->b", score, step) < _CONVERGED
        is_fitted[active[done]] = True
        active = active[~done]
    point[:, active] = np.nan
    return point, is_fitted


def _expansion(model: BinomialGlm, totals: Array, start: Array) -> Array:
    """Expand the fit about a shared start, to second order in the sufficient statistics."""
    basis, (p, q) = model.basis, Logit(model.predictor(start)[:, 0]).probabilities()
    weighted = basis.T * (model.trials * p * q)
    inverse = np.linalg.pinv(weighted @ basis, hermitian=True)
    first = inverse @ (totals - (basis.T @ (model.trials * p))[:, None])
    skews = np.stack([(weighted * ((q - p) * column)) @ basis for column in basis.T])
    return np.asarray(start + first - inverse @ np.einsum("ijb,jb->ib", skews @ first, first) / 2)


def _approach(rows: Array, weighted: Array, totals: Array, start: Array) -> tuple[Array, Array]:
    """Return points near the maxima, or NaN; and Cholesky factors, or 0 if not converged."""
    rank, count = totals.shape
    below, left = np.tril_indices(rank)
    # With t = tanh(η / 2), π is (1 + t) / 2 and π (1 - π) is (1 - t²) / 4.
    products = weighted[below] * rows[left] / 4
    at_zero, centred = products.sum(axis=1)[:, None], totals - weighted.sum(axis=1)[:, None] / 2
    floor = _LEAST_PIVOT * at_zero[below == left].max()
    halves, weighted, products = (v.astype(np.float32) for v in (rows / 2, weighted / 2, products))
    result, factors = np.full((rank, count), np.nan), np.zeros((rank, rank, count))
    point, active = start, np.arange(count)
    for _ in range(_MOST_STEPS):
        means, squares = [], []
        extended = _with_ones(point).astype(np.float32)
        for chunk in _chunks(rows.shape[1] // 2, len(extended)):
            t = extended[chunk] @ halves
            means.append(np.tanh(t, out=t) @ weighted.T)
            squares.append(np.square(t, out=t) @ products.T)
        lower = np.zeros((rank, rank, len(extended)))
        lower[below, left] = at_zero - np.vstack(squares).T
        score = centred - np.vstack(means).T
        step = cholesky.solve(cholesky.factor(lower), score)
        decrement = np.einsum("ib,ib->b", score, step)
        if (is_near := decrement < _NEAR).any():
            result[:, active[is_near]] = np.broadcast_to(point, step.shape)[:, is_near]
        point = point + step
        is_sound = (cholesky.pivots(lower).min(axis=0) > floor) & np.isfinite(decrement)
        done = is_sound & (decrement < _NEARLY_CONVERGED)
        if (going := is_sound & ~done).all():
            continue
        result[:, active[done]] = point[:, done]
        factors[..., active[done]] = np.broadcast_to(lower, (rank, rank, len(done)))[..., done]
        active, point, centred = (v.compress(going, axis=-1) for v in (active, point, centred))
        if not len(active):
            break
    return result, factors


def _expected(rows: Array, weighted: Array, point: Array) -> Array:
    """Return the expected sufficient statistics."""
    parts, extended = [], -_with_ones(point)
    for chunk in _chunks(rows.shape[1], len(extended)):
        values = extended[chunk] @ rows
        np.exp(values, out=values)
        values += 1
        parts.append(np.reciprocal(values, out=values) @ weighted.T)
    return np.vstack(parts).T


def _with_ones(point: Array) -> Array:
    """Return a row for each table, with the offset's coefficient last."""
    return np.column_stack([point.T, np.ones(point.shape[1])])


def _chunks(groups: int, count: int) -> Iterator[slice]:
    size = max(8, _VALUES_PER_CHUNK // max(groups, 1))
    return (slice(first, first + size) for first in range(0, count, size))
