"""A model's estimates, pooled over any copies; their profiles; and its variables. Private."""

from logitgof.regression.estimates._fit import CHOSEN, UNDETERMINED, Fit, Pool, gaps_in
from logitgof.regression.estimates._profile import contrast_limit, profiled
from logitgof.regression.estimates._variables import (
    Groups,
    Variable,
    fitted_table,
    held_values,
    model_variables,
    variable_named,
)

__all__ = [
    "CHOSEN",
    "UNDETERMINED",
    "Fit",
    "Groups",
    "Pool",
    "Variable",
    "contrast_limit",
    "fitted_table",
    "gaps_in",
    "held_values",
    "model_variables",
    "profiled",
    "variable_named",
]
