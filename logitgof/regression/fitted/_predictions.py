"""The one way to predict, with intervals or without."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from logitgof.core import Array, InputError, noted, quoted, refuse_keywords
from logitgof.inference import Curves, Linear, Points
from logitgof.models import RandomEffects
from logitgof.regression.estimates import UNDETERMINED, Pool


def predictions(
    pool: Pool,
    new: object,
    offset: ArrayLike | None,
    level: float | None,
    random_effects: RandomEffects,
) -> pd.Series | pd.DataFrame:
    """With a `level`, return the estimate and its limits, in a row for each outcome of several."""
    if new is None:
        refuse_keywords("predict without data", {"offset": offset})
    if not isinstance(random_effects, bool | np.bool_) and random_effects != "average":
        raise InputError(
            f"random_effects must be True, False or 'average', not {quoted(random_effects)}."
        )
    curves = [fit.model.curves(random_effects) for fit in pool.fits]
    each = [fit.model.points(own, new, offset) for fit, own in zip(pool.fits, curves, strict=True)]
    (points, labels), solution = each[0], pool.first.solution
    labels = pd.RangeIndex(len(points.offset)) if labels is None else labels
    remarks = curves[0].remarks(solution, points, labels)
    parts = [
        _estimates(pool, curves, [own.take(some) for own, _ in each], level)
        for some in ([slice(None)] if curves[0].is_relative else solution.chunks(len(labels)))
    ]
    found, outcomes = np.concatenate([one for one, _ in parts], axis=2), pool.model.sample.labels
    remarks += [note for _, notes in parts for note in notes]
    is_complete = ~np.isnan(points.design.sum(axis=1) + points.offset + points.extras.sum(axis=1))
    remarks += [UNDETERMINED] * bool(np.isnan(found[0][:, is_complete]).any())
    gaps = ["A row with a missing value gets NaN."] * (not is_complete.all())
    if level is None:
        table = (
            pd.DataFrame(found[0].T, labels, list(outcomes))
            if len(outcomes) > 2
            else pd.Series(found[0, 0], labels)
        )
        return noted(table, pool.notes(*remarks, *gaps), is_shown=bool(remarks))
    if (np.isnan(found[1]) & ~np.isnan(found[0])).any():
        gaps.append(
            "A probability of 0 or 1 has no interval; nor has any, if the design leaves no "
            "degrees of freedom."
        )
    table = pd.DataFrame(
        found.T.reshape(-1, 3), labels.repeat(found.shape[1]), ["estimate", "low", "high"]
    )
    if len(outcomes) > 2:
        table.insert(0, "outcome", list(outcomes) * len(labels))
    return noted(table, pool.notes(*remarks, *gaps))


def log_odds(probabilities: Linear) -> Linear:
    """A mean of certainties is certain, though its weights' sum may be a last bit short of 1."""
    p = np.where(probabilities.values > 1 - 1e-14, 1.0, probabilities.values)
    with np.errstate(all="ignore"):
        return probabilities.through(special.logit(p), np.where(p % 1 == 0, 0, 1 / (p * (1 - p))))


def _estimates(
    pool: Pool, curves: Sequence[Curves], points: Sequence[Points], level: float | None
) -> tuple[Array, list[str]]:
    """Return (estimate and any limits, outcomes, rows), and notes. Of two it has the event alone.

    An interval is made on the link's scale; or, with several predictors, on the log-odds.
    """
    each = [
        own.probabilities(fit.solution, rows)
        for fit, own, rows in zip(pool.fits, curves, points, strict=True)
    ]
    shown = slice(1, None) if len(each[0].values) == 2 else slice(None)
    if level is None and len(each) == 1:
        return each[0].values[None, shown], []
    has_link, walds = len(each[0].predictors.values) == 1, []
    for fit, own, rows, found in zip(pool.fits, curves, points, each, strict=True):
        wald = fit.covariance.wald(found.predictors if has_link else log_odds(found.linear(shown)))
        if level is not None and (noise := own.noise(rows)) is not None:
            wald = wald._replace(root=np.column_stack([wald.root, np.sqrt(noise)]))
        walds.append(wald)
    wald = pool.pooled(walds)
    ends = np.vstack([wald.values, *(() if level is None else wald.limits(level))])
    with np.errstate(all="ignore"):
        values = curves[0].response(ends.reshape(1, -1))[0][1] if has_link else special.expit(ends)
    values = values.reshape(len(ends), len(each[0].values[shown]), -1)
    if level is not None:
        return values, pool.first.covariance.remarks(wald)
    # Pooled log-odds give probabilities whose sum is a little off 1.
    return values / values.sum(axis=1) if values.shape[1] > 1 else values, []
