"""Which model a user's input means, and the same rows with other terms. Private."""

from logitgof.regression.reading._choosing import model_of, refuse_predictions, with_terms
from logitgof.regression.reading._copies import coded_alike, imputed_variables, verdict_rank
from logitgof.regression.reading._in_blocks import blocks_for
from logitgof.regression.reading._model_copies import (
    FIRTH,
    PENALTIES,
    RIDGE,
    HasModel,
    ModelCopies,
    Penalty,
    read_call,
    read_model,
    read_model_copies,
)
from logitgof.regression.reading._rewriting import repaired, with_formula, with_new_formula

__all__ = [
    "FIRTH",
    "PENALTIES",
    "RIDGE",
    "HasModel",
    "ModelCopies",
    "Penalty",
    "blocks_for",
    "coded_alike",
    "imputed_variables",
    "model_of",
    "read_call",
    "read_model",
    "read_model_copies",
    "refuse_predictions",
    "repaired",
    "verdict_rank",
    "with_formula",
    "with_new_formula",
    "with_terms",
]
