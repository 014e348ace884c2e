"""The exact distribution of W, as an integral in five dimensions whatever p and N are.

docs/methods/discriminant.md gives the integral. (A, B) is taken in polar form
(length, theta), where the integrand is smooth, and rho is the squared cosine of phi.
"""

import math

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.discriminant._quadrature import REACH, angle_rule, chi_rule, fine_grid, gauss_rule

_NEGLIGIBLE_WEIGHT = 1e-14
# Past this distance and cutoff the chi-square may be wider than the normal variable.
_FAR_APART = 8.0
# The nodes of each Gauss rule. Together they give the integral to about 1e-5.
_PHI_NODES, _PSI_NODES, _THETA_NODES, _NORMAL_NODES = 16, 10, 14, 24
_LENGTH_NODES, _LENGTH_NODES_OF_FEW_FEATURES = 20, 48
_CHI_NODES, _CHI_NODES_OF_MANY_DF = 32, 12


class ExactLaw:
    """W for an observation from the first group; `sizes` holds N1, N2 and n."""

    def __init__(self, D: float, p: int, sizes: tuple[int, int, int]) -> None:
        N1, N2, n = sizes
        length, theta, polar_weights = _polar_rule(D, p, 1 / N1 + 1 / N2)
        phi, phi_weights = np.zeros(1), np.ones(1)
        C, C_weights = np.array([-1.0, 1.0]), np.full(2, 0.5)
        if p > 1:
            phi, phi_weights = angle_rule(n - p + 1, p - 2, math.pi / 2, _PHI_NODES)
        if p > 2:
            psi, C_weights = angle_rule(0, p - 3, math.pi, _PSI_NODES)
            C = np.cos(psi)
        # The axes are length, theta, phi and C.
        length, theta, phi = length[:, None, None, None], theta[:, :, None, None], phi[:, None]
        omega = N2 / (N1 + N2)
        sd = math.sqrt(1 + 1 / (N1 + N2))
        # m = ω D (√ρ A + √(1 - ρ) B C) / length + (1/2 - ω) length √ρ
        alignment = np.cos(phi) * np.cos(theta) + np.sin(phi) * np.sin(theta) * C
        mean = omega * D * alignment + (0.5 - omega) * length * np.cos(phi)
        weights = polar_weights[:, :, None, None] * phi_weights[:, None] * C_weights
        keep = weights > _NEGLIGIBLE_WEIGHT
        self._mean = mean[keep] / sd
        self._weights = weights[keep] / weights[keep].sum()
        self._slope = np.broadcast_to(np.cos(phi) / (n * length * sd), mean.shape)[keep]
        self._df = n - p + 1
        self._is_chi_square_wider = max(_FAR_APART, 3 * math.sqrt(self._df)) < D
        has_many_df = self._df > 10 * D * D
        self._chi_rule = chi_rule(self._df, _CHI_NODES_OF_MANY_DF if has_many_df else _CHI_NODES)

    def tail(self, w: Array, upper: bool) -> Array:
        """Return P(W < w), or its complement."""
        values = [self._given_the_nodes(float(x), upper) @ self._weights for x in np.ravel(w)]
        return np.asarray(np.minimum(values, 1.0)).reshape(np.shape(w))

    def _given_the_nodes(self, w: float, upper: bool) -> Array:
        """Return P(Z + mean < w slope chi2), integrating the wider variable in closed form."""
        sign = -1 if upper else 1
        slope = w * self._slope
        if w == 0:
            return np.asarray(special.ndtr(-sign * self._mean))
        if self._is_chi_square_wider and w > _FAR_APART:
            tail = special.chdtr if upper else special.chdtrc
            z, weights = special.roots_hermitenorm(_NORMAL_NODES)
            values = [tail(self._df, np.maximum(node + self._mean, 0) / slope) for node in z]
        else:
            chi, weights = self._chi_rule
            values = [special.ndtr(sign * (slope * node**2 - self._mean)) for node in chi]
        return np.asarray(weights @ values / weights.sum())


def _polar_rule(D: float, p: int, e: float) -> tuple[Array, Array, Array]:
    """Return lengths (L,), and angles and weights (L, T), for A ~ N(D, e), B² ~ e chi2(p - 1)."""
    reach = REACH * math.sqrt(e)
    height = math.sqrt(e * (p - 1))
    middle = math.hypot(D, height)
    if p == 1:
        angles, angle_weights = np.array([0, math.pi]), np.ones(2)
    else:
        corners = np.arctan2([[max(height - reach, 0)], [height + reach]], [D - reach, D + reach])
        angles, angle_weights = fine_grid(corners.min(), corners.max())

    def log_density(length: Array) -> Array:
        A, B = length[:, None] * np.cos(angles), length[:, None] * np.sin(angles)
        jacobian = np.log(length[:, None]) + (p - 2) * np.log(B) if p > 1 else 0.0
        return np.asarray(jacobian - ((A - D) ** 2 + B**2) / (2 * e) + np.log(angle_weights))

    # A small cutoff makes the integrand steep at short lengths, so nodes are set by their root.
    roots, weights = fine_grid(math.sqrt(max(middle - reach, 0)), math.sqrt(middle + reach))
    marginal = special.logsumexp(log_density(roots**2), axis=1)
    weights = weights * roots * np.exp(marginal - marginal.max())
    if p > 1:
        count = _LENGTH_NODES_OF_FEW_FEATURES if p < 4 else _LENGTH_NODES
        roots, weights = gauss_rule(roots, weights, count)
    given_length = special.softmax(log_density(roots**2), axis=1)
    if p > 1:
        angles, given_length = gauss_rule(angles, given_length, _THETA_NODES)
    joint = weights[:, None] / weights.sum() * given_length
    return roots**2, np.broadcast_to(angles, joint.shape), joint
