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
from logitgof.regression.doses._doses import dose_for, dose_notes
from logitgof.regression.estimates import Fit, PooledFit, variable_named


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
    variable, response = (
        variable_named(pooled_fit.with_variables, by),
        check_level(response, "response"),
    )
    curves, labels = dose_curves(pooled_fit, dose, at, by, level)
    levels, scale = labels[by].tolist(), _LogScale.of(base)
    first = variable.usual_values(True)[0] if reference is None else variable.checked(reference)[0]
    if first not in levels or len(levels) < 2:
        raise InputError(
            f"The reference must be one of two levels or more, and {quoted(by)} has "
            f"{listed(levels)}."
        )
    found, standard = (
        [dose_for(curve, response, False, False) for curve in curves],
        levels.index(first),
    )
    rows = {}
    notes = [
        f"Each estimate is the dose of {quoted(first)} over the other's, so above 1 is more potent."
    ]
    for place in (place for place in range(len(levels)) if place != standard):
        pair = [curves[standard], curves[place]]
        logs = scale.logs(np.array([found[standard].dose, found[place].dose]))
        if base is None and _are_parallel(pair, _LogScale(math.e)):
            raise InputError(
                f"The lines are parallel in {curves[0].name} itself, so it may hold logarithms of "
                "doses. If so, pass their base, as in base=10. If it holds doses, pass base=False."
            )
        if not np.isfinite(logs).all():
            rows[levels[place]] = np.full(3, np.nan)
            notes.append("A ratio is NaN unless both doses are known and positive.")
        elif _are_parallel(pair, scale):
            rows[levels[place]] = _parallel_potency(pair, scale)
            notes.append(
                "Lines that are parallel in log dose have one potency at every response, and "
                "Fieller's limits."
            )
        else:
            rows[levels[place]] = _potency_at(pair, logs, scale)
            notes.append(
                "Lines that are not parallel in log dose have a potency that depends on the "
                f"response: this is at {response:g}."
            )
    if base is None and _are_parallel(curves[:1], _LogScale(math.e)):
        notes.append(
            caution(
                f"The ratio is of {curves[0].name} itself. If that holds logarithms, pass base=."
            )
        )
    for curve, one, label in zip(curves, found, levels, strict=True):
        notes += dose_notes(curve, [response], [one], {by: label})
    table = pd.DataFrame(
        np.exp(list(rows.values())), pd.Index(list(rows), name=by), ["estimate", "low", "high"]
    )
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


def _are_parallel(pair: Sequence[DoseCurve], scale: _LogScale) -> bool:
    """Whether the model makes them so: each step in log dose then has one gradient."""
    logs = scale.logs(np.concatenate([curve.tested for curve in pair]))
    if not len(logs := logs[np.isfinite(logs)]):
        return False
    doses = scale.values(np.linspace(logs.min(), logs.max(), 7))
    steps = np.vstack(
        [np.diff(curve.predictor(doses)(curve.pooled_fit.first).gradient, axis=0) for curve in pair]
    )
    return bool(np.abs(steps - steps[0]).max() <= 1e-8 * np.abs(steps).max() > 0)


def _parallel_potency(pair: Sequence[DoseCurve], scale: _LogScale) -> Array:
    """The log potency is a / b, the lines' gap over their slope. Its limits solve
    (a - r b)² = t² var(a - r b), a quadratic in r (Fieller 1940).
    """
    doses = scale.values(scale.logs(pair[0].tested[-1]) + np.array([0.0, -1.0]))
    base, other = (curve.predictor(doses) for curve in pair)
    pooled_fit, one, two = pair[0].pooled_fit, slice(1), slice(1, 2)
    found = pooled_fit.wald(
        lambda fit: Linearised.joined(
            [other(fit).minus(base(fit)).take(one), base(fit).take(one).minus(base(fit).take(two))]
        )
    )
    form = (
        np.outer(found.values, found.values)
        - found.critical(pair[0].level).max() ** 2 * found.root @ found.root.T
    )
    limits = (
        np.sort(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]]).real)
        if form[1, 1] > 0
        else np.array([-np.inf, np.inf]) + 0 * form[1, 1]
    )
    return np.append(found.values[0] / found.values[1], limits)


def _potency_at(pair: Sequence[DoseCurve], logs: Array, scale: _LogScale) -> Array:
    """By the delta method: a log dose moves by minus the predictor's move over its slope."""
    slopes, own = [], []
    for curve, log in zip(pair, logs, strict=True):
        slopes.append(np.diff(curve(scale.values(log + np.array([-1e-4, 1e-4])))[0]) / 2e-4)
        own.append(curve.predictor(scale.values(np.array([log]))))

    def moves(fit: Fit) -> Linearised:
        base, other = (
            Linearised(-eta(fit).values / slope, -eta(fit).gradient / slope)
            for eta, slope in zip(own, slopes, strict=True)
        )
        return base.minus(other)

    found = pair[0].pooled_fit.wald(moves)._replace(values=logs[:1] - logs[1:])
    return np.append(found.values, found.limits(pair[0].level))
