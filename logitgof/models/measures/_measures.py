"""Measures of predictions, each with the influence of every outcome, from which its error comes."""

import math
from collections.abc import Callable, Sequence
from itertools import permutations
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array
from logitgof.inference import Wald, pooled_wald
from logitgof.inputs.formulas import restricted_cubic, spline_knots
from logitgof.models import Logit, Predicted, Sampling
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import weighted_refit
from logitgof.numerics import Objective, newton, solved

# Log-odds count as at most about ±23 in a recalibration.
_LEAST = 1e-10
# The calibration spline gains a knot for so many of the rarer outcome, within these bounds.
_EVENTS_PER_KNOT = 15
_FEWEST_KNOTS, _MOST_KNOTS = 3, 5
# Predictions whose log-odds span no more than this are all equal, and have no slope.
_NO_SPREAD = 1e-9
# Logarithms that agree to so many decimals are tied: they differ in their last bits alone.
_TIE_DECIMALS = 12
# A recalibration with less information than this, over its count of rows, is separated.
_LEAST_INFORMATION = 1e-6
# Newton's tolerances, in deviance: for a reported slope, and for one of a bootstrap's many.
_TOLERANCE, _QUICK_TOLERANCE = 1e-9, 1e-2
# A slope whose last step or variance is larger is on its way to infinity. A quick fit stops
# early, so its last step may be a share of 1 + |slope|.
_LARGEST_STEP, _LARGEST_VARIANCE = 1e-2, 1e6
_QUICK_STEP_SHARE = 0.1
# The y of a non-event and of an event, to set against a row of probabilities.
_OUTCOMES = np.array([[0], [1]])


class Measurement(NamedTuple):
    """The `influence` is how far one more unit of weight at each (outcome, row) moves the `value`.

    A fitted coefficient also has the `plain_error` of its likelihood; and the other coefficients
    of its fit cost a design some `lost_df`, as in ``svyglm``. A mean of distances has the
    mean `noise` of its parts, which raises it.
    """

    value: float
    influence: Array
    plain_error: float = math.nan
    lost_df: int = 0
    noise: float = 0.0

    def minus(self, other: Self) -> Self:
        return type(self)(self.value - other.value, self.influence - other.influence)

    def wald(self, rows: Predicted) -> Wald:
        """Return the value with its variance: the sum of independent units' squared influences."""
        weighted_influence = rows.weighted * self.influence
        if rows.sampling is None and rows.groups is None:
            error = self.plain_error
            if math.isnan(error):
                error = math.sqrt(np.sum(weighted_influence * self.influence))
            return Wald(np.array([self.value]), np.array([[error]]), np.array([np.inf]))
        sampling = rows.sampling or Sampling(rows.groups)
        by_row = weighted_influence.sum(axis=0)
        units = sampling.units(len(by_row))
        spread = units.spread(np.bincount(sampling.codes(len(by_row)), by_row))
        return Wald(
            np.array([self.value]),
            np.array([[np.linalg.norm(spread)]]),
            np.array([units.df - self.lost_df]),
        )


def pooled_measurement(
    measures: Sequence[Measurement], copies: Sequence[Predicted], residual_df: float = math.inf
) -> Wald:
    """Pool a measure of each imputed copy's rows by Rubin's rules."""
    walds = [measure.wald(rows) for measure, rows in zip(measures, copies, strict=True)]
    return pooled_wald(walds, residual_df)


def brier_score(rows: Predicted) -> Measurement:
    """Return the mean squared error: the event's for two outcomes, and for more their sum."""
    return _mean(rows, _squared_errors(rows.p))


def _squared_errors(p: Array) -> Array:
    # If outcome k occurs, Σ (p - y)² = Σ p² - 2 p_k + 1.
    squares = np.sum(p**2, axis=0) - 2 * p + 1
    return np.asarray(squares / 2 if len(p) == 2 else squares)


