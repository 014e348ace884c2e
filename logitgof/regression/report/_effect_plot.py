"""A model's predictions along a covariate, before and after a repair."""

import copy
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, InputError, axes_or_new, legend_below, literal
from logitgof.inference import Points, Wald
from logitgof.inputs.sources import new_rows
from logitgof.models import Model, Regression, coarseness, colour_of, equal_bins, mark_axis, split
from logitgof.regression.reading import repaired, with_formula
from logitgof.verdict import INTERACTION, OMITTED, SHAPE, Advice, Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS, _RUG = 200, 400
_MOST_BINS, _FEWEST_BINS, _VARIANCE_PER_BIN = 16, 5, 8
# A bin with no event has no finite estimate, so its one scoring step is cut short here.
_LONGEST_STEP = 3.0
_LINES, _MARKERS = ["-", "--"], "os"


def plot_repair(
    advice: Advice, model: Regression, names: tuple[str, ...], ax: "Axes | None", is_rejected: bool
) -> "Axes":
    """Draw the model beside the best repair of these covariates, if they have one."""
    first, ax = model.covariates[names[0]], axes_or_new(ax)
    kind = INTERACTION if len(names) > 1 else OMITTED if first.is_omitted else SHAPE
    with np.errstate(all="ignore"):
        tried = None if kind == SHAPE and first.levels else advice.best((kind, names))
    models = {"the model": (given := with_formula(model))}
    if tried:
        # The repair may have no finite fit, or concern terms that the formula has lost.
        with suppress(InfeasibleTestError, InputError):
            other = repaired(given, tried.repair).testable()
            # The last is the solid line, with the band.
            is_repair = tried.helps and is_rejected
            models = (
                models | {"repaired": other} if is_repair else {"next best shape": other} | models
            )
            term = textwrap.shorten(tried.repair.term, 40, placeholder=" ...")
            ax.set_title(
                literal(f"{'Repair' if is_repair else 'TriedRepair'}: {term}"), size="medium"
            )
    return plot_curves(models, names, ax, model)


def plot_curves(
    models: Mapping[str, Regression], names: tuple[str, ...], ax: "Axes", fallback: Model
) -> "Axes":
    """The last of the labelled `models` gets a band and the data. All are `with_formula`."""
    last = list(models.values())[-1].by_covariate_pattern
    try:
        # The picture runs along the first, and is split by the second.
        along, *by = sorted((last.covariates[name].on_its_axis for name in names), key=coarseness)
        parts = list(_parts(last, along, by, models))
    except (InputError, KeyError):
        return fallback.plot_term(":".join(names), ax)
    outcomes = list(last.outcomes())
    # Several outcomes take the colours, which leaves room for only the two ends of a second
    # covariate.
    parts = [parts[0], *parts[1:][-1:]] if len(outcomes) > 1 else parts
    fitted, ends = _fitted(last), (0, 1) if len(outcomes) > 1 else (-np.inf, np.inf)
    picture, shown = _Picture(ax, along, outcomes, len(parts)), []
    for place, part in enumerate(parts):
        effect = list(part.effects.values())[-1]
        band = np.clip(effect.limits(0.95).reshape(2, len(outcomes), -1), *ends)
        middles, steps = _binned_steps(last, fitted, along, part, len(parts))
        seen = np.clip(effect.values.reshape(len(outcomes), -1)[:, middles] + steps, *ends)
        picture.draw(place, part, band, middles, seen)
        shown += [seen.ravel(), band[..., middles].ravel()]
    _frame(ax, along, np.concatenate(shown))
    others = "\n(others at median or mode)" if len(_own_covariates(last) - set(names)) else ""
    ax.set_ylabel(last.effect_scale + others)
    picture.add_legend()
    return ax


