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
# The last digits of a fit vary with the order of the rows. Predictors this close count as tied,
# and rounding to these decimals keeps those digits out of the order and the draws.
_TIED_PREDICTORS = 1e-8
_DECIMALS = 9


class StandIn:
    """A model, and the fitted predictors (N, B) that a bootstrap draws from."""

    first_round: ClassVar[int] = 12

    def __init__(self, model: BinomialGlm, eta: Array) -> None:
        self.model = model
        self.draw_width = len(eta)
        self._p = model.link(eta).probabilities().success
        self._start = model.coordinates(eta)
        p, q = model.link(eta).positive_probabilities()
        self._variance = model.trials @ (p * q)

    def replicates(
        self, generator: np.random.Generator, size: int, parents: Array | None = None
    ) -> Refits:
        """Draw and refit `size` tables, from a column of `eta` each: `parents`, or the first."""
        drawn_from = slice(1) if parents is None else parents
        y = draw_tables(generator, self.model.trials, self._p.T[drawn_from].T, size)
        return Refits(self.model, y, self._start[:, drawn_from], self._variance[drawn_from])


def group_count(model: BinomialGlm, is_pooled: bool) -> int:
    return len(model.distinct.groups if is_pooled and model.distinct else model.trials)


def pooled(fits: Fits) -> StandIn:
    """Return a stand-in with one group for each pattern of covariates."""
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
    model = fits.model
    eta = fits.eta[:, 0]
    if is_pooled and model.distinct:
        groups, trials = model.distinct
    else:
        groups, trials = np.arange(len(eta)), model.trials
    order = _canonical_order(fits, groups, trials, tie_breakers)
    groups, trials = groups[order], trials[order]
    if emphasis is not None:
        chosen, trials = _condensed(trials, emphasis[groups] * trials / model.trials[groups])
        groups = groups[chosen]
    return StandIn(model.take(groups, trials), np.round(eta[groups], _DECIMALS)[:, None])


def _canonical_order(fits: Fits, groups: Array, trials: Array, tie_breakers: Array | None) -> Array:
    """Sort `groups` by predictor, and tied ones by trials, design and then `tie_breakers`."""
    eta = fits.eta[groups, 0]
    order = np.argsort(eta)
    ranks = np.cumsum(np.diff(eta[order], prepend=-np.inf) > _TIED_PREDICTORS)
    (tied,) = np.nonzero(np.bincount(ranks)[ranks] > 1)
    if not len(tied):
        return order
    tied_groups = groups[order[tied]]
    keys = list(fits.model.design[tied_groups].T)
    if tie_breakers is not None:
        keys.extend(tie_breakers[tied_groups].T)
    # `lexsort` sorts by its last key first.
    rounded = [np.round(key / (np.abs(key).max() or 1.0), _DECIMALS) for key in reversed(keys)]
    order[tied] = order[tied][np.lexsort([*rounded, trials[order[tied]], ranks[tied]])]
    return order


def influence(fits: Fits) -> Array:
    """Return each group's mean share of the trials, the information and its tails."""
    eta = fits.eta[:, 0]
    weight = fits.weight[:, 0]
    eta_variance = fits.predictor_variance[:, 0]
    squared_deviation = (eta - weight @ eta / weight.sum()) ** 2
    measures = [
        fits.model.trials,
        weight,
        weight * eta_variance,  # The leverage.
        weight * eta_variance**2,
        weight * squared_deviation**2,
    ]
    shares = [measure / measure.sum() for measure in measures if measure.sum() > 0]
    return np.asarray(np.mean(shares, axis=0))


def _condensed(trials: Array, shares: Array) -> tuple[Array, Array]:
    """Sample systematically in proportion to `shares`; each group gets the trials it stands for."""
    chances = np.minimum(CONDENSED_GROUPS * shares / shares.sum(), 1.0)
    # A group is chosen where the running sum of the chances, rounded, steps up.
    (chosen,) = np.nonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    # It stands for trials / chance. Rounding the running sum keeps the total of those.
    totals = np.floor(np.cumsum(trials[chosen] / chances[chosen]) + 0.5)
    return chosen, np.maximum(np.diff(totals, prepend=0), trials[chosen])
