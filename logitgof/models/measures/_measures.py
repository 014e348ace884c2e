"""Measures of predictions, each with the influence of every outcome, from which its error comes."""

import math
from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array
from logitgof.inference import Wald
from logitgof.inputs.formulas import restricted_cubic, spline_knots
from logitgof.models import Logit, Predicted, Sampling
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import weighted_refit
from logitgof.numerics import Objective, newton, solved

# Log-odds count as at most about ±23 in a recalibration.
_LEAST = 1e-10
_EVENTS_PER_KNOT = 15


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
        """Its variance is the sum of the squared influences of the independent units."""
        parts, sampling = rows.weighted * self.influence, rows.sampling
        if sampling is None and rows.groups is None:
            error = (
                math.sqrt(np.sum(parts * self.influence))
                if math.isnan(self.plain_error)
                else self.plain_error
            )
            return Wald(np.array([self.value]), np.array([[error]]), np.array([np.inf]))
        sampling = sampling or Sampling(rows.groups)
        units = sampling.units(parts.shape[1])
        spread = units.spread(np.bincount(sampling.codes(parts.shape[1]), parts.sum(axis=0)))
        return Wald(
            np.array([self.value]),
            np.array([[np.linalg.norm(spread)]]),
            np.array([units.df - self.lost_df]),
        )


def brier_score(rows: Predicted) -> Measurement:
    """For two outcomes it is the event's squared error, and for more the sum over them all."""
    return _mean(rows, _squared_errors(rows.p))


def _squared_errors(p: Array) -> Array:
    squares = np.sum(p**2, axis=0) - 2 * p + 1
    return np.asarray(squares / 2 if len(p) == 2 else squares)


def error_if_calibrated(name: str, rows: Predicted) -> float:
    """Return that of the Brier score or the log loss, for outcomes drawn from the predictions."""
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
    """For ordered outcomes it is the mean rank's concordance; else Hand and Till's (2001)."""
    weights, count = rows.weighted, len(rows.p)
    if count == 2 or rows.is_ordinal:
        return _concordance(
            np.arange(count) @ rows.p, weights, rows.groups if rows.is_relative else None
        )
    present, influence, values = np.flatnonzero(weights.any(axis=1)), np.zeros(weights.shape), []
    for own, other in permutations(present, 2):
        some = np.flatnonzero(weights[own] + weights[other])
        value, part, *_ = _concordance(rows.p[own, some], weights[np.ix_([other, own], some)], None)
        influence[np.ix_([other, own], some)] += part
        values.append(value)
    return Measurement(
        float(np.mean(values)) if values else math.nan, influence / max(len(values), 1)
    )


def _concordance(scores: Array, weights: Array, sets: Array | None) -> Measurement:
    """Return the share of the pairs with unlike outcomes that the scores put in order.

    The influences are the placements of DeLong, DeLong and Clarke-Pearson (1988), from one sort.
    """
    # Rounding joins probabilities that differ in their last bits alone.
    places = np.unique(np.round(np.log(scores + 1e-300), 12), return_inverse=True)[1]
    sets = np.zeros(len(places), dtype=int) if sets is None else pd.factorize(sets)[0]
    if sets.any():
        places = np.unique(sets * len(places) + places, return_inverse=True)[1]
    ties = np.array([np.bincount(places, own) for own in weights])
    totals = np.array([np.bincount(sets, own) for own in weights])
    # For each outcome, the weight of a row's set that scores below the row; ties count half.
    earlier_sets = np.cumsum(totals, axis=1) - totals
    below = (np.cumsum(ties, axis=1) - ties / 2)[:, places] - earlier_sets[:, sets]
    lower, partners = np.tri(len(weights), k=-1), totals.sum(axis=0)[sets] - totals[:, sets]
    right = lower @ below + lower.T @ (totals[:, sets] - below)
    pairs = np.sum(weights * partners) / 2
    value = float(np.sum(weights * right) / 2 / pairs)
    # A pair within a set is in that set's sum twice. Otherwise each outcome's variance takes n - 1.
    scale = 0.5 if sets.any() else np.sqrt(totals / np.maximum(totals - 1, totals / 2 + 1e-300))
    return Measurement(value, (right - value * partners) / pairs * scale)


def observed_over_expected(rows: Predicted) -> Measurement:
    weights = rows.weighted
    value = float(weights[1].sum() / (expected := weights.sum(axis=0) @ rows.p[1]))
    return Measurement(value, (np.array([[0], [1]]) - value * rows.p[1]) / expected)


