"""The dose that gives one response, with Fieller's limits or the profile likelihood's."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from logitgof.core import Array, InfeasibleTestError, listed
from logitgof.regression.doses._curve import FEWEST_KNOWN_POINTS, DoseCurve
from logitgof.regression.doses._profile import DoseProfile
from logitgof.regression.doses._risks import Target

# A predictor that moves by this much over a millionth of the range is a step.
_JUMP = 1e-2
# A predictor that moves by less than this over all the doses tested is flat.
_FLAT = 1e-7
# The curve turns where one step of the scan, times that at the dose, is below minus this.
_TURN = 1e-12
# A step whose predictor stays below this on the doses tested has sunk into the background.
_SUNK = -8.0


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
_NEVER_RISES = Reason(
    "The fitted curve never reaches a rise in risk of",
    ". If the dose lowers the response, count the other outcome. If it has no effect, "
    "benchmark_dose() still gives a lower limit.",
)
_NO_DF = Reason("The clusters that inform the dose for", " leave no degrees of freedom for limits.")
_IS_A_STEP = Reason(
    "The best curve is a step, so the data give limits but no estimate of the dose for",
    ". Test more doses between those limits.",
)
_OUT_OF_REACH = Reason("The fitted curve's floor or ceiling keeps it from a risk of", ".")
_ONLY_NEGATIVE = Reason(
    "At a zero dose the fitted curve is already past",
    ", so only a negative dose would give that. Try risk='extra'; or if the column holds "
    "logarithms, put the doses in the table and log() in the formula.",
)


class Dose(NamedTuple):
    """A dose with its limits, or the `reason` that there is none."""

    dose: float = math.nan
    low: float = math.nan
    high: float = math.nan
    reason: Reason | None = None


class Scan(NamedTuple):
    """A target's `Band` along rising `doses`, where it has a value."""

    doses: Array
    gap: Array
    half_width: Array

    @classmethod
    def known(cls, doses: Array, gap: Array, half_width: Array) -> Self:
        is_known = np.isfinite(gap)
        return cls(doses[is_known], gap[is_known], half_width[is_known])

    @property
    def crossings(self) -> Array:
        """The places after which the curve passes its target."""
        return np.flatnonzero(np.diff(self.gap > 0))


def is_profiled(target: Target) -> bool:
    """Whether the limits are the profile likelihood's. Imputed copies have none."""
    pooled_fit = target.curve.pooled_fit
    is_needed = pooled_fit.model_copies.penalty or pooled_fit.model.has_profiled_doses
    return len(pooled_fit.fits) == 1 and bool(is_needed or target.is_from_zero)


def dose_for(
    target: Target, is_alone: bool = True, has_limits: bool = True, may_be_negative: bool = False
) -> Dose:
    """Return the dose that meets a target, in or nearest to the range that was tested.

    A curve that `is_alone` raises if it gives no one dose. One of several gives the reason.
    """
    try:
        dose = _dose(target, has_limits, is_alone)
    except InfeasibleTestError as refusal:
        if is_alone:
            raise
        return Dose(reason=Reason(str(refusal)))
    if may_be_negative or target.curve.variable.numbers.min() < 0:
        return dose
    if dose.dose < 0:
        return Dose(reason=_NEVER_RISES if target.is_from_zero else _ONLY_NEGATIVE)
    return dose._replace(low=float(np.maximum(dose.low, 0)))


