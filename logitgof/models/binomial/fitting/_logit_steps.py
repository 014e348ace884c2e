"""The quick way to most logit fits: plain Newton steps on the sufficient statistics.

The steps are taken in single precision. A table counts as fitted only once its score, in double
precision, has vanished; the others are left to the guarded method.

With basis X, the sufficient statistics are s = X'y, the score is U = s - X'(nπ), and the
information is I = X' diag(nπ(1 - π)) X. Of the axes, i and j are coordinates and b is the table.
"""

from collections.abc import Iterator

import numpy as np

from logitgof.core import Array
from logitgof.models import Logit
from logitgof.models.binomial.data import BinomialGlm
from logitgof.numerics import cholesky

# A chunk of predictors stays in the cache while it is transformed in place.
_VALUES_PER_CHUNK = 2**15
_FEWEST_TABLES_PER_CHUNK = 8
# A table that needs more steps than these is left to the guarded method.
_MOST_SINGLE_STEPS = 10
_MOST_DOUBLE_STEPS = 3
# The deviance that one more step would gain: in single precision, and then in double.
_NEARLY_CONVERGED = 1e-5
_CONVERGED = 1e-9
# With no more than this to gain, a point is a good start for the guarded method.
_NEAR = 0.1
# Past these, single precision cannot resolve the score or the information.
_MOST_TRIALS = 1e7
_LEAST_PIVOT = 1e-4
# The products of every pair of columns are held, and each table has its own Cholesky factor.
_MOST_PRODUCTS = 2**23
_LARGEST_RANK = 60
# The expansion takes rank³ operations for each table.
_LARGEST_RANK_TO_EXPAND = 16


def suits_quick_steps(model: BinomialGlm) -> bool:
    rank = model.space.rank
    is_small = rank <= _LARGEST_RANK and model.basis.size * rank <= _MOST_PRODUCTS
    return model.link is Logit and is_small and model.trials.sum() <= _MOST_TRIALS


def quick_steps(model: BinomialGlm, y: Array, start: Array) -> tuple[Array, Array]:
    """Return each table's coordinates and whether it is fitted, from a `start`: (p, B) or (p, 1).

    A table that is not fitted has the point where it came near its maximum, or else NaN.
    """
    # The offset is the last column, with the coefficient 1, so that one product gives η.
    columns = np.vstack([model.basis.T, model.offset])
    weighted_columns = columns[:-1] * model.trials
    sufficient = np.hstack(
        [columns[:-1] @ y[:, chunk].astype(float) for chunk in _chunks(*y.shape)]
    )
    if start.shape[1] == 1 and len(start) <= _LARGEST_RANK_TO_EXPAND:
        start = _expanded_start(model, sufficient, start)
    point, factors = _single_precision_steps(columns, weighted_columns, sufficient, start)
    return _double_precision_steps(columns, weighted_columns, sufficient, point, factors)


def _expanded_start(model: BinomialGlm, sufficient: Array, start: Array) -> Array:
    """Expand the fit about a shared start, to second order in the sufficient statistics."""
    basis = model.basis
    p, q = Logit(model.predictor(start)[:, 0]).probabilities()
    weighted = basis.T * (model.trials * p * q)
    inverse = np.linalg.pinv(weighted @ basis, hermitian=True)
    # δ = I⁻¹U
    delta = inverse @ (sufficient - (basis.T @ (model.trials * p))[:, None])
    # K_ijk = Σ nπ(1 - π)(1 - 2π) x_i x_j x_k
    third_cumulants = np.stack([(weighted * ((q - p) * column)) @ basis for column in basis.T])
    # β = β₀ + δ - I⁻¹ K[δ, δ] / 2
    curvature = np.einsum("ijb,jb->ib", third_cumulants @ delta, delta)
    return np.asarray(start + delta - inverse @ curvature / 2)


