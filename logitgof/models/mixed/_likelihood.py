"""The marginal likelihood, by Laplace's approximation or adaptive quadrature, and its maximum."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy import linalg, optimize

from logitgof.core import Array, InfeasibleTestError, progress_bar
from logitgof.models import Likelihood, Logit, linear_map, quasi_newton
from logitgof.models.clustered import matrix_root, whole_cluster_pieces
from logitgof.models.mixed._modes import Curvature, Glmm, Modes, RandomDesign, modes_of
from logitgof.numerics import Objective

_MOST_ITERATIONS = 500
# The arrays that a point of quadrature holds for each row, and a margin for the cache.
_WIDTH_PER_POINT = 32
# The search ends within so many standard errors of the maximum: for estimates, and for a loss
# that needs one decimal.
PRECISE, NEARLY = 1e-5, 0.03
# The deviance that a further step may still promise, when the search can get no nearer.
_CONVERGED = 1e-4
# On the scale of a column's spread, a larger sd means that it is on its way to infinity.
_LARGEST_SD = 60.0
# A search to a rough precision may leave so many times that precision, in deviance.
_DEVIANCE_PER_PRECISION = 10
# The deviance that the modes may leave: rounding error for each row, and a share of the square of
# the search's precision, so that they do not disturb it.
_ROUNDING_PER_ROW, _SHARE_FOR_MODES = 1e-17, 1e-5
# A search starts from a middling sd, with modes to within this deviance. It takes the standard
# error of an entry of Λ to be the last number over the root of the number of groups.
_FIRST_SD, _FIRST_TOLERANCE, _ERROR_OF_SD = 0.7, 1e-3, 1.2
# In standard errors: the step of the gradient's differences; and the least entry of Λ that a
# profile starts from, since a variance at 0 has no gradient, yet may grow with β held.
_DIFFERENCE_STEP, _LEAST_START = 1e-4, 0.5
# A singular Λ has flat directions, with under this share of the largest curvature. The ridge keeps
# a profile's steps along them finite.
_FLAT, _RIDGE = 1e-7, 1e-3
# Units of work in a search: in all, for each row, and for each of a row's points of quadrature.
_PER_SEARCH, _PER_ROW, _PER_POINT = 1e6, 500, 20


class _Integral(NamedTuple):
    """The `loss`, and what its gradient needs of the integral over the effects.

    `mean_score` is each row's score, and `score_times_u` that times u, averaged over the effects'
    law given the data. `shift_gain` is the slope of the log-likelihood as each group's points
    shift, and `spread_gain` its slope as they spread, for each row.
    """

    loss: float
    mean_score: Array
    score_times_u: Array
    shift_gain: Array
    spread_gain: Array


class Marginal:
    """Minus the log-likelihood of one table and its exact gradient, at β and the free entries of Λ.

    By Laplace's approximation it is -l(u) + |u|²/2 + log det(I + Λ'Z'WZΛ) / 2 at the modes u
    (Bates, Mächler, Bolker and Walker 2015). As in lme4, the weights W are the expected
    information. Each call finds the modes from the last ones, `u`, as closely as a search to
    its `precision` needs.
    """

    precision = PRECISE

    def __init__(self, model: Glmm, y: Array, u: Array, precision: float) -> None:
        self.model, self._y, self.u, self.precision = model, y[:, None], u, precision

    def __call__(self, point: Array) -> tuple[float, Array]:
        model = self.model
        beta, theta = np.split(point, [model.basis.shape[1]])
        design = RandomDesign(model, theta)
        tolerance = _ROUNDING_PER_ROW * len(self._y) + _SHARE_FOR_MODES * self.precision**2
        modes = modes_of(design, self._y, beta[:, None], self.u, tolerance, has_fixed=False)
        self.u = modes.u

        # The expected weights are w = n F'² / (F (1 - F)), a product of the link's two hazards.
        curve = model.link(modes.eta[:, 0])
        up, down = curve.hazards()
        weights = model.trials * up * down
        log_weight_slopes = 2 * curve.bend() - up + down
        if model.link is Logit:  # The observed information is then the expected one.
            expected = modes.curvature
        else:
            expected = Curvature(design, weights[:, None], has_fixed=False)

        if model.points > 1:
            integral = self._by_quadrature(design, modes, weights)
        else:
            integral = self._by_laplace(modes, expected)
        weighted_inverse = expected.rows_solved() * (weights * integral.spread_gain)[:, None]
        return integral.loss, self._gradient(modes, integral, weighted_inverse, log_weight_slopes)

    def _gradient(
        self, modes: Modes, integral: _Integral, weighted_inverse: Array, log_weight_slopes: Array
    ) -> Array:
        """Return the gradient in β and Λ. `weighted_inverse` holds each row's w H⁻¹Λ'z.

        The determinant moves with η by s = h (log w)' / 2, where h is a row's leverage, and the
        modes move with the parameters. One adjoint solution, H⁻¹Λ'Z's, allows for that in every
        parameter at once (Kristensen, Nielsen, Berg, Skaug and Bell 2016).
        """
        model, design = self.model, modes.design
        leverage = np.sum(weighted_inverse * design.values, axis=1)
        s = leverage * log_weight_slopes / 2
        slopes_in_u = design.transposed @ s - integral.shift_gain
        adjoint = modes.curvature.solve(slopes_in_u[None, :, None])[0, :, 0]
        s -= modes.weights[:, 0] * (design.matrix @ adjoint)
        beta_gradient = model.basis.T @ (s - integral.mean_score)

        # The gradient in each row's ZΛ, which Z' turns into the gradient in Λ.
        by_row = (
            s[:, None] * modes.u[model.places, 0]
            - integral.score_times_u
            + modes.row_scores * adjoint[model.places]
            + weighted_inverse
        )
        ends = np.cumsum([len(effects.free) for effects in model.effects])
        by_grouping = np.split(by_row, ends[:-1], axis=1)
        theta_gradients = [
            (effects.columns.T @ slopes)[effects.free]
            for effects, slopes in zip(model.effects, by_grouping, strict=True)
        ]
        return np.concatenate([beta_gradient, *theta_gradients])

    def _by_laplace(self, modes: Modes, expected: Curvature) -> _Integral:
        """Laplace's approximation is the quadrature with one point, which lies at the modes."""
        return _Integral(
            loss=float(modes.loss[0] + expected.log_determinant[0] / 2),
            mean_score=modes.row_scores[:, 0],
            score_times_u=modes.row_scores * modes.u[self.model.places, 0],
            shift_gain=np.zeros(len(modes.u)),
            spread_gain=np.ones(len(modes.eta)),
        )

    def _by_quadrature(self, design: RandomDesign, modes: Modes, weights: Array) -> _Integral:
        """Integrate over one random intercept, with arrays of (nodes, rows) or (nodes, groups).

        A group's integral is about s Σ m exp(x²/2) f(u + s x), for Hermite's nodes x and masses m,
        its mode u, and s = (1 + Σ w z²)^(-1/2) (Liu and Pierce 1994).
        """
        model = self.model
        codes = model.effects[0].codes
        nodes, log_masses = _hermite(model.points)
        loss = 0.0
        mean_score, score_times_u, spread_gain = np.empty((3, len(codes)))
        shift_gain = np.zeros(len(modes.u))
        for rows, starts in self._pieces:
            groups = codes[rows][starts]
            sizes = np.diff(starts, append=len(codes[rows]))
            group_sums = partial(np.add.reduceat, indices=starts, axis=-1)
            to_rows = partial(np.repeat, repeats=sizes, axis=-1)

            z = design.values[rows, 0]
            s = 1 / np.sqrt(1 + group_sums(weights[rows] * z**2))
            shifts = nodes * s
            u = modes.u[groups, 0] + shifts
            curve = model.link(modes.eta[rows, 0] + nodes * (z * to_rows(s)))
            log_likelihoods, scores = curve.row_terms(self._y[rows, 0], model.trials[rows])
            log_terms = group_sums(log_likelihoods) + log_masses - u**2 / 2
            largest = log_terms.max(axis=0)
            shares = np.exp(log_terms - largest)
            loss -= np.sum(largest + np.log(shares.sum(axis=0) * s))

            # Each node's share of its group's integral is its chance, given the data.
            shares /= shares.sum(axis=0)
            scores *= to_rows(shares)
            mean_score[rows] = scores.sum(axis=0)
            score_times_shift = nodes[:, 0] @ scores * to_rows(s)
            score_times_u[rows] = mean_score[rows] * modes.u[codes[rows], 0] + score_times_shift
            # (log f)' = Σ z score - u at each node, times its share.
            slopes = group_sums(z * scores) - shares * u
            shift_gain[groups] = slopes.sum(axis=0)
            spread_gain[rows] = to_rows(1 + np.sum(slopes * shifts, axis=0))
        return _Integral(float(loss), mean_score, score_times_u[:, None], shift_gain, spread_gain)

    @cached_property
    def _pieces(self) -> list[tuple[slice, Array]]:
        """Whole groups, whose rows lie together, in pieces whose points stay in the cache."""
        codes = self.model.effects[0].codes
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        return list(whole_cluster_pieces(starts, len(codes), _WIDTH_PER_POINT * self.model.points))


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """Return columns of the nodes x, and of log(m exp(x²/2)) for masses m that sum to 1."""
    nodes, masses = hermite_e.hermegauss(count)
    return nodes[:, None], (np.log(masses / masses.sum()) + nodes**2 / 2)[:, None]


