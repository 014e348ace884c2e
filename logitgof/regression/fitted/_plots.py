"""Pictures of means, effects and doses."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    UnavailableError,
    axes_or_new,
    check_level,
    clopper_pearson,
    legend_below,
    literal,
    pyplot,
)
from logitgof.inputs.formulas import floats
from logitgof.models import colour_of, equal_bins
from logitgof.regression.fitted._dose_curve import DoseCurve, dose_curves
from logitgof.regression.fitted._doses import dose_for, effective_doses
from logitgof.regression.fitted._effects import Question, means
from logitgof.regression.fitted._fit import Pool
from logitgof.regression.fitted._variables import Groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _MOST_DOSES, _BINS = 41, 30, 12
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
    is_drawn = (np.isfinite(table.estimate) & ((table.estimate > 0) | (not is_ratio))).to_numpy()
    ax.hlines(y[is_drawn], table.low[is_drawn], table.high[is_drawn], "C0")
    ax.plot(table.estimate[is_drawn], y[is_drawn], "o", color="C0")
    for place, value in zip(y[~is_drawn], table.estimate[~is_drawn], strict=True):
        text = "not determined" if np.isnan(value) else f"{value:g} (separated)"
        ax.text(
            0.02,
            place,
            text,
            va="center",
            size="small",
            color="0.4",
            transform=ax.get_yaxis_transform(),
        )
    ax.axvline(1.0 * is_ratio, color="0.5", lw=1, ls="--")
    if is_ratio:
        log_axis(ax)
    else:
        ax.locator_params("x", nbins=5)
    ax.set_yticks(y, labels)
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel=f"{_AXES[scale]}, with {100 * level:g}% limits")
    return ax


def log_axis(ax: "Axes") -> None:
    """Make the horizontal axis logarithmic, with plain numbers at its ticks."""
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = float(np.ptp(np.log10(ax.get_xlim())))
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
        if decades < 0.9
        else ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def plot_dose_curves(
    pool: Pool, by: Any, responses: Any, level: float, ax: "Axes | None"
) -> "Axes":
    """Draw each group's observed shares and fitted curve, on the dose's own axis."""
    (curves, labels), ax = dose_curves(pool, None, None, by, level), axes_or_new(ax)
    pool, dose = curves[0].pool, curves[0].variable
    sample, tested = pool.model.sample, np.concatenate([curve.tested for curve in curves])
    is_log = tested.min() > 0 and any(
        "log" in term.name.replace(dose.name, "") for term in sample.rows.terms
    )
    # A control group stands a little to the left of the lowest dose.
    control = tested.min() / (tested.max() / tested.min()) ** 0.2 if is_log else 0.0
    is_control, codes = np.isinf(sample.offset), Groups.of(pool, by).codes[0]
    x = np.where(is_control, control, dose.numbers[: len(codes)])
    for place, (curve, group) in enumerate(zip(curves, labels.to_dict("records"), strict=True)):
        colour, own = colour_of(place, len(curves)), (codes == place) & np.isfinite(x)
        counts = (sample.counts * sample.copies)[:, own]
        bins = equal_bins(
            x[own],
            counts.sum(axis=0),
            _MOST_DOSES if len(np.unique(x[own])) <= _MOST_DOSES else _BINS,
        )
        trials, weights = np.bincount(bins, counts.sum(axis=0)), sample.weighted_counts[:, own]
        shares = np.bincount(bins, weights[1]) / np.bincount(bins, weights.sum(axis=0))
        low, high = clopper_pearson(shares * trials, trials, level)
        centres = np.bincount(bins, x[own] * counts.sum(axis=0)) / trials
        ax.errorbar(
            centres,
            shares,
            np.abs([shares - low, high - shares]),
            fmt="o",
            ms=4,
            lw=0.7,
            color=colour,
            alpha=0.7,
        )
        grid = (np.geomspace if is_log else np.linspace)(curve.tested[0], curve.tested[-1], 200)
        ax.plot(
            grid,
            _heights(curve, grid),
            color=colour,
            label=literal(", ".join(f"{k} = {v}" for k, v in group.items())),
        )
        for share in [] if responses is None else np.ravel(responses).tolist():
            if (
                np.isfinite(
                    ends := dose_for(curve, check_level(share, "response"), False)[:3]
                ).all()
                and ends[1] > control
            ):
                ax.plot(
                    np.sort(ends),
                    np.repeat(_heights(curve, np.array(ends[:1])), 3),
                    "|-",
                    color=colour,
                    lw=2.5,
                    ms=9,
                )
    if is_log:
        log_axis(ax)
    if is_log and is_control.any():
        ticks = [
            tick
            for tick in ax.get_xticks()
            if math.sqrt(control * tested.min()) < tick <= ax.get_xlim()[1]
        ]
        ax.set_xticks([control, *ticks], ["control", *(f"{tick:g}" for tick in ticks)])
    ax.set(
        xlabel=literal(dose.name),
        ylabel=f"proportion, with {100 * level:g}% interval",
        title="Observed and fitted",
    )
    legend_below(ax)
    return ax


def _heights(curve: DoseCurve, doses: Array) -> Array:
    points = curve.points(doses)
    return np.asarray(
        np.mean(
            [
                fit.model.curves().probabilities(fit.solution, points).values[1]
                for fit in curve.pool.fits
            ],
            axis=0,
        )
    )


def mark_doses(ax: "Axes", pool: Pool, response: float | Sequence[float], level: float) -> None:
    """Draw each dose and its limits on `plot_fit`, at the height of the curve."""
    if (column := pool.model.dose_column) is None:
        raise UnavailableError(
            "Doses are drawn only for a model of the dose alone. Use by=, or effective_dose(at=)."
        )
    (curve,), _ = dose_curves(pool, None, None, None, level)
    names, name = curve.pool.model.rows.names, pool.model.rows.names[column]
    column = names.index(name) if name in names else column
    bottom = ax.get_ylim()[0]
    edges = ax.get_xlim()
    for share, (dose, low, high) in (
        effective_doses(pool, response, level, None, None, None).dropna().iterrows()
    ):
        is_endless = np.array([False, low in (0, -math.inf), high == math.inf])
        design = curve.points(np.where(is_endless, dose, [dose, low, high])).design
        x = np.where(is_endless, [0, *edges], design[:, column])
        (height,) = _heights(curve, np.array([dose]))
        ax.plot([x[0], x[0]], [bottom, height], ":", color="C3", lw=1)
        ax.plot(x[1:], [height, height], "|-", color="C3")
        text = f"ED{100 * share:g} = {dose:.4g}\n({low:.4g} to {high:.4g})"
        text += "" if name == curve.name else literal(f"\nin units of {curve.name}")
        ax.annotate(
            text,
            (x[0], height),
            (6, -6),
            textcoords="offset points",
            va="top",
            color="C3",
            size="small",
        )
    ax.set_ylim(bottom=bottom)