def _single_precision_steps(
    columns: Array, weighted_columns: Array, sufficient: Array, start: Array
) -> tuple[Array, Array]:
    """Return points near the maxima, or NaN; and Cholesky factors, or 0 if not converged.

    With t = tanh(η / 2), π is (1 + t) / 2 and π (1 - π) is (1 - t²) / 4. So the score and the
    information are their values at η = 0, less a sum over t and a sum over t².
    """
    rank, count = sufficient.shape
    i, j = np.tril_indices(rank)
    products = weighted_columns[i] * columns[j] / 4
    information_at_zero = products.sum(axis=1)[:, None]
    score_at_zero = sufficient - weighted_columns.sum(axis=1)[:, None] / 2
    least_pivot = _LEAST_PIVOT * information_at_zero[i == j].max()
    half_columns = (columns / 2).astype(np.float32)
    half_weighted = (weighted_columns / 2).astype(np.float32)
    products = products.astype(np.float32)

    near_points = np.full((rank, count), np.nan)
    factors = np.zeros((rank, rank, count))
    point = start
    active = np.arange(count)
    for _ in range(_MOST_SINGLE_STEPS):
        sums_of_t, sums_of_squares = _tanh_sums(point, half_columns, half_weighted, products)
        score = score_at_zero - sums_of_t
        # This holds the information, which `factor` overwrites with its Cholesky factor.
        lower = np.zeros((rank, rank, point.shape[1]))
        lower[i, j] = information_at_zero - sums_of_squares
        step = cholesky.solve(cholesky.factor(lower), score)
        # U'I⁻¹U is the deviance that the step should gain.
        decrement = np.einsum("ib,ib->b", score, step)
        is_near = decrement < _NEAR
        if is_near.any():
            near_points[:, active[is_near]] = np.broadcast_to(point, step.shape)[:, is_near]
        point = point + step
        is_sound = (cholesky.pivots(lower).min(axis=0) > least_pivot) & np.isfinite(decrement)
        is_done = is_sound & (decrement < _NEARLY_CONVERGED)
        goes_on = is_sound & ~is_done
        if goes_on.all():
            continue
        near_points[:, active[is_done]] = point[:, is_done]
        # From a shared start, the first step has one factor for all the tables.
        factor_by_table = np.broadcast_to(lower, (rank, rank, len(is_done)))
        factors[..., active[is_done]] = factor_by_table[..., is_done]
        active, point, score_at_zero = (
            by_table.compress(goes_on, axis=-1) for by_table in (active, point, score_at_zero)
        )
        if not len(active):
            break
    return near_points, factors


def _tanh_sums(
    point: Array, half_columns: Array, half_weighted: Array, products: Array
) -> tuple[Array, Array]:
    """Return Σ n x_i t / 2 and Σ n x_i x_j t² / 4 over the groups, with a column for each table."""
    sums_of_t = []
    sums_of_squares = []
    coefficients = _with_ones(point).astype(np.float32)
    # A value in single precision takes half the room, so a chunk holds twice as many.
    for chunk in _chunks(half_columns.shape[1] // 2, len(coefficients)):
        # One array holds η / 2, then t, and then t².
        t = coefficients[chunk] @ half_columns
        sums_of_t.append(np.tanh(t, out=t) @ half_weighted.T)
        sums_of_squares.append(np.square(t, out=t) @ products.T)
    return np.vstack(sums_of_t).T, np.vstack(sums_of_squares).T


def _double_precision_steps(
    columns: Array, weighted_columns: Array, sufficient: Array, point: Array, factors: Array
) -> tuple[Array, Array]:
    """Finish `point` in place, with exact scores and the `factors` from single precision.

    Return the points, and whether each table's score has vanished.
    """
    active = np.flatnonzero(factors[0, 0])
    is_fitted = np.zeros(point.shape[1], dtype=bool)
    for _ in range(_MOST_DOUBLE_STEPS):
        if not len(active):
            break
        expected = _expected_sufficient(columns, weighted_columns, point.take(active, 1))
        score = sufficient.take(active, 1) - expected
        step = cholesky.solve(factors.take(active, 2), score)
        point[:, active] += step
        is_done = np.einsum("ib,ib->b", score, step) < _CONVERGED
        is_fitted[active[is_done]] = True
        active = active[~is_done]
    point[:, active] = np.nan
    return point, is_fitted


def _expected_sufficient(columns: Array, weighted_columns: Array, point: Array) -> Array:
    """Return X'(nπ), with a column for each table."""
    by_chunk = []
    negated = -_with_ones(point)
    for chunk in _chunks(columns.shape[1], len(negated)):
        # One array holds -η, exp(-η), 1 + exp(-η), and then π.
        p = negated[chunk] @ columns
        np.exp(p, out=p)
        p += 1
        np.reciprocal(p, out=p)
        by_chunk.append(p @ weighted_columns.T)
    return np.vstack(by_chunk).T


def _with_ones(point: Array) -> Array:
    """Return a row for each table, with the offset's coefficient last."""
    return np.column_stack([point.T, np.ones(point.shape[1])])


def _chunks(groups: int, count: int) -> Iterator[slice]:
    size = max(_FEWEST_TABLES_PER_CHUNK, _VALUES_PER_CHUNK // max(groups, 1))
    return (slice(first, first + size) for first in range(0, count, size))
