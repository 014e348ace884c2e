"""The potency of several compounds, each against a reference."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, caution, check_level, listed, noted, quoted
from logitgof.inference import Linearised
from logitgof.regression.doses._curve import DoseCurve, dose_curves
from logitgof.regression.doses._doses import dose_notes
from logitgof.regression.doses._risks import Target
from logitgof.regression.doses._search import dose_for
from logitgof.regression.estimates import Fit, PooledFit, variable_named

# Lines are parallel if, between so many doses, the steps' gradients agree to this share.
_DOSES_COMPARED = 7
_PARALLEL_TOLERANCE = 1e-8
# A slope is a central difference, with this step in log dose.
_STEP = 1e-4


def relative_potency(
    pooled_fit: PooledFit,
    by: str,
    reference: Any,
    response: float,
    level: float,
    dose: str | None,
    at: Any,
    base: float | None,
) -> pd.DataFrame:
    variable = variable_named(pooled_fit.with_variables, by)
    response = check_level(response, "response")
    curves, labels = dose_curves(pooled_fit, dose, at, by, level)
    levels = labels[by].tolist()
    scale = _LogScale.of(base)
    first = variable.usual_values(True)[0] if reference is None else variable.checked(reference)[0]
    if first not in levels or len(levels) < 2:
        raise InputError(
            f"The reference must be one of two levels or more, and {quoted(by)} has "
            f"{listed(levels)}."
        )
    standard = levels.index(first)
    doses = [
        dose_for(Target(curve, response), is_alone=False, has_limits=False, may_be_negative=True)
        for curve in curves
    ]
    log_potencies = {}
    notes = [
        f"Each estimate is the dose of {quoted(first)} over the other's, so above 1 is more potent."
    ]
    for place, label in enumerate(levels):
        if place == standard:
            continue
        pair = [curves[standard], curves[place]]
        if base is None and _are_parallel(pair, _AS_GIVEN):
            raise InputError(
                f"The lines are parallel in {curves[0].name} itself, so it may hold logarithms of "
                "doses. If so, pass their base, as in base=10. If it holds doses, pass base=False."
            )
        logs = scale.logs(np.array([doses[standard].dose, doses[place].dose]))
        log_potencies[label], note = _log_potency(pair, logs, scale, response)
        notes.append(note)
    if base is None and _are_parallel(curves[:1], _AS_GIVEN):
        notes.append(
            caution(
                f"The ratio is of {curves[0].name} itself. If that holds logarithms, pass base=."
            )
        )
    for curve, effective_dose, label in zip(curves, doses, levels, strict=True):
        notes += dose_notes(curve, [response], [effective_dose], {by: label})
    index = pd.Index(list(log_potencies), name=by)
    table = pd.DataFrame(np.exp(list(log_potencies.values())), index, ["estimate", "low", "high"])
    return noted(table, pooled_fit.notes(*notes))


class _LogScale(NamedTuple):
    """The column holds logarithms to this `base`, or with None the doses themselves."""

    base: float | None

    @classmethod
    def of(cls, base: object) -> Self:
        if base is None or base is False:
            return cls(None)
        if not (isinstance(base, Real) and 1 < float(base) < math.inf):
            raise InputError(
                f"base must be a number above 1, such as 10, or False; not {quoted(base)}."
            )
        return cls(float(base))

    def logs(self, values: Array) -> Array:
        """Return the doses' natural logarithms."""
        with np.errstate(all="ignore"):
            return np.asarray(values * math.log(self.base) if self.base else np.log(values))

    def values(self, logs: Array) -> Array:
        return np.asarray(logs / math.log(self.base) if self.base else np.exp(logs))


# On this scale the column's own values count as the log doses.
_AS_GIVEN = _LogScale(math.e)


