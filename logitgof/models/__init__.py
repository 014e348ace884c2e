"""The protocol that every model meets, and a folder for each model. Private."""

from logitgof.models._calls import FormulaCall, PredictionsCall, Request
from logitgof.models._drawing import coarseness, colour_of, equal_bins, mark_axis, split
from logitgof.models._estimates import (
    Estimates,
    Likelihood,
    TermTest,
    estimates_at,
    limits_along,
    split_information,
)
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
from logitgof.models._protocol import Analyses, Effect, Model, Regression
from logitgof.models._results import HandedFit, shallow_copy
from logitgof.models._sampling import Sampling, Units
from logitgof.models._sampling_input import (
    check_enough_clusters,
    clusters_of_fit,
    in_full,
    read_sampling,
    read_weights,
)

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
    "Sampling",
    "TermTest",
    "Units",
    "check_enough_clusters",
    "clusters_of_fit",
    "coarseness",
    "colour_of",
    "equal_bins",
    "estimates_at",
    "in_full",
    "limits_along",
    "mark_axis",
    "read_link",
    "read_sampling",
    "read_weights",
    "shallow_copy",
    "split",
    "split_information",
    "statsmodels_link",
    "tamed_predictor",
]
