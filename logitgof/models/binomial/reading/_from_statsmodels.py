"""Grouped data from a fitted statsmodels result."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, Note, Topic, check_design_size
from logitgof.inputs.frames import Column, numeric_column
from logitgof.inputs.sources import ORIGIN, described_fit, fit_notes, origin_of, row_labels
from logitgof.models import Link, statsmodels_link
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

# A message shows counts to four decimals, so a count within half the last of them is whole.
_SHOWN_DECIMALS = 4
_WHOLE_TOLERANCE = 5e-5


def read_result(
    result: Any, aggregate: bool | None, takes_gee: bool = False, is_weighted: bool = True
) -> GroupedBinomial:
    """Return a fit's groups. Unless `is_weighted`, its weights are left to the caller."""
    model = checked_model(result, takes_gee)
    link = statsmodels_link(model.family.link if is_glm(model) else model)
    check_design_size(len(model.exog), {"exog": model.exog.shape[1]})
    rows = row_labels(model)

    names = np.atleast_1d(model.endog_names).tolist()
    shares = _column(str(names[0]), model.endog, 0.0, rows)
    typed_trials = _column(
        "successes + failures", getattr(model, "n_trials", None), 1.0, rows
    ).counts()
    trials = typed_trials * _whole_weights(model, "var_weights", is_weighted, rows)
    frequencies = _whole_weights(model, "freq_weights", is_weighted, rows)
    is_binary = bool(((shares.values == 0) | (shares.values == 1)).all())
    if (trials == 1).all() and not is_binary:
        # The frequency weights of a proportion are its trials.
        trials, frequencies = frequencies, trials

    notes = []
    if is_binary and (typed_trials == 1).all():
        aggregate = True if aggregate is None else aggregate
        if (trials > 1).any():
            notes += survey_doubts(model.exog, shares.values, trials * frequencies)
    if (typed_trials > 1).any() and (trials != typed_trials).any():
        notes.append("The counts are multiplied by var_weights, as in the fit.")
    # statsmodels names the columns of a labelled response as in y[yes].
    if len(names) >= 2 and (level := re.fullmatch(r"(.+)\[([^'\"].*)\]", str(names[0]))):
        notes.append(Note(f"The event is {level[1]} = {level[2]}, as in the fit.", Topic.EVENT))
    notes += fit_notes(result, is_sampled=takes_gee)
    offset = _column("offset", getattr(model, "offset", None), 0.0, rows).values
    notes += _ignored_weights_notes(model) + _information_notes(result, link)

    precision = float(np.finfo(np.result_type(np.asarray(model.endog).dtype, np.float32)).eps)
    start = coefficients(result)
    data = GroupedBinomial(
        BinomialGlm(np.array(model.exog, dtype=float, order="F"), trials, offset, link),
        successes_from_proportions(_checked_shares(shares, typed_trials, precision), trials),
        tuple(map(str, model.exog_names)),
        rows,
        described_fit(model, names, model.exog_names),
        tuple(notes),
        *origin_of(result),
        start,
        _dependence_caveat(result),
    )
    if is_weighted and not is_gee(model):
        check_reproduces(result, start, data, frequencies)
    elif is_gee(model) and getattr(result, "converged", True):
        check_solves_equations(result)
    return into_groups(data, aggregate, frequencies)


def _column(name: str, values: Any, default: float, rows: pd.Index) -> Column:
    filled = np.broadcast_to(default if values is None else values, len(rows))
    # Plain finite numbers skip the Series, which is most of the cost on a small table.
    if filled.dtype in (np.float64, np.int64) and np.isfinite(filled).all():
        return Column(name, filled.astype(float), rows)
    return numeric_column(pd.Series(filled, index=rows), name)


def _whole_weights(model: Any, name: str, is_weighted: bool, rows: pd.Index) -> Array:
    """Return the model's weights of this `name` as counts, or ones if they are not used."""
    if is_gee(model) and name == "var_weights":
        name = "weights"
    is_used = is_weighted and not (is_gee(model) and name == "freq_weights")
    values = getattr(model, name, None) if is_used else None
    return _column(name, values, 1.0, rows).counts(WHOLE_WEIGHTS)


def _ignored_weights_notes(model: Any) -> list[str]:
    notes = []
    if getattr(model, "weights", None) is not None and not is_glm(model):
        notes.append(f"{type(model).__name__} ignores weights=, and so does the test.")
    if is_gee(model):
        for name in "freq_weights", "var_weights":
            if np.any(getattr(model, name) != 1):
                notes.append(f"GEE ignores {name}=, and so does the test.")
    return notes


def _information_notes(result: Any, link: Link) -> list[str]:
    """Return a note if the fit's standard errors take the observed information, unlike ours."""
    is_scored = is_gee(result.model) or getattr(result, "method", None) == "IRLS"
    if link.name == "logit" or is_scored or hasattr(result, ORIGIN):
        return []
    return [
        "Standard errors here take the expected information, as R's glm does, and those of "
        "the fit take the observed."
    ]


def has_robust_weights(result: Any) -> bool:
    """Return whether a robust covariance shows var_weights to be a sample's, and not trials."""
    model = result.model
    if getattr(result, "cov_type", "nonrobust") in ("nonrobust", "fixed scale") or is_gee(model):
        return False
    is_counted = np.isin(model.endog, (0, 1)).all() or np.any(getattr(model, "n_trials", 1) != 1)
    return bool(is_counted and np.any(getattr(model, "var_weights", 1) != 1))


def _checked_shares(shares: Column, typed_trials: Array, precision: float) -> Column:
    """Check the response as the counts that the user typed."""
    if (typed_trials > 1).any():
        counts = shares.values * typed_trials
        is_whole = np.abs(counts - np.round(counts)) <= _WHOLE_TOLERANCE + 2 * precision * counts
        typed = replace(
            shares, values=np.where(is_whole, np.round(counts), np.round(counts, _SHOWN_DECIMALS))
        )
        typed.refuse(shares.values > 1, "its failures are negative.")
        typed.counts()
    elif (shares.values == np.round(shares.values)).all():
        shares.refuse(
            shares.values > 1,
            "a response of counts needs its trials. Fit successes and failures, as in "
            "'y + I(n - y) ~ ...', or proportions (not percentages) with var_weights=n.",
        )
    return shares


def _dependence_caveat(result: Any) -> str | None:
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