def _log_potency(
    pair: Sequence[DoseCurve], logs: Array, scale: _LogScale, response: float
) -> tuple[Array, str]:
    """Return the log potency with its limits, and a note. `logs` has the effective log doses."""
    if not np.isfinite(logs).all():
        return np.full(3, np.nan), "A ratio is NaN unless both doses are known and positive."
    if _are_parallel(pair, scale):
        return _parallel_potency(pair, scale), (
            "Lines that are parallel in log dose have one potency at every response, and "
            "Fieller's limits."
        )
    return _potency_at(pair, logs, scale), (
        "Lines that are not parallel in log dose have a potency that depends on the "
        f"response: this is at {response:g}."
    )


def _are_parallel(pair: Sequence[DoseCurve], scale: _LogScale) -> bool:
    """Whether the model makes the lines parallel: each step in log dose has the same gradient."""
    logs = scale.logs(np.concatenate([curve.tested for curve in pair]))
    logs = logs[np.isfinite(logs)]
    if not len(logs):
        return False
    doses = scale.values(np.linspace(logs.min(), logs.max(), _DOSES_COMPARED))
    steps = np.vstack(
        [np.diff(curve.predictor(doses)(curve.pooled_fit.first).gradient, axis=0) for curve in pair]
    )
    tolerance = _PARALLEL_TOLERANCE * np.abs(steps).max()
    return bool(tolerance > 0 and np.abs(steps - steps[0]).max() <= tolerance)


def _parallel_potency(pair: Sequence[DoseCurve], scale: _LogScale) -> Array:
    """Return the log potency a / b, the lines' gap over their slope, and its limits.

    Those solve (a - r b)² = t² var(a - r b), a quadratic in r (Fieller 1940).
    """
    # The highest dose tested, and the one whose logarithm is lower by 1.
    doses = scale.values(scale.logs(pair[0].tested[-1]) + np.array([0.0, -1.0]))
    reference, other = (curve.predictor(doses) for curve in pair)
    higher, lower = slice(0, 1), slice(1, 2)

    def gap_and_slope(fit: Fit) -> Linearised:
        eta = reference(fit)
        gap = other(fit).minus(eta).take(higher)
        slope = eta.take(higher).minus(eta.take(lower))
        return Linearised.joined([gap, slope])

    wald = pair[0].pooled_fit.wald(gap_and_slope)
    a, b = wald.values
    t = wald.critical(pair[0].level).max()
    # With Q = (a, b)(a, b)' - t² V, the quadratic is Q₁₁ r² - 2 Q₀₁ r + Q₀₀.
    Q = np.outer(wald.values, wald.values) - t**2 * wald.root @ wald.root.T
    if Q[1, 1] > 0:
        limits = np.sort(np.roots([Q[1, 1], -2 * Q[0, 1], Q[0, 0]]).real)
    elif np.isfinite(Q[1, 1]):  # The slope is not significant.
        limits = np.array([-np.inf, np.inf])
    else:
        limits = np.full(2, np.nan)
    return np.append(a / b, limits)


def _potency_at(pair: Sequence[DoseCurve], logs: Array, scale: _LogScale) -> Array:
    """Return the difference of two log doses, and its limits by the delta method.

    A log dose moves by minus the predictor's move over its slope.
    """
    slopes, predictors = [], []
    for curve, log in zip(pair, logs, strict=True):
        either_side = scale.values(log + np.array([-_STEP, _STEP]))
        slopes.append(
            np.diff(curve.pooled_fit.wald(curve.predictor(either_side)).values) / (2 * _STEP)
        )
        predictors.append(curve.predictor(scale.values(np.array([log]))))

    def moves(fit: Fit) -> Linearised:
        reference, other = (
            Linearised(-eta(fit).values / slope, -eta(fit).gradient / slope)
            for eta, slope in zip(predictors, slopes, strict=True)
        )
        return reference.minus(other)

    wald = pair[0].pooled_fit.wald(moves)._replace(values=logs[:1] - logs[1:])
    return np.append(wald.values, wald.limits(pair[0].level))
