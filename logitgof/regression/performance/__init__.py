"""How good some predictions are: discrimination, loss, calibration and use. Private."""

from logitgof.regression.performance._performing import PerformanceMethods, predicted_by

__all__ = ["PerformanceMethods", "predicted_by"]
