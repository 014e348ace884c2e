"""Williams' (1982) model of overdispersion: trials in a group have the correlation ρ."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from logitgof.core import Array, InfeasibleTestError
from logitgof.models.binomial.fitting import Fits, maximise, pearson


def williams_weights(trials: Array, rho: float) -> Array:
    return np.asarray(1 / (1 + (trials - 1) * rho))


def williams_rho(fits: Fits) -> float:
    """Return the ρ at which the weighted fit has X² equal to its df, kept within 0 and 1."""
    model = fits.model
    if model.is_single_trials:
        raise InfeasibleTestError(
            "Every group has one trial, so there is no correlation within groups to estimate."
        )

    def excess(rho: float) -> float:
        weights = williams_weights(model.trials, rho)
        weighted, y = replace(model, trials=model.trials * weights), fits.y * weights[:, None]
        return float(pearson(Fits(weighted, y, maximise(weighted, y, fits.eta)))[0]) - model.df

    if excess(0.0) <= 0:
        return 0.0
    return 1.0 if excess(1.0) >= 0 else float(optimize.brentq(excess, 0.0, 1.0, xtol=1e-15))
