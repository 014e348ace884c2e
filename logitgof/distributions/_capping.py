"""The conditional law of a sum whose rare terms are huge.

One nearly empty cell can make the cumulants of Pearson's statistic, and their curve then misses
the body of the distribution. When no term is negative, capping each at x or more leaves
P(T >= x) as it is, and the capped sum has cumulants that describe it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from logitgof.core import Array, NullDistribution
from logitgof.distributions._continuous import PearsonIII, invert_tail

# From this skewness on, one nearly empty cell is making the cumulants.
LARGEST_SKEWNESS = 6.0
# A smaller variance is 0 but for rounding.
_LEAST_VARIANCE = 1e-9
Soundness = Callable[[PearsonIII], Array]


def has_variance(law: PearsonIII) -> Array:
    return np.asarray((law.variance > _LEAST_VARIANCE) & np.isfinite(law.third))


def is_right_skewed(law: PearsonIII) -> Array:
    """Say whether the skewness is positive. For Pearson's statistic any other is a failure."""
    return np.asarray(has_variance(law) & (law.third > 0))


@dataclass(frozen=True)
class CappedLaw:
    """The law of a sum of capped terms. `curve` gives it for a cap of `least_cap` or more."""

    curve: Callable[[float], PearsonIII]
    least_cap: float

    def sf(self, x: Array) -> Array:
        points = np.ravel(x)
        caps = np.where(np.isfinite(points), np.maximum(points, self.least_cap), self.least_cap)
        tails = np.empty(len(points))
        with np.errstate(all="ignore"):
            for cap in np.unique(caps):
                tails[caps == cap] = self.curve(cap).sf(points[caps == cap])
        return tails.reshape(np.shape(x))

    def isf(self, alpha: float) -> float:
        return invert_tail(self.sf, alpha, self.least_cap)


def sound_law(
    curve: Callable[[float], PearsonIII], statistic: float, is_sound: Soundness
) -> NullDistribution | None:
    """Return the curve, capped if it is too skewed; None if its cumulants are unsound."""
    law = curve(np.inf)
    if not is_sound(law):
        return None
    if law.skewness < LARGEST_SKEWNESS:
        return law
    cap = max(statistic, 1.0)
    return CappedLaw(curve, cap) if is_sound(curve(cap)) else None