def error_if_calibrated(name: str, rows: Predicted) -> float:
    """Return the error of the Brier score or log loss, for outcomes drawn from the predictions."""
    p = rows.p
    losses = _squared_errors(p) if name == "brier_score" else -np.log(np.where(p > 0, p, 1.0))
    variances = np.sum(p * (losses - np.sum(p * losses, axis=0)) ** 2, axis=0)
    sizes = rows.weighted.sum(axis=0)
    return math.sqrt(np.nansum(sizes * rows.weights * variances)) / float(sizes.sum())


def log_loss(rows: Predicted) -> Measurement:
    return _mean(rows, -np.log(np.where(rows.counts > 0, rows.p, 1.0)))


def _mean(rows: Predicted, values: Array) -> Measurement:
    weights = rows.weighted
    value = float(np.sum(weights * values) / weights.sum())
    return Measurement(value, (values - value) / weights.sum())


def auc(rows: Predicted) -> Measurement:
    """Return the mean rank's concordance for ordered outcomes; else Hand and Till's (2001) mean."""
    weights = rows.weighted
    outcome_count = len(rows.p)
    if outcome_count == 2 or rows.is_ordinal:
        sets = rows.groups if rows.is_relative else None
        return _concordance(np.arange(outcome_count) @ rows.p, weights, sets)
    areas = []
    influence = np.zeros(weights.shape)
    for event, other in permutations(np.flatnonzero(weights.any(axis=1)), 2):
        with_either = np.flatnonzero(weights[event] + weights[other])
        cells = np.ix_([other, event], with_either)
        pair = _concordance(rows.p[event, with_either], weights[cells], None)
        influence[cells] += pair.influence
        areas.append(pair.value)
    if not areas:
        return Measurement(math.nan, influence)
    return Measurement(float(np.mean(areas)), influence / len(areas))


def _concordance(scores: Array, weights: Array, sets: Array | None) -> Measurement:
    """Return the share of the pairs with unlike outcomes that the scores put in order.

    The influences are the placements of DeLong, DeLong and Clarke-Pearson (1988), from one sort.
    """
    places = np.unique(np.round(np.log(scores + 1e-300), _TIE_DECIMALS), return_inverse=True)[1]
    sets = np.zeros(len(places), dtype=int) if sets is None else pd.factorize(sets)[0]
    if sets.any():
        places = np.unique(sets * len(places) + places, return_inverse=True)[1]
    ties = np.array([np.bincount(places, outcome_weights) for outcome_weights in weights])
    totals = np.array([np.bincount(sets, outcome_weights) for outcome_weights in weights])
    # For each outcome, the weight of a row's set that scores below the row; ties count half.
    earlier_sets = np.cumsum(totals, axis=1) - totals
    below = (np.cumsum(ties, axis=1) - ties / 2)[:, places] - earlier_sets[:, sets]
    # An outcome's partners are its set's unlike outcomes. It is concordant with the lower ones
    # that score below it, and with the higher ones that score above.
    partners = totals.sum(axis=0)[sets] - totals[:, sets]
    lower = np.tri(len(weights), k=-1)
    concordant = lower @ below + lower.T @ (totals[:, sets] - below)
    pairs = np.sum(weights * partners) / 2
    value = float(np.sum(weights * concordant) / 2 / pairs)
    # A pair within a set is in that set's sum twice. Otherwise each outcome's variance takes n - 1.
    scale = 0.5 if sets.any() else np.sqrt(totals / np.maximum(totals - 1, totals / 2 + 1e-300))
    return Measurement(value, (concordant - value * partners) / pairs * scale)


def observed_over_expected(rows: Predicted) -> Measurement:
    weights = rows.weighted
    expected = weights.sum(axis=0) @ rows.p[1]
    value = float(weights[1].sum() / expected)
    return Measurement(value, (_OUTCOMES - value * rows.p[1]) / expected)


def intercept(rows: Predicted) -> Measurement:
    """Return a in logit π = a + logit p, where the slope is held at 1."""
    eta = _logits(rows.p)
    return _recalibrated(rows, np.ones((len(eta), 1)), eta).coefficient(0)


