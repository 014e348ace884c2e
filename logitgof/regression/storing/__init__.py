"""Models and fits as plain data, and the migrations of earlier formats. Private."""

from logitgof.regression.storing._estimates import StoredEstimates
from logitgof.regression.storing._fits import handed_over
from logitgof.regression.storing._migrations import keep_released_modules, migrated
from logitgof.regression.storing._models import model_from, plain_model

__all__ = [
    "StoredEstimates",
    "handed_over",
    "keep_released_modules",
    "migrated",
    "model_from",
    "plain_model",
]