def intercept(rows: Predicted) -> Measurement:
    """It is fitted with the slope held at 1."""
    eta = _logits(rows.p)
    return _recalibrated(rows, np.ones((len(eta), 1)), eta).coefficient(0)


def slope(rows: Predicted) -> Measurement:
    """It is b in logit π = a + b logit p; or for several outcomes and sets, in π ∝ exp(a) p^b."""
    if len(rows.p) > 2 or rows.is_relative:
        return _power(rows)
    eta = _logits(rows.p)
    return _recalibrated(rows, np.column_stack([np.ones(len(eta)), eta]), 0 * eta).coefficient(1)


def calibration_error(rows: Predicted) -> Measurement:
    """Return the mean distance between the predictions and the observed rates.

    For two outcomes the rates are a logistic spline in logit p (Austin and Steyerberg 2019).
    """
    if len(rows.p) > 2:
        return _top_label_error(rows)
    eta, weights, is_open = _logits(rows.p), rows.weighted, rows.p.min(axis=0) > 0
    if not is_open.any():
        return _mean(rows, np.abs([[0], [1]] - rows.p[1]))
    knots = spline_knots(
        eta[is_open], int(np.clip(rows.counts.sum(axis=1).min() / _EVENTS_PER_KNOT + 1, 3, 5))
    )
    splines = [restricted_cubic(knots, eta)] if len(knots) > 2 else []
    # Where the spline separates the outcomes, a line must do. Equal predictions have a constant.
    for curve in *splines, eta[:, None] if np.ptp(eta[is_open]) > 1e-9 else np.zeros((len(eta), 0)):
        design = np.column_stack([np.ones(len(eta)), curve]) * is_open[:, None]
        line = _recalibrated(rows._replace(counts=rows.counts * is_open), design, 0 * eta)
        if line.is_finite:
            break
    else:
        return Measurement(math.nan, np.nan * weights)
    gaps, shares = line.p - rows.p[1], weights.sum(axis=0) / weights.sum()
    # No curve reaches a probability of 0 or 1, so there the distance is that of the outcome.
    value, own, *_ = _mean(rows, np.abs(np.where(is_open, gaps, [[0], [1]] - rows.p[1])))
    gradient = (shares * np.sign(gaps) * line.p * (1 - line.p)) @ line.design
    spread = np.sqrt(np.einsum("np,np->n", line.design @ line.covariance, line.design).clip(0))
    noise = float(shares * line.p * (1 - line.p) @ spread)
    return Measurement(value, own + line.influence(gradient), noise=noise)


def _top_label_error(rows: Predicted) -> Measurement:
    """Take each row's likeliest outcome, with its rates in ten bins of equal width."""
    is_top = np.arange(len(rows.p))[:, None] == rows.p.argmax(axis=0)
    errors, bins = is_top - rows.p.max(axis=0), tenths(rows.p.max(axis=0))
    signs = np.sign(np.bincount(bins, np.sum(rows.weighted * errors, axis=0)))
    noise = np.sqrt(np.bincount(bins, np.sum(rows.weighted * rows.weights * errors**2, axis=0)))
    return _mean(rows, signs[bins] * errors)._replace(noise=noise.sum() / rows.weighted.sum())


def tenths(p: Array) -> Array:
    """Number the bins (0, 0.1], (0.1, 0.2] and so on from 0."""
    return np.asarray(np.maximum(np.ceil(10 * p - 1e-9) - 1, 0), dtype=int)


class _Recalibration(NamedTuple):
    design: Array
    point: Array
    p: Array
    covariance: Array
    is_finite: bool

    def influence(self, gradient: Array) -> Array:
        return np.asarray(
            (np.array([[0], [1]]) - self.p) * (self.design @ (self.covariance @ gradient))
        )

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
    p, to_columns = special.expit(eta[:, 0]), model.space.to_columns
    information = model.information((n * p * (1 - p))[:, None])[..., 0]
    is_finite = (
        is_reached[0]
        and model.space.rank == design.shape[1]
        and np.linalg.eigvalsh(information)[0] > 1e-6 / len(n)
    )
    covariance = to_columns @ solved(information, to_columns.T)
    return _Recalibration(
        design, to_columns @ model.coordinates(eta)[:, 0], p, covariance, bool(is_finite)
    )


def _logits(p: Array) -> Array:
    return np.asarray(np.log(np.maximum(p[1], _LEAST) / np.maximum(p[0], _LEAST)))