def slope(rows: Predicted) -> Measurement:
    """Return b in logit π = a + b logit p; or for several outcomes and sets, in π ∝ exp(a) p^b."""
    if len(rows.p) > 2 or rows.is_relative:
        return _choice_slope(rows)
    eta = _logits(rows.p)
    return _recalibrated(rows, np.column_stack([np.ones(len(eta)), eta]), 0 * eta).coefficient(1)


def calibration_error(rows: Predicted) -> Measurement:
    """Return the mean distance between the predictions and the observed rates.

    For two outcomes the rates are a logistic spline in logit p (Austin and Steyerberg 2019).
    """
    if len(rows.p) > 2:
        return _top_label_error(rows)
    is_uncertain = rows.p.min(axis=0) > 0
    residuals = _OUTCOMES - rows.p[1]
    if not is_uncertain.any():
        return _mean(rows, np.abs(residuals))
    weights = rows.weighted
    curve = _calibration_curve(rows, is_uncertain)
    if curve is None:
        return Measurement(math.nan, np.nan * weights)
    gaps = curve.p - rows.p[1]
    # No curve reaches a probability of 0 or 1, so there the distance is that of the outcome.
    distance = _mean(rows, np.abs(np.where(is_uncertain, gaps, residuals)))
    # The mean distance has the gradient Σ share sign(π - p) π (1 - π) x in the curve's parameters.
    shares = weights.sum(axis=0) / weights.sum()
    gradient = (shares * np.sign(gaps) * curve.p * (1 - curve.p)) @ curve.design
    # The variance x'Vx of logit π, for rows n and parameters p.
    variances = np.einsum("np,np->n", curve.design @ curve.covariance, curve.design)
    noise = float(shares * curve.p * (1 - curve.p) @ np.sqrt(variances.clip(0)))
    return Measurement(distance.value, distance.influence + curve.influence(gradient), noise=noise)


def _calibration_curve(rows: Predicted, is_uncertain: Array) -> "_Recalibration | None":
    """Fit a spline in logit p, or a line if that separates the outcomes; None if both do."""
    eta = _logits(rows.p)
    rarer_count = rows.counts.sum(axis=1).min()
    knot_count = int(np.clip(rarer_count / _EVENTS_PER_KNOT + 1, _FEWEST_KNOTS, _MOST_KNOTS))
    knots = spline_knots(eta[is_uncertain], knot_count)
    bases = [restricted_cubic(knots, eta)] if len(knots) > 2 else []
    if np.ptp(eta[is_uncertain]) > _NO_SPREAD:
        bases.append(eta[:, None])
    else:  # Equal predictions have only a constant.
        bases.append(np.zeros((len(eta), 0)))
    uncertain_rows = rows._replace(counts=rows.counts * is_uncertain)
    for basis in bases:
        design = np.column_stack([np.ones(len(eta)), basis]) * is_uncertain[:, None]
        curve = _recalibrated(uncertain_rows, design, 0 * eta)
        if curve.is_finite:
            return curve
    return None


def _top_label_error(rows: Predicted) -> Measurement:
    """Take each row's likeliest outcome, with its rates in ten bins of equal width."""
    is_top = np.arange(len(rows.p))[:, None] == rows.p.argmax(axis=0)
    errors = is_top - rows.p.max(axis=0)
    bins = tenths(rows.p.max(axis=0))
    signs = np.sign(np.bincount(bins, np.sum(rows.weighted * errors, axis=0)))
    noise = np.sqrt(np.bincount(bins, np.sum(rows.weighted * rows.weights * errors**2, axis=0)))
    return _mean(rows, signs[bins] * errors)._replace(noise=noise.sum() / rows.weighted.sum())


def tenths(p: Array) -> Array:
    """Number the bins (0, 0.1], (0.1, 0.2] and so on from 0."""
    return np.asarray(np.maximum(np.ceil(10 * p - 1e-9) - 1, 0), dtype=int)


