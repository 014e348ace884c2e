"""What `refine` returns."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from logitgof.core import Summary, Table, pyplot, reported, unsaid
from logitgof.regression.estimates import TERMS_WERE_CHOSEN
from logitgof.regression.fitted import FittedModel
from logitgof.regression.paper import MethodsText
from logitgof.regression.reading import HasModel, ModelCopies
from logitgof.regression.report._effect_plot import plot_curves
from logitgof.regression.report._methods import refinement_text
from logitgof.regression.report._steps import Search, Stage

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_PANELS_IN_A_ROW = 3


class _Report(Protocol):
    """What a refinement asks of the report on its last model."""

    def to_statsmodels(self, dispersion: str | None = None) -> Any: ...

    def plot(self) -> list[Axes]: ...

    @cached_property
    def model(self) -> FittedModel: ...


ReportType = TypeVar("ReportType", bound=_Report)


class Refinement(HasModel, Generic[ReportType]):
    """A model that `refine` arrived at, and the steps that led to it.

    Attributes
    ----------
    formula : str
        The whole formula. It runs as it stands where the given model's did, with the same
        options; if a step changed the link or added a background, the summary's heading says so.
        One with ``nominal()`` or a background runs in `goodness_of_fit`, and not in statsmodels.
    report : GoodnessOfFit
        The report on the last model.

    Examples
    --------
    >>> from logitgof import datasets, refine
    >>> refine("killed / beetles ~ log_dose", datasets.load("beetles")).steps.term.tolist()
    ['(given model)', 'I(log_dose**2)']
    """

    def __init__(
        self, stages: list[Stage], ending: str, report: ReportType, search: Search
    ) -> None:
        self._stages, self._ending, self.report, self._search = stages, ending, report, search
        self.formula = str(stages[-1].model.rows.source.formula)

    @property
    def model(self) -> FittedModel:
        """The last model, whose `effects` say what it means."""
        return self.report.model

    @property
    def _model_copies(self) -> ModelCopies:
        return self.model._model_copies

    @property
    def steps(self) -> pd.DataFrame:
        """A row for the given model, and one for each repair.

        `term` came in and `replaces` went out, which added `df` parameters. `aic` and `pvalue`,
        the verdict's, are those after the step.
        """
        stages = self._stages
        parameters = [stage.model.parameters for stage in stages]
        columns = {
            "term": [stage.repair.term if stage.repair else "(given model)" for stage in stages],
            "replaces": [stage.repair.replaces if stage.repair else "" for stage in stages],
            "df": np.diff(parameters, prepend=parameters[0]),
            "aic": [stage.aic for stage in stages],
            "pvalue": [stage.pvalue for stage in stages],
        }
        return pd.DataFrame(columns, pd.RangeIndex(len(stages), name="step"))

    def to_statsmodels(self, dispersion: str | None = None) -> Any:
        """Return the last model as a statsmodels fit, which predicts for new rows.

        Parameters
        ----------
        dispersion : {"pearson", "williams"}, optional
            As in `GoodnessOfFit.to_statsmodels`.

        Returns
        -------
        statsmodels result
        """
        return self.report.to_statsmodels(dispersion)

    def summary(self) -> Summary:
        """Return the formula, the steps, and why they ended.

        Returns
        -------
        Summary
        """
        stages = self._stages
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
        repairs = [stage.repair for stage in stages if stage.repair]
        keywords = {repair.kind: repair.keyword for repair in repairs if repair.keyword}
        heading = [", with ".join([self.formula, *keywords.values()]), self._ending]
        refined = stages[-1].model
        heading += refined.diagnosis_cautions()
        notes = unsaid(
            [
                *self._model_copies.remarks,
                *refined.notes_and_caveat(),
                *stages[0].model.by_covariate_pattern.search_notes,
            ],
            heading,
        )
        if refined.rows.source.is_chosen:
            notes.append(TERMS_WERE_CHOSEN)
        notes.append("To read the model, use .model.effects(), which has a row for each variable.")
        return Summary("Refined model", heading, [table], notes)

    def methods_text(self) -> str:
        """Return a paragraph on the last model and the search, and then its references.

        Returns
        -------
        str
        """
        return str(self._methods())

    def _methods(self) -> MethodsText:
        return refinement_text(self._model_copies, self._stages, self._search)

    def plot(self) -> list[Axes]:
        """Draw the effect of each repaired covariate, in the given model and in the last.

        Returns
        -------
        list of Axes
        """
        stages = self._stages
        mended = dict.fromkeys(
            stage.repair.covariates
            for stage in stages
            if stage.repair and stage.repair.added and stage.repair.kind.is_drawn
        )
        if not mended:
            return self.report.plot()
        columns = min(len(mended), _MOST_PANELS_IN_A_ROW)
        rows = math.ceil(len(mended) / columns)
        figure = pyplot().figure(figsize=(4.4 * columns, 3.8 * rows), layout="constrained")
        if len(mended) > 1:
            figure.suptitle(
                "Compare the shapes: the heights also differ by the other panels' repairs.",
                size="medium",
            )
        models = {"given model": stages[0].model, "refined": stages[-1].model}
        return [
            plot_curves(models, names, figure.add_subplot(rows, columns, place), stages[-1].model)
            for place, names in enumerate(mended, 1)
        ]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
