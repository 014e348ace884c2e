"""The dose-response curve, with its background and its controls."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from logitgof.core import Array, axes_or_new, legend_above, literal
from logitgof.models import equal_bins, mark_control, plot_observed
from logitgof.models.bioassay._data import Bioassay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOSES, _BINS = 30, 12
# The controls stand this share of the doses' range to the left of the lowest.
_GAP = 0.25


def plot_dose_response(
    data: Bioassay,
    column: int,
    curve: Callable[[Array], Array],
    rate: float,
    ax: "Axes | None",
    level: float,
) -> "Axes":
    ax, x, n = axes_or_new(ax), data.rows.design[:, column], data.counts.sum(axis=0)
    grid, is_control = np.linspace(x.min(), x.max(), 200), data.is_control
    place = x.min() - _GAP * np.ptp(x)
    x, bins = np.where(is_control, place, x), np.arange(len(x))
    if len(x) > _MOST_DOSES:
        bins = np.unique(np.where(is_control, -1, equal_bins(x, n, _BINS)), return_inverse=True)[1]
    trials, label = np.bincount(bins, n), f"observed, {100 * level:g}% interval"
    centres, shares = (np.bincount(bins, own) / trials for own in (x * n, data.counts[1]))
    plot_observed(ax, centres, shares, trials, level, label=label)
    ax.plot(grid, curve(grid), label=f"fitted, {data.family.link.name}")
    ax.axhline(rate, color="0.5", ls="--", lw=1, label=f"background, {rate:.2g}")
    if is_control.any():
        mark_control(ax, place, place + 0.8 * _GAP * np.ptp(grid))
    ax.set(
        xlabel=literal(data.rows.names[column]), ylabel="proportion", title="Observed and fitted"
    )
    legend_above(ax, 2, 2)
    ax.set_yticks(
        [tick for tick in ax.get_yticks() if max(ax.get_ylim()[0], -1e-9) <= tick <= 1.001]
    )
    return ax
