"""Dose and response, with a background rate of response or with one to try."""

from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._model import BackgroundModel
from logitgof.models.bioassay._reading import binomial_model, read_background_model

__all__ = ["BackgroundModel", "Bioassay", "binomial_model", "read_background_model"]
