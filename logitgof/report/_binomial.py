"""Every test that suits a fitted model, in one table."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.base._fitted_model import FittedModel, data_or_fit
from logitgof.binomial.base._regression import RegressionTest, reported_study
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.hypotheses._deviance import DevianceTest
from logitgof.binomial.hypotheses._hosmer_lemeshow import HosmerLemeshowTest
from logitgof.binomial.hypotheses._pearson import PearsonTest
from logitgof.binomial.hypotheses._recalibration import RecalibrationTest, estimates_table
from logitgof.binomial.hypotheses._specification import SpecificationTest
from logitgof.binomial.hypotheses._stukel import StukelTest
from logitgof.binomial.hypotheses._sum_of_squares import SumOfSquaresTest
from logitgof.binomial.nulls._study import LEVELS, Levels
from logitgof.binomial.reading._wrong_calls import guided, refuse_predictions
from logitgof.binomial.verdict._search import search_of
from logitgof.core._base import reported
from logitgof.core._checks import check_whole
from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.core._plotting import pyplot
from logitgof.core._simulation import Simulation, as_generator
from logitgof.core._summary import Summary, Table
from logitgof.core._types import Seed
from logitgof.core._wording import format_probability
from logitgof.frames._patterns import patterns
from logitgof.report._notes import report_notes
from logitgof.search._evidence import LEVEL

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
}


class GoodnessOfFit(FittedModel):
    """What `goodness_of_fit` returns. It has the constructors of the tests.

    Attributes
    ----------
    tests : dict
        The tests that were run, by name: ``"deviance"``, ``"pearson"``, ``"hosmer-lemeshow"``,
        ``"sum-of-squares"``, ``"stukel"``, ``"specification"`` and, for predictions,
        ``"recalibration"``.
    omitted : dict
        The reason for leaving out each of the others.
    """

    @guided
    def __init__(
        self,
        model_result: Any,
        *,
        bins: int = 10,
        aggregate: bool | None = None,
        covariates: Any = None,
    ) -> None:
        given = data_or_fit(model_result, aggregate)
        try:
            self._fit = given if isinstance(given, ObservedFit) else ObservedFit(given)
            self._search = search_of(self._fit, covariates)
        except InfeasibleTestError:
            if covariates is None:
                raise
            # A model that fits all its own groups may still fail on finer ones.
            self._search = search_of(given, covariates)
            self._fit = self._search.fit
        builders: dict[str, Callable[[], RegressionTest[Any]]] = {
            "deviance": partial(DevianceTest, self._fit),
            "pearson": partial(PearsonTest, self._fit),
            "hosmer-lemeshow": partial(HosmerLemeshowTest, self._fit, bins=bins),
            "sum-of-squares": partial(SumOfSquaresTest, self._fit),
            "stukel": partial(StukelTest, self._fit),
            "specification": partial(SpecificationTest, self._search),
        }
        if self._fit.data.is_predictions:
            builders["recalibration"] = partial(RecalibrationTest, self._fit)
        self.tests: dict[str, RegressionTest[Any]] = {}
        self.omitted = self._unsuitable(check_whole(bins, "bins", 3))
        for name, build in builders.items():
            try:
                if name not in self.omitted:
                    self.tests[name] = build()
            except InfeasibleTestError as error:
                self.omitted[name] = str(error).removesuffix(" Use DevianceTest.")

    @property
    def pvalue(self) -> float:
        """The one p-value for the model, that of `SpecificationTest`; NaN if that is left out."""
        return self._verdict.pvalue if self._verdict else math.nan

    @property
    def diagnosis(self) -> str:
        """What is wrong and what to try, or that nothing was found."""
        return self._verdict.diagnosis if self._verdict else self.omitted["specification"]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or grouped, what was left out, and which p-value not to trust."""
        return report_notes(
            [*self._fit.notes(), *self._search.notes],
            {_LABELS[name]: reported(test).reference for name, test in self.tests.items()},
            {_LABELS[name]: why for name, why in self.omitted.items() if name != "specification"},
        )

    @property
    def _verdict(self) -> SpecificationTest | None:
        test = self.tests.get("specification")
        return test if isinstance(test, SpecificationTest) else None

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
        if isinstance(recalibration := self.tests.get("recalibration"), RecalibrationTest):
            tables.append(estimates_table(recalibration))
        heading = [self._fit.heading(), *self._verdict_line(), self.diagnosis]
        return Summary("Goodness-of-fit tests", heading, tables, self.notes)

    def calibration(
        self,
        n_resamples: int = 2000,
        *,
        alpha: Levels = LEVELS,
        probabilities: ArrayLike | None = None,
        standard_errors: bool = False,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return how often each test's reported p-value rejects tables from the fitted model.

        There is a row for each of `tests`. Every table gets the method that ``"auto"`` would
        choose for it, and a rate is a share of the tables that admit the test. The arguments
        are those of `DevianceTest.calibration`.
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        model, truth = self._truth(probabilities)
        names, finer = list(self.tests), self._search.fit
        studies = [(names, model, truth)]
        if self._verdict and finer is not self._fit:
            own = finer.fits.model, finer.fits.probabilities.success[:, 0]
            if probabilities is not None:
                own = (
                    finer.data.model,
                    truth[patterns(finer.data.model.design, finer.data.model.offset)],
                )
            others = [name for name in names if name != "specification"]
            studies = [(others, model, truth), (["specification"], *own)]
        rates = []
        for chosen, groups, chances in (study for study in studies if study[0]):
            study = reported_study({n: self.tests[n] for n in chosen}, groups, simulation, alpha)
            rates.append(study.rates(chances, alpha, None, standard_errors))
        return pd.concat(rates).loc[names]

    def plot(self, axes: "Sequence[Axes] | None" = None, *, rng: Seed = 0) -> "list[Axes]":
        """Draw three panels: the fit, `plot_term` for the strongest finding, and influence.

        Overdispersion gets `plot_residuals` in the middle. Predictions get `plot_calibration`,
        `plot_term` and `plot_fit`. Three `axes` of your own get `plot_fit`,
        `plot_residuals` and `plot_influence`, and a fourth gets `plot_term`.
        """
        residuals, term = partial(self.plot_residuals, rng=rng), partial(self.plot_term, None)
        panels: list[Callable[[Axes], Axes]] = [self.plot_fit, residuals, self.plot_influence, term]
        if axes is None:
            axes = pyplot().subplots(1, 3, figsize=(13, 4), layout="constrained")[1]
            evidence = self._search.evidence
            kinds = [evidence.candidates[place].kind for place in evidence.ranked()]
            if self._fit.data.is_predictions:
                panels = [self.plot_calibration, term, self.plot_fit]
            elif kinds[:1] != ["dispersion"]:
                panels[1] = term
        if not hasattr(axes, "__len__") or len(axes) not in (3, 4):
            raise InputError("plot needs three axes or four, such as those of plt.subplots(1, 3).")
        return [draw(ax) for draw, ax in zip(panels, axes, strict=False)]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _verdict_line(self) -> list[str]:
        if self._verdict is None:
            return []
        fault = "miscalibration" if self._fit.data.is_predictions else "lack of fit"
        found = f"evidence of {fault}" if self.pvalue <= LEVEL else f"no {fault} found"
        doubt = "" if reported(self._verdict).is_reliable else ", unreliable"
        return [f"Verdict: {found} ({reported(self._verdict).stated()}{doubt})."]

    def _unsuitable(self, bins: int) -> dict[str, str]:
        model = self._fit.fits.model
        if model.is_mostly_single_trials:
            return {"deviance": "Most groups have one trial, so it says little about the fit."}
        if len(model.trials) <= bins and model.space.rank:
            return {"hosmer-lemeshow": f"There are only {len(model.trials)} groups to bin."}
        return {}


def goodness_of_fit(
    model_result: Any,
    data: Any = None,
    *,
    bins: int = 10,
    aggregate: bool | None = None,
    covariates: Any = None,
    **options: Any,
) -> GoodnessOfFit:
    """Say whether a logistic model fits and, if not, why; and run every test that suits it.

    Give a fit, as for `HosmerLemeshowTest`, or a formula and `data` with the `options` of
    `GoodnessOfFit.from_formula`. `covariates` are variables to try, as in `SpecificationTest`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from logitgof import goodness_of_fit
    >>> grades = sm.datasets.spector.load_pandas()
    >>> result = sm.Logit(grades.endog, sm.add_constant(grades.exog)).fit(disp=False)
    >>> report = goodness_of_fit(result)
    >>> list(report.tests), list(report.omitted)
    (['pearson', 'hosmer-lemeshow', 'sum-of-squares', 'stukel', 'specification'], ['deviance'])
    """
    options |= {"bins": bins, "aggregate": aggregate, "covariates": covariates}
    if isinstance(model_result, str):
        return GoodnessOfFit.from_formula(model_result, data, **options)
    refuse_predictions("GoodnessOfFit", model_result, data is not None)
    if data is not None:
        raise InputError("data goes with a formula. A fitted model has its own: leave data out.")
    return GoodnessOfFit(model_result, **options)
