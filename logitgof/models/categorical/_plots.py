"""Pictures of an ordinal or multinomial fit."""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from logitgof.core import Array, axes_or_new, clopper_pearson, legend_below, literal
from logitgof.models import coarseness, colour_of, equal_bins, mark_axis, split
from logitgof.models.categorical.fitting import Categorical
from logitgof.verdict import Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A bin gets this many outcomes for each category, so that its shares are steady.
_OUTCOMES_PER_CELL = 8
_FEWEST_BINS = 4
_MOST_BINS = 12
# The normal quantile of a 95% interval.
_Z = 1.96
# A second covariate is drawn in as many parts as there are styles.
_MARKERS = "os^D"
_LINES = ("-", "--", ":", "-.")
# A longer name of a threshold takes two lines, so that it clears its neighbours.
_LONGEST_TICK = 9


def plot_shares(
    data: Categorical, probabilities: Array, covariates: Sequence[Covariate], ax: "Axes | None"
) -> "Axes":
    """Draw along the first covariate. A second one gives each of its parts a marker."""
    ax = axes_or_new(ax)
    labels = data.labels
    n = data.counts.sum(axis=0)
    along, *others = sorted(covariates, key=coarseness)
    everything = np.ones(len(n), dtype=bool)
    if others:
        series = dict(islice(split(others[0], everything, n).items(), len(_MARKERS)))
    else:
        series = {"": everything}
    has_levels = along.levels is not None
    bin_count = len(n) if has_levels else max(_bin_count(data) // len(series), _FEWEST_BINS)
    for place, (series_label, members) in enumerate(series.items()):
        bins = equal_bins(along.values[members], n[members], bin_count)
        sizes = np.bincount(bins, n[members])
        x = np.bincount(bins, (along.values * n)[members]) / sizes
        if has_levels:
            # The series stand side by side at each level.
            x += 0.7 * (place - (len(series) - 1) / 2) / len(series)
        marker = _MARKERS[place]
        line = _LINES[place]
        for k, label in enumerate(labels):
            observed = np.bincount(bins, data.counts[k, members]) / sizes
            fitted = np.bincount(bins, (probabilities[k] * n)[members]) / sizes
            colour = colour_of(k, len(data.labels))
            if not has_levels:
                margin = _Z * np.sqrt(fitted * (1 - fitted) / sizes)
                ax.fill_between(
                    x,
                    np.maximum(fitted - margin, 0),
                    np.minimum(fitted + margin, 1),
                    color=colour,
                    alpha=0.12 / len(series),
                    lw=0,
                )
            ax.plot(x, fitted, "_" if has_levels else line, color=colour, ms=22)
            ax.plot(
                x,
                observed,
                marker,
                color=colour,
                ms=4.5,
                label=None if place else literal(str(label)),
            )
        if others:
            ax.plot([], [], marker + line, color="0.4", ms=4.5, label=series_label)
    mark_axis(ax, along)
    ax.set(ylabel="share of each category", title="Observed (points) and fitted (lines)")
    legend_below(ax)
    return ax


def plot_category_calibration(data: Categorical, probabilities: Array, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    n = data.counts.sum(axis=0)
    top = 0.0
    for k, (label, p) in enumerate(zip(data.labels, probabilities, strict=True)):
        bins = equal_bins(p, n, _bin_count(data))
        sizes = np.bincount(bins, n)
        events = np.bincount(bins, data.counts[k])
        x = np.bincount(bins, p * n) / sizes
        observed = events / sizes
        low, high = clopper_pearson(events, sizes, 0.95)
        ax.vlines(x, low, high, colour_of(k, len(data.labels)), lw=1, alpha=0.3)
        ax.plot(
            x,
            observed,
            "o",
            color=colour_of(k, len(data.labels)),
            ms=4.5,
            label=literal(str(label)),
        )
        top = max(top, x.max(), observed.max())
    ax.plot([0, top], [0, top], "--", color="0.4", lw=1)
    ax.set(
        xlabel="fitted probability",
        ylabel="observed share, 95% interval",
        title="Calibration by category",
    )
    legend_below(ax)
    return ax


def plot_slopes(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    columns = table.groupby("column", sort=False)
    cuts = table.threshold.unique()
    for place, (column, slopes) in enumerate(columns):
        x = np.arange(len(slopes)) + 0.4 * (place - (len(columns) - 1) / 2) / len(columns)
        ax.errorbar(
            x, slopes.slope, _Z * slopes.error, fmt="o", color=f"C{place}", label=literal(column)
        )
        ax.axhline(slopes.common.iloc[0], ls="--", lw=1, color=f"C{place}")
    ax.set_xticks(
        range(len(cuts)),
        [literal(cut.replace("|", "|\n") if len(cut) > _LONGEST_TICK else cut) for cut in cuts],
    )
    ax.set(
        xlim=(-0.5, len(cuts) - 0.5),
        ylabel="slope, 95% interval",
        title="Slopes by threshold (dashed: the model)",
    )
    legend_below(ax)
    return ax


def _bin_count(data: Categorical) -> int:
    cells = data.counts.sum() / len(data.labels) / _OUTCOMES_PER_CELL
    return int(np.clip(cells, _FEWEST_BINS, _MOST_BINS))
