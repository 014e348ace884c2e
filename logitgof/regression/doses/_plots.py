"""Pictures of doses: a curve for each compound, and the marks of effective doses."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from logitgof.core import (
    Array,
    UnavailableError,
    axes_or_new,
    check_level,
    legend_below,
    literal,
    log_axis,
)
from logitgof.inputs.sources import Rows
from logitgof.models import (
    LINKS,
    BinaryCurves,
    Sample,
    colour_of,
    equal_bins,
    mark_control,
    plot_observed,
)
from logitgof.regression.doses._curve import DoseCurve, dose_curves
from logitgof.regression.doses._doses import effective_doses
from logitgof.regression.doses._risks import Target
from logitgof.regression.doses._search import dose_for
from logitgof.regression.estimates import Groups, PooledFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to so many doses each have a point of their own. More are put in bins.
_MOST_DOSES = 30
_BINS = 12
_CURVE_POINTS = 200
# On a log axis a control group stands left of the lowest dose, by this share of the doses' span.
_CONTROL_GAP = 0.2
# A label within this share of either edge of the axes goes towards their middle.
_EDGE = 0.25


def plot_dose_curves(
    pooled_fit: PooledFit, by: Any, responses: Any, level: float, ax: "Axes | None"
) -> "Axes":
    """Draw each group's observed shares and fitted curve, on the dose's own axis."""
    curves, labels = dose_curves(pooled_fit, None, None, by, level)
    ax = axes_or_new(ax)
    pooled_fit = curves[0].pooled_fit
    dose = curves[0].variable
    sample = pooled_fit.model.sample
    tested = np.concatenate([curve.tested for curve in curves])
    least, most = tested.min(), tested.max()
    is_log = least > 0 and _takes_a_logarithm(sample.rows)
    control = least / (most / least) ** _CONTROL_GAP if is_log else 0.0
    is_control = np.isinf(sample.offset)
    codes = Groups.of(pooled_fit, by).codes[0]
    x = np.where(is_control, control, dose.numbers[: len(codes)])
    colours = [colour_of(place, len(curves)) for place in range(len(curves))]
    groups = labels.to_dict("records") or [{}]
    for place, (curve, group) in enumerate(zip(curves, groups, strict=True)):
        rows = np.flatnonzero((codes == place) & np.isfinite(x))
        _plot_shares(ax, x[rows], sample.take(rows), level, colours[place])
        _plot_curve(ax, curve, group, is_log, colours[place])
    _plot_rates(ax, curves, colours)
    if is_log:
        log_axis(ax)
    ax.set_xlim(ax.get_xlim())  # A far limit of a dose would squeeze the data.
    axis_break = math.sqrt(control * least) if is_log and is_control.any() else None
    if by is None:
        _mark_doses(ax, curves[0], responses, axis_break)
    elif responses is not None:
        for share in np.ravel(responses).tolist():
            for curve, colour in zip(curves, colours, strict=True):
                _plot_dose_bar(ax, curve, check_level(share, "response"), colour)
    if axis_break:
        mark_control(ax, control, axis_break)
    ax.set(
        xlabel=literal(dose.name),
        ylabel=f"proportion, with {100 * level:g}% interval",
        title="Observed and fitted",
    )
    legend_below(ax)
    return ax


def _takes_a_logarithm(rows: Rows) -> bool:
    """Whether some term calls a function such as log, log10 or np.log1p."""
    trees = (tree for term in rows.terms for tree in rows.expressions(term))
    functions = (node.children[0] for tree in trees for node in tree.walk() if node.kind == "call")
    return any("log" in function.text for function in functions)


def _plot_curve(
    ax: "Axes", curve: DoseCurve, group: Mapping[str, Any], is_log: bool, colour: Any
) -> None:
    spaced = np.geomspace if is_log else np.linspace
    grid = spaced(curve.tested[0], curve.tested[-1], _CURVE_POINTS)
    label = literal(", ".join(f"{name} = {value}" for name, value in group.items()))
    ax.plot(grid, _heights(curve, grid), color=colour, label=label or "fitted")


def _plot_rates(ax: "Axes", curves: Sequence[DoseCurve], colours: Sequence[Any]) -> None:
    """Draw any floor and ceiling: in grey if the curves share it, and else in their colours."""
    backgrounds, lapses = np.transpose(
        [curve.asymptotes(curve.pooled_fit.first).values for curve in curves]
    )
    if np.ptp(backgrounds) > 0:
        for rate, colour in zip(backgrounds, colours, strict=True):
            ax.axhline(rate, color=colour, ls="--", lw=1)
    elif rate := backgrounds[0]:
        ax.axhline(rate, color="0.5", ls="--", lw=1, label=f"background, {rate:.2g}")
    if rate := lapses[0]:
        ax.axhline(1 - rate, color="0.5", ls=":", lw=1, label=f"lapse, {rate:.2g}")


def _plot_dose_bar(ax: "Axes", curve: DoseCurve, response: float, colour: Any) -> None:
    """Draw one of several curves' effective dose and its limits, as a bar across the curve."""
    dose, low, high, _ = dose_for(Target(curve, response), is_alone=False)
    if math.isfinite(dose):
        heights = np.repeat(_heights(curve, np.array([dose])), 3)
        marks = np.clip(np.sort([dose, low, high]), *ax.get_xlim())
        ax.plot(marks, heights, "|-", color=colour, lw=2.5, ms=9)


