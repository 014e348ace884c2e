"""A model's covariates, and the terms that it may lack. Private."""

from logitgof.verdict.terms._axis import Axis, Piece, on_rows, rounded, shifted
from logitgof.verdict.terms._candidates import (
    CALIBRATION_CURVE,
    CALIBRATION_LINE,
    MOST_CANDIDATE_COLUMNS,
    SQUARED_PREDICTOR,
    Candidate,
    CandidateLister,
    Columns,
    Index,
    at_rows,
    favouring_squares,
    product_of,
)
from logitgof.verdict.terms._codes import missing_code, missing_code_note
from logitgof.verdict.terms._covariates import Covariate, Derived, covariates_of, is_indicator
from logitgof.verdict.terms._kinds import (
    CALIBRATION,
    GROUPS,
    INTERACTION,
    OMITTED,
    OVERDISPERSION,
    SHAPE,
    WRONG_LINK,
    Kind,
)

__all__ = [
    "CALIBRATION",
    "CALIBRATION_CURVE",
    "CALIBRATION_LINE",
    "GROUPS",
    "INTERACTION",
    "MOST_CANDIDATE_COLUMNS",
    "OMITTED",
    "OVERDISPERSION",
    "SHAPE",
    "SQUARED_PREDICTOR",
    "WRONG_LINK",
    "Axis",
    "Candidate",
    "CandidateLister",
    "Columns",
    "Covariate",
    "Derived",
    "Index",
    "Kind",
    "Piece",
    "at_rows",
    "covariates_of",
    "favouring_squares",
    "is_indicator",
    "missing_code",
    "missing_code_note",
    "on_rows",
    "product_of",
    "rounded",
    "shifted",
]
