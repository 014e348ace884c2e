"""Goodness-of-fit p-values that hold their level on small and sparse data."""

from logitgof import datasets
from logitgof.binomial.hypotheses._deviance import DevianceTest
from logitgof.binomial.hypotheses._hosmer_lemeshow import HosmerLemeshowTest
from logitgof.binomial.hypotheses._likelihood_ratio import LikelihoodRatioTest
from logitgof.binomial.hypotheses._pearson import PearsonTest
from logitgof.binomial.hypotheses._recalibration import RecalibrationTest
from logitgof.binomial.hypotheses._rejection_rates import rejection_rates
from logitgof.binomial.hypotheses._specification import SpecificationTest
from logitgof.binomial.hypotheses._stukel import StukelTest
from logitgof.binomial.hypotheses._sum_of_squares import SumOfSquaresTest
from logitgof.binomial.nulls._bartlett import BartlettCoefficients
from logitgof.categorical._ordinal import BrantTest, LipsitzTest
from logitgof.core._base import HypothesisTest
from logitgof.core._errors import ApproximationWarning, InfeasibleTestError, InputError
from logitgof.core._results import Result, SimulationResult
from logitgof.core._summary import Summary
from logitgof.discriminant._distribution import DiscriminantDistribution
from logitgof.discriminant._hypothesis import DiscriminantTest
from logitgof.discriminant._series import OkamotoCoefficients
from logitgof.multinomial._hypothesis import MultinomialTest
from logitgof.permutation._hypothesis import KruskalWallisTest, PermutationTest
from logitgof.report._binomial import GoodnessOfFit
from logitgof.report._drop1 import drop1
from logitgof.report._functions import goodness_of_fit, refine
from logitgof.report._refinement import Refinement
from logitgof.report._routes import connect as _connect

_connect()

__version__ = "0.1.0"

__all__ = [
    "ApproximationWarning",
    "BartlettCoefficients",
    "BrantTest",
    "DevianceTest",
    "DiscriminantDistribution",
    "DiscriminantTest",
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
    "datasets",
    "drop1",
    "goodness_of_fit",
    "refine",
    "rejection_rates",
]
