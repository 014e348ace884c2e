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
_LONG_STEP, _FURTHER_STEPS, _HALVINGS = 0.2, 3, 6
# The probabilities are compared on all the rows, or on one in 20 but within these numbers.
_SAMPLED_SHARE, _SAMPLE_SIZES = 1 / 20, (2000, 20_000)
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
    turns (j, tables, n) predictors into (k, tables, n) probabilities. A row holds so many `counts`
    of outcomes, and stands for so many `copies`.
    """

    eta: Array
    fitted: Array
    added: Array
    response: Callable[[Array], Array]
    counts: Array
    copies: Array

    def slopes(self, eta: Array, directions: Array) -> tuple[Array, Array]:
        """Return the (k, n) probabilities at `eta`, and their (d, k, n) slopes."""
        largest = np.abs(directions).max(axis=(0, 2), initial=0)[:, None]
        steps = _NUDGE / np.where(largest > 0, largest, 1)
        p = self.response(eta[:, None])
        slopes = (self.response(eta[:, None] + directions * steps) - p) / steps
        return p[:, 0], np.ascontiguousarray(slopes.swapaxes(0, 1))


class SquaredMisfit(NamedTuple):
    """The mean square Q that was `observed`, and its `mean` and `variance` under a true model.

    `sampling_variance` is what Q gains from being taken on a sample of the rows.
    """

    observed: float
    mean: float
    variance: float
    sampling_variance: float = 0.0

    def limits(self) -> tuple[float, float, float]:
        """Return the root mean square misfit, and its lower and upper limits."""
        estimate = max(self.observed - self.mean, 0.0)
        # Satterthwaite's s χ²_f has the mean s f and the variance 2 s² f.
        s = self.variance / (2 * self.mean)
        f = self.mean / s
        # Quiet scores would give an upper limit near 0, so they count as no less than usual ones.
        usual = special.chdtri(f, 0.5)
        low = s * _noncentrality(self.observed / s, f, _LEVEL)
        high = s * _noncentrality(max(self.observed / s, usual), f, 1 - _LEVEL)
        margin = special.ndtri(_LEVEL) * np.sqrt(self.sampling_variance)
        low, high = (
            estimate + side * np.hypot(limit - estimate, margin)
            for side, limit in ((-1, low), (1, high))
        )
        return tuple(np.sqrt(np.clip([estimate, low, high], 0, 1)).tolist())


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
    if misfit.limits()[1] > 0 and search.length(step) > _LONG_STEP:
        return max(misfit, search.measured(search.refitted(step, changes), mean, variance))
    return misfit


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
        outcomes = tangent.counts * tangent.copies
        self._shares = outcomes / outcomes.sum()
        directions = np.concatenate([tangent.fitted, whitener.T @ tangent.added], axis=1)
        self._p, slopes = tangent.slopes(tangent.eta, directions)
        # The outcomes' scores ∇p / p, times their rows' shares.
        self._scores = _flat(slopes * (self._shares / np.maximum(self._p, _LEAST_PROBABILITY)))
        size = tangent.fitted.shape[1]
        information = self._scores[:size] @ _flat(slopes).T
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

    def refitted(self, step: Array, changes: Array) -> Array:
        """Return the changes in the probabilities of the model that holds every candidate.

        The step's linear `changes` have the data's scores, and so Newton's method finds the
        coefficients whose true changes have those scores too.
        """
        tangent, directions = self._tangent, self._all_directions

        def changes_at(point: Array) -> Array:
            return np.asarray(
                tangent.response((tangent.eta + point @ directions)[:, None])[:, 0] - self._p
            )

        def gaps_at(point: Array) -> Array:
            return np.asarray(self._scores @ (changes - changes_at(point)).ravel())

        units = np.linalg.norm(self._scores, axis=1) + _LEAST_PROBABILITY
        point = np.zeros(directions.shape[1])
        move = step @ self._to_all
        for steps_left in range(_FURTHER_STEPS, -1, -1):
            trials = point + np.outer(0.5 ** np.arange(_HALVINGS), move)
            distances = [np.linalg.norm(gaps_at(trial) / units) for trial in trials]
            point = trials[np.argmin(np.nan_to_num(distances, nan=np.inf))]
            if steps_left:
                _, slopes = tangent.slopes(tangent.eta + point @ directions, directions)
                move = _solution(self._scores @ _flat(slopes).T, gaps_at(point))
        return changes_at(point)


def _flat(slopes: Array) -> Array:
    return slopes.reshape(len(slopes), slopes.shape[1] * slopes.shape[2])


def _solution(information: Array, right: Array) -> Array:
    """Solve by least squares, in units that give each direction the same information."""
    diagonal = np.abs(np.diag(information))
    units = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    scaled = np.nan_to_num(information * np.outer(units, units))
    solution = np.linalg.lstsq(scaled, (right.T * units).T, rcond=_LEAST_INFORMATION)[0]
    return np.asarray((solution.T * units).T)
