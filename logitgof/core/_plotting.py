"""The tail plot, and the one door to matplotlib."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from logitgof.core._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Draws on the axes that it is given.
Panel: TypeAlias = Callable[["Axes"], "Axes"]

_GRID_POINTS = 80
# The lower end of the tail plot's axis.
_SMALLEST_TAIL = 1e-3
# Values so many times the bulk would flatten it on a linear axis.
_FAR_BEYOND = 6
# A legend above the points takes a margin and its rows, as shares of the points' height.
_LEGEND_MARGIN, _LEGEND_ROW = 0.09, 0.08
# About so many letters fit under a panel, and a legend's marker takes the room of a few.
_LETTERS_PER_LINE, _LETTERS_PER_MARKER = 55, 6
# In points: a line of ticks and one of the axis's label; and each letter of a turned tick label.
_DEPTH_OF_LABELS, _DEPTH_PER_LETTER = 34, 5


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: run `pip install matplotlib`, "
            "or install logitgof with its `plot` extra."
        ) from error
    return plt


def axes_or_new(ax: "Axes | None") -> "Axes":
    axes: Axes = pyplot().subplots(layout="constrained")[1] if ax is None else ax
    return axes


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's label as mathematics, or hiding it from a legend."""
    return (" " + text if text.startswith("_") else text).replace("$", r"\$")


def tail_grid(statistic: float, low: float, high: float) -> Array:
    """Span the null distribution, and the statistic unless that would flatten the picture."""
    span = high - low or 1.0
    if low - 2 * span < statistic < high + 2 * span:
        low, high = min(low, statistic), max(high, statistic + 0.05 * span)
    return np.linspace(low, max(high, low + span), _GRID_POINTS)


def draw_tails(
    ax: "Axes", grid: Array, tails: Mapping[str, Array], draws: Array | None, statistic: float
) -> None:
    if draws is not None:
        fine = np.linspace(grid[0], grid[-1], 10 * _GRID_POINTS)
        share = 1 - np.searchsorted(np.sort(draws), fine) / len(draws)
        ax.plot(fine, np.where(share > 0, share, np.nan), color="0.75", lw=5, label="simulated")
    for (label, tail), style in zip(tails.items(), cycle(["--", "-.", "-", ":"])):
        ax.plot(grid, np.where(tail > 0, tail, np.nan), style, label=label)
    label = f"observed, {statistic:.4g}"
    if grid[0] <= statistic <= grid[-1]:
        ax.axvline(statistic, color="black", lw=1, label=label)
    else:
        edge, marker = (grid[0], "k<") if statistic < grid[0] else (grid[-1], "k>")
        ax.plot([edge], [0.05], marker, label=f"{label} (off the scale)")
    ax.set(yscale="log", ylim=(_SMALLEST_TAIL, 1.2), xlabel="x", ylabel="P(statistic ≥ x)")
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")


def legend_above(ax: "Axes", rows: int, columns: int) -> None:
    """Give the legend a strip of its own, so that it covers no point."""
    low, high = ax.get_ylim()
    top = ax.dataLim.y1
    ax.set_ylim(low, max(high, top + (_LEGEND_MARGIN + _LEGEND_ROW * rows) * (top - low)))
    ax.legend(loc="upper center", ncols=columns, fontsize="small", frameon=False)


def compress_long_tails(ax: "Axes", side: Literal["x", "y"], values: Array, bulk: float) -> None:
    """Turn an axis logarithmic past `bulk` if some values lie far beyond it."""
    if not np.abs(values).max(initial=0) > _FAR_BEYOND * bulk > 0:
        return
    from matplotlib import ticker

    axis = getattr(ax, f"{side}axis")
    unit = 10.0 ** np.floor(np.log10(bulk))
    getattr(ax, f"set_{side}scale")("asinh", linear_width=bulk / 2)
    decades = int(np.log10(np.abs(values).max() / unit)) + 1
    steps = np.outer(10.0 ** np.arange(decades + 1), [1, 3] if decades < 4 else [1]).ravel() * unit
    steps = steps[steps >= bulk / 3]
    axis.set_major_locator(ticker.FixedLocator([*-steps[::-1], 0, *steps]))
    axis.set_major_formatter(ticker.EngFormatter(sep="") if steps[-1] > 1e4 else "{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def legend_below(ax: "Axes", handles: Sequence[Any] | None = None) -> None:
    """Hang the legend under the axis's labels, where it covers nothing."""
    from matplotlib.transforms import offset_copy

    longest = max(map(len, ax.get_legend_handles_labels()[1]), default=0)
    columns = max(_LETTERS_PER_LINE // (longest + _LETTERS_PER_MARKER), 1)
    turned = [label.get_text() for label in ax.get_xticklabels() if label.get_rotation()]
    depth = _DEPTH_OF_LABELS + _DEPTH_PER_LETTER * max(map(len, turned), default=0)
    below = offset_copy(ax.transAxes, ax.figure, y=-depth, units="points")  # type: ignore[arg-type]
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        fontsize="small",
        frameon=False,
    )


def log_axis(ax: "Axes", side: Literal["x", "y"] = "x") -> None:
    """Make an axis logarithmic, with plain numbers at its ticks."""
    from matplotlib import ticker

    axis = getattr(ax, f"{side}axis")
    getattr(ax, f"set_{side}scale")("log")
    decades = float(np.ptp(np.log10(getattr(ax, f"get_{side}lim")())))
    if decades < 0.9:  # Too few of 1, 2, 5, 10, ... would be in range.
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        # Labels with exponents are wide, so few of them fit.
        most = 4 if decades > 8 else None
        subs = (1, 2, 5) if decades < 3 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=most))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
