"""How good some predictions are: discrimination, loss, calibration and use. Private."""

from logitgof.regression.performance._measures import (
    Measurement,
    limits_of,
    measurement,
    quick_measures,
)
from logitgof.regression.performance._performing import Performing, predicted_by

__all__ = [
    "Measurement",
    "Performing",
    "limits_of",
    "measurement",
    "predicted_by",
    "quick_measures",
]
