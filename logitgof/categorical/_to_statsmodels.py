"""The fit as statsmodels' OrderedModel or MNLogit, which holds these coefficients."""

import copy
import warnings
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from logitgof.categorical._data import Categorical
from logitgof.categorical._families import Ordinal
from logitgof.categorical._fits import CategoryFits
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._types import Array
from logitgof.distributions._column_space import ColumnSpace

# Neither model takes weights, so each outcome needs a row.
_MOST_ROWS = 5_000_000
# A column this many of its ranges from 0 leaves a covariance matrix too few digits.
_FAR = 1e5


def coefficients(fits: CategoryFits, data: Categorical) -> pd.Series | pd.DataFrame:
    """Return the slopes and then the thresholds; or a column for each category but the first."""
    design, labels = data.rows.design[fits.model.places], data.labels
    eta = (fits.eta - fits.model.offset)[:, 0]
    if not isinstance(data.family, Ordinal):
        space = ColumnSpace(design)
        found = space.shortest(space.to_columns @ (space.basis.T @ eta.T))
        return pd.DataFrame(found, list(data.rows.names), list(labels[1:]))
    own = _slope_columns(data)
    space = ColumnSpace(np.column_stack([np.ones(len(design)), design[:, own]]))
    found = space.shortest(space.to_columns @ (space.basis.T @ eta[0]))
    names = [*(data.rows.names[j] for j in own), *(f"{a}/{b}" for a, b in pairwise(labels))]
    return pd.Series([*-found[1:], *found[0] + eta[:, 0] - eta[0, 0]], names)


def _slope_columns(data: Categorical) -> Array:
    return np.flatnonzero(np.ptp(data.rows.design, axis=0) > 0)


def to_categorical_fit(fits: CategoryFits, pooled: Categorical, data: Categorical) -> Any:
    # Imported here, as statsmodels takes longer to load than most tests take to run.
    from statsmodels.discrete.discrete_model import MNLogit
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    from logitgof.categorical import _predicting

    if data.counts.sum() > _MOST_ROWS:
        raise InfeasibleTestError(
            f"statsmodels needs a row for each outcome; the limit is {_MOST_ROWS:,}."
        )
    places, codes = np.nonzero(data.counts.T)
    copies = data.counts[codes, places].astype(int)
    places, codes = np.repeat(places, copies), np.repeat(codes, copies)
    is_ordinal, (design, names, labels, source, _) = isinstance(data.family, Ordinal), data.rows
    index = labels if len(places) == len(labels) else None
    response = pd.Series(pd.Categorical.from_codes(codes, pd.Index(data.labels), is_ordinal), index)
    response.name = source.response[0] if len(source.response) == 1 else "y"
    own = _slope_columns(data) if is_ordinal else np.arange(len(names))
    exog, start = (
        pd.DataFrame(design[places][:, own], index, [names[j] for j in own]),
        coefficients(fits, pooled).to_numpy(),
    )
    if is_ordinal:
        offset = data.offset[places] if data.offset.any() else None
        model = OrderedModel(
            response, exog if len(own) else None, offset, data.family.link.name, hasconst=False
        )
        start = np.append(start[: len(own) + 1], np.log(np.diff(start[len(own) :])))
    else:
        model = MNLogit(response, exog)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter(
            "ignore"
        )  # It takes no step, and so would warn that it has not converged.
        result = model.fit(
            start.ravel(order="F"),
            method="bfgs",
            maxiter=0,
            disp=False,
            skip_hessian=is_ordinal and len(own) > 0,
        )
        if is_ordinal and len(own):
            result._results.normalized_cov_params = _ordinal_covariance(model, start)
        spread = np.ptp(design, axis=0)
        is_far = (np.abs(design[0]) > _FAR * spread) & (spread > 0)
        if is_far.any() or not abs(result.llf + fits.losses.sum()) < 1e-6 * (1 + abs(result.llf)):
            raise InfeasibleTestError(
                "statsmodels cannot hold this fit. Centre and scale the covariates that are far "
                "from 0, and merge the levels that are separated."
            )
    inner = result._results
    inner.mle_retvals["converged"] = True
    inner.__class__ = (
        _predicting.OrdinalFormulaResults if is_ordinal else _predicting.MultinomialFormulaResults
    )
    inner._columns, inner._data = own, data
    reader = SimpleNamespace(data=SimpleNamespace(), exog=design)
    source.lend_formula(reader)
    inner._reader = reader if hasattr(reader, "formula") else None
    return result


def _ordinal_covariance(model: Any, params: Array) -> Array:
    """statsmodels differentiates numerically, which is sound only on standardised columns."""
    means, spreads, count = model.exog.mean(axis=0), model.exog.std(axis=0), model.exog.shape[1]
    back = np.eye(len(params))
    back[:count, :count], back[count, :count] = np.diag(1 / spreads), means / spreads
    twin = copy.copy(model)
    twin.exog = (model.exog - means) / spreads
    return np.asarray(
        back @ np.linalg.pinv(-twin.hessian(np.linalg.solve(back, params)), 1e-7) @ back.T
    )