class _Recalibration(NamedTuple):
    """A logistic fit of the outcomes to functions of the predictions, with its fitted `p`."""

    design: Array
    point: Array
    p: Array
    covariance: Array
    is_finite: bool

    def influence(self, gradient: Array) -> Array:
        """Return (y - π) x'V g: each outcome's influence on a function with the gradient g."""
        return np.asarray((_OUTCOMES - self.p) * (self.design @ (self.covariance @ gradient)))

    def coefficient(self, place: int) -> Measurement:
        influence = self.influence(np.eye(len(self.point))[place])
        if not self.is_finite:
            return Measurement(math.nan, influence * math.nan)
        # On a model's own rows the intercept is 0 but for rounding, which would be printed.
        return Measurement(
            round(float(self.point[place]), 10) + 0.0,
            influence,
            math.sqrt(self.covariance[place, place]),
            len(self.point) - 1,
        )


def _recalibrated(rows: Predicted, design: Array, offset: Array) -> _Recalibration:
    y, n = rows.weighted[1], rows.weighted.sum(axis=0)
    model = BinomialGlm(design, n, offset, Logit)
    eta, is_reached = weighted_refit(model, y[:, None], n[:, None], offset[:, None])
    p = special.expit(eta[:, 0])
    to_columns = model.space.to_columns
    information = model.information((n * p * (1 - p))[:, None])[..., 0]
    is_finite = (
        is_reached[0]
        and model.space.rank == design.shape[1]
        and np.linalg.eigvalsh(information)[0] > _LEAST_INFORMATION / len(n)
    )
    covariance = to_columns @ solved(information, to_columns.T)
    return _Recalibration(
        design, to_columns @ model.coordinates(eta)[:, 0], p, covariance, bool(is_finite)
    )


def _logits(p: Array) -> Array:
    return np.asarray(np.log(np.maximum(p[1], _LEAST) / np.maximum(p[0], _LEAST)))


def _choice_slope(rows: Predicted) -> Measurement:
    """Fit a choice among a row's outcomes or a set's members, with log p as the covariate."""
    count, length = rows.p.shape
    logs = np.log(np.maximum(rows.p, _LEAST))
    if rows.is_relative:
        y = rows.weighted[1]
        choices = pd.factorize(rows.groups)[0]
        offset = np.log(rows.weighted.sum(axis=0))
        x = logs[1:]
    else:
        y = rows.weighted.ravel()
        choices = np.tile(np.arange(length), count)
        offset = np.zeros(logs.size)
        x = np.vstack([logs.ravel(), np.repeat(np.eye(count)[1:], length, axis=1)])
    sizes = np.bincount(choices, y)[choices]

    def centred(point: Array) -> tuple[Array, Array]:
        """Return each option's share of its choice, and x less its mean under those shares."""
        odds = np.exp(point @ x + offset)
        shares = odds / np.bincount(choices, odds)[choices]
        means = [np.bincount(choices, shares * covariate)[choices] for covariate in x]
        return shares, x - np.array(means)

    def objective_at(points: Array, _: Array) -> Objective:
        shares, deviations = centred(points[0])
        return Objective(
            -special.xlogy(y, shares).sum()[None],
            (deviations @ y)[None],
            (deviations * (sizes * shares) @ deviations.T)[None],
        )

    (point,), (step,), (is_reached,) = newton(objective_at, np.eye(len(x))[:1], _TOLERANCE)
    # The influence is the slope's row of I⁻¹, times the centred x. A set has it at events alone.
    covariances = solved(objective_at(point[None], point).information[0], np.eye(len(x)))[0]
    influence = np.zeros(rows.p.shape)
    outcomes = slice(1, None) if rows.is_relative else slice(None)
    influence[outcomes] = (covariances @ centred(point)[1]).reshape(-1, length)
    is_finite = is_reached and abs(step[0]) < _LARGEST_STEP and covariances[0] < _LARGEST_VARIANCE
    return Measurement(float(point[0]) if is_finite else math.nan, influence)


Measurer = Callable[[Predicted], Measurement]
_MEASURES: dict[str, Measurer] = {
    measure.__name__: measure
    for measure in (
        auc,
        brier_score,
        log_loss,
        observed_over_expected,
        intercept,
        slope,
        calibration_error,
    )
}


