"""Predictions that were all but sure, and failed. One of them is enough to rule a verdict."""

from dataclasses import replace

import numpy as np

from logitgof.core import listed, quoted
from logitgof.models.binomial.data import CertainPredictions, GivenRows, GroupedBinomial, grouped

# Surprises are named only if they are few: at most so many, and one in so many rows.
_MOST_NAMED, _ROWS_PER_SURPRISE = 3, 10
# Right predictions give an outcome this unlikely, in any row, once in so many data sets.
_CHANCE = 1e-4
# Failing those, the unlikeliest outcome is a suspect if it had a chance below this.
_UNLIKELY = 0.02


def without_surprises(data: GroupedBinomial) -> tuple[str, GroupedBinomial, bool] | None:
    """Return words that name up to three such rows, the other rows, and if it is sure."""
    assert data.given is not None
    rows, copies, is_pooled = data.given
    if data.certain.wrong:
        _, expected, observed = data.certain.counts
        failures = np.abs(observed - expected).sum()
        return (
            f"The predictions are too extreme: {failures:.0f} of those at exactly "
            f"0 or 1 did not come true (first in row {quoted(data.certain.first_wrong)}). Keep "
            "them off 0 and 1, or recalibrate them.",
            replace(data, certain=CertainPredictions()),
            True,
        )
    p, q = rows.model.link(rows.model.offset).probabilities()
    y, n = rows.successes, rows.model.trials
    # Bonferroni's bound on the chance of the less likely outcome that a row has.
    chance = np.minimum(np.where(y > 0, n * p, 1.0), np.where(y < n, n * q, 1.0))
    is_surprise = chance * len(y) < _CHANCE
    is_sure = bool(is_surprise.any())
    if not is_sure:
        is_surprise = (chance == chance.min()) & (chance < _UNLIKELY)
    count = int(is_surprise.sum())
    if not 0 < count <= min(_MOST_NAMED, len(y) / _ROWS_PER_SURPRISE):
        return None
    where = f"row{'s' if count > 1 else ''} {listed(rows.rows[is_surprise])}"
    return (
        f"The predictions were all but sure, and wrong, in {where}: what happened was given a "
        f"chance of {chance[is_surprise].max():.1g}{' or less' if count > 1 else ''}. Look "
        "for an error there.",
        grouped(GivenRows(rows.take(~is_surprise), copies[~is_surprise], is_pooled)),
        is_sure,
    )
