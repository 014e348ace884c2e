"""The classical statistics, each with its methods. Private."""

from logitgof.models.binomial.statistics._analysis import SATURATED, BinomialAnalysis
from logitgof.models.binomial.statistics._comparison import ComparisonAnalysis, NestedAnalysis
from logitgof.models.binomial.statistics._deviance import (
    UNGROUPED,
    DevianceAnalysis,
    adjusted_deviance,
)
from logitgof.models.binomial.statistics._hosmer_lemeshow import HosmerLemeshowAnalysis
from logitgof.models.binomial.statistics._pearson import PearsonAnalysis, is_overdispersed
from logitgof.models.binomial.statistics._scored import StukelAnalysis, SumOfSquaresAnalysis

__all__ = [
    "SATURATED",
    "UNGROUPED",
    "BinomialAnalysis",
    "ComparisonAnalysis",
    "DevianceAnalysis",
    "HosmerLemeshowAnalysis",
    "NestedAnalysis",
    "PearsonAnalysis",
    "StukelAnalysis",
    "SumOfSquaresAnalysis",
    "adjusted_deviance",
    "is_overdispersed",
]
