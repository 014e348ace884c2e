"""Pictures of means and effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InputError,
    axes_or_new,
    legend_below,
    literal,
    log_axis,
    pyplot,
)
from logitgof.inputs.formulas import floats
from logitgof.models import colour_of
from logitgof.regression.effects._contrasts import Contrast
from logitgof.regression.effects._question import RATIO_SCALES, Question
from logitgof.regression.effects._tables import Effects, means
from logitgof.regression.estimates import Variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A curve and its rug run between these quantiles.
_ENDS = 0.01, 0.99
# A curve has so many evenly spaced points, and as many at evenly spaced quantiles.
_POINTS = 20
# The rug has a mark at each percentile.
_RUG_MARKS = 99
# Levels whose names have more characters than this, in all, are written upright.
_MOST_FLAT_CHARACTERS = 50
# A narrower part of a bar has no room for its percentage.
_NARROWEST_LABELLED = 0.06
_AXES = {
    "difference": "difference in probability",
    "ratio": "ratio of probabilities",
    "odds_ratio": "odds ratio",
    "slope": "change in probability",
}

_FARTHEST_LIMIT = 1e4


def plot_means(question: Question, name: object, ax: "Axes | None") -> "Axes":
    """Draw a curve with a band along a number, or a point with a bar at each level."""
    variable = question.variable(name)
    table = means(question, name, None if variable.is_binary else _values_along(variable))
    return _plot_along(
        table, variable, f"mean probability, with {100 * question.level:g}% limits", ax
    )


def plot_against(
    question: Question, name: object, reference: Any, asked_scale: str | None, ax: "Axes | None"
) -> "Axes":
    """Draw the effect of each value of a variable against the `reference`."""
    variable, scale = question.variable(name), question.scale(asked_scale)
    if scale == "slope" or np.ndim(reference):
        raise InputError("reference= takes one value, and a scale other than 'slope'.")
    (reference,) = variable.checked(reference)
    values = variable.usual_values(False) if variable.is_binary else _values_along(variable)
    if not variable.is_factor:
        values = sorted(
            {reference, *(map(variable.dosed, values) if scale == "odds_ratio" else values)}
        )
    contrasts = [Contrast(variable, reference, value) for value in values]
    table = Effects(question, contrasts, scale).table.iloc[:, 1:]
    along = pd.Series(values, dtype=object).repeat(len(table) // len(values)).infer_objects()
    table = table.assign(contrast=along.array)
    no_effect = float(scale in RATIO_SCALES)
    table.loc[table.contrast == reference, ["estimate", "low", "high"]] = no_effect
    label = (
        f"{_AXES[scale]} against {literal(variable.shown(reference))}, with "
        f"{100 * question.level:g}% limits"
    )
    ax = _plot_along(table, variable, label, ax)
    ax.axhline(no_effect, color="0.5", lw=1, ls="--")
    if no_effect:
        log_axis(ax, "y")
    return ax


def plot_stacked(question: Question, name: object, ax: "Axes | None") -> "Axes":
    """Draw a bar for each value, which the outcomes share by their mean probabilities."""
    variable, outcomes = question.variable(name), question.outcomes
    table = means(question, name, None)
    shares = table.estimate.to_numpy().reshape(-1, len(outcomes)).T
    heads = table.iloc[:: len(outcomes), : 1 + len(question.groups.labels.columns)]
    if len(outcomes) == 1:
        outcomes, shares = ["event", "no event"], np.vstack([shares, 1 - shares])
    labels = [
        ", ".join(
            [
                variable.shown(value),
                *(
                    f"{key} = {group}"
                    for key, group in zip(question.groups.labels, groups, strict=True)
                ),
            ]
        )
        for value, *groups in heads.itertuples(index=False)
    ]
    if ax is None:
        ax = pyplot().subplots(figsize=(7, 1.8 + 0.45 * len(labels)), layout="constrained")[1]
    is_ordered = question.pooled_fit.model.predicted().is_ordinal
    shades = pyplot().get_cmap("Blues")(np.linspace(0.15, 0.7, len(outcomes)))
    for place, (outcome, share) in enumerate(zip(outcomes, shares, strict=True)):
        colour = shades[place] if is_ordered else colour_of(place, len(outcomes))
        left = shares[:place].sum(axis=0)
        bars = ax.barh(
            range(len(labels)),
            share,
            0.7,
            left,
            color=colour,
            ec="white",
            label=literal(str(outcome)),
        )
        texts = [f"{value:.0%}" if value >= _NARROWEST_LABELLED else "" for value in share]
        ax.bar_label(bars, texts, label_type="center", size="small")
    ax.set_yticks(range(len(labels)), list(map(literal, labels)))
    ax.set(
        xlim=(0, 1),
        ylim=(len(labels) - 0.5, -0.5),
        xlabel="mean probability",
        ylabel=literal(variable.name),
    )
    legend_below(ax)
    return ax


def _plot_along(table: pd.DataFrame, variable: Variable, label: str, ax: "Axes | None") -> "Axes":
    """The table has the variable's values, then any groups and outcomes, and then the estimates."""
    has_levels = variable.is_binary
    ax = axes_or_new(ax)
    x = table.iloc[:, 0]
    keys = list(table.columns[1 : table.columns.get_loc("estimate")])
    series = list(table.groupby(keys, sort=False, dropna=False)) if keys else [((), table)]
    for place, (key, rows) in enumerate(series):
        colour = colour_of(place, len(series))
        name = literal(
            ", ".join(f"{column} = {value}" for column, value in zip(keys, key, strict=True))
        )
        if has_levels:
            # The series stand side by side, within half of the gap between two levels.
            at = np.arange(len(rows)) + 0.5 * (place - (len(series) - 1) / 2) / len(series)
            ax.vlines(at, rows.low, rows.high, colour)
            ax.plot(at, rows.estimate, "o", color=colour, label=name)
        else:
            ax.fill_between(x[rows.index], rows.low, rows.high, color=colour, alpha=0.18, lw=0)
            ax.plot(x[rows.index], rows.estimate, color=colour, label=name)
    if has_levels:
        _name_levels(ax, [literal(variable.shown(value)) for value in x.drop_duplicates()])
    else:
        ax.tick_params("x", labelrotation=30 if variable.is_date else 0)
        rug = variable.quantiles(np.linspace(*_ENDS, _RUG_MARKS))
        ax.plot(rug, np.full(len(rug), 0.02), "k|", alpha=0.3, transform=ax.get_xaxis_transform())
    ax.set(xlabel=literal(variable.name), ylabel=label)
    if keys:
        legend_below(ax)
    return ax


