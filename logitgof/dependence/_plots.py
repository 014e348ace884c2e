"""Pictures of dependence, each in the band of independent rows."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special

from logitgof.core import Array, Simulation, axes_or_new, literal, log_axis
from logitgof.dependence._analysis import DependenceAnalysis
from logitgof.dependence._neighbours import Layout
from logitgof.dependence._pairs import pair_ratios, site_totals
from logitgof.dependence._residuals import Residuals, RowResiduals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 12
_MOST_POINTS = 400
# Each site is paired with up to half of the others, while the pairs are at most so many.
_MOST_PAIRS, _FEWEST_NEIGHBOURS = 1_000_000, 16
# Distances whose logarithms agree to so many decimals are one lag.
_LAG_DECIMALS = 6
# The axis is logarithmic if the distances span more than this factor.
_WIDE_SPAN = 30


def plot_correlogram(
    analysis: DependenceAnalysis, label: str, ax: "Axes | None", simulation: Simulation
) -> "Axes":
    """Draw the residuals' correlation against their distance, which the `label` names."""
    layout, units = analysis.layout, analysis.site_units
    identity = layout.scales[0].matrix
    distances, rings = _rings(layout)
    pairs = np.array([units @ (units - 1), *(units @ (ring @ units) for ring in rings)])
    has_pairs = pairs > 0
    has_pairs[0] = analysis.has_shared_sites

    def correlations(residuals: Residuals) -> Array:
        ratios = pair_ratios(residuals, analysis.sites, [identity, *rings])
        ratios[1:] += 1  # A ring holds no site with itself, so nothing is to be taken out.
        return np.asarray(ratios[has_pairs] * units.sum() / pairs[has_pairs, None])

    observed, low, high = _with_band(correlations, analysis.residuals, simulation)
    x = np.append(0.0, distances)[has_pairs]
    ax = _drawn(x, observed, low, high, "o-", ax)
    if 0 < _WIDE_SPAN * x[0] < x[-1]:
        log_axis(ax)
    ax.set(xlabel=literal(label), ylabel="correlation of the residuals", title="Correlogram")
    return ax


def plot_group_totals(
    source: RowResiduals, groups: Array, name: str, ax: "Axes | None", simulation: Simulation
) -> "Axes":
    """Draw the ordered totals of the `groups`, which number the user's rows."""
    codes = np.unique(groups[source.rows], return_inverse=True)[1]
    units = np.bincount(codes, source.units)
    # Many groups are drawn at so many ranks.
    count = len(units) * source.observed.values.shape[1]
    quantiles = special.ndtri((np.arange(count) + 0.5) / count)
    grid = np.linspace(quantiles[0], quantiles[-1], _MOST_POINTS)
    ranks = np.unique(np.minimum(np.searchsorted(quantiles, grid), count - 1))

    def ordered(residuals: Residuals) -> Array:
        totals = (
            site_totals(residuals.values, codes, len(units))
            / np.sqrt(np.maximum(units, 1))[:, None]
        )
        spread = np.sqrt(residuals.squares / units.sum() * len(units) / count)
        return np.asarray(np.sort(totals.reshape(count, -1), axis=0)[ranks] / spread)

    ax = _drawn(quantiles[ranks], *_with_band(ordered, source, simulation), "o", ax)
    ax.set(
        xlabel="normal quantile",
        ylabel="a group's total residual, standardised",
        title=literal(f"Groups of {name}"),
    )
    return ax


def _with_band(
    measure: Callable[[Residuals], Array], source: RowResiduals, simulation: Simulation
) -> tuple[Array, Array, Array]:
    """Return the observed values of a `measure`, and their pointwise 95% limits."""
    with np.errstate(all="ignore"):
        blocks = simulation.blocks(lambda *draw: measure(source.drawn(*draw)), source.width)
        low, high = np.nanquantile(np.hstack(list(blocks)), [0.025, 0.975], axis=1)
    return measure(source.observed)[:, 0], low, high


def _drawn(x: Array, y: Array, low: Array, high: Array, style: str, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    band = "95% of independent data"
    if len(x) > 1:
        ax.fill_between(x, low, high, color="0.85", label=band)
    else:
        ax.vlines(x, low, high, color="0.85", lw=10, label=band)
    ax.axhline(0, color="0.4", lw=0.8)
    ax.plot(x, y, style, ms=4, label="observed")
    ax.legend(fontsize="small")
    return ax


def _rings(layout: Layout) -> tuple[Array, list[sparse.csr_array]]:
    """Bin the pairs of sites by distance. Return each bin's mean distance, and its matrix."""
    if layout.count < 2:
        return np.zeros(0), []
    affordable = max(_MOST_PAIRS // layout.count, _FEWEST_NEIGHBOURS)
    distances, others = layout.nearest(min(affordable, max(layout.count // 2, 2)))
    # Past the usual site's last neighbour, only the loneliest sites would have pairs.
    is_near = np.isfinite(distances) & (distances <= np.median(distances[:, -1]))
    sites, others, distances = np.nonzero(is_near)[0], others[is_near], distances[is_near]
    if not len(sites):
        return np.zeros(0), []
    lags = np.round(np.log(distances), _LAG_DECIMALS)
    edges = np.unique(lags)
    if len(edges) > _BINS:  # Each bin has over one pair for each site, and they grow.
        least = min(1.5 * layout.count / len(lags), 1 / _BINS)
        shares = np.maximum(np.geomspace(least, 1, _BINS), least * np.arange(1, _BINS + 1))
        edges = np.unique(np.quantile(lags, shares, method="higher"))
    bins = np.searchsorted(edges, lags)
    shape = layout.count, layout.count
    rings = [
        sparse.csr_array((np.ones(chosen.sum()), (sites[chosen], others[chosen])), shape)
        for chosen in bins == np.arange(len(edges))[:, None]
    ]
    return np.bincount(bins, distances) / np.bincount(bins), rings
