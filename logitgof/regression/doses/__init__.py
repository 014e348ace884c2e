"""Effective doses and relative potencies, with their pictures. Private."""

from logitgof.regression.doses._doses import effective_doses
from logitgof.regression.doses._plots import plot_dose_curves, plot_doses
from logitgof.regression.doses._potency import relative_potency

__all__ = ["effective_doses", "plot_dose_curves", "plot_doses", "relative_potency"]
