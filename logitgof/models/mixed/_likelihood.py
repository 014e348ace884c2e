"""The marginal likelihood, by Laplace's approximation or adaptive quadrature, and its maximum."""

from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import hermite_e
from scipy import linalg, optimize

from logitgof.core import Array, InfeasibleTestError, progress_bar
from logitgof.models import Likelihood, Logit, linear_map, quasi_newton
from logitgof.models.clustered import in_pieces, matrix_root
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
        tolerance = 1e-17 * len(self._y) + 1e-5 * self.precision**2
        modes = modes_of(design, self._y, beta[:, None], self.u, tolerance, False)
        self.u, eta, score = modes.u, modes.eta[:, 0], modes.row_scores[:, 0]
        curve = model.link(eta)
        up, down = curve.hazards()
        weights = model.trials * up * down
        expected = (
            modes.curvature if model.link is Logit else Curvature(design, weights[:, None], False)
        )
        loss = float(modes.loss[0] + expected.log_determinant[0] / 2)
        # Each row's mean score, and that times u, over the effects' law given the data.
        own, pulled, spread = modes.u[model.places, 0], np.zeros(len(self.u)), np.ones(len(eta))
        mean, with_u = score, score[:, None] * own
        if model.points > 1:
            loss, mean, with_u, pulled, spread = self._by_quadrature(design, modes, weights)
        # The determinant moves with η by s = h (log w)' / 2, where h is a row's leverage, and the
        # modes move with the parameters. One adjoint solution, H⁻¹Λ'Z's, allows for that in every
        # parameter at once (Kristensen, Nielsen, Berg, Skaug and Bell 2016).
        inverse = expected.rows_solved() * (weights * spread)[:, None]
        slope = np.sum(inverse * design.values, axis=1) * (2 * curve.bend() - up + down) / 2
        adjoint = modes.curvature.solve((design.transposed @ slope - pulled)[None, :, None])[
            0, :, 0
        ]
        slope -= modes.weights[:, 0] * (design.matrix @ adjoint)
        by_row = slope[:, None] * own - with_u + score[:, None] * adjoint[model.places] + inverse
        parts = np.split(by_row, np.cumsum([len(one.free) for one in model.effects])[:-1], axis=1)
        slopes = [
            (one.columns.T @ part)[one.free] for one, part in zip(model.effects, parts, strict=True)
        ]
        return loss, np.concatenate([model.basis.T @ (slope - mean), *slopes])

    def _by_quadrature(
        self, design: RandomDesign, modes: Modes, weights: Array
    ) -> tuple[float, Array, Array, Array, Array]:
        """Return the loss, the two means, and the gain as each group's points shift and spread.

        A group's integral is about s Σ m exp(x²/2) f(u + s x), for Hermite's nodes x and masses m,
        its mode u, and s = (1 + Σ w z²)^(-1/2) (Liu and Pierce 1994).
        """
        model, codes = self.model, self.model.effects[0].codes
        nodes, log_masses = _hermite(model.points)
        loss, (mean, with_u, spread) = 0.0, np.empty((3, len(codes)))
        pulled = np.zeros(len(modes.u))
        for rows, starts in self._pieces:
            groups, sizes = codes[rows][starts], np.diff(starts, append=len(codes[rows]))
            total = partial(np.add.reduceat, indices=starts, axis=-1)
            each = partial(np.repeat, repeats=sizes, axis=-1)
            values, y = design.values[rows, 0], self._y[rows, 0]
            scales = 1 / np.sqrt(1 + total(weights[rows] * values**2))
            shifts = nodes * scales
            u = modes.u[groups, 0] + shifts
            curve = model.link(modes.eta[rows, 0] + nodes * (values * each(scales)))
            likelihoods, scores = curve.row_terms(y, model.trials[rows])
            logs = total(likelihoods) + log_masses - u**2 / 2
            shares = np.exp(logs - (top := logs.max(axis=0)))
            loss -= np.sum(top + np.log(shares.sum(axis=0) * scales))
            shares /= shares.sum(axis=0)
            scores *= each(shares)
            slopes = total(values * scores) - shares * u
            mean[rows] = scores.sum(axis=0)
            with_u[rows] = mean[rows] * modes.u[codes[rows], 0] + nodes[:, 0] @ scores * each(
                scales
            )
            pulled[groups] = slopes.sum(axis=0)
            spread[rows] = each(1 + np.sum(slopes * shifts, axis=0))
        return float(loss), mean, with_u[:, None], pulled, spread

    @cached_property
    def _pieces(self) -> list[tuple[slice, Array]]:
        """Whole groups, whose rows lie together, in pieces whose points stay in the cache."""
        codes = self.model.effects[0].codes
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        return list(in_pieces(starts, len(codes), _WIDTH_PER_POINT * self.model.points))


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """Return columns of the nodes x, and of log(m exp(x²/2)) for masses m that sum to 1."""
    nodes, masses = hermite_e.hermegauss(count)
    return nodes[:, None], (np.log(masses / masses.sum()) + nodes**2 / 2)[:, None]


