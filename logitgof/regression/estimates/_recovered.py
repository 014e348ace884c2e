"""Limits of a difference or ratio of two sparse means, where there is no likelihood to profile.

Each mean's interval is made on its log-odds, which allows for its skewness. With the distances a
and b from the two means to the limits that move the contrast one way, and their correlation r, the
contrast's own distance is √(a² + b² - 2 r a b) (Zou and Donner 2008).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.inference import Linearised, Wald
from logitgof.regression.estimates._few import SPARSE_VARIANCE
from logitgof.regression.estimates._fit import Fit, PooledFit

# The t at which a limit reaches no effect is sought up to here, and to twelve digits.
_LARGEST_T = 64.0
_HALVINGS = 46


class Means(NamedTuple):
    """The log-odds of some means, for each copy. A contrast is its `second` against its `first`.

    Both are -1 for a slope.
    """

    log_odds: Sequence[Linearised]
    first: Array
    second: Array
    is_ratio: bool

    @property
    def are_paired(self) -> Array:
        return np.asarray(self.first >= 0)

    def have_errors(self, pooled_fit: PooledFit) -> Array:
        """Mark the contrasts whose two means have errors. A mean of one cluster has none."""
        has_error = np.isfinite(pooled_fit.wald_of(self.log_odds).errors)
        return np.asarray(has_error[self.first] & has_error[self.second])

    def are_sparse(self, fit: Fit) -> Array:
        """Mark the contrasts that have a mean that few outcomes inform."""
        gradient = self.log_odds[0].gradient[:, : len(fit.solution.point)]
        variances = np.sum((gradient @ fit.model.inverse_information_root) ** 2, axis=1)
        is_few = variances > SPARSE_VARIANCE
        is_few[is_few] = fit.informing.are_few(gradient[is_few])
        return np.asarray((is_few[self.first] | is_few[self.second]) & self.are_paired)


def recovered_intervals(
    pooled_fit: PooledFit, means: Means, contrasts: Wald, level: float, is_wanted: Array
) -> tuple[Array, Array]:
    """Return the limits of the wanted `contrasts`, and the t at which a limit would reach 0."""
    wald = pooled_fit.wald_of(means.log_odds)
    contrasts = contrasts.take(is_wanted)
    first, second = wald.take(means.first[is_wanted]), wald.take(means.second[is_wanted])
    correlation = np.sum(first.root * second.root, axis=1) / (first.errors * second.errors)
    scaled = special.log_expit if means.is_ratio else special.expit

    def distance(side: Array | int, t: Array) -> Array:
        a, b = (
            np.abs(scaled(mean.values + way * t * mean.errors) - scaled(mean.values))
            for mean, way in ((first, -side), (second, side))
        )
        # √(a² + b² - 2 r a b)
        return np.asarray(np.sqrt(np.abs(a**2 + b**2 - 2 * np.nan_to_num(correlation) * a * b)))

    critical = contrasts.critical(level)
    estimates = contrasts.values
    limits = [estimates + side * distance(side, critical) for side in (-1, 1)]
    # Bisect for the t at which the distance towards 0 is the estimate itself.
    t = np.zeros(len(estimates))
    for step in _LARGEST_T * 0.5 ** np.arange(1, _HALVINGS):
        t += step * (distance(-np.sign(estimates), t + step) < np.abs(estimates))
    return np.array(limits), t
