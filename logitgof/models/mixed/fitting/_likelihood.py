"""The marginal likelihood, by Laplace's approximation or adaptive quadrature, and its maximum."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy import linalg, optimize

from logitgof.core import Array, InfeasibleTestError, progress_bar
from logitgof.inference import Linearised
from logitgof.models import Likelihood, quasi_newton
from logitgof.models.clustered import matrix_root, whole_cluster_pieces
from logitgof.models.mixed.fitting._modes import Curvature, Glmm, Modes, RandomDesign, modes_of
from logitgof.models.mixed.fitting._responses import STEP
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
# The standard error that it takes for a response's own parameter is at most this.
_LARGEST_OWN_ERROR = 0.3
# In standard errors: the step of the gradient's differences; and the least entry of Λ that a
# profile starts from, since a variance at 0 has no gradient, yet may grow with β held.
_DIFFERENCE_STEP, _LEAST_START = 1e-4, 0.5
# A singular Λ has flat directions, with under this share of the largest curvature. The ridge keeps
# a profile's steps along them finite.
_FLAT, _RIDGE = 1e-7, 1e-3
# Another mode is sought from rates and slopes so much larger. Between two plateaus, a profile that
# steepens the curve so many times, and drives an sd past that, has reached a step. Its integral is
# then too rough to reject anything.
_HIGHER_ANGLE, _STEEPER, _SD_OF_A_STEP = 0.15, 2, 10
# Units of work in a search: in all, for each row, and for each of a row's points of quadrature.
_PER_SEARCH, _PER_ROW, _PER_POINT = 1e6, 500, 20


class _Integral(NamedTuple):
    """The `loss`, and what its gradient needs of the integral over the effects.

    `mean_score` is each row's score, and `score_times_u` that times u, averaged over the effects'
    law given the data; and so is the whole `own_score` of the response's parameters. `shift_gain`
    is the slope of the log-likelihood as each group's points shift, and `spread_gain` its slope as
    they spread, for each row.
    """

    loss: float
    mean_score: Array
    score_times_u: Array
    shift_gain: Array
    spread_gain: Array
    own_score: Array


class Marginal:
    """Minus the log-likelihood of one table and its gradient, at a point that `Glmm.split` reads.

    By Laplace's approximation it is -l(u) + |u|²/2 + log det(I + Λ'Z'WZΛ) / 2 at the modes u
    (Bates, Mächler, Bolker and Walker 2015), with the response's weights W. Each call finds the
    modes from the last ones, `u`, as closely as a search to its `precision` needs.
    """

    precision = PRECISE

    def __init__(self, model: Glmm, y: Array, u: Array, precision: float) -> None:
        self.model, self.y, self.u, self.precision = model, y[..., None], u, precision

    def __call__(self, point: Array) -> tuple[float, Array]:
        alpha, beta, theta = self.model.split(point)
        model = self.model.at(alpha)
        design = RandomDesign(model, theta)
        tolerance = _ROUNDING_PER_ROW * len(model.trials) + _SHARE_FOR_MODES * self.precision**2
        modes = modes_of(design, self.y, beta[:, None], self.u, tolerance, has_fixed=False)
        if not np.isfinite(modes.loss[0]):  # The search has stepped too far.
            return np.inf, np.zeros(len(point))
        self.u = modes.u

        response = model.response
        weights, slopes = response.weights_and_slopes(modes.eta, self.y, model.trials[:, None])
        weighted = modes.curvature
        if not response.weighs_by_observed:
            weighted = Curvature(design, weights, has_fixed=False)
        if model.points > 1:
            integral = self._by_quadrature(modes, weights[:, 0])
        else:
            integral = self._by_laplace(modes, weighted)
        inverse = weighted.rows_solved() * integral.spread_gain[:, None]
        return integral.loss, self._gradient(modes, integral, inverse, weights, slopes[:, 0])

    def _gradient(
        self, modes: Modes, integral: _Integral, inverse: Array, weights: Array, slopes: Array
    ) -> Array:
        """`inverse` holds each row's H⁻¹Λ'z, and `slopes` those of its weight w in η.

        The determinant moves with η by s = w' z'ΛH⁻¹Λ'z / 2, and the modes move with the
        parameters. One adjoint solution, H⁻¹Λ'Z's, allows for that in every parameter at once
        (Kristensen, Nielsen, Berg, Skaug and Bell 2016).
        """
        design = modes.design
        model = design.model
        per_weight = np.sum(inverse * design.values, axis=1) / 2
        s = per_weight * slopes
        slopes_in_u = design.transposed @ s - integral.shift_gain
        curvature = modes.curvature
        if not model.response.is_concave:  # That of Newton's steps has dropped the weights' signs.
            curvature = Curvature(design, modes.weights, has_fixed=False)
        adjoint = curvature.solve(slopes_in_u[None, :, None])[0, :, 0]
        per_score = design.matrix @ adjoint
        s -= modes.weights[:, 0] * per_score
        beta_gradient = model.basis.T @ (s - integral.mean_score)
        alpha_gradient = self._through_the_modes(modes, per_weight, per_score)
        alpha_gradient -= integral.own_score @ model.response.natural.gradient

        # The gradient in each row's ZΛ, which Z' turns into the gradient in Λ.
        by_row = (
            s[:, None] * modes.u[model.places, 0]
            - integral.score_times_u
            + modes.row_scores * adjoint[model.places]
            + inverse * weights
        )
        ends = np.cumsum([len(effects.free) for effects in model.effects])
        by_grouping = np.split(by_row, ends[:-1], axis=1)
        theta_gradients = [
            (effects.columns.T @ of_rows)[effects.free]
            for effects, of_rows in zip(model.effects, by_grouping, strict=True)
        ]
        return np.concatenate([alpha_gradient, beta_gradient, *theta_gradients])

    def _through_the_modes(self, modes: Modes, per_weight: Array, per_score: Array) -> Array:
        """Return how α moves the loss by the rows' weights and scores, from central differences."""
        model = modes.design.model
        alpha, rows = model.response.alpha, (modes.eta, self.y, model.trials[:, None])

        def moved(step: Array) -> float:
            response = model.response.at(alpha + step)
            _, score, observed = response.newton_terms(*rows)
            weights = observed if response.weighs_by_observed else response.weights(*rows)
            return float(per_weight @ weights[:, 0] + per_score @ score[:, 0])

        rises = [moved(step) - moved(-step) for step in STEP * np.eye(len(alpha))]
        return np.asarray(np.divide(rises, 2 * STEP))

    def _by_laplace(self, modes: Modes, weighted: Curvature) -> _Integral:
        """Laplace's approximation is the quadrature with one point, which lies at the modes."""
        return _Integral(
            loss=float(modes.loss[0] + weighted.log_determinant[0] / 2),
            mean_score=modes.row_scores[:, 0],
            score_times_u=modes.row_scores * modes.u[self.model.places, 0],
            shift_gain=np.zeros(len(modes.u)),
            spread_gain=np.ones(len(modes.eta)),
            own_score=modes.own_scores.sum(axis=(1, 2)),
        )

    def _by_quadrature(self, modes: Modes, weights: Array) -> _Integral:
        """Integrate over one random intercept, with arrays of (nodes, rows) or (nodes, groups).

        A group's integral is about s Σ m exp(x²/2) f(u + s x), for Hermite's nodes x and masses m,
        its mode u, and s = (1 + Σ w z²)^(-1/2) (Liu and Pierce 1994).
        """
        design = modes.design
        model = design.model
        codes = model.effects[0].codes
        own_score = np.zeros(len(model.response.natural.values))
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
            eta = modes.eta[rows, 0] + nodes * (z * to_rows(s))
            response = model.response.take(rows)
            terms = response.row_terms(eta.T, self.y[:, rows], model.trials[rows, None])
            log_likelihoods, scores = terms.log_likelihood.T, terms.score.T
            log_terms = group_sums(log_likelihoods) + log_masses - u**2 / 2
            largest = log_terms.max(axis=0)
            shares = np.exp(log_terms - largest)
            loss -= np.sum(largest + np.log(shares.sum(axis=0) * s))

            # Each node's share of its group's integral is its chance, given the data.
            shares /= shares.sum(axis=0)
            row_shares = to_rows(shares)
            scores *= row_shares
            own_score += np.einsum("jnq,qn->j", terms.own_scores, row_shares)
            mean_score[rows] = scores.sum(axis=0)
            score_times_shift = nodes[:, 0] @ scores * to_rows(s)
            score_times_u[rows] = mean_score[rows] * modes.u[codes[rows], 0] + score_times_shift
            # (log f)' = Σ z score - u at each node, times its share.
            slopes = group_sums(z * scores) - shares * u
            shift_gain[groups] = slopes.sum(axis=0)
            spread_gain[rows] = to_rows(1 + np.sum(slopes * shifts, axis=0))
        return _Integral(
            float(loss), mean_score, score_times_u[:, None], shift_gain, spread_gain, own_score
        )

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
    """The `point` of α, β and Λ at the maximum, with its `loss` and its modes `u`.

    `scale` turns steps of about one standard error into steps of the `point`.
    """

    marginal: Marginal
    point: Array
    loss: float
    u: Array
    scale: Array

    @cached_property
    def model(self) -> Glmm:
        """The model with its response's estimates."""
        return self.marginal.model.at(self.marginal.model.split(self.point)[0])

    @property
    def beta(self) -> Array:
        return self.model.split(self.point)[1]

    @property
    def theta(self) -> Array:
        return self.model.split(self.point)[2]

    def in_solution(self, to_solution: Array, point: Array) -> Linearised:
        """Return a solution's parameters at a `point`, and then θ.

        `to_solution` makes them of the response's natural parameters and β.
        """
        alpha, beta, theta = self.model.split(point)
        natural = self.model.response.at(alpha).natural
        gradient = to_solution @ linalg.block_diag(natural.gradient, np.eye(len(beta)))
        return Linearised(
            np.append(to_solution @ np.append(natural.values, beta), theta),
            linalg.block_diag(gradient, np.eye(len(theta))),
        )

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
        """A root of the covariance of the `point`.

        A singular Λ may have directions that do nothing.
        """
        values, vectors = np.linalg.eigh(self.information)
        is_curved = values > _FLAT * values.max(initial=0)
        return np.asarray(self.scale @ vectors[:, is_curved] / np.sqrt(values[is_curved]))

    def _is_a_step(self, point: Array) -> bool:
        """Whether a curve between two plateaus has grown far steeper, in β and in Λ alike."""
        if self.model.response.is_concave:
            return False
        _, beta, theta = self.model.split(point)
        basis = self.model.basis[np.isfinite(self.model.offset)]
        is_steep = np.std(basis @ beta) > _SD_OF_A_STEP * max(np.std(basis @ self.beta), 0.1)
        return bool(is_steep and np.abs(theta).max(initial=0) > _SD_OF_A_STEP)

    def likelihood(self, y: Array, to_solution: Array) -> Likelihood:
        """Return the likelihood of the outcomes `y`, in the units of `scale`, with this curvature.

        `to_solution` is that of `in_solution`.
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
            fixed, theta = np.split(start, [len(start) - len(self.theta)])
            theta = np.where(np.abs(theta) < _LEAST_START, _LEAST_START, theta)
            best, loss = quasi_newton(objective_at, np.append(fixed, theta), free)
            return best, min(loss, self.loss) if self._is_a_step(scale @ best) else loss

        def in_solution(point: Array) -> Linearised:
            if point.ndim > 1:
                return Linearised.stacked(list(map(in_solution, point)))
            values, gradient = self.in_solution(to_solution, scale @ point)
            return Linearised(values, gradient @ scale)

        start = np.linalg.solve(scale, self.point)
        others: tuple[Array, ...] = ()
        alpha, beta, theta = model.split(self.point)
        if len(alpha) and not model.response.is_concave:
            # A profile may have another mode, with higher rates and a steeper curve between them.
            other = np.concatenate([np.abs(alpha) + _HIGHER_ANGLE, _STEEPER * beta, theta])
            others = (np.linalg.solve(scale, other),)
        work = _PER_SEARCH + y.size * (_PER_ROW + _PER_POINT * model.points)
        return Likelihood(objective_at, start, in_solution, search, others, work)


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
    is_bounded = np.abs(model.split(point)[2]).max(initial=0) < _LARGEST_SD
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
    modes = modes_of(design, y[..., None], beta[:, None], u, _FIRST_TOLERANCE, has_fixed=True)
    point = np.concatenate([model.response.alpha, modes.beta[:, 0], theta])
    # The covariance of β is its block in the inverse of the curvature in (u, β).
    beta_units = np.eye(len(u) + len(beta), len(beta), -len(u))
    beta_covariance = modes.curvature.solve(beta_units[None])[0, len(u) :]
    theta_errors = [
        np.full(effects.free.sum(), _ERROR_OF_SD / np.sqrt(effects.groups))
        for effects in model.effects
    ]
    scale = linalg.block_diag(
        np.diag(_own_errors(modes)),
        matrix_root(beta_covariance),
        np.diag(np.concatenate(theta_errors)),
    )
    return point, modes.u, scale[: len(point), : len(point)]


def _own_errors(modes: Modes) -> Array:
    """Return rough errors of α, from the information Σ n (∂p/∂α)² / p at the modes."""
    model = modes.design.model
    response, eta = model.response, modes.eta
    informations = []
    for step in STEP * np.eye(len(response.alpha)):
        p = response.probabilities(eta)
        slopes = (response.at(response.alpha + step).probabilities(eta) - p) / STEP
        informations.append(np.sum(model.trials[:, None] * slopes**2 / p))
    return np.asarray(1 / np.sqrt(np.add(informations, _LARGEST_OWN_ERROR**-2)))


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
