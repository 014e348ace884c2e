"""The potency of several compounds, each against a reference."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, check_level, listed, noted, quoted
from logitgof.inference import Linear
from logitgof.regression.doses._curve import DoseCurve, dose_curves
from logitgof.regression.doses._doses import dose_for, dose_notes
from logitgof.regression.estimates import Fit, Pool, variable_named


def relative_potency(
    pool: Pool, by: str, reference: Any, response: float, level: float, dose: str | None, at: Any
) -> pd.DataFrame:
    variable, response = variable_named(pool.with_variables, by), check_level(response, "response")
    curves, labels = dose_curves(pool, dose, at, by, level)
    levels = labels[by].tolist()
    first = variable.usual_values(True)[0] if reference is None else variable.checked(reference)[0]
    if first not in levels or len(levels) < 2:
        raise InputError(
            f"The reference must be one of two levels or more, and {quoted(by)} has "
            f"{listed(levels)}."
        )
    found, base = [dose_for(curve, response, False, False) for curve in curves], levels.index(first)
    rows = {}
    notes = [
        f"Each estimate is the dose of {quoted(first)} over the other's, so above 1 is more potent."
    ]
    for place in (place for place in range(len(levels)) if place != base):
        pair, doses = [curves[base], curves[place]], [found[base].dose, found[place].dose]
        if not (doses[0] > 0 and doses[1] > 0):
            rows[levels[place]] = np.full(3, np.nan)
            notes.append("A ratio is NaN unless both doses are known and positive.")
        elif _are_parallel(pair):
            rows[levels[place]] = _parallel_potency(pair)
            notes.append(
                "Lines that are parallel in log dose have one potency at every response, and "
                "Fieller's limits."
            )
        else:
            rows[levels[place]] = _potency_at(pair, doses)
            notes.append(
                "Lines that are not parallel in log dose have a potency that depends on the "
                f"response: this is at {response:g}."
            )
    for curve, one, label in zip(curves, found, levels, strict=True):
        notes += dose_notes(curve, [response], [one], {by: label})
    if re.match(r"(?i)(log|ln)", name := curves[0].name):
        notes.append(
            f"The ratio is of {name} itself. If that is a logarithm, give the dose, and write "
            "log(dose) in the formula."
        )
    table = pd.DataFrame(
        np.exp(list(rows.values())), pd.Index(list(rows), name=by), ["estimate", "low", "high"]
    )
    return noted(table, pool.notes(*notes))


def _are_parallel(pair: Sequence[DoseCurve]) -> bool:
    """Whether the model makes them so: each step in log dose then has one gradient."""
    positive = np.concatenate([curve.tested[curve.tested > 0] for curve in pair])
    if not len(positive):
        return False
    doses = np.geomspace(positive.min(), positive.max(), 7)
    steps = np.vstack(
        [np.diff(curve.predictor(doses)(curve.pool.first).gradient, axis=0) for curve in pair]
    )
    return bool(np.abs(steps - steps[0]).max() <= 1e-8 * np.abs(steps).max() > 0)


def _parallel_potency(pair: Sequence[DoseCurve]) -> Array:
    """The log potency is a / b, the lines' gap over their slope. Its limits solve
    (a - r b)² = t² var(a - r b), a quadratic in r (Fieller 1940).
    """
    base, other = (curve.predictor(pair[0].tested[-1] * np.exp([0.0, -1.0])) for curve in pair)
    pool, one, two = pair[0].pool, slice(1), slice(1, 2)
    found = pool.wald(
        lambda fit: Linear.joined(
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


def _potency_at(pair: Sequence[DoseCurve], doses: Sequence[float]) -> Array:
    """By the delta method: a log dose moves by minus the predictor's move over its slope."""
    steps = np.exp([-1e-4, 1e-4])
    slopes = [
        np.diff(curve(dose * steps)[0]) / 2e-4 for curve, dose in zip(pair, doses, strict=True)
    ]
    own = [curve.predictor(np.array([dose])) for curve, dose in zip(pair, doses, strict=True)]

    def moves(fit: Fit) -> Linear:
        base, other = (
            Linear(-eta(fit).values / slope, -eta(fit).gradient / slope)
            for eta, slope in zip(own, slopes, strict=True)
        )
        return base.minus(other)

    found = pair[0].pool.wald(moves)._replace(values=np.log([doses[0] / doses[1]]))
    return np.append(found.values, found.limits(pair[0].level))
