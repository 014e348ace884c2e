"""Binomial regression. Private."""

from logitgof.models.binomial._model import ASSUMES_INDEPENDENCE, NEEDS_INDEPENDENCE, BinomialModel
from logitgof.models.binomial._outcomes import BinomialOutcomes

__all__ = ["ASSUMES_INDEPENDENCE", "NEEDS_INDEPENDENCE", "BinomialModel", "BinomialOutcomes"]