def _power(rows: Predicted) -> Measurement:
    """Fit a choice among a row's outcomes or a set's members, with log p as the covariate."""
    count, length = rows.p.shape
    logs, influence = np.log(np.maximum(rows.p, _LEAST)), np.zeros(rows.p.shape)
    if rows.is_relative:
        y, choices, x = rows.weighted[1], pd.factorize(rows.groups)[0], logs[1:]
        offset = np.log(rows.weighted.sum(axis=0))
    else:
        y = rows.weighted.ravel()
        choices = np.tile(np.arange(length), count)
        offset = np.zeros(logs.size)
        x = np.vstack([logs.ravel(), np.repeat(np.eye(count)[1:], length, axis=1)])
    sizes = np.bincount(choices, y)[choices]

    def centred(point: Array) -> tuple[Array, Array]:
        odds = np.exp(point @ x + offset)
        shares = odds / np.bincount(choices, odds)[choices]
        return shares, x - np.array([np.bincount(choices, shares * own)[choices] for own in x])

    def objective_at(points: Array, _: Array) -> Objective:
        shares, own = centred(points[0])
        return Objective(
            -special.xlogy(y, shares).sum()[None],
            (own @ y)[None],
            (own * (sizes * shares) @ own.T)[None],
        )

    (point,), (step,), (is_reached,) = newton(objective_at, np.eye(len(x))[:1], 1e-9)
    row = solved(objective_at(point[None], point).information[0], np.eye(len(x)))[0]
    influence[int(rows.is_relative) :] = (row @ centred(point)[1]).reshape(-1, length)
    is_finite = is_reached and abs(step[0]) < 1e-2 and row[0] < 1e6
    return Measurement(float(point[0]) if is_finite else math.nan, influence)


Measurer = Callable[[Predicted], Measurement]
_MEASURES: dict[str, Measurer] = {
    one.__name__: one
    for one in (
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
    lacking = (
        {"observed_over_expected", "intercept"} if len(rows.p) > 2 or rows.is_relative else set()
    )
    lacking |= {"calibration_error"} if rows.is_relative else set()
    return [name for name in _MEASURES if name not in lacking]


def measurement(name: str, rows: Predicted) -> Measurement:
    """A recalibration sets aside the outcomes that were given a probability of 0 or 1."""
    if np.isnan(rows.p).any():
        return Measurement(math.nan, np.full(rows.p.shape, np.nan))
    if name in ("intercept", "slope") and not rows.is_relative:
        is_sure = (rows.p == 0).any(axis=0) if len(rows.p) == 2 else rows.p == 0
        rows = rows._replace(counts=rows.counts * ~is_sure) if is_sure.any() else rows
    with np.errstate(all="ignore"):
        return _MEASURES[name](rows)


def quick_measures(p: Array, weights: Array) -> Array:
    """Return the AUC, Brier score, log loss and slope under each of some (2, rows) weights.

    A bootstrap spends most of its time here. It needs no errors, and the sort and the logarithms
    are shared.
    """
    logs, totals = np.log(p), weights.sum(axis=2)
    order = np.argsort(eta := logs[1] - logs[0])
    starts = np.flatnonzero(np.diff(eta[order], prepend=-np.inf) > 1e-12)
    ties = (
        weights[..., order]
        if len(starts) == len(eta)
        else np.add.reduceat(weights[..., order], starts, axis=2)
    )
    right = np.einsum("bn,bn->b", ties[:, 1], np.cumsum(ties[:, 0], axis=1) - ties[:, 0] / 2)
    flat, design = weights.reshape(len(weights), -1), np.array([np.ones(len(eta)), eta, eta**2])
    y, n = weights[:, 1], weights.sum(axis=1)

    def objective_at(points: Array, some: Array) -> Objective:
        linear = points @ design[:2]
        odds = np.exp(linear)
        chance = odds / (1 + odds)
        loss = np.einsum("bn,bn->b", n[some], np.log1p(odds)) - np.einsum(
            "bn,bn->b", y[some], linear
        )
        expected = n[some] * chance
        return Objective(
            loss,
            (y[some] - expected) @ design[:2].T,
            ((expected - expected * chance) @ design.T)[:, [[0, 1], [1, 2]]],
        )

    with np.errstate(all="ignore"):
        point, step, is_reached = newton(objective_at, np.tile([0.0, 1.0], (len(y), 1)), 1e-2)
        slopes = np.where(
            is_reached
            & (np.ptp(eta) > 1e-9)
            & (np.abs(step[:, 1]) < 0.1 * np.abs(point[:, 1]) + 0.1),
            point[:, 1],
            np.nan,
        )
        means = np.array([flat @ (p[::-1] ** 2).ravel(), -flat @ logs.ravel()]) / totals.sum(axis=1)
        return np.column_stack([right / totals.prod(axis=1), *means, slopes])
