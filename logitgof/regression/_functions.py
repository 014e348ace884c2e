"""The functions that most users call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import check_whole, checks_keywords, passes_options_to
from logitgof.regression.estimates import PooledFit
from logitgof.regression.fitted import FittedModel
from logitgof.regression.reading import read_call
from logitgof.regression.report import GoodnessOfFit, Refinement


@checks_keywords
def goodness_of_fit(
    model_result: Any,
    data: Any = None,
    *,
    bins: int = 10,
    aggregate: bool | None = None,
    covariates: Any = None,
    cluster: Any = None,
    sampling_weights: Any = None,
    trials: str | ArrayLike | None = None,
    link: str | None = None,
    offset: str | ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    event: Any = None,
    subset: str | ArrayLike | None = None,
    family: Any = None,
    background: bool | float | str | None = None,
    lapse: bool | float | None = None,
    sampling_strata: Any = None,
    quadrature: int | None = None,
    dispersion: str | None = None,
    time: Any = None,
    coordinates: Any = None,
) -> GoodnessOfFit:
    """Say whether a logistic model fits and, if not, why; and run every test that suits it.

    Parameters
    ----------
    model_result : statsmodels result or str
        A fitted binomial GLM or GEE, `Logit`, `Probit`, `OrderedModel`, `MNLogit` or
        `ConditionalLogit`; a `FittedModel`, a report or a test, whose fit is shared; or an R-style
        formula, such as ``"dead / n ~ log(dose)"``, which may hold lme4's random terms, such as
        ``(1 | school)``.
    data : DataFrame, dict of columns, or list of DataFrames
        The formula's variables. Rows with missing values are dropped, with a note. A list holds
        imputed copies, over which every result is pooled.
    bins : int
        The most bins for the Hosmer-Lemeshow and Lipsitz tests.
    aggregate : bool, optional
        Whether to pool rows with equal covariates; by default only 0/1 rows are pooled.
    covariates : names, DataFrame, Series, dict or array, optional
        Variables that the model leaves out, to try too: columns of the data, or their values. A
        label with ten groups or more is tried for a random intercept.
    cluster : name, names or labels, optional
        Rows with the same label, or the same in every named column, may be correlated. A GEE fit,
        or one with ``cov_type="cluster"``, has its own. The hypothesis is then the mean alone.
    sampling_weights : name or values, optional
        A survey's weights, on any scale.
    sampling_strata : name, names or labels, optional
        A survey's strata. Its `cluster` labels then count within each stratum. For matched sets,
        write ``strata(set)`` in the formula instead.
    trials : str, number or array, optional
        The trials behind a column of counts or proportions. This and the rest go with a formula.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
    offset : str or array, optional
        Added to the linear predictor.
    weights : str or array, optional
        How often each row occurs; for proportions, their trials, as in R.
    event : optional
        The label that counts as a success; by default the later of the two.
    subset : str or array, optional
        A condition such as ``"dose > 0"``, or True for each row to use.
    family : {"binomial", "ordinal", "multinomial"} or statsmodels' Binomial, optional
    background : bool, float or str, optional
        True estimates the rate of response without the dose, by Abbott's model; a number gives a
        known rate. A zero dose under a logarithm is then a control group. A column of labels gives
        each its own rate, and one of numbers below 1 holds each row's known rate.
    lapse : bool or float, optional
        True estimates the share that fail to respond at any dose; a number gives a known share.
    quadrature : int, optional
        The points of adaptive quadrature for a mixed model; 1 is Laplace's approximation. By
        default one random intercept gets 25, or 11 on large data, and other random terms get 1.
    dispersion : {"pearson", "williams"}, optional
        Allow for counts that vary more than binomial ones. ``"pearson"`` multiplies the covariance
        by X² / df, as R's ``quasibinomial`` does. ``"williams"`` weights each group by
        1 / (1 + (n - 1) ρ). Intervals then take t, and the verdict tests the mean alone.
    time : name or values, optional
        Each row's time, as a number or a date, if rows that are near in it may be correlated. They
        are then cut into 8 to 32 blocks, which count as clusters, and the report has a
        `DependenceTest` too.
    coordinates : names or array, optional
        The same for places, such as ``["east", "north"]``. Project longitudes and latitudes first.

    Returns
    -------
    GoodnessOfFit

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
    model_copies = read_call(
        "goodness_of_fit",
        model_result,
        data,
        aggregate=aggregate,
        covariates=covariates,
        cluster=cluster,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        trials=trials,
        link=link,
        offset=offset,
        weights=weights,
        event=event,
        subset=subset,
        family=family,
        background=background,
        lapse=lapse,
        quadrature=quadrature,
        dispersion=dispersion,
        time=time,
        coordinates=coordinates,
    )
    return GoodnessOfFit(model_copies, bins=bins)


