"""Ordinal and multinomial regression. Private."""

from logitgof.models.categorical._brant import BrantAnalysis
from logitgof.models.categorical._data import Categorical, nested_in
from logitgof.models.categorical._families import Block, Derivatives, Family
from logitgof.models.categorical._family_model import FamilyModel
from logitgof.models.categorical._fitting import CategoricalGlm, CategoryFits
from logitgof.models.categorical._grouped_tests import (
    GroupedDeviance,
    GroupedPearson,
    group_deviances,
    pearson_statistic,
    residual_df,
)
from logitgof.models.categorical._reading import (
    categorical_model,
    read_categorical,
    read_categorical_model,
)
from logitgof.models.categorical._scores import CategoryScores
from logitgof.models.categorical._statistics import BinnedAnalysis

__all__ = [
    "BinnedAnalysis",
    "Block",
    "BrantAnalysis",
    "Categorical",
    "CategoricalGlm",
    "CategoryFits",
    "CategoryScores",
    "Derivatives",
    "Family",
    "FamilyModel",
    "GroupedDeviance",
    "GroupedPearson",
    "categorical_model",
    "group_deviances",
    "nested_in",
    "pearson_statistic",
    "read_categorical",
    "read_categorical_model",
    "residual_df",
]
