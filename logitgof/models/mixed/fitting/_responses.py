"""How a row's outcomes depend on its predictor η, and on parameters of the response's own.

`eta` is (rows, tables), and `n` is (rows, 1). `y` counts each outcome but the first, on one more
axis in front. The tables may be points of quadrature, which share one `y`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from logitgof.core import Array
from logitgof.inference import Linearised
from logitgof.models import SMALLEST_PROBABILITY, Link, Logit, NewtonTerms
from logitgof.models.bioassay import LEAST_RATE, Rates
from logitgof.models.categorical import Ordinal

# The step of central differences, whose error is then about 1e-10.
STEP = 4e-6
# Every link has reached its limit here.
_FAR = 600.0
_LEAST_LINEAR_GAP = 1e-5


class RowTerms(NamedTuple):
    """Each row's log-likelihood, and its score in η and in each `natural` parameter."""

    log_likelihood: Array
    score: Array
    own_scores: Array


def with_first_outcome(y: Array, n: Array) -> Array:
    return np.concatenate([(n - y.sum(axis=0))[None], y])


@dataclass(frozen=True, eq=False)
class Response(ABC):
    """The response's own parameters, `alpha`, are on a scale with no bounds."""

    link: Link
    alpha: Array

    # Whether the log-likelihood is concave in η.
    is_concave: ClassVar[bool] = True

    def at(self, alpha: Array) -> Self:
        return replace(self, alpha=alpha)

    def take(self, rows: Array | slice) -> Self:
        return self

    def for_counts(self) -> Self:
        """Return the response that takes any counts, even fractions."""
        return self

    @cached_property
    def natural(self) -> Linearised:
        """The thresholds or rates that `alpha` stands for."""
        return Linearised(self.alpha, np.eye(len(self.alpha)))

    @abstractmethod
    def probabilities(self, eta: Array) -> Array:
        """Return those of every outcome, on a first axis."""

    @abstractmethod
    def row_terms(self, eta: Array, y: Array, n: Array) -> RowTerms: ...

    @abstractmethod
    def newton_terms(self, eta: Array, y: Array, n: Array) -> NewtonTerms: ...

    @property
    def weighs_by_observed(self) -> bool:
        """Whether the `weights` are the observed information."""
        return True

    def weights(self, eta: Array, y: Array, n: Array) -> Array:
        """Return the information in η that Laplace's approximation takes."""
        return self.newton_terms(eta, y, n).information

    def weights_and_slopes(self, eta: Array, y: Array, n: Array) -> tuple[Array, Array]:
        rise = self.weights(eta + STEP, y, n) - self.weights(eta - STEP, y, n)
        return self.weights(eta, y, n), rise / (2 * STEP)

    def drawn(self, generator: np.random.Generator, eta: Array, n: Array) -> Array:
        p = self.probabilities(eta)
        if n.max() == 1:
            is_reached = generator.random(eta.shape) < np.cumsum(p[:0:-1], axis=0)[::-1]
            is_reached[:-1] &= ~is_reached[1:]
            return np.asarray(is_reached * n)
        if len(p) == 2:
            return 1.0 * generator.binomial(n.astype(np.int64), p[1])[None]
        counts = generator.multinomial(n.astype(np.int64), np.moveaxis(p / p.sum(axis=0), 0, -1))
        return 1.0 * np.moveaxis(counts, -1, 0)[1:]


class BinomialResponse(Response):
    """As in lme4, the weights are the expected information."""

    def probabilities(self, eta: Array) -> Array:
        return np.array(self.link(eta).probabilities()[::-1])

    def row_terms(self, eta: Array, y: Array, n: Array) -> RowTerms:
        return RowTerms(*self.link(eta).row_terms(y[0], n), np.zeros((0, *eta.shape)))

    def newton_terms(self, eta: Array, y: Array, n: Array) -> NewtonTerms:
        return self.link(eta).newton_terms(y[0], n)

    @property
    def weighs_by_observed(self) -> bool:
        return self.link is Logit

    def drawn(self, generator: np.random.Generator, eta: Array, n: Array) -> Array:
        if n.max() > 1:
            return super().drawn(generator, eta, n)
        is_event = generator.random(eta.shape) < self.link(eta).probabilities().success
        return np.asarray(is_event * n)[None]

    def weights(self, eta: Array, y: Array, n: Array) -> Array:
        return self.weights_and_slopes(eta, y, n)[0]

    def weights_and_slopes(self, eta: Array, y: Array, n: Array) -> tuple[Array, Array]:
        # w = n F'² / (F (1 - F)), a product of the link's two hazards.
        curve = self.link(eta)
        up, down = curve.hazards()
        weights = n * up * down
        return weights, weights * (2 * curve.bend() - up + down)


class _Cell(NamedTuple):
    """So many `outcomes` of the category between two thresholds less η.

    It has the probability `p`, and the ratios are the density at each end over that.
    """

    category: Array
    outcomes: Array
    p: Array
    upper: Array
    lower: Array
    upper_ratio: Array
    lower_ratio: Array


