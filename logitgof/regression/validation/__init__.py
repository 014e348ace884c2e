"""How a model, or the search that chose it, will do on new rows. Private."""

from logitgof.regression.validation._refitting import repairs_in
from logitgof.regression.validation._splitting import USUAL_FOLDS
from logitgof.regression.validation._validating import Validator
from logitgof.regression.validation._validation import Validation

__all__ = ["USUAL_FOLDS", "Validation", "Validator", "repairs_in"]
