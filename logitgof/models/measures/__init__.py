"""Measures of any model's predictions, with their errors and limits. Private."""

from logitgof.models.measures._limits import figure_of, limits_of
from logitgof.models.measures._measures import (
    Measurement,
    measurement,
    measures_of,
    quick_measures,
    tenths,
)

__all__ = [
    "Measurement",
    "figure_of",
    "limits_of",
    "measurement",
    "measures_of",
    "quick_measures",
    "tenths",
]
