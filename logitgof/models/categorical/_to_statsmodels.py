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
_GUMBELS = {"cloglog": stats.gumbel_l, "loglog": stats.gumbel_r}


def to_categorical_fit(
    data: Categorical, estimates: Estimates, columns: Array, loss: float, notes: Sequence[str]
) -> Any:
    """`columns` are those of the design that have coefficients, and `loss` is the fit's own."""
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
    is_finite, free = np.isfinite(estimates.limits), estimates.undetermined
    if isinstance(data.family, Ordinal):
        law = _GUMBELS.get(data.family.link.name, data.family.link.name)
        model = OrderedModel(response, exog if len(columns) else None, offset, law, hasconst=False)
        kind: type[HandedFit] = OrdinalFormulaResults
        # After the first threshold, statsmodels holds the logarithms of the gaps between them.
        later, jacobian = np.arange(len(columns) + 1, len(values)), np.eye(len(values))
        gaps = np.diff(values[len(columns) :])
        values[later] = np.log(gaps)
        jacobian[later, later] = 1 / gaps
        jacobian[later, later - 1] = -1 / gaps
        root, free = jacobian @ root, jacobian @ free
        is_finite[later] = np.abs(free[later]).sum(axis=1) <= 1e-6 * np.abs(free).max(initial=0)
    else:
        model, kind = MNLogit(response, exog), MultinomialFormulaResults
    # It takes no step, and so would warn that it has not converged.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = model.fit(
            values, method="bfgs", maxiter=0, disp=False, skip_hessian=len(columns) > 0
        )
        spread = np.ptp(data.rows.design, axis=0)
        is_far = (np.abs(data.rows.design[0]) > _FAR * spread) & (spread > 0)
        if is_far.any() or not abs(result.llf + loss) < 1e-6 * (1 + abs(result.llf)):
            raise InfeasibleTestError(
                "statsmodels cannot hold this fit. Centre and scale the covariates that are far "
                "from 0, and merge the levels that are separated; or use coefficients() and "
                "predict()."
            )
    inner = result._results
    inner.__class__, inner._columns, inner._data = kind, columns, data
    inner.normalized_cov_params, inner.mle_retvals["converged"] = root @ root.T, True
    inner.mle_settings["callback"] = None  # MNLogit's own cannot be pickled.
    inner._cache.pop("bse", None)
    errors = np.where(is_finite, np.linalg.norm(root, axis=1), np.nan)
    inner._hold(errors, free, notes)
    if data.sampling:
        inner.cov_kwds = {"description": "Standard errors are robust to the sample's design."}
        inner.cov_params_default = inner.normalized_cov_params
        inner._take_errors(errors + 0 * estimates.wald.errors, estimates.wald.df)
    return result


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
