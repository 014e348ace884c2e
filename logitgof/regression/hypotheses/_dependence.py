"""Are the rows independent, given their times, places or groups?"""

from __future__ import annotations

from collections.abc import Set
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    HypothesisTest,
    InfeasibleTestError,
    InputError,
    Seed,
    Simulation,
    SimulationResult,
    Table,
    compare_with_draws,
    quoted,
    with_and,
)
from logitgof.dependence import (
    FEWEST_BLOCKS,
    DependenceAnalysis,
    Layout,
    Places,
    plot_correlogram,
    plot_group_totals,
    read_places,
)
from logitgof.models import Model, Request, read_labels
from logitgof.regression.hypotheses._tested import TestedModel
from logitgof.regression.reading import read_model
from logitgof.verdict import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The diagnosis gives the expected correlation if that is this share of the observed one.
_NOTABLE = 0.25
_ROWS_AS_INDEPENDENT = (
    "The hypothesis is that all rows are independent. The model's clusters allow for any "
    "dependence within them."
)


class DependenceTest(TestedModel, HypothesisTest[DependenceAnalysis]):
    """Are the residuals of neighbours in time or space, or of rows in one group, correlated?

    It takes Moran's I among the rows at one time or place, and among the nearest 2, 8 and 32. The
    statistic is the largest of their normal deviates. The nearest 2 may be unalike too. For a mixed
    model or matched sets, the hypothesis is that nothing is dependent but by those terms.

    Parameters
    ----------
    model_result : statsmodels result
        Any fit that `goodness_of_fit` takes; or a `FittedModel`, a report or a test.
    time : name or values, optional
        Numbers or dates.
    coordinates : names or array, optional
        One to three columns in one unit. Project longitudes and latitudes first.
    groups : name, names or labels, optional
        Alone, it tests whether the rows of a group are alike. With `time` or `coordinates`,
        neighbours are taken within each group.
    method : {"auto", "bonferroni", "bootstrap"}
        ``"auto"`` is ``"bootstrap"``, or on large data ``"bonferroni"``, which draws nothing.

    Examples
    --------
    >>> from logitgof import DependenceTest
    >>> days = {"day": range(40), "wet": [1, 1, 1, 1, 1, 0, 0, 0, 0, 0] * 4}
    >>> test = DependenceTest.from_formula("wet ~ 1", days, time="day")
    >>> test.pvalue < 0.01, round(float(test.correlations.correlation[0]), 2)
    (True, 0.66)
    """

    _NAME, _LABEL, _TITLE = "dependence", "Dependence", "Dependence test"
    _METHODS = DependenceAnalysis.METHODS
    _given_names: Set[str] = frozenset()

    def __init__(
        self,
        model_result: Any,
        *,
        time: Any = None,
        coordinates: Any = None,
        groups: Any = None,
        method: str = "auto",
    ) -> None:
        if time is None and coordinates is None and groups is None:
            raise InputError(
                "Say which rows may be dependent, with time=, coordinates= or groups=."
            )
        model = read_model(model_result, Request(allows_clusters=True))
        rows = model.given_rows
        is_placed = time is not None or coordinates is not None
        places = read_places(rows, time, coordinates) if is_placed else None
        labels = {} if groups is None else read_labels(rows, groups, "groups")
        self._given_names = set(
            Request(None, None, groups, time=time, coordinates=coordinates).column_names
        )
        self._start(model, places, labels, method)

    @classmethod
    def _of(cls, model: Model, places: Places) -> Self:
        test = cls.__new__(cls)
        test._start(model, places, {}, "auto")
        return test

    def _start(
        self, model: Model, places: Places | None, labels: dict[str, pd.Series], method: str
    ) -> None:
        self._model, self._places, self._group_names = model, places, tuple(labels)
        layout = Layout(places.values if places else None, _sorted_codes(labels))
        if places and not labels and layout.count < 2:
            raise InputError(f"Every row has the same {places.noun} in {places.in_words}.")
        analysis = DependenceAnalysis(model.row_residuals(layout.sites), layout)
        if obstacle := analysis.obstacle():
            raise InfeasibleTestError(obstacle)
        self._begin(analysis, analysis.statistic, None, int(model.nobs), method)

    @property
    def correlations(self) -> pd.DataFrame:
        """A row for each neighbourhood: `neighbours`, `correlation`, `expected` and `z`.

        `neighbours` counts the nearest other times or places. It is 0 for the rows that share one,
        or a group. If the rows are independent, the residuals' correlation has the `expected` mean,
        and `z` is standard normal.
        """
        analysis = self._subject
        neighbours = [scale.neighbours for scale in analysis.scales]
        columns = {
            "correlation": analysis.correlations,
            "expected": analysis.expected_correlations,
            "z": analysis.signed_deviates,
        }
        return pd.DataFrame({"neighbours": neighbours, **columns})

    @cached_property
    def diagnosis(self) -> str:
        """Which rows are dependent and what to do, or that nothing was found, at the 5% level."""
        if not self.pvalue <= LEVEL:
            return f"No dependence was found between {self._related_rows}."
        return f"{self._finding} {self._remedy}"

    def plot(self, ax: Axes | None = None, *, n_resamples: int = 399, rng: Seed = 0) -> Axes:
        """Draw the residuals' correlation against their distance, in a pointwise 95% band.

        With `groups` alone, draw the groups' ordered totals in such a band.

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
        analysis, places = self._subject, self._places
        if places is None:
            name = with_and(self._group_names)
            return plot_group_totals(
                analysis.residuals, analysis.layout.sites, name, ax, simulation
            )
        unit = f" ({places.unit})" if places.unit else ""
        return plot_correlogram(
            analysis, f"distance in {', '.join(places.names)}{unit}", ax, simulation
        )

    # Words

    @property
    def _related_rows(self) -> str:
        relations = []
        if self._group_names:
            relations.append(f"with the same {with_and(map(quoted, self._group_names))}")
        if self._places:
            relations.append(f"that are near in {self._places.in_words}")
        return f"rows {' '.join(relations)}"

    @property
    def _finding(self) -> str:
        place, are_alike = self._subject.strongest
        relation = "are alike" if are_alike else "differ more than by chance"
        finding = (
            f"The {self._related_rows} {relation}: their residuals have a correlation of "
            f"{self._subject.correlations[place]:.2g}"
        )
        if self._places:
            finding += f" ({self._neighbourhood(self._subject.scales[place].neighbours)})"
        expected = self._subject.expected_correlations[place]
        if abs(expected) > _NOTABLE * abs(self._subject.correlations[place]):
            finding += f", where independent rows would have {expected:.2g}"
        if self._places and are_alike:
            return f"{finding}. A missed trend in {self._places.in_words} would look the same."
        return f"{finding}."

    @property
    def _remedy(self) -> str:
        sampling, places, groups = self._model.sampling, self._places, self._subject.layout.groups
        if sampling and sampling.clusters is not None:
            return "The model's clusters allow for that, as far as they keep such rows together."
        if groups is not None and groups.max() + 1 >= FEWEST_BLOCKS:
            return self._model.remedy_for_dependence("cluster", self._in_table(self._group_names))
        if places and len(np.unique(places.values, axis=0)) >= FEWEST_BLOCKS:
            return self._model.remedy_for_dependence(places.argument, self._in_table(places.names))
        return f"So few {places.noun if places else 'group'}s can be a factor of the model."

    def _in_table(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Return the names if they were given as such. A Series may share one with other values."""
        return names if set(names) <= self._given_names else ()

    def _neighbourhood(self, neighbours: int) -> str:
        if neighbours:
            return f"nearest {neighbours}"
        return f"same {self._places.noun if self._places else 'group'}"

    def _heading(self) -> list[str]:
        return [self._model.heading(), self.diagnosis]

    def _data_notes(self) -> list[str]:
        notes = list(self._model.notes())
        sampling = self._model.sampling
        if sampling and sampling.clusters is not None:
            notes.append(_ROWS_AS_INDEPENDENT)
        return notes

    def _extra_tables(self) -> list[Table]:
        rows = [
            [self._neighbourhood(neighbours), f"{correlation:.3f}", f"{expected:.3f}", f"{z:.2f}"]
            for neighbours, correlation, expected, z in self.correlations.itertuples(index=False)
        ]
        return [Table(["neighbours", "correlation", "expected", "z"], rows, "lrrr")]

    # The null distribution

    def _choose_method(self) -> str:
        return "bonferroni" if self._subject.has_sound_bound else "bootstrap"

    def _simulate(self, simulation: Simulation) -> SimulationResult:
        analysis = self._subject
        draws = simulation.statistics(analysis.simulated, analysis.residuals.width)
        return compare_with_draws(self.statistic, draws, "bootstrap")


def _sorted_codes(labels: dict[str, pd.Series]) -> Array | None:
    """Number the combinations of some labels in their sorted order, and not in that of the rows."""
    if not labels:
        return None
    codes = [pd.factorize(column, sort=True)[0] for column in labels.values()]
    return Layout(np.column_stack(codes), None).sites
