"""Pictures of a fit. Private."""

from logitgof.models.binomial.plots._calibration import plot_calibration, plot_roc
from logitgof.models.binomial.plots._diagnostics import (
    label_beside,
    plot_fit,
    plot_influence,
    plot_residuals,
)
from logitgof.models.binomial.plots._terms import plot_term

__all__ = [
    "label_beside",
    "plot_calibration",
    "plot_fit",
    "plot_influence",
    "plot_residuals",
    "plot_roc",
    "plot_term",
]
