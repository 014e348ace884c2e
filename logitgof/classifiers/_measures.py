"""The scores that scikit-learn's users know, and the range of one under perfect predictions."""

from typing import NamedTuple

import numpy as np

from logitgof.classifiers._search import ClassSearch
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array
from logitgof.resampling._budget import SEED

_BINS = 10
_OUTCOMES_DRAWN = 5_000_000


class CalibrationError(NamedTuple):
    """The top label's expected calibration error, and where 95% of perfect predictions' lie."""

    value: float
    low: float
    high: float


def log_loss(search: ClassSearch) -> float:
    with np.errstate(divide="ignore"):
        return float(-np.log(search.own).mean())


def class_brier_score(search: ClassSearch) -> float:
    return float(np.mean(search.moments.squares - 2 * search.own + 1))


def calibration_error(search: ClassSearch) -> CalibrationError:
    """The mean gap between confidence and accuracy, in ten bins of equal width."""
    order, top = search.scores.order, search.moments.top
    p, hits = search.data.chances(top)[order], (search.data.codes == top)[order]
    members = 1.0 * (np.ceil(p * _BINS - 1e-9) - 1 == np.arange(_BINS)[:, None])

    def error(outcomes: Array) -> Array:
        return np.asarray(np.abs(members @ outcomes - (members @ p)[:, None]).sum(axis=0) / len(p))

    count = int(np.clip(_OUTCOMES_DRAWN / len(p), 200, 4000))
    simulation = Simulation(count, np.random.default_rng(SEED), 1, False)
    draws = simulation.statistics(
        lambda rng, size: error(rng.random((len(p), size)) < p[:, None]), len(p)
    )
    return CalibrationError(
        float(error(hits[:, None])[0]), *np.quantile(draws, [0.025, 0.975]).tolist()
    )
