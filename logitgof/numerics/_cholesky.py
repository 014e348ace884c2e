"""Cholesky's method on many small systems at once, with the systems on the last axis.

On thousands of them this is several times as fast as `numpy.linalg`.
"""

import numpy as np

from logitgof.core import Array


def factor(matrices: Array, ridge: Array | float = 0.0) -> Array:
    """Overwrite the lower triangles of (p, p, B) with their factors; NaN where indefinite."""
    for j in range(matrices.shape[1]):
        column = matrices[j:, j]
        if j:  # Take off Σ L_ik L_jk, for rows i, earlier columns k and systems b.
            column -= np.einsum("ikb,kb->ib", matrices[j:, :j], matrices[j, :j])
        column[0] += ridge
        column /= np.sqrt(column[0])
    return matrices


def forward(lower: Array, vectors: Array) -> Array:
    """Return L⁻¹ v, for vectors (..., p, B)."""
    solution = np.array(vectors)
    for j in range(len(lower)):
        solution[..., j, :] /= lower[j, j]
        solution[..., j + 1 :, :] -= lower[j + 1 :, j] * solution[..., j, None, :]
    return solution


def backward(lower: Array, vectors: Array) -> Array:
    """Return L'⁻¹ v, for vectors (p, B)."""
    solution = np.array(vectors)
    for j in reversed(range(len(lower))):
        solution[j] /= lower[j, j]
        solution[:j] -= lower[j, :j] * solution[j]
    return solution


def solve(lower: Array, vectors: Array) -> Array:
    return backward(lower, forward(lower, vectors))


def pivots(lower: Array) -> Array:
    """Return the squares of the factors' diagonals, as (p, B)."""
    return np.asarray(np.einsum("iib->ib", lower) ** 2)
