"""The interval of each measure, on a scale that keeps it within the measure's range."""

import math

import numpy as np
from scipy import optimize, special

from logitgof.core import Array, clopper_pearson
from logitgof.inference import Wald, t_critical
from logitgof.models import Predicted
from logitgof.models.measures._measures import error_if_calibrated, measurement

# With so many of each outcome, the normal law will do for an area.
_MANY = 30
# An area this near to 0 or 1 is perfect but for rounding.
_PERFECT = 1e-12


def measure_with_limits(name: str, rows: Predicted, level: float) -> list[float]:
    """Return one measure of some rows, with its limits."""
    measured = measurement(name, rows)
    return [measured.value, *limits_of(name, measured.wald(rows), rows, level, measured.noise)]


def limits_of(name: str, wald: Wald, rows: Predicted, level: float, noise: float = 0.0) -> Array:
    """Return a measure's lower and upper limit. `noise` is that of its `Measurement`."""
    value = wald.values[0]
    critical = wald.critical(level)[0]
    margin = np.array([-1, 1]) * critical * wald.errors
    with np.errstate(all="ignore"):
        if name == "auc":
            return _limits_of_an_area(wald, rows, level)
        if name in ("brier_score", "log_loss") and value:
            # A small sample may have met none of the surprises that carry the variance.
            low, high = value * np.exp(margin / value)
            return np.array(
                [low, np.maximum(high, value + critical * error_if_calibrated(name, rows))]
            )
        if name == "observed_over_expected" and (value == 0 or math.isinf(wald.df[0])):
            return _limits_of_a_count(rows, level)
        if name == "observed_over_expected":
            return np.asarray(value * np.exp(margin / value))
    if name in ("intercept", "slope"):
        return np.asarray(value + margin)
    # Where the true distances are 0, each estimated one has the mean √(2 / π) times its noise.
    bias = math.sqrt(2 / math.pi) * noise
    return np.asarray(np.maximum(value + margin - [bias, 0], 0))


def _limits_of_a_count(rows: Predicted, level: float) -> Array:
    """Return Clopper and Pearson's limits for the share of events, over the expected share."""
    weights = rows.weighted
    expected = weights.sum(axis=0) @ rows.p[1] / weights.sum()
    trials = units_with(rows, rows.counts.sum(axis=0))
    events = trials * weights[1].sum() / weights.sum()
    return np.divide(
        clopper_pearson(np.asarray(events), np.asarray(trials), level), float(expected)
    )


def _limits_of_an_area(wald: Wald, rows: Predicted, level: float) -> Array:
    """Return limits from the area's log-odds. An outcome that is rare gives the variance its df."""
    commonest = rows.counts[np.argmax(rows.counts.sum(axis=1))]
    m = units_with(rows, commonest)
    n = units_with(rows, rows.counts.sum(axis=0) - commonest)
    area, df = wald.values[0], wald.df[0]
    if min(area, 1 - area) < _PERFECT:
        low = _below_a_perfect_area(m, n, wald.critical(level)[0], rows.is_relative)
        return np.array([low, 1.0] if area > 0.5 else [0.0, 1 - low])
    if min(m, n) < _MANY:
        df = min(df, min(m, n) - 1)
    margin = np.array([-1, 1]) * t_critical(df, level) * wald.errors
    return np.asarray(special.expit(special.logit(area) + margin / (area * (1 - area))))


def _below_a_perfect_area(m: float, n: float, critical: float, is_within_sets: bool) -> float:
    """An area of 1 has no error, so invert a test that takes the variance at each area θ.

    For m events and n others, with N = (m + n) / 2, that variance is (Newcombe 2006, method 5)
    θ (1 - θ) (1 + (N - 1) ((1 - θ) / (2 - θ) + θ / (1 + θ))) / (m n).
    """

    def excess(area: float) -> float:
        shared = ((m + n) / 2 - 1) * ((1 - area) / (2 - area) + area / (1 + area))
        # Pairs within matched sets count as one for each set.
        variance = area / min(m, n) if is_within_sets else area * (1 + shared) / (m * n)
        return float(1 - area - critical**2 * variance)

    return float(optimize.brentq(excess, 0, 1)) if math.isfinite(critical) else math.nan


def units_with(rows: Predicted, counts: Array) -> float:
    """Count the outcomes, or the clusters that have any."""
    clusters = rows.sampling.clusters if rows.sampling else None
    units = rows.groups if clusters is None else clusters
    return float(counts.sum() if units is None else len(np.unique(units[counts > 0])))
