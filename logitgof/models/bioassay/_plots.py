"""The dose-response curve, with its background and its controls."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from logitgof.core import Array, axes_or_new, legend_above, literal
from logitgof.models import equal_bins, mark_control, plot_observed
from logitgof.models.bioassay._data import Bioassay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More doses than this are shown in so many bins.
_MOST_DOSES, _BINS = 30, 12
_POINTS_ON_THE_CURVE = 200
# No other tick stands within this share of the gap from the controls' own.
_CLEAR_OF_TICKS = 0.8
# The range of a proportion, with room for a tick's rounding.
_LOWEST_TICK, _HIGHEST_TICK = -1e-9, 1.001
# The controls stand this share of the doses' range to the left of the lowest.
_GAP = 0.25


def plot_dose_response(
    data: Bioassay,
    column: int,
    curve: Callable[[Array], Array],
    rate: float,
    lapse: float,
    ax: "Axes | None",
    level: float,
) -> "Axes":
    ax = axes_or_new(ax)
    doses = data.rows.design[:, column]
    control_place = doses.min() - _GAP * np.ptp(doses)
    _plot_groups(ax, data, np.where(data.is_control, control_place, doses), level)
    grid = np.linspace(doses.min(), doses.max(), _POINTS_ON_THE_CURVE)
    ax.plot(grid, curve(grid), label=f"fitted, {data.family.link.name}")
    if rate or not lapse:
        ax.axhline(rate, color="0.5", ls="--", lw=1, label=f"background, {rate:.2g}")
    if lapse:
        ax.axhline(1 - lapse, color="0.5", ls=":", lw=1, label=f"lapse, {lapse:.2g}")
    if data.is_control.any():
        mark_control(ax, control_place, control_place + _CLEAR_OF_TICKS * _GAP * np.ptp(grid))
    ax.set(
        xlabel=literal(data.rows.names[column]), ylabel="proportion", title="Observed and fitted"
    )
    legend_above(ax, 2, 2)
    lowest = max(ax.get_ylim()[0], _LOWEST_TICK)
    ax.set_yticks([tick for tick in ax.get_yticks() if lowest <= tick <= _HIGHEST_TICK])
    return ax


def _plot_groups(ax: "Axes", data: Bioassay, x: Array, level: float) -> None:
    """Draw the observed shares at `x`, in bins if they are many. The controls have their own."""
    n = data.counts.sum(axis=0)
    bins = np.arange(len(x))
    if len(x) > _MOST_DOSES:
        bins = np.where(data.is_control, -1, equal_bins(x, n, _BINS))
        bins = np.unique(bins, return_inverse=True)[1]
    trials = np.bincount(bins, n)
    centres = np.bincount(bins, x * n) / trials
    shares = np.bincount(bins, data.counts[1]) / trials
    plot_observed(ax, centres, shares, trials, level, label=f"observed, {100 * level:g}% interval")
