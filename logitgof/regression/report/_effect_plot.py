"""A model's predictions along a covariate, before and after a repair."""

import copy
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    Simulation,
    axes_or_new,
    legend_below,
    literal,
)
from logitgof.dependence import plot_group_totals
from logitgof.inference import Points, Wald
from logitgof.inputs.sources import new_rows
from logitgof.models import Model, Regression, coarseness, colour_of, equal_bins, mark_axis, split
from logitgof.regression.reading import repaired, with_formula
from logitgof.verdict import INTERACTION, OMITTED, SHAPE, Advice, Covariate, group_codes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A curve is drawn through so many points by rank, and as many along the range.
_POINTS = 200
# More ticks than this would merge in the rug.
_RUG = 400
# A bin gets this much binomial variance, Σ n p (1 - p), so that its point is not all noise.
_VARIANCE_PER_BIN = 8
_MOST_BINS, _FEWEST_BINS, _FEWEST_BINS_IN_A_PART = 16, 5, 4
# The share of the space between two levels over which their parts are spread.
_DODGE = 0.5
# In shares of the range: how far a curve may leave the bins; and the margins, with the rug below.
_CURVE_ROOM, _LOWER_MARGIN, _UPPER_MARGIN = 0.3, 0.1, 0.05
# Of two in the middle the median is the lower, however a sum of weights is rounded.
_JUST_UNDER_HALF = 0.5 - 1e-12
# A bin with no event has no finite estimate, so its one scoring step is cut short here.
_LONGEST_STEP = 3.0
_ENVELOPE_REPLICATES = 199
_LINES, _MARKERS = ["-", "--"], "os"


def plot_groups(model: Regression, name: str, ax: "Axes | None") -> "Axes":
    """Draw the total residuals of the groups that one of the `labels_to_try` marks."""
    codes = next(group_codes(label) for label in model.labels_to_try if label.name == name)
    simulation = Simulation(_ENVELOPE_REPLICATES, np.random.default_rng(0), 1, False)
    return plot_group_totals(model.row_residuals(codes), codes, name, ax, simulation)


def plot_repair(
    advice: Advice, model: Regression, names: tuple[str, ...], ax: "Axes | None", is_rejected: bool
) -> "Axes":
    """Draw the model beside the best repair of these covariates, if they have one."""
    ax = axes_or_new(ax)
    first = model.covariates[names[0]]
    if len(names) > 1:
        kind = INTERACTION
    elif first.is_omitted:
        kind = OMITTED
    else:
        kind = SHAPE
    with np.errstate(all="ignore"):
        tried = None if kind == SHAPE and first.levels else advice.best((kind, names))
    current = with_formula(model)
    models = {"the model": current}
    if tried:
        # The repair may have no finite fit, or concern terms that the formula has lost.
        with suppress(InfeasibleTestError, InputError):
            alternative = repaired(current, tried.repair).testable()
            # The last is the solid line, with the band.
            if tried.lowers_aic_by_2 and is_rejected:
                models = {"the model": current, "repaired": alternative}
                title = "Repair"
            else:
                models = {"next best shape": alternative, "the model": current}
                title = "Tried"
            term = textwrap.shorten(tried.repair.term, 40, placeholder=" ...")
            ax.set_title(literal(f"{title}: {term}"), size="medium")
    return plot_curves(models, names, ax, model)


def plot_curves(
    models: Mapping[str, Regression], names: tuple[str, ...], ax: "Axes", fallback: Model
) -> "Axes":
    """Draw the labelled `models`, each `with_formula`. The last gets a band and the data."""
    model = list(models.values())[-1].by_covariate_pattern
    try:
        # The picture runs along the first, and is split by the second.
        along, *by = sorted(
            (model.covariates[name].in_shown_units for name in names), key=coarseness
        )
        parts = list(_parts(model, along, by, models))
    except (InputError, KeyError):
        return fallback.plot_term(":".join(names), ax)
    outcomes = list(model.outcomes())
    # Several outcomes take the colours, which leaves room for only the two ends of a second
    # covariate.
    if len(outcomes) > 1 and len(parts) > 2:
        parts = [parts[0], parts[-1]]
    ends = (0, 1) if len(outcomes) > 1 else (-np.inf, np.inf)
    fitted = _fitted(model)
    picture = _Picture(ax, along, outcomes, len(parts))
    shown = []
    for place, part in enumerate(parts):
        effect = list(part.effects.values())[-1]
        band = np.clip(effect.limits(0.95).reshape(2, len(outcomes), -1), *ends)
        middles, steps = _binned_steps(model, fitted, along, part, len(parts))
        observed = np.clip(effect.values.reshape(len(outcomes), -1)[:, middles] + steps, *ends)
        picture.draw(place, part, band, middles, observed)
        shown += [observed.ravel(), band[..., middles].ravel()]
    _frame(ax, along, np.concatenate(shown))
    others = "\n(others at median or mode)" if len(_own_covariates(model) - set(names)) else ""
    ax.set_ylabel(model.effect_scale + others)
    picture.add_legend()
    return ax


