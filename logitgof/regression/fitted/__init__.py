"""The fitted model, and all that is read from it, written once for every model. Private."""

from logitgof.regression.fitted._estimated import EstimateMethods
from logitgof.regression.fitted._model import FittedModel

__all__ = [
    "EstimateMethods",
    "FittedModel",
]
