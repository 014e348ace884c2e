"""The statistics, each a sum over cells of a term in the observed and expected count."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import special

from logitgof.core import Array, InputError, check_choice, check_real
from logitgof.distributions import half_deviance, log_factorial_excess, log_ratio

_NAMED_POWERS = {
    "pearson": (1.0, "Pearson's statistic"),
    "likelihood-ratio": (0.0, "likelihood ratio"),
    "freeman-tukey": (-0.5, "Freeman-Tukey statistic"),
    "cressie-read": (2 / 3, "Cressie-Read statistic"),
}


@dataclass(frozen=True)
class Divergence(ABC):
    label: str

    @abstractmethod
    def terms(self, counts: Array, expected: Array, total: float) -> Array:
        """Return each cell's part, with the linear term that makes it least near `expected`."""

    @abstractmethod
    def shape(self) -> tuple[float, float] | None:
        """Return the cubic and quartic coefficients (a, b) of the statistic's expansion."""

    def curvatures(self, probabilities: Array) -> Array:
        """Return the weight of each cell's Pearson term in the statistic's limit."""
        return np.ones(len(probabilities))

    @property
    def is_infinite_when_empty(self) -> bool:
        return False

    @property
    def is_pearson(self) -> bool:
        return False


@dataclass(frozen=True)
class Power(Divergence):
    power: float

    def terms(self, counts: Array, expected: Array, total: float) -> Array:
        return _power_terms(counts, expected, self.power)

    def shape(self) -> tuple[float, float]:
        return (self.power - 1) / 3, (self.power - 1) * (self.power - 2) / 12

    @property
    def is_infinite_when_empty(self) -> bool:
        return self.power <= -1

    @property
    def is_pearson(self) -> bool:
        return self.power == 1


@dataclass(frozen=True)
class Jensen(Divergence):
    order: float

    def terms(self, counts: Array, expected: Array, total: float) -> Array:
        middle = (counts + expected) / 2
        power = self.order - 1
        both = _power_terms(counts, middle, power) + _power_terms(expected, middle, power)
        return np.asarray(2 * self.order * (middle / total) ** power * both)

    def shape(self) -> tuple[float, float]:
        return (self.order - 2) / 2, 7 * (self.order - 2) * (self.order - 3) / 48

    def curvatures(self, probabilities: Array) -> Array:
        return np.asarray(self.order * probabilities ** (self.order - 1))


@dataclass(frozen=True)
class Probability(Divergence):
    """-2 log of the table's probability over that of the expected counts."""

    def terms(self, counts: Array, expected: Array, total: float) -> Array:
        excess = log_factorial_excess(counts) - log_factorial_excess(expected)
        return np.asarray(2 * (half_deviance(counts, expected) + excess))

    def shape(self) -> None:
        return None


def divergence_named(divergence: object, order: object) -> Divergence:
    alpha = check_real(order, "order")
    if not isinstance(divergence, Real):
        check_choice(divergence, [*_NAMED_POWERS, "jensen", "probability"], "divergence")
    if divergence == "jensen":
        if alpha <= 0:
            raise InputError(f"The Jensen difference needs an order above 0, not {alpha:g}.")
        return Jensen(f"Jensen difference of order {alpha:g}", alpha)
    if alpha != 1:
        raise InputError(
            "order= belongs to divergence='jensen'. For a power divergence, give its power "
            "as divergence=."
        )
    if divergence == "probability":
        return Probability("probability ordering")
    if isinstance(divergence, str):
        power, label = _NAMED_POWERS[divergence]
        return Power(label, power)
    power = check_real(divergence, "divergence")
    return Power(f"power divergence {power:g}", power)


def _power_terms(counts: Array, expected: Array, power: float) -> Array:
    """Return 2 (y ((y / m)^λ - 1) / λ - (y - m)) / (λ + 1), for counts y with the means m."""
    if power == 1:
        return np.asarray((counts - expected) ** 2 / expected)
    log = log_ratio(counts, expected)
    error = counts - expected
    with np.errstate(over="ignore"):
        if power >= -0.5:
            terms = (counts * log * special.exprel(power * log) - error) / (power + 1)
        else:  # The mirror image of the line above, which has no pole at -1.
            terms = (expected * log * special.exprel((power + 1) * log) - error) / power
    empty = expected / (power + 1) if power > -1 else np.inf
    return 2 * np.where(counts > 0, np.maximum(terms, 0.0), empty)
