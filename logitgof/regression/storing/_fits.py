"""A fit from `to_statsmodels`, which is stored as its rows and handed over again when opened.

statsmodels' own objects would open only in the version that made them.
"""

from functools import partial
from typing import Any, cast

import numpy as np

from logitgof.inputs.sources import Plain
from logitgof.models import Model, Regression
from logitgof.regression.storing._models import (
    FORMAT,
    MOVED,
    check_format,
    has_moved,
    plain_sample,
    refitted,
)


def handed_over(model: Model, dispersion: str | None) -> Any:
    result = model.to_statsmodels(dispersion)
    result._results._reduced = partial(reduced_fit, model, dispersion)
    return result


def reduced_fit(model: Model, dispersion: str | None, result: Any) -> tuple[Any, ...]:
    """Return what a fit's ``__reduce__`` does: the function that opens it, and its plain data."""
    formula = getattr(result.model, "formula", None)
    plain = {
        "format": FORMAT,
        "sample": plain_sample(cast(Regression, model).sample),
        "dispersion": dispersion,
        "notes": list(result.notes),
        "formula": str(formula) if formula else None,
        "estimates": np.asarray(result.params),
        "errors": np.asarray(result.bse),
    }
    return reopened_fit, (plain,)


def reopened_fit(plain: Plain) -> Any:
    """Stored fits call this by its module and name: see `_migrations.py` before you move it."""
    check_format(plain)
    result = handed_over(refitted(plain["sample"]), plain["dispersion"])._results
    result.notes = tuple(plain["notes"])
    stored = [plain["estimates"], plain["errors"]]
    if has_moved([result.params, result.bse], stored, plain["errors"]):
        result.notes += (str(MOVED),)
    if plain["formula"]:
        result.model.formula = plain["formula"]
    return result
