"""A covariate's effect on the link's scale, before and after a repair."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from logitgof.advice._advice import Advice
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.core._plotting import axes_or_new, legend_below, literal
from logitgof.core._types import Array
from logitgof.distributions._column_space import ColumnSpace
from logitgof.search._covariates import Covariate
from logitgof.search._drawing import coarseness, equal_bins, mark_axis, split
from logitgof.search._protocol import Regression
from logitgof.sources._rows import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z = 1.96
_POINTS, _RUG = 200, 400
_MOST_BINS, _FEWEST_BINS, _VARIANCE_PER_BIN = 16, 5, 8
# A bin with no event has no finite estimate, so its one scoring step is cut short here.
_LONGEST_STEP = 3.0
# A column is unrelated to the covariates, a function of the first alone, or neither.
_OTHER, _CURVE, _RELATED = range(3)
_SCALES = {"logit": "log-odds"}


class _Side(NamedTuple):
    """A fit, each column's role in the picture, and what the legend calls it."""

    fit: ObservedFit
    roles: Array
    label: str


def plot_effect(
    search: Regression, fit: ObservedFit, advice: Advice, names: tuple[str, ...], ax: "Axes | None"
) -> "Axes":
    kind = "interaction" if len(names) > 1 else "shape"
    covariates = _in_order(search, names)
    own = _roles(search.rows, covariates)
    is_fixed = len(names) == 1 and covariates[0].levels is not None and not covariates[0].is_omitted
    with np.errstate(all="ignore"):
        kind = "omitted" if len(names) == 1 and covariates[0].is_omitted else kind
        tried = None if is_fixed else advice.best((kind, names))
    before = _Side(fit, own, "the model")
    if tried is None:
        return _draw(axes_or_new(ax), covariates, None, before)
    columns, lost = tried.repair.columns(slice(None)).T, tried.repair.lost_columns
    design = np.hstack([np.delete(search.rows.design, lost, axis=1), columns])
    related = np.append(
        np.delete(own, lost), [_RELATED if len(names) > 1 else _CURVE] * columns.shape[1]
    )
    after = _Side(_refitted(fit, design), related, "repaired" if tried.helps else "next best shape")
    ax = _draw(axes_or_new(ax), covariates, before, after)
    ax.set_title(
        literal(textwrap.shorten(tried.repair.term, 48, placeholder=" ...")), size="medium"
    )
    return ax


def plot_change(
    first: Rows, search: Regression, fit: ObservedFit, names: tuple[str, ...], ax: "Axes"
) -> "Axes":
    """`first` holds the rows of the given model, before any pooling."""
    design = first.design[np.searchsorted(first.positions, search.rows.positions)]
    covariates = _in_order(search, names)
    before = _Side(_refitted(fit, design), _roles(first, covariates), "given model")
    return _draw(ax, covariates, before, _Side(fit, _roles(search.rows, covariates), "refined"))


def _refitted(fit: ObservedFit, design: Array) -> ObservedFit:
    data = replace(fit.data, model=replace(fit.data.model, design=design), start=None)
    return ObservedFit(data, is_tested=False)


def _roles(rows: Rows, covariates: Sequence[Covariate]) -> Array:
    names, found = [covariate.name for covariate in covariates], np.full(len(rows.names), _OTHER)
    for term in rows.terms:
        used = {
            v[0] if len(v) == 1 else f for f, v in zip(term.factors, term.variables, strict=True)
        }
        if used & set(names):
            found[term.columns] = _CURVE if used == {names[0]} else _RELATED
    return found


def _in_order(search: Regression, names: tuple[str, ...]) -> list[Covariate]:
    """The picture runs along the first, and is split by the second."""
    return sorted((search.covariates[name] for name in names), key=coarseness)


