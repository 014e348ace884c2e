"""The public tests, each written once for every model. Private."""

from logitgof.regression.hypotheses._base import RegressionTest
from logitgof.regression.hypotheses._classical import (
    HosmerLemeshowTest,
    PearsonTest,
    StukelTest,
    SumOfSquaresTest,
)
from logitgof.regression.hypotheses._comparison import LikelihoodRatioTest, RecalibrationTest
from logitgof.regression.hypotheses._dependence import DependenceTest
from logitgof.regression.hypotheses._deviance import DevianceTest, rejection_rates
from logitgof.regression.hypotheses._ordinal import BrantTest, LipsitzTest
from logitgof.regression.hypotheses._specification import (
    UNKNOWN_MISFIT,
    SpecificationTest,
    advice_of,
    misfit_series,
)
from logitgof.regression.hypotheses._tested import TestedModel

__all__ = [
    "UNKNOWN_MISFIT",
    "BrantTest",
    "DependenceTest",
    "DevianceTest",
    "HosmerLemeshowTest",
    "LikelihoodRatioTest",
    "LipsitzTest",
    "PearsonTest",
    "RecalibrationTest",
    "RegressionTest",
    "SpecificationTest",
    "StukelTest",
    "SumOfSquaresTest",
    "TestedModel",
    "advice_of",
    "misfit_series",
    "rejection_rates",
]
