"""The interface that every test shares."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core._checks import check_choice, check_level, check_points, check_whole
from logitgof.core._errors import InfeasibleTestError, warn_approximation
from logitgof.core._keywords import Constructors
from logitgof.core._methods import Method, Outcome, Reference, Subject, result_cells
from logitgof.core._plotting import axes_or_new, draw_tails, tail_grid
from logitgof.core._results import Result, SimulationResult
from logitgof.core._simulation import Simulation
from logitgof.core._summary import Summary, Table
from logitgof.core._types import Array, DegreesOfFreedom, Seed
from logitgof.core._wording import format_probability, unsaid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SMALLEST_PVALUE = float(np.finfo(float).tiny)
# A tail may pass 1 by this much from rounding alone.
_ROUNDING = 1e-12
# A plot spans the null distribution between these quantiles.
_PLOTTED_QUANTILES = 0.001, 0.999


class HypothesisTest(Constructors, ABC, Generic[Subject]):
    """A statistic, and several methods of getting its null distribution.

    Large values of `statistic` count against the hypothesis. Wherever a member takes
    `method`, None means the reported one. Naming a method that is unreliable for the data
    raises an `ApproximationWarning`.
    """

    _TITLE: ClassVar[str]
    _METHODS: Mapping[str, Method[Subject]]

    def _begin(
        self, subject: Subject, statistic: float, df: DegreesOfFreedom, nobs: int, method: str
    ) -> None:
        """Finish construction; `subject` is what the functions in `_METHODS` take."""
        self._subject = subject
        self._statistic = float(statistic)
        self._df = df
        self._nobs = int(nobs)
        self._evaluated: dict[str, Outcome] = {}
        check_choice(method, ["auto", *self._METHODS], "method")
        self._method = self._choose_method() if method == "auto" else method
        self._evaluate(self._resolve(method))

    @abstractmethod
    def _choose_method(self) -> str:
        """Return what ``"auto"`` means for these data."""

    @abstractmethod
    def _simulate(self, simulation: Simulation) -> SimulationResult:
        """Draw the statistic under the hypothesis."""

    @abstractmethod
    def _heading(self) -> list[str]:
        """Return the lines under the summary's title."""

    @abstractmethod
    def _data_notes(self) -> list[str]:
        """Return the notes that concern the data rather than one method."""

    def _extra_tables(self) -> list[Table]:
        return []

    @property
    def statistic(self) -> float:
        """The unadjusted statistic, whatever the method."""
        return self._statistic

    @property
    def df(self) -> DegreesOfFreedom:
        """Degrees of freedom of the statistic's limiting distribution; None if it is normal."""
        return self._df

    @property
    def nobs(self) -> int:
        """The number of observations; for binomial data, of trials."""
        return self._nobs

    @property
    def pvalue(self) -> float:
        """The p-value by the reported method."""
        return self.result().pvalue

    @property
    def method(self) -> str:
        """The name of the reported method, never ``"auto"``."""
        return self._method

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the methods available for these data."""
        return tuple(
            name for name, entry in self._METHODS.items() if not entry.obstacle(self._subject)
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or grouped, and which methods not to trust and why."""
        notes = self._data_notes()
        for name in self._summary_methods():
            notes += self._evaluate(name).notes
        if self.pvalue == _SMALLEST_PVALUE:
            notes.append("The p-value is too small for floating point; an upper bound is given.")
        return tuple(dict.fromkeys(map(str, notes)))

    def result(self, method: str | None = None) -> Result:
        """Return one method's statistic, p-value and degrees of freedom.

        Parameters
        ----------
        method : str, optional
            One of `methods`; by default the reported one.

        Returns
        -------
        Result
        """
        return self._evaluate(self._resolve(method)).result

    def sf(self, x: ArrayLike, method: str | None = None) -> Any:
        """Return P(T >= x) for the unadjusted statistic T; NaN where the method breaks down.

        Parameters
        ----------
        x : float or array
        method : str, optional
            One of `methods`; by default the reported one.

        Returns
        -------
        float or ndarray
        """
        points = check_points(x, "x")
        name = self._resolve(method)
        reference = self._evaluate(name).reference
        tail = self._tail(reference, points)
        if method == name and not reference.caveat and np.isnan(tail[~np.isnan(points)]).any():
            warn_approximation(f"Method {name!r} leaves [0, 1] at some x, and gives NaN there.")
        return tail if tail.ndim else float(tail)

    def cdf(self, x: ArrayLike, method: str | None = None) -> Any:
        """Return P(T < x) for the unadjusted statistic T.

        Parameters
        ----------
        x : float or array
        method : str, optional
            One of `methods`; by default the reported one.

        Returns
        -------
        float or ndarray
        """
        return 1 - self.sf(x, method)

    def critical_value(self, alpha: float = 0.05, method: str | None = None) -> float:
        """Return the smallest unadjusted statistic that is significant at level `alpha`.

        Under an exact method this is a value the statistic can take, or inf if none is
        significant.

        Parameters
        ----------
        alpha : float
        method : str, optional
            One of `methods`; by default the reported one.

        Returns
        -------
        float
        """
        law = self._evaluate(self._resolve(method)).reference.law
        return float(law.isf(check_level(alpha)))

    def simulate(
        self,
        n_resamples: int = 9999,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SimulationResult:
        """Simulate the statistic under the hypothesis.

        Parameters
        ----------
        n_resamples : int
            The number of replicates, at most 10**8.
        rng : int or numpy.random.Generator, optional
            One seed gives the same draws for any `n_jobs`.
        n_jobs : int, optional
            The number of joblib workers; -1 uses every core.
        progress : bool, optional
            By default a bar shows on long runs in a terminal or notebook.

        Returns
        -------
        SimulationResult
        """
        return self._simulate(Simulation.checked(n_resamples, rng, n_jobs, progress))

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each of `methods`: ``statistic``, ``df``, ``pvalue``, ``reliable``.

        This computes the exact p-value wherever that is available, which can take seconds.

        Returns
        -------
        DataFrame
        """
        rows = {name: self._evaluate(name).row() for name in self.methods}
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="method"))

    def summary(self, n_resamples: int = 0, rng: Seed = None) -> Summary:
        """Return a report of the methods that are quick to compute.

        Parameters
        ----------
        n_resamples : int
            If positive, add a row for a simulation of this many replicates.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        Summary
        """
        rows = []
        notes = list(self.notes)
        for name in self._summary_methods():
            outcome = self._evaluate(name)
            labels = ["<- reported"] if name == self.method else []
            if not outcome.is_reliable:
                labels.append("unreliable")
            rows.append([self._METHODS[name].label, *outcome.cells(), ", ".join(labels)])
        if check_whole(n_resamples, "n_resamples", 0):
            simulated = self.simulate(n_resamples, rng=rng)
            rows.append([simulated.method, *result_cells(simulated), ""])
            notes.append(_simulation_note(simulated))
        table = Table(["", "statistic", "df", "p-value", ""], rows, "lrrrl")
        heading = self._heading()
        return Summary(self._TITLE, heading, [table, *self._extra_tables()], unsaid(notes, heading))

    def plot(self, ax: Axes | None = None, *, n_resamples: int = 9999, rng: Seed = 0) -> Axes:
        """Draw each method's tail against the simulated one, and mark the observed value.

        Parameters
        ----------
        ax : Axes, optional
        n_resamples, rng
            As in `simulate`.

        Returns
        -------
        Axes
        """
        simulation = Simulation.checked(n_resamples, rng, None, None)
        ax = axes_or_new(ax)
        draws = None
        with suppress(InfeasibleTestError):
            draws = self._simulate(simulation).null_distribution
        grid = tail_grid(self.statistic, *self._plot_range(draws))
        tails = {}
        for name in self._summary_methods():
            # An enumeration may be within budget at the statistic but not across the grid.
            with suppress(InfeasibleTestError):
                tail = self._tail(self._evaluate(name).reference, grid)
                if not np.isnan(tail).all():
                    tails[self._METHODS[name].label] = tail
        draw_tails(ax, grid, tails, draws, self.statistic)
        ax.set_title(self._TITLE)
        return ax

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: statistic={self.statistic:.6g}, df={self.df}, "
            f"pvalue={self.pvalue:.4g}, method={self.method!r}>"
        )

    def _resolve(self, method: str | None) -> str:
        if method is None:
            return self._method
        if check_choice(method, ["auto", *self._METHODS], "method") == "auto":
            return self._choose_method()
        if caveat := self._evaluate(method).reference.caveat:
            warn_approximation(caveat)
        return method

    def _evaluate(self, name: str) -> Outcome:
        if name not in self._evaluated:
            self._evaluated[name] = self._outcome_of(name)
        return self._evaluated[name]

    def _outcome_of(self, name: str) -> Outcome:
        entry = self._METHODS[name]
        if obstacle := entry.obstacle(self._subject):
            raise InfeasibleTestError(f"Method {name!r} is unavailable. {obstacle}")
        with np.errstate(all="ignore"):
            reference = entry.build(self._subject)
        pvalue = float(self._tail(reference, np.asarray(self.statistic)))
        if not self._is_possible():
            pvalue = 0.0
        if math.isnan(pvalue) and not reference.caveat:
            caveat = f"Method {name!r} gives no probability for these data: use another."
            reference = replace(reference, caveat=caveat)
        if caveat_on_all := self._caveat():
            reference = replace(reference, caveat=caveat_on_all)
        shown = self.statistic if reference.statistic is None else reference.statistic
        return Outcome(reference, Result(shown, pvalue, reference.df, name))

    def _tail(self, reference: Reference, x: Array) -> Array:
        with np.errstate(all="ignore"):
            tail = reference.law.sf(x)
        broken = np.isnan(x) | (tail < 0) | (tail > 1 + _ROUNDING)
        # What was observed is possible, so its tail is positive even if it underflows.
        floor = np.where((x <= self.statistic) & self._is_possible(), _SMALLEST_PVALUE, 0.0)
        return np.where(broken, np.nan, np.clip(tail, floor, 1.0))

    def _caveat(self) -> str | None:
        """Say why no method can be trusted on these data."""
        return None

    def _is_possible(self) -> bool:
        """Say whether the hypothesis allows the observed data at all."""
        return True

    def _summary_methods(self) -> Sequence[str]:
        return [
            name
            for name, entry in self._METHODS.items()
            if name == self.method
            or (entry.quick(self._subject) and not entry.obstacle(self._subject))
        ]

    def _plot_range(self, draws: Array | None) -> tuple[float, float]:
        if draws is None:
            lower, upper = _PLOTTED_QUANTILES
            return self.critical_value(upper), self.critical_value(lower)
        finite = draws[np.isfinite(draws)]
        low, high = np.quantile(finite, _PLOTTED_QUANTILES) if len(finite) else (0.0, 1.0)
        return float(low), float(high)


def reported(test: HypothesisTest[Any]) -> Outcome:
    """Return what a report needs to know of a test's reported method."""
    return test._evaluate(test.method)


def _simulation_note(result: SimulationResult) -> str:
    low, high = map(format_probability, result.confidence_interval())
    note = f"Simulated from {result.n_resamples} replicates; 95% interval for p: {low} to {high}."
    if result.n_separated:
        note += f" {result.n_separated} were separated and count at the statistic's limit."
    return note