@dataclass(eq=False)
class MaximumLikelihood:
    """`scale` turns steps of about one standard error into those of the `point`."""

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
        step, at = 1e-4, self.marginal
        with np.errstate(all="ignore"):
            rows = [
                at(self.point + step * one)[1] - at(self.point - step * one)[1]
                for one in self.scale.T
            ]
        found = np.reshape(rows, self.scale.shape) @ self.scale / (2 * step)
        return np.asarray((found + found.T) / 2)

    @property
    def covariance_root(self) -> Array:
        """That of β and Λ. A singular Λ may have directions that do nothing."""
        values, vectors = np.linalg.eigh(self.information)
        is_curved = values > 1e-7 * values.max(initial=0)
        return np.asarray(self.scale @ vectors[:, is_curved] / np.sqrt(values[is_curved]))

    def likelihood(self, y: Array, places: Array) -> Likelihood:
        """Return that of the outcomes `y`, in the units of `scale`, and with this curvature.

        A solution's parameters have these `places` among β and Λ.
        """
        size, scale, model = len(self.beta), self.scale, self.marginal.model
        marginal = Marginal(model, y, self.u[:, None], PRECISE)

        def at(points: Array) -> Objective:
            losses, gradients = zip(*(marginal(scale @ point) for point in points), strict=True)
            information = self.information + 1e-3 * np.eye(len(scale))
            return Objective(
                np.array(losses),
                -np.array(gradients) @ scale,
                np.broadcast_to(information, (len(points), *information.shape)),
            )

        def search(start: Array, free: Array) -> tuple[Array, float]:
            # A variance at 0 has no gradient, though it may grow once a coefficient is held.
            start = np.append(start[:size], np.where(np.abs(start[size:]) < 0.5, 0.5, start[size:]))
            return quasi_newton(at, start, free)

        start, work = np.linalg.solve(scale, self.point), 1e6 + len(y) * (500 + 20 * model.points)
        return Likelihood(at, start, linear_map(scale[places]), search, work=work)


def maximum_likelihood(
    model: Glmm, y: Array, beta: Array, precision: float = PRECISE
) -> MaximumLikelihood:
    """Λ's signs do not matter, so it is unconstrained, and a variance of 0 is no boundary."""
    with np.errstate(all="ignore"):
        point, u, scale = _start(model, y, beta)
        marginal = Marginal(model, y, u, precision)
        point, promised = _searched(marginal, point, scale)
        loss, _ = marginal(point)
    is_bounded = np.abs(point[len(beta) :]).max(initial=0) < _LARGEST_SD
    if not (is_bounded and np.isfinite(loss) and promised < max(_CONVERGED, 10 * precision)):
        cause = (
            ""
            if is_bounded
            else " A variance grows without end, as when each group's outcomes are all alike."
        )
        raise InfeasibleTestError(
            f"The mixed model's fit did not converge.{cause} Try fewer random terms, or cluster= "
            "in their place."
        )
    return MaximumLikelihood(marginal, point, loss, marginal.u[:, 0], scale)


def _start(model: Glmm, y: Array, beta: Array) -> tuple[Array, Array, Array]:
    """Return a point with middling variances, its modes, and a rough root of its covariance."""
    theta = np.concatenate([0.7 * np.eye(len(one.free))[one.free] for one in model.effects])
    zeros = np.zeros((model.starts[-1], 1))
    modes = modes_of(RandomDesign(model, theta), y[:, None], beta[:, None], zeros, 1e-3, True)
    point, units = (
        np.append(modes.beta, theta),
        np.eye(len(zeros) + len(beta), len(beta), -len(zeros)),
    )
    covariance = modes.curvature.solve(units[None])[0, len(zeros) :]
    spreads = [np.full(one.free.sum(), 1.2 / np.sqrt(one.groups)) for one in model.effects]
    scale = linalg.block_diag(matrix_root(covariance), np.diag(np.concatenate(spreads)))
    return point, modes.u, scale[: len(point), : len(point)]


def _searched(marginal: Marginal, start: Array, scale: Array) -> tuple[Array, float]:
    """Return the point where BFGS ends, and the deviance that a further step promises."""

    def objective(steps: Array) -> tuple[float, Array]:
        loss, gradient = marginal(start + scale @ steps)
        return loss, gradient @ scale

    if not len(start):
        return start, 0.0
    with progress_bar(_MOST_ITERATIONS, "steps", None) as bar:
        found = optimize.minimize(
            objective,
            0 * start,
            jac=True,
            method="BFGS",
            options={"gtol": marginal.precision, "maxiter": _MOST_ITERATIONS},
            callback=lambda _: bar.update() and None,
        )
    return start + scale @ found.x, float(found.jac @ found.hess_inv @ found.jac)