def _plot_shares(ax: "Axes", x: Array, sample: Sample, level: float, colour: object) -> None:
    """Draw the observed share at each dose, or in bins if the doses are many."""
    sizes = sample.counts.sum(axis=0) * sample.copies
    weights = sample.weighted_counts
    bins = equal_bins(x, sizes, _MOST_DOSES if len(np.unique(x)) <= _MOST_DOSES else _BINS)
    trials = np.bincount(bins, sizes)
    shares = np.bincount(bins, weights[1]) / np.bincount(bins, weights.sum(axis=0))
    centres = np.bincount(bins, x * sizes) / trials
    plot_observed(ax, centres, shares, trials, level, color=colour, alpha=0.7)


def _heights(curve: DoseCurve, doses: Array) -> Array:
    """Return the fitted probabilities at some doses, averaged over any copies."""
    points = curve.points(doses)
    link = LINKS[curve.pooled_fit.model.link]
    p_by_copy = []
    for fit in curve.pooled_fit.fits:
        background, lapse = curve.asymptotes(fit).values
        (_, F), _ = BinaryCurves(link).response(curve.linear(fit, points).values[None])
        p_by_copy.append(background + (1 - background - lapse) * F)
    return np.asarray(np.mean(p_by_copy, axis=0))


def plot_doses(
    pooled_fit: PooledFit, responses: float | Sequence[float], level: float, ax: "Axes | None"
) -> "Axes":
    """Draw the fit in the dose's own units, with each effective dose and its limits."""
    if (column := pooled_fit.model.dose_column) is None:
        raise UnavailableError(
            "Doses are drawn only for a model of the dose alone. Use by=, or effective_dose(at=)."
        )
    (curve,), _ = dose_curves(pooled_fit, None, None, None, level)
    if pooled_fit.model.rows.names[column] != curve.name:
        return plot_dose_curves(pooled_fit, None, responses, level, ax)
    drawn: Axes = pooled_fit.model.member("plot_fit")(ax, level)
    _mark_doses(drawn, curve, responses)
    return drawn


def _mark_doses(
    ax: "Axes",
    curve: DoseCurve,
    responses: float | Sequence[float],
    axis_break: float | None = None,
) -> None:
    """Mark and label each effective dose, with its limits.

    A dose beyond the axis, or in the controls' part of it, gets an arrow at its edge.
    """
    bottom, top = ax.get_ylim()
    edges = axis_break or ax.get_xlim()[0], ax.get_xlim()[1]
    is_rising = np.diff(_heights(curve, curve.tested[[0, -1]]))[0] > 0
    table = effective_doses(curve.pooled_fit, responses, curve.level)
    for share, (dose, low, high) in table.dropna().iterrows():
        (height,) = _heights(curve, np.array([dose]))
        shown, *ends = np.clip([dose, low, high], *edges)
        if shown == dose:
            ax.plot([dose, dose], [bottom, height], ":", color="C3", lw=1)
        else:
            ax.plot(shown, height, "<" if dose < shown else ">", color="C3", clip_on=False)
        ax.plot(ends, [height, height], "|-", color="C3")
        # The label goes towards the middle of the axes, on the side that the curve leaves free.
        is_above = height < (bottom + top) / 2
        across = (ax.transScale + ax.transLimits).transform((shown, height))[0]
        is_central = _EDGE < across < 1 - _EDGE
        is_left = (is_above == is_rising) if is_central else across > 0.5
        ax.annotate(
            f"ED{100 * share:g} = {dose:.4g}\n({low:.4g} to {high:.4g})",
            (shown, height),
            (-6 if is_left else 6, 6 if is_above else -6),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="bottom" if is_above else "top",
            color="C3",
            size="small",
            zorder=1.9,  # Under the data.
            bbox={"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 1},
        )
    ax.set_ylim(bottom=bottom)