def _draw(
    ax: "Axes", covariates: Sequence[Covariate], before: _Side | None, after: _Side
) -> "Axes":
    along, *others = covariates
    fit, fits = after.fit, after.fit.fits
    x, n = along.values[fit.kept], fits.model.trials
    series = split(others[0], fit.kept, n) if others else {after.label: np.ones(len(x), dtype=bool)}
    count = int(np.clip(fits.variance.sum() / _VARIANCE_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    is_across, shown = along.levels is not None, []
    for place, (label, members) in enumerate(series.items()):
        colour, own = f"C{place}", np.flatnonzero(members)
        own = own[np.argsort(x[own], kind="stable")]
        steps = x[own] + 0.5 * is_across * (place - (len(series) - 1) / 2) / len(series)
        points = _spread_out(steps, _POINTS)
        effect, margin = _effect(after, fit.kept, own, x[own])
        low, high = (effect - margin)[points], (effect + margin)[points]
        if is_across:
            ax.errorbar(
                steps[points], effect[points], margin[points], fmt="s", c=colour, label=label
            )
        else:
            ax.fill_between(steps[points], low, high, color=colour, alpha=0.18, lw=0)
            ax.plot(steps[points], effect[points], color=colour, label=label)
        if before:
            line, _ = _effect(before, fit.kept, own, x[own])
            style, legend = "x" if is_across else "--", None if place else before.label
            ax.plot(steps[points], line[points], style, c=colour if others else "C3", label=legend)
        is_few = is_across or len(points) <= _MOST_BINS // len(series)
        bins = equal_bins(x[own], n[own], len(own) if is_few else max(count // len(series), 4))
        weight, error = (
            np.bincount(bins, values[own, 0]) for values in (fits.weight, fits.gained(fits.error))
        )
        middles = np.searchsorted(np.cumsum(n[own]), _middles(np.bincount(bins, n[own])))
        seen = effect[middles] + np.clip(error / weight, -_LONGEST_STEP, _LONGEST_STEP)
        legend = None if place else "data, in bins"
        ax.plot(steps[middles], seen, "o", color=colour if others else "0.2", ms=4, label=legend)
        shown += [seen, (effect - margin)[middles], (effect + margin)[middles]]
    # The bins set the range, which a line along a long tail may leave.
    low, high = np.quantile(np.concatenate(shown), [0, 1])
    room = 0.3 * (high - low)
    low, high = max(low - room, ax.dataLim.y0), min(high + room, ax.dataLim.y1)
    ax.set_ylim(low - 0.1 * (high - low), high + 0.05 * (high - low))
    if not is_across:
        rug = np.sort(x)[np.unique(np.linspace(0, len(x) - 1, _RUG).astype(int))]
        ax.plot(rug, np.full(len(rug), 0.02), "k|", alpha=0.3, transform=ax.get_xaxis_transform())
    mark_axis(ax, along)
    link = fits.model.link.name
    ax.set_ylabel(f"{_SCALES.get(link, link)}, other terms at their means")
    legend_below(ax)
    return ax


def _middles(totals: Array) -> Array:
    return np.asarray(np.cumsum(totals) - totals / 2)


def _spread_out(ordered: Array, count: int) -> Array:
    """Choose distinct values, evenly by rank and evenly along the range."""
    by_rank = ordered[np.linspace(0, len(ordered) - 1, count).astype(int)]
    wanted = np.append(by_rank, np.linspace(ordered[0], ordered[-1], count))
    return np.unique(np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1))


def _effect(side: _Side, kept: Array, members: Array, x: Array) -> tuple[Array, Array]:
    """Return the predictor and its margin along the sorted `x`, with all else at its mean."""
    model = side.fit.data.model
    design, n = model.design[kept], model.trials[kept]
    rows = np.tile(n @ design / n.sum(), (len(members), 1))
    # A column that also depends on other variables gives way to its trend along the curve.
    own, is_related = design[members], side.roles != _OTHER
    basis = ColumnSpace(np.column_stack([np.ones(len(x)), x, own[:, side.roles == _CURVE]])).basis
    rows[:, is_related] = basis @ (basis.T @ own[:, is_related])
    variance = np.einsum("ni,ni->n", rows @ side.fit.covariance(), rows)
    offset = n @ model.offset[kept] / n.sum()
    return rows @ side.fit.coefficients() + offset, _Z * np.sqrt(np.maximum(variance, 0.0))
