"""Gauss rules for densities that have no classical one."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from logitgof.core import Array

Rule = tuple[Array, Array]
REACH = 9.0  # In standard deviations.
_UNIT_NODES, _UNIT_WEIGHTS = special.roots_sh_legendre(240)


def fine_grid(low: float, high: float) -> Rule:
    return low + (high - low) * _UNIT_NODES, _UNIT_WEIGHTS


def gauss_rule(points: Array, weights: Array, count: int) -> Rule:
    """Condense finely discretised distributions, one to a row of `weights`, to `count` nodes."""
    vector = np.sqrt(weights / weights.sum(axis=-1, keepdims=True))
    centre = (points[0] + points[-1]) / 2
    jacobi = np.zeros((*vector.shape[:-1], count + 1, count))
    previous = np.zeros_like(vector)
    for j in range(count):  # Lanczos's recurrence.
        following = (points - centre) * vector - previous
        jacobi[..., j, j] = np.sum(following * vector, axis=-1)
        following -= jacobi[..., j, j, None] * vector
        jacobi[..., j + 1, j] = np.linalg.norm(following, axis=-1)
        length = jacobi[..., j + 1, j, None]
        previous, vector = length * vector, following / length
    # The nodes are the Jacobi matrix's eigenvalues, and the weights its vectors' first squares.
    nodes, vectors = np.linalg.eigh(jacobi[..., :count, :])
    return nodes + centre, vectors[..., 0, :] ** 2


def density_rule(
    log_density: Callable[[Array], Array], low: float, high: float, count: int
) -> Rule:
    points, weights = fine_grid(low, high)
    logs = log_density(points)
    return gauss_rule(points, weights * np.exp(logs - logs.max()), count)


def chi_rule(df: int, count: int) -> Rule:
    middle = math.sqrt(df)
    low, high = max(middle - REACH, 0), middle + REACH
    return density_rule(lambda s: (df - 1) * np.log(s) - s**2 / 2, low, high, count)


def angle_rule(cosines: int, sines: int, largest: float, count: int) -> Rule:
    """Return the rule for the density ``cos**cosines * sin**sines`` from 0 to `largest`."""
    mode = math.atan2(math.sqrt(sines), math.sqrt(cosines)) if cosines else math.pi / 2
    reach = REACH / math.sqrt(max(cosines + sines, 1))

    def log_density(angle: Array) -> Array:
        return np.asarray(
            special.xlogy(cosines, np.abs(np.cos(angle))) + sines * np.log(np.sin(angle))
        )

    return density_rule(log_density, max(mode - reach, 0), min(mode + reach, largest), count)
