"""Many small problems at once, against NumPy and against closed forms."""

import numpy as np
from pytest import approx
from scipy import special

from logitgof.numerics import Objective, cholesky, newton


def test_cholesky_solves_each_system_as_numpy_does():
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(5, 4, 9)), rng.normal(size=(5, 4))
    matrices = roots @ roots.swapaxes(1, 2)
    lower = cholesky.factor(matrices.transpose(1, 2, 0).copy())
    wanted = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    assert approx(wanted) == cholesky.solve(lower, vectors.T).T
    assert cholesky.pivots(lower).prod(axis=0) == approx(np.linalg.det(matrices))


def test_newton_finds_each_log_odds_from_a_start_where_full_steps_diverge():
    shares = np.array([0.01, 0.3, 0.5, 0.97])

    def objective_at(points, active):
        eta, p = points[:, 0], special.expit(points)
        loss = np.logaddexp(0, eta) - shares[active] * eta
        return Objective(loss, shares[active, None] - p, (p * (1 - p))[..., None])

    maximum = newton(objective_at, np.full((4, 1), 3.0), 1e-14)
    assert maximum.is_reached.all()
    assert maximum.point[:, 0] == approx(special.logit(shares), abs=1e-7)
