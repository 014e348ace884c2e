"""Pictures of means and effects."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from logitgof.core import (
    axes_or_new,
    legend_below,
    literal,
    log_axis,
    pyplot,
)
from logitgof.inputs.formulas import floats
from logitgof.models import colour_of
from logitgof.regression.effects._question import Question
from logitgof.regression.effects._tables import means

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 41
_AXES = {
    "difference": "difference in probability",
    "ratio": "ratio of probabilities",
    "odds_ratio": "odds ratio",
    "slope": "change in probability",
}


def plot_means(question: Question, name: object, ax: "Axes | None") -> "Axes":
    """A curve runs from the 1st to the 99th percentile, and a level has a point with a bar."""
    variable = question.variable(name)
    values = None
    if not variable.is_binary:
        ends = floats(pd.Series(variable.quantiles([0.01, 0.99, 0, 1])))
        low, high = ends[:2] if ends[0] < ends[1] else ends[2:]
        grid = np.linspace(low, high, _POINTS // 2)
        values = sorted(
            {*variable.in_units(grid), *variable.quantiles(np.linspace(0.01, 0.99, _POINTS // 2))}
        )
    table, ax = means(question, name, values), axes_or_new(ax)
    x, keys = table.iloc[:, 0], list(table.columns[1 : table.columns.get_loc("estimate")])
    series = list(table.groupby(keys, sort=False, dropna=False)) if keys else [((), table)]
    for place, (key, own) in enumerate(series):
        colour = colour_of(place, len(series))
        label = literal(
            ", ".join(f"{column} = {value}" for column, value in zip(keys, key, strict=True))
        )
        if values is None:
            at = np.arange(len(own)) + 0.5 * (place - (len(series) - 1) / 2) / len(series)
            ax.vlines(at, own.low, own.high, colour)
            ax.plot(at, own.estimate, "o", color=colour, label=label)
        else:
            ax.fill_between(x[own.index], own.low, own.high, color=colour, alpha=0.18, lw=0)
            ax.plot(x[own.index], own.estimate, color=colour, label=label)
    if values is None:
        ticks = [literal(variable.shown(value)) for value in x.drop_duplicates()]
        ax.set_xticks(range(len(ticks)), ticks, rotation=90 * (sum(map(len, ticks)) > 50))
        ax.set_xlim(-0.5, len(ticks) - 0.5)
    else:
        ax.tick_params("x", labelrotation=30 * variable.is_date)
        rug = variable.quantiles(np.linspace(0.01, 0.99, 99))
        ax.plot(rug, np.full(len(rug), 0.02), "k|", alpha=0.3, transform=ax.get_xaxis_transform())
    ax.set(
        xlabel=literal(variable.name),
        ylabel=f"mean probability, with {100 * question.level:g}% limits",
    )
    if keys:
        legend_below(ax)
    return ax


def plot_effects(table: pd.DataFrame, scale: str, level: float, ax: "Axes | None") -> "Axes":
    """Draw a forest plot of a table of effects."""
    keys = table.columns[2 : table.columns.get_loc("estimate")]
    labels = [
        literal(
            f"{row.variable}: {row.contrast}" + "".join(f", {key} = {row[key]}" for key in keys)
        )
        for _, row in table.iterrows()
    ]
    if ax is None:
        ax = pyplot().subplots(figsize=(7, 1.2 + 0.28 * len(table)), layout="constrained")[1]
    is_ratio, y = scale.endswith("ratio"), np.arange(len(table))
    with np.errstate(divide="ignore"):
        points = table[["estimate", "low", "high"]].to_numpy(float).T
        is_finite = np.isfinite(np.log(points) if is_ratio else points)
    ax.update_datalim(np.column_stack([points[is_finite], np.tile(y, (3, 1))[is_finite]]))
    ax.plot(points[0, is_finite[0]], y[is_finite[0]], "o", color="C0")
    ax.axvline(1.0 * is_ratio, color="0.5", lw=1, ls="--")
    if is_ratio:
        log_axis(ax)
    else:
        ax.locator_params("x", nbins=5)
    edges = ax.set_xlim(ax.get_xlim())
    low, high = np.clip(points[1:], *edges)
    ax.hlines(y, low, high, "C0")
    for side, marker in enumerate("<>"):
        for place in y[~is_finite[side + 1] & ~np.isnan(points[side + 1])]:
            ax.plot(edges[side], place, f"C0{marker}", clip_on=False)
    for place in y[~is_finite[0]]:
        _write_estimate(ax, place, points[0, place])
    ax.set_yticks(y, labels)
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel=f"{_AXES[scale]}, with {100 * level:g}% limits")
    return ax


def _write_estimate(ax: "Axes", place: int, value: float) -> None:
    """One that is off the axis is written at its own end, above any interval."""
    is_right = value == np.inf
    ax.text(
        0.98 if is_right else 0.02,
        place,
        "not determined" if np.isnan(value) else f"{value:g} (separated)",
        ha="right" if is_right else "left",
        va="center" if np.isnan(value) else "bottom",
        size="small",
        color="0.4",
        transform=ax.get_yaxis_transform(),
    )
