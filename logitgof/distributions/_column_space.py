"""The space that a matrix's columns span, whatever their units."""

from functools import cached_property

import numpy as np
from scipy import linalg

from logitgof.core import Array

# A vector with a larger share of its length outside the space is not in it.
_OUTSIDE = 1e-7
# Only a row with this much leverage is checked for a leverage of 1.
_NEARLY_PINNED = 0.999
# A column this many of its ranges from 0 would cost as many digits, so it is centred.
_FAR = 1e3


class ColumnSpace:
    """The rank and an orthonormal basis: ``matrix @ to_columns == basis``."""

    def __init__(self, matrix: Array) -> None:
        rows, columns = matrix.shape
        self._centring = _centring(matrix)
        if self._centring is not None:
            constant, shifts = self._centring
            matrix = matrix - matrix[0, constant] * shifts
        self._matrix = matrix
        triangle = triangular_factor(matrix) if matrix.size else np.zeros((0, columns))
        lengths = np.hypot.reduce(triangle, axis=0, initial=0.0)
        self._scale = np.where(lengths > 0, lengths, 1.0)
        _, values, vectors = np.linalg.svd(triangle / self._scale)
        tolerance = max(1e-13, 10 * np.finfo(float).eps * np.sqrt(rows * columns))
        self.rank = int(np.count_nonzero(values > tolerance))
        self._to_centred: Array = (vectors[: self.rank] / self._scale).T / values[: self.rank]
        self._centred_null: Array = (vectors[self.rank :] / self._scale).T
        self.to_columns = self._uncentred(self._to_centred)
        self.null = self._uncentred(self._centred_null)

    def _uncentred(self, coefficients: Array) -> Array:
        if self._centring is not None:
            constant, shifts = self._centring
            coefficients = coefficients.copy()
            coefficients[constant] -= shifts @ coefficients
        return coefficients

    @cached_property
    def basis(self) -> Array:
        return np.asarray(self._to_centred.T @ self._matrix.T).T

    @cached_property
    def has_constant(self) -> bool:
        ones = np.ones(len(self._matrix))
        return bool(np.linalg.norm(self.unexplained(ones)) <= _OUTSIDE * np.linalg.norm(ones))

    @cached_property
    def pinned_rows(self) -> Array:
        """Which rows have leverage 1, so that a coefficient of their own fits them."""
        # A leverage is the squared length of a row n of the basis.
        pinned: Array = np.einsum("ni,ni->n", self.basis, self.basis) > _NEARLY_PINNED
        # The rest of a hat matrix's row resolves 1 - leverage far better than its diagonal.
        for row in np.flatnonzero(pinned):
            others = np.delete(self.basis @ self.basis[row], row)
            pinned[row] = np.abs(others).max(initial=0.0) < _OUTSIDE
        return pinned

    def unexplained(self, columns: Array) -> Array:
        return np.asarray(columns - self.basis @ (self.basis.T @ columns))

    def has_column(self, column: Array) -> bool:
        """Say whether a column is in the space.

        Only its variation counts, lest a column far from 0 pass for the constant.
        """
        rounding = 4 * np.finfo(float).eps * np.linalg.norm(column)
        if self.has_constant:
            column = column - column.mean()
        outside = np.linalg.norm(self.unexplained(column))
        return bool(outside <= _OUTSIDE * np.linalg.norm(column) + rounding)

    def has_rows(self, rows: Array) -> Array:
        """Say which of `rows` are combinations of the matrix's own rows."""
        rows = self._centred(rows)
        outside = np.linalg.norm(rows @ self._centred_null, axis=1)
        return np.asarray(outside <= 1e-3 * _OUTSIDE * np.linalg.norm(rows / self._scale, axis=1))

    def in_basis(self, rows: Array) -> Array:
        """Return the rows of `basis` that further rows of the matrix would have."""
        return np.asarray(self._centred(rows) @ self._to_centred)

    def _centred(self, rows: Array) -> Array:
        if self._centring is None:
            return rows
        constant, shifts = self._centring
        return np.asarray(rows - rows[:, [constant]] * shifts)

    @cached_property
    def aliased(self) -> Array:
        """Which columns are combinations of earlier ones."""
        return self.aliased_in(np.arange(len(self.null)))

    def aliased_in(self, order: Array) -> Array:
        """Say which columns would be `aliased` if they came in this order."""
        null = self._centred_null * self._scale[:, None]
        is_aliased = np.zeros(len(null), dtype=bool)
        for j in order[::-1]:
            if (length := np.linalg.norm(null[j])) > _OUTSIDE:
                is_aliased[j] = True
                unit = null[j] / length
                null = null - np.outer(null @ unit, unit)
        return is_aliased

    def without_aliased(self, coefficients: Array, aliased: Array | None = None) -> Array:
        """Return coefficients with the same product, and 0 for the aliased columns, as R does."""
        aliased = self.aliased if aliased is None else aliased
        shares = np.linalg.solve(self.null[aliased], coefficients[aliased])
        return np.asarray(((coefficients - self.null @ shares).T * ~aliased).T)

    def shortest(self, coefficients: Array) -> Array:
        """Return the shortest coefficients with the same product, as a pseudo-inverse would."""
        if self.null.size == 0:
            return coefficients
        null = np.linalg.qr(self.null)[0]
        return np.asarray(coefficients - null @ (null.T @ coefficients))


def _centring(matrix: Array) -> tuple[int, Array] | None:
    """Return a constant column, and the multiple of it to take from each one far from 0."""
    if matrix.size == 0:
        return None
    # A few rows rule out most columns, which saves a pass over all of them.
    few = matrix[:: max(len(matrix) // 8, 1)]
    (near,) = np.nonzero(np.abs(few[0]) > _FAR * np.ptp(few, axis=0))
    if len(near) < 2:
        return None
    low, high = matrix[:, near].min(axis=0), matrix[:, near].max(axis=0)
    # What varies in its last bits alone is a constant with rounding, and stays aliased.
    is_far = (np.abs(low) > _FAR * (high - low)) & (high - low > 1e-14 * np.abs(low))
    if not (is_far.any() and (low == high).any()):
        return None
    constant = int(near[np.argmax(low == high)])
    shifts = np.zeros(matrix.shape[1])
    shifts[near[is_far]] = low[is_far] / matrix[0, constant]
    return constant, shifts


def triangular_factor(matrix: Array) -> Array:
    """Return R of the QR decomposition, for one matrix or a stack of them."""
    if matrix.ndim == 3 and len(matrix) > 1:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    single = matrix.reshape(matrix.shape[-2:])
    triangle = np.triu(linalg.lapack.dgeqrf(single)[0][: matrix.shape[-1]])
    return np.asarray(triangle).reshape(*matrix.shape[:-2], *triangle.shape)


def new_directions(basis: Array, columns: Array) -> Array:
    """Return orthonormal columns for what (width, rows) `columns` add to an orthonormal `basis`."""
    # The length of each column q, over the rows n.
    lengths = np.sqrt(np.einsum("qn,qn->q", columns, columns))
    residuals = columns / np.where(lengths > 0, lengths, 1.0)[:, None]
    residuals -= (residuals @ basis) @ basis.T
    values, vectors = np.linalg.eigh(residuals @ residuals.T)
    is_new = values > 1e-12  # Squares of unit columns, so rounding leaves about 1e-16.
    return np.asarray((vectors[:, is_new] / np.sqrt(values[is_new])).T @ residuals).T
