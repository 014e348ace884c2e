"""The dose that gives a response, with Fieller's limits or the profile likelihood's."""

import math
from collections.abc import Iterable, Mapping, Sequence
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
from logitgof.regression.doses._curve import FEWEST_KNOWN_POINTS, DoseCurve, dose_curves
from logitgof.regression.estimates import PooledFit, contrast_limit

# A predictor that moves by this much over a millionth of the range is a step.
_JUMP = 1e-2
# A predictor that moves by less than this over all the doses tested is flat.
_FLAT = 1e-7
# The curve turns where one step of the scan, times that at the dose, is below minus this.
_TURN = 1e-12
# A dose adds to a profile's path only if it moves the predictor by more than this.
_LEAST_MOVE = 1e-9


class Reason(NamedTuple):
    """A sentence on why a dose or its limits are NaN. Before any `ending` go the responses."""

    opening: str
    ending: str | None = None

    def about(self, responses: Iterable[float]) -> str:
        if self.ending is None:
            return self.opening
        return f"{self.opening} {listed(responses)}{self.ending}"


_IS_FLAT = Reason(
    "The fitted curve is flat: the response does not depend on the dose, so no one dose gives", "."
)
_NEVER_REACHED = Reason("The fitted curve never reaches", ".")
_NO_DF = Reason("The clusters that inform the dose for", " leave no degrees of freedom for limits.")


class Dose(NamedTuple):
    """A dose with its limits, or the `reason` that there is none."""

    dose: float = math.nan
    low: float = math.nan
    high: float = math.nan
    reason: Reason | None = None


def effective_doses(
    pooled_fit: PooledFit, response: Any, level: float, dose: str | None, at: Any, by: Any
) -> pd.DataFrame:
    curves, labels = dose_curves(pooled_fit, dose, at, by, level)
    responses = [check_level(share, "response") for share in np.ravel(response).tolist()]
    if not responses:
        raise InputError("response is empty. Give a probability, such as 0.5 for the ED50.")
    rows = []
    notes = []
    for curve, group in zip(curves, labels.to_dict("records") or [{}], strict=True):
        doses = [dose_for(curve, share, is_alone=by is None) for share in responses]
        for share, (estimate, low, high, _) in zip(responses, doses, strict=True):
            rows.append((*group.values(), share, estimate, low, high))
        notes += dose_notes(curve, responses, doses, group)
    # The columns are named last, as a variable of by= may be called "dose" or "response".
    index_names = [*labels, "response"]
    table = pd.DataFrame(rows, columns=range(len(rows[0]))).set_index(list(range(len(index_names))))
    table = table.rename_axis(index_names).set_axis(["dose", "low", "high"], axis=1)
    if np.isinf(table.to_numpy()).any():
        notes.append("An infinite limit means that the slope is not significant at this level.")
    if has_profiled_doses(pooled_fit):
        if pooled_fit.model_copies.penalty:
            basis = "penalised likelihood"
        else:
            basis = "likelihood, as the background is so uncertain"
        notes.append(Note(f"The limits are from the profile {basis}.", Topic.METHOD))
    if pooled_fit.model.sample.groups is not None:
        notes.append("The doses are those of a typical group, whose random effects are 0.")
    return noted(table, pooled_fit.notes(*notes))


def has_profiled_doses(pooled_fit: PooledFit) -> bool:
    return len(pooled_fit.fits) == 1 and (
        bool(pooled_fit.model_copies.penalty) or pooled_fit.model.has_profiled_doses
    )


def dose_notes(
    curve: DoseCurve, responses: Sequence[float], doses: Sequence[Dose], group: Mapping[str, Any]
) -> list[str]:
    pairs = list(zip(responses, doses, strict=True))
    where = ", ".join(f"{name} = {quoted(value)}" for name, value in group.items())
    opening = f"For {where}: " if where else ""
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
    if eta.values[-1] < eta.values[0] and set(responses) != {0.5}:
        notes.append(
            "On a falling curve a response is still its height: the dose for 0.1 is the ED90 of "
            "R's drc, which measures the fall."
        )
    return notes + curve.pooled_fit.first.covariance.remarks(eta)


