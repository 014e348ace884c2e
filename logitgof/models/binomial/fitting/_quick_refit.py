"""A quick refit of one table on other columns."""

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.models import Link
from logitgof.models.binomial.data import BinomialGlm
from logitgof.numerics import ROUGH, Objective, newton, solved
from logitgof.verdict import Refit

# A separated row's predictor moves by about 1 in every step, however little is gained.
_UNSTEADY_STEP = 0.5
# A start is taken from predictors no further out than this, where their weights still count.
_FARTHEST_START = 7.0
# With only this deviance to gain, a step that moves no predictor far gains nearly all of it.
_ONE_STEP_LEFT = 1.0
# The deviance that one more step would gain, at which a weighted refit stops.
_WEIGHTED_TOLERANCE = 1e-7


def quick_refit(link: Link, y: Array, n: Array, offset: Array, basis: Array, near: Array) -> Refit:
    """Fit one table roughly on the columns `basis`, starting from the probabilities `near`."""
    y = y[:, None]
    n = n[:, None]
    columns = np.ascontiguousarray(basis.T)

    def objective_at(eta: Array) -> tuple[Objective, Array]:
        loss, score, weights = link(eta[:, None]).newton_terms(y, n)
        weights = np.abs(weights[:, 0])  # The cauchit's can be negative.
        scaled = columns * np.sqrt(weights)
        return Objective(loss, (columns @ score).T, (scaled @ scaled.T)[None]), weights

    eta = link.quantile(np.clip(near, *special.expit([-_FARTHEST_START, _FARTHEST_START])))
    # The start is one step of weighted least squares: I⁻¹ (U + X'W (η - offset)).
    at_start, weights = objective_at(eta)
    right_side = at_start.score + columns @ (weights * (eta - offset))
    point = solved(at_start.information, right_side[..., None])[..., 0]
    for tolerance in _ONE_STEP_LEFT, ROUGH:
        point, (step,), _ = newton(
            lambda trial, _: objective_at(trial[0] @ columns + offset)[0], point, tolerance
        )
        unsteady = np.count_nonzero(np.abs(step @ columns) > _UNSTEADY_STEP)
        if not unsteady:
            break
    logs = link(point[0] @ columns + offset).logs()
    losses = -(y[:, 0] * logs.success + (n - y)[:, 0] * logs.failure)
    return Refit(losses, np.exp(logs), len(columns), int(unsteady))


def weighted_refit(model: BinomialGlm, y: Array, n: Array, start: Array) -> tuple[Array, Array]:
    """Return the fitted predictors (N, B), and whether each maximum was reached.

    Each table may have its own trials `n`, which `maximise` cannot take.
    """

    def objective_at(points: Array, tables: Array) -> Objective:
        trials = n if n.shape[1] == 1 else n[:, tables]
        curve = model.link(model.predictor(points.T))
        loss, score, weights = curve.newton_terms(y[:, tables], trials)
        return Objective(
            loss, score.T @ model.basis, model.information(np.abs(weights)).transpose(2, 0, 1)
        )

    if not model.space.rank:
        return np.broadcast_to(start, y.shape), np.ones(y.shape[1], dtype=bool)
    with np.errstate(all="ignore"):
        starts = np.tile(model.coordinates(start).T, (y.shape[1], 1))
        maximum = newton(objective_at, starts, _WEIGHTED_TOLERANCE)
    return model.predictor(maximum.point.T), maximum.is_reached
