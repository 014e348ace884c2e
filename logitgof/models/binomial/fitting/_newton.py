"""Maximum likelihood for many response tables at once, by Newton's method."""

import numpy as np

from logitgof.core import Array, InfeasibleTestError
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting._logit_steps import quick_steps, suits_quick_steps
from logitgof.numerics import cholesky

_VALUES_PER_CHUNK = 2**16
# On fewer tables, setting up the quick steps costs more than it saves.
_FEWEST_FOR_QUICK_STEPS = 8
_MOST_STEPS = 1000
# The deviance that one more step would gain.
_CONVERGED = 1e-10
_ROUNDING = 1e-14
_LONGEST_STRETCH = 30


def maximise(model: BinomialGlm, y: Array, start: Array) -> Array:
    """Return the fitted linear predictors (N, B) of the tables `y`, from predictors `start`.

    Where the maximum lies at infinity, the result is far enough out to give the limit.
    """
    return model.predictor(fitted_coordinates(model, y, model.coordinates(start)))


def fitted_coordinates(model: BinomialGlm, y: Array, start: Array) -> Array:
    """As `maximise`, but from and to coordinates in the model's basis."""
    return coordinates_and_doubts(model, y, start)[0]


def coordinates_and_doubts(model: BinomialGlm, y: Array, start: Array) -> tuple[Array, Array]:
    """Also list the tables that may be separated. The quick steps fit no table that is."""
    rank, count = model.space.rank, y.shape[1]
    coordinates, is_fitted = np.full((rank, count), np.nan), np.zeros(count, dtype=bool)
    size = max(1, _VALUES_PER_CHUNK // max(len(y), rank * rank // 8, 1))
    with np.errstate(all="ignore"):
        if rank and count >= _FEWEST_FOR_QUICK_STEPS and suits_quick_steps(model):
            coordinates, is_fitted = quick_steps(model, y, start)
        left = np.flatnonzero(~is_fitted)
        starts = np.where(np.isnan(coordinates), start, coordinates)
        for first in range(0, len(left), size):
            chunk = left[first : first + size]
            tables = y.take(chunk, axis=1).astype(float, copy=False)
            coordinates[:, chunk] = _guarded_newton(model, tables, starts.take(chunk, axis=1))
    return coordinates, left


def loss(model: BinomialGlm, y: Array, eta: Array) -> Array:
    """Return minus the log-likelihood."""
    with np.errstate(all="ignore"):
        return model.link(eta).newton_terms(y, model.trials[:, None]).loss


def _guarded_newton(model: BinomialGlm, y: Array, point: Array) -> Array:
    result, active = np.empty_like(point), np.arange(y.shape[1])
    step = np.zeros_like(point)
    best, previous = np.full((2, len(active)), np.inf)
    for _ in range(_MOST_STEPS):
        trial = point + step
        value, direction, decrement, tolerance = _newton_step(model, y, trial)
        accepted = value <= best * (1 + 10 * _ROUNDING) + _ROUNDING
        done = accepted & (decrement < tolerance)
        # Towards a maximum at infinity the steps gain a constant share only, so stretch them.
        is_creeping = (decrement > 0.2 * previous) & (decrement < 0.7 * previous) & ~done
        stretch = np.clip(0.3 / np.sqrt(decrement), 1, _LONGEST_STRETCH)
        reach = (10 * np.sqrt(len(y)) + _length(trial)) / _length(direction)
        direction *= np.minimum(np.where(is_creeping, stretch, 1.0), reach)
        point, step = np.where(accepted, trial, point), np.where(accepted, direction, step / 3)
        best = np.where(accepted, value, best)
        previous = np.where(accepted & ~is_creeping, decrement, np.inf)
        if done.any():
            result[:, active[done]] = (point + step)[:, done]
            if done.all():
                return result
            active, y, point, step, best, previous = (
                np.compress(~done, values, axis=-1)
                for values in (active, y, point, step, best, previous)
            )
    raise InfeasibleTestError(
        f"The {model.link.name} fit did not converge in {_MOST_STEPS} steps. "
        "Look for extreme covariates or offsets, or try the logit link."
    )


def _newton_step(model: BinomialGlm, y: Array, point: Array) -> tuple[Array, Array, Array, Array]:
    """Return the loss, the step, the deviance it should gain, and the gain worth stopping at."""
    trials = model.trials[:, None]
    curve = model.link(model.predictor(point))
    value, score, weights = curve.newton_terms(y, trials)
    gradient = model.basis.T @ score
    information = model.information(weights)
    noise = _ROUNDING * np.abs(np.einsum("iib->b", information)) + 1e-30
    direction = cholesky.solve(cholesky.factor(information, noise), gradient)
    if (is_indefinite := np.isnan(direction).any(axis=0)).any():
        # Turning the negative curvatures round leads away from a saddle, and fast.
        stacked = np.nan_to_num(model.information(weights[:, is_indefinite])).transpose(2, 0, 1)
        values, vectors = np.linalg.eigh(stacked)
        along = np.einsum("bij,ib->jb", vectors, gradient[:, is_indefinite])
        along /= np.abs(values.T) + noise[is_indefinite]
        direction[:, is_indefinite] = np.einsum("bij,jb->ib", vectors, along)
    decrement = np.einsum("ib,ib->b", gradient, direction)
    return value, direction, decrement, np.maximum(_CONVERGED, noise)


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ib,ib->b", vectors, vectors)))
