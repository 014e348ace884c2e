"""Mixed logistic models."""

from logitgof.models.mixed._reading import read_mixed_model

__all__ = ["read_mixed_model"]
