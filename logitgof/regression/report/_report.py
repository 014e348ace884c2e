"""The report on any model: the verdict, and the classical tests beside it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import (
    InfeasibleTestError,
    InputError,
    OnlyClassesError,
    Seed,
    Simulation,
    Summary,
    as_generator,
    check_level,
    check_whole,
    pyplot,
    reported,
    unsaid,
)
from logitgof.models import PredictionsCall, Regression, Request
from logitgof.models.measures import measurement
from logitgof.regression.estimates import SEE_DIAGNOSIS, PooledFit
from logitgof.regression.fitted import EstimateMethods, FittedModel
from logitgof.regression.hypotheses import (
    UNKNOWN_MISFIT,
    BrantTest,
    DependenceTest,
    DevianceTest,
    HosmerLemeshowTest,
    LipsitzTest,
    PearsonTest,
    RecalibrationTest,
    RegressionTest,
    SpecificationTest,
    StukelTest,
    SumOfSquaresTest,
    TestedModel,
    advice_of,
    misfit_series,
)
from logitgof.regression.paper import MethodsText
from logitgof.regression.performance import Classification, PerformanceMethods, predicted_by
from logitgof.regression.reading import (
    ModelCopies,
    imputed_variables,
    read_model_copies,
    with_terms,
)
from logitgof.regression.report._effect_plot import plot_groups, plot_repair
from logitgof.regression.report._methods import add_tests, add_verdict
from logitgof.regression.report._refinement import Refinement
from logitgof.regression.report._report_text import ReportedTest, dissent, report_notes, tests_table
from logitgof.regression.report._steps import Search, Stage, kept_variables
from logitgof.resampling import LEVELS, Levels, Row, Study
from logitgof.verdict import GROUPS, LEVEL, NEAR_MISS_LEVEL, NOTHING_LEFT, Advice, Bound

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_KINDS: tuple[type[ReportedTest], ...] = (
    DevianceTest,
    PearsonTest,
    HosmerLemeshowTest,
    SumOfSquaresTest,
    StukelTest,
    SpecificationTest,
    RecalibrationTest,
    BrantTest,
    LipsitzTest,
    DependenceTest,
)
_TESTS = {kind._NAME: kind for kind in _KINDS}
_VERDICT = SpecificationTest._NAME
_ONE_COPY = "The heading, diagnosis and pictures are of the copy whose p-value is the verdict."
_OF_DEPENDENCE = (
    "Dependence tests whether the rows are independent, which the verdict does not assume."
)
_NOT_POOLED = (
    "On imputed copies, such a test has no pooled p-value that is known to hold its level."
)


class GoodnessOfFit(TestedModel, EstimateMethods, PerformanceMethods):
    """The report that `goodness_of_fit` returns. It has the constructors of the tests.

    The classical tests are run when first asked for, as the verdict needs none of them.

    Parameters
    ----------
    model_result, bins, aggregate, covariates
        As in `goodness_of_fit`.
    cluster, sampling_weights, sampling_strata, dispersion, time, coordinates
        The design, as in `goodness_of_fit`.

    Examples
    --------
    >>> from logitgof import GoodnessOfFit
    >>> report = GoodnessOfFit.from_predictions([9, 26, 41], [0.1, 0.5, 0.9], trials=50)
    >>> report.tests["recalibration"].df
    2
    """

    def __init__(
        self,
        model_result: Any,
        *,
        bins: int = 10,
        aggregate: bool | None = None,
        covariates: Any = None,
        cluster: Any = None,
        sampling_weights: Any = None,
        sampling_strata: Any = None,
        dispersion: str | None = None,
        time: Any = None,
        coordinates: Any = None,
    ) -> None:
        request = Request(
            aggregate,
            covariates,
            cluster,
            sampling_weights,
            sampling_strata,
            allows_clusters=True,
            dispersion=dispersion,
            time=time,
            coordinates=coordinates,
        )
        self._bins = check_whole(bins, "bins", 3)
        model_copies = read_model_copies(model_result, request).unpenalised()
        self._copies = model_copies._replace(
            models=tuple(model.testable() for model in model_copies.models), verdict_notes=list
        )
        self._model = self._copies.models[0]
        # Each test that has been asked for, or the reason that there is none.
        self._tests_or_reasons: dict[str, ReportedTest | str] = dict(
            self._model.left_out(self._bins)
        )
        if len(model_copies.models) > 1:
            stage = Stage.judged(self._copies.regressions("copies"))
            self._model = stage.model
            not_pooled = dict.fromkeys(stage.model.analyses(), _NOT_POOLED)
            self._tests_or_reasons = not_pooled | self._tests_or_reasons
            self._tests_or_reasons[_VERDICT] = stage.verdict or NOTHING_LEFT
        self._test_or_reason(_VERDICT)

    @classmethod
    def _of_predictions(cls, call: PredictionsCall, options: dict[str, Any]) -> Any:
        try:
            return cls(call, **options)
        except OnlyClassesError:
            design = {name: options[name] for name in Request._fields if name in options}
            return Classification(call, Request(**design, allows_clusters=True))

    @property
    def _model_copies(self) -> ModelCopies:
        return self._copies._replace(verdict_notes=self._rejection_notes)

    @cached_property
    def model(self) -> FittedModel:
        """The `FittedModel`, for risks, effects and intervals. Its notes tell of a rejection."""
        return FittedModel(PooledFit(self._model_copies))

    @property
    def _pooled_fit(self) -> PooledFit:
        return self.model._pooled_fit

    def _rejection_notes(self) -> list[str]:
        if not (self._verdict and self.pvalue <= LEVEL):
            return []
        return [
            f"The verdict rejects this model ({reported(self._verdict).stated()}), so the "
            f"estimates and their limits may be wrong. {SEE_DIAGNOSIS}"
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    def _test_or_reason(self, name: str) -> ReportedTest | str:
        """Return a test, which is run only once, or the reason that there is none."""
        if name not in self._tests_or_reasons:
            try:
                self._tests_or_reasons[name] = self._test(name)
            except InfeasibleTestError as error:
                self._tests_or_reasons[name] = str(error)
        return self._tests_or_reasons[name]

    def _test(self, name: str) -> ReportedTest:
        kind = _TESTS[name]
        if issubclass(kind, RegressionTest):
            return kind._of(self._model, self._model.analyses(self._bins)[name]())
        assert self._copies.places is not None
        return kind._of(self._model, self._copies.places)

    @property
    def _verdict(self) -> SpecificationTest | None:
        test = self._tests_or_reasons[_VERDICT]
        return test if isinstance(test, SpecificationTest) else None

    @cached_property
    def tests(self) -> dict[str, Any]:
        """The tests that suit the model, by name; ``"specification"`` is the verdict.

        The others are among ``"deviance"``, ``"pearson"``, ``"hosmer-lemeshow"``,
        ``"sum-of-squares"``, ``"stukel"``, ``"recalibration"``, ``"brant"`` and ``"lipsitz"``.
        With ``time=`` or ``coordinates=``, the last is ``"dependence"``.
        """
        names = [*self._model.analyses(), *([DependenceTest._NAME] if self._copies.places else [])]
        attempts = {name: self._test_or_reason(name) for name in names}
        return {name: test for name, test in attempts.items() if not isinstance(test, str)}

    @cached_property
    def omitted(self) -> dict[str, str]:
        """The reason for leaving out each of the other tests."""
        tests = self.tests
        return {name: str(why) for name, why in self._tests_or_reasons.items() if name not in tests}

    @property
    def pvalue(self) -> float:
        """The one p-value for the model, that of `SpecificationTest`; NaN if that is left out."""
        return self._verdict.pvalue if self._verdict else math.nan

    @property
    def misfit(self) -> pd.Series:
        """How far off the probabilities may be, as in `SpecificationTest.misfit`."""
        return self._verdict.misfit if self._verdict else misfit_series(UNKNOWN_MISFIT)

    @property
    def diagnosis(self) -> str:
        """What is wrong and what to try, or that nothing was found."""
        if self._verdict:
            return " ".join([self._verdict.diagnosis, *self._imputed_notes()])
        return " ".join([*self._model.diagnosis_cautions(), str(self._tests_or_reasons[_VERDICT])])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or grouped, what was left out, and which p-value not to trust."""
        general = [*dissent(self.pvalue, self.tests.values()), *self._model_copies.remarks]
        if len(self._model_copies.models) > 1:
            general.append(_ONE_COPY)
        if DependenceTest._NAME in self.tests:
            general.append(_OF_DEPENDENCE)
        general += self._model.notes()
        general += self._model.by_covariate_pattern.search_notes
        return report_notes(
            general,
            {test._LABEL: reported(test).reference for test in self.tests.values()},
            {_TESTS[name]._LABEL: why for name, why in self.omitted.items() if name != _VERDICT},
        )

    @property
    def aic(self) -> float:
        """Akaike's criterion, as statsmodels gives it. Predictions have none, which is NaN."""
        return self._model.aic

    @property
    def auc(self) -> float:
        """The chance that an event outranks a non-event; NaN for more than two outcomes."""
        if len(self._model_copies.models) == 1 and not math.isnan(self._model.auc):
            return self._model.auc
        predictions_by_copy = predicted_by(self._model_copies)
        areas = [measurement("auc", rows).value for rows in predictions_by_copy if len(rows.p) == 2]
        return float(np.mean(areas)) if areas else math.nan

    def to_frame(self) -> pd.DataFrame:
        """Return the tests as a table.

        Returns
        -------
        DataFrame
            A row for each of `tests`: ``method``, ``statistic``, ``df``, ``pvalue``, ``reliable``.
        """
        rows = [{"method": test.method, **reported(test).row()} for test in self.tests.values()]
        columns = ["method", "statistic", "df", "pvalue", "reliable"]
        return pd.DataFrame(rows, pd.Index(list(self.tests), name="test"), columns)

    def summary(self, n_resamples: int = 0, rng: Seed = None) -> Summary:
        """Return the verdict, the diagnosis and the tests.

        Parameters
        ----------
        n_resamples : int
            If positive, add a column of bootstrap p-values from this many replicates.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        Summary
        """
        count = check_whole(n_resamples, "n_resamples", 0)
        table = tests_table(self.tests, self.omitted, _TESTS, count, as_generator(rng))
        heading = [
            self._model.heading(),
            *self._model.measures(),
            *self._verdict_line(),
            self.diagnosis,
        ]
        tables = [table] if self.tests else []
        tables += self._model.measure_tables()
        return Summary("Goodness-of-fit tests", heading, tables, unsaid(self.notes, heading))

    def methods_text(self) -> str:
        """Return a paragraph on what was fitted, dropped and tested, and then its references.

        Returns
        -------
        str
        """
        text = add_verdict(
            MethodsText().add_model(self._copies), self._verdict, self._model.subject
        )
        if self._verdict and len(self._copies.models) > 1:
            text.add("That is the result of one copy, chosen by the rank of its p-value.")
        return str(add_tests(text, self.tests))

    def refine(
        self,
        max_steps: int = 15,
        covariates: Any = None,
        *,
        progress: bool | None = None,
        alpha: float = 0.05,
        keep: str | Sequence[str] | None = None,
        tolerance: float | None = None,
    ) -> Refinement[Self]:
        """Follow the diagnosis to a better model.

        Parameters
        ----------
        max_steps, covariates, progress, alpha, keep, tolerance
            As in `logitgof.refine`. By default `covariates` are the report's own.

        Returns
        -------
        Refinement
        """
        most_steps = check_whole(max_steps, "max_steps", 0)
        models = self._model_copies.regressions(
            "terms to refine. Recalibrate them, as the diagnosis says"
        )
        first = Stage(models, cast(Regression, self._model), self._verdict)
        if covariates is not None:
            first = Stage.judged([model.with_covariates(covariates) for model in models])
        if tolerance is not None:
            tolerance = check_level(tolerance, "tolerance")
        search = Search(
            most_steps, check_level(alpha), kept_variables(first.model, keep), tolerance
        )
        stages, ending = search.follow(first, progress)
        refined = self._model_copies._replace(models=stages[-1].models)
        report = self if stages[-1].model is self._model else type(self)(refined, bins=self._bins)
        return Refinement(stages, ending, report, search)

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

        Every table gets the method that ``"auto"`` would choose for it.

        Parameters
        ----------
        n_resamples, alpha, probabilities, standard_errors, rng, n_jobs, progress
            As in `DevianceTest.calibration`.

        Returns
        -------
        DataFrame
            A row for each test of fit. A rate is a share of the tables that admit the test.
        """
        simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
        tests = {
            name: test for name, test in self.tests.items() if isinstance(test, RegressionTest)
        }
        if not tests:
            raise InfeasibleTestError("The report has no test to study.")
        rates = []
        # The verdict may have finer groups than the other tests, and then draws its own tables.
        for model in dict.fromkeys([self._model, self._model.by_covariate_pattern]):
            if model is not self._model and probabilities is not None:
                probabilities = self._model.probabilities_by_pattern(probabilities)
            on_model = {name: test._subject for name, test in tests.items() if test._model is model}
            for is_apart in dict.fromkeys(
                analysis.has_own_groups for analysis in on_model.values()
            ):
                analyses = {
                    name: analysis
                    for name, analysis in on_model.items()
                    if analysis.has_own_groups == is_apart
                }
                rows = {name: Row(analysis.analyser) for name, analysis in analyses.items()}
                sampler = next(iter(analyses.values())).sampler(probabilities)
                rates.append(Study(rows, alpha, simulation).rates(sampler, standard_errors))
        return pd.concat(rates).loc[list(tests)]

    def plot(self, axes: Sequence[Axes] | None = None, *, rng: Seed = 0) -> list[Axes]:
        """Draw the three panels that say most about this model.

        If the diagnosis blames a covariate, `plot_effect` leads.

        Parameters
        ----------
        axes : three Axes, optional
            For two outcomes they get `plot_fit`, `plot_residuals` and `plot_influence`, and a
            fourth gets `plot_term`.
        rng : int or numpy.random.Generator
            For the envelope of `plot_residuals`.

        Returns
        -------
        list of Axes
        """
        panels = None if axes is None else self._model.fixed_panels(rng)
        panels = panels or self._model.panels(
            partial(self.plot_effect, None) if self._blamed() else None, rng
        )
        if axes is None:
            axes = pyplot().subplots(1, 3, figsize=(13, 4.3), layout="constrained")[1]
        if not hasattr(axes, "__len__") or len(axes) not in (3, len(panels)):
            count = "three axes or four" if len(panels) > 3 else "three axes"
            raise InputError(f"plot needs {count}, such as those of plt.subplots(1, 3).")
        return [draw(ax) for draw, ax in zip(panels, axes, strict=False)]

    def plot_effect(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the predictions along a covariate, with the others at their medians or modes.

        It shows the model's curve, the best repair with its 95% band, the data in bins, and a
        rug. A formula that cannot code new rows gets `plot_term`, and blamed groups the plot of
        `DependenceTest`.

        Parameters
        ----------
        name : str, optional
            As in `plot_term`; by default the covariate that the diagnosis blames.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        regression = with_terms(self._model, "effects. Use plot_term or plot_calibration")
        tested = regression.by_covariate_pattern
        if name is None and (names := self._blamed()):
            advice = self._advice(tested)
            if (fault := advice.fault_beyond_terms) and fault.kind == GROUPS:
                return plot_groups(tested, names[0], ax)
            return plot_repair(advice, tested, names, ax, True)
        model, covariates = tested.along(name)
        if not covariates:
            raise InputError("The model has no covariate to draw. Name one of the data's columns.")
        names = tuple(covariate.name for covariate in covariates)
        is_rejected = (
            self.pvalue <= LEVEL or model is not tested
        )  # The verdict never saw a new one.
        return plot_repair(self._advice(model), model, names, ax, is_rejected)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _advice(self, model: Regression) -> Advice:
        """Return the advice on a model: the verdict's if it can, which has made its refits."""
        if self._verdict and self._verdict._model is model:
            return advice_of(self._verdict)
        return model.advice(model, Bound().sf)

    def _blamed(self) -> tuple[str, ...]:
        with np.errstate(all="ignore"):
            return self._verdict._diagnosis.blamed() if self._verdict else ()

    def _imputed_notes(self) -> list[str]:
        if len(self._model_copies.models) == 1:
            return []
        return [
            f"But {name} was imputed: a linear imputation hides some of a curve in what it fills, "
            "and can suggest one where that is skewed. Impute again with the repair among the "
            "predictors."
            for name in imputed_variables(self._model_copies.regressions("copies"))
            if name in self._blamed()
        ]

    def _verdict_line(self) -> list[str]:
        if self._verdict is None:
            return []
        fault, outcome = self._model.fault, reported(self._verdict)
        if self.pvalue <= LEVEL:
            finding = f"evidence of {fault}"
        elif self.pvalue <= NEAR_MISS_LEVEL:
            finding = f"no clear {fault} found, but weak signs of it"
        else:
            finding = f"no {fault} found"
        doubt = "" if outcome.is_reliable else ", unreliable"
        return [f"Verdict: {finding} ({outcome.stated()}{doubt})."]
