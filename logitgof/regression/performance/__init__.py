"""How good some predictions are: discrimination, loss, calibration and use. Private."""

from logitgof.regression.performance._performing import Performing, predicted_by

__all__ = ["Performing", "predicted_by"]
