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


def quick_refit(link: Link, y: Array, n: Array, offset: Array, basis: Array, near: Array) -> Refit:
    """`near` holds probabilities to start from."""
    y, n, columns = y[:, None], n[:, None], np.ascontiguousarray(basis.T)

    def objective_at(eta: Array) -> tuple[Objective, Array]:
        loss, score, weights = link(eta[:, None]).newton_terms(y, n)
        weights = np.abs(weights[:, 0])  # The cauchit's can be negative.
        scaled = columns * np.sqrt(weights)
        return Objective(loss, (columns @ score).T, (scaled @ scaled.T)[None]), weights

    eta = link.quantile(np.clip(near, *special.expit([-_FARTHEST_START, _FARTHEST_START])))
    slope, weights = objective_at(eta)
    right = slope.score + columns @ (weights * (eta - offset))
    start = solved(slope.information, right[..., None])[..., 0]
    for tolerance in _ONE_STEP_LEFT, ROUGH:
        start, (step,), _ = newton(
            lambda point, _: objective_at(point[0] @ columns + offset)[0], start, tolerance
        )
        if not (unsteady := np.count_nonzero(np.abs(step @ columns) > _UNSTEADY_STEP)):
            break
    logs = link(start[0] @ columns + offset).logs()
    losses = -(y[:, 0] * logs.success + (n - y)[:, 0] * logs.failure)
    return Refit(losses, np.exp(logs), len(columns), int(unsteady))


def weighted_refit(model: BinomialGlm, y: Array, n: Array, start: Array) -> tuple[Array, Array]:
    """Each table may have its own weights, which the plain Newton's method cannot take."""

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
        maximum = newton(objective_at, np.tile(model.coordinates(start).T, (y.shape[1], 1)), 1e-7)
    return model.predictor(maximum.point.T), maximum.is_reached
