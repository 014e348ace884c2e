"""Ordinal and multinomial outcomes in clusters, or from a survey."""

from logitgof.models.ratings._litters import read_bioassay_model
from logitgof.models.ratings._reading import (
    categorical_model,
    read_categorical_model,
    with_design_of,
)

__all__ = ["categorical_model", "read_bioassay_model", "read_categorical_model", "with_design_of"]
