"""Okamoto's (1963) expansion of the distribution of W, with the term Q33 corrected."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial, hermite_e
from scipy import special

from logitgof.core import Array

# Beyond so many standard deviations the normal density is 0 in floating point.
_FARTHEST = 40
# Each coefficient's divisor, as positions in (N1, N2, n). Their count is the term's order.
_DIVISORS = {
    "a1": (0,),
    "a2": (1,),
    "a3": (2,),
    "b11": (0, 0),
    "b22": (1, 1),
    "b12": (0, 1),
    "b13": (0, 2),
    "b23": (1, 2),
    "b33": (2, 2),
}


@dataclass(frozen=True)
class OkamotoCoefficients:
    """The coefficients of the first group's error rate, equation (2.9) of Okamoto (1963).

    The rate is Φ(-D/2) + a1/N1 + a2/N2 + a3/n + b11/N1² + b22/N2² + b12/(N1 N2) + b13/(N1 n)
    + b23/(N2 n) + b33/n². `b33` is the corrected term, not the printed one.
    """

    a1: float
    a2: float
    a3: float
    b11: float
    b22: float
    b12: float
    b13: float
    b23: float
    b33: float


def operators(D: float, p: int) -> dict[str, Polynomial]:
    """Return the polynomial in d = d/dc behind each coefficient: (2.5), (2.6) and (2.12)."""
    d = Polynomial([0, 1])
    plus, minus, double = d**2 + D * d, d**2 - D * d, 2 * d**2 - D * d
    L1 = (d**4 + p * plus) / (2 * D**2)
    L2 = (minus**2 + p * minus) / (2 * D**2)
    L3 = (double**2 + 2 * (p + 1) * (3 * d**2 - D * d)) / 4
    Q11 = (2 * d**4 * plus + p * plus**2) / (4 * D**4)
    Q22 = (2 * minus**3 + p * minus**2) / (4 * D**4)
    Q12 = (2 * d**4 * minus + p * d**4) / (2 * D**4)
    Q13 = (
        4 * d**4 * double + 2 * (5 * p + 7) * d**4 - D**2 * d**2 + (p**2 + p) * (3 * d**2 + D * d)
    ) / (2 * D**2)
    Q23 = (
        2 * minus * double**2
        + 2 * (5 * p + 7) * d**4
        + (3 * p + 4) * (D**2 * d**2 - 4 * D * d**3)
        + (p**2 + p) * (3 * d**2 - D * d)
    ) / (2 * D**2)
    Q33 = (
        2 * double**2 * (7 * d**2 - 2 * D * d)
        + 3 * (29 * p + 55) * d**4
        - 12 * (5 * p + 9) * D * d**3
        + 3 * (3 * p + 5) * D**2 * d**2
        + 6 * (6 * p**2 + 13 * p + 9) * d**2
        - 6 * (p + 1) ** 2 * D * d
    ) / 12
    return {
        "a1": L1,
        "a2": L2,
        "a3": L3,
        "b11": L1**2 / 2 + Q11,
        "b22": L2**2 / 2 + Q22,
        "b12": L1 * L2 + Q12,
        "b13": L1 * L3 + Q13,
        "b23": L2 * L3 + Q23,
        "b33": L3**2 / 2 + Q33,
    }


def coefficients(D: float, p: int) -> OkamotoCoefficients:
    point = np.asarray(-D / 2)
    return OkamotoCoefficients(
        **{name: float(_applied(operator, point)) for name, operator in operators(D, p).items()}
    )


def series_tail(
    w: Array, upper: bool, order: int, D: float, p: int, sizes: tuple[int, int, int]
) -> Array:
    """Return P(W < w) for the first group, or its complement; `sizes` holds N1, N2 and n."""
    c = np.clip(w / D - D / 2, -_FARTHEST, _FARTHEST)
    correction = np.zeros(c.shape)
    if order:
        for name, operator in operators(D, p).items():
            if len(_DIVISORS[name]) <= order:
                correction += _applied(operator, c) / math.prod(sizes[i] for i in _DIVISORS[name])
    return np.asarray(special.ndtr(-c) - correction if upper else special.ndtr(c) + correction)


def _applied(operator: Polynomial, c: Array) -> Array:
    """Apply a polynomial in d/dc, without a constant term, to Φ."""
    density = np.exp(-(c**2) / 2) / math.sqrt(2 * math.pi)
    return np.asarray(hermite_e.hermeval(-c, operator.coef[1:]) * density)
