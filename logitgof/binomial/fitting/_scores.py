"""Score statistics for directions that the model leaves out."""

from collections.abc import Sequence

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.core._types import Array


def standardised_scores(fits: Fits, slopes: Sequence[Array]) -> Array:
    """Return an uncorrelated z for each ``sum(slope * error)``, as (len(slopes), B).

    It is NaN where the fit and the earlier slopes leave the sum no variance.
    """
    scores, earlier = [], list[Array]()
    floor = 1e-22 * fits.variance.sum(axis=0)
    for slope in slopes:
        rest = fits.unexplained(slope)
        for unit in earlier:
            rest -= unit * np.sum(rest * fits.variance * unit, axis=0)
        spread = fits.spread(rest)
        is_new = spread > 1e-16 * fits.spread(slope) + floor
        earlier.append(rest / np.sqrt(np.where(is_new, spread, np.inf)))
        scores.append(np.where(is_new, np.sum(earlier[-1] * fits.error, axis=0), np.nan))
    return np.array(scores)