@dataclass(frozen=True, eq=False)
class OrdinalResponse(Response):
    """P(y <= j) = F(θ_j - η). `alpha` has the gaps between the thresholds.

    These have a mean of 0, as η has an intercept. As in R's clmm, the weights are the observed
    information. If it `is_single`, no row has more than one outcome.
    """

    is_single: bool

    def for_counts(self) -> Self:
        return replace(self, is_single=False)

    @cached_property
    def natural(self) -> Linearised:
        sums = np.tri(len(self.alpha) + 1, len(self.alpha), -1)
        centred = sums - sums.mean(axis=0)
        # Profiles need thresholds that are linear in α, so it bends only to keep a gap above 0.
        slopes = np.exp(np.minimum(self.alpha / _LEAST_LINEAR_GAP - 1, 0))
        gaps = np.maximum(self.alpha, _LEAST_LINEAR_GAP) * slopes
        return Linearised(centred @ gaps, centred * slopes)

    @property
    def _family(self) -> Ordinal:
        return Ordinal(len(self.alpha) + 2, self.link)

    def probabilities(self, eta: Array) -> Array:
        return self._family.probabilities(np.subtract.outer(self.natural.values, eta))

    def _cells(self, eta: Array, y: Array, n: Array) -> Iterator[_Cell]:
        """Yield each category with its counts; for single outcomes, just each row's own."""
        ends = np.array([-_FAR, *self.natural.values, _FAR])
        if self.is_single:
            counts = [(np.tensordot(np.arange(1, len(y) + 1), y, 1).astype(int), n)]
        else:
            counts = [(np.array([[k]]), c) for k, c in enumerate(with_first_outcome(y, n))]
        for category, count in counts:
            upper, lower = ends[category + 1] - eta, ends[category] - eta
            top, bottom = self.link(upper).probabilities(), self.link(lower).probabilities()
            # This form of the difference keeps its digits in either tail.
            p = top.success * bottom.failure - bottom.success * top.failure + SMALLEST_PROBABILITY
            ratios = (self._family.density(end) / p for end in (upper, lower))
            yield _Cell(category, count, p, upper, lower, *ratios)

    def row_terms(self, eta: Array, y: Array, n: Array) -> RowTerms:
        places = np.arange(len(y))[:, None, None]
        log_likelihood = own_scores = np.zeros(())
        for cell in self._cells(eta, y, n):
            log_likelihood = log_likelihood + cell.outcomes * np.log(cell.p)
            own_scores = own_scores + cell.outcomes * (cell.category == places) * cell.upper_ratio
            own_scores -= cell.outcomes * (cell.category == places + 1) * cell.lower_ratio
        # To raise η is to lower every threshold.
        return RowTerms(log_likelihood, -own_scores.sum(axis=0), own_scores)

    def newton_terms(self, eta: Array, y: Array, n: Array) -> NewtonTerms:
        """An outcome has the score p′ / p, and the information (p′ / p)² - p″ / p."""
        loss = score = information = np.zeros(())
        for cell in self._cells(eta, y, n):
            first = cell.lower_ratio - cell.upper_ratio
            second = cell.upper_ratio * self.link(cell.upper).bend()
            second -= cell.lower_ratio * self.link(cell.lower).bend()
            loss = loss - np.sum(cell.outcomes * np.log(cell.p), axis=0)
            score = score + cell.outcomes * first
            information = information + cell.outcomes * (first * first - second)
        return NewtonTerms(loss, score, information)


@dataclass(frozen=True, eq=False)
class AbbottResponse(Response):
    """π = c + (1 - c - λ) F(η), with each estimated rate as sin²α, so that 0 is no boundary.

    `floors` is that of `Rates`. The weights are the expected information, as the observed one can
    be negative. η is infinite in a control group, and in a row that separation puts at a plateau.
    """

    rates: Rates
    floors: Array

    is_concave: ClassVar[bool] = False

    def take(self, rows: Array | slice) -> Self:
        return replace(self, floors=self.floors[rows])

    @cached_property
    def natural(self) -> Linearised:
        return Linearised(np.sin(self.alpha) ** 2, np.diag(np.sin(2 * self.alpha)))

    def _curve(self, eta: Array) -> tuple[Array, Array, Array, Array]:
        """Return the (2, ...) probabilities, ∂π/∂η, F and 1 - F."""
        known, dummies = self.rates.background_terms(self.floors)
        estimates = self.natural.values
        c = np.maximum(known + estimates[: len(dummies)] @ dummies, LEAST_RATE)[:, None]
        lapse = estimates[-1] if self.rates.lapse is None else self.rates.lapse
        curve = self.link(np.clip(eta, -_FAR, _FAR))
        F, rest = curve.probabilities()
        p = np.array([(1 - c) * rest + lapse * F + SMALLEST_PROBABILITY, c + (1 - c - lapse) * F])
        return p, (1 - c - lapse) * F * curve.hazards().success, F, rest

    def probabilities(self, eta: Array) -> Array:
        return self._curve(eta)[0]

    def row_terms(self, eta: Array, y: Array, n: Array) -> RowTerms:
        (q, p), slope, F, rest = self._curve(eta)
        in_pi = y[0] / p - (n - y[0]) / q
        # ∂π/∂c = 1 - F, and ∂π/∂λ = -F.
        dummies = self.rates.background_terms(self.floors)[1][..., None]
        of_rates = np.concatenate([dummies * rest, -F[None]])[: len(self.alpha)]
        return RowTerms(y[0] * np.log(p) + (n - y[0]) * np.log(q), in_pi * slope, in_pi * of_rates)

    def newton_terms(self, eta: Array, y: Array, n: Array) -> NewtonTerms:
        (q, p), slope, *_ = self._curve(eta)
        events, others = y[0], n - y[0]
        up, down = slope / p, slope / q
        score = events * up - others * down
        bend = self.link(np.clip(eta, -_FAR, _FAR)).bend()
        loss = -np.sum(events * np.log(p) + others * np.log(q), axis=0)
        return NewtonTerms(loss, score, events * up * up + others * down * down - score * bend)

    @property
    def weighs_by_observed(self) -> bool:
        return False

    def weights(self, eta: Array, y: Array, n: Array) -> Array:
        (q, p), slope, *_ = self._curve(eta)
        return np.asarray(n * (slope / p) * (slope / q))
