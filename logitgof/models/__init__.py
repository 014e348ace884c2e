"""The protocol that every model meets, and a folder for each model. Private."""

from logitgof.models._calls import FormulaCall, PredictionsCall, Request
from logitgof.models._drawing import coarseness, colour_of, equal_bins, mark_axis, split
from logitgof.models._estimates import Estimates, Likelihood, estimates_at, limits_along
from logitgof.models._family import read_link, statsmodels_link
from logitgof.models._links import (
    LINKS,
    SMALLEST_PROBABILITY,
    Curve,
    Link,
    Logit,
    Pair,
    Probit,
    tamed_predictor,
)
from logitgof.models._protocol import Analyses, Effect, Model, Regression, TermTest
from logitgof.models._results import HandedFit, shallow_copy

__all__ = [
    "LINKS",
    "SMALLEST_PROBABILITY",
    "Analyses",
    "Curve",
    "Effect",
    "Estimates",
    "FormulaCall",
    "HandedFit",
    "Likelihood",
    "Link",
    "Logit",
    "Model",
    "Pair",
    "PredictionsCall",
    "Probit",
    "Regression",
    "Request",
    "TermTest",
    "coarseness",
    "colour_of",
    "equal_bins",
    "estimates_at",
    "limits_along",
    "mark_axis",
    "read_link",
    "shallow_copy",
    "split",
    "statsmodels_link",
    "tamed_predictor",
]
