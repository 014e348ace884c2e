"""The base of a test of such tables."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core._base import HypothesisTest
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._methods import Method, Reference, always, never
from logitgof.core._results import SimulationResult, compare_with_draws
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array, Seed
from logitgof.resampling._budget import FEWEST_REPLICATES, MOST_DRAWN_PER_KEPT, ROUND
from logitgof.resampling._rates import LEVELS, Levels
from logitgof.resampling._study import Row, study
from logitgof.resampling._tables import Statistic, T, Tables


class Applied(NamedTuple):
    """A statistic on the user's table, and its `value` there."""

    statistic: Statistic[Any]
    table: Tables
    value: float


def formula_method(label: str, name: str, problem: str, is_quick: bool = True) -> Method[Applied]:
    """`problem` says why the method is unreliable where it is."""
    return Method(
        label, partial(_formula, label, name, problem), quick=always if is_quick else never
    )


def _formula(label: str, name: str, problem: str, applied: Applied) -> Reference:
    statistic, table, _ = applied
    best, caveat = statistic.formula(table), None
    if best is None or (name == "chi2" != best):
        choice = statistic.choice(table)
        advice = "Check it with simulate()." if choice == name else f"Use the {choice} p-value."
        caveat = f"The {label} is unreliable: {problem}. {advice}"
    df = statistic.df(table) if name == "chi2" else None
    return Reference(statistic.law(name, table), df, caveat)


def _bootstrap(applied: Applied) -> Reference:
    return applied.statistic.bootstrap(applied.table, applied.value)


def _obstacle(applied: Applied) -> str | None:
    if not applied.statistic.is_past_budget(applied.table):
        return None
    return f"{FEWEST_REPLICATES} refits of this model are past the budget. Use bootstrap()."


RESAMPLED: Method[Applied] = Method("parametric bootstrap", _bootstrap, _obstacle, quick=never)


class ResampledTest(HypothesisTest[Applied]):
    def _start(self, statistic: Statistic[T], table: T, nobs: float, method: str) -> None:
        with np.errstate(all="ignore"):
            value = float(statistic.values(table)[0]) if self._is_possible() else math.inf
            self._begin(
                Applied(statistic, table, value), value, statistic.df(table), int(nobs), method
            )

    def bootstrap(
        self,
        n_resamples: int = 9999,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SimulationResult:
        """Draw tables from the fitted model, refit each, and compare their statistics.

        This is `simulate`. A table that could not be tested is drawn again.
        """
        return self.simulate(n_resamples, rng=rng, n_jobs=n_jobs, progress=progress)

    def calibration(
        self,
        n_resamples: int = 2000,
        *,
        alpha: Levels = LEVELS,
        standard_errors: bool = False,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return how often each method rejects tables drawn from the fitted model.

        The arguments and the result are those of `DevianceTest.calibration`.
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        names = [name for name in self._METHODS if name != "bootstrap" or name == self.method]
        rows = [Row(self._subject.statistic, name) for name in names]
        index = pd.Index(names, name="method")
        return study(self._subject.table, rows, index, simulation, alpha, standard_errors)

    def _choose_method(self) -> str:
        with np.errstate(all="ignore"):
            return self._subject.statistic.choice(self._subject.table)

    def _simulate(self, simulation: Simulation) -> SimulationResult:
        statistic, table, value = self._subject
        task = partial(_usable_values, statistic, table.take(np.zeros(1, dtype=int)))
        return compare_with_draws(value, simulation.statistics(task, table.width), "bootstrap")


def _usable_values(
    statistic: Statistic[T], table: T, generator: np.random.Generator, size: int
) -> Array:
    values, drawn = np.zeros(0), 0
    while len(values) < size:
        if drawn > MOST_DRAWN_PER_KEPT * max(size, ROUND):
            raise InfeasibleTestError(
                "Hardly any simulated table can be tested. Merge rare levels."
            )
        with np.errstate(all="ignore"):
            block = table.drawn(generator, size)
            values, drawn = (
                np.append(values, statistic.values(block)[block.is_usable]),
                drawn + size,
            )
    return values[:size]


def reported_rates(
    tests: Mapping[str, ResampledTest], simulation: Simulation, alpha: Levels, standard_errors: bool
) -> pd.DataFrame:
    """Study what ``"auto"`` reports for each of `tests`, which share their table."""
    if not tests:
        raise InfeasibleTestError("The report has no test to study.")
    rows = [Row(test._subject.statistic) for test in tests.values()]
    table, index = next(iter(tests.values()))._subject.table, pd.Index(list(tests), name="test")
    return study(table, rows, index, simulation, alpha, standard_errors)
