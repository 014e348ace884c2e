"""The law of an additive statistic given the fit, from three cumulants."""

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._terms import Terms
from logitgof.core._types import Array
from logitgof.distributions._continuous import PearsonIII
from logitgof.distributions._cumulants import CellMoments, conditional_law
from logitgof.distributions._special import binomial_log_pmf

_NEGLIGIBLE_COUNT = 1e-30


def given_the_fit(all_fits: Fits, terms: Terms, cap: Array | None = None) -> PearsonIII:
    """Return one curve for each table, with its terms limited to its `cap`."""
    fits = all_fits.without_pinned_groups()
    # Counting the rarer outcome keeps a small expectation's digits. Both statistics are
    # symmetric, so only the sign of the constraint changes.
    successes, failures = (part.T for part in fits.expected)
    sign = np.where(successes <= failures, 1.0, -1.0)
    rare = np.maximum(np.minimum(successes, failures), _NEGLIGIBLE_COUNT)
    trials = np.broadcast_to(fits.model.trials, rare.shape)
    flat_rare, flat_trials = rare.ravel(), trials.ravel()

    def cell(index: Array, counts: Array) -> tuple[Array, Array]:
        n, mean = flat_trials[index], flat_rare[index]
        values = terms(counts, n, mean, n - mean) * (mean > _NEGLIGIBLE_COUNT)
        if cap is not None:
            values = np.minimum(values, cap[index // rare.shape[1]])
        return binomial_log_pmf(counts, n, mean, n - mean), values

    moments = CellMoments(rare, rare * (1 - rare / trials), trials, cell)
    scale = sign * fits.gain.T * (rare > _NEGLIGIBLE_COUNT)
    with np.errstate(all="ignore"):
        return conditional_law(moments, fits.whitened * scale[:, :, None])