class _Picture:
    """Colours tell apart the outcomes if there are several, and else the parts."""

    def __init__(self, ax: "Axes", along: Covariate, outcomes: list[object], parts: int) -> None:
        self._ax, self._along, self._outcomes, self._parts = ax, along, outcomes, parts
        self._is_plain = len(outcomes) == parts == 1
        # The legend's entries that stand for every colour.
        self._keys: list[str] = []

    def draw(self, place: int, part: "_Part", band: Array, middles: Array, seen: Array) -> None:
        ax, count, is_across = self._ax, len(self._outcomes), self._along.levels is not None
        x = (
            self._along.values[part.points]
            + 0.5 * is_across * (place - (self._parts - 1) / 2) / self._parts
        )
        *earlier, (label, values) = (
            (name, one.values.reshape(count, -1)) for name, one in part.effects.items()
        )
        style = place if count > 1 else 0
        line, marker = "_" if is_across else _LINES[style], _MARKERS[style]
        points = part.label if count > 1 and part.label else "data, in bins"
        for k, outcome in enumerate(self._outcomes):
            colour = colour_of(k, count) if count > 1 else f"C{place}"
            name = part.label or label if count == 1 else None if place else literal(str(outcome))
            if is_across:
                ax.vlines(x, band[0, k], band[1, k], colour)
            else:
                ax.fill_between(
                    x, *band[:, k], color=colour, alpha=0.18 / min(count, self._parts), lw=0
                )
            if np.isfinite(values[k]).any():
                ax.plot(x, values[k], line, label=name, color=colour, ms=14)
            for before, old in earlier if min(count, self._parts) == 1 else ():
                self._keyed(x, old[k], "x" if is_across else "--", before, colour)
            self._keyed(x[middles], seen[k], marker, points, colour)

    def _keyed(self, x: Array, y: Array, look: str, key: str, colour: object) -> None:
        if np.isfinite(y).any():
            label = None if key in self._keys else key
            self._ax.plot(
                x, y, look, color="0.3" if self._is_plain else colour, ms=4, lw=1.2, label=label
            )
            self._keys += [key] if label else []

    def add_legend(self) -> None:
        lines = {line.get_label(): line for line in self._ax.lines}
        handles = [
            line
            for label, line in lines.items()
            if str(label)[0] != "_" and label not in self._keys
        ]
        has_styles = len(self._outcomes) > 1 and self._parts > 1 and self._along.levels is None
        for place, key in enumerate(self._keys):
            handles.append(grey := copy.copy(lines[key]))
            grey.set(color="0.3", linestyle=_LINES[place] if has_styles else grey.get_linestyle())
        legend_below(self._ax, handles)
        if len(self._outcomes) > 1 and not self._ax.get_title():
            marks = "Dashes" if self._along.levels else "Lines"
            self._ax.set_title(f"{marks}: the model, with 95% limits", size="medium")


class _Part(NamedTuple):
    """The `members` of one level of the second covariate, and each model's effect at `points`."""

    label: str
    members: Array
    points: Array
    effects: dict[str, Wald]


def _parts(
    model: Regression, along: Covariate, by: Sequence[Covariate], models: Mapping[str, Regression]
) -> Iterator[_Part]:
    everything = np.ones(len(model.counts), dtype=bool)
    for mask in split(by[0], everything, model.counts).values() if by else [everything]:
        members = np.flatnonzero(mask)
        members = members[np.argsort(along.values[members], kind="stable")]
        points = members[_spread_out(along.values[members])]
        held = {one.name: _typical(one, model.counts * mask) for one in by}
        label = "".join(_stated(one, held[one.name]) for one in by)
        grid = _grid(model, {**held, along.name: points}, len(points))
        yield _Part(
            label, members, points, {name: _effect(one, grid) for name, one in models.items()}
        )


def _grid(model: Regression, chosen: Mapping[str, Array | int], length: int) -> pd.DataFrame:
    """Return rows with each covariate at its value in the `chosen` groups, or at a typical one.

    Values come from the user's own rows, so that they keep their types and their levels.
    """
    table, positions = model.rows.source.variables(), model.rows.positions
    assert table is not None
    offsets = Covariate("", "", model.sample.offset[model.given_rows.places_of(model.rows)])
    grid = table.iloc[np.full(length, positions[_typical(offsets, model.counts)])].reset_index(
        drop=True
    )
    typical = {
        name: _typical(one, model.counts)
        for name, one in model.covariates.items()
        if name not in chosen
    }
    for name, groups in {**typical, **chosen}.items():
        term = model.covariates[name].term
        for column in [name] if name in table or term is None else term.variables[0]:
            grid[column] = table[column].array[np.broadcast_to(positions[groups], length)]
    return grid


