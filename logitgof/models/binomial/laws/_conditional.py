"""The law of an additive statistic given the fit, from three cumulants."""

from functools import partial

import numpy as np

from logitgof.core import Array, NullDistribution
from logitgof.distributions import (
    LARGEST_SKEWNESS,
    CappedLaw,
    CellMoments,
    Moments,
    PearsonIII,
    Soundness,
    Undefined,
    binomial_log_pmf,
    conditional_law,
)
from logitgof.models.binomial.fitting import Fits, Terms, pearson_terms
from logitgof.models.binomial.laws._pearson_moments import PearsonMoments

# A cell that expects no more than this adds nothing, and the floor keeps its reciprocal finite.
_NEGLIGIBLE_COUNT = 1e-30


class ConditionalLaws:
    """Each table's curve, capped at its statistic where it is too skewed; NaN where unsound."""

    def __init__(
        self, fits: Fits, terms: Terms, statistic: Array, is_sound: Soundness, uncapped: PearsonIII
    ) -> None:
        self._fits = fits
        self._terms = terms
        self._caps = np.maximum(statistic, 1.0)
        self._is_capped = is_sound(uncapped) & (uncapped.skewness >= LARGEST_SKEWNESS)
        cumulants = np.array([uncapped.mean, uncapped.variance, uncapped.third])
        if self._is_capped.any():
            capped = given_the_fit(fits.take(self._is_capped), terms, self._caps[self._is_capped])
            cumulants[:, self._is_capped] = capped.mean, capped.variance, capped.third
        self.holds = is_sound(uncapped) & is_sound(PearsonIII(*cumulants))
        self._curves = PearsonIII(*np.where(self.holds, cumulants, np.nan))

    def sf(self, x: Array) -> Array:
        return self._curves.sf(x)

    def at(self, index: int) -> NullDistribution:
        if not self.holds[index]:
            return Undefined()
        if not self._is_capped[index]:
            return self._curves.at(index)
        curve = partial(_capped_curve, self._fits.take(slice(index, index + 1)), self._terms)
        return CappedLaw(curve, float(self._caps[index]))


def _capped_curve(fits: Fits, terms: Terms, cap: float) -> PearsonIII:
    return given_the_fit(fits, terms, np.array([cap])).at(0)


def uncapped_curves(fits: Fits, terms: Terms) -> PearsonIII:
    # The law depends on the fit alone, and many tables share a fit. Irrational weights turn each
    # fit into one number, by which to find them.
    fingerprint = np.sqrt(np.arange(len(fits.eta)) + np.pi) @ fits.eta
    _, distinct_tables, distinct_by_table = np.unique(
        fingerprint, return_index=True, return_inverse=True
    )
    if len(distinct_tables) == len(distinct_by_table):
        return given_the_fit(fits, terms)
    return given_the_fit(fits.take(distinct_tables), terms).at(distinct_by_table)


def given_the_fit(all_fits: Fits, terms: Terms, cap: Array | None = None) -> PearsonIII:
    """Return one curve for each table, with its terms limited to its `cap`."""
    fits = all_fits.without_pinned_groups()
    # Counting the rarer outcome keeps a small expectation's digits. Both statistics are
    # symmetric, so only the sign of the constraint changes.
    successes, failures = (expected.T for expected in fits.expected)
    sign = np.where(successes <= failures, 1.0, -1.0)
    rare = np.maximum(np.minimum(successes, failures), _NEGLIGIBLE_COUNT)
    trials = np.broadcast_to(fits.model.trials, rare.shape)
    flat_rare = rare.ravel()
    flat_trials = trials.ravel()

    def cell(index: Array, counts: Array) -> tuple[Array, Array]:
        n = flat_trials[index]
        mean = flat_rare[index]
        values = terms(counts, n, mean, n - mean) * (mean > _NEGLIGIBLE_COUNT)
        if cap is not None:
            values = np.minimum(values, cap[index // rare.shape[1]])
        return binomial_log_pmf(counts, n, mean, n - mean), values

    moments: Moments
    if terms is pearson_terms and cap is None:
        moments = PearsonMoments(rare, fits.model.trials, rare > _NEGLIGIBLE_COUNT)
    else:
        moments = CellMoments(rare, rare * (1 - rare / trials), trials, cell)
    # The fit fixes Σ x e, where x is the design row times π′ / V.
    scale = sign * fits.gain.T * (rare > _NEGLIGIBLE_COUNT)
    with np.errstate(all="ignore"):
        return conditional_law(moments, fits.whitened * scale[:, :, None])