def dose_for(
    curve: DoseCurve, response: float, is_alone: bool = True, has_limits: bool = True
) -> Dose:
    """Return the dose that gives a `response`, in or nearest to the range that was tested.

    A curve that `is_alone` raises if it gives no one dose. One of several gives the reason.
    """
    grid, eta, half_width = curve.scan
    least, most = curve.tested[[0, -1]]
    target = float(LINKS[curve.pooled_fit.model.link].quantile(np.array(response)))
    crossings = np.flatnonzero(np.diff(eta > target))
    # How far each crossing lies beyond the doses tested. Among them, this is negative.
    beyond = np.maximum(least - grid[crossings + 1], grid[crossings] - most)
    if refusal := _refusal(curve, grid[crossings[beyond < 0]], is_alone):
        if is_alone:
            raise InfeasibleTestError(refusal)
        return Dose(reason=Reason(refusal))
    if np.ptp(eta[(grid >= least) & (grid <= most)]) < _FLAT:
        return Dose(reason=_IS_FLAT)
    if not len(crossings):
        return Dose(reason=_NEVER_REACHED)
    place = int(crossings[np.argmin(beyond)])
    dose, jump = curve.root(lambda band: band.eta - target, grid[place], grid[place + 1])
    if not jump < _JUMP:
        ending = f" at {dose:.4g}, so no dose gives that response."
        return Dose(reason=Reason("The fitted curve is a step, which jumps past", ending))
    if not has_limits:
        return Dose(dose)
    if np.isnan(half_width[place]):
        return Dose(dose, reason=_NO_DF)
    low, high = _limits(curve, dose, place, target)
    return Dose(dose, low, high)


def _refusal(curve: DoseCurve, crossings_in_range: Array, is_alone: bool) -> str | None:
    """Return why the curve gives no one dose, if it is undetermined or gives several."""
    if len(curve.scan.doses) < FEWEST_KNOWN_POINTS:
        diagnosis_cautions = curve.pooled_fit.model.diagnosis_cautions() if is_alone else []
        return " ".join(["The data do not determine the curve.", *diagnosis_cautions])
    if len(crossings_in_range) > 1:
        near = ", ".join(f"{dose:.3g}" for dose in crossings_in_range)
        return (
            "The fitted curve rises and falls, and gives this response at several doses: near "
            f"{near}. Use a monotone term."
        )
    return None


def _limits(curve: DoseCurve, dose: float, place: int, target: float) -> tuple[float, float]:
    """Return the outermost doses that a test accepts, while the curve keeps its way."""
    grid, eta, _ = curve.scan
    turns = np.flatnonzero(np.diff(eta) * (eta[place + 1] - eta[place]) < -_TURN)
    first = turns[turns < place].max(initial=-1) + 1
    last = turns[turns > place].min(initial=len(grid) - 1)
    low = _limit(curve, dose, np.arange(first, place + 1), target)
    high = _limit(curve, dose, np.arange(last, place, -1), target)
    if not math.isfinite(low):
        low = 0.0 if grid[0] >= 0 else -math.inf  # Under a logarithm the doses end at 0.
    if not math.isfinite(high):
        high = math.inf
    return low, high


def _limit(curve: DoseCurve, dose: float, stretch: Array, target: float) -> float:
    """Return the limit in a `stretch` of the scan, which runs in towards the dose."""
    if has_profiled_doses(curve.pooled_fit):
        with suppress(InfeasibleTestError), np.errstate(all="ignore"):
            return _profile_limit(curve, dose, stretch[::-1], target)
    return _fieller(curve, dose, stretch, target)


def _fieller(curve: DoseCurve, dose: float, stretch: Array, target: float) -> float:
    """Return where the band leaves the target. The `stretch` runs in towards the dose."""
    grid, eta, half_width = curve.scan
    # Fieller's limits solve |η(dose) - target| = t se(η(dose)).
    accepted = np.flatnonzero((np.abs(eta - target) <= half_width)[stretch])
    if not len(accepted):
        inner, outer = dose, grid[stretch[-1]]
    elif accepted[0] == 0:
        return math.inf
    else:
        inner, outer = grid[stretch[accepted[0]]], grid[stretch[accepted[0] - 1]]
    return curve.root(lambda band: np.abs(band.eta - target) - band.half_width, inner, outer)[0]


def _profile_limit(curve: DoseCurve, dose: float, stretch: Array, target: float) -> float:
    """Return where the likelihood ratio rejects the target. The `stretch` runs out from the dose.

    Between two doses of the scan the predictor's gradient is taken to move in a straight line.
    """
    fit = curve.pooled_fit.first
    doses = np.append(dose, curve.scan.doses[stretch])
    eta, gradient = curve.predictor(doses)(fit)
    is_new = np.diff(np.abs(eta - eta[0]), prepend=-1) > _LEAST_MOVE
    doses, eta, gradient = doses[is_new], eta[is_new], gradient[is_new]
    if len(doses) < 2:
        return math.inf
    distances = np.abs(eta - eta[0])
    # At a dose with the gradient g, η = target is the hypothesis g'θ = target - η̂ + g'θ̂.
    hypotheses = np.column_stack([target - eta + gradient @ fit.solution.point, gradient])
    path = interpolate.make_interp_spline(distances, hypotheses, 1)
    z = float(t_critical(fit.covariance.df, curve.level))
    reach = contrast_limit(fit.profiler, path, distances[-1], z)
    if not math.isfinite(reach):
        return reach
    place = max(int(np.searchsorted(distances, reach)), 1)
    inner, outer = doses[place - 1], doses[place]
    return curve.root(lambda band: np.abs(band.eta - eta[0]) - reach, inner, outer)[0]
