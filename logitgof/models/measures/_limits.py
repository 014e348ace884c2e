"""The interval of each measure, on a scale that keeps it within the measure's range."""

import math

import numpy as np
from scipy import optimize, special

from logitgof.core import Array, clopper_pearson
from logitgof.inference import Wald
from logitgof.models import Predicted
from logitgof.models.measures._measures import measurement


def figure_of(name: str, rows: Predicted, level: float) -> list[float]:
    """Return one measure of some rows, with its limits."""
    found = measurement(name, rows).wald(rows)
    return [found.values[0], *limits_of(name, found, rows, level)]


def limits_of(name: str, found: Wald, rows: Predicted, level: float, noise: float = 0.0) -> Array:
    """`noise` is that of a `Measurement`."""
    value, critical = found.values[0], found.critical(level)[0]
    margin = np.array([-1, 1]) * critical * found.errors
    with np.errstate(all="ignore"):
        if name == "auc":
            if min(value, 1 - value) < 1e-12:
                return _limits_of_a_perfect_area(round(value), rows, critical)
            return np.asarray(special.expit(special.logit(value) + margin / (value * (1 - value))))
        if name == "observed_over_expected" and (value == 0 or math.isinf(found.df[0])):
            return _limits_of_a_count(rows, level)
        if name in ("observed_over_expected", "brier_score", "log_loss") and value:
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
    trials = _units_with(rows, rows.counts.sum(axis=0))
    events = trials * weights[1].sum() / weights.sum()
    return np.divide(
        clopper_pearson(np.asarray(events), np.asarray(trials), level), float(expected)
    )


def _limits_of_a_perfect_area(value: int, rows: Predicted, critical: float) -> Array:
    """Such an area has no error, so invert a test that takes the variance at each area θ.

    For m events and n others, with N = (m + n) / 2, that variance is (Newcombe 2006, method 5)
    θ (1 - θ) (1 + (N - 1) ((1 - θ) / (2 - θ) + θ / (1 + θ))) / (m n).
    """
    commonest = rows.counts[np.argmax(rows.counts.sum(axis=1))]
    m, n = _units_with(rows, commonest), _units_with(rows, rows.counts.sum(axis=0) - commonest)

    def excess(area: float) -> float:
        shared = ((m + n) / 2 - 1) * ((1 - area) / (2 - area) + area / (1 + area))
        # Pairs within matched sets count as one for each set.
        variance = area / min(m, n) if rows.is_relative else area * (1 + shared) / (m * n)
        return float(1 - area - critical**2 * variance)

    low = optimize.brentq(excess, 0, 1) if math.isfinite(critical) else math.nan
    return np.array([low, 1.0] if value else [0.0, 1 - low])


def _units_with(rows: Predicted, counts: Array) -> float:
    """Count the outcomes, or the clusters that have any."""
    clusters = rows.sampling.clusters if rows.sampling else None
    units = rows.groups if clusters is None else clusters
    return float(counts.sum() if units is None else len(np.unique(units[counts > 0])))
