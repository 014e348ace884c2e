"""What a fit leaves on the rows as the user gave them, which is what R's F tests divide by."""

import math
from typing import NamedTuple

import numpy as np

from logitgof.models.binomial.fitting import ObservedFit, deviance, pearson


class Residual(NamedTuple):
    deviance: float
    pearson: float
    df: int

    @property
    def dispersion(self) -> float:
        return self.pearson / self.df if self.df else math.nan


def residual(fit: ObservedFit) -> Residual:
    """Return what a fit leaves. Pooled 0/1 rows count one by one, and groups as tested."""
    data = fit.data
    fits = fit.fits
    if not data.is_from_outcomes:
        return Residual(float(deviance(fits)[0]), float(pearson(fits)[0]), fit.df)
    assert data.given is not None
    p, q = fits.probabilities
    # In Pearson's statistic a single success adds (1 - π) / π, and a failure π / (1 - π).
    squares = np.sum(fits.y * q / p + (fits.n - fits.y) * p / q)
    df = int(data.given.copies.sum()) - data.model.space.rank
    return Residual(2 * fit.loss, float(squares), df)
