"""The fitted model, from which every number comes."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from logitgof.core import Summary, by_public_name, check_level, noted, refuse_keywords, shallow_copy
from logitgof.inputs.plain import LostCodeError
from logitgof.regression.doses import relative_potency
from logitgof.regression.effects import (
    Question,
    effects,
    means,
    plot_against,
    plot_effects,
    plot_means,
    plot_stacked,
)
from logitgof.regression.estimates import PooledFit
from logitgof.regression.fitted._coefficients import covariance_table, model_heading, model_summary
from logitgof.regression.fitted._equation import equation
from logitgof.regression.fitted._estimated import EstimateMethods
from logitgof.regression.fitted._groups import group_effects, plot_group_effects
from logitgof.regression.paper import EffectTable, MethodsText, subgroup_table, variable_table
from logitgof.regression.reading import ModelCopies
from logitgof.regression.storing import StoredEstimates, migrated, model_from, plain_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FittedModel(EstimateMethods):
    """A model with its estimates, as `fit`, ``report.model`` and ``refinement.model`` give it.

    Every function that takes a fit takes one. Its pickle holds plain data, among them the columns
    that it uses of **all the user's rows**. A member that this kind of model cannot have raises
    `InfeasibleTestError`.
    """

    def __init__(self, pooled_fit: PooledFit) -> None:
        vars(self)["_pooled_fit"] = pooled_fit

    @cached_property
    def _pooled_fit(self) -> PooledFit:
        """A stored model is fitted again when it is first used."""
        return model_from(migrated(vars(self)["_plain"]))

    @property
    def _stored_estimates(self) -> StoredEstimates | None:
        """What is left of a stored model that cannot be fitted again."""
        try:
            self._pooled_fit  # noqa: B018
        except LostCodeError as error:
            return StoredEstimates(migrated(vars(self)["_plain"]), str(error))
        return None

    def _coefficient_table(
        self, method: str | None, level: float, odds_ratios: bool
    ) -> pd.DataFrame:
        if stored := self._stored_estimates:
            return stored.coefficients(method, level, odds_ratios)
        return super()._coefficient_table(method, level, odds_ratios)

    @property
    def _model_copies(self) -> ModelCopies:
        return self._pooled_fit.model_copies

    @property
    def formula(self) -> str:
        """The model's formula; for a matrix, one in the names of its columns."""
        stored = self._stored_estimates
        return stored.formula if stored else self._pooled_fit.model.data.description

    @property
    def nobs(self) -> int:
        """The number of outcomes."""
        stored = self._stored_estimates
        return stored.nobs if stored else round(self._pooled_fit.model.nobs)

    @property
    def aic(self) -> float:
        """Akaike's criterion. It is that of the working likelihood for clusters and surveys."""
        return float(np.mean([fit.aic for fit in self._pooled_fit.fits]))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the estimates rest on, and whatever makes them doubtful. Every table has these."""
        stored = self._stored_estimates
        return stored.notes if stored else tuple(self._pooled_fit.notes())

    @property
    def background(self) -> float | pd.Series:
        """The rate of response without the dose: 0 if there is none, a Series for several."""
        return sum(fit.model.member("background") for fit in self._pooled_fit.fits) / len(
            self._pooled_fit.fits
        )

    @property
    def lapse(self) -> float:
        """The share that fail to respond at any dose; 0 for a binomial model without one."""
        return float(np.mean([fit.model.member("lapse") for fit in self._pooled_fit.fits]))

    @property
    def variances(self) -> pd.DataFrame:
        """A mixed model's `group`, `term` and `sd` of each random effect, and any correlations."""
        return _mean_of([fit.model.member("variances") for fit in self._pooled_fit.fits])

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping of a mixed model, a DataFrame of conditional modes."""
        copies = [fit.model.member("random_effects") for fit in self._pooled_fit.fits]
        return {name: _mean_of([modes[name] for modes in copies]) for name in copies[0]}

    def summary(self) -> Summary:
        """Return the whole table of coefficients, with its notes.

        Returns
        -------
        Summary
        """
        stored = self._stored_estimates
        heading = [stored.formula] if stored else model_heading(self._pooled_fit, self.aic)
        return model_summary(heading, self.coefficients())

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the coefficients, which suits the design.

        Returns
        -------
        DataFrame
            It has the labels of `coefficients` on both axes.
        """
        return covariance_table(self._pooled_fit)

    def equation(self) -> str:
        """Return lines of Python that compute one row's probability, `p`, from its variables.

        They need only the `math` module. Splines are written in truncated powers at their knots,
        and any centring and scaling in numbers. A mixed model's is that of a typical group.

        Returns
        -------
        str

        Examples
        --------
        >>> from logitgof import datasets, fit
        >>> print(fit("killed / beetles ~ log_dose", datasets.load("beetles")).equation())
        # killed / beetles ~ log_dose
        # Based on 8 rows, with 291 events in 481 trials.
        from math import exp
        <BLANKLINE>
        eta = (
            - 60.717...
            + 34.270... * log_dose
        )
        p = 1 / (1 + exp(-eta))
        """
        return equation(self._pooled_fit)

    def group_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Return the random effects of a mixed model's groups, with their intervals.

        These are the conditional modes, and the sds that lme4's ``ranef`` gives.

        Parameters
        ----------
        level : float

        Returns
        -------
        DataFrame
            ``group``, ``term``, ``level``, ``estimate``, ``low``, ``high``. ``group`` names the
            grouping, and ``level`` one of its groups.
        """
        return group_effects(self._pooled_fit, level)

    def plot_group_effects(
        self,
        group: str | None = None,
        term: str | None = None,
        ax: Axes | None = None,
        *,
        level: float = 0.95,
    ) -> Axes:
        """Draw the `group_effects` in order of size, as a caterpillar plot.

        Parameters
        ----------
        group, term : str, optional
            The grouping, and one of its effects. By default each is the first.
        ax : Axes, optional
        level : float

        Returns
        -------
        Axes
        """
        return plot_group_effects(self.group_effects(level), group, term, level, ax)

    def variance_limits(self, level: float = 0.95) -> pd.DataFrame:
        """Return the profile-likelihood limits of a mixed model's standard deviations.

        Parameters
        ----------
        level : float

        Returns
        -------
        DataFrame
            A row for each random effect: ``group``, ``term``, ``sd``, ``low``, ``high``. An
            intercept has its share of the latent variance, the intraclass correlation, as ``icc``.
        """
        copies = [
            fit.model.member("variance_limits")(check_level(level, "level"))
            for fit in self._pooled_fit.fits
        ]
        table = _mean_of(copies)
        notes = []
        if len(copies) > 1:
            table["low"] = np.min([copy.low for copy in copies], 0)
            table["high"] = np.max([copy.high for copy in copies], 0)
            notes.append("The sd is the copies' mean, and its limits span theirs.")
        if table[["low", "high"]].isna().any(axis=None):
            notes.append("A limit is NaN where its search did not converge.")
        return noted(table, self._pooled_fit.notes(*notes))

    def means(
        self,
        variable: str | None = None,
        values: Any = None,
        *,
        by: str | Sequence[str] | None = None,
        at: Any = None,
        level: float = 0.95,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Set a variable to each value in every fitted row, predict, and average.

        This is regression standardisation, as in Stata's ``margins``. Trials and weights count,
        and a mixed model is averaged over its random effects.

        Parameters
        ----------
        variable : str, optional
            A column of the data, whatever terms the formula makes of it. Without one, the rows
            stay as they are, which gives the overall risk.
        values : list, optional
            By default a factor's levels, both values of a binary variable, or the quartiles.
        by : str or list of str, optional
            Average within the rows observed at each level of these columns.
        at : dict, optional
            Set other variables to these values in every row.
        level : float
            That of the intervals.
        method : {"wald", "profile"}, optional
            By default an estimate that few outcomes inform has the profile likelihood's limits,
            and the others have Wald's.

        Returns
        -------
        DataFrame
            The value, each of `by`, and the ``outcome`` if there are several; then ``estimate``,
            ``std_error``, ``low`` and ``high``.

        Examples
        --------
        >>> from logitgof import datasets, fit
        >>> model = fit("cases / subjects ~ age + alcohol", datasets.load("esophageal_cancer"))
        >>> model.means("age", ["25-34", "65-74"]).estimate.round(2).tolist()
        [0.01, 0.35]
        """
        return means(Question(self._pooled_fit, by, at, level, method), variable, values)

    def effects(
        self,
        variable: str | Sequence[str] | None = None,
        values: Any = None,
        *,
        scale: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Any = None,
        pairwise: bool = False,
        level: float = 0.95,
        method: str | None = None,
        per: Mapping[str, float] | None = None,
    ) -> pd.DataFrame:
        """Return the contrasts between a variable's values, in its own units and labels.

        Parameters
        ----------
        variable : str or list of str, optional
            By default every variable of the model.
        values : list, optional
            Each is set against the first. By default they are a factor's levels, or a number's
            lower and upper quartile. For a slope, they say where it is taken.
        scale : {"odds_ratio", "difference", "ratio", "slope"}, optional
            The odds ratio is conditional, and is the default with the logit link. The difference,
            which is the default otherwise, and the ratio are those of the `means`.
        pairwise : bool
            Give every pair, with p-values adjusted by Tukey's method too.
        by : str or list of str, optional
            Average within the rows observed at each level of these columns.
        at : dict, optional
            Set other variables to these values in every row.
        level : float
            That of the intervals.
        method : {"wald", "profile"}, optional
            By default an estimate that few outcomes inform has the profile likelihood's limits,
            and the others have Wald's.
        per : dict, optional
            For each of these numbers, such as ``{"age": 10}``, take that step from the median in
            place of the quartiles. A date's step counts days.

        Returns
        -------
        DataFrame
            ``variable``, ``contrast``, each of `by`, and the ``outcome`` if there are several; then
            ``estimate``, ``low``, ``high``, ``pvalue``, and for pairs ``adjusted_pvalue``.

        Examples
        --------
        >>> from logitgof import datasets, fit
        >>> model = fit("cases / subjects ~ age + alcohol", datasets.load("esophageal_cancer"))
        >>> table = model.effects("alcohol", scale="ratio")
        >>> table.contrast[0], round(table.estimate.tolist()[0], 1)
        ('120+ vs 0-39g/day', 8.6)
        """
        return effects(
            Question(self._pooled_fit, by, at, level, method),
            variable,
            values,
            scale,
            pairwise,
            per,
        )

    def plot_means(
        self,
        variable: str,
        by: str | Sequence[str] | None = None,
        ax: Axes | None = None,
        *,
        at: Any = None,
        level: float = 0.95,
        method: str | None = None,
        reference: Any = None,
        scale: str | None = None,
        stacked: bool = False,
    ) -> Axes:
        """Draw the `means` along a variable, with their limits.

        Parameters
        ----------
        variable, by, at, level, method
            As in `means`.
        ax : Axes, optional
        reference : optional
            Draw instead the effect of each value against this one, as a curve with its band.
        scale : {"odds_ratio", "difference", "ratio"}, optional
            That of the effect against the `reference`, as in `effects`.
        stacked : bool
            Draw a bar for each level or quartile, which the outcomes share.

        Returns
        -------
        Axes
        """
        question = Question(self._pooled_fit, by, at, level, method)
        if stacked:
            refuse_keywords("A stacked plot", {"reference": reference, "scale": scale})
            return plot_stacked(question, variable, ax)
        if reference is not None:
            return plot_against(question, variable, reference, scale, ax)
        refuse_keywords("Without reference=, plot_means", {"scale": scale})
        return plot_means(question, variable, ax)

    def plot_effects(
        self,
        variable: str | Sequence[str] | None = None,
        values: Any = None,
        ax: Axes | None = None,
        *,
        scale: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Any = None,
        pairwise: bool = False,
        level: float = 0.95,
        method: str | None = None,
        per: Mapping[str, float] | None = None,
    ) -> Axes:
        """Draw the `effects` as a forest plot.

        Parameters
        ----------
        variable, values, scale, by, at, pairwise, level, method, per
            As in `effects`.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        question = Question(self._pooled_fit, by, at, level, method)
        return plot_effects(
            effects(question, variable, values, scale, pairwise, per),
            question.scale(scale),
            level,
            ax,
        )

    def table(
        self,
        *,
        crude: bool = False,
        scale: str | None = None,
        per: Mapping[str, float] | None = None,
        labels: Mapping[Any, Any] | None = None,
        level: float = 0.95,
    ) -> EffectTable:
        """Return the table for a paper: each variable's levels, their counts, and their effects.

        A number on a straight line has one row, as in `effects`. One with a curve has its 10th,
        25th, 75th and 90th percentiles against its median.

        Parameters
        ----------
        crude : bool
            Add the effects from each variable's own model, on the same rows and design.
        scale : {"odds_ratio", "difference", "ratio"}, optional
            As in `effects`. Differences are shown in percentage points.
        per : dict, optional
            As in `effects`. A curve is then shown at up to two steps on each side of the median.
        labels : dict, optional
            Names to show: ``{"lwt": "Weight"}`` for a variable, and ``{("smoke", 1): "Yes"}`` or
            ``{"smoke": {0: "No", 1: "Yes"}}`` for levels.
        level : float
            That of the intervals.

        Returns
        -------
        EffectTable

        Examples
        --------
        >>> from logitgof import datasets, fit
        >>> model = fit("cases / subjects ~ age + alcohol", datasets.load("esophageal_cancer"))
        >>> print(model.table(labels={"alcohol": "Alcohol"}))
        -...
        Alcohol
          0-39g/day      29/415 (7.0)        1 (reference)
          120+           45/67 (67.2)  39.6 (19.0 to 82.9)  <0.001
        ...
        """
        question = Question(self._pooled_fit, None, None, level, None)
        return variable_table(question, crude, scale, per, labels)

    def subgroups(
        self,
        variable: str,
        by: str | Sequence[str],
        *,
        values: Any = None,
        scale: str | None = None,
        labels: Mapping[Any, Any] | None = None,
        level: float = 0.95,
    ) -> EffectTable:
        """Return a variable's effect overall and in subgroups, with the tests of interaction.

        For each of `by` in turn, the model is fitted again with its interaction. The p-value tests
        that the effects are equal on the scale that is shown.

        Parameters
        ----------
        variable : str
            The treatment or exposure.
        by : str or list of str
            Columns of the data with a few levels. They need not be in the model.
        values : list, optional
            As in `effects`: the reference first.
        scale, labels, level
            As in `table`. Differences come with the number needed to treat.

        Returns
        -------
        EffectTable

        Examples
        --------
        >>> from logitgof import datasets, fit
        >>> model = fit("cases / subjects ~ age + alcohol", datasets.load("esophageal_cancer"))
        >>> table = model.subgroups("alcohol", "tobacco", values=["0-39g/day", "40-79"])
        >>> table.to_frame().level.tolist()
        ['All', '0-9g/day', '10-19', '20-29', '30+']
        """
        question = Question(self._pooled_fit, None, None, level, None)
        return subgroup_table(question, variable, by, values, scale, labels)

    def methods_text(self) -> str:
        """Return a paragraph on what was fitted, to which rows and how, and then its references.

        A report, a refinement and a validation say what they did too.

        Returns
        -------
        str
        """
        return str(MethodsText().add_model(self._model_copies))

    def relative_potency(
        self,
        variable: str,
        reference: Any = None,
        response: float = 0.5,
        level: float = 0.95,
        *,
        dose: str | None = None,
        at: Any = None,
        base: float | None = None,
    ) -> pd.DataFrame:
        """Return the reference's effective dose over each other level's. Above 1 is more potent.

        Parameters
        ----------
        variable : str
            The one that tells the compounds apart.
        reference : optional
            One of its levels; by default the baseline.
        response, level, dose, at
            As in `effective_dose`.
        base : float or False, optional
            The base, if the dose's column holds logarithms; False if it holds doses. Lines that
            are parallel in the column itself need one or the other.

        Returns
        -------
        DataFrame
            A row for each other level: ``estimate``, ``low``, ``high``. The limits are Fieller's
            for parallel lines in log dose, and otherwise the delta method's.
        """
        return relative_potency(
            self._pooled_fit, variable, reference, response, level, dose, at, base
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        plain = vars(self).get("_plain")
        # An older file is stored in today's format, if it can still be fitted.
        if plain is None or (migrated(plain) is not plain and not self._stored_estimates):
            plain = plain_model(self._pooled_fit)
        return by_public_name("FittedModel", {"_plain": plain})

    def __copy__(self) -> FittedModel:
        return shallow_copy(self)

    def __deepcopy__(self, _: object) -> FittedModel:
        return shallow_copy(self)


def _mean_of(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Average the numbers of the imputed copies' tables."""
    numbers = [table.select_dtypes("number") for table in tables]
    mean = reduce(operator.add, numbers) / len(tables)
    return tables[0].assign(**dict(mean.items()))