@passes_options_to(goodness_of_fit, but=("bins",))
def fit(
    model_result: Any, data: Any = None, *, penalty: str | None = None, **options: Any
) -> FittedModel:
    """Fit a model, for its risks, effects and intervals. Nothing is tested.

    Separated data are fitted too, at their limit, and the notes say so.

    Parameters
    ----------
    model_result, data
        As in `goodness_of_fit`.
    penalty : {"firth", "ridge"}, optional
        Firth's penalty keeps the estimates finite under separation, and lessens their bias on
        sparse data. It needs two outcomes, independent rows and the logit link. Ridge shrinks the
        slopes, so that a model with many terms predicts better. It needs independent rows, and
        gives no p-values.
    **options
        As in `goodness_of_fit`.

    Returns
    -------
    FittedModel

    Examples
    --------
    >>> from logitgof import fit
    >>> data = {"dose": [1, 2, 3, 4, 5, 6], "ill": [0, 0, 0, 1, 1, 1]}
    >>> fit("ill ~ dose", data, penalty="firth").predict({"dose": [2, 5]}).round(2).tolist()
    [0.16, 0.84]
    """
    pooled_fit = PooledFit(read_call("fit", model_result, data, penalty=penalty, **options))
    for copy_fit in pooled_fit.fits:
        _ = copy_fit.solution  # A fit that fails should do so here.
    return FittedModel(pooled_fit)


@passes_options_to(goodness_of_fit)
def refine(
    model_result: Any,
    data: Any = None,
    *,
    max_steps: int = 15,
    covariates: Any = None,
    progress: bool | None = None,
    alpha: float = 0.05,
    keep: str | Sequence[str] | None = None,
    tolerance: float | None = None,
    **options: Any,
) -> Refinement[GoodnessOfFit]:
    """Follow the diagnosis until the verdict passes, nothing helps, or `max_steps` is reached.

    It only adds or reshapes terms, on the same rows throughout, and keeps the margins of every
    interaction. It changes the link as a last resort. A model without a formula is written in the
    names of its columns.

    Parameters
    ----------
    model_result, data, covariates
        As in `goodness_of_fit`.
    max_steps : int
        The most repairs to make.
    progress : bool, optional
        By default a bar shows on long runs in a terminal or notebook.
    alpha : float
        The model passes once the verdict's p-value is above this. A larger one follows near misses.
    keep : str or list of str, optional
        Variables whose terms stay as they are, such as the treatment. They get no new curve or
        interaction, and the summary says if the fault lies there.
    tolerance : float, optional
        Also stop once the upper limit of the report's `misfit` is below this, such as 0.01. On
        large data that leaves alone the faults that are real but too small to matter.
    **options
        As in `goodness_of_fit`.

    Returns
    -------
    Refinement

    Examples
    --------
    >>> from logitgof import datasets, refine
    >>> refine("killed / beetles ~ log_dose", datasets.load("beetles")).formula
    'killed / beetles ~ log_dose + I(log_dose**2)'
    """
    check_whole(max_steps, "max_steps", 0)
    search: dict[str, Any] = {
        "progress": progress,
        "alpha": alpha,
        "keep": keep,
        "tolerance": tolerance,
    }
    if isinstance(model_result, GoodnessOfFit) and data is None and not options:
        return model_result.refine(max_steps, covariates, **search)
    report = goodness_of_fit(model_result, data, covariates=covariates, **options)
    return report.refine(max_steps, **search)


@passes_options_to(goodness_of_fit, but=("bins", "covariates"))
def coefficients(
    model_result: Any,
    data: Any = None,
    *,
    method: str | None = None,
    level: float = 0.95,
    odds_ratios: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Return each coefficient with its standard error, interval and p-value.

    It works on completely separated data too, which have no report.

    Parameters
    ----------
    model_result, data
        As in `goodness_of_fit`.
    method : {"wald", "profile", "firth"}, optional
        By default a coefficient that few outcomes inform has the profile likelihood's limits, and
        the others have Wald's; a model that was fitted with Firth's penalty takes ``"firth"``.
        Wald's errors suit the design: with clusters or sampling weights they are robust, and the
        intervals take t. ``"profile"`` inverts the likelihood-ratio test, as R's ``confint`` does.
        ``"firth"`` gives estimates that are finite under separation, for two outcomes and the logit
        link; its intervals and p-values profile the penalised likelihood, as R's ``logistf`` does.
    level : float
        That of the intervals.
    odds_ratios : bool
        Exponentiate the estimates and intervals of a logit model. The standard errors stay those of
        the log-odds.
    **options
        As in `goodness_of_fit`.

    Returns
    -------
    DataFrame
        A row for each parameter: ``estimate``, ``std_error``, ``low``, ``high``, ``pvalue``. An
        estimate is infinite where separation makes it so, and then has no Wald's interval. An
        aliased column gets NaN. Any notes print below the table, and are in its ``attrs["notes"]``.

    Examples
    --------
    >>> from logitgof import coefficients
    >>> data = {"dose": [1, 2, 3, 4, 5, 6], "ill": [0, 0, 0, 1, 1, 1]}
    >>> coefficients("ill ~ dose", data, method="firth").estimate.round(2).tolist()
    [-3.95, 1.13]
    """
    model = FittedModel(PooledFit(read_call("coefficients", model_result, data, **options)))
    return model.coefficients(method, level, odds_ratios)
