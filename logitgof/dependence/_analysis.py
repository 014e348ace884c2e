"""The test of independence: the largest normal deviate over a few neighbourhoods."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array, Method, Reference, Simulation, never
from logitgof.dependence._neighbours import Layout, Scale
from logitgof.dependence._pairs import PairLaw, pair_ratios
from logitgof.dependence._residuals import Residuals, RowResiduals
from logitgof.distributions import Simulated
from logitgof.resampling import (
    FEWEST_REPLICATES,
    SEED,
    affordable_replicates,
    bootstrap_reference,
    is_clear_cut,
    is_past_budget,
)

# The replicates where the usual ones are past the budget.
_LAST_RESORT = 199
# The bound held its level, in benchmarks/dependence.py, on so many units, unless rare outcomes
# add more skewness than this.
_MANY_UNITS, _LARGEST_RARITY = 2000, 0.3
# So many products with a neighbour make one unit of work.
_PRODUCTS_PER_UNIT = 1.5
# Only the nearest rows are also tested for being unalike, as when outcomes alternate.
_NEAREST = 2
# So many pairs of rows that share a site, for each site, are only chance ties.
_FEW_TIES = 0.2
# The conditions account for a ratio if they leave under this share of its variance.
_LEAST_LEFT = 0.2
# A smaller sum of squared residuals is 0 but for the fit's last digits.
_NO_RESIDUAL = 1e-6


class _NormalBound(NamedTuple):
    """Bonferroni's bound for the largest of so many normal `deviates`."""

    deviates: int

    def sf(self, x: Array) -> Array:
        return np.asarray(np.minimum(self.deviates * special.ndtr(-x), 1.0))

    def isf(self, alpha: float) -> float:
        return -float(special.ndtri(alpha / self.deviates))


class _Ratios(NamedTuple):
    """Some tables' ratios, as (scales, tables), and their `conditions`."""

    values: Array
    conditions: Array


def _bound(analysis: "DependenceAnalysis") -> Reference:
    caveat = None
    if not analysis.has_sound_bound:
        caveat = (
            "The bound is unreliable: the rows or the events are few, or the moments are "
            "simulated. Use the bootstrap p-value."
        )
    return Reference(_NormalBound(len(analysis.deviates)), caveat=caveat)


def _bootstrap(analysis: "DependenceAnalysis") -> Reference:
    draws = analysis.statistics_of(analysis.replicates)
    further = affordable_replicates(analysis.work) - len(draws)
    if (
        not (
            is_past_budget(analysis.work)
            or is_clear_cut(Simulated(draws), np.asarray(analysis.statistic))
        )
        and further
    ):
        simulation = Simulation(further, np.random.default_rng([SEED, 1]), 1, None)
        draws = np.append(
            draws, simulation.statistics(analysis.simulated, analysis.residuals.width)
        )
    return bootstrap_reference(draws, analysis.statistic, 0.0, fewest=_LAST_RESORT)


