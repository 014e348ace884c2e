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


class Pass(NamedTuple):
    """By class: `expected` counts and their `variance`. By row: the rest.

    `mean_log`, `log_variance` and `log_fourth` are cumulants of an outcome's log-probability.
    `squares` sums
    the squared probabilities, and `keys` orders the rows by their values.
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


def one_pass(data: Classified) -> Pass:
    count, classes = len(data.codes), len(data.classes)
    top = np.zeros(count, dtype=int)
    found = Pass._make([*np.zeros((2, classes)), top, *np.zeros((5, count))])
    mixer = np.random.default_rng(0).random(classes)
    for run, p in data.pieces():
        logs = floored_log(p)
        found.expected[:] += p.sum(axis=0)
        found.variance[:] -= np.einsum("nk,nk->k", p, p)
        found.top[run], found.keys[run] = p.argmax(axis=1), np.einsum("nk,k->n", p, mixer)
        found.mean_log[run], found.squares[run] = (np.einsum("nk,nk->n", p, v) for v in (logs, p))
        logs -= found.mean_log[run, None]
        p *= np.square(logs, out=logs)
        found.log_variance[run] = p.sum(axis=1)
        found.log_fourth[run] = np.einsum("nk,nk->n", p, logs) - 3 * found.log_variance[run] ** 2
    found.variance[:] += found.expected
    return found


def inverse_temperature(data: Classified, order: Array) -> float:
    """Return the factor on the logits that fits best; it is negative if they run backwards."""
    some = order[:: math.ceil(len(order) * len(data.classes) / _MOST_VALUES)]
    some = some[data.chances(data.codes)[some] > 0]
    p = np.vstack([piece for _, piece in data.pieces(some)])
    logs, is_possible = np.log(np.where(p > 0, p, 1.0)), p > 0
    own = logs[np.arange(len(some)), data.codes[some]].sum()

    def objective_at(point: Array, _: Array) -> Objective:
        scaled = np.where(is_possible, point[0, 0] * logs, -np.inf)
        peak = scaled.max(axis=1, keepdims=True)
        q = np.exp(scaled - peak)
        totals = q.sum(axis=1)
        q *= logs / totals[:, None]
        means = q.sum(axis=1)
        loss = np.sum(np.log(totals)) + peak.sum() - point[0, 0] * own
        spread = np.vdot(q, logs) - means @ means
        return Objective(np.array([loss]), np.array([[own - means.sum()]]), np.array([[[spread]]]))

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
        for run, p in self.data.pieces(self.order):
            edges, own = np.cumsum(p, axis=1, out=p), codes[run]
            for first in range(0, len(p), step := max(1, 2**17 // size)):
                own[first : first + step] = _inverted(edges[first : first + step], generator, size)
        return type(self)(self.data, self.order, codes)


def _inverted(edges: Array, generator: np.random.Generator, size: int) -> Array:
    """Count each row's edges below each of its uniform draws, by bisection on all at once."""
    rows, count = edges.shape
    uniform = generator.random((rows, size)) * edges[:, -1:]
    starts, flat = np.arange(rows)[:, None] * count, edges.ravel()
    places, left = np.repeat(starts, size, axis=1), count
    while left > 1:
        half = left // 2
        places += (flat.take(places + (half - 1)) <= uniform) * half
        left -= half
    return np.asarray(places - starts)
