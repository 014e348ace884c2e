"""Maximum likelihood for many response tables at once, by Newton's method.

Of the axes, i and j are coordinates in the model's basis, and b is the table.
"""

import numpy as np

from logitgof.core import Array, InfeasibleTestError
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting._logit_steps import quick_steps, suits_quick_steps
from logitgof.numerics import cholesky

# Tables are fitted in chunks that stay in the cache.
_VALUES_PER_CHUNK = 2**16
# On fewer tables, setting up the quick steps costs more than it saves.
_FEWEST_FOR_QUICK_STEPS = 8
_MOST_STEPS = 1000
# The deviance that one more step would gain.
_CONVERGED = 1e-10
# The relative rounding error of a loss or an information, and a floor for an information of 0.
_ROUNDING = 1e-14
_LEAST_RIDGE = 1e-30
# Towards a maximum at infinity each decrement is about 1 / e of the last, which lies in this range.
_CREEPING_RATIOS = (0.2, 0.7)
# Such a step is stretched to this length in standard errors, but by no more than the factor.
_STRETCHED_LENGTH = 0.3
_LONGEST_STRETCH = 30
# A step from 0 moves the predictors by at most this, in root mean square, so it cannot overshoot
# far where the information is nearly 0. From further out it may be longer.
_LONGEST_MOVE = 10


def maximise(model: BinomialGlm, y: Array, start: Array) -> Array:
    """Return the fitted linear predictors (N, B) of the tables `y`, from predictors `start`.

    Where the maximum lies at infinity, the result is far enough out to give the limit.
    """
    return model.predictor(fitted_coordinates(model, y, model.coordinates(start)))


def fitted_coordinates(model: BinomialGlm, y: Array, start: Array) -> Array:
    """Return the fitted coordinates (p, B) in the model's basis, from coordinates `start`."""
    return coordinates_and_maybe_separated(model, y, start)[0]


def coordinates_and_maybe_separated(
    model: BinomialGlm, y: Array, start: Array
) -> tuple[Array, Array]:
    """Return the fitted coordinates, and the tables that may be separated.

    The quick steps fit no table that is, so the doubts are the tables that they leave.
    """
    rank = model.space.rank
    count = y.shape[1]
    coordinates = np.full((rank, count), np.nan)
    is_fitted = np.zeros(count, dtype=bool)
    chunk_size = max(1, _VALUES_PER_CHUNK // max(len(y), rank * rank // 8, 1))
    with np.errstate(all="ignore"):
        if rank and count >= _FEWEST_FOR_QUICK_STEPS and suits_quick_steps(model):
            coordinates, is_fitted = quick_steps(model, y, start)
        maybe_separated = np.flatnonzero(~is_fitted)
        starts = np.where(np.isnan(coordinates), start, coordinates)
        for first in range(0, len(maybe_separated), chunk_size):
            chunk = maybe_separated[first : first + chunk_size]
            tables = y.take(chunk, axis=1).astype(float, copy=False)
            coordinates[:, chunk] = _guarded_newton(model, tables, starts.take(chunk, axis=1))
    return coordinates, maybe_separated


def loss(model: BinomialGlm, y: Array, eta: Array) -> Array:
    """Return minus the log-likelihood."""
    with np.errstate(all="ignore"):
        return model.link(eta).newton_terms(y, model.trials[:, None]).loss


def _guarded_newton(model: BinomialGlm, y: Array, point: Array) -> Array:
    """Return the fitted coordinates. A step that does not lower the loss is cut to a third."""
    fitted = np.empty_like(point)
    active = np.arange(y.shape[1])
    step = np.zeros_like(point)
    best_loss, last_decrement = np.full((2, len(active)), np.inf)
    least_ratio, largest_ratio = _CREEPING_RATIOS
    for _ in range(_MOST_STEPS):
        trial = point + step
        trial_loss, direction, decrement, tolerance = _newton_step(model, y, trial)
        is_accepted = trial_loss <= best_loss * (1 + 10 * _ROUNDING) + _ROUNDING
        is_done = is_accepted & (decrement < tolerance)
        is_creeping = (
            (decrement > least_ratio * last_decrement)
            & (decrement < largest_ratio * last_decrement)
            & ~is_done
        )
        direction *= _step_factor(trial, direction, decrement, is_creeping, len(y))
        point = np.where(is_accepted, trial, point)
        step = np.where(is_accepted, direction, step / 3)
        best_loss = np.where(is_accepted, trial_loss, best_loss)
        last_decrement = np.where(is_accepted & ~is_creeping, decrement, np.inf)
        if is_done.any():
            fitted[:, active[is_done]] = (point + step)[:, is_done]
            if is_done.all():
                return fitted
            active, y, point, step, best_loss, last_decrement = (
                np.compress(~is_done, by_table, axis=-1)
                for by_table in (active, y, point, step, best_loss, last_decrement)
            )
    raise InfeasibleTestError(
        f"The {model.link.name} fit did not converge in {_MOST_STEPS} steps. "
        "Look for extreme covariates or offsets, or try the logit link."
    )


def _step_factor(
    point: Array, direction: Array, decrement: Array, is_creeping: Array, groups: int
) -> Array:
    """Return the factor that stretches a step towards infinity, or shortens a very long one."""
    stretch = np.clip(_STRETCHED_LENGTH / np.sqrt(decrement), 1, _LONGEST_STRETCH)
    largest_factor = (_LONGEST_MOVE * np.sqrt(groups) + _length(point)) / _length(direction)
    return np.asarray(np.minimum(np.where(is_creeping, stretch, 1.0), largest_factor))


def _newton_step(model: BinomialGlm, y: Array, point: Array) -> tuple[Array, Array, Array, Array]:
    """Return the loss, the step, the deviance it should gain, and the gain worth stopping at."""
    trials = model.trials[:, None]
    curve = model.link(model.predictor(point))
    losses, score, weights = curve.newton_terms(y, trials)
    gradient = model.basis.T @ score
    information = model.information(weights)
    # The step is (I + ridge)⁻¹U, with a ridge at the level of the rounding in I's trace.
    ridge = _ROUNDING * np.abs(np.einsum("iib->b", information)) + _LEAST_RIDGE
    direction = cholesky.solve(cholesky.factor(information, ridge), gradient)
    is_indefinite = np.isnan(direction).any(axis=0)
    if is_indefinite.any():
        # `factor` has overwritten the information, so it is computed again.
        direction[:, is_indefinite] = _away_from_saddle(
            model.information(weights[:, is_indefinite]),
            gradient[:, is_indefinite],
            ridge[is_indefinite],
        )
    decrement = np.einsum("ib,ib->b", gradient, direction)
    return losses, direction, decrement, np.maximum(_CONVERGED, ridge)


def _away_from_saddle(information: Array, gradient: Array, ridge: Array) -> Array:
    """Return V |Λ|⁻¹ V'U for I = V Λ V'. Turning negative curvatures round leaves a saddle fast."""
    eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(information).transpose(2, 0, 1))
    along_eigenvectors = np.einsum("bij,ib->jb", eigenvectors, gradient)
    along_eigenvectors /= np.abs(eigenvalues.T) + ridge
    return np.asarray(np.einsum("bij,jb->ib", eigenvectors, along_eigenvectors))


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ib,ib->b", vectors, vectors)))
