"""The groups that the bootstrap draws: the same for any order of the rows, and never too many."""

from typing import ClassVar

import numpy as np

from logitgof.core import Array
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import Fits
from logitgof.models.binomial.replicates._draws import draw_tables
from logitgof.models.binomial.replicates._refits import Refits

# Past the first number of groups, the second stand in for them: the size stayed within bounds in
# benchmarks/size.py, and a replicate costs the same on any data.
MOST_GROUPS = 4000
CONDENSED_GROUPS = 1000
_TIED_PREDICTORS = 1e-8


class StandIn:
    """A model, and the fitted predictors (N, B) that a bootstrap draws from."""

    first_round: ClassVar[int] = 12

    def __init__(self, model: BinomialGlm, eta: Array) -> None:
        self.model, self.draw_width = model, len(eta)
        self._p, self._start = model.link(eta).probabilities().success, model.coordinates(eta)
        p, q = model.link(eta).positive_probabilities()
        self._variance = model.trials @ (p * q)

    def replicates(
        self, generator: np.random.Generator, size: int, parents: Array | None = None
    ) -> Refits:
        own = slice(1) if parents is None else parents
        y = draw_tables(generator, self.model.trials, self._p.T[own].T, size)
        return Refits.of(self.model, y, self._start[:, own], self._variance[own])


def group_count(model: BinomialGlm, is_pooled: bool) -> int:
    return len(model.distinct.groups if is_pooled and model.distinct else model.trials)


def pooled(fits: Fits) -> StandIn:
    if fits.model.distinct is None:
        return StandIn(fits.model, fits.eta)
    groups, trials = fits.model.distinct
    return StandIn(fits.model.take(groups, trials), fits.eta[groups])


def canonical(
    fits: Fits, is_pooled: bool, tie_breakers: Array | None, emphasis: Array | None
) -> StandIn:
    """Order the groups of one table by their fit. With `emphasis`, condense them.

    `tie_breakers` tells apart groups that differ only in what the statistic sees beyond the design.
    """
    model, eta = fits.model, fits.eta[:, 0]
    groups, trials = (is_pooled and model.distinct) or (np.arange(len(eta)), model.trials)
    order = np.argsort(eta[groups])
    ranks = np.cumsum(np.diff(eta[groups[order]], prepend=-np.inf) > _TIED_PREDICTORS)
    (tied,) = np.nonzero(np.bincount(ranks)[ranks] > 1)
    if len(tied):
        own = groups[order[tied]]
        keys = [*model.design[own].T, *([] if tie_breakers is None else tie_breakers[own].T)]
        rounded = [np.round(key / (np.abs(key).max() or 1.0), 9) for key in reversed(keys)]
        order[tied] = order[tied][np.lexsort([*rounded, trials[order[tied]], ranks[tied]])]
    groups, trials = groups[order], trials[order]
    if emphasis is not None:
        chosen, trials = _condensed(trials, emphasis[groups] * trials / model.trials[groups])
        groups = groups[chosen]
    # Rounding keeps the last digits of the fit, which vary with the row order, out of the draws.
    return StandIn(model.take(groups, trials), np.round(eta[groups], 9)[:, None])


def influence(fits: Fits) -> Array:
    """Return each group's mean share of the trials, the information and its tails."""
    eta, weight = fits.eta[:, 0], fits.weight[:, 0]
    reach, tail = fits.predictor_variance[:, 0], (eta - weight @ eta / weight.sum()) ** 2
    parts = [fits.model.trials, weight, weight * reach, weight * reach**2, weight * tail**2]
    return np.asarray(np.mean([part / part.sum() for part in parts if part.sum() > 0], axis=0))


def _condensed(trials: Array, shares: Array) -> tuple[Array, Array]:
    """Sample systematically in proportion to `shares`; each group gets the trials it stands for."""
    chances = np.minimum(CONDENSED_GROUPS * shares / shares.sum(), 1.0)
    (chosen,) = np.nonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    totals = np.floor(np.cumsum(trials[chosen] / chances[chosen]) + 0.5)
    return chosen, np.maximum(np.diff(totals, prepend=0), trials[chosen])
