"""Grouped data from a fitted statsmodels result."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from logitgof.binomial.model._data import GroupedBinomial, into_groups, successes_from_proportions
from logitgof.binomial.model._links import LINKS, Link
from logitgof.binomial.model._model import Model
from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.frames._columns import Column, numeric_column

_MODELS = {
    "statsmodels.genmod.generalized_linear_model.GLM",
    "statsmodels.discrete.discrete_model.Logit",
    "statsmodels.discrete.discrete_model.Probit",
}
_WANTED = "a fitted statsmodels GLM with the Binomial family, Logit or Probit"
_WHOLE_WEIGHTS = "Weights must count trials; survey and other weights admit no such test."


def read_result(result: Any, aggregate: bool | None) -> GroupedBinomial:
    model = _checked_model(result)
    link = _link(model)
    labels = model.data.row_labels
    rows = pd.RangeIndex(len(model.endog)) if labels is None else pd.Index(labels)

    def column(name: str, values: Any, default: float) -> Column:
        filled = np.broadcast_to(default if values is None else values, len(rows))
        return numeric_column(pd.Series(filled, index=rows), name)

    def weights(name: str) -> Array:
        return column(name, getattr(model, name, None), 1.0).counts(_WHOLE_WEIGHTS)

    names = np.atleast_1d(model.endog_names).tolist()
    _check_response_formula(model, names)
    shares = column(str(names[0]), model.endog, 0.0)
    given = column("successes + failures", getattr(model, "n_trials", None), 1.0).counts()
    trials, frequencies = given * weights("var_weights"), weights("freq_weights")
    is_binary = bool(((shares.values == 0) | (shares.values == 1)).all())
    if (trials == 1).all() and not is_binary:
        trials, frequencies = frequencies, trials
    if aggregate is None and is_binary and (given == 1).all():
        aggregate = True
    notes = []
    if (given > 1).any() and (trials != given).any():
        notes.append("The counts are multiplied by var_weights, as in the fit.")
    if len(names) == 2 and (level := re.fullmatch(r"(.+)\[(.+)\]", str(names[0]))):
        notes.append(f"The event is {level[1]} = {level[2]}, as in the fit.")
    if dropped := len(getattr(model.data, "missing_row_idx", None) or ()):
        notes.append(f"The fit dropped {dropped} of the rows for missing values.")
    offset = column("offset", getattr(model, "offset", None), 0.0).values
    data = GroupedBinomial(
        Model(np.array(model.exog, dtype=float, order="F"), trials, offset, link),
        successes_from_proportions(_in_counts_terms(shares, given), trials),
        tuple(map(str, model.exog_names)),
        rows,
        _description(model, names),
        tuple(notes),
        np.array(result.params, dtype=float),
    )
    return into_groups(data, aggregate, frequencies)


def _qualified(value: object) -> str:
    return f"{type(value).__module__}.{type(value).__name__}"


def _checked_model(result: Any) -> Any:
    if _qualified(result) in _MODELS:
        raise InputError("The model has not been fitted: pass the result of its .fit().")
    model = (
        result.model
        if _qualified(result).startswith("statsmodels.") and hasattr(result, "model")
        else result
    )
    if _qualified(model) not in _MODELS:
        raise InputError(
            f"Expected {_WANTED}, not {type(model).__name__}. "
            "For raw data, use from_formula or from_arrays."
        )
    inner = getattr(result, "_results", result)
    if re.search("Regularized|L1", type(inner).__name__) or getattr(inner, "regularized", False):
        raise InputError("The fit is penalised, but the tests need maximum likelihood: use .fit().")
    if hasattr(inner, "constraints"):
        raise InputError(
            "The fit has constraints. Write them into the design or an offset, and use .fit()."
        )
    if model.endog is None or model.exog is None:
        raise InputError("The result has lost its data to remove_data(): fit the model again.")
    if hasattr(model, "family") and type(model.family).__name__ != "Binomial":
        raise InputError(f"The family is {type(model.family).__name__}; expected {_WANTED}.")
    if getattr(inner, "scale", 1.0) != 1.0:
        raise InputError(
            f"The fit has scale {inner.scale:.4g}. An estimated scale absorbs the lack of fit "
            "that is to be tested: fit again without scale=."
        )
    return model


def _link(model: Any) -> Link:
    # By name, because statsmodels derives every one of these links from Logit.
    link = model.family.link if hasattr(model, "family") else model
    name = type(link).__name__.lower().replace("cauchy", "cauchit")
    if name not in LINKS or not _qualified(link).startswith("statsmodels."):
        raise InputError(
            f"The link {type(link).__name__} is not supported. "
            "Use Logit, Probit, CLogLog, LogLog or Cauchy."
        )
    return LINKS[name]


def _check_response_formula(model: Any, names: list[Any]) -> None:
    formula = getattr(model, "formula", None)
    if not isinstance(formula, str) or len(names) != 2:
        return
    response = formula.split("~")[0].strip()
    outside_terms = response
    for name in sorted(names, key=len, reverse=True):
        pattern = r"\s*".join(map(re.escape, "".join(name.split())))
        outside_terms = re.sub(pattern, "", outside_terms)
    if re.search(r"[-/]", outside_terms) and "[" not in names[0]:
        raise InputError(
            f"statsmodels read the response {response!r} as successes {names[0]!r} and failures "
            f"{names[1]!r}, which is not what it says. Fit 'y + I(n - y) ~ ...', or pass the "
            "formula to from_formula."
        )


def _in_counts_terms(shares: Column, given: Array) -> Column:
    """Check a two-column response as the counts that the user typed."""
    if (given > 1).any():
        counts = replace(shares, values=np.round(shares.values * given, 4))
        counts.refuse(shares.values > 1, "its failures are negative.")
        counts.counts()
    return shares


def _description(model: Any, names: list[Any]) -> str:
    formula = getattr(model, "formula", None)
    if isinstance(formula, str):
        return " ".join(formula.split())
    terms = list(map(str, model.exog_names))
    return f"{names[0]} ~ {' + '.join(terms[:6])}{' + ...' * (len(terms) > 6)}"
