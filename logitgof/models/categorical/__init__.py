"""Ordinal and multinomial regression. Private."""

from logitgof.models.categorical._brant import BrantAnalysis, Thresholds
from logitgof.models.categorical._data import Categorical, nested_in
from logitgof.models.categorical._families import Block, Derivatives, Family, Ordinal
from logitgof.models.categorical._family_model import FamilyModel
from logitgof.models.categorical._fitting import CategoricalGlm, CategoryFits
from logitgof.models.categorical._grouped_tests import (
    GroupedDeviance,
    GroupedPearson,
    group_deviances,
    pearson_statistic,
    residual_df,
)
from logitgof.models.categorical._model import CategoricalModel
from logitgof.models.categorical._multinomial import MultinomialModel
from logitgof.models.categorical._ordinal import OrdinalModel
from logitgof.models.categorical._reading import read_categorical
from logitgof.models.categorical._scores import SQUARED_PREDICTORS, CategoryScores, block_of
from logitgof.models.categorical._statistics import BinnedAnalysis

__all__ = [
    "SQUARED_PREDICTORS",
    "BinnedAnalysis",
    "Block",
    "BrantAnalysis",
    "Categorical",
    "CategoricalGlm",
    "CategoricalModel",
    "CategoryFits",
    "CategoryScores",
    "Derivatives",
    "Family",
    "FamilyModel",
    "GroupedDeviance",
    "GroupedPearson",
    "MultinomialModel",
    "Ordinal",
    "OrdinalModel",
    "Thresholds",
    "block_of",
    "group_deviances",
    "nested_in",
    "pearson_statistic",
    "read_categorical",
    "residual_df",
]
