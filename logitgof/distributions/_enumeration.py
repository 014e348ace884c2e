"""The exact distribution of a sum of terms over the tables that meet some constraints."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from logitgof.core import Array, InfeasibleTestError
from logitgof.distributions._continuous import invert_tail
from logitgof.distributions._discrete import tie_slack
from logitgof.distributions._halves import Halves
from logitgof.distributions._tables import Tables
from logitgof.distributions._workload import MOST_STATES_AT_ONCE, MOST_WORK, Plan, plan_enumeration

PAST_BUDGET = (
    f"Listing the tables is past the budget of {MOST_WORK:,} states in all "
    f"and {MOST_STATES_AT_ONCE:,} at once."
)
# Halves listed for a much higher ceiling are too coarse to tell ties apart.
_REUSE_RATIO = 16
# The search for a value that T takes raises its ceiling by this share, and by as much outright.
_CEILING_STEP = 0.1


class Enumeration:
    """An exact null distribution, listed only as far as it is asked for.

    The work grows with the threshold. The terms should be scaled like a chi-square's.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self._halves: Halves | None = None
        self._plans: dict[float, Plan] = {}
        self._tails: dict[float, float] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_halves": None}

    def work(self, x: float) -> float:
        """Bound the states that ``sf(x)`` visits; inf past the budget."""
        if x == math.inf:
            return Enumeration(self.tables.counting_infinities()).work(0.5)
        return self._plan(x).work

    def sf(self, x: Array) -> Array:
        return _from_largest(self._tail, x)

    def weight_below(self, x: Array) -> Array:
        """Return the total weight of the tables with T < x."""
        return _from_largest(self._weight_below, x)

    def isf(self, alpha: float) -> float:
        least, largest = self.tables.least_statistic, self.tables.largest_finite_statistic
        if not least < math.inf or self._tail(math.inf) > alpha:
            return math.inf
        # The work rises steeply with x, so the search starts from a tail that is known.
        start = max(next((x for x in self._tails if x < largest), least) - least, 1.0)
        threshold = least + invert_tail(lambda x: self.sf(x + least), alpha, start)
        threshold -= float(tie_slack(threshold)) / 2
        ceiling = threshold
        while self._tail(threshold) > 0 and ceiling <= largest:
            ceiling += _CEILING_STEP * (ceiling - least) + _CEILING_STEP
            if (first := self._listed(ceiling).first_from(threshold)) < math.inf:
                return first
        return math.inf

    def _tail(self, x: float) -> float:
        if x not in self._tails:
            threshold = x - float(tie_slack(x))
            if threshold <= self.tables.least_statistic:
                self._tails[x] = 1.0
            elif threshold <= self.tables.largest_finite_statistic:
                self._tails[x] = self._listed(x).share_from(threshold)
            elif any(np.isinf(cell.terms).any() for cell in set(self.tables.cells)):
                self._tails[x] = Enumeration(self.tables.counting_infinities())._tail(0.5)
            else:
                self._tails[x] = 0.0
        return self._tails[x]

    def _weight_below(self, x: float) -> float:
        x = min(x, self.tables.largest_finite_statistic + 1)
        threshold = x - float(tie_slack(x))
        if threshold <= self.tables.least_statistic:
            return 0.0
        return self._listed(x).weight_below(threshold)

    def _plan(self, ceiling: float) -> Plan:
        if ceiling not in self._plans:
            self._plans[ceiling] = plan_enumeration(self.tables, ceiling)
        return self._plans[ceiling]

    def _listed(self, ceiling: float) -> Halves:
        highest = _REUSE_RATIO * max(abs(ceiling), 1.0)
        if self._halves is None or not ceiling <= self._halves.ceiling <= highest:
            plan = self._plan(ceiling)
            if plan.work == math.inf:
                raise InfeasibleTestError(
                    f"The exact tail at {ceiling:.6g} is out of reach. {PAST_BUDGET} "
                    "Use method='conditional' or simulate()."
                )
            self._halves = None  # Free the old lists before building the new ones.
            self._halves = Halves(self.tables, ceiling, plan.split)
        return self._halves


def _from_largest(function: Callable[[float], float], x: Array) -> Array:
    """Apply `function` from the largest x down, so that one listing serves the rest."""
    distinct, position = np.unique(x, return_inverse=True)
    values = [math.nan if math.isnan(point) else function(float(point)) for point in distinct[::-1]]
    return np.array(values[::-1])[position].reshape(np.shape(x))