@dataclass(eq=False)
class MaximumLikelihood:
    """The `point` of β and Λ at the maximum, with its `loss` and its modes `u`.

    `scale` turns steps of about one standard error into steps of the `point`.
    """

    marginal: Marginal
    point: Array
    loss: float
    u: Array
    scale: Array

    @property
    def beta(self) -> Array:
        return np.asarray(self.point[: self.marginal.model.basis.shape[1]])

    @property
    def theta(self) -> Array:
        return np.asarray(self.point[len(self.beta) :])

    @cached_property
    def information(self) -> Array:
        """The curvature in the units of `scale`, from differences of the gradient."""
        with np.errstate(all="ignore"):
            differences = [
                self.marginal(self.point + step)[1] - self.marginal(self.point - step)[1]
                for step in _DIFFERENCE_STEP * self.scale.T
            ]
        hessian = np.reshape(differences, self.scale.shape) @ self.scale / (2 * _DIFFERENCE_STEP)
        return np.asarray((hessian + hessian.T) / 2)

    @property
    def covariance_root(self) -> Array:
        """A root of the covariance of β and Λ. A singular Λ may have directions that do nothing."""
        values, vectors = np.linalg.eigh(self.information)
        is_curved = values > _FLAT * values.max(initial=0)
        return np.asarray(self.scale @ vectors[:, is_curved] / np.sqrt(values[is_curved]))

    def likelihood(self, y: Array, places: Array) -> Likelihood:
        """Return the likelihood of the outcomes `y`, in the units of `scale`, with this curvature.

        A solution's parameters have these `places` among β and Λ.
        """
        scale = self.scale
        model = self.marginal.model
        marginal = Marginal(model, y, self.u[:, None], PRECISE)

        def objective_at(points: Array) -> Objective:
            losses, gradients = zip(*(marginal(scale @ point) for point in points), strict=True)
            information = self.information + _RIDGE * np.eye(len(scale))
            return Objective(
                np.array(losses),
                -np.array(gradients) @ scale,
                np.broadcast_to(information, (len(points), *information.shape)),
            )

        def search(start: Array, free: Array) -> tuple[Array, float]:
            beta, theta = np.split(start, [len(self.beta)])
            theta = np.where(np.abs(theta) < _LEAST_START, _LEAST_START, theta)
            return quasi_newton(objective_at, np.append(beta, theta), free)

        start = np.linalg.solve(scale, self.point)
        work = _PER_SEARCH + len(y) * (_PER_ROW + _PER_POINT * model.points)
        return Likelihood(objective_at, start, linear_map(scale[places]), search, work=work)


