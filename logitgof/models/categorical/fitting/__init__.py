"""Counts of several outcomes, their families, and their fits on many tables at once. Private."""

from logitgof.models.categorical.fitting._data import (
    MOST_CATEGORIES,
    Categorical,
    check_categories,
    family_of,
    nested_in,
    with_constant,
)
from logitgof.models.categorical.fitting._families import (
    Block,
    Derivatives,
    Family,
    Multinomial,
    Ordinal,
)
from logitgof.models.categorical.fitting._fits import (
    REPLICATE_TOLERANCE,
    CategoricalGlm,
    CategoryFits,
    cross_information,
    fitted_categories,
    information_of,
    linear_predictors,
    score_vector,
)
from logitgof.models.categorical.fitting._nominal import THRESHOLDS_MEET, PartialGlm

__all__ = [
    "MOST_CATEGORIES",
    "REPLICATE_TOLERANCE",
    "THRESHOLDS_MEET",
    "Block",
    "Categorical",
    "CategoricalGlm",
    "CategoryFits",
    "Derivatives",
    "Family",
    "Multinomial",
    "Ordinal",
    "PartialGlm",
    "check_categories",
    "cross_information",
    "family_of",
    "fitted_categories",
    "information_of",
    "linear_predictors",
    "nested_in",
    "score_vector",
    "with_constant",
]
