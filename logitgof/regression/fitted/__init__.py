"""The fitted model, and all that is read from it, written once for every model. Private."""

from logitgof.regression.fitted._dose_plots import mark_doses, plot_dose_curves
from logitgof.regression.fitted._estimated import Estimated
from logitgof.regression.fitted._fit import CHOSEN, Fit, Pool
from logitgof.regression.fitted._model import FittedModel

__all__ = ["CHOSEN", "Estimated", "Fit", "FittedModel", "Pool", "mark_doses", "plot_dose_curves"]
