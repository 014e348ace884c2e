"""Nothing is fitted: one pass gives the probabilities' moments, and draws are exact."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from logitgof.core import Array
from logitgof.models.classes._data import Classified
from logitgof.numerics import ROUGH, Objective, newton
from logitgof.resampling import Tables

# A log-probability counts as at least this, so that one surprise cannot rule the temperature.
LEAST_LOG = -12.0
# A sample of this many values finds the temperature to its two printed digits.
_MOST_VALUES = 4_000_000
# Outcomes are drawn about this many at a time, which bounds the bisection's arrays.
_DRAWS_AT_ONCE = 2**17


class ProbabilityMoments(NamedTuple):
    """What one pass over the probabilities gives: by class, `expected` counts and their `variance`.

    The rest are by row. `top` is the most probable class. `mean_log`, `log_variance` and
    `log_fourth` are cumulants of an outcome's log-probability. `squares` sums the squared
    probabilities, and `keys` orders the rows by their values.
    """

    expected: Array
    variance: Array
    top: Array
    mean_log: Array
    log_variance: Array
    log_fourth: Array
    squares: Array
    keys: Array


def floored_log(p: Array) -> Array:
    return np.asarray(np.log(np.maximum(p, math.exp(LEAST_LOG))))


def probability_moments(data: Classified) -> ProbabilityMoments:
    count, classes = len(data.codes), len(data.classes)
    expected, variance = np.zeros((2, classes))
    mean_log, log_variance, log_fourth, squares, keys = np.zeros((5, count))
    top = np.zeros(count, dtype=int)
    mixer = np.random.default_rng(0).random(classes)
    for run, p in data.pieces():  # The axes are n for rows and k for classes.
        expected += p.sum(axis=0)
        variance -= np.einsum("nk,nk->k", p, p)
        top[run] = p.argmax(axis=1)
        keys[run] = np.einsum("nk,k->n", p, mixer)
        squares[run] = np.einsum("nk,nk->n", p, p)
        # With d = log p - Σ p log p, the cumulants are κ₂ = Σ p d² and κ₄ = Σ p d⁴ - 3 κ₂².
        logs = floored_log(p)
        mean_log[run] = np.einsum("nk,nk->n", p, logs)
        logs -= mean_log[run, None]
        d_squared = np.square(logs, out=logs)
        p *= d_squared
        log_variance[run] = p.sum(axis=1)
        log_fourth[run] = np.einsum("nk,nk->n", p, d_squared) - 3 * log_variance[run] ** 2
    variance += expected  # Σ p (1 - p) = Σ p - Σ p².
    return ProbabilityMoments(
        expected, variance, top, mean_log, log_variance, log_fourth, squares, keys
    )


def inverse_temperature(data: Classified, order: Array) -> float:
    """Return the factor on the logits that fits best; it is negative if they run backwards."""
    sampled = order[:: math.ceil(len(order) * len(data.classes) / _MOST_VALUES)]
    sampled = sampled[data.chances(data.codes)[sampled] > 0]
    p = np.vstack([piece for _, piece in data.pieces(sampled)])
    is_possible = p > 0
    logs = np.log(np.where(is_possible, p, 1.0))
    observed = logs[np.arange(len(sampled)), data.codes[sampled]].sum()

    def objective_at(point: Array, _: Array) -> Objective:
        # At the factor b, q is proportional to p^b, and the loss is Σ log Σ p^b - b Σ log p(y).
        # The score is Σ log p(y) less its mean under q, and the information is its variance.
        scaled = np.where(is_possible, point[0, 0] * logs, -np.inf)
        peak = scaled.max(axis=1, keepdims=True)
        q = np.exp(scaled - peak)
        totals = q.sum(axis=1)
        q *= logs / totals[:, None]
        means = q.sum(axis=1)
        loss = np.sum(np.log(totals)) + peak.sum() - point[0, 0] * observed
        information = np.vdot(q, logs) - means @ means
        return Objective(
            np.array([loss]), np.array([[observed - means.sum()]]), np.array([[[information]]])
        )

    with np.errstate(all="ignore"):
        return float(newton(objective_at, np.ones((1, 1)), ROUGH).point[0, 0])


@dataclass(eq=False)
class Outcomes(Tables):
    """Tables of outcomes, as (rows, tables) `codes`, with the data's rows in this `order`."""

    data: Classified
    order: Array
    codes: Array

    @property
    def width(self) -> int:
        # Each block pays for a pass over the probabilities, and its codes are small.
        return max(len(self.order) // 32, len(self.data.classes) // 4, 8)

    @property
    def is_usable(self) -> Array:
        return np.ones(self.codes.shape[1], dtype=bool)

    def take(self, tables: Array) -> Self:
        return type(self)(self.data, self.order, self.codes[:, tables])

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        count = len(self.data.classes)
        codes = np.empty((len(self.order), size), dtype=np.min_scalar_type(count))
        step = max(1, _DRAWS_AT_ONCE // size)
        for run, p in self.data.pieces(self.order):
            edges = np.cumsum(p, axis=1, out=p)
            for first in range(0, len(p), step):
                rows = slice(first, first + step)
                codes[run][rows] = _inverted(edges[rows], generator, size)
        return type(self)(self.data, self.order, codes)


def _inverted(edges: Array, generator: np.random.Generator, size: int) -> Array:
    """Count each row's edges below each of its uniform draws, by bisection on all at once."""
    rows, count = edges.shape
    uniform = generator.random((rows, size)) * edges[:, -1:]
    flat = edges.ravel()
    starts = np.arange(rows)[:, None] * count
    places = np.repeat(starts, size, axis=1)
    remaining = count
    while remaining > 1:
        half = remaining // 2
        places += (flat.take(places + (half - 1)) <= uniform) * half
        remaining -= half
    return np.asarray(places - starts)
