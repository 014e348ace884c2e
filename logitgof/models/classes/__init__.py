"""Given probabilities for three or more classes. Private."""

from logitgof.models.classes._reading import read_class_predictions

__all__ = ["read_class_predictions"]
