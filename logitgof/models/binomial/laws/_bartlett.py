"""The Bartlett factor of the deviance. docs/methods/regression.md gives the formulas.

With the whitened rows u, Z_ag = u_a · u_g, so that matrix of all pairs of groups is never held.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.fitting import Fits

# The rows of Z that are held at once take 8 MB.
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
    # w = (n_a / n) V; `sigma` is the diagonal σ_aa, `skew` is V′, and `quadratic` is 1 - 3V.
    w = fits.variance / n
    u = fits.whitened * np.sqrt(n)
    sigma = fits.predictor_variance * n
    skew = fits.skew
    quadratic = 1 - 3 * fits.variance / fits.n
    with np.errstate(over="ignore"):
        return BartlettCoefficients(
            A1=float(np.sum(quadratic / w)),
            A2=float(np.sum(skew**2 / w)),
            A3=float(np.sum(w * quadratic * sigma**2)),
            A4=float(np.sum(w * skew**2 * sigma**2)),
            B1=float(_cubic_form(u, w * skew, w * skew)[0]),
            B2=float(_quadratic_form(u, w * skew * sigma)[0]),
        )


def bartlett_factor(fits: Fits) -> Array:
    """Return 1 - (ε_N - ε_p) / f for any link, where ε_N is that of the saturated model."""
    with np.errstate(over="ignore"):
        # ε_N = Σ (1 - V) / (6 n_a V)
        saturated = np.sum((1 - fits.variance / fits.n) / (6 * fits.variance), axis=0)
    return np.asarray(1 - (saturated - cordeiro_term(fits)) / fits.model.df)


def cordeiro_gain(smaller: Fits, larger: Fits) -> Array:
    """Return the difference of two nested models' ε_p, at the same predictors."""
    shared = smaller.model.space.rank
    rank = larger.model.space.rank
    if shared < _MANY_COLUMNS or smaller.y.shape[1] > 1 or 2 * shared < rank:
        return np.asarray(cordeiro_term(larger) - cordeiro_term(smaller))
    # With the smaller model's directions first, the cubic forms' parts without a new one cancel.
    smaller_rows = smaller.whitened[0]
    larger_rows = larger.whitened[0]
    rotation = np.linalg.qr((larger_rows.T * smaller.weight[:, 0]) @ smaller_rows, mode="complete")[
        0
    ]
    added_cubic_form = partial(
        _added_cubic_form, np.hstack([smaller_rows, larger_rows @ rotation[:, shared:]]), shared
    )
    return np.asarray(
        _epsilon(larger, added_cubic_form) - _epsilon(smaller, lambda *_: np.zeros(1))
    )


def cordeiro_term(fits: Fits) -> Array:
    """Return Cordeiro's (1983) ε_p: the likelihood ratio against the truth has mean p + ε_p."""
    if fits.model.space.rank == 0:
        return np.zeros(fits.y.shape[1])
    return _epsilon(fits, partial(_cubic_form, fits.whitened))


def _epsilon(fits: Fits, cubic_form: Callable[[Array, Array], Array]) -> Array:
    """Return ε_p = Σ H z² / 4 - G'Z³(F + G) / 3 + (2 F'Z³F + 3 (Fz)'Z(Fz)) / 12.

    z is the diagonal of Z, and `cubic_form` gives a'Z³b for the elementwise cube.
    """
    u = fits.whitened
    z = fits.predictor_variance
    weight = fits.weight
    # `bend` is π″ / π′, and `tilt` is V′π′ / V.
    bend = fits.curve.bend()
    tilt = fits.skew * fits.gain
    F = weight * bend
    G = F - weight * tilt
    H = weight * (bend**2 - 4 * bend * tilt + 2 * tilt**2 + 2 * weight / fits.n)
    return np.asarray(
        np.sum(H * z * z, axis=0) / 4
        - cubic_form(G, F + G) / 3
        + (2 * cubic_form(F, F) + 3 * _quadratic_form(u, F * z)) / 12
    )


def _quadratic_form(u: Array, weights: Array) -> Array:
    """Return w'Zw, which is |Σ w_a u_a|², for each table."""
    return np.asarray(np.sum((weights.T[:, None, :] @ u) ** 2, axis=(1, 2)))


def _cubic_form(u: Array, left: Array, right: Array) -> Array:
    """Return the sum of ``left[a] * right[g] * (u[a] · u[g])**3``, by the cheaper of two ways."""
    count, groups, rank = u.shape
    total = np.zeros(count)
    columns = u.swapaxes(1, 2)
    if groups > rank * rank:
        # Σ over columns i, j, k of (Σ left u_i u_j u_k)(Σ right u_i u_j u_k), for each table b.
        for i in range(rank):
            first, second = ((columns * (w.T * u[:, :, i])[:, None]) @ u for w in (left, right))
            total += np.einsum("bjk,bjk->b", first, second)
        return total
    # With few groups, cube a block of Z's rows at a time. Axes: group n, table b.
    block_size = max(1, _VALUES_PER_BLOCK // (count * groups))
    for start in range(0, groups, block_size):
        Z = u[:, start : start + block_size] @ columns
        cubes = (Z * Z * Z) @ right.T[:, :, None]
        total += np.einsum("nb,bn->b", left[start : start + block_size], cubes[:, :, 0])
    return total


def _added_cubic_form(u: Array, shared: int, left: Array, right: Array) -> Array:
    """Return the part of one table's `_cubic_form` that has a column of `u` past the `shared`."""
    is_new = 1.0 * (np.arange(u.shape[1]) >= shared)
    # A triple with m new columns is met m times, in place of its three orders.
    multiplicity = 3 / (1 + is_new + is_new[:, None])
    total = np.zeros(1)
    for column in u.T[shared:]:
        first, second = ((u.T * (w[:, 0] * column)) @ u for w in (left, right))
        total += np.sum(multiplicity * first * second)
    return total