def maximum_likelihood(
    model: Glmm, y: Array, beta: Array, precision: float = PRECISE
) -> MaximumLikelihood:
    """Maximise the likelihood of the outcomes `y`, starting from `beta`.

    Λ's signs do not matter, so it is unconstrained, and a variance of 0 is no boundary.
    """
    with np.errstate(all="ignore"):
        point, u, scale = _start(model, y, beta)
        marginal = Marginal(model, y, u, precision)
        point, promised = _searched(marginal, point, scale)
        loss, _ = marginal(point)
    is_bounded = np.abs(point[len(beta) :]).max(initial=0) < _LARGEST_SD
    is_converged = promised < max(_CONVERGED, _DEVIANCE_PER_PRECISION * precision)
    if not (is_bounded and np.isfinite(loss) and is_converged):
        cause = ""
        if not is_bounded:
            cause = " A variance grows without end, as when each group's outcomes are all alike."
        raise InfeasibleTestError(
            f"The mixed model's fit did not converge.{cause} Try fewer random terms, or cluster= "
            "in their place."
        )
    return MaximumLikelihood(marginal, point, loss, marginal.u[:, 0], scale)


def _start(model: Glmm, y: Array, beta: Array) -> tuple[Array, Array, Array]:
    """Return a point with middling variances, its modes, and a rough root of its covariance."""
    theta = np.concatenate(
        [_FIRST_SD * np.eye(len(effects.free))[effects.free] for effects in model.effects]
    )
    design = RandomDesign(model, theta)
    u = np.zeros((model.starts[-1], 1))
    modes = modes_of(design, y[:, None], beta[:, None], u, _FIRST_TOLERANCE, has_fixed=True)
    point = np.append(modes.beta, theta)
    # The covariance of β is its block in the inverse of the curvature in (u, β).
    beta_units = np.eye(len(u) + len(beta), len(beta), -len(u))
    beta_covariance = modes.curvature.solve(beta_units[None])[0, len(u) :]
    theta_errors = [
        np.full(effects.free.sum(), _ERROR_OF_SD / np.sqrt(effects.groups))
        for effects in model.effects
    ]
    scale = linalg.block_diag(matrix_root(beta_covariance), np.diag(np.concatenate(theta_errors)))
    return point, modes.u, scale[: len(point), : len(point)]


def _searched(marginal: Marginal, start: Array, scale: Array) -> tuple[Array, float]:
    """Return the point where BFGS ends, and the deviance that a further step promises."""

    def objective(steps: Array) -> tuple[float, Array]:
        loss, gradient = marginal(start + scale @ steps)
        return loss, gradient @ scale

    if not len(start):
        return start, 0.0
    with progress_bar(_MOST_ITERATIONS, "steps", None) as bar:

        def count_step(steps: Array) -> None:
            bar.update()

        search = optimize.minimize(
            objective,
            0 * start,
            jac=True,
            method="BFGS",
            options={"gtol": marginal.precision, "maxiter": _MOST_ITERATIONS},
            callback=count_step,
        )
    return start + scale @ search.x, float(search.jac @ search.hess_inv @ search.jac)
