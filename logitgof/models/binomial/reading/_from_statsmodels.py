"""Grouped data from a fitted statsmodels result."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, check_design_size
from logitgof.inputs.frames import Column, numeric_column
from logitgof.inputs.sources import ORIGIN, described_fit, fit_notes, origin_of, row_labels
from logitgof.models import statsmodels_link
from logitgof.models.binomial.data import (
    WHOLE_WEIGHTS,
    BinomialGlm,
    GroupedBinomial,
    into_groups,
    successes_from_proportions,
    survey_doubts,
)
from logitgof.models.binomial.reading._fit_checks import (
    check_reproduces,
    check_solves_equations,
    checked_model,
    coefficients,
    is_gee,
    is_glm,
)


def read_result(
    result: Any, aggregate: bool | None, takes_gee: bool = False, is_weighted: bool = True
) -> GroupedBinomial:
    """Unless `is_weighted`, the fit's weights are not counts, and are left to the caller."""
    model = checked_model(result, takes_gee)
    link = statsmodels_link(model.family.link if is_glm(model) else model)
    check_design_size(len(model.exog), {"exog": model.exog.shape[1]})
    rows = row_labels(model)

    def column(name: str, values: Any, default: float) -> Column:
        filled = np.broadcast_to(default if values is None else values, len(rows))
        # Plain finite numbers skip the Series, which is most of the cost on a small table.
        if filled.dtype in (np.float64, np.int64) and np.isfinite(filled).all():
            return Column(name, filled.astype(float), rows)
        return numeric_column(pd.Series(filled, index=rows), name)

    def weights(name: str) -> Array:
        name = "weights" if is_gee(model) and name == "var_weights" else name
        is_used = is_weighted and not (is_gee(model) and name == "freq_weights")
        values = getattr(model, name, None) if is_used else None
        return column(name, values, 1.0).counts(WHOLE_WEIGHTS)

    names = np.atleast_1d(model.endog_names).tolist()
    shares = column(str(names[0]), model.endog, 0.0)
    given = column("successes + failures", getattr(model, "n_trials", None), 1.0).counts()
    trials, frequencies = given * weights("var_weights"), weights("freq_weights")
    is_binary = bool(((shares.values == 0) | (shares.values == 1)).all())
    if (trials == 1).all() and not is_binary:
        trials, frequencies = frequencies, trials
    notes = []
    if is_binary and (given == 1).all():
        aggregate = True if aggregate is None else aggregate
        if (trials > 1).any():
            notes += survey_doubts(model.exog, shares.values, trials * frequencies)
    if (given > 1).any() and (trials != given).any():
        notes.append("The counts are multiplied by var_weights, as in the fit.")
    if len(names) >= 2 and (level := re.fullmatch(r"(.+)\[([^'\"].*)\]", str(names[0]))):
        notes.append(f"The event is {level[1]} = {level[2]}, as in the fit.")
    notes += fit_notes(result, is_sampled=takes_gee)
    offset = column("offset", getattr(model, "offset", None), 0.0).values
    if getattr(model, "weights", None) is not None and not is_glm(model):
        notes.append(f"{type(model).__name__} ignores weights=, and so does the test.")
    for name in ("freq_weights", "var_weights") if is_gee(model) else ():
        if np.any(getattr(model, name) != 1):
            notes.append(f"GEE ignores {name}=, and so does the test.")
    is_scored = is_gee(model) or getattr(result, "method", None) == "IRLS"
    if link.name != "logit" and not is_scored and not hasattr(result, ORIGIN):
        notes.append(
            "Standard errors here take the expected information, as R's glm does, and those of "
            "the fit take the observed."
        )
    precision = float(np.finfo(np.result_type(np.asarray(model.endog).dtype, np.float32)).eps)
    start = coefficients(result)
    data = GroupedBinomial(
        BinomialGlm(np.array(model.exog, dtype=float, order="F"), trials, offset, link),
        successes_from_proportions(_checked_shares(shares, given, precision), trials),
        tuple(map(str, model.exog_names)),
        rows,
        described_fit(model, names, model.exog_names),
        tuple(notes),
        *origin_of(result),
        start,
        _dependence(result),
    )
    if is_weighted and not is_gee(model):
        check_reproduces(result, start, data, frequencies)
    elif is_gee(model) and getattr(result, "converged", True):
        check_solves_equations(result)
    return into_groups(data, aggregate, frequencies)


def has_robust_weights(result: Any) -> bool:
    """A robust covariance shows that var_weights are a sample's, unless they are the trials."""
    model = result.model
    if getattr(result, "cov_type", "nonrobust") in ("nonrobust", "fixed scale") or is_gee(model):
        return False
    is_counted = np.isin(model.endog, (0, 1)).all() or np.any(getattr(model, "n_trials", 1) != 1)
    return bool(is_counted and np.any(getattr(model, "var_weights", 1) != 1))


def _checked_shares(shares: Column, given: Array, precision: float) -> Column:
    """Check the response as the counts that the user typed."""
    if (given > 1).any():
        counts = shares.values * given
        is_whole = np.abs(counts - np.round(counts)) <= 5e-5 + 2 * precision * counts
        typed = replace(shares, values=np.where(is_whole, np.round(counts), np.round(counts, 4)))
        typed.refuse(shares.values > 1, "its failures are negative.")
        typed.counts()
    elif (shares.values == np.round(shares.values)).all():
        shares.refuse(
            shares.values > 1,
            "a response of counts needs its trials. Fit successes and failures, as in "
            "'y + I(n - y) ~ ...', or proportions (not percentages) with var_weights=n.",
        )
    return shares


def _dependence(result: Any) -> str | None:
    if caveat := getattr(result, "_caveat", None):  # From to_statsmodels().
        return str(caveat)
    if has_robust_weights(result):
        return (
            "The fit has weights and a robust covariance, so they are sampling weights, but this "
            "test counts them as trials. Use goodness_of_fit, which allows for them."
        )
    kind = str(getattr(result, "cov_type", "nonrobust"))
    if not kind.lower().startswith(("cluster", "hac", "nw")):
        return None
    return (
        f"The fit has cov_type={kind!r}, but the tests assume independent rows. If the rows are "
        "correlated, the p-value tends to be too small; goodness_of_fit takes cluster=."
    )
