"""What a fit determines when its maximum is at infinity.

The likelihood then rises for ever in each direction d with m'd >= 0 for every margin m, such as
a case's row, or minus a control's (Albert and Anderson 1984). A function with the gradient g tends
to +inf along all of them if g is a positive combination of the margins, by Farkas' lemma. If
neither g nor -g is one, its limit depends on the direction, and the data do not determine it.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from logitgof.core import Array

# Under separation, information this far below the largest belongs to a maximum at infinity.
# A fit behind a barrier stops with about a tenth of it.
_NO_INFORMATION = 1e-6
# Without separation, only information at the level of rounding counts as none.
_SINGULAR = 1e-13
# The share of a gradient's length that counts as rounding.
_ROUNDING = 1e-6
# A unit row this near to a combination of the margins counts as one.
_NEAR = 10 * _ROUNDING
# A function whose gradient has a smaller cosine with the step is not moved by it.
_LEAST_COSINE = 1e-9


class Separation(NamedTuple):
    """The columns of `free` span the directions that the fit leaves open.

    `step` is one in which the likelihood rises, and `margins` has a unit row for each margin. Both
    are in the coordinates of `free`.
    """

    free: Array
    step: Array
    margins: Array

    @classmethod
    def of(cls, free: Array, step: Array, margins: Array) -> Self:
        """Here `step` and `margins` are in the parameters. A margin may have either sign."""
        step = np.linalg.lstsq(free, step, rcond=None)[0]
        moves = margins[_is_open(margins, free)] @ free
        moves *= (np.sign(moves @ step) / np.linalg.norm(moves, axis=1))[:, None]
        return cls(free, step, np.unique(np.round(moves, 9), axis=0))

    def is_open(self, gradient: Array) -> Array:
        return _is_open(gradient, self.free)

    def along_step(self, gradient: Array) -> Array:
        """Return the infinity that the `step` takes each function to; NaN if it has no sign."""
        moves = gradient @ self.free
        rates = moves @ self.step
        least_rates = _LEAST_COSINE * np.linalg.norm(moves, axis=-1) * np.linalg.norm(self.step)
        is_moved = np.abs(rates) > least_rates
        return np.where(is_moved, np.copysign(np.inf, rates), np.nan)

    def limits(self, values: Array, gradient: Array) -> Array:
        """Put each open function at the infinity that every direction gives it, or else at NaN."""
        is_open = self.is_open(gradient)
        values = values.copy()
        ends = self.along_step(gradient[is_open])
        moves = gradient[is_open] @ self.free * np.where(ends < 0, -1, 1)[:, None]
        moves /= np.linalg.norm(moves, axis=1)[:, None]
        values[is_open] = np.where(self._are_combinations(moves), ends, np.nan)
        return values

    def _are_combinations(self, moves: Array) -> Array:
        """Say which unit rows of `moves` are positive combinations of the margins.

        Each solution of non-negative least squares also settles the other rows near its own.
        """
        # A row that is itself a margin needs no solving. Adding 0 turns -0 into 0.
        known = {row.tobytes() for row in np.round(self.margins, 6) + 0.0}
        keys = (row.tobytes() for row in np.round(moves, 6) + 0.0)
        is_combination = np.array([key in known for key in keys], dtype=bool)
        pending = np.flatnonzero(~is_combination) if len(self.margins) else np.zeros(0, dtype=int)
        while len(pending):
            is_inside, is_alike = self._settle_first(moves[pending])
            is_combination[pending[is_alike]] = is_inside
            pending = pending[~is_alike]
        return is_combination

    def _settle_first(self, moves: Array) -> tuple[bool, Array]:
        """Return whether the first row is a combination, and the rows that share that answer."""
        weights, gap = optimize.nnls(self.margins.T, moves[0], maxiter=10_000)
        is_inside = gap < _NEAR
        if is_inside:
            used = self.margins[weights > 0]
            shares = np.maximum(moves @ np.linalg.pinv(used), 0)
            is_alike = np.linalg.norm(shares @ used - moves, axis=1) < _NEAR
        else:  # The residual is normal to a plane that has every margin on its other side.
            normal = (moves[0] - weights @ self.margins) / gap
            is_alike = moves @ normal > _NEAR
        is_alike[0] = True
        return is_inside, is_alike


def split_information(information: Array, is_separated: bool) -> tuple[Array, Array]:
    """Return a root of the covariance, and the directions in which the maximum is at infinity."""
    values, vectors = np.linalg.eigh(information)
    if is_separated:
        is_free = values < _NO_INFORMATION * values.max(initial=1.0)
    else:
        is_free = values < _SINGULAR * values.max(initial=0.0)
    return vectors[:, ~is_free] / np.sqrt(values[~is_free]), vectors[:, is_free]


def _is_open(gradient: Array, free: Array) -> Array:
    lengths = np.linalg.norm(gradient, axis=-1)
    return np.asarray(np.linalg.norm(gradient @ free, axis=-1) > _ROUNDING * lengths)
