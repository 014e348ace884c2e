"""Measures of any model's predictions, with their errors and limits. Private."""

from logitgof.models.measures._limits import limits_of, measure_with_limits, units_with
from logitgof.models.measures._measures import (
    Measurement,
    measurement,
    measures_of,
    pooled_measurement,
    quick_measures,
    tenths,
)

__all__ = [
    "Measurement",
    "limits_of",
    "measure_with_limits",
    "measurement",
    "measures_of",
    "pooled_measurement",
    "quick_measures",
    "tenths",
    "units_with",
]
