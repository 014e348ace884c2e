"""The exact conditional test: every table with the observed sufficient statistics."""

import math

import numpy as np

from logitgof.core import Array
from logitgof.distributions import (
    MOST_CELL_VALUES,
    MOST_DISTINCT_CELLS,
    PAST_BUDGET,
    Cell,
    Enumeration,
    Tables,
    binomial_log_pmf,
)
from logitgof.models import Logit
from logitgof.models.binomial.fitting import Fits, Terms
from logitgof.models.binomial.laws._integer_design import LARGEST_INTEGER, integer_design

_INSTEAD = "Use method='conditional' or bootstrap()."
# Counts are left out once their chance is this share of the observed table's.
_NEGLIGIBLE_SHARE = 1e-12
# For that purpose, minus the log of the observed table's chance is kept in this range: its
# chance counts as at most 1e-10, and at least about the smallest double.
_RARITIES = (23, 700)
# The sufficient statistics must fit 64-bit integers.
_LARGEST_TOTAL = 2**62


def _cells(fits: Fits, rows: Array, terms: Terms) -> tuple[Cell, ...] | None:
    """Return each group's likely counts with their terms and chances, or None if too many."""
    y, n, successes, failures, variance = (
        values[:, 0] for values in (fits.y, fits.n, *fits.expected, fits.variance)
    )
    rarity = np.clip(-binomial_log_pmf(y, n, successes, failures).sum(), *_RARITIES)
    depth = rarity - math.log(_NEGLIGIBLE_SHARE)
    # By Bernstein's bound, counts further than this from the mean have a chance below exp(-depth).
    reach = np.sqrt(2 * variance * depth) + 2 * depth / 3
    least_counts = np.minimum(np.maximum(np.floor(successes - reach), 0), y)
    largest_counts = np.maximum(np.minimum(np.ceil(successes + reach), n), y)
    has_too_many_counts = np.sum(largest_counts - least_counts + 1) > MOST_CELL_VALUES
    if has_too_many_counts or n.sum() * LARGEST_INTEGER > _LARGEST_TOTAL:
        return None
    cells = []
    for i in np.lexsort(rows.T):
        counts = np.arange(least_counts[i], largest_counts[i] + 1)
        logs = binomial_log_pmf(counts, n[i], successes[i], failures[i])
        low, high = np.flatnonzero((logs > -depth) | (counts == y[i]))[[0, -1]]
        counts, logs = counts[low : high + 1], logs[low : high + 1]
        values = terms(counts, n[i], successes[i], failures[i])
        cells.append(Cell(rows[i], int(counts[0]), values, np.exp(logs)))
    return tuple(cells)


def enumeration_or_obstacle(all_fits: Fits, terms: Terms, statistic: float) -> Enumeration | str:
    """Return the exact law of the first table's statistic, or the reason that there is none."""
    if all_fits.model.link is not Logit:
        return f"Only the logit link has sufficient statistics to condition on. {_INSTEAD}"
    if len(all_fits.y) > MOST_DISTINCT_CELLS:
        return f"There are more than {MOST_DISTINCT_CELLS} groups. {_INSTEAD}"
    fits = all_fits.without_pinned_groups()
    rows = integer_design(fits.model)
    if rows is None:
        return (
            f"The covariates do not lie on a lattice of at most {LARGEST_INTEGER:,} steps, "
            f"as doses 0.3, 0.35, 0.45 or factors do. {_INSTEAD}"
        )
    cells = _cells(fits, rows, terms)
    if cells is not None:
        enumeration = Enumeration(Tables(cells, fits.y[:, 0].astype(np.int64) @ rows))
        if enumeration.work(statistic) != math.inf:
            return enumeration
    return f"{PAST_BUDGET} {_INSTEAD}"