class _Picture:
    """Curves on one axes. Colours tell apart the outcomes if there are several, else the parts."""

    def __init__(self, ax: "Axes", along: Covariate, outcomes: list[object], parts: int) -> None:
        self._ax, self._along, self._outcomes, self._parts = ax, along, outcomes, parts
        self._is_plain = len(outcomes) == parts == 1
        # The legend's entries that stand for every colour.
        self._keys: list[str] = []

    def draw(self, place: int, part: "_Part", band: Array, middles: Array, observed: Array) -> None:
        """Draw a part's curves, their `band`, and the `observed` value at each bin's middle."""
        ax = self._ax
        count = len(self._outcomes)
        is_factor = self._along.levels is not None
        x = self._along.values[part.points]
        if is_factor:
            x = x + _DODGE * (place - (self._parts - 1) / 2) / self._parts
        *earlier, (label, values) = (
            (name, effect.values.reshape(count, -1)) for name, effect in part.effects.items()
        )
        overlaps = min(count, self._parts)
        style = place if count > 1 else 0
        line = "_" if is_factor else _LINES[style]
        bins_label = part.label if count > 1 and part.label else "data, in bins"
        for k, outcome in enumerate(self._outcomes):
            name: str | None
            if count == 1:
                colour: Any = f"C{place}"
                name = part.label or label
            else:
                colour = colour_of(k, count)
                name = literal(str(outcome)) if place == 0 else None
            if is_factor:
                ax.vlines(x, band[0, k], band[1, k], colour)
            else:
                ax.fill_between(x, *band[:, k], color=colour, alpha=0.18 / overlaps, lw=0)
            if np.isfinite(values[k]).any():
                ax.plot(x, values[k], line, label=name, color=colour, ms=14)
            if overlaps == 1:
                for earlier_label, earlier_values in earlier:
                    look = "x" if is_factor else "--"
                    self._draw_keyed(x, earlier_values[k], look, earlier_label, colour)
            self._draw_keyed(x[middles], observed[k], _MARKERS[style], bins_label, colour)

    def _draw_keyed(self, x: Array, y: Array, look: str, key: str, colour: object) -> None:
        """Draw marks that have one `key` in the legend for all their colours."""
        if np.isfinite(y).any():
            label = None if key in self._keys else key
            self._ax.plot(
                x, y, look, color="0.3" if self._is_plain else colour, ms=4, lw=1.2, label=label
            )
            if label:
                self._keys.append(key)

    def add_legend(self) -> None:
        lines = {line.get_label(): line for line in self._ax.lines}
        handles = [
            line
            for label, line in lines.items()
            if str(label)[0] != "_" and label not in self._keys
        ]
        has_styles = len(self._outcomes) > 1 and self._parts > 1 and self._along.levels is None
        for place, key in enumerate(self._keys):
            grey = copy.copy(lines[key])
            handles.append(grey)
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
        typical = {covariate.name: _typical(covariate, model.counts * mask) for covariate in by}
        label = "".join(_stated(covariate, typical[covariate.name]) for covariate in by)
        grid = _grid(model, {**typical, along.name: points}, len(points))
        effects = {name: _effect(drawn, grid) for name, drawn in models.items()}
        yield _Part(label, members, points, effects)


def _grid(model: Regression, chosen: Mapping[str, Array | int], length: int) -> pd.DataFrame:
    """Return rows with each covariate at its value in the `chosen` groups, or at a typical one.

    Values come from the user's own rows, so that they keep their types and their levels.
    """
    table = model.rows.source.variables()
    positions = model.rows.positions
    assert table is not None
    offsets = Covariate("", "", model.sample.offset[model.given_rows.places_of(model.rows)])
    typical_row = positions[_typical(offsets, model.counts)]
    grid = table.iloc[np.full(length, typical_row)].reset_index(drop=True)
    typical = {
        name: _typical(covariate, model.counts)
        for name, covariate in model.covariates.items()
        if name not in chosen
    }
    for name, groups in {**typical, **chosen}.items():
        term = model.covariates[name].term
        for column in [name] if name in table or term is None else term.variables[0]:
            grid[column] = table[column].array[np.broadcast_to(positions[groups], length)]
    return grid


