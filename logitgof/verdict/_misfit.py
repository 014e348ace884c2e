"""How far the true probabilities may be from the model's, within the terms that were searched.

One scoring step along all the candidates at once moves the probabilities by a mean square Q. If the
scores are normal, Q is nearly s χ²_f(δ), where s δ is the square of the true misfit. Of the axes, d
is a direction, j a predictor, k an outcome and n a row.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from logitgof.core import Array
from logitgof.verdict._joint import ALIASED, JointScores

# Each limit is one-sided at this level.
_LEVEL = 0.95
# A direction with under this share of the largest information is aliased with the others.
_LEAST_INFORMATION = 1e-9
# The largest change in a predictor, in a finite difference.
_NUDGE = 1e-6
# A smaller probability counts as this in the information.
_LEAST_PROBABILITY = 1e-10
# A step falls short of a fault that moves the predictors by more than this, so more are taken.
_LONG_STEP = 0.2
# The refit's steps, and the gain in the mean log-likelihood at which it stops sooner.
_MOST_STEPS, _MOST_STEPS_ON_A_PLATEAU, _SETTLED = 20, 100, 1e-7
# Its first step has this length in the information of one outcome. A longer one can go astray.
_FIRST_STEP = 0.05
# Every row counts as having this much more information, or steps would run off where it has none.
_DAMPING = 0.003
# An event where the model allows none would make the noise infinite.
_LARGEST_INFLATION = 4
# The probabilities are compared on all the rows, or on one in 20 but within these numbers.
_SAMPLED_SHARE, _SAMPLE_SIZES = 1 / 20, (5000, 20_000)
# Covariates break the ties in the rows' order by this much, which no rounding of a fit reaches.
_TIE_BREAK = 1e-7
# Past this noncentrality SciPy's inverse is slow, and the normal limit is as good.
_LARGE_NONCENTRALITY = 1e4


class SampledRows(NamedTuple):
    """Some `rows`, each of which stands for so many `copies` of itself."""

    rows: Array
    copies: Array

    @classmethod
    def of(cls, risks: Array, spreads: Array, counts: Array, covariates: Iterable[Array]) -> Self:
        """Sample systematically along the `risks`, in proportion to the `counts` of outcomes.

        Half of the sample goes by the outcomes' `spreads`, as rare events lie in few rows.
        """
        size = int(np.clip(_SAMPLED_SHARE * len(risks), *_SAMPLE_SIZES))
        if len(risks) <= size:
            return cls(np.arange(len(risks)), np.ones(len(risks)))
        keys = risks.copy()
        for place, values in enumerate(covariates, 2):
            keys += values * (_TIE_BREAK * np.log(place) / (np.ptp(values) or 1))
        order = np.argsort(keys)
        shares = counts / counts.sum() + counts * spreads / (counts @ spreads)
        expected = shares * size / 2
        picks = order[np.searchsorted(np.cumsum(expected[order]), np.arange(size) + 0.5)]
        rows, times = np.unique(picks, return_counts=True)
        return cls(rows, times / expected[rows])


class Tangent(NamedTuple):
    """The fitted predictors `eta` (j, n) of some rows, and the ways in which they can move.

    `fitted` and `added` are the model's directions and the candidates', as (j, d, n). `response`
    turns (j, tables, n) predictors into (k, tables, n) probabilities. A row has the (k, n) `counts`
    of outcomes, and stands for so many `copies`. A curve that `has_plateau`, as at a background,
    can hide a large fault from every score. A response that `ties_rows` is that of matched sets.
    """

    eta: Array
    fitted: Array
    added: Array
    response: Callable[[Array], Array]
    counts: Array
    copies: Array
    has_plateau: bool = False
    ties_rows: bool = False

    def probabilities(self, eta: Array) -> Array:
        return self.response(eta[:, None])[:, 0]

    def slopes(self, eta: Array, directions: Array, outcomes: slice) -> Array:
        """Return the (d, k, n) slopes of the probabilities of some `outcomes`."""
        if self.ties_rows:
            return np.ascontiguousarray(self._differences(eta, directions)[outcomes].swapaxes(0, 1))
        return np.asarray(np.einsum("kjn,jdn->dkn", self._jacobian(eta)[outcomes], directions))

    def gradient(self, eta: Array, weights: Array) -> Array:
        """Return the (j, n) gradient of Σ w p, for (k, n) `weights`."""
        if self.ties_rows:  # The events' Jacobian is a covariance, and so symmetric.
            return np.asarray(self._differences(eta, (weights[1] - weights[0])[None, None])[1])
        return np.asarray(np.einsum("kjn,kn->jn", self._jacobian(eta), weights))

    def _jacobian(self, eta: Array) -> Array:
        return self._differences(eta, np.eye(len(eta))[..., None])

    def _differences(self, eta: Array, directions: Array) -> Array:
        largest = np.abs(directions).max(axis=(0, 2), initial=0)[:, None]
        steps = _NUDGE / np.where(largest > 0, largest, 1)
        nudged = self.response(eta[:, None] + directions * steps)
        return np.asarray((nudged - self.response(eta[:, None])) / steps)


class SquaredMisfit(NamedTuple):
    """The mean square Q that was `observed`, and its `mean` and `variance` under a true model.

    `sampling_variance` is what Q gains from being taken on a sample of the rows. `excess` is what
    the mean may gain as the true outcomes vary more than the model's. `hidden` is what a refit
    adds to Q where the scores show nothing, which counts in the upper limit alone.
    """

    observed: float
    mean: float
    variance: float
    sampling_variance: float
    excess: float = 0.0
    hidden: float = 0.0

    def limits(self) -> tuple[float, float, float]:
        """Return the root mean square misfit, and its lower and upper limits."""
        estimate = max(self.observed - self.mean, 0.0)
        # Satterthwaite's s χ²_f has the mean s f and the variance 2 s² f.
        f = 2 * self.mean**2 / self.variance
        s, inflation = self.mean / f, 1 + self.excess / self.mean
        low = min(
            scale * _noncentrality(self.observed / scale, f, _LEVEL) for scale in (s, s * inflation)
        )
        # For the upper limit the excess only widens the law. Quiet scores would put that limit
        # near 0, so they count as no less than usual ones.
        s, f = s * inflation, f / inflation
        largest = max((self.observed + self.hidden) / s, special.chdtri(f, 0.5))
        high = s * _noncentrality(largest, f, 1 - _LEVEL)
        margin = special.ndtri(_LEVEL) * np.sqrt(self.sampling_variance)
        low = estimate - np.hypot(estimate - low, margin)
        high = estimate + np.hypot(high - estimate, margin)
        estimate, low, high = np.sqrt(np.clip([estimate, low, high], 0, 1)).tolist()
        return estimate, low, high


def _noncentrality(x: float, df: float, tail: float) -> float:
    """Return the δ for which P(χ²_df(δ) ≤ x) is the `tail`; or 0, if even that gives less."""
    if special.chdtr(df, x) <= tail:
        return 0.0
    if x > _LARGE_NONCENTRALITY:
        return float((np.sqrt(x - df) - special.ndtri(tail)) ** 2)
    return float(special.chndtrinc(x, df, tail))


def squared_misfit(tangent: Tangent, scores: JointScores) -> SquaredMisfit | None:
    """Return Q with its moments, or None if no candidate can move the probabilities."""
    whitener = _whitener(scores.information, scores.scale)
    if not whitener.size:
        return None
    search = _Search(tangent, whitener)
    step = whitener.T @ scores.score
    # With the step's covariance C and the mean squares M, Q has the mean tr CM and the variance
    # 2 tr (CM)².
    product = whitener.T @ scores.covariance @ whitener @ search.mean_squares()
    mean, variance = float(np.trace(product)), 2 * float(np.sum(product * product.T))
    if not mean > 0:
        return None
    predictor_changes, changes = search.linear_changes(step)
    misfit = search.measured(changes, mean, variance)
    length = np.sqrt(np.max(predictor_changes**2 @ search.shares))
    is_large = length > _LONG_STEP and misfit.limits()[1] > 0
    if not (is_large or tangent.has_plateau):
        return misfit
    changes = search.refitted(changes)
    refitted = search.measured(changes, mean, variance)
    if not is_large:
        return misfit._replace(hidden=max(refitted.observed - misfit.observed, 0))
    inflation = np.clip(search.inflation(changes), 1, _LARGEST_INFLATION)
    return refitted._replace(excess=mean * (inflation - 1))


def _whitener(information: Array, scale: Array) -> Array:
    """Return W such that W'JW is the identity, on the directions that the information J allows."""
    variances = np.diag(information)
    is_new = variances > ALIASED * scale
    units = np.where(is_new, variances, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(units, units))
    is_kept = values > _LEAST_INFORMATION * values.max(initial=0)
    return np.asarray(units[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept]))


