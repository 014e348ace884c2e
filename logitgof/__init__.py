"""Goodness-of-fit p-values that hold their level on small and sparse data."""

from logitgof import datasets
from logitgof.core import (
    ApproximationWarning,
    HypothesisTest,
    InfeasibleTestError,
    InputError,
    Result,
    SimulationResult,
    Summary,
)
from logitgof.counts import MultinomialTest
from logitgof.discriminant import DiscriminantDistribution, DiscriminantTest, OkamotoCoefficients
from logitgof.documents import export
from logitgof.models.binomial.laws import BartlettCoefficients
from logitgof.permutation import KruskalWallisTest, PermutationTest, TrendTest
from logitgof.regression import (
    BenchmarkDose,
    BrantTest,
    Classification,
    DependenceTest,
    DevianceTest,
    EffectTable,
    FittedModel,
    GoodnessOfFit,
    HosmerLemeshowTest,
    LikelihoodRatioTest,
    LipsitzTest,
    PearsonTest,
    RecalibrationTest,
    Refinement,
    SpecificationTest,
    StukelTest,
    SumOfSquaresTest,
    Validation,
    benchmark_dose,
    coefficients,
    drop1,
    fit,
    goodness_of_fit,
    refine,
    rejection_rates,
    validate,
)
from logitgof.regression.storing import keep_released_modules as _keep_released_modules

_keep_released_modules()

__version__ = "0.3.1"

__all__ = [
    "ApproximationWarning",
    "BartlettCoefficients",
    "BenchmarkDose",
    "BrantTest",
    "Classification",
    "DependenceTest",
    "DevianceTest",
    "DiscriminantDistribution",
    "DiscriminantTest",
    "EffectTable",
    "FittedModel",
    "GoodnessOfFit",
    "HosmerLemeshowTest",
    "HypothesisTest",
    "InfeasibleTestError",
    "InputError",
    "KruskalWallisTest",
    "LikelihoodRatioTest",
    "LipsitzTest",
    "MultinomialTest",
    "OkamotoCoefficients",
    "PearsonTest",
    "PermutationTest",
    "RecalibrationTest",
    "Refinement",
    "Result",
    "SimulationResult",
    "SpecificationTest",
    "StukelTest",
    "SumOfSquaresTest",
    "Summary",
    "TrendTest",
    "Validation",
    "benchmark_dose",
    "coefficients",
    "datasets",
    "drop1",
    "export",
    "fit",
    "goodness_of_fit",
    "refine",
    "rejection_rates",
    "validate",
]
