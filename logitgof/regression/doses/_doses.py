"""The dose that gives a response, with Fieller's limits or the profile likelihood's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    Note,
    Topic,
    caution,
    check_level,
    listed,
    noted,
    quoted,
)
from logitgof.inference import t_critical
from logitgof.models import LINKS
from logitgof.regression.doses._curve import POINTS, DoseCurve, dose_curves
from logitgof.regression.estimates import PooledFit, contrast_limit

# A predictor that moves by this much over a millionth of the range is a step.
_JUMP = 1e-2


class Dose(NamedTuple):
    """A dose with its limits, or the `reason` that there is none."""

    dose: float = math.nan
    low: float = math.nan
    high: float = math.nan
    reason: str = ""


def effective_doses(
    pooled_fit: PooledFit, response: Any, level: float, dose: str | None, at: Any, by: Any
) -> pd.DataFrame:
    curves, labels = dose_curves(pooled_fit, dose, at, by, level)
    responses = [check_level(one, "response") for one in np.ravel(response).tolist()]
    if not responses:
        raise InputError("response is empty. Give a probability, such as 0.5 for the ED50.")
    rows = []
    notes = []
    for curve, group in zip(curves, labels.to_dict("records") or [{}], strict=True):
        found = [dose_for(curve, one, is_alone=by is None) for one in responses]
        rows += [
            (*group.values(), share, *one[:3]) for share, one in zip(responses, found, strict=True)
        ]
        notes += dose_notes(curve, responses, found, group)
    table = pd.DataFrame(rows, columns=range(len(rows[0]))).set_index(
        list(range(len(labels.columns) + 1))
    )
    table = table.rename_axis([*labels, "response"]).set_axis(["dose", "low", "high"], axis=1)
    if np.isinf(table.to_numpy()).any():
        notes.append("An infinite limit means that the slope is not significant at this level.")
    if has_profiled_doses(pooled_fit):
        why = (
            "penalised likelihood"
            if pooled_fit.model_copies.penalty
            else "likelihood, as the background is so uncertain"
        )
        notes.append(Note(f"The limits are from the profile {why}.", Topic.METHOD))
    if pooled_fit.model.sample.groups is not None:
        notes.append("The doses are those of a typical group, whose random effects are 0.")
    return noted(table, pooled_fit.notes(*notes))


def has_profiled_doses(pooled_fit: PooledFit) -> bool:
    return len(pooled_fit.fits) == 1 and (
        bool(pooled_fit.model_copies.penalty) or pooled_fit.model.has_profiled_doses
    )


def dose_notes(
    curve: DoseCurve, responses: Sequence[float], found: Sequence[Dose], group: Mapping[str, Any]
) -> list[str]:
    (low, high), notes = curve.tested[[0, -1]], []
    pairs = list(zip(responses, found, strict=True))
    where = ", ".join(f"{name} = {quoted(value)}" for name, value in group.items())
    opening = f"For {where}: " if where else ""
    for reason in dict.fromkeys(one.reason for one in found if one.reason):
        # A reason may quote the user's labels, whose braces format() would read.
        notes.append(
            opening + reason.replace("{}", listed(q for q, one in pairs if one.reason == reason))
        )
    if outside := [share for share, one in pairs if one.dose < low or one.dose > high]:
        notes.append(
            caution(
                f"{opening}The dose for {listed(outside)} lies outside those tested, {low:.4g} to "
                f"{high:.4g}, so it rests on the model's shape alone."
            )
        )
    with np.errstate(all="ignore"):
        eta = curve.pooled_fit.wald(curve.predictor(curve.tested))
    if eta.values[-1] < eta.values[0] and set(responses) != {0.5}:
        notes.append(
            "On a falling curve a response is still its height: the dose for 0.1 is the ED90 of "
            "R's drc, which measures the fall."
        )
    return notes + curve.pooled_fit.first.covariance.remarks(eta)


def dose_for(
    curve: DoseCurve, response: float, is_alone: bool = True, has_limits: bool = True
) -> Dose:
    """A curve that `is_alone` raises if it gives no one dose. One of several gives the reason."""
    (grid, (eta, _)) = curve.scan
    target = float(LINKS[curve.pooled_fit.model.link].quantile(np.array(response)))
    crossings = np.flatnonzero(np.diff(eta > target))
    beyond = np.maximum(curve.tested[0] - grid[crossings + 1], grid[crossings] - curve.tested[-1])
    refusal = None
    if len(grid) < POINTS:
        refusal = " ".join(
            ["The data do not determine the curve.", *curve.pooled_fit.model.doubts() * is_alone]
        )
    elif np.count_nonzero(beyond < 0) > 1:
        near = ", ".join(f"{one:.3g}" for one in grid[crossings[beyond < 0]])
        refusal = (
            "The fitted curve rises and falls, and gives this response at several doses: near "
            f"{near}. Use a monotone term."
        )
    if refusal and is_alone:
        raise InfeasibleTestError(refusal)
    if refusal:
        return Dose(reason=refusal)
    if np.ptp(eta[(grid >= curve.tested[0]) & (grid <= curve.tested[-1])]) < 1e-7:
        return Dose(
            reason=(
                "The fitted curve is flat: the response does not depend on the dose, so no one "
                "dose gives {}."
            )
        )
    if not len(crossings):
        return Dose(reason="The fitted curve never reaches {}.")
    place = int(crossings[np.argmin(beyond)])
    dose, jump = curve.root(lambda at: at[0] - target, grid[place], grid[place + 1])
    if not jump < _JUMP:
        return Dose(
            reason=(
                f"The fitted curve is a step, which jumps past {{}} at {dose:.4g}, so no dose "
                "gives that response."
            )
        )
    if not has_limits:
        return Dose(dose)
    if np.isnan(curve.scan[1][1, place]):
        reason = "The clusters that inform the dose for {} leave no degrees of freedom for limits."
        return Dose(dose, reason=reason)
    low, high = _limits(curve, dose, place, target)
    return Dose(dose, low, high)


def _limits(curve: DoseCurve, dose: float, place: int, target: float) -> Iterator[float]:
    """Yield the outermost doses that a test accepts, while the curve keeps its way."""
    (grid, (eta, _)), pooled_fit = curve.scan, curve.pooled_fit
    turns = np.flatnonzero(np.diff(eta) * (eta[place + 1] - eta[place]) < -1e-12)
    first = turns[turns < place].max(initial=-1) + 1
    last = turns[turns > place].min(initial=len(grid) - 1)
    is_profiled = has_profiled_doses(pooled_fit)
    for side, stretch in (-1, np.arange(first, place + 1)), (1, np.arange(last, place, -1)):
        found = None
        if is_profiled:
            with suppress(InfeasibleTestError), np.errstate(all="ignore"):
                found = _profile_limit(curve, dose, stretch[::-1], target)
        found = _fieller(curve, dose, stretch, target) if found is None else found
        # Under a logarithm the doses end at 0.
        yield (
            found if math.isfinite(found) else 0.0 if side < 0 and grid[0] >= 0 else side * math.inf
        )


def _fieller(curve: DoseCurve, dose: float, stretch: Array, target: float) -> float:
    """Return where the band leaves the target. The `stretch` runs in towards the dose."""
    grid, (eta, widths) = curve.scan
    inside = np.flatnonzero((np.abs(eta - target) <= widths)[stretch])
    if len(inside) and inside[0] == 0:
        return math.inf
    inner, outer = (
        grid[stretch[[inside[0], inside[0] - 1]]] if len(inside) else (dose, grid[stretch[-1]])
    )
    return curve.root(lambda at: np.abs(at[0] - target) - at[1], inner, outer)[0]


def _profile_limit(curve: DoseCurve, dose: float, stretch: Array, target: float) -> float:
    """Return where the likelihood ratio rejects the target. The `stretch` runs out from the dose.

    Between two doses of the scan the predictor's gradient is taken to move in a straight line.
    """
    doses, fit = np.append(dose, curve.scan[0][stretch]), curve.pooled_fit.first
    eta, gradient = curve.predictor(doses)(fit)
    is_new = np.diff(np.abs(eta - eta[0]), prepend=-1) > 1e-9
    doses, eta, gradient = doses[is_new], eta[is_new], gradient[is_new]
    if len(doses) < 2:
        return math.inf
    path = interpolate.make_interp_spline(
        np.abs(eta - eta[0]),
        np.column_stack([target - eta + gradient @ fit.solution.point, gradient]),
        1,
    )
    z = float(t_critical(fit.covariance.df, curve.level))
    reach = contrast_limit(fit.profiler, path, abs(eta[-1] - eta[0]), z)
    if not math.isfinite(reach):
        return reach
    place = max(int(np.searchsorted(np.abs(eta - eta[0]), reach)), 1)
    return curve.root(lambda at: np.abs(at[0] - eta[0]) - reach, doses[place - 1], doses[place])[0]
