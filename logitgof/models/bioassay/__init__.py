"""A response to a dose, between a background and a lapse. Private."""

from logitgof.models.bioassay._controls import is_logarithm, keeping_controls, on_its_own_scale
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._estimates import NO_BACKGROUND
from logitgof.models.bioassay._fitting import LEAST_RATE
from logitgof.models.bioassay._model import BackgroundModel, deviance_residuals
from logitgof.models.bioassay._rates import Rates
from logitgof.models.bioassay._reading import binomial_model, rates_asked_for, read_bioassay

__all__ = [
    "LEAST_RATE",
    "NO_BACKGROUND",
    "BackgroundModel",
    "Bioassay",
    "Rates",
    "binomial_model",
    "deviance_residuals",
    "is_logarithm",
    "keeping_controls",
    "on_its_own_scale",
    "rates_asked_for",
    "read_bioassay",
]
