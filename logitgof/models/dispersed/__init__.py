"""Counts that vary more than binomial chance allows, with that allowed for. Private."""

from logitgof.models.dispersed._model import dispersed

__all__ = [
    "dispersed",
]
