"""The candidates that only matched sets have."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from logitgof.core import Array
from logitgof.models.matched._data import MatchedSets, within_sets
from logitgof.verdict import INTERACTION, WIDEST, Candidate, Covariate, product_of

# The user named the matching variable, and its products are all that it can add.
_SHARE = 2.0


def matching_products(data: MatchedSets, covariates: Sequence[Covariate]) -> Iterator[Candidate]:
    """A matching variable has no effect of its own, but may change those of the others."""
    matching = [
        one
        for one in covariates
        if not one.term and not within_sets(1.0 * one.values[None], data.sets).any()
    ]
    for one, other in product(covariates, matching):
        if not one.term or one.terms & other.terms:
            continue
        left, right = data.rows.design[:, one.term.columns].T, other.plain_columns
        if 0 < (width := len(left) * len(right)) <= WIDEST:
            term, names = f"{one.term.name}:{other.code}", (one.name, other.name)
            columns = partial(product_of, left, _centres(left), right, _centres(right))
            yield Candidate(INTERACTION, term, names, _SHARE, width, columns)


def _centres(columns: Array) -> Array:
    return np.asarray(columns.mean(axis=1, keepdims=True))
