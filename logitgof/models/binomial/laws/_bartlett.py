"""The Bartlett factor of the deviance. docs/methods/regression.md gives the formulas."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.fitting import Fits

_VALUES_PER_BLOCK = 2**20
# With fewer columns, two whole cubic forms cost less than finding what they share.
_MANY_COLUMNS = 3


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


def cordeiro_gain(smaller: Fits, larger: Fits) -> Array:
    """Return the difference of two nested models' ε_p, at the same predictors."""
    shared, rank = smaller.model.space.rank, larger.model.space.rank
    if shared < _MANY_COLUMNS or smaller.y.shape[1] > 1 or 2 * shared < rank:
        return np.asarray(cordeiro_term(larger) - cordeiro_term(smaller))
    # With the smaller model's directions first, the cubic forms' parts without a new one cancel.
    old, whole = smaller.whitened[0], larger.whitened[0]
    turn = np.linalg.qr((whole.T * smaller.weight[:, 0]) @ old, mode="complete")[0]
    added = partial(_added_cubic_form, np.hstack([old, whole @ turn[:, shared:]]), shared)
    return np.asarray(_term(larger, added) - _term(smaller, lambda *_: np.zeros(1)))


def cordeiro_term(fits: Fits) -> Array:
    """Return Cordeiro's (1983) ε_p: the likelihood ratio against the truth has mean p + ε_p."""
    if fits.model.space.rank == 0:
        return np.zeros(fits.y.shape[1])
    return _term(fits, partial(_cubic_form, fits.whitened))


def _term(fits: Fits, cubic_form: Callable[[Array, Array], Array]) -> Array:
    u, z, weight = fits.whitened, fits.predictor_variance, fits.weight
    bend, tilt = fits.curve.bend(), fits.skew * fits.gain
    F = weight * bend
    G = F - weight * tilt
    H = weight * (bend**2 - 4 * bend * tilt + 2 * tilt**2 + 2 * weight / fits.n)
    return np.asarray(
        np.sum(H * z * z, axis=0) / 4
        - cubic_form(G, F + G) / 3
        + (2 * cubic_form(F, F) + 3 * _squared_total(u, F * z)) / 12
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


def _added_cubic_form(u: Array, shared: int, left: Array, right: Array) -> Array:
    """Return the part of one table's `_cubic_form` that has a column of `u` past the `shared`."""
    is_new = 1.0 * (np.arange(u.shape[1]) >= shared)
    # A triple with m new columns is met m times, in place of its three orders.
    counts, total = 3 / (1 + is_new + is_new[:, None]), np.zeros(1)
    for column in u.T[shared:]:
        first, second = ((u.T * (w[:, 0] * column)) @ u for w in (left, right))
        total += np.sum(counts * first * second)
    return total
