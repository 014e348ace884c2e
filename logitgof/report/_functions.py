"""The two functions that most users call."""

from typing import Any

from logitgof.binomial.reading._wrong_calls import refuse_predictions
from logitgof.core._checks import check_whole
from logitgof.core._errors import InputError
from logitgof.report._base import Report
from logitgof.report._binomial import GoodnessOfFit
from logitgof.report._refinement import Refinement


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
    `GoodnessOfFit.from_formula`. `covariates` are variables to try, and ``cluster`` and
    ``sampling_weights`` describe the sample, as in `SpecificationTest`.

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


def refine(
    model_result: Any,
    data: Any = None,
    *,
    max_steps: int = 15,
    covariates: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Refinement:
    """Follow the diagnosis until the verdict passes, nothing helps, or `max_steps` is reached.

    It only adds or reshapes terms, on the same rows throughout, and keeps the margins of every
    interaction. It changes the link as a last resort. The other arguments are those of
    `goodness_of_fit`; a model without a formula is written in the names of its columns.

    Examples
    --------
    >>> from logitgof import datasets, refine
    >>> refine("killed / beetles ~ log_dose", datasets.load("beetles")).formula
    'killed / beetles ~ log_dose + I(log_dose**2)'
    """
    check_whole(max_steps, "max_steps", 0)
    if isinstance(model_result, Report) and data is None and not options:
        return model_result.refine(max_steps, covariates, progress=progress)
    report = goodness_of_fit(model_result, data, covariates=covariates, **options)
    return report.refine(max_steps, progress=progress)
