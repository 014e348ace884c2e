"""What `refine` returns."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from logitgof.advice._steps import Course
from logitgof.core._base import reported
from logitgof.core._plotting import pyplot
from logitgof.core._summary import Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from logitgof.report._base import Report

_OPTIMISTIC = (
    "These data chose the terms, so their p-values, the intervals and the last verdict are "
    "optimistic. Check the model on new data."
)
_MOST_PANELS_IN_A_ROW = 3


class Refinement:
    """A model that `refine` arrived at, and the steps that led to it.

    Attributes
    ----------
    formula : str
        The whole formula. It runs as it stands where the given model's did, with the same
        options; if a step changed the link, ``report.link`` names it.
    report : GoodnessOfFit
        The report on the last model.
    """

    def __init__(self, course: Course, report: "Report") -> None:
        self._course, self.report = course, report
        self.formula = course.stages[-1].formula

    @property
    def steps(self) -> pd.DataFrame:
        """A row for the given model, and one for each repair.

        `term` came in and `replaces` went out, which added `df` parameters. `aic` and `pvalue`,
        the verdict's, are those after the step.
        """
        stages = self._course.stages
        parameters = [stage.model.parameters for stage in stages]
        columns = {
            "term": [stage.repair.term if stage.repair else "(given model)" for stage in stages],
            "replaces": [stage.repair.replaces if stage.repair else "" for stage in stages],
            "df": np.diff(parameters, prepend=parameters[0]),
            "aic": [stage.model.aic for stage in stages],
            "pvalue": [stage.pvalue for stage in stages],
        }
        return pd.DataFrame(columns, pd.RangeIndex(len(stages), name="step"))

    def to_statsmodels(self, dispersion: str | None = None) -> Any:
        """Return the last model as a statsmodels fit, which predicts for new rows."""
        return self.report.to_statsmodels(dispersion)

    def summary(self) -> Summary:
        """Return the formula, the steps, and why they ended."""
        stages = self._course.stages
        rows = [
            [
                row.term,
                row.replaces,
                f"{row.df:+d}" if stage.repair else "",
                f"{row.aic:.1f}",
                reported(stage.verdict).cells()[-1] if stage.verdict else "n/a",
            ]
            for row, stage in zip(self.steps.itertuples(), stages, strict=True)
        ]
        table = Table(["term", "in place of", "df", "AIC", "verdict p"], rows, "llrrr")
        links = [stage.repair.term for stage in stages if stage.repair and stage.repair.link]
        heading = [", with ".join([self.formula, *links[-1:]]), self._course.ending]
        notes = [*stages[0].model.notes, *([_OPTIMISTIC] if len(stages) > 1 else [])]
        return Summary("Refined model", heading, [table], notes)

    def plot(self) -> "list[Axes]":
        """Draw the effect of each repaired covariate, in the given model and in the last."""
        stages = self._course.stages
        repaired = dict.fromkeys(s.repair.covariates for s in stages if s.repair and s.repair.added)
        if not repaired:
            return self.report.plot()
        columns = min(len(repaired), _MOST_PANELS_IN_A_ROW)
        rows = math.ceil(len(repaired) / columns)
        figure = pyplot().figure(figsize=(4.4 * columns, 3.8 * rows), layout="constrained")
        return [
            self.report._plot_change(
                stages[0].model, names, figure.add_subplot(rows, columns, place)
            )
            for place, names in enumerate(repaired, 1)
        ]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
