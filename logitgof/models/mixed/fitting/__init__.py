"""The marginal likelihood of any kind of row, its maximum, and refits of many tables. Private."""

from logitgof.models.mixed.fitting._fits import MixedFits
from logitgof.models.mixed.fitting._likelihood import NEARLY, MaximumLikelihood, maximum_likelihood
from logitgof.models.mixed.fitting._modes import Curvature, Effects, Glmm, RandomDesign, modes_of
from logitgof.models.mixed.fitting._responses import (
    AbbottResponse,
    BinomialResponse,
    OrdinalResponse,
    Response,
    with_first_outcome,
)

__all__ = [
    "NEARLY",
    "AbbottResponse",
    "BinomialResponse",
    "Curvature",
    "Effects",
    "Glmm",
    "MaximumLikelihood",
    "MixedFits",
    "OrdinalResponse",
    "RandomDesign",
    "Response",
    "maximum_likelihood",
    "modes_of",
    "with_first_outcome",
]
