"""From what a user brings to grouped data. Private."""

from logitgof.models.binomial.reading._fit_checks import (
    BINOMIAL_ONLY,
    check_maximum_likelihood,
    checked_model,
    is_gee,
    qualified,
)
from logitgof.models.binomial.reading._from_arrays import (
    read_arrays,
    read_probabilities,
    read_study_model,
)
from logitgof.models.binomial.reading._from_formula import read_formula, read_rows
from logitgof.models.binomial.reading._from_statsmodels import has_robust_weights, read_result
from logitgof.models.binomial.reading._nesting import on_groups_of, without_columns
from logitgof.models.binomial.reading._response import read_response

__all__ = [
    "BINOMIAL_ONLY",
    "check_maximum_likelihood",
    "checked_model",
    "has_robust_weights",
    "is_gee",
    "on_groups_of",
    "qualified",
    "read_arrays",
    "read_formula",
    "read_probabilities",
    "read_response",
    "read_result",
    "read_rows",
    "read_study_model",
    "without_columns",
]
