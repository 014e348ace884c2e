"""Bartlett terms, and the conditional and exact laws. Private."""

from logitgof.models.binomial.laws._bartlett import (
    BartlettCoefficients,
    bartlett_factor,
    cordeiro_gain,
    logit_coefficients,
)
from logitgof.models.binomial.laws._conditional import ConditionalLaws, uncapped_curves
from logitgof.models.binomial.laws._crowding import crowding, crowding_caveat, is_crowded
from logitgof.models.binomial.laws._exact import enumeration_or_obstacle
from logitgof.models.binomial.laws._integer_design import integer_design

__all__ = [
    "BartlettCoefficients",
    "ConditionalLaws",
    "bartlett_factor",
    "cordeiro_gain",
    "crowding",
    "crowding_caveat",
    "enumeration_or_obstacle",
    "integer_design",
    "is_crowded",
    "logit_coefficients",
    "uncapped_curves",
]
