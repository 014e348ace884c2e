"""Every test that suits a fitted model, in one table."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.advice._advice import Advice
from logitgof.advice._steps import Stage
from logitgof.binomial.base._fitted_model import (
    NEEDS_INDEPENDENCE,
    FittedModel,
    sampled_data,
)
from logitgof.binomial.base._regression import reported_study
from logitgof.binomial.estimates._measures import aic, auc
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.hypotheses._deviance import DevianceTest
from logitgof.binomial.hypotheses._hosmer_lemeshow import HosmerLemeshowTest
from logitgof.binomial.hypotheses._pearson import PearsonTest
from logitgof.binomial.hypotheses._recalibration import (
    Estimates,
    RecalibrationTest,
    estimates_table,
)
from logitgof.binomial.hypotheses._specification import SpecificationTest
from logitgof.binomial.hypotheses._stukel import StukelTest
from logitgof.binomial.hypotheses._sum_of_squares import SumOfSquaresTest
from logitgof.binomial.plots._calibration import plot_roc
from logitgof.binomial.plots._effect import plot_change, plot_effect
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.binomial.verdict._search import ModelSearch, Search, search_of
from logitgof.core._checks import check_whole
from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.core._plotting import pyplot
from logitgof.core._simulation import Simulation
from logitgof.core._summary import Table
from logitgof.core._types import Seed
from logitgof.core._wording import counted
from logitgof.frames._patterns import patterns
from logitgof.report._base import Report
from logitgof.resampling._rates import LEVELS, Levels
from logitgof.resampling._test import reported_rates
from logitgof.search._evidence import DISPERSION
from logitgof.search._limit import Bound
from logitgof.search._naming import named_covariates
from logitgof.search._protocol import Refinable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_CLASSICAL = ["deviance", "pearson", "hosmer-lemeshow", "sum-of-squares", "stukel"]


class GoodnessOfFit(FittedModel, Report):
    """What `goodness_of_fit` returns. It has the constructors of the tests.

    Its `tests` are among ``"deviance"``, ``"pearson"``, ``"hosmer-lemeshow"``,
    ``"sum-of-squares"``, ``"stukel"``, ``"specification"`` and ``"recalibration"``.
    """

    _search: Search

    @guided
    def __init__(
        self,
        model_result: Any,
        *,
        bins: int = 10,
        aggregate: bool | None = None,
        covariates: Any = None,
        cluster: Any = None,
        sampling_weights: Any = None,
    ) -> None:
        given = sampled_data(model_result, aggregate, cluster, sampling_weights)
        try:
            self._fit = given if isinstance(given, ObservedFit) else ObservedFit(given)
            self._search = search_of(self._fit, covariates)
        except InfeasibleTestError:
            if covariates is None:
                raise
            # A model that fits all its own groups may still fail on finer ones.
            self._search = search_of(given, covariates)
            self._fit = self._search.fit
        builders: dict[str, Callable[[], Any]] = {
            "deviance": partial(DevianceTest, self._fit),
            "pearson": partial(PearsonTest, self._fit),
            "hosmer-lemeshow": partial(HosmerLemeshowTest, self._fit, bins=bins),
            "sum-of-squares": partial(SumOfSquaresTest, self._fit),
            "stukel": partial(StukelTest, self._fit),
            "specification": partial(SpecificationTest, self._search),
        }
        if self._fit.data.is_predictions:
            builders["recalibration"] = partial(RecalibrationTest, self._fit)
        self._options = {"bins": check_whole(bins, "bins", 3)}
        saturated = dict.fromkeys(builders, "The model fits every group exactly.")
        if self._search.fit.df:
            del saturated["specification"]
        self._plan(builders, self._unsuitable(bins) if self._fit.df else saturated)

    @property
    def aic(self) -> float:
        """Akaike's criterion, as statsmodels gives it. Predictions have none, which is NaN."""
        return math.nan if self._fit.data.is_predictions else aic(self._fit)

    @cached_property
    def auc(self) -> float:
        """The area under the ROC curve: the chance that an event outranks a non-event."""
        with np.errstate(divide="ignore"):
            return auc(self._fit)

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
        if self._fit.data.sampling:
            if probabilities is not None:
                raise InputError("With clusters or sampling weights, leave out probabilities=.")
            return reported_rates(self.tests, simulation, alpha, standard_errors)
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

        If a covariate is blamed, `plot_effect` leads in place of `plot_term`. Overdispersion gets
        `plot_residuals` in the middle. Predictions get `plot_calibration`, `plot_term` and the
        ROC curve. Three `axes` of your own get `plot_fit`, `plot_residuals` and
        `plot_influence`, and a fourth gets `plot_term`.
        """
        residuals, term = partial(self.plot_residuals, rng=rng), partial(self.plot_term, None)
        panels: list[Callable[[Axes], Axes]] = [self.plot_fit, residuals, self.plot_influence, term]
        if axes is None:
            axes = pyplot().subplots(1, 3, figsize=(13, 4), layout="constrained")[1]
            evidence = self._search.evidence
            leading = [evidence.candidates[place] for place in evidence.ranked()[:1]]
            if self._fit.data.is_predictions:
                panels = [self.plot_calibration, term, partial(plot_roc, self._fit)]
            elif self._blamed():
                panels[:2] = partial(self.plot_effect, None), self.plot_fit
            elif leading != [DISPERSION] and named_covariates(self._search, None)[0]:
                panels[1] = term
        if not hasattr(axes, "__len__") or len(axes) not in (3, 4):
            raise InputError("plot needs three axes or four, such as those of plt.subplots(1, 3).")
        return [draw(ax) for draw, ax in zip(panels, axes, strict=False)]

    def plot_effect(self, name: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a covariate's effect on the link's scale, with the other terms at their means.

        It shows the model's line, the best repair with its 95% band, the data in bins, and a rug.
        `name` is as for `plot_term`; by default it is the covariate that the diagnosis blames.
        """
        if self._fit.data.is_predictions:
            raise InputError("Predictions have no effects. Use plot_term or plot_calibration.")
        search, names = self._search, self._blamed() if name is None else ()
        if not names:
            search, names = search.along(name)
        if not names:
            raise InputError("The model has no covariate to draw. Name one of the data's columns.")
        verdict = self._verdict if search is self._search else None
        advice = verdict._advice if verdict else Advice(search, Bound().sf)
        return plot_effect(search, search.fit, advice, names, ax)

    def _stage(self, data: Any, covariates: Any) -> Stage:
        return Stage.judged(ModelSearch(data, covariates), SpecificationTest)

    def _heading(self) -> list[str]:
        measures = [counted(self.successes.sum() + self._fit.data.certain.counts[2].sum(), "event")]
        measures += (
            [f"{'working ' if self._fit.data.sampling else ''}AIC {self.aic:.1f}"]
            if math.isfinite(self.aic)
            else []
        )
        measures += [f"AUC {self.auc:.3f}"] if math.isfinite(self.auc) else []
        return [self._fit.heading(), ", ".join(measures)]

    def _data_notes(self) -> list[str]:
        return [*self._fit.notes(), *self._search.notes]

    def _extra_tables(self) -> list[Table]:
        test = self.tests.get("recalibration")
        return [estimates_table(test)] if isinstance(test, Estimates) else []

    def _plot_change(self, before: Refinable, names: tuple[str, ...], ax: "Axes") -> "Axes":
        return plot_change(before.given_rows, self._search, self._search.fit, names, ax)

    def _unsuitable(self, bins: int) -> dict[str, str]:
        model = self._fit.fits.model
        if self._fit.data.sampling:
            return dict.fromkeys(_CLASSICAL, NEEDS_INDEPENDENCE)
        if model.is_mostly_single_trials:
            return {"deviance": "Most groups have one trial, so it says little about the fit."}
        if len(model.trials) <= bins and model.space.rank:
            return {"hosmer-lemeshow": f"There are only {len(model.trials)} groups to bin."}
        return {}
