"""Dose and response, with a background rate of response or with one to try."""

from logitgof.models.bioassay._reading import binomial_model, read_background_model

__all__ = ["binomial_model", "read_background_model"]
