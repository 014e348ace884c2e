"""The expected calibration error, and its range under perfect predictions."""

from typing import NamedTuple

import numpy as np

from logitgof.core import Array, Simulation
from logitgof.models.classes._data import Classified
from logitgof.models.measures import tenths
from logitgof.resampling import SEED

# The budget of the simulation, in outcomes; and the least and most replicates whatever that allows.
_OUTCOMES_DRAWN = 5_000_000
_FEWEST_REPLICATES, _MOST_REPLICATES = 200, 4000


class CalibrationError(NamedTuple):
    """The top label's expected calibration error, and where 95% of perfect predictions' lie."""

    value: float
    low: float
    high: float


def calibration_error(data: Classified, top: Array, order: Array) -> CalibrationError:
    """The mean gap between confidence and accuracy, in ten bins of equal width."""
    p = data.chances(top)[order]
    hits = (data.codes == top)[order]
    is_in_bin = 1.0 * (tenths(p) == np.arange(10)[:, None])

    def error(outcomes: Array) -> Array:
        # Σ over the bins of |hits - Σ p|, over the number of rows.
        return np.asarray(
            np.abs(is_in_bin @ outcomes - (is_in_bin @ p)[:, None]).sum(axis=0) / len(p)
        )

    count = int(np.clip(_OUTCOMES_DRAWN / len(p), _FEWEST_REPLICATES, _MOST_REPLICATES))
    simulation = Simulation(count, np.random.default_rng(SEED), 1, False)
    draws = simulation.statistics(
        lambda rng, size: error(rng.random((len(p), size)) < p[:, None]), len(p)
    )
    return CalibrationError(
        float(error(hits[:, None])[0]), *np.quantile(draws, [0.025, 0.975]).tolist()
    )