class DependenceAnalysis:
    """A model's `residuals` on a `layout` of the user's rows."""

    METHODS: ClassVar[Mapping[str, Method["DependenceAnalysis"]]] = {
        "bonferroni": Method("scaled chi-squares, with Bonferroni's bound", _bound),
        "bootstrap": Method("parametric bootstrap", _bootstrap, quick=never),
    }

    def __init__(self, residuals: RowResiduals, layout: Layout) -> None:
        self.residuals, self.layout = residuals.allowing_for_dispersion(), layout
        self.sites = layout.sites[residuals.rows]
        self.site_units = np.bincount(self.sites, residuals.units, layout.count)
        same_site, *wider = layout.scales
        # A few chance ties are left to the wider neighbourhoods, which hold them too.
        self.has_shared_sites = self._pairs(same_site) > (_FEW_TIES * layout.count if wider else 0)
        self._scales = [same_site, *wider] if self.has_shared_sites else wider
        self._matrices = [scale.matrix for scale in self._scales]

    def obstacle(self) -> str | None:
        """Say why nothing can be tested, if so."""
        if not self._scales:
            return "No group has two rows, so none has a neighbour."
        if not self.residuals.observed.squares[0] > _NO_RESIDUAL:
            return "The model fits every row exactly, so it has no residuals to compare."
        if not self.scales:
            return (
                "The model's own terms make the residuals of each group sum to 0, so nothing is "
                "left to test."
            )
        return None

    @cached_property
    def scales(self) -> list[Scale]:
        """The neighbourhoods that the model leaves open to test."""
        return [self._scales[place] for place in np.flatnonzero(self._is_live)]

    @cached_property
    def deviates(self) -> Array:
        """The observed normal value of each of the `scales`, and then any for unalike rows."""
        return np.asarray(self._deviates_of(self._observed)[:, 0])

    @property
    def signed_deviates(self) -> Array:
        """A deviate for each of the `scales`, which is negative where the nearest are unalike."""
        alike, unalike = np.split(self.deviates, [len(self.scales)])
        is_nearest = np.array([scale.neighbours == _NEAREST for scale in self.scales])
        lead = unalike.max(initial=0)
        return np.where(is_nearest & (lead > 0), -lead, alike)

    @property
    def statistic(self) -> float:
        return float(self.deviates.max())

    @property
    def strongest(self) -> tuple[int, bool]:
        """The place of the scale that gives the statistic, and whether its rows are alike."""
        place = int(np.argmax(self.deviates))
        if place < len(self.scales):
            return place, True
        return [scale.neighbours for scale in self.scales].index(_NEAREST), False

    @property
    def correlations(self) -> Array:
        """The mean product of two neighbours' residuals over the mean square, at each scale."""
        return self._by_pair(self._observed.values)

    @property
    def expected_correlations(self) -> Array:
        """The means of the `correlations` for independent rows, which fitting makes negative."""
        return self._by_pair(self._law.mean)

    def _by_pair(self, ratios: Array) -> Array:
        pairs = np.array([self._pairs(scale) for scale in self.scales])
        return np.asarray(ratios[self._is_live, 0] * self.site_units.sum() / pairs)

    @property
    def has_sound_bound(self) -> bool:
        return bool(
            self.residuals.moments is not None
            and len(self.sites) >= _MANY_UNITS
            and self._law.rarity[self._is_live].max() <= _LARGEST_RARITY
        )

    # Replicates

    @property
    def work(self) -> float:
        components = self.residuals.observed.values.shape[1]
        products = components * sum(matrix.nnz for matrix in self._matrices)
        return float(self.residuals.work + products / _PRODUCTS_PER_UNIT)

    @cached_property
    def replicates(self) -> _Ratios:
        count = _LAST_RESORT if is_past_budget(self.work) else FEWEST_REPLICATES
        simulation = Simulation(count, np.random.default_rng(SEED), 1, None)
        blocks = simulation.blocks(self._drawn, self.residuals.width)
        return _Ratios(*map(np.hstack, zip(*blocks, strict=True)))

    def simulated(self, generator: np.random.Generator, size: int) -> Array:
        return self.statistics_of(self._drawn(generator, size))

    def statistics_of(self, ratios: _Ratios) -> Array:
        return np.asarray(self._deviates_of(ratios).max(axis=0))

    def _drawn(self, generator: np.random.Generator, size: int) -> _Ratios:
        return self._ratios_of(self.residuals.drawn(generator, size))

    # From residuals to deviates

    def _pairs(self, scale: Scale) -> float:
        return float(self.site_units @ (scale.matrix @ self.site_units - 1))

    @cached_property
    def _observed(self) -> _Ratios:
        return self._ratios_of(self.residuals.observed)

    def _ratios_of(self, residuals: Residuals) -> _Ratios:
        with np.errstate(all="ignore"):  # A replicate may be fitted perfectly.
            ratios = np.nan_to_num(pair_ratios(residuals, self.sites, self._matrices))
        conditions = ratios[:0] if residuals.conditions is None else residuals.conditions
        return _Ratios(ratios, conditions)

    @cached_property
    def _pilot(self) -> _Ratios:
        """The replicates with the observed table, which is then treated just as they are."""
        return _Ratios(*map(np.hstack, zip(self.replicates, self._observed, strict=True)))

    @cached_property
    def _slopes(self) -> Array:
        """The regression of the ratios on the conditions, which allows for those estimates."""
        ratios, conditions = self._pilot
        centred = conditions - conditions.mean(axis=1, keepdims=True)
        return np.asarray(np.linalg.lstsq(centred.T, ratios.T, rcond=None)[0].T)

    def _adjusted(self, ratios: _Ratios) -> Array:
        if not len(ratios.conditions):
            return ratios.values
        departures = ratios.conditions - self._observed.conditions
        return np.asarray(ratios.values - self._slopes @ departures)

    @cached_property
    def _law(self) -> PairLaw:
        residuals = self.residuals
        with np.errstate(all="ignore"):
            if residuals.moments is None:
                return PairLaw.of_draws(self._adjusted(self._pilot))
            return PairLaw.by_formula(
                residuals.moments, residuals.units, self.sites, self._matrices
            )

    @cached_property
    def _is_live(self) -> Array:
        """Which scales to test. One that a fitted variance matches would only use up the level."""
        is_live = self._law.is_live
        if self.residuals.moments is not None:
            return is_live
        is_open = is_live & (self._law.sd[:, 0] ** 2 > _LEAST_LEFT * self._pilot.values.var(axis=1))
        return is_open if is_open.any() else is_live

    def _deviates_of(self, ratios: _Ratios) -> Array:
        law, adjusted = self._law, self._adjusted(ratios)
        is_nearest = np.array([scale.neighbours == _NEAREST for scale in self._scales])
        with np.errstate(all="ignore"):
            alike, unalike = law.deviates(adjusted), -law.standardised(adjusted)
        return np.vstack([alike[self._is_live], unalike[self._is_live & is_nearest]])
