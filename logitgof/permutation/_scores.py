"""Scores for the pooled values. Tied values get the mean of their scores."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, InputError, check_choice
from logitgof.inputs.frames import numeric_column
from logitgof.permutation._samples import Samples

Scores = str | Callable[[Array], Any]


def _by_rank(values: Array, in_order: Array) -> Array:
    _, tie, copies = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.add.reduceat(in_order, np.cumsum(copies) - copies) / copies)[tie])


def _ranks(values: Array) -> Array:
    return np.arange(1.0, len(values) + 1)


_NAMED: dict[str, Callable[[Array], Array]] = {
    "raw": lambda x: x,
    "rank": lambda x: _by_rank(x, _ranks(x)),
    "normal": lambda x: _by_rank(x, special.ndtri(_ranks(x) / (len(x) + 1))),
    "median": lambda x: (x > np.median(x)).astype(float),
    "savage": lambda x: _by_rank(x, np.cumsum(1 / _ranks(x)[::-1]) - 1),
}


def scored(samples: Samples, scores: Scores) -> Array:
    """Blocks are each scored by themselves."""
    if samples.blocks is None or scores == "raw":
        return _pooled_scores(samples, scores)
    by_block = pd.Series(samples.values).groupby(samples.blocks)
    if scores == "rank":
        return np.asarray(by_block.rank())
    values = np.empty(len(samples.values))
    for places in by_block.indices.values():
        values[places] = _pooled_scores(replace(samples, values=samples.values[places]), scores)
    return values


def _pooled_scores(samples: Samples, scores: Scores) -> Array:
    if callable(scores):
        user_scores = numeric_column(scores(samples.values.copy()), "scores").values
        if len(user_scores) != len(samples.values):
            raise InputError(
                f"The function returned {len(user_scores)} scores for {len(samples.values)} values."
            )
        return user_scores
    if check_choice(scores, _NAMED, "scores") == "raw" and samples.is_ordinal:
        raise InputError("Ordered categories have no raw scores. Use scores='rank'.")
    return _NAMED[scores](samples.values)
