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


_MOST_BINS, _FEWEST_BINS, _OUTCOMES_PER_CELL = 12, 4, 8
_Z = 1.96


def plot_shares(
    data: Categorical, probabilities: Array, covariates: Sequence[Covariate], ax: "Axes | None"
) -> "Axes":
    """Draw along the first covariate. A second one gives each of its parts a marker."""
    ax, labels, n = axes_or_new(ax), data.labels, data.counts.sum(axis=0)
    along, *others = sorted(covariates, key=coarseness)
    everything = np.ones(len(n), dtype=bool)
    series = (
        dict(islice(split(others[0], everything, n).items(), 4)) if others else {"": everything}
    )
    count = (
        len(n) if along.levels is not None else max(_bin_count(data) // len(series), _FEWEST_BINS)
    )
    for place, (part, members) in enumerate(series.items()):
        bins = equal_bins(along.values[members], n[members], count)
        sizes = np.bincount(bins, n[members])
        x = np.bincount(bins, (along.values * n)[members]) / sizes
        x += (along.levels is not None) * 0.7 * (place - (len(series) - 1) / 2) / len(series)
        marker, line = "os^D"[place], ["-", "--", ":", "-."][place]
        for k, label in enumerate(labels):
            seen = np.bincount(bins, data.counts[k, members]) / sizes
            due = np.bincount(bins, (probabilities[k] * n)[members]) / sizes
            colour = colour_of(k, len(data.labels))
            if along.levels is None:
                margin = _Z * np.sqrt(due * (1 - due) / sizes)
                ax.fill_between(
                    x,
                    np.maximum(due - margin, 0),
                    np.minimum(due + margin, 1),
                    color=colour,
                    alpha=0.12 / len(series),
                    lw=0,
                )
            ax.plot(x, due, line if along.levels is None else "_", color=colour, ms=22)
            ax.plot(
                x, seen, marker, color=colour, ms=4.5, label=None if place else literal(str(label))
            )
        if others:
            ax.plot([], [], marker + line, color="0.4", ms=4.5, label=part)
    mark_axis(ax, along)
    ax.set(ylabel="share of each category", title="Observed (points) and fitted (lines)")
    legend_below(ax)
    return ax


def plot_category_calibration(data: Categorical, probabilities: Array, ax: "Axes | None") -> "Axes":
    ax, n, top = axes_or_new(ax), data.counts.sum(axis=0), 0.0
    for k, (label, p) in enumerate(zip(data.labels, probabilities, strict=True)):
        bins = equal_bins(p, n, _bin_count(data))
        sizes, events = np.bincount(bins, n), np.bincount(bins, data.counts[k])
        x = np.bincount(bins, p * n) / sizes
        seen = events / sizes
        low, high = clopper_pearson(events, sizes, 0.95)
        ax.vlines(x, low, high, colour_of(k, len(data.labels)), lw=1, alpha=0.3)
        ax.plot(
            x, seen, "o", color=colour_of(k, len(data.labels)), ms=4.5, label=literal(str(label))
        )
        top = max(top, x.max(), seen.max())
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
    columns, cuts = table.groupby("column", sort=False), table.threshold.unique()
    for place, (column, own) in enumerate(columns):
        x = np.arange(len(own)) + 0.4 * (place - (len(columns) - 1) / 2) / len(columns)
        ax.errorbar(x, own.slope, _Z * own.error, fmt="o", color=f"C{place}", label=literal(column))
        ax.axhline(own.common.iloc[0], ls="--", lw=1, color=f"C{place}")
    ax.set_xticks(
        range(len(cuts)),
        [literal(cut.replace("|", "|\n") if len(cut) > 9 else cut) for cut in cuts],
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
