"""Models with so many parameters that the fit itself is inconsistent."""

from logitgof.binomial.model._model import Model


def is_crowded(model: Model) -> bool:
    return False