def _dose(target: Target, has_limits: bool, is_alone: bool) -> Dose:
    curve = target.curve
    (height,), _ = target.heights(target.anchors(curve.pooled_fit.first).values[:, None])
    if height <= 0 or height >= 1:
        return Dose(reason=_OUT_OF_REACH)
    scan = Scan.known(curve.grid.doses, *target.band())
    if len(scan.doses) < FEWEST_KNOWN_POINTS:
        if has_limits and (step := _limits_of_a_step(target)):
            return step
        cautions = curve.pooled_fit.model.diagnosis_cautions() if is_alone else []
        raise InfeasibleTestError(" ".join(["The data do not determine the curve.", *cautions]))
    least, most = curve.tested[[0, -1]]
    place = _nearest_crossing(scan, curve)
    if np.ptp(scan.gap[(scan.doses >= least) & (scan.doses <= most)]) < _FLAT:
        return Dose(reason=_IS_FLAT)
    if target.is_from_zero and (place is None or scan.gap[place] > 0):
        return Dose(reason=_NEVER_RISES)
    if place is None:
        return Dose(reason=_NEVER_REACHED)
    dose, jump = target.root(lambda band: band.gap, *scan.doses[place : place + 2])
    if not jump < _JUMP:
        ending = f" at {dose:.4g}, so no dose gives that response."
        return Dose(reason=Reason("The fitted curve is a step, which jumps past", ending))
    if not has_limits:
        return Dose(dose)
    if np.isnan(scan.half_width[place]):
        return Dose(dose, reason=_NO_DF)
    return Dose(dose, *_limits(target, scan, dose, place))


def _nearest_crossing(scan: Scan, curve: DoseCurve) -> int | None:
    least, most = curve.tested[[0, -1]]
    crossings = scan.crossings
    # How far each crossing lies beyond the doses tested. Among them, this is negative.
    beyond = np.maximum(least - scan.doses[crossings + 1], scan.doses[crossings] - most)
    if np.count_nonzero(beyond < 0) > 1:
        near = ", ".join(f"{dose:.3g}" for dose in scan.doses[crossings[beyond < 0]])
        raise InfeasibleTestError(
            "The fitted curve rises and falls, and gives this response at several doses: near "
            f"{near}. Use a monotone term."
        )
    return int(crossings[np.argmin(beyond)]) if len(crossings) else None


def _limits_of_a_step(target: Target) -> Dose | None:
    """Return the limits where the best curve rises infinitely steeply; None for any other."""
    curve = target.curve
    if not is_profiled(target) or curve.pooled_fit.why_no_profile():
        return None
    doses = curve.grid.doses
    scan = Scan.known(doses, DoseProfile(target).fitted_gaps(), np.zeros(len(doses)))
    crossings = scan.crossings
    if len(crossings) != 1 or scan.gap[0] > 0:
        return None
    if np.interp(curve.tested[-1], scan.doses, scan.gap) < _SUNK:
        return None
    (place,) = crossings
    dose = float(np.interp(0, scan.gap[place : place + 2], scan.doses[place : place + 2]))
    return Dose(math.nan, *_limits(target, scan, dose, place), _IS_A_STEP)


def _limits(target: Target, scan: Scan, dose: float, place: int) -> tuple[float, float]:
    """Return the outermost doses that a test accepts, while the curve keeps its way."""
    steps = np.diff(scan.gap)
    turns = np.flatnonzero(steps * steps[place] < -_TURN)
    first = turns[turns < place].max(initial=-1) + 1
    last = turns[turns > place].min(initial=len(scan.doses) - 1)
    if target.is_from_zero:
        first = max(first, np.searchsorted(scan.doses, 0, side="right"))
    outward = np.arange(place, first - 1, -1), np.arange(place + 1, last + 1)
    if is_profiled(target):
        profile = DoseProfile(target)
        low, high = (profile.limit(dose, scan.doses[stretch]) for stretch in outward)
    else:
        low, high = (_fieller(target, scan, dose, stretch) for stretch in outward)
    if math.isnan(low):
        low = 0.0 if scan.doses[0] >= 0 else -math.inf  # Under a logarithm the doses end at 0.
    return low, math.inf if math.isnan(high) else high


def _fieller(target: Target, scan: Scan, dose: float, outward: Array) -> float:
    """Return where the band leaves the target, among the places `outward`; NaN if it never does."""
    # Fieller's limits solve |η(dose) - target| = t se(η(dose) - target).
    accepted = np.flatnonzero((np.abs(scan.gap) <= scan.half_width)[outward])
    first_rejected = accepted.max(initial=-1) + 1
    if first_rejected == len(outward):
        return math.nan
    inner, outer = np.append(dose, scan.doses[outward])[first_rejected : first_rejected + 2]
    return target.root(lambda band: np.abs(band.gap) - band.half_width, inner, outer)[0]
