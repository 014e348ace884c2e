"""Which model a user's input means, and the same rows with other terms. Private."""

from logitgof.regression.reading._choosing import model_of, refuse_predictions, with_terms
from logitgof.regression.reading._copies import coded_alike, imputed_variables, judging_place
from logitgof.regression.reading._held import Held, Holder, read_call, read_held, read_model
from logitgof.regression.reading._rewriting import repaired, with_formula

__all__ = [
    "Held",
    "Holder",
    "coded_alike",
    "imputed_variables",
    "judging_place",
    "model_of",
    "read_call",
    "read_held",
    "read_model",
    "refuse_predictions",
    "repaired",
    "with_formula",
    "with_terms",
]
