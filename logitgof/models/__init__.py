"""The protocol that every model meets, and a folder for each model. Private."""

from logitgof.models._binary import BinaryCurves
from logitgof.models._calls import FormulaCall, PredictionsCall, Request
from logitgof.models._drawing import (
    coarseness,
    colour_of,
    equal_bins,
    mark_axis,
    mark_control,
    plot_observed,
    split,
)
from logitgof.models._family import read_link, statsmodels_link
from logitgof.models._likelihood import (
    FEW_UNITS,
    MERGE_LEVELS_REMEDY,
    Likelihood,
    TermTest,
    linear_map,
    quasi_newton,
)
from logitgof.models._links import (
    LINKS,
    MIXED_LINKS,
    SMALLEST_PROBABILITY,
    Curve,
    Link,
    Logit,
    NewtonTerms,
    Pair,
    Probit,
    two_probabilities,
    winsorised_predictor,
)
from logitgof.models._model import Model, Regression
from logitgof.models._optional import Analyses
from logitgof.models._protocol import RandomEffects
from logitgof.models._results import HandedFit, RobustFit
from logitgof.models._sample import MIXED, Predicted, Sample, are_mostly_single, size_in_words
from logitgof.models._sampling import Sampling
from logitgof.models._sampling_input import (
    check_enough_clusters,
    clusters_of_fit,
    on_source_rows,
    read_centres,
    read_labels,
    read_sampling,
    read_weights,
)

__all__ = [
    "FEW_UNITS",
    "LINKS",
    "MERGE_LEVELS_REMEDY",
    "MIXED",
    "MIXED_LINKS",
    "SMALLEST_PROBABILITY",
    "Analyses",
    "BinaryCurves",
    "Curve",
    "FormulaCall",
    "HandedFit",
    "Likelihood",
    "Link",
    "Logit",
    "Model",
    "NewtonTerms",
    "Pair",
    "Predicted",
    "PredictionsCall",
    "Probit",
    "RandomEffects",
    "Regression",
    "Request",
    "RobustFit",
    "Sample",
    "Sampling",
    "TermTest",
    "are_mostly_single",
    "check_enough_clusters",
    "clusters_of_fit",
    "coarseness",
    "colour_of",
    "equal_bins",
    "linear_map",
    "mark_axis",
    "mark_control",
    "on_source_rows",
    "plot_observed",
    "quasi_newton",
    "read_centres",
    "read_labels",
    "read_link",
    "read_sampling",
    "read_weights",
    "size_in_words",
    "split",
    "statsmodels_link",
    "two_probabilities",
    "winsorised_predictor",
]
