"""Ordinal and multinomial regression. Private."""

from logitgof.models.categorical._brant import BrantAnalysis, Thresholds
from logitgof.models.categorical._family_model import FamilyModel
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
from logitgof.models.categorical._plots import plot_category_calibration, plot_shares
from logitgof.models.categorical._reading import read_categorical, read_categories
from logitgof.models.categorical._scores import (
    NON_PARALLEL,
    SQUARED_PREDICTORS,
    BlockScorer,
    CategoryScores,
    block_of,
)
from logitgof.models.categorical._statistics import BinnedAnalysis
from logitgof.models.categorical.fitting import (
    Block,
    Categorical,
    CategoricalGlm,
    CategoryFits,
    Derivatives,
    Family,
    Ordinal,
    nested_in,
)

__all__ = [
    "NON_PARALLEL",
    "SQUARED_PREDICTORS",
    "BinnedAnalysis",
    "Block",
    "BlockScorer",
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
    "plot_category_calibration",
    "plot_shares",
    "read_categorical",
    "read_categories",
    "residual_df",
]
