"""Williams' (1982) model of overdispersion: trials in a group have the correlation ρ."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from logitgof.core import Array, InfeasibleTestError
from logitgof.models.binomial.fitting import Fits, maximise, pearson

# The weights multiply ρ by the trials, so large groups need many of its digits.
_RHO_TOLERANCE = 1e-12


def williams_weights(trials: Array, rho: float) -> Array:
    return np.asarray(1 / (1 + (trials - 1) * rho))


def williams_rho(dispersion: Callable[[Array], float], trials: Array) -> float:
    """Return the ρ, from 0 to 1, at whose weights a fit's `dispersion`, X² / df, is 1."""
    dispersion_at = cache(lambda rho: dispersion(williams_weights(trials, rho)))
    if dispersion_at(0.0) <= 1:
        return 0.0
    if dispersion_at(1.0) >= 1:
        return 1.0
    # The reciprocal is nearly linear in ρ, so its root takes few refits.
    return float(
        optimize.brentq(lambda rho: 1 / dispersion_at(rho) - 1, 0.0, 1.0, xtol=_RHO_TOLERANCE)
    )


def binomial_rho(fits: Fits) -> float:
    model = fits.model
    if model.is_single_trials:
        raise InfeasibleTestError(
            "Every group has one trial, so there is no correlation within groups to estimate."
        )

    def dispersion(weights: Array) -> float:
        weighted = replace(model, trials=model.trials * weights)
        y = fits.y * weights[:, None]
        return float(pearson(Fits(weighted, y, maximise(weighted, y, fits.eta)))[0]) / model.df

    return williams_rho(dispersion, model.trials)