def _effect(model: Regression, grid: pd.DataFrame) -> Wald:
    """Return the linear predictor; or for several outcomes, their probabilities."""
    curves = model.curves()
    solution, sample = model.solution, model.sample
    loose_offset = None
    if sample.rows.source.has_loose_offset:
        loose_offset = np.median(np.nan_to_num(sample.offset, neginf=0))
    design, offset, _ = new_rows(sample.rows, grid, loose_offset, loose_offset is not None)
    if curves.is_relative:  # The odds are against those of a member with the mean of each column.
        _, to_values, columns = solution.coefficients
        centred = design - model.rows.design.mean(axis=0)
        log_odds = solution.linear(centred[:, columns] @ to_values)
        return model.covariance.wald(log_odds._replace(values=log_odds.values + offset))
    points = Points.plain(design, offset)
    if len(sample.labels) == 2:
        effect = curves.linear_predictors(solution, points)
    else:
        effect = curves.probabilities(solution, points).linear()
    finite_values = np.where(np.isinf(effect.values), np.nan, effect.values)
    return model.covariance.wald(effect._replace(values=finite_values))


def _fitted(model: Regression) -> tuple[Array, Array]:
    """Return each group's probabilities, and their slopes in what `_effect` gives."""
    p, slopes, _ = model.fitted_probabilities()
    groups = model.given_rows.places_of(model.rows)
    if len(p) == 2:
        return p[1:, groups], slopes[1:, 0, groups]
    return p[:, groups], np.ones_like(p[:, groups])


def _typical(covariate: Covariate, counts: Array) -> int:
    """Return a group that has the median value, or the commonest level."""
    values = covariate.values
    if covariate.levels is not None:
        return int(np.argmax(values == np.argmax(np.bincount(values.astype(int), counts))))
    order = np.argsort(values, kind="stable")
    return int(order[np.searchsorted(np.cumsum(counts[order]), counts.sum() * _JUST_UNDER_HALF)])


def _stated(covariate: Covariate, group: int) -> str:
    value = covariate.values[group]
    shown = covariate.levels[int(value)] if covariate.levels else f"{value:.4g}"
    return literal(f"{covariate.name} = {shown}")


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
    members = part.members
    grid = along.values[part.points]
    x = along.values[members]
    n = model.weighted_counts
    p, slopes = fitted
    if along.levels is not None or len(grid) <= _MOST_BINS // parts:
        bin_count = len(members)  # Each value gets a bin of its own.
    else:
        variance = np.nanmean((p * (1 - p)) @ n)
        in_all_parts = int(np.clip(variance / _VARIANCE_PER_BIN, _FEWEST_BINS, _MOST_BINS))
        bin_count = max(in_all_parts // parts, _FEWEST_BINS_IN_A_PART)
    bins = equal_bins(x, n[members], bin_count)
    sizes = np.bincount(bins, n[members])
    middles = x[np.searchsorted(np.cumsum(n[members]), np.cumsum(sizes) - sizes / 2)]
    # One scoring step for a shift of the curve within a bin: Σ (y - n p) / Σ n p'.
    errors = np.array(list(model.outcomes().values())) - n * p
    with np.errstate(all="ignore"):
        pairs = zip(errors[:, members], np.nan_to_num(n * slopes)[:, members], strict=True)
        steps = [np.bincount(bins, error) / np.bincount(bins, slope) for error, slope in pairs]
    return np.searchsorted(grid, middles), np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)


def _frame(ax: "Axes", along: Covariate, shown: Array) -> None:
    """Set the axes and the rug. The bins set the range, which a long tail's curve may leave."""
    finite = shown[np.isfinite(shown)]
    if len(finite) and np.ptp(finite):
        room = _CURVE_ROOM * np.ptp(finite)
        low = max(finite.min() - room, ax.dataLim.y0)
        high = min(finite.max() + room, ax.dataLim.y1)
        ax.set_ylim(low - _LOWER_MARGIN * (high - low), high + _UPPER_MARGIN * (high - low))
    if along.levels is None:
        ranks = np.unique(np.linspace(0, len(along.values) - 1, _RUG).astype(int))
        rug = np.sort(along.values)[ranks]
        ax.plot(rug, np.full(len(rug), 0.02), "k|", alpha=0.3, transform=ax.get_xaxis_transform())
    mark_axis(ax, along)
