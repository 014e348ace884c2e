"""The public tests, each written once for every model. Private."""

from logitgof.regression.hypotheses._base import RegressionTest
from logitgof.regression.hypotheses._classical import (
    HosmerLemeshowTest,
    PearsonTest,
    StukelTest,
    SumOfSquaresTest,
)
from logitgof.regression.hypotheses._comparison import LikelihoodRatioTest, RecalibrationTest
from logitgof.regression.hypotheses._deviance import DevianceTest, rejection_rates
from logitgof.regression.hypotheses._ordinal import BrantTest, LipsitzTest
from logitgof.regression.hypotheses._specification import SpecificationTest, advice_of
from logitgof.regression.hypotheses._tested import TestedModel

__all__ = [
    "BrantTest",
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
    "rejection_rates",
]