def measures_of(rows: Predicted) -> list[str]:
    """Matched sets have no risks to calibrate, and several outcomes no one event to count."""
    lacking = set()
    if len(rows.p) > 2 or rows.is_relative:
        lacking |= {"observed_over_expected", "intercept"}
    if rows.is_relative:
        lacking.add("calibration_error")
    return [name for name in _MEASURES if name not in lacking]


def measurement(name: str, rows: Predicted) -> Measurement:
    """A recalibration sets aside the outcomes that were given a probability of 0 or 1."""
    if np.isnan(rows.p).any():
        return Measurement(math.nan, np.full(rows.p.shape, np.nan))
    if name in ("intercept", "slope") and not rows.is_relative:
        is_sure = (rows.p == 0).any(axis=0) if len(rows.p) == 2 else rows.p == 0
        if is_sure.any():
            rows = rows._replace(counts=rows.counts * ~is_sure)
    with np.errstate(all="ignore"):
        return _MEASURES[name](rows)


def quick_measures(p: Array, weights: Array) -> Array:
    """Return the AUC, Brier score, log loss and slope under each of some (2, rows) weights.

    A bootstrap spends most of its time here. It needs no errors, and the sort and the logarithms
    are shared.
    """
    logs = np.log(p)
    eta = logs[1] - logs[0]
    totals = weights.sum(axis=2)
    flat = weights.reshape(len(weights), -1)
    with np.errstate(all="ignore"):
        areas = _concordant_weight(eta, weights) / totals.prod(axis=1)
        brier_scores = flat @ (p[::-1] ** 2).ravel() / totals.sum(axis=1)
        log_losses = -flat @ logs.ravel() / totals.sum(axis=1)
        return np.column_stack([areas, brier_scores, log_losses, _quick_slopes(eta, weights)])


def _concordant_weight(eta: Array, weights: Array) -> Array:
    """Return the weight of the pairs whose event scores above its non-event; ties count half."""
    order = np.argsort(eta)
    starts = np.flatnonzero(np.diff(eta[order], prepend=-np.inf) > 10.0**-_TIE_DECIMALS)
    by_score = weights[..., order]
    if len(starts) < len(eta):
        by_score = np.add.reduceat(by_score, starts, axis=2)
    others, events = by_score[:, 0], by_score[:, 1]
    # For each weighting b, a sum over the distinct scores n.
    return np.asarray(np.einsum("bn,bn->b", events, np.cumsum(others, axis=1) - others / 2))


def _quick_slopes(eta: Array, weights: Array) -> Array:
    """Return b in logit π = a + b η under each weighting; NaN where it is not finite."""
    powers = np.array([np.ones(len(eta)), eta, eta**2])
    design = powers[:2]
    y, n = weights[:, 1], weights.sum(axis=1)

    def objective_at(points: Array, active: Array) -> Objective:
        linear = points @ design
        odds = np.exp(linear)
        chance = odds / (1 + odds)
        # Σ n log(1 + odds) - Σ y log odds, for each weighting b over the rows n.
        loss = np.einsum("bn,bn->b", n[active], np.log1p(odds))
        loss -= np.einsum("bn,bn->b", y[active], linear)
        expected = n[active] * chance
        # Entry (i, j) of the information is Σ n π (1 - π) η^(i + j).
        moments = (expected - expected * chance) @ powers.T
        return Objective(loss, (y[active] - expected) @ design.T, moments[:, [[0, 1], [1, 2]]])

    start = np.tile([0.0, 1.0], (len(y), 1))
    point, step, is_reached = newton(objective_at, start, _QUICK_TOLERANCE)
    slopes = point[:, 1]
    is_settled = np.abs(step[:, 1]) < _QUICK_STEP_SHARE * np.abs(slopes) + _QUICK_STEP_SHARE
    return np.where(is_reached & is_settled & (np.ptp(eta) > _NO_SPREAD), slopes, np.nan)
