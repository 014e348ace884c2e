"""Ordinal and multinomial regression. Private."""

from logitgof.models.categorical._brant import BrantAnalysis
from logitgof.models.categorical._reading import (
    categorical_model,
    read_categorical,
    read_categorical_model,
)
from logitgof.models.categorical._statistics import BinnedAnalysis

__all__ = [
    "BinnedAnalysis",
    "BrantAnalysis",
    "categorical_model",
    "read_categorical",
    "read_categorical_model",
]
