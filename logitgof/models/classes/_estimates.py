"""The expected calibration error, and its range under perfect predictions."""

from typing import NamedTuple

import numpy as np

from logitgof.core import Array, Simulation
from logitgof.models.classes._data import Classified
from logitgof.models.measures import tenths
from logitgof.resampling import SEED

_OUTCOMES_DRAWN = 5_000_000


class CalibrationError(NamedTuple):
    """The top label's expected calibration error, and where 95% of perfect predictions' lie."""

    value: float
    low: float
    high: float


def calibration_error(data: Classified, top: Array, order: Array) -> CalibrationError:
    """The mean gap between confidence and accuracy, in ten bins of equal width."""
    p, hits = data.chances(top)[order], (data.codes == top)[order]
    members = 1.0 * (tenths(p) == np.arange(10)[:, None])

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