class _Search:
    """Steps along the candidates, less the model's part in them, in units of their information."""

    def __init__(self, tangent: Tangent, whitener: Array) -> None:
        self._tangent = tangent
        outcomes = tangent.counts.sum(axis=0) * tangent.copies
        self.shares = outcomes / outcomes.sum()
        self._p = tangent.probabilities(tangent.eta)
        self._directions = np.concatenate([tangent.fitted, tangent.added], axis=1)
        # Two outcomes move by as much, so the event's slopes stand for both.
        is_binary = len(self._p) == 2
        self._outcomes = slice(1, None) if is_binary else slice(None)
        variances = self._p[:1] * self._p[1:] if is_binary else self._p
        self._precisions = (self.shares / np.maximum(variances, _LEAST_PROBABILITY)).ravel()
        self._square_weights = np.tile(self.shares / (1 if is_binary else 2), len(variances))
        slopes = tangent.slopes(tangent.eta, self._directions, self._outcomes)
        self._slopes = slopes.reshape(len(slopes), -1)

        size = tangent.fitted.shape[1]
        information = self._slopes[:size] * self._precisions @ self._slopes.T
        of_model = _whitener(information[:, :size], np.zeros(size))
        regression = information[:, size:].T @ of_model @ of_model.T
        # This turns a step into coefficients of all the directions.
        self._to_all = whitener.T @ np.hstack([-regression, np.eye(len(regression))])

    def mean_squares(self) -> Array:
        """Return M, such that a step θ moves the probabilities by θ'Mθ."""
        return np.asarray(self._to_all @ self._gram(self._square_weights) @ self._to_all.T)

    def linear_changes(self, step: Array) -> tuple[Array, Array]:
        """Return what a step does to the (j, n) predictors and, linearly, to the probabilities."""
        coefficients = step @ self._to_all
        return coefficients @ self._directions, self._of_all_outcomes(coefficients @ self._slopes)

    def measured(self, changes: Array, mean: float, variance: float) -> SquaredMisfit:
        squares = np.sum(changes**2, axis=0) / 2
        observed = float(self.shares @ squares)
        left_out = np.maximum(1 - 1 / self._tangent.copies, 0)
        sampling_variance = float(left_out @ (self.shares * (squares - observed)) ** 2)
        return SquaredMisfit(observed, mean, variance, sampling_variance)

    def inflation(self, changes: Array) -> float:
        """Return how much more Q varies if these `changes` are true than under the model.

        An outcome y moves Q by its row's Δp'(y - p). That is large where the changes put events in
        rows that the model says have none.
        """
        squares = (changes - np.sum(changes * self._p, axis=0)) ** 2 * self.shares
        return float(np.sum(squares * (self._p + changes)) / np.sum(squares * self._p))

    def refitted(self, changes: Array) -> Array:
        """Return the changes in the probabilities of the model that holds every candidate.

        The sample's errors are first given the scores of all the rows, which are those of the
        step's linear `changes`. A quasi-Newton search then fits them.
        """
        tangent = self._tangent
        information = self._gram(self._precisions)
        whitener = _whitener(information, np.zeros(len(information)))
        observed = tangent.counts / tangent.counts.sum(axis=0)
        errors = (observed - self._p - changes)[self._outcomes].ravel()
        surplus = whitener @ (whitener.T @ (self._slopes @ (errors * self._precisions)))
        weighted = (observed - self._of_all_outcomes(surplus @ self._slopes)) * self.shares
        moves = self._directions * np.sqrt(self.shares)
        damped = information + _DAMPING * np.sum(moves @ moves.swapaxes(1, 2), axis=0)
        basis = _whitener(damped, np.zeros(len(damped))) * _FIRST_STEP

        def predictors(point: Array) -> Array:
            return np.asarray(tangent.eta + (basis @ point) @ self._directions)

        def loss_and_gradient(point: Array) -> tuple[float, Array]:
            eta = predictors(point)
            p = np.maximum(tangent.probabilities(eta), _LEAST_PROBABILITY)
            by_predictor = tangent.gradient(eta, weighted / p)
            gradient = np.sum(self._directions @ by_predictor[..., None], axis=(0, 2))
            return -float(np.vdot(weighted, np.log(p))), -gradient @ basis

        steps = _MOST_STEPS_ON_A_PLATEAU if tangent.has_plateau else _MOST_STEPS
        options = {"maxfun": steps, "maxiter": steps, "ftol": _SETTLED, "gtol": 0}
        start = np.zeros(basis.shape[1])
        best = optimize.minimize(
            loss_and_gradient, start, method="L-BFGS-B", jac=True, options=options
        )
        return np.asarray(tangent.probabilities(predictors(best.x)) - self._p)

    def _gram(self, weights: Array) -> Array:
        scaled = self._slopes * np.sqrt(weights)
        return np.asarray(scaled @ scaled.T)

    def _of_all_outcomes(self, changes: Array) -> Array:
        return (
            np.array([-changes, changes]) if len(self._p) == 2 else changes.reshape(self._p.shape)
        )
