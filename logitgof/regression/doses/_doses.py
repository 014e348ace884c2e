"""The table of effective doses, and its notes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import (
    InputError,
    Note,
    Topic,
    caution,
    check_choice,
    check_level,
    listed,
    noted,
    quoted,
)
from logitgof.regression.doses._curve import DoseCurve, dose_curves
from logitgof.regression.doses._risks import RISKS, Target
from logitgof.regression.doses._search import Dose, Reason, dose_for, is_profiled
from logitgof.regression.estimates import PooledFit

_MEANINGS = {
    "extra": "Each response is an extra risk, (p - p0) / (1 - p0), where p0 is that at no dose.",
    "added": "Each response is an added risk, p - p0, where p0 is that at no dose.",
    "total": "Each response is a total risk: the probability itself.",
}


def effective_doses(
    pooled_fit: PooledFit,
    response: Any,
    level: float,
    dose: str | None = None,
    at: Any = None,
    by: Any = None,
    risk: str | None = None,
) -> pd.DataFrame:
    risk = None if risk is None else check_choice(risk, RISKS, "risk")
    curves, labels = dose_curves(pooled_fit, dose, at, by, level)
    responses = [check_level(share, "response") for share in np.ravel(response).tolist()]
    if not responses:
        raise InputError("response is empty. Give a probability, such as 0.5 for the ED50.")
    rows = []
    notes = []
    for curve, group in zip(curves, labels.to_dict("records") or [{}], strict=True):
        targets = [Target(curve, share, risk) for share in responses]
        doses = [dose_for(target, is_alone=by is None) for target in targets]
        for share, (estimate, low, high, _) in zip(responses, doses, strict=True):
            rows.append((*group.values(), share, estimate, low, high))
        notes += [_meaning(targets, group), *dose_notes(curve, responses, doses, group)]
    # The columns are named last, as a variable of by= may be called "dose" or "response".
    index_names = [*labels, "response"]
    table = pd.DataFrame(rows, columns=range(len(rows[0]))).set_index(list(range(len(index_names))))
    table = table.rename_axis(index_names).set_axis(["dose", "low", "high"], axis=1)
    if np.isinf(table.to_numpy()).any():
        notes.append(_why_infinite(targets[0]))
    if is_profiled(targets[0]):
        notes.append(Note(f"The limits are from the {_likelihood_used(pooled_fit)}.", Topic.METHOD))
    if risk and any(curve.averages_backgrounds for curve in curves):
        notes.append("Where rows differ in their background, the risk is that at their mean one.")
    if pooled_fit.model.sample.groups is not None:
        notes.append("The doses are those of a typical group, whose random effects are 0.")
    return noted(table, pooled_fit.notes(*notes))


def _meaning(targets: Sequence[Target], group: Mapping[str, Any]) -> str:
    """Say which risk the responses are."""
    curve, risk = targets[0].curve, targets[0].risk
    background, lapse = curve.asymptotes(curve.pooled_fit.first).values
    has_controls = np.isinf(curve.pooled_fit.model.sample.offset).any()
    if risk is None and not lapse and (background or has_controls) and curve.zero_dose is None:
        risk = "extra"
    if risk or not (background or lapse):
        return _MEANINGS[risk or "total"]
    totals = [round(background + (1 - background - lapse) * aim.response, 4) for aim in targets]
    opening = _opening(group) if curve.pooled_fit.model.curves().reads_columns else ""
    return (
        f"{opening}Each response is a share of the curve's rise from {background:.3g} to "
        f"{1 - lapse:.3g}, and means a total risk of {listed(totals)}."
    )


def _why_infinite(target: Target) -> str:
    if is_profiled(target):
        return "An infinite limit means that the data allow a curve that never gives the response."
    return "An infinite limit means that the slope is not significant at this level."


def _likelihood_used(pooled_fit: PooledFit) -> str:
    if pooled_fit.model_copies.penalty:
        return "profile penalised likelihood"
    if pooled_fit.why_no_profile():
        return "profile of the working likelihood, scaled to the robust error"
    return "profile likelihood"


def _opening(group: Mapping[str, Any]) -> str:
    where = ", ".join(f"{name} = {quoted(value)}" for name, value in group.items())
    return f"For {where}: " if where else ""


def dose_notes(
    curve: DoseCurve, responses: Sequence[float], doses: Sequence[Dose], group: Mapping[str, Any]
) -> list[str]:
    pairs = list(zip(responses, doses, strict=True))
    opening = _opening(group)
    responses_by_reason: dict[Reason, list[float]] = {}
    for share, estimate in pairs:
        if estimate.reason:
            responses_by_reason.setdefault(estimate.reason, []).append(share)
    notes = [opening + reason.about(shares) for reason, shares in responses_by_reason.items()]
    low, high = curve.tested[[0, -1]]
    outside = [share for share, estimate in pairs if estimate.dose < low or estimate.dose > high]
    if outside:
        notes.append(
            caution(
                f"{opening}The dose for {listed(outside)} lies outside those tested, {low:.4g} to "
                f"{high:.4g}, so it rests on the model's shape alone."
            )
        )
    with np.errstate(all="ignore"):
        eta = curve.pooled_fit.wald(curve.predictor(curve.tested))
    has_doses = any(np.isfinite(estimate.dose) for estimate in doses)
    if eta.values[-1] < eta.values[0] and has_doses and set(responses) != {0.5}:
        notes.append(
            "On a falling curve a response is still its height: the dose for 0.1 is the ED90 of "
            "R's drc, which measures the fall."
        )
    return notes + curve.pooled_fit.first.covariance.remarks(eta)
