"""The Bartlett factor of the deviance. docs/methods/regression.md gives the formulas."""

from dataclasses import dataclass

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.core._types import Array

_VALUES_PER_BLOCK = 2**20


@dataclass(frozen=True)
class BartlettCoefficients:
    """The terms of Theorem 1 of Taneichi, Sekiya and Toyama (2011), at the fitted values."""

    A1: float
    A2: float
    A3: float
    A4: float
    B1: float
    B2: float

    @property
    def v0(self) -> float:
        """The factor is ``1 + 2 * v0 / (n * df)`` for n trials in all."""
        return (
            -6 * self.A1 + 4 * self.A2 + 6 * self.A3 - 9 * self.A4 + 2 * self.B1 + 3 * self.B2
        ) / 24


def logit_coefficients(fits: Fits) -> BartlettCoefficients:
    n = fits.n.sum()
    w, u = fits.variance / n, fits.whitened * np.sqrt(n)
    sigma, skew = fits.predictor_variance * n, fits.skew
    quadratic = 1 - 3 * fits.variance / fits.n
    with np.errstate(over="ignore"):
        return BartlettCoefficients(
            A1=float(np.sum(quadratic / w)),
            A2=float(np.sum(skew**2 / w)),
            A3=float(np.sum(w * quadratic * sigma**2)),
            A4=float(np.sum(w * skew**2 * sigma**2)),
            B1=float(_cubic_form(u, w * skew, w * skew)[0]),
            B2=float(_squared_total(u, w * skew * sigma)[0]),
        )


def bartlett_factor(fits: Fits) -> Array:
    """Return 1 - (ε_N - ε_p) / f for any link, where ε_N is that of the saturated model."""
    with np.errstate(over="ignore"):
        saturated = np.sum((1 - fits.variance / fits.n) / (6 * fits.variance), axis=0)
    return np.asarray(1 - (saturated - cordeiro_term(fits)) / fits.model.df)


def cordeiro_term(fits: Fits) -> Array:
    """Return Cordeiro's (1983) ε_p: the likelihood ratio against the truth has mean p + ε_p."""
    if fits.model.space.rank == 0:
        return np.zeros(fits.y.shape[1])
    u, z, weight = fits.whitened, fits.predictor_variance, fits.weight
    bend, tilt = fits.curve.bend(), fits.skew * fits.gain
    F = weight * bend
    G = F - weight * tilt
    H = weight * (bend**2 - 4 * bend * tilt + 2 * tilt**2 + 2 * weight / fits.n)
    return np.asarray(
        np.sum(H * z * z, axis=0) / 4
        - _cubic_form(u, G, F + G) / 3
        + (2 * _cubic_form(u, F, F) + 3 * _squared_total(u, F * z)) / 12
    )


def _squared_total(u: Array, weights: Array) -> Array:
    return np.asarray(np.sum((weights.T[:, None, :] @ u) ** 2, axis=(1, 2)))


def _cubic_form(u: Array, left: Array, right: Array) -> Array:
    """Return the sum of ``left[a] * right[g] * (u[a] · u[g])**3``, by the cheaper of two ways."""
    count, groups, rank = u.shape
    total, columns = np.zeros(count), u.swapaxes(1, 2)
    if groups > rank * rank:
        for i in range(rank):
            first, second = ((columns * (w.T * u[:, :, i])[:, None]) @ u for w in (left, right))
            total += np.einsum("bjk,bjk->b", first, second)
        return total
    size = max(1, _VALUES_PER_BLOCK // (count * groups))
    for start in range(0, groups, size):
        sigma = u[:, start : start + size] @ columns
        cubes = (sigma * sigma * sigma) @ right.T[:, :, None]
        total += np.einsum("nb,bn->b", left[start : start + size], cubes[:, :, 0])
    return total
