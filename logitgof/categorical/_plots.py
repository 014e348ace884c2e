"""Pictures of an ordinal or multinomial fit."""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from logitgof.categorical._search import CategorySearch
from logitgof.core._plotting import axes_or_new, legend_below, literal, pyplot
from logitgof.core._results import clopper_pearson
from logitgof.search._covariates import Covariate
from logitgof.search._drawing import coarseness, equal_bins, mark_axis, split

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS, _FEWEST_BINS, _OUTCOMES_PER_CELL = 12, 4, 8
_Z = 1.96


def plot_shares(
    search: CategorySearch, covariates: Sequence[Covariate], ax: "Axes | None"
) -> "Axes":
    """With no covariate the axis is the risk score. A second one gives each part a marker."""
    ax, labels, n = axes_or_new(ax), search.data.labels, search.counts
    along, *others = sorted(covariates, key=coarseness) or [
        Covariate("risk score", "", search.predictor)
    ]
    everything = np.ones(len(n), dtype=bool)
    series = (
        dict(islice(split(others[0], everything, n).items(), 4)) if others else {"": everything}
    )
    count = (
        len(n) if along.levels is not None else max(_bin_count(search) // len(series), _FEWEST_BINS)
    )
    for place, (part, members) in enumerate(series.items()):
        bins = equal_bins(along.values[members], n[members], count)
        sizes = np.bincount(bins, n[members])
        x = np.bincount(bins, (along.values * n)[members]) / sizes
        x += (along.levels is not None) * 0.7 * (place - (len(series) - 1) / 2) / len(series)
        marker, line = "os^D"[place], ["-", "--", ":", "-."][place]
        for k, label in enumerate(labels):
            seen = np.bincount(bins, search.pooled.counts[k, members]) / sizes
            due = np.bincount(bins, (search.probabilities[k] * n)[members]) / sizes
            colour = _colour(k, search)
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


def plot_category_calibration(search: CategorySearch, ax: "Axes | None") -> "Axes":
    ax, n, top = axes_or_new(ax), search.counts, 0.0
    for k, (label, p) in enumerate(zip(search.data.labels, search.probabilities, strict=True)):
        bins = equal_bins(p, n, _bin_count(search))
        sizes, events = np.bincount(bins, n), np.bincount(bins, search.pooled.counts[k])
        x, seen, (low, high) = (
            np.bincount(bins, p * n) / sizes,
            events / sizes,
            clopper_pearson(events, sizes, 0.95),
        )
        ax.vlines(x, low, high, _colour(k, search), lw=1, alpha=0.3)
        ax.plot(x, seen, "o", color=_colour(k, search), ms=4.5, label=literal(str(label)))
        top = max(top, x.max(), seen.max())
    ax.plot([0, top], [0, top], "--", color="0.4", lw=1)
    ax.set(
        xlabel="fitted probability",
        ylabel="observed share, 95% interval",
        title="Calibration by category",
    )
    legend_below(ax)
    return ax


def plot_slopes(search: CategorySearch, name: str, ax: "Axes | None") -> "Axes":
    ax, table = axes_or_new(ax), search.threshold_slopes(name)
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


def _bin_count(search: CategorySearch) -> int:
    cells = search.counts.sum() / len(search.data.labels) / _OUTCOMES_PER_CELL
    return int(np.clip(cells, _FEWEST_BINS, _MOST_BINS))


def _colour(category: int, search: CategorySearch) -> Any:
    count = len(search.data.labels)
    if count <= 10:
        return f"C{category}"
    return pyplot().get_cmap("turbo")(category / (count - 1))
