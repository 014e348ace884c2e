"""What a report is, whatever the family: the verdict, and the classical tests beside it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from logitgof.advice._steps import Stage, follow
from logitgof.advice._verdict import Verdict
from logitgof.core._base import reported
from logitgof.core._checks import check_whole
from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.core._plotting import pyplot
from logitgof.core._simulation import Simulation, as_generator
from logitgof.core._summary import Summary, Table
from logitgof.core._types import Seed
from logitgof.core._wording import format_probability
from logitgof.report._notes import report_notes
from logitgof.report._refinement import Refinement
from logitgof.resampling._rates import LEVELS, Levels
from logitgof.resampling._test import reported_rates
from logitgof.search._evidence import LEVEL
from logitgof.search._protocol import Refinable
from logitgof.sources._source import Rewritten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "deviance": "Deviance",
    "pearson": "Pearson",
    "hosmer-lemeshow": "Hosmer-Lemeshow",
    "sum-of-squares": "Sum of squares",
    "stukel": "Stukel",
    "specification": "Specification",
    "recalibration": "Recalibration",
    "brant": "Brant",
    "lipsitz": "Lipsitz",
}
_STATISTIC = "The verdict's statistic is the largest -log(p / weight) of the terms tried."


class Report(ABC):
    """The classical tests are run when first asked for, as the verdict needs none of them."""

    _search: Any
    # The constructor's arguments that a refined model's report keeps.
    _options: dict[str, Any]

    @abstractmethod
    def _heading(self) -> list[str]: ...

    @abstractmethod
    def _data_notes(self) -> list[str]: ...

    @abstractmethod
    def to_statsmodels(self, dispersion: str | None = None) -> Any: ...

    @abstractmethod
    def plot(self) -> "list[Axes]": ...

    def _plot_change(self, before: Refinable, names: tuple[str, ...], ax: "Axes") -> "Axes":
        """Draw what has become of these covariates' effect since the model `before`."""
        raise NotImplementedError

    def _stage(self, data: object, covariates: Any) -> Stage:
        """Return the verdict alone on other data of this family. Only a model can."""
        raise NotImplementedError

    def _extra_tables(self) -> list[Table]:
        return []

    def _plan(self, builders: Mapping[str, Callable[[], Any]], omitted: Mapping[str, str]) -> None:
        """`builders` make the tests, in order, but for those `omitted` for a reason."""
        self._builders, self._found = builders, dict[str, Any](omitted)
        self._built("specification")

    def _built(self, name: str) -> Any:
        """Return a test, or the reason that there is none."""
        if name not in self._found:
            try:
                self._found[name] = self._builders[name]()
            except InfeasibleTestError as error:
                self._found[name] = str(error).removesuffix(" Use DevianceTest.")
        return self._found[name]

    @cached_property
    def tests(self) -> dict[str, Any]:
        """The tests that suit the model, by name; ``"specification"`` is the verdict."""
        found = {name: self._built(name) for name in self._builders}
        return {name: test for name, test in found.items() if not isinstance(test, str)}

    @cached_property
    def omitted(self) -> dict[str, str]:
        """The reason for leaving out each of the other tests."""
        tests = self.tests
        return {name: why for name, why in self._found.items() if name not in tests}

    @property
    def pvalue(self) -> float:
        """The one p-value for the model, that of `SpecificationTest`; NaN if that is left out."""
        return self._verdict.pvalue if self._verdict else math.nan

    @property
    def diagnosis(self) -> str:
        """What is wrong and what to try, or that nothing was found."""
        return self._verdict.diagnosis if self._verdict else str(self._built("specification"))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or grouped, what was left out, and which p-value not to trust."""
        return report_notes(
            self._data_notes(),
            {_LABELS[name]: reported(test).reference for name, test in self.tests.items()},
            {_LABELS[name]: why for name, why in self.omitted.items() if name != "specification"},
        )

    @property
    def _verdict(self) -> Verdict | None:
        test = self._built("specification")
        return test if isinstance(test, Verdict) else None

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each test run: its reported method, statistic, df and p-value."""
        rows = [{"method": test.method, **reported(test).row()} for test in self.tests.values()]
        columns = ["method", "statistic", "df", "pvalue", "reliable"]
        return pd.DataFrame(rows, pd.Index(list(self.tests), name="test"), columns)

    def summary(self, n_resamples: int = 0, rng: Seed = None) -> Summary:
        """Return the verdict and the tests; `n_resamples` adds a column of bootstrap p-values."""
        extra = ["bootstrap"] if check_whole(n_resamples, "n_resamples", 0) else []
        generator, rows = as_generator(rng), []
        shown = [name for name in _LABELS if name in self.tests or name in self.omitted]
        for name in shown:
            label = _LABELS[name]
            if name in self.omitted:
                rows.append([label, *[""] * (4 + len(extra)), "left out"])
                continue
            test = self.tests[name]
            row = [label, test.method, *reported(test).cells()]
            if extra:
                row.append(format_probability(test.simulate(n_resamples, rng=generator).pvalue))
            rows.append([*row, "" if reported(test).is_reliable else "unreliable"])
        header = ["", "method", "statistic", "df", "p-value", *extra, ""]
        rows.insert(0, rows.pop(shown.index("specification")))
        tables = [Table(header, rows, "llrrr" + "r" * len(extra) + "l")]
        heading = [*self._heading(), *self._verdict_line(), self.diagnosis]
        notes = [*([_STATISTIC] if self._verdict else []), *self.notes]
        return Summary("Goodness-of-fit tests", heading, [*tables, *self._extra_tables()], notes)

    def refine(
        self, max_steps: int = 15, covariates: Any = None, *, progress: bool | None = None
    ) -> Refinement:
        """Follow the diagnosis to a better model; see `logitgof.refine`.

        By default `covariates` are the report's own.
        """
        most_steps, first = (
            check_whole(max_steps, "max_steps", 0),
            Stage(self._search, self._verdict),
        )
        if self._search.subject != "the model":
            raise InputError(
                "Predictions have no terms to refine. Recalibrate them, as the diagnosis says."
            )
        if covariates is not None:
            rows = self._search.given_rows
            same = self._search.with_right_side(
                Rewritten(rows.design, rows.names, rows.source), None
            )
            first = self._stage(same, covariates)
        course = follow(first, self._stage, most_steps, progress)
        if course.stages[-1].model is self._search:
            return Refinement(course, self)
        last = type(self)(course.data, covariates=course.covariates, **self._options)  # type: ignore[call-arg]
        return Refinement(course, last)

    def _blamed(self) -> tuple[str, ...]:
        """Name the covariates that the diagnosis does."""
        if not (self._verdict and self.pvalue <= LEVEL and self._search.subject == "the model"):
            return ()
        advice = self._verdict._advice
        with np.errstate(all="ignore"):
            found = advice.beyond_terms or (advice.chosen and advice.chosen.repair)
        return found.covariates if found else ()

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _verdict_line(self) -> list[str]:
        if self._verdict is None:
            return []
        fault = "lack of fit" if self._search.subject == "the model" else "miscalibration"
        found = f"evidence of {fault}" if self.pvalue <= LEVEL else f"no {fault} found"
        doubt = "" if reported(self._verdict).is_reliable else ", unreliable"
        return [f"Verdict: {found} ({reported(self._verdict).stated()}{doubt})."]


class ResampledReport(Report):
    """A report whose tests all draw from one table."""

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
        """Return how often each test's reported p-value rejects tables from the fitted model."""
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        return reported_rates(self.tests, simulation, alpha, standard_errors)


def three_axes(axes: "Sequence[Axes] | None") -> "Sequence[Axes]":
    if axes is None:
        return list(pyplot().subplots(1, 3, figsize=(13, 4.3), layout="constrained")[1])
    if not hasattr(axes, "__len__") or len(axes) != 3:
        raise InputError("plot needs three axes, such as those of plt.subplots(1, 3).")
    return axes
