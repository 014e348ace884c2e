"""Matched sets: conditional logistic regression."""

from logitgof.models.matched._reading import read_matched_model

__all__ = ["read_matched_model"]
