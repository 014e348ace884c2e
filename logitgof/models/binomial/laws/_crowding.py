"""Models with so many parameters that the fit itself is biased, as with one for each stratum."""

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.fitting import Fits

# Set by simulation: below either number the reported p-values held their level, while a parameter
# for each matched set lies far above both.
_FEWEST_PARAMETERS = 8
_CROWDED = 2.8


def crowding(fits: Fits) -> Array:
    """Return the order of the fit's bias, in standard deviations of a sum over the groups."""
    rank = fits.model.space.rank - np.count_nonzero(fits.model.space.pinned_rows)
    if rank < _FEWEST_PARAMETERS:
        return np.zeros(fits.y.shape[1])
    # p^(3/2) / Σ nπ(1 - π), without the groups that have a parameter of their own.
    return np.asarray(rank**1.5 / (~fits.model.space.pinned_rows @ fits.variance))


def is_crowded(fits: Fits) -> Array:
    return crowding(fits) > _CROWDED


def crowding_caveat(fits: Fits) -> str | None:
    if not is_crowded(fits)[0]:
        return None
    rarer = min(fits.y.sum(), (fits.n - fits.y).sum())
    return (
        f"With {fits.model.space.rank} parameters for {rarer:.0f} of the rarer outcome the fit "
        "itself is biased, so no p-value can be trusted, not even the bootstrap's. For matched "
        "sets or small strata use conditional logistic regression, with strata(set) in "
        "the formula or a ConditionalLogit fit; otherwise test a smaller model."
    )
