"""The candidates that only matched sets have."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from logitgof.core import Array
from logitgof.models.matched._data import MatchedSets, within_sets
from logitgof.verdict import INTERACTION, MOST_CANDIDATE_COLUMNS, Candidate, Covariate, product_of

# The user named the matching variable, and its products are all that it can add.
_SHARE = 2.0


def matching_products(data: MatchedSets, covariates: Sequence[Covariate]) -> Iterator[Candidate]:
    """A matching variable has no effect of its own, but may change those of the others."""
    matching_variables = [
        covariate
        for covariate in covariates
        if not covariate.term and not within_sets(1.0 * covariate.values[None], data.sets).any()
    ]
    for exposure, matching in product(covariates, matching_variables):
        if not exposure.term or exposure.terms & matching.terms:
            continue
        left = data.rows.design[:, exposure.term.columns].T
        right = matching.plain_columns
        width = len(left) * len(right)
        if 0 < width <= MOST_CANDIDATE_COLUMNS:
            term = f"{exposure.term.name}:{matching.code}"
            names = (exposure.name, matching.name)
            columns = partial(product_of, left, _centres(left), right, _centres(right))
            yield Candidate(INTERACTION, term, names, _SHARE, width, columns)


def _centres(columns: Array) -> Array:
    return np.asarray(columns.mean(axis=1, keepdims=True))
