"""How far the true probabilities may be from the model's, within the terms that were searched.

One scoring step along all the candidates at once moves the probabilities by a mean square Q. If the
scores are normal, Q is nearly s χ²_f(δ), where s δ is the square of the true misfit. Of the axes, d
is a direction, j a predictor, k an outcome and n a row.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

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
_LONG_STEP, _MOST_STEPS = 0.2, 40
# Each step takes the best of these dampings, until one adds this share of the mean square.
_DAMPINGS, _SETTLED = np.array([1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1, np.inf]), 1e-5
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
    can hide a large fault from every score.
    """

    eta: Array
    fitted: Array
    added: Array
    response: Callable[[Array], Array]
    counts: Array
    copies: Array
    has_plateau: bool = False

    def slopes(self, eta: Array, directions: Array) -> tuple[Array, Array]:
        """Return the (k, n) probabilities at `eta`, and their (d, k, n) slopes."""
        largest = np.abs(directions).max(axis=(0, 2), initial=0)[:, None]
        steps = _NUDGE / np.where(largest > 0, largest, 1)
        p = self.response(eta[:, None])
        slopes = (self.response(eta[:, None] + directions * steps) - p) / steps
        return p[:, 0], np.ascontiguousarray(slopes.swapaxes(0, 1))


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
        scales = self.mean / f, (self.mean + self.excess) / f
        low = min(s * _noncentrality(self.observed / s, f, _LEVEL) for s in scales)
        # Quiet scores would give an upper limit near 0, so they count as no less than usual ones.
        usual = special.chdtri(f, 0.5)
        largest = self.observed + self.hidden
        high = max(s * _noncentrality(max(largest / s, usual), f, 1 - _LEVEL) for s in scales)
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
    product = whitener.T @ scores.covariance @ whitener @ search.mean_squares
    mean, variance = float(np.trace(product)), 2 * float(np.sum(product * product.T))
    if not mean > 0:
        return None
    changes = np.tensordot(step, search.slopes, 1)
    misfit = search.measured(changes, mean, variance)
    is_large = misfit.limits()[1] > 0 and search.length(step) > _LONG_STEP
    if not (is_large or tangent.has_plateau):
        return misfit
    changes = search.refitted(changes)
    inflation = np.clip(search.noise(changes) / search.noise(0 * changes), 1, _LARGEST_INFLATION)
    refitted = search.measured(changes, mean, variance)._replace(excess=mean * (inflation - 1))
    return (
        refitted
        if is_large
        else misfit._replace(hidden=max(refitted.observed - misfit.observed, 0))
    )


def _whitener(information: Array, scale: Array) -> Array:
    """Return W such that W'JW is the identity, on the directions that the information J allows."""
    variances = np.diag(information)
    is_new = variances > ALIASED * scale
    units = np.where(is_new, variances, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(units, units))
    is_kept = values > _LEAST_INFORMATION * values.max(initial=0)
    return np.asarray(units[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept]))


