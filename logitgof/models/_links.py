"""Inverse links, evaluated so that either tail keeps its digits."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array, InputError, check_choice

SMALLEST_PROBABILITY = 1e-300
# exp overflows a little past this.
_LARGEST_EXPONENT = 700
# At this predictor the cloglog's probability has long been 1, and its rate is still finite.
_LARGEST_LOG_RATE = 30


class Pair(NamedTuple):
    """A value for each of the two outcomes."""

    success: Array
    failure: Array

    def swapped(self) -> "Pair":
        return Pair(self.failure, self.success)


class NewtonTerms(NamedTuple):
    """Minus the log-likelihood, and each group's score and observed information."""

    loss: Array
    score: Array
    information: Array


class Curve(ABC):
    """An inverse link π at the linear predictors `eta`; the class itself stands for the link."""

    name: ClassVar[str]
    # π in Python, of a predictor that takes the place of {0}.
    written: ClassVar[str]
    is_log_concave: ClassVar[bool] = True

    def __init__(self, eta: Array) -> None:
        self.eta = eta

    @staticmethod
    @abstractmethod
    def quantile(p: Array) -> Array:
        """Return the linear predictor that gives probability `p`."""

    @abstractmethod
    def logs(self) -> Pair:
        """Return log π and log(1 - π)."""

    @abstractmethod
    def hazards(self) -> Pair:
        """Return π′ / π and π′ / (1 - π)."""

    @abstractmethod
    def bend(self) -> Array:
        """Return π″ / π′."""

    def probabilities(self) -> Pair:
        """Return π and 1 - π."""
        log_p, log_q = self.logs()
        return Pair(np.exp(log_p), np.exp(log_q))

    def positive_probabilities(self) -> Pair:
        p, q = self.probabilities()
        if min(p.min(initial=1), q.min(initial=1)) >= SMALLEST_PROBABILITY:
            return Pair(p, q)
        return Pair(np.maximum(p, SMALLEST_PROBABILITY), np.maximum(q, SMALLEST_PROBABILITY))

    def newton_terms(self, y: Array, n: Array) -> NewtonTerms:
        """Return the terms of y events in n trials, which are (groups, tables).

        With the hazards a = π′ / π and b = π′ / (1 - π), and c = π″ / π′, the score is
        y a - (n - y) b, and the information is y a (a - c) + (n - y) b (b + c).
        """
        log_p, log_q = self.logs()
        a, b = self.hazards()
        c = self.bend()
        up, down = y * a, (n - y) * b
        loss = -(y * log_p + (n - y) * log_q).sum(axis=0)
        return NewtonTerms(loss, up - down, up * (a - c) + down * (b + c))

    def row_terms(self, y: Array, n: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood and score."""
        log_p, log_q = self.logs()
        a, b = self.hazards()
        return y * log_p + (n - y) * log_q, y * a - (n - y) * b


class Logit(Curve):
    name = "logit"
    written = "1 / (1 + exp(-{0}))"

    @staticmethod
    def quantile(p: Array) -> Array:
        return np.asarray(special.logit(p))

    def logs(self) -> Pair:
        shared = np.log1p(np.exp(-np.abs(self.eta)))
        return Pair(np.minimum(self.eta, 0) - shared, np.minimum(-self.eta, 0) - shared)

    def probabilities(self) -> Pair:
        is_moderate = (
            self.eta.min(initial=0) > -_LARGEST_EXPONENT
            and self.eta.max(initial=0) < _LARGEST_EXPONENT
        )
        odds = np.exp(
            self.eta if is_moderate else np.clip(self.eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        )
        q = 1 / (1 + odds)
        odds *= q  # This is now π, with no second array.
        return Pair(odds, q)

    def hazards(self) -> Pair:
        return self.probabilities().swapped()

    def bend(self) -> Array:
        return np.asarray(-np.tanh(self.eta / 2))

    def newton_terms(self, y: Array, n: Array) -> NewtonTerms:
        # The bootstrap's inner loop. Working with the rarer outcome needs one exponential.
        size, sign = np.abs(self.eta), np.copysign(1.0, self.eta)
        odds = np.exp(-size)
        # The count of the rarer outcome: n - y where η > 0, and else y.
        rare = (n / 2 - y) * sign
        rare += n / 2
        common = odds + 1
        # loss = Σ rare |η| + n log(1 + odds), over the groups (axis n) of each table (axis b).
        loss = np.einsum("nb,nb->b", rare, size)
        logs = np.log1p(odds, out=size)
        loss += n[:, 0] @ logs if n.shape[1] == 1 else np.einsum("nb,nb->b", n, logs)
        # score = ±(expected - rare), and information = expected / (1 + odds).
        expected = np.divide(odds, common, out=odds)
        expected *= n
        score = np.subtract(expected, rare, out=rare)
        score *= sign
        return NewtonTerms(loss, score, np.divide(expected, common, out=common))

    def row_terms(self, y: Array, n: Array) -> tuple[Array, Array]:
        # Quadrature's inner loop, with one exponential: y η - n log(1 + e^η), and y - n π.
        eta = np.minimum(self.eta, _LARGEST_EXPONENT)
        total = np.exp(eta) + 1
        return y * eta - n * np.log(total), y - n + n / total


class Probit(Curve):
    name = "probit"
    written = "(1 + erf({0} / sqrt(2))) / 2"

    @staticmethod
    def quantile(p: Array) -> Array:
        return np.asarray(special.ndtri(p))

    def logs(self) -> Pair:
        return Pair(special.log_ndtr(self.eta), special.log_ndtr(-self.eta))

    def hazards(self) -> Pair:
        # φ(η) / Φ(η) = √(2 / π) / erfcx(-η / √2), which does not underflow.
        scaled = self.eta / np.sqrt(2)
        height = np.sqrt(2 / np.pi)
        return Pair(height / special.erfcx(-scaled), height / special.erfcx(scaled))

    def bend(self) -> Array:
        return -self.eta


class CLogLog(Curve):
    name = "cloglog"
    written = "1 - exp(-exp({0}))"

    @staticmethod
    def quantile(p: Array) -> Array:
        return np.asarray(np.log(-np.log1p(-p)))

    @cached_property
    def _rate(self) -> Array:
        return np.asarray(np.exp(np.minimum(self.eta, _LARGEST_LOG_RATE)))

    def logs(self) -> Pair:
        rate = self._rate
        # log π = log(1 - exp(-rate)), which for a small rate is η + log(exprel(-rate)).
        near_one = np.log1p(-np.exp(-np.maximum(rate, 1)))
        return Pair(np.where(rate > 1, near_one, self.eta + np.log(special.exprel(-rate))), -rate)

    def hazards(self) -> Pair:
        return Pair(1 / special.exprel(self._rate), self._rate)

    def bend(self) -> Array:
        return 1 - self._rate


class LogLog(Curve):
    name = "loglog"
    written = "exp(-exp(-{0}))"

    @staticmethod
    def quantile(p: Array) -> Array:
        return np.asarray(-np.log(-np.log(p)))

    @cached_property
    def _mirror(self) -> CLogLog:
        return CLogLog(-self.eta)

    def logs(self) -> Pair:
        return self._mirror.logs().swapped()

    def hazards(self) -> Pair:
        return self._mirror.hazards().swapped()

    def bend(self) -> Array:
        return -self._mirror.bend()


class Cauchit(Curve):
    name = "cauchit"
    written = "0.5 + atan({0}) / 3.141592653589793"
    is_log_concave = False

    @staticmethod
    def quantile(p: Array) -> Array:
        return np.asarray(np.tan(np.pi * (p - 0.5)))

    def probabilities(self) -> Pair:
        return Pair(np.arctan2(1, -self.eta) / np.pi, np.arctan2(1, self.eta) / np.pi)

    def logs(self) -> Pair:
        small = np.arctan2(1, np.abs(self.eta)) / np.pi
        rare, common = np.log(small), np.log1p(-small)
        return Pair(np.where(self.eta > 0, common, rare), np.where(self.eta > 0, rare, common))

    def hazards(self) -> Pair:
        p, q = self.probabilities()
        density = 1 / (np.pi * (1 + self.eta**2))
        return Pair(density / p, density / q)

    def bend(self) -> Array:
        return np.asarray(-2 * self.eta / (1 + self.eta**2))


Link = type[Curve]
LINKS: dict[str, Link] = {
    "logit": Logit,
    "probit": Probit,
    "cloglog": CLogLog,
    "loglog": LogLog,
    "cauchit": Cauchit,
}


def link_named(name: object) -> Link:
    risk_scales = {"log": "ratio", "identity": "difference"}
    if isinstance(name, str) and name.lower() in risk_scales:
        scale = risk_scales[name.lower()]
        raise InputError(
            f"There is no {name} link, as it can give risks beyond 1. For a risk {scale}, fit the "
            f"logit, and use fit(...).effects(scale={scale!r})."
        )
    return LINKS[check_choice(name, LINKS, "link")]


# Past this, a logit says little, and its square would let one surprise rule a score.
_SURE = 4.0


def winsorised_predictor(eta: Array) -> Array:
    """Return the predictors, with those past ±4 drawn in smoothly to at most twice that."""
    if eta.min(initial=0) >= -_SURE and eta.max(initial=0) <= _SURE:
        return eta
    inside = np.clip(eta, -_SURE, _SURE)
    return np.asarray(inside + _SURE * np.tanh((eta - inside) / _SURE))


# The links that a model with random effects can have.
MIXED_LINKS = "logit", "probit", "cloglog"


def two_probabilities(link: Link, eta: Array) -> Array:
    """Turn one predictor, on the first axis, into the chances of a non-event and of an event."""
    return np.array(link(eta[0]).probabilities()[::-1])
