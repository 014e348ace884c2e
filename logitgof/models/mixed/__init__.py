"""Models with random terms."""

from logitgof.models.mixed._reading import read_mixed_model, with_random_terms

__all__ = ["read_mixed_model", "with_random_terms"]
