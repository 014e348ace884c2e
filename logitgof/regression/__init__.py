"""The public tests, the report, `refine` and `drop1`, each written once for every model."""

from logitgof.regression._classical import (
    HosmerLemeshowTest,
    PearsonTest,
    StukelTest,
    SumOfSquaresTest,
)
from logitgof.regression._comparison import LikelihoodRatioTest, RecalibrationTest
from logitgof.regression._deviance import DevianceTest, rejection_rates
from logitgof.regression._drop1 import drop1
from logitgof.regression._functions import coefficients, goodness_of_fit, refine
from logitgof.regression._ordinal import BrantTest, LipsitzTest
from logitgof.regression._refinement import Refinement
from logitgof.regression._report import GoodnessOfFit
from logitgof.regression._specification import SpecificationTest

__all__ = [
    "BrantTest",
    "DevianceTest",
    "GoodnessOfFit",
    "HosmerLemeshowTest",
    "LikelihoodRatioTest",
    "LipsitzTest",
    "PearsonTest",
    "RecalibrationTest",
    "Refinement",
    "SpecificationTest",
    "StukelTest",
    "SumOfSquaresTest",
    "coefficients",
    "drop1",
    "goodness_of_fit",
    "refine",
    "rejection_rates",
]