def _values_along(variable: Variable) -> list[Any]:
    """Return the points of a curve: between its usual ends or, if those tie, over the range."""
    low, high, least, most = floats(pd.Series(variable.quantiles([*_ENDS, 0, 1])))
    grid = np.linspace(low, high, _POINTS) if low < high else np.linspace(least, most, _POINTS)
    return sorted({*variable.in_units(grid), *variable.quantiles(np.linspace(*_ENDS, _POINTS))})


def _name_levels(ax: "Axes", names: list[str]) -> None:
    is_crowded = sum(map(len, names)) > _MOST_FLAT_CHARACTERS
    ax.set_xticks(range(len(names)), names, rotation=90 if is_crowded else 0)
    ax.set_xlim(-0.5, len(names) - 0.5)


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
    y = np.arange(len(table))
    points = table[["estimate", "low", "high"]].to_numpy(float).T
    is_finite = scale_axis(ax, points, y, scale in RATIO_SCALES)
    ax.plot(points[0, is_finite[0]], y[is_finite[0]], "o", color="C0")
    ax.axvline(float(scale in RATIO_SCALES), color="0.5", lw=1, ls="--", zorder=1)
    draw_intervals(ax, y, points[1:], is_finite[1:], "C0")
    for place in y[~is_finite[0]]:
        _write_estimate(ax, place, points[0, place])
    ax.set_yticks(y, labels)
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel=f"{_AXES[scale]}, with {100 * level:g}% limits")
    return ax


def scale_axis(ax: "Axes", points: Array, y: Array, is_ratio: bool) -> Array:
    """Fix the axis around the (3, rows) estimates and limits, and mark those that it can show."""
    with np.errstate(divide="ignore"):
        is_finite = np.isfinite(np.log(points) if is_ratio else points)
    if is_ratio:  # A limit that is far beyond every estimate would flatten the other intervals.
        estimates = points[0, is_finite[0]]
        is_finite[1] &= points[1] > estimates.min(initial=1) / _FARTHEST_LIMIT
        is_finite[2] &= points[2] < estimates.max(initial=1) * _FARTHEST_LIMIT
    ax.update_datalim(np.column_stack([points[is_finite], np.tile(y, (3, 1))[is_finite]]))
    ax.update_datalim([(float(is_ratio), y[0])])
    if is_ratio:
        ax.set_xscale("log")
    ax.autoscale_view()
    if is_ratio:
        log_axis(ax)
    else:
        ax.locator_params("x", nbins=5)
    ax.set_xlim(ax.get_xlim())
    return np.asarray(is_finite)


def draw_intervals(ax: "Axes", y: Array, limits: Array, is_finite: Array, colour: str) -> None:
    """Draw each interval, with an arrow at the edge for an endless limit."""
    edges = ax.get_xlim()
    low, high = np.clip(limits, *edges)
    ax.hlines(y, low, high, colour)
    for side, marker in enumerate("<>"):
        for place in y[~is_finite[side] & ~np.isnan(limits[side])]:
            ax.plot(edges[side], place, marker, color=colour, clip_on=False)


def _write_estimate(ax: "Axes", place: int, value: float) -> None:
    """Write an estimate that is off the axis at its own end, above any interval."""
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
