"""Means and effects: what a model says of each variable, in its own units. Private."""

from logitgof.regression.effects._plots import plot_effects, plot_means
from logitgof.regression.effects._question import Question
from logitgof.regression.effects._tables import effects, means

__all__ = ["Question", "effects", "means", "plot_effects", "plot_means"]
