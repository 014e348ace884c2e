"""What the pictures along a covariate share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from logitgof.core import Array, clopper_pearson, compress_long_tails, literal, pyplot
from logitgof.verdict import Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A numeric covariate with more values is split in halves. A factor shows twice as many levels.
_MOST_SERIES = 4
# Covariates with at least this many values count as equally fine.
_CONTINUOUS = 50
# Levels whose names have more letters in all are written upright.
_LETTERS_ON_AN_AXIS = 40
# The colours in matplotlib's default cycle.
_DEFAULT_COLOURS = 10


def coarseness(covariate: Covariate) -> int:
    return -min(len(np.unique(covariate.values)), _CONTINUOUS)


def split(by: Covariate, kept: Array, trials: Array) -> dict[str, Array]:
    """Return a mask of the `kept` rows for each series of a plot, by its label."""
    values = by.values[kept]
    distinct, codes = np.unique(values, return_inverse=True)
    if by.levels is None and len(distinct) > _MOST_SERIES:
        upper = equal_bins(values, trials, 2) > 0
        cut = values[~upper].max()
        return {literal(f"{by.name} ≤ {cut:.3g}"): ~upper, literal(f"{by.name} > {cut:.3g}"): upper}
    largest = np.sort(np.argsort(-np.bincount(codes, trials), kind="stable")[: 2 * _MOST_SERIES])
    names = [by.levels[int(v)] if by.levels else f"{v:.4g}" for v in distinct[largest]]
    return {
        literal(f"{by.name} = {name}"): codes == c for name, c in zip(names, largest, strict=True)
    }


def mark_axis(ax: "Axes", along: Covariate) -> None:
    ax.set_xlabel(literal(along.name))
    if along.levels is not None:
        is_long = sum(map(len, along.levels)) > _LETTERS_ON_AN_AXIS
        ax.set_xticks(
            range(len(along.levels)), map(literal, along.levels), rotation=90 if is_long else 0
        )
    elif len(sizes := np.abs(along.values[along.values != 0])):
        compress_long_tails(ax, "x", np.array(ax.dataLim.intervalx), float(np.median(sizes)))


def equal_bins(x: Array, trials: Array, count: int) -> Array:
    """Number up to `count` bins along `x` with about equally many trials; ties stay together."""
    levels = np.unique(x, return_inverse=True)[1]
    weights = np.bincount(levels, trials)
    if len(weights) <= count:
        return np.asarray(levels)
    bins = np.floor((np.cumsum(weights) - weights / 2) / weights.sum() * count)
    return np.asarray(np.unique(bins, return_inverse=True)[1][levels])


def plot_observed(
    ax: "Axes", x: Array, shares: Array, trials: Array, level: float, **look: Any
) -> None:
    """Draw shares of so many trials, with Clopper and Pearson's intervals."""
    low, high = clopper_pearson(shares * trials, trials, level)
    ax.errorbar(x, shares, np.abs([shares - low, high - shares]), fmt="o", ms=4, lw=1, **look)


def mark_control(ax: "Axes", place: float, least: float) -> None:
    """Name the `place` of a control group on the axis, and keep the ticks above `least`."""
    ticks = [tick for tick in ax.get_xticks() if least < tick <= ax.get_xlim()[1]]
    ax.set_xticks([place, *ticks], ["control", *(f"{tick:g}" for tick in ticks)])


def colour_of(place: int, count: int) -> Any:
    return (
        f"C{place}"
        if count <= _DEFAULT_COLOURS
        else pyplot().get_cmap("turbo")(place / (count - 1))
    )