class _Search:
    """The candidates' `directions`, less the model's part in them, with unit information."""

    def __init__(self, tangent: Tangent, whitener: Array) -> None:
        self._tangent = tangent
        outcomes = tangent.counts.sum(axis=0) * tangent.copies
        self._shares = outcomes / outcomes.sum()
        directions = np.concatenate([tangent.fitted, whitener.T @ tangent.added], axis=1)
        self._p, slopes = tangent.slopes(tangent.eta, directions)
        self._slopes, self._scores = _flat(slopes), self._scores_at(self._p, slopes)
        size = tangent.fitted.shape[1]
        information = self._scores[:size] @ self._slopes.T
        regression = _solution(information[:, :size], information[:, size:]).T
        self.slopes = slopes[size:] - np.tensordot(regression, slopes[:size], 1)
        self._all_directions = directions
        self._to_all = np.hstack([-regression, np.eye(len(regression))])

    @cached_property
    def mean_squares(self) -> Array:
        """M, such that a step θ moves the probabilities by θ'Mθ. Two outcomes count once."""
        weighted = _flat(self.slopes * np.sqrt(self._shares / 2))
        return np.asarray(weighted @ weighted.T)

    def length(self, step: Array) -> float:
        """Return the root mean square change that a step makes in the predictors."""
        changes = (step @ self._to_all) @ self._all_directions
        return float(np.sqrt(np.max(changes**2 @ self._shares)))

    def measured(self, changes: Array, mean: float, variance: float) -> SquaredMisfit:
        squares = np.sum(changes**2, axis=0) / 2
        observed = float(self._shares @ squares)
        left_out = np.maximum(1 - 1 / self._tangent.copies, 0)
        sampling_variance = float(left_out @ (self._shares * (squares - observed)) ** 2)
        return SquaredMisfit(observed, mean, variance, sampling_variance)

    def noise(self, changes: Array) -> float:
        """Return what Q gains from one outcome's score, on average, after these `changes`.

        It is larger where they put events in rows that the model says have none.
        """
        scores = _flat(self.slopes / np.maximum(self._p, _LEAST_PROBABILITY))
        by_outcome = np.sum(scores * (self.mean_squares @ scores), axis=0)
        return float(by_outcome @ ((self._p + changes) * self._shares).ravel())

    def refitted(self, changes: Array) -> Array:
        """Return the changes in the probabilities of the model that holds every candidate.

        The sample's errors are first given the scores of all the rows, which are those of the
        step's linear `changes`. Fisher's scoring then fits them, damped as by Marquardt (1963).
        """
        tangent = self._tangent
        errors = tangent.counts / tangent.counts.sum(axis=0) - self._p
        information = self._scores @ self._slopes.T
        surplus = _solution(information, self._scores @ (errors - changes).ravel())
        target = self._p + errors - (surplus @ self._slopes).reshape(errors.shape)

        # A unit step along any of these moves the predictors by a mean square of 1.
        flat = _flat((self._all_directions * np.sqrt(self._shares)).swapaxes(0, 1))
        directions = _whitener(flat @ flat.T, np.zeros(len(flat))).T @ self._all_directions
        eta = tangent.eta
        for _ in range(_MOST_STEPS):
            p, slopes = tangent.slopes(eta, directions)
            scores = self._scores_at(p, slopes)
            values, vectors = np.linalg.eigh(scores @ _flat(slopes).T)
            along_vectors = vectors.T @ scores @ (target - p).ravel()
            moves = along_vectors / (np.abs(values) + _DAMPINGS[:, None]) @ vectors.T
            trials = eta[:, None] + moves @ directions
            tried = tangent.response(trials)
            likelihoods = np.sum(special.xlogy(target[:, None], tried), axis=0) @ self._shares
            best = np.argmax(np.nan_to_num(likelihoods, nan=-np.inf, posinf=-np.inf))
            eta, changes = trials[:, best], tried[:, best] - self._p
            last_step, whole = (np.sum(d**2 @ self._shares) for d in (tried[:, best] - p, changes))
            if last_step < _SETTLED * whole:
                break
        return changes

    def _scores_at(self, p: Array, slopes: Array) -> Array:
        """Return the outcomes' scores ∇p / p, times their rows' shares."""
        return _flat(slopes * (self._shares / np.maximum(p, _LEAST_PROBABILITY)))


def _flat(slopes: Array) -> Array:
    return slopes.reshape(len(slopes), slopes.shape[1] * slopes.shape[2])


def _solution(information: Array, right: Array) -> Array:
    """Solve by least squares, in units that give each direction the same information."""
    diagonal = np.abs(np.diag(information))
    units = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    scaled = np.nan_to_num(information * np.outer(units, units))
    solution = np.linalg.lstsq(scaled, (right.T * units).T, rcond=_LEAST_INFORMATION)[0]
    return np.asarray((solution.T * units).T)
