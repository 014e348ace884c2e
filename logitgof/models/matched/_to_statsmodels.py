"""The fit as statsmodels' ConditionalLogit, which holds these coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError
from logitgof.inference import Estimates
from logitgof.models.matched._data import MatchedSets


def to_conditional_logit(
    data: MatchedSets, estimates: Estimates, is_term: Array, notes: Sequence[str]
) -> Any:
    """Return a fit that holds the `estimates`.

    statsmodels' own fitting is slow, and overflows on large sets, so it is never run.
    """
    # Imported here, as statsmodels takes longer to load than most tests take to run.
    from statsmodels.discrete.conditional_models import (
        ConditionalLogit,
        ConditionalResultsWrapper,
    )

    from logitgof.models.matched._results import MatchedResults

    is_kept = estimates.root.any(axis=1) | np.isinf(estimates.limits)
    if not is_kept.any():
        raise InfeasibleTestError(
            "The model has no term that varies within sets. Use coefficients()."
        )
    kept = estimates.take(is_kept)
    rows = data.rows
    if not np.isfinite(kept.limits).all():
        raise InfeasibleTestError(
            "statsmodels cannot hold an infinite coefficient. Use coefficients(method='profile')."
        )
    design = pd.DataFrame(rows.design[:, is_term][:, is_kept], rows.labels, kept.names)
    offset = {"offset": data.offset} if data.offset.any() else {}
    model = ConditionalLogit(
        pd.Series(data.cases, rows.labels, name="case"),
        design,
        groups=data.sets,
        hasconst=False,
        **offset,
    )
    # The model holds iterators, which can be read only once.
    model._endog_grp = [np.array(outcomes) for outcomes in model._endog_grp]
    result = MatchedResults(model, kept.values, kept.root @ kept.root.T, 1)
    if data.sampling:
        result._take_errors(kept.wald.errors, kept.wald.df)
    sizes = np.bincount(data.sets)
    result.method = "Newton"
    result.nobs = len(data.sets)
    result.n_groups = len(sizes)
    result._group_stats = [f"{sizes.min()}", f"{sizes.max()}", f"{sizes.mean():.1f}"]
    result.notes = tuple(map(str, notes))
    return ConditionalResultsWrapper(result)
