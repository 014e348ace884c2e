"""The exact conditional test: every table with the observed sufficient statistics."""

import math

import numpy as np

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
_NEGLIGIBLE_SHARE = 1e-12


def enumeration_or_obstacle(all_fits: Fits, terms: Terms, statistic: float) -> Enumeration | str:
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
    y, n, successes, failures, variance = (
        values[:, 0] for values in (fits.y, fits.n, *fits.expected, fits.variance)
    )
    # Counts are left out once they are negligible beside the observed table (Bernstein's bound).
    rarity = np.clip(-binomial_log_pmf(y, n, successes, failures).sum(), 23, 700)
    depth = rarity - math.log(_NEGLIGIBLE_SHARE)
    reach = np.sqrt(2 * variance * depth) + 2 * depth / 3
    first = np.minimum(np.maximum(np.floor(successes - reach), 0), y)
    last = np.maximum(np.minimum(np.ceil(successes + reach), n), y)
    if np.sum(last - first + 1) > MOST_CELL_VALUES or n.sum() * LARGEST_INTEGER > 2**62:
        return f"{PAST_BUDGET} {_INSTEAD}"
    cells = []
    for i in np.lexsort(rows.T):
        counts = np.arange(first[i], last[i] + 1)
        logs = binomial_log_pmf(counts, n[i], successes[i], failures[i])
        low, high = np.flatnonzero((logs > -depth) | (counts == y[i]))[[0, -1]]
        counts, logs = counts[low : high + 1], logs[low : high + 1]
        values = terms(counts, n[i], successes[i], failures[i])
        cells.append(Cell(rows[i], int(counts[0]), values, np.exp(logs)))
    enumeration = Enumeration(Tables(tuple(cells), y.astype(np.int64) @ rows))
    return f"{PAST_BUDGET} {_INSTEAD}" if enumeration.work(statistic) == math.inf else enumeration
