"""A response to a dose, between a background and a lapse. Private."""

from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._estimates import NO_BACKGROUND
from logitgof.models.bioassay._model import BackgroundModel, deviance_residuals
from logitgof.models.bioassay._reading import binomial_model, read_bioassay

__all__ = [
    "NO_BACKGROUND",
    "BackgroundModel",
    "Bioassay",
    "binomial_model",
    "deviance_residuals",
    "read_bioassay",
]
