"""Binomial regression. Private."""

from logitgof.models.binomial._model import NEEDS_INDEPENDENCE, BinomialModel
from logitgof.models.binomial._outcomes import BinomialOutcomes

__all__ = ["NEEDS_INDEPENDENCE", "BinomialModel", "BinomialOutcomes"]
