"""The three constructors and the fitted values that the regression tests share."""

from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.model._model import Model
from logitgof.binomial.plots import _diagnostics
from logitgof.binomial.reading._family import read_link
from logitgof.binomial.reading._from_arrays import read_arrays, read_probabilities
from logitgof.binomial.reading._from_formula import model_frame, read_frame
from logitgof.binomial.reading._from_statsmodels import read_result
from logitgof.core._checks import check_level, read_only
from logitgof.core._errors import InputError
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array, Seed
from logitgof.formulas._scope import caller_scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FittedModel:
    """A binomial regression, fitted by maximum likelihood to grouped data."""

    def __init__(self, model_result: Any, *, aggregate: bool | None = None) -> None:
        if isinstance(model_result, str):
            raise InputError(
                f"For a formula, use {type(self).__name__}.from_formula(formula, data)."
            )
        if isinstance(model_result, FittedModel):
            if aggregate is not None:
                raise InputError("aggregate= applies to a model, but this test's groups are set.")
            model_result = model_result._fit
        self._fit: ObservedFit = (
            model_result
            if isinstance(model_result, ObservedFit)
            else ObservedFit(read_result(model_result, aggregate))
        )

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
            ``"binomial"``, or statsmodels' ``Binomial(link)``.
        aggregate : bool, optional
            Whether to pool rows with equal covariates; by default only 0/1 rows are pooled.
        **options
            Passed to the constructor, such as ``method``.
        """
        extras = {"trials": trials, "weights": weights, "offset": offset}
        frame = model_frame(formula, data, caller_scope(), extras, subset)
        grouped = read_frame(frame, read_link(link, family), event, aggregate)
        return cls(ObservedFit(grouped), **options)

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
        return cls(ObservedFit(grouped), **options)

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

    def _truth(self, probabilities: ArrayLike | None) -> tuple[Model, Array]:
        """Return the model to refit, and the probabilities to draw from."""
        data, fits = self._fit.data, self._fit.fits
        if probabilities is None:
            return fits.model, fits.probabilities[0][:, 0]
        return data.model, read_probabilities(probabilities, "probabilities", data.rows)

    def plot_fit(self, ax: "Axes | None" = None, *, confidence_level: float = 0.95) -> "Axes":
        """Draw the observed proportions, with Clopper-Pearson intervals, against the fit.

        The horizontal axis is the covariate if there is only one, else the fitted probability.
        More than 30 groups are pooled into bins.
        """
        level = check_level(confidence_level, "confidence_level")
        return _diagnostics.plot_fit(self._fit, ax, level)

    def plot_residuals(
        self, ax: "Axes | None" = None, *, n_resamples: int = 199, rng: Seed = 0
    ) -> "Axes":
        """Draw the ordered deviance residuals in a pointwise 95% envelope from the bootstrap."""
        simulation = Simulation.checked(n_resamples, rng, None, None)
        return _diagnostics.plot_residuals(self._fit, ax, simulation)

    def plot_influence(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's standardised residual against its leverage, sized by influence."""
        return _diagnostics.plot_influence(self._fit, ax)
