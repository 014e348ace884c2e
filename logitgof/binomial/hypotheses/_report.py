"""Every test that suits a fitted model, in one table."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.hypotheses._bootstrapped import reported_pvalues
from logitgof.binomial.hypotheses._deviance import DevianceTest
from logitgof.binomial.hypotheses._fitted_model import FittedModel
from logitgof.binomial.hypotheses._hosmer_lemeshow import HosmerLemeshowTest
from logitgof.binomial.hypotheses._pearson import PearsonTest
from logitgof.binomial.hypotheses._regression import Procedure, RegressionTest, procedure_of
from logitgof.binomial.hypotheses._stukel import StukelTest
from logitgof.binomial.hypotheses._sum_of_squares import SumOfSquaresTest
from logitgof.binomial.nulls._study import LEVELS, Levels, Study, checked_levels
from logitgof.core._base import reported, result_cells
from logitgof.core._checks import check_whole
from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.core._plotting import pyplot
from logitgof.core._simulation import Simulation, as_generator
from logitgof.core._summary import Summary, Table
from logitgof.core._types import Array, Seed
from logitgof.core._wording import format_probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "deviance": "Deviance",
    "pearson": "Pearson",
    "hosmer-lemeshow": "Hosmer-Lemeshow",
    "sum-of-squares": "Sum of squares",
    "stukel": "Stukel",
}


class GoodnessOfFit(FittedModel):
    """What `goodness_of_fit` returns. It has the three constructors of the tests.

    Attributes
    ----------
    tests : dict
        The tests that were run, by name: ``"deviance"``, ``"pearson"``, ``"hosmer-lemeshow"``,
        ``"sum-of-squares"`` and ``"stukel"``.
    omitted : dict
        The reason for leaving out each of the others.
    """

    def __init__(self, model_result: Any, *, bins: int = 10, aggregate: bool | None = None) -> None:
        super().__init__(model_result, aggregate=aggregate)
        builders: list[Callable[[Any], RegressionTest[Any]]] = [
            DevianceTest,
            PearsonTest,
            partial(HosmerLemeshowTest, bins=bins),
            SumOfSquaresTest,
            StukelTest,
        ]
        self.tests: dict[str, RegressionTest[Any]] = {}
        self.omitted = self._unsuitable(check_whole(bins, "bins", 3))
        for name, build in zip(_LABELS, builders, strict=True):
            try:
                if name not in self.omitted:
                    self.tests[name] = build(self._fit)
            except InfeasibleTestError as error:
                self.omitted[name] = str(error).removesuffix(" Use DevianceTest.")

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or grouped, what was left out, and which p-value not to trust."""
        notes = self._fit.notes()
        for name, label in _LABELS.items():
            if name in self.omitted:
                notes.append(f"{label} is left out. {self.omitted[name]}")
            else:
                test = self.tests[name]
                notes += [f"{label}: {note}" for note in reported(test).notes]
        return tuple(notes)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each test run: its reported method, statistic, df and p-value."""
        rows = [{"method": test.method, **reported(test).row()} for test in self.tests.values()]
        columns = ["method", "statistic", "df", "pvalue", "reliable"]
        return pd.DataFrame(rows, pd.Index(list(self.tests), name="test"), columns)

    def summary(self, n_resamples: int = 0, rng: Seed = None) -> Summary:
        """Return the table of tests; `n_resamples` adds a column of bootstrap p-values."""
        extra = ["bootstrap"] if check_whole(n_resamples, "n_resamples", 0) else []
        generator, rows = as_generator(rng), []
        for name, label in _LABELS.items():
            if name in self.omitted:
                rows.append([label, *[""] * (4 + len(extra)), "left out"])
                continue
            test = self.tests[name]
            row = [label, test.method, *result_cells(test.result())]
            if extra:
                row.append(format_probability(test.simulate(n_resamples, rng=generator).pvalue))
            rows.append([*row, "" if reported(test).is_reliable else "unreliable"])
        header = ["", "method", "statistic", "df", "p-value", *extra, ""]
        table = Table(header, rows, "llrrr" + "r" * len(extra) + "l")
        return Summary("Goodness-of-fit tests", [self._fit.heading()], [table], self.notes)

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
        procedures = [procedure_of(test) for test in self.tests.values()]
        pvalues = partial(_reported_pvalues, procedures, checked_levels(alpha))
        study = Study(model, tuple(self.tests), pvalues, simulation, "test")
        return study.rates(truth, alpha, None, standard_errors)

    def plot(self, axes: "Sequence[Axes] | None" = None, *, rng: Seed = 0) -> "list[Axes]":
        """Draw `plot_fit`, `plot_residuals` and `plot_influence` side by side, on three axes."""
        if axes is None:
            axes = pyplot().subplots(1, 3, figsize=(13, 4), layout="constrained")[1]
        if not hasattr(axes, "__len__") or len(axes) != 3:
            raise InputError("plot needs three axes, such as those of plt.subplots(1, 3).")
        return [
            self.plot_fit(axes[0]),
            self.plot_residuals(axes[1], rng=rng),
            self.plot_influence(axes[2]),
        ]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _unsuitable(self, bins: int) -> dict[str, str]:
        model = self._fit.fits.model
        if model.is_mostly_single_trials:
            return {"deviance": "Most groups have one trial, so it says little about the fit."}
        if len(model.trials) <= bins:
            return {"hosmer-lemeshow": f"There are only {len(model.trials)} groups to bin."}
        return {}


def _reported_pvalues(procedures: list[Procedure], levels: Array, fits: Fits) -> Array:
    analyses = [procedure.analyse(fits) for procedure in procedures]
    return reported_pvalues(analyses, [procedure.methods for procedure in procedures], levels)


def goodness_of_fit(
    model_result: Any,
    data: Any = None,
    *,
    bins: int = 10,
    aggregate: bool | None = None,
    **options: Any,
) -> GoodnessOfFit:
    """Run every test that suits a fitted logistic model, grouped or not.

    Give a fit, as for `HosmerLemeshowTest`, or a formula and `data` with the `options` of
    `GoodnessOfFit.from_formula`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from logitgof import goodness_of_fit
    >>> grades = sm.datasets.spector.load_pandas()
    >>> result = sm.Logit(grades.endog, sm.add_constant(grades.exog)).fit(disp=False)
    >>> report = goodness_of_fit(result)
    >>> list(report.tests), list(report.omitted)
    (['pearson', 'hosmer-lemeshow', 'sum-of-squares', 'stukel'], ['deviance'])
    """
    if isinstance(model_result, str):
        return GoodnessOfFit.from_formula(
            model_result, data, bins=bins, aggregate=aggregate, **options
        )
    if data is not None:
        raise InputError("data goes with a formula. A fitted model has its own: leave data out.")
    return GoodnessOfFit(model_result, bins=bins, aggregate=aggregate, **options)
