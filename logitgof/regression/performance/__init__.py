"""How good some predictions are: discrimination, loss, calibration and use. Private."""

from logitgof.regression.performance._classification import Classification
from logitgof.regression.performance._performing import PerformanceMethods, predicted_by
from logitgof.regression.performance._tables import table_by_centre

__all__ = ["Classification", "PerformanceMethods", "predicted_by", "table_by_centre"]
