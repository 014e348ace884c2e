"""Means and effects: what a model says of each variable, in its own units. Private."""

from logitgof.regression.effects._contrasts import Contrast, contrasts_of, read_steps
from logitgof.regression.effects._plots import (
    draw_intervals,
    plot_against,
    plot_effects,
    plot_means,
    plot_stacked,
    scale_axis,
)
from logitgof.regression.effects._question import RATIO_SCALES, Question
from logitgof.regression.effects._tables import Effects, effects, every_variable, means

__all__ = [
    "RATIO_SCALES",
    "Contrast",
    "Effects",
    "Question",
    "contrasts_of",
    "draw_intervals",
    "effects",
    "every_variable",
    "means",
    "plot_against",
    "plot_effects",
    "plot_means",
    "plot_stacked",
    "read_steps",
    "scale_axis",
]
