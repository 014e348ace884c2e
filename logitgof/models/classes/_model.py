"""Given probabilities for three or more classes."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np

from logitgof.core import (
    Array,
    InputError,
    Panel,
    Seed,
    Table,
    UnavailableError,
    counted,
    format_number,
    listed,
    literal,
    quoted,
)
from logitgof.dependence import RowResiduals
from logitgof.models import Model, Predicted
from logitgof.models.binomial.data import PREDICTIONS
from logitgof.models.binomial.plots import plot_term
from logitgof.models.classes._data import Classified
from logitgof.models.classes._diagnosis import ClassDiagnosis
from logitgof.models.classes._estimates import CalibrationError, calibration_error
from logitgof.models.classes._scores import ScoredClasses, View
from logitgof.verdict import Tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ClassPredictions(ScoredClasses, Model):
    noun = "predictions of several classes"
    fault = "miscalibration"
    data: Classified

    def with_covariates(self, omitted: object) -> Self:
        return self if omitted is None else type(self)(self.data, omitted)

    # Members of its own

    @property
    def classes(self) -> tuple[object, ...]:
        return self.data.classes

    @property
    def log_loss(self) -> float:
        with np.errstate(divide="ignore"):
            return float(-np.log(self.p_of_outcome).mean())

    @property
    def brier_score(self) -> float:
        return float(np.mean(self.moments.squares - 2 * self.p_of_outcome + 1))

    @cached_property
    def calibration_error(self) -> CalibrationError:
        return calibration_error(self.data, self.moments.top, self.terms.order)

    def predicted(self) -> Predicted:
        data = self.data
        codes = np.arange(len(self.classes))
        return Predicted(
            1.0 * (data.codes == codes[:, None]),
            np.array([data.chances(code) for code in codes.tolist()]),
            data.rows.positions,
        )

    def row_residuals(self, sites: Array) -> RowResiduals:
        if self.terms.views_every_class:
            return super().row_residuals(sites)
        return self.binary(self.terms.top).row_residuals(sites)

    def remedy_for_dependence(self, argument: str, names: Sequence[str]) -> str:
        return f"To allow for it, test one class against the rest, with {argument}=."

    # What a summary says

    def heading(self) -> str:
        return f"{PREDICTIONS}: {counted(self.nobs, 'outcome')}, {len(self.classes)} classes"

    def notes(self) -> list[str]:
        absent = [label for label, seen in zip(self.classes, self.seen, strict=True) if not seen]
        notes = list(self.data.notes)
        if absent:
            notes.append(f"No outcome is {listed(absent, 4)}.")
        return notes

    @property
    def nobs(self) -> float:
        return len(self.p_of_outcome)

    @property
    def is_possible(self) -> bool:
        return bool(self.p_of_outcome.all())

    def measure_tables(self) -> list[Table]:
        error = self.calibration_error
        perfect = -float(self.moments.mean_log.mean())
        rows = [
            ["log loss", format_number(self.log_loss), f"about {format_number(perfect)}"],
            [
                "Brier score",
                format_number(self.brier_score),
                f"about {format_number(1 - self.moments.squares.mean())}",
            ],
            [
                "top-label calibration error",
                format_number(error.value),
                f"{format_number(error.low)} to {format_number(error.high)}",
            ],
        ]
        return [Table(["", "observed", "if the predictions were right"], rows, "lrr")]

    def why_no(self, test: str) -> str:
        return (
            "This test is for two classes. For 3 columns or more, use "
            "GoodnessOfFit.from_predictions; or test one class against the rest, with "
            "outcomes == label and that column."
        )

    def diagnosis(self, pvalue: float, tail: Tail) -> ClassDiagnosis:
        return ClassDiagnosis(self, pvalue, tail)

    def to_statsmodels(self, dispersion: str | None) -> NoReturn:
        raise UnavailableError(
            "Predictions for several classes have no statsmodels fit. See temperature."
        )

    # Pictures

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        """The calibration of the top label, and of the two worst classes."""
        chosen = {self.terms.top.name: self.terms.top}
        for place in self.evidence.ranked():
            if view := self.terms.view_of(place):
                chosen[view.name] = view
            if len(chosen) == 3:
                break
        return [partial(self._plot_view, view) for view in chosen.values()]

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        return self._plot_view(self.terms.top, ax)

    def plot_class_calibration(self, label: object, ax: "Axes | None") -> "Axes":
        return self._plot_view(self._view(label), ax)

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        return self.plot_class_term(None, name, ax)

    def plot_class_term(self, label: object, name: str | None, ax: "Axes | None") -> "Axes":
        if name is not None and name not in self.covariates:
            raise InputError(
                f"{quoted(name)} is not among the covariates=, "
                f"{listed(self.covariates) or 'as there are none'}."
            )
        candidates = self.evidence.candidates
        place = next(
            place
            for place in self.evidence.ranked()
            if name is None or candidates[place].covariates == (name,)
        )
        view = (self.terms.view_of(place) or self.terms.top) if label is None else self._view(label)
        binary = self.binary(view, candidates[place].covariates)
        ax = plot_term(binary.fit, list(binary.covariates.values()), ax)
        ax.set_title(literal(f"{ax.get_title()}, {view.name}"))
        return ax

    def _view(self, label: object) -> View:
        if label not in self.classes:
            raise InputError(f"{quoted(label)} is not a class: they are {listed(self.classes)}.")
        return self.terms.view(self.classes.index(label))

    def _plot_view(self, view: View, ax: "Axes | None") -> "Axes":
        ax = self.binary(view).plot_calibration(ax)
        ax.set_title(literal(f"Calibration, {view.name}"))
        return ax
