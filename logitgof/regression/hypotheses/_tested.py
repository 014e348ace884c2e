"""The constructors, fitted values and plots that the report and the regression tests share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, cast

from numpy.typing import ArrayLike

from logitgof.core import (
    Constructors,
    InputError,
    Seed,
    check_level,
)
from logitgof.inputs.formulas import caller_scope
from logitgof.models import FormulaCall, Model, PredictionsCall
from logitgof.models.binomial.reading import read_arrays
from logitgof.regression.doses import plot_dose_curves, plot_doses
from logitgof.regression.estimates import PooledFit
from logitgof.regression.reading import HasModel, ModelCopies, refuse_predictions
from logitgof.regression.storing import handed_over

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _member(name: str, description: str) -> property:
    return property(lambda tested: tested._model.member(name), doc=description)


class TestedModel(Constructors, HasModel):
    """A model with its fit. A member that this kind of model lacks raises `InfeasibleTestError`."""

    _model: Model

    successes = _member("successes", "The successes in each group.")
    trials = _member("trials", "The trials in each group.")
    design = _member("design", "The design matrix, with a row for each group.")
    fitted = _member(
        "fitted",
        "Each group's fitted probability, which is 0 or 1 if it is separated. For several "
        "categories, each row's probabilities.",
    )
    link = _member("link", "The name of the link.")
    params = _member(
        "params",
        "The coefficients; NaN for those that separation leaves without a finite value. An ordinal "
        "model's thresholds come last, and a multinomial one has a column for each category but "
        "the first.",
    )
    groups = _member(
        "groups",
        "Counts, expected counts, residuals, leverage and Cook's distance, by group. A pooled "
        "group has the label of its first row.",
    )
    dispersion = _member(
        "dispersion",
        "Pearson's X² over its degrees of freedom. It says little if groups have one trial.",
    )
    background = _member(
        "background",
        "The rate of response without the dose: 0 if there is none, a Series for several.",
    )
    lapse = _member(
        "lapse", "The share that fail to respond at any dose; 0 for a model without one."
    )
    variances = _member(
        "variances",
        "A row for each random effect of a mixed model: its `group`, `term` and `sd`, and then its "
        "correlations with the earlier ones, if there are any.",
    )
    random_effects = _member(
        "random_effects",
        "For each grouping of a mixed model, a DataFrame of conditional modes.",
    )
    categories = _member(
        "categories",
        "The levels of an ordinal or multinomial response, in order.",
    )
    classes = _member(
        "classes",
        "The predicted classes, in sorted order, if there are three or more.",
    )
    brier_score = _member(
        "brier_score",
        "The mean squared error of given probabilities. For three classes or more it is summed "
        "over them, and runs from 0 to 2.",
    )
    log_loss = _member(
        "log_loss",
        "The mean of minus the log-probability of the class that occurred.",
    )
    calibration_error = _member(
        "calibration_error",
        "The top label's `value`, and the `low` and `high` of 95% of perfect predictions.",
    )
    temperature = _member(
        "temperature",
        "What to divide the classes' logits by for the least log loss.",
    )

    @classmethod
    def _check_call(cls, first: object, has_second: bool) -> None:
        if isinstance(first, str):
            raise InputError(f"For a formula, use {cls.__name__}.from_formula(formula, data).")
        refuse_predictions(cls.__name__, first, has_second)

    @property
    def _model_copies(self) -> ModelCopies:
        return ModelCopies((self._model,))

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
        background: bool | float | str | None = None,
        lapse: bool | float | None = None,
        quadrature: int | None = None,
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
        background, lapse, quadrature : optional
            As in `goodness_of_fit`.
        **options
            As in the constructor.

        Returns
        -------
        Self

        Examples
        --------
        >>> from logitgof import PearsonTest, datasets
        >>> PearsonTest.from_formula("tumors ~ dose", datasets.load("aaf_mice"), trials="mice").df
        6
        """
        call = FormulaCall(
            formula,
            data,
            caller_scope(),
            trials=trials,
            link=link,
            offset=offset,
            weights=weights,
            event=event,
            subset=subset,
            family=family,
            aggregate=aggregate,
            background=background,
            lapse=lapse,
            quadrature=quadrature,
        )
        return cls(call, **options)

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
        """Fit a binomial model given by its design matrix.

        Parameters
        ----------
        successes : array (N,)
        trials : int or array (N,)
        design : array or DataFrame (N, p)
            No intercept is added.
        link, offset, aggregate
            As in `from_formula`.
        **options
            As in the constructor.

        Returns
        -------
        Self

        Examples
        --------
        >>> from logitgof import PearsonTest
        >>> PearsonTest.from_arrays([2, 5, 9, 17], 20, [[1, 0], [1, 1], [1, 2], [1, 3]]).df
        2
        """
        return cls(read_arrays(successes, trials, design, link, offset, aggregate), **options)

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
        pos_label: Any = None,
        sample_weight: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Test probabilities that were predicted without these outcomes. Nothing is estimated.

        Parameters
        ----------
        outcomes : array or Series
            0/1 values, booleans or labels; or counts, with `trials`.
        probabilities : array, Series or DataFrame
            The event's probability, or the columns of ``predict_proba``. Series are matched by
            index. Three or more columns are for `GoodnessOfFit` and `SpecificationTest`. For the
            0/1 results of a diagnostic test, `GoodnessOfFit` returns a `Classification`.
        trials, event, aggregate
            As in `from_formula`.
        classes : list, optional
            The class of each column, such as ``model.classes_``. By default the columns' names,
            or else the outcomes' sorted order.
        pos_label, sample_weight : optional
            scikit-learn's names for `event` and ``sampling_weights``.
        **options
            As in the constructor.

        Returns
        -------
        Self

        Examples
        --------
        >>> from logitgof import PearsonTest
        >>> PearsonTest.from_predictions([9, 26, 41], [0.1, 0.5, 0.9], trials=50).df
        3
        """
        options["event"] = event
        synonyms = (
            ("pos_label", "event", pos_label),
            ("sample_weight", "sampling_weights", sample_weight),
        )
        for synonym, name, value in synonyms:
            if value is None:
                continue
            if options.get(name) is not None:
                raise InputError(f"{synonym}= is another name for {name}=: give one of them.")
            options[name] = value
        event = options.pop("event")
        call = PredictionsCall(outcomes, probabilities, trials, event, aggregate, classes)
        return cls._of_predictions(call, options)

    @classmethod
    def _of_predictions(cls, call: PredictionsCall, options: dict[str, Any]) -> Self:
        return cls(call, **options)

    def to_statsmodels(self, dispersion: str | None = None) -> Any:
        """Return the model as a statsmodels fit, for its summary, intervals and predictions.

        For predictions the model is their recalibration, with an intercept and a slope in logit p.
        With clusters or sampling weights the errors are robust, as those of R's ``svyglm``.

        Parameters
        ----------
        dispersion : {"pearson", "williams"}, optional
            ``"pearson"`` gives R's quasi-binomial fit. ``"williams"`` weights each group by
            1 / (1 + (n - 1) ρ) so that X² equals its df, and the result has that ``rho``.

        Returns
        -------
        statsmodels result
            That of a GLM; or of an OrderedModel or MNLogit, with a row for each outcome.

        Examples
        --------
        >>> from logitgof import datasets, goodness_of_fit
        >>> report = goodness_of_fit("tumors / mice ~ dose", datasets.load("aaf_mice"))
        >>> print(round(report.to_statsmodels().deviance, 2))
        11.45
        """
        return handed_over(self._model, dispersion)

    def _optional_plot(self, name: str, *arguments: object) -> Axes:
        return cast("Axes", self._model.member(name)(*arguments))

    def plot_fit(
        self,
        ax: Axes | None = None,
        *,
        confidence_level: float = 0.95,
        effective_dose: float | Sequence[float] | None = None,
        by: str | Sequence[str] | None = None,
    ) -> Axes:
        """Draw the observed proportions, with Clopper-Pearson intervals, against the fit.

        The horizontal axis is the covariate if there is only one, else the fitted probability.
        More than 30 groups are pooled into bins.

        Parameters
        ----------
        ax : Axes, optional
        confidence_level : float
        effective_dose : float or sequence of float, optional
            Mark the doses for these responses, such as 0.5 for the ED50, with their limits.
        by : str or list of str, optional
            Draw a curve along the dose for each level of this variable, such as the compound.

        Returns
        -------
        Axes
        """
        level = check_level(confidence_level, "confidence_level")
        if by is not None:
            return plot_dose_curves(PooledFit(self._model_copies), by, effective_dose, level, ax)
        if effective_dose is not None:
            return plot_doses(PooledFit(self._model_copies), effective_dose, level, ax)
        return self._optional_plot("plot_fit", ax, level)

    def plot_term(
        self, name: str | None = None, ax: Axes | None = None, *, label: Any = None
    ) -> Axes:
        """Draw binned residuals along a covariate, in the 95% band that the model allows.

        For an ordinal or multinomial model, draw each category's observed and fitted share.

        Parameters
        ----------
        name : str, optional
            A covariate or another column of the data, ``"a:b"`` for `a` split by `b`, or a term of
            the findings. By default it is that of the strongest finding.
        ax : Axes, optional
        label : optional
            One of several predicted `classes`; by default that of the strongest finding.

        Returns
        -------
        Axes
        """
        if label is None:
            return self._model.plot_term(name, ax)
        return self._optional_plot("plot_class_term", label, name, ax)

    def plot_calibration(self, ax: Axes | None = None, *, label: Any = None) -> Axes:
        """Draw the outcomes against their probabilities, with a 95% band or intervals.

        Parameters
        ----------
        ax : Axes, optional
        label : optional
            One of several predicted `classes`, against the rest; by default the top label.

        Returns
        -------
        Axes
        """
        if label is None:
            return self._model.plot_calibration(ax)
        return self._optional_plot("plot_class_calibration", label, ax)

    def plot_residuals(
        self, ax: Axes | None = None, *, n_resamples: int = 199, rng: Seed = 0
    ) -> Axes:
        """Draw the ordered deviance residuals in a pointwise 95% envelope from the bootstrap.

        Parameters
        ----------
        ax : Axes, optional
        n_resamples : int
        rng : int or numpy.random.Generator

        Returns
        -------
        Axes
        """
        return self._optional_plot("plot_residuals", ax, n_resamples, rng)

    def plot_influence(self, ax: Axes | None = None) -> Axes:
        """Draw each group's standardised residual against its leverage, sized by influence.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        return self._optional_plot("plot_influence", ax)

    def plot_slopes(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw a covariate's slope at each threshold of an ordinal model.

        Parameters
        ----------
        name : str, optional
            By default the covariate whose slopes are least parallel.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        return self._optional_plot("plot_slopes", name, ax)

    def plot_random_effects(
        self, group: str | None = None, ax: Axes | None = None, *, rng: Seed = 0
    ) -> Axes:
        """Draw a mixed model's ordered modes in the 95% envelope that its replicates give.

        Parameters
        ----------
        group : str, optional
            By default the grouping whose effects look least normal.
        ax : Axes, optional
        rng : int or numpy.random.Generator

        Returns
        -------
        Axes
        """
        return self._optional_plot("plot_random_effects", group, ax, rng)
