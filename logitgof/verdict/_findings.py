"""What the search found, as a table."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.verdict._evidence import Evidence

Tail = Callable[[Array], Array]


def findings(
    evidence: Evidence, tail: Tail, changes: Callable[[list[int]], list[float]]
) -> pd.DataFrame:
    """Return a row for each candidate, strongest first. `tail` is that of the verdict."""
    order = evidence.ranked()
    candidates = evidence.candidates
    statistics, df = (values[:, 0].tolist() for values in evidence.scores)
    if evidence.groups:
        statistics += (np.maximum(evidence.groups.deviates[:, 0], 0) ** 2).tolist()
        df += [1] * len(evidence.groups.candidates)
    if evidence.dispersion:
        statistics.append(float(evidence.dispersion.statistic[0]))
        df.append(evidence.dispersion.df)
    columns = {
        "kind": [candidates[place].kind.name for place in order],
        "term": [candidates[place].term for place in order],
        "statistic": np.array(statistics)[order],
        "df": np.array(df, dtype=np.int64)[order],
        "pvalue": np.maximum(np.exp(evidence.log_pvalues[order, 0]), np.finfo(float).tiny),
        "adjusted_pvalue": np.maximum.accumulate(tail(evidence.weighted_log_evidence[order, 0])),
        "change": changes(order),
    }
    return pd.DataFrame(columns)