def _effect(model: Regression, grid: pd.DataFrame) -> Wald:
    """Return the linear predictor; or for several outcomes, their probabilities."""
    curves, solution, sample = model.curves(), model.solution, model.sample
    offset = (
        np.median(np.nan_to_num(sample.offset, neginf=0))
        if sample.rows.source.has_loose_offset
        else None
    )
    design, whole, _ = new_rows(sample.rows, grid, offset, offset is not None)
    if curves.is_relative:  # The odds are against those of a member with the mean of each column.
        _, to_values, columns = solution.coefficients
        found = solution.linear((design - model.rows.design.mean(axis=0))[:, columns] @ to_values)
        return model.covariance.wald(found._replace(values=found.values + whole))
    points = Points.plain(design, whole)
    is_plain = len(sample.labels) == 2
    found = (
        curves.linear_predictors(solution, points)
        if is_plain
        else curves.probabilities(solution, points).linear()
    )
    return model.covariance.wald(
        found._replace(values=np.where(np.isinf(found.values), np.nan, found.values))
    )


def _fitted(model: Regression) -> tuple[Array, Array]:
    """Return each group's probabilities, and their slopes in what `_effect` gives."""
    p, slopes, _ = model.fitted_probabilities()
    groups = model.given_rows.places_of(model.rows)
    return (
        (p[1:, groups], slopes[1:, 0, groups])
        if len(p) == 2
        else (p[:, groups], np.ones_like(p[:, groups]))
    )


def _typical(covariate: Covariate, counts: Array) -> int:
    """Return a group that has the median value, or the commonest level."""
    values = covariate.values
    if covariate.levels is not None:
        return int(np.argmax(values == np.argmax(np.bincount(values.astype(int), counts))))
    order = np.argsort(values, kind="stable")
    # Of two in the middle it is the lower, however a sum of weights is rounded.
    return int(order[np.searchsorted(np.cumsum(counts[order]), counts.sum() * (0.5 - 1e-12))])


def _stated(covariate: Covariate, group: int) -> str:
    value = covariate.values[group]
    return literal(
        f"{covariate.name} = {covariate.levels[int(value)] if covariate.levels else f'{value:.4g}'}"
    )


def _own_covariates(model: Regression) -> set[str]:
    return {name for name, covariate in model.covariates.items() if not covariate.is_omitted}


def _spread_out(ordered: Array) -> Array:
    """Choose distinct values, evenly by rank and evenly along the range."""
    by_rank = ordered[np.linspace(0, len(ordered) - 1, _POINTS).astype(int)]
    wanted = np.append(by_rank, np.linspace(ordered[0], ordered[-1], _POINTS))
    return np.unique(np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1))


def _binned_steps(
    model: Regression, fitted: tuple[Array, Array], along: Covariate, part: _Part, parts: int
) -> tuple[Array, Array]:
    """Return the point nearest each bin's middle, and how far its data lie from each curve."""
    own, grid = part.members, along.values[part.points]
    x, n, (p, slopes) = along.values[own], model.weighted_counts, fitted
    count = int(
        np.clip(np.nanmean((p * (1 - p)) @ n) / _VARIANCE_PER_BIN, _FEWEST_BINS, _MOST_BINS)
    )
    is_few = along.levels is not None or len(grid) <= _MOST_BINS // parts
    bins = equal_bins(x, n[own], len(own) if is_few else max(count // parts, 4))
    sizes = np.bincount(bins, n[own])
    middles = x[np.searchsorted(np.cumsum(n[own]), np.cumsum(sizes) - sizes / 2)]
    errors = np.array(list(model.outcomes().values())) - n * p
    with np.errstate(all="ignore"):
        pairs = zip(errors[:, own], np.nan_to_num(n * slopes)[:, own], strict=True)
        steps = [np.bincount(bins, error) / np.bincount(bins, slope) for error, slope in pairs]
    return np.searchsorted(grid, middles), np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)


def _frame(ax: "Axes", along: Covariate, shown: Array) -> None:
    """The bins set the range, which a curve along a long tail may leave."""
    if len(finite := shown[np.isfinite(shown)]) and np.ptp(finite):
        room = 0.3 * np.ptp(finite)
        low, high = max(finite.min() - room, ax.dataLim.y0), min(finite.max() + room, ax.dataLim.y1)
        ax.set_ylim(low - 0.1 * (high - low), high + 0.05 * (high - low))
    if along.levels is None:
        rug = np.sort(along.values)[
            np.unique(np.linspace(0, len(along.values) - 1, _RUG).astype(int))
        ]
        ax.plot(rug, np.full(len(rug), 0.02), "k|", alpha=0.3, transform=ax.get_xaxis_transform())
    mark_axis(ax, along)
