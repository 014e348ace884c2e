"""The fit as statsmodels' OrderedModel or MNLogit, which holds these coefficients."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from logitgof.core import Array, InfeasibleTestError
from logitgof.inference import Estimates
from logitgof.models import HandedFit
from logitgof.models.categorical.fitting import Categorical, Ordinal

# Neither model takes weights, so each outcome needs a row.
_MOST_ROWS = 5_000_000
# A column this many of its ranges from 0 leaves a covariance matrix too few digits.
_FAR = 1e5
# The standard deviation that stands for an infinite one in the covariance.
_ENDLESS = 1e4
# An undetermined direction with under this share of the largest leaves a parameter finite.
_NEGLIGIBLE_SHARE = 1e-6
# statsmodels holds the fit if its log-likelihood is this close to ours, relatively.
_SAME_LIKELIHOOD = 1e-6
_GUMBELS = {"cloglog": stats.gumbel_l, "loglog": stats.gumbel_r}


def to_categorical_fit(
    data: Categorical, estimates: Estimates, columns: Array, loss: float, notes: Sequence[str]
) -> Any:
    """Return statsmodels' results for a fit with this `loss` and slopes for these `columns`."""
    # Imported here, as statsmodels takes longer to load than most tests take to run.
    from statsmodels.discrete.discrete_model import MNLogit
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    from logitgof.models.categorical._results import (
        MultinomialFormulaResults,
        OrdinalFormulaResults,
    )

    response, exog, offset = _a_row_for_each_outcome(data, columns)
    values = estimates.values.copy()
    root = np.hstack([estimates.root, _ENDLESS * estimates.undetermined])
    is_finite = np.isfinite(estimates.limits)
    free = estimates.undetermined
    if isinstance(data.family, Ordinal):
        law = _GUMBELS.get(data.family.link.name, data.family.link.name)
        model = OrderedModel(response, exog if len(columns) else None, offset, law, hasconst=False)
        results_class: type[HandedFit] = OrdinalFormulaResults
        later = np.arange(len(columns) + 1, len(values))
        values, jacobian = _with_log_gaps(values, later)
        root, free = jacobian @ root, jacobian @ free
        negligible = _NEGLIGIBLE_SHARE * np.abs(free).max(initial=0)
        is_finite[later] = np.abs(free[later]).sum(axis=1) <= negligible
    else:
        model = MNLogit(response, exog)
        results_class = MultinomialFormulaResults
    # It takes no step, and so would warn that it has not converged.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = model.fit(
            values, method="bfgs", maxiter=0, disp=False, skip_hessian=len(columns) > 0
        )
        _check_holds(result, data.rows.design, loss)
    inner = result._results
    inner.__class__ = results_class
    inner._columns = columns
    inner._data = data
    inner.normalized_cov_params = root @ root.T
    inner.mle_retvals["converged"] = True
    inner.mle_settings["callback"] = None  # MNLogit's own cannot be pickled.
    inner._cache.pop("bse", None)
    errors = np.where(is_finite, np.linalg.norm(root, axis=1), np.nan)
    inner._hold(errors, free, notes)
    if data.sampling:
        inner.cov_kwds = {"description": "Standard errors are robust to the sample's design."}
        inner.cov_params_default = inner.normalized_cov_params
        # Adding 0 times Wald's errors carries over their NaNs.
        inner._take_errors(errors + 0 * estimates.wald.errors, estimates.wald.df)
    return result


def _with_log_gaps(values: Array, later: Array) -> tuple[Array, Array]:
    """Return statsmodels' parameters, and their derivatives by ours.

    For the `later` thresholds, all but the first, it holds log(θ_j - θ_j-1).
    """
    gaps = values[later] - values[later - 1]
    parameters = values.copy()
    parameters[later] = np.log(gaps)
    jacobian = np.eye(len(values))
    jacobian[later, later] = 1 / gaps
    jacobian[later, later - 1] = -1 / gaps
    return parameters, jacobian


def _check_holds(result: Any, design: Array, loss: float) -> None:
    spread = np.ptp(design, axis=0)
    is_far = (np.abs(design[0]) > _FAR * spread) & (spread > 0)
    if is_far.any() or not abs(result.llf + loss) < _SAME_LIKELIHOOD * (1 + abs(result.llf)):
        raise InfeasibleTestError(
            "statsmodels cannot hold this fit. Centre and scale the covariates that are far "
            "from 0, and merge the levels that are separated; or use coefficients() and "
            "predict()."
        )


def _a_row_for_each_outcome(
    data: Categorical, columns: Array
) -> tuple[pd.Series, pd.DataFrame, Array | None]:
    if data.counts.sum() > _MOST_ROWS:
        raise InfeasibleTestError(
            f"statsmodels needs a row for each outcome; the limit is {_MOST_ROWS:,}."
        )
    places, codes = np.nonzero(data.counts.T)
    copies = data.counts[codes, places].astype(int)
    places, codes = np.repeat(places, copies), np.repeat(codes, copies)
    design, names, labels, source, _ = data.rows
    index = labels if len(places) == len(labels) else None
    outcomes = pd.Categorical.from_codes(
        codes, pd.Index(data.labels), isinstance(data.family, Ordinal)
    )
    return (
        pd.Series(outcomes, index, name=source.response[0] if len(source.response) == 1 else "y"),
        pd.DataFrame(design[places][:, columns], index, [names[j] for j in columns]),
        data.offset[places] if data.offset.any() else None,
    )
