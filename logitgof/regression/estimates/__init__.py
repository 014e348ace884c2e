"""A model's estimates, pooled over any copies; their profiles; and its variables. Private."""

from logitgof.regression.estimates._curved import Function, NonlinearEstimand
from logitgof.regression.estimates._few import SPARSE_VARIANCE
from logitgof.regression.estimates._fit import (
    SEE_DIAGNOSIS,
    SEE_VALIDATE,
    TERMS_WERE_CHOSEN,
    Fit,
    PooledFit,
    fitted_table,
)
from logitgof.regression.estimates._intervals import (
    UNDETERMINED,
    Estimands,
    Intervals,
    check_method,
    gaps_in,
    intervals,
    notes_on_limits,
    with_notes,
)
from logitgof.regression.estimates._recovered import Means
from logitgof.regression.estimates._ridge import why_no_ridge
from logitgof.regression.estimates._variables import (
    Groups,
    Variable,
    held_values,
    model_variables,
    variable_named,
)

__all__ = [
    "SEE_DIAGNOSIS",
    "SEE_VALIDATE",
    "SPARSE_VARIANCE",
    "TERMS_WERE_CHOSEN",
    "UNDETERMINED",
    "Estimands",
    "Fit",
    "Function",
    "Groups",
    "Intervals",
    "Means",
    "NonlinearEstimand",
    "PooledFit",
    "Variable",
    "check_method",
    "fitted_table",
    "gaps_in",
    "held_values",
    "intervals",
    "model_variables",
    "notes_on_limits",
    "variable_named",
    "why_no_ridge",
    "with_notes",
]
