"""The constructors and the fitted values that the regression tests share."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.estimates._to_statsmodels import to_glm
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.model._data import GroupedBinomial
from logitgof.binomial.model._model import Model
from logitgof.binomial.plots import _diagnostics
from logitgof.binomial.plots._calibration import plot_calibration
from logitgof.binomial.plots._terms import plot_term
from logitgof.binomial.reading._family import read_link
from logitgof.binomial.reading._fit_checks import BINOMIAL_ONLY
from logitgof.binomial.reading._from_arrays import read_arrays, read_probabilities
from logitgof.binomial.reading._from_formula import model_frame, read_frame
from logitgof.binomial.reading._from_predictions import read_predictions
from logitgof.binomial.reading._from_statsmodels import read_result
from logitgof.binomial.reading._sampling import has_clusters, read_sampled_result, sampled
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.binomial.verdict._search import Search, search_of
from logitgof.core._calls import ClassesCall, FormulaCall, is_other_family
from logitgof.core._checks import check_level, read_only
from logitgof.core._errors import InputError
from logitgof.core._routes import Routed
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array, Seed
from logitgof.formulas._scope import caller_scope
from logitgof.sources._predictions import has_many_classes, named_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


NEEDS_INDEPENDENCE = "It assumes independent rows of equal weight."


def is_sampled(model_result: Any, options: Mapping[str, Any]) -> bool:
    """Say whether a call has clusters or sampling weights."""
    if any(options.get(name) is not None for name in ("cluster", "sampling_weights")):
        return True
    fit = model_result._fit if isinstance(model_result, FittedModel) else model_result
    fit = fit.fit if isinstance(fit, Search) else fit
    data = fit.data if isinstance(fit, ObservedFit) else fit
    return data.sampling is not None if isinstance(data, GroupedBinomial) else has_clusters(data)


def sampled_data(
    model_result: Any, aggregate: bool | None, cluster: Any, weights: Any
) -> GroupedBinomial | ObservedFit:
    """As `data_or_fit`, for the tests that allow for clusters and sampling weights."""
    is_read = isinstance(model_result, FittedModel | GroupedBinomial | ObservedFit | FormulaCall)
    if not is_read and is_sampled(model_result, {"cluster": cluster, "sampling_weights": weights}):
        return read_sampled_result(model_result, cluster, weights)
    given = _given(model_result, aggregate)
    if cluster is None and weights is None:
        return given
    return sampled(given.data if isinstance(given, ObservedFit) else given, cluster, weights)


def data_or_fit(model_result: Any, aggregate: bool | None) -> GroupedBinomial | ObservedFit:
    given = _given(model_result, aggregate)
    if (given.data if isinstance(given, ObservedFit) else given).sampling:
        raise InputError(
            f"This test cannot be used. {NEEDS_INDEPENDENCE} Use SpecificationTest or drop1."
        )
    return given


def _given(model_result: Any, aggregate: bool | None) -> GroupedBinomial | ObservedFit:
    if isinstance(model_result, FittedModel):
        if aggregate is not None:
            raise InputError("aggregate= applies to a model, but this test's groups are set.")
        return model_result._fit
    if isinstance(model_result, GroupedBinomial | ObservedFit):
        return model_result
    if isinstance(model_result, ClassesCall):
        raise InputError(
            "This test is for two classes. For 3 columns or more, "
            "use GoodnessOfFit.from_predictions; "
            "or test one class against the rest, with outcomes == label and that column."
        )
    if isinstance(model_result, FormulaCall) or hasattr(model_result, "categories"):
        raise InputError(BINOMIAL_ONLY)
    return read_result(model_result, aggregate)


class FittedModel(metaclass=Routed):
    """A binomial regression, fitted by maximum likelihood to grouped data."""

    @guided
    def __init__(self, model_result: Any, *, aggregate: bool | None = None) -> None:
        given = data_or_fit(model_result, aggregate)
        self._fit = given if isinstance(given, ObservedFit) else ObservedFit(given)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        trials: str | ArrayLike | None = None,
        link: str | None = None,
        offset: str | ArrayLike | None = None,
        weights: str | ArrayLike | None = None,
        event: Any = None,
        subset: str | ArrayLike | None = None,
        family: Any = None,
        aggregate: bool | None = None,
        **options: Any,
    ) -> Self:
        """Fit a model given by an R-style formula.

        Parameters
        ----------
        formula : str
            The response is ``successes / trials``, ``cbind(successes, failures)``, or one
            column of counts, proportions, 0/1 values or two labels.
        data : DataFrame or dict of columns
            Rows with missing values are dropped, with a note.
        trials : str, number or array, optional
            The trials behind a column of counts or proportions.
        link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
            By default that of `family`, or the logit.
        offset : str or array, optional
            Added to the linear predictor.
        weights : str or array, optional
            How often each row occurs; for proportions, their trials, as in R.
        event : optional
            The label that counts as a success; by default the later of the two.
        subset : str or array, optional
            A condition such as ``"dose > 0"``, or True for each row to use.
        family : optional
            ``"binomial"``, or statsmodels' ``Binomial(link)``; or ``"ordinal"`` or
            ``"multinomial"``, for a response of labels, codes or ``cbind(a, b, c)`` counts.
        aggregate : bool, optional
            Whether to pool rows with equal covariates; by default only 0/1 rows are pooled.
        **options
            Passed to the constructor, such as ``method`` or ``cluster``.
        """
        extras = {"trials": trials, "weights": weights, "offset": offset}
        if is_other_family(family):
            own = extras | {"link": link, "event": event, "subset": subset}
            return cls(FormulaCall(formula, data, caller_scope(), family, own), **options)
        named = (options.get(name) for name in ("cluster", "sampling_weights"))
        lists = (one if isinstance(one, list | tuple) else [one] for one in named)
        reserved = [name for one in lists for name in one[:9] if isinstance(name, str)]
        frame = model_frame(formula, data, caller_scope(), extras, subset, reserved=reserved)
        grouped = read_frame(frame, read_link(link, family), event, aggregate)
        return cls(grouped, **options)

    @classmethod
    def from_arrays(
        cls,
        successes: ArrayLike,
        trials: ArrayLike,
        design: ArrayLike,
        *,
        link: str = "logit",
        offset: ArrayLike | None = None,
        aggregate: bool | None = None,
        **options: Any,
    ) -> Self:
        """Fit a model given by its design matrix, to which no intercept is added.

        `trials` may be one number. The other arguments are those of `from_formula`.
        """
        grouped = read_arrays(successes, trials, design, link, offset, aggregate)
        return cls(grouped, **options)

    @classmethod
    def from_predictions(
        cls,
        outcomes: ArrayLike,
        probabilities: ArrayLike,
        *,
        trials: ArrayLike = 1,
        event: Any = None,
        aggregate: bool | None = None,
        classes: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Test probabilities that were predicted without these outcomes. Nothing is estimated.

        Parameters
        ----------
        outcomes : array or Series
            0/1 values, booleans or labels; or counts, with `trials`.
        probabilities : array, Series or DataFrame
            The event's probability, or the columns of ``predict_proba``. Series are matched by
            index. Three or more columns are for `GoodnessOfFit` and `SpecificationTest`.
        classes : list, optional
            The class of each column, such as ``model.classes_``. By default the columns' names,
            or else the outcomes' sorted order.
        trials, event, aggregate, **options
            As in `from_formula`. scikit-learn's ``pos_label`` means `event`, and its
            ``sample_weight`` means ``sampling_weights``.
        """
        options["event"] = event
        for other, own in ("pos_label", "event"), ("sample_weight", "sampling_weights"):
            if (value := options.pop(other, None)) is not None:
                if options.get(own) is not None:
                    raise InputError(f"{other}= is another name for {own}=: give one of them.")
                options[own] = value
        if has_many_classes(probabilities):
            options |= {"aggregate": aggregate, "trials": None if np.all(trials == 1) else trials}
            given = {name: value for name, value in options.items() if value is not None}
            return cls(ClassesCall(outcomes, probabilities, classes), **given)
        event = options.pop("event")
        if classes is not None:
            probabilities = named_for(probabilities, classes)
        return cls(read_predictions(outcomes, probabilities, trials, event, aggregate), **options)

    @property
    def successes(self) -> Array:
        """The successes in each group."""
        return read_only(self._fit.data.successes)

    @property
    def trials(self) -> Array:
        """The trials in each group."""
        return read_only(self._fit.data.model.trials)

    @property
    def design(self) -> Array:
        """The design matrix, with a row for each group."""
        return read_only(self._fit.data.model.design)

    @property
    def fitted(self) -> Array:
        """The fitted probability of each group; 0 or 1 if it is separated."""
        return read_only(self._fit.fitted)

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._fit.data.model.link.name

    @property
    def params(self) -> pd.Series:
        """The coefficients; NaN for those that separation leaves without a finite value."""
        return self._fit.params()

    @property
    def groups(self) -> pd.DataFrame:
        """Counts, expected counts, residuals, leverage and Cook's distance, by group.

        A pooled group has the label of its first row.
        """
        return self._fit.groups()

    @property
    def dispersion(self) -> float:
        """Pearson's X² over its degrees of freedom. It says little if groups have one trial."""
        return self._fit.dispersion

    def to_statsmodels(self, dispersion: str | None = None) -> Any:
        """Return the model as a fitted statsmodels GLM, for its summary, intervals and predictions.

        ``dispersion="pearson"`` gives R's quasi-binomial fit. ``"williams"`` weights each group by
        1 / (1 + (n - 1) ρ) so that X² equals its df, and the result has that ``rho``. For
        predictions the model is their recalibration, with an intercept and a slope in logit p.
        With clusters or sampling weights the errors are robust, as those of R's ``svyglm``.
        """
        is_given = self._fit.data.is_predictions
        return to_glm(self._fit.recalibrated if is_given else self._fit, dispersion)

    @property
    def _tested(self) -> ObservedFit:
        """The fit under the hypothesis."""
        return self._fit

    @cached_property
    def _search(self) -> Search:
        return search_of(self._fit, None)

    def _truth(self, probabilities: ArrayLike | None) -> tuple[Model, Array]:
        """Return the model to refit, and the probabilities to draw from."""
        data, fits = self._tested.data, self._tested.fits
        if probabilities is None:
            return fits.model, fits.probabilities.success[:, 0]
        return data.model, read_probabilities(probabilities, "probabilities", data.rows)

    def plot_fit(self, ax: "Axes | None" = None, *, confidence_level: float = 0.95) -> "Axes":
        """Draw the observed proportions, with Clopper-Pearson intervals, against the fit.

        The horizontal axis is the covariate if there is only one, else the fitted probability.
        More than 30 groups are pooled into bins.
        """
        level = check_level(confidence_level, "confidence_level")
        return _diagnostics.plot_fit(self._fit, ax, level)

    def plot_term(self, name: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw binned residuals along a covariate, in the 95% band that the model allows.

        `name` is a covariate or another column of the data, ``"a:b"`` for `a` split by `b`, or a
        term of the findings. By default it is that of the strongest finding.
        """
        search, names = self._search.along(name)
        return plot_term(search.fit, [search.covariates[one] for one in names], ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a smooth curve of outcomes against probabilities, its 95% band, and their spread."""
        return plot_calibration(self._fit, ax)

    def plot_residuals(
        self, ax: "Axes | None" = None, *, n_resamples: int = 199, rng: Seed = 0
    ) -> "Axes":
        """Draw the ordered deviance residuals in a pointwise 95% envelope from the bootstrap."""
        simulation = Simulation.checked(n_resamples, rng, None, None)
        return _diagnostics.plot_residuals(self._fit, ax, simulation)

    def plot_influence(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's standardised residual against its leverage, sized by influence."""
        return _diagnostics.plot_influence(self._fit, ax)
