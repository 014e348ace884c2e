"""The functions that users call on a regression, and the classes that they return."""

from logitgof.regression._drop1 import drop1
from logitgof.regression._functions import coefficients, fit, goodness_of_fit, refine
from logitgof.regression._validate import validate
from logitgof.regression.benchmark import BenchmarkDose, benchmark_dose
from logitgof.regression.fitted import FittedModel
from logitgof.regression.hypotheses import (
    BrantTest,
    DependenceTest,
    DevianceTest,
    HosmerLemeshowTest,
    LikelihoodRatioTest,
    LipsitzTest,
    PearsonTest,
    RecalibrationTest,
    SpecificationTest,
    StukelTest,
    SumOfSquaresTest,
    rejection_rates,
)
from logitgof.regression.paper import EffectTable
from logitgof.regression.performance import Classification
from logitgof.regression.report import GoodnessOfFit, Refinement
from logitgof.regression.validation import Validation

__all__ = [
    "BenchmarkDose",
    "BrantTest",
    "Classification",
    "DependenceTest",
    "DevianceTest",
    "EffectTable",
    "FittedModel",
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
    "Validation",
    "benchmark_dose",
    "coefficients",
    "drop1",
    "fit",
    "goodness_of_fit",
    "refine",
    "rejection_rates",
    "validate",
]
