"""Given probabilities for two outcomes. Private."""

from logitgof.models.predictions._diagnosis import CROSS_VALIDATED, NEARLY_CONSTANT
from logitgof.models.predictions._model import OWN_FIT, ClusteredPredictions, Predictions
from logitgof.models.predictions._reading import read_predictions

__all__ = [
    "CROSS_VALIDATED",
    "NEARLY_CONSTANT",
    "OWN_FIT",
    "ClusteredPredictions",
    "Predictions",
    "read_predictions",
]
