"""The report on predictions for three or more classes."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from logitgof.binomial.plots._calibration import plot_calibration
from logitgof.binomial.plots._terms import plot_term
from logitgof.classifiers._hypothesis import ClassPredictions, ClassSpecificationTest
from logitgof.classifiers._measures import (
    CalibrationError,
    calibration_error,
    class_brier_score,
    log_loss,
)
from logitgof.classifiers._scores import View
from logitgof.classifiers._search import ClassSearch
from logitgof.core._errors import InputError
from logitgof.core._plotting import literal
from logitgof.core._summary import Table
from logitgof.core._wording import format_number, listed, quoted
from logitgof.report._base import ResampledReport, three_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ClassReport(ClassPredictions, ResampledReport):
    """What ``GoodnessOfFit.from_predictions`` returns for three or more columns."""

    _search: ClassSearch
    aic = auc = math.nan

    def __init__(self, model_result: Any, *, covariates: Any = None, **options: Any) -> None:
        self._read(model_result, covariates, options)
        self._plan({"specification": partial(ClassSpecificationTest, self._search)}, {})

    @property
    def log_loss(self) -> float:
        """The mean of minus the log-probability of the outcome; inf if one had none."""
        return log_loss(self._search)

    @property
    def brier_score(self) -> float:
        """The mean squared distance from the probabilities to the outcome, from 0 to 2."""
        return class_brier_score(self._search)

    @cached_property
    def calibration_error(self) -> CalibrationError:
        """The top label's `value`, and the `low` and `high` of 95% of perfect predictions."""
        return calibration_error(self._search)

    @property
    def temperature(self) -> float:
        """What to divide the logits by for the least log loss; 1 for perfect predictions."""
        return self._search.temperature

    def to_statsmodels(self, dispersion: str | None = None) -> Any:
        """Predictions for several classes have no such fit: see `temperature`."""
        raise InputError(
            "Predictions for several classes have no statsmodels fit. See temperature."
        )

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """Draw `plot_calibration` for the top label, and for the two worst classes."""
        views = [self._view(None), *self._worst()]
        return [self._draw(view, ax) for view, ax in zip(views, three_axes(axes), strict=False)]

    def plot_calibration(self, ax: "Axes | None" = None, *, label: Any = None) -> "Axes":
        """Draw the calibration of the top label, or of the class `label` against the rest."""
        return self._draw(self._view(label), ax)

    def plot_term(
        self, name: str | None = None, ax: "Axes | None" = None, *, label: Any = None
    ) -> "Axes":
        """Draw a class's binned residuals along one of ``covariates=``, or along its probability.

        By default both are those of the strongest finding.
        """
        search, evidence = self._search, self._search.evidence
        if name is not None and name not in search.covariates:
            raise InputError(
                f"{quoted(name)} is not among the covariates=, "
                f"{listed(search.covariates) or 'as there are none'}."
            )
        terms = ((place, evidence.candidates[place]) for place in evidence.ranked())
        place, term = next((p, t) for p, t in terms if name is None or t.covariates == (name,))
        view = (search.scores.view_of(place) if label is None else None) or self._view(label)
        binary = search.binary(view, term.covariates)
        ax = plot_term(binary.fit, list(binary.covariates.values()), ax)
        ax.set_title(literal(f"{ax.get_title()}, {view.name}"))
        return ax

    def _view(self, label: Any) -> View:
        search = self._search
        if label is None:
            return search.scores.top
        if label not in self.classes:
            raise InputError(f"{quoted(label)} is not a class: they are {listed(self.classes)}.")
        return search.scores.view(self.classes.index(label))

    def _worst(self) -> Iterator[View]:
        search, names = self._search, {"top label"}
        for place in search.evidence.ranked():
            if (view := search.scores.view_of(place)) and view.name not in names:
                names.add(view.name)
                yield view
            if len(names) == 3:
                return

    def _draw(self, view: View, ax: "Axes | None") -> "Axes":
        ax = plot_calibration(self._search.binary(view).fit, ax)
        ax.set_title(literal(f"Calibration, {view.name}"))
        return ax

    def _extra_tables(self) -> list[Table]:
        error = self.calibration_error
        perfect = -float(self._search.moments.mean_log.mean())
        rows = [
            ["log loss", format_number(self.log_loss), f"about {format_number(perfect)}"],
            [
                "Brier score",
                format_number(self.brier_score),
                f"about {format_number(1 - self._search.moments.squares.mean())}",
            ],
            [
                "top-label calibration error",
                format_number(error.value),
                f"{format_number(error.low)} to {format_number(error.high)}",
            ],
        ]
        return [Table(["", "observed", "if the predictions were right"], rows, "lrr")]
