"""The table of a model's coefficients."""

import numpy as np
import pandas as pd

from logitgof.core import InputError, check_choice, check_level, noted
from logitgof.models import Model
from logitgof.regression._choosing import with_terms
from logitgof.regression._profile import firth_table, profile_table


def coefficient_table(given: Model, method: str, level: float, odds_ratios: bool) -> pd.DataFrame:
    model = with_terms(given, "coefficients. Their recalibration has: use to_statsmodels()")
    check_choice(method, ["wald", "profile", "firth"], "method")
    level, estimates = check_level(level, "level"), model.estimates()
    if odds_ratios and model.link != "logit":
        raise InputError(f"Odds ratios need the logit link, and this model has the {model.link}.")
    notes = model.doubts()
    if method == "firth":
        table = firth_table(estimates, model.likelihood(True), model.likelihood(False), level)
        notes = [note for note in notes if model.remedy_for_separation not in note]
    elif method == "profile":
        table = profile_table(estimates, model.likelihood(False), level)
    else:
        table = estimates.wald_table(level)
    if odds_ratios:
        with np.errstate(over="ignore"):
            table[["estimate", "low", "high"]] = np.exp(table[["estimate", "low", "high"]])
    return noted(table, notes)
