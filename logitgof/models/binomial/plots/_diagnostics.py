"""Pictures of where a model fails."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from logitgof.core import (
    Array,
    Simulation,
    axes_or_new,
    compress_long_tails,
    legend_above,
    literal,
)
from logitgof.distributions import ColumnSpace
from logitgof.models import equal_bins, plot_observed
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.resampling import Fitted, Measure, Sampler, measured

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_GROUPS_UNBINNED = 30
_BINS = 12
_MOST_POINTS = 200
_MOST_BUBBLES = 3000
_LABELLED = 3
_LARGEST_RESIDUAL = 100
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)])


def plot_fit(fit: ObservedFit, ax: "Axes | None", level: float) -> "Axes":
    ax, data = axes_or_new(ax), fit.data.working
    model, label = data.model, f"observed, {100 * level:g}% interval"
    dose = data.dose if np.ptp(model.offset) == 0 else None
    x = fit.fitted if dose is None else model.design[:, dose]
    bins = np.unique(x, return_inverse=True)[1] if fit.data.sampling else np.arange(len(x))
    if len(x) > _MOST_GROUPS_UNBINNED:
        bins, label = equal_bins(x, model.trials, _BINS), f"{label}, in bins"
    trials: Array = np.bincount(bins, model.trials)
    successes: Array = np.bincount(bins, data.successes)
    centres, shares = np.bincount(bins, x * model.trials) / trials, successes / trials
    if fit.data.sampling:
        # Korn and Graubard's interval: Clopper and Pearson's, on the effective number of trials.
        plain = np.bincount(bins[fit.kept], fit.fits.variance[:, 0])
        robust = fit.binned_variance(bins[fit.kept], is_fit_allowed_for=False)
        trials[: len(plain)] *= np.divide(plain, robust, out=np.ones(len(plain)), where=plain > 0)
    plot_observed(ax, centres, shares, trials, level, label=label)
    if dose is None:
        ax.plot([x.min(), x.max()], [x.min(), x.max()], label="perfect agreement")
        ax.set_xlabel(f"{data.probability_label} probability")
    else:
        ax.plot(*_fitted_curve(fit, x), label=f"fitted, {model.link.name}")
        ax.set_xlabel(literal(data.names[dose]))
    ax.set(ylabel="proportion", title="Observed and fitted")
    legend_above(ax, 2, 1)
    bottom, top = np.clip(ax.get_ylim(), -1e-9, 1.001)
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
    return ax


def _fitted_curve(fit: ObservedFit, x: Array) -> tuple[Array, Array]:
    """Return a smooth curve if the predictor is a polynomial in `x`, else the fitted points."""
    eta, centre, scale = fit.fits.eta[:, 0], x.mean(), np.ptp(x)
    for degree in range(1, min(4, fit.fits.model.space.rank + 1) if fit.kept.all() else 0):
        space = ColumnSpace(np.vander((x - centre) / scale, degree + 1))
        if space.has_column(eta):
            grid = np.linspace(x.min(), x.max(), _MOST_POINTS)
            curve = np.polyval(space.to_columns @ (space.basis.T @ eta), (grid - centre) / scale)
            return grid, fit.data.model.link(curve).probabilities().success
    order = np.argsort(x)
    return x[order], fit.fitted[order]


def plot_residuals(
    fits: Fitted, residuals: Measure, sampler: Sampler, ax: "Axes | None", simulation: Simulation
) -> "Axes":
    ax, groups = axes_or_new(ax), len(residuals(fits))
    scores = special.ndtri((np.arange(groups) + 0.625) / (groups + 0.25))
    ranks = np.arange(groups)
    if groups > _MOST_POINTS:
        ranks = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_POINTS)))
    measure = partial(_ordered, residuals, groups, ranks)
    task = partial(measured, sampler, measure, shape=ranks.shape)
    draws = np.hstack([values for values, _ in simulation.blocks(task, sampler.width)])
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    x, observed = scores[ranks], measure(fits)[:, 0]
    is_outside = (observed < low - 1e-9) | (observed > high + 1e-9)
    ax.fill_between(x, low, high, color="0.88", label="95% envelope, pointwise")
    ax.plot(x, middle, color="0.5", lw=1, label="simulated median")
    ax.plot(x[~is_outside], observed[~is_outside], "o", ms=4, label="observed")
    if is_outside.any():
        ax.plot(x[is_outside], observed[is_outside], "X", color="C3", ms=6, label="outside")
    ax.set(xlabel="normal quantile", ylabel="deviance residual", title="Residuals")
    legend_above(ax, 2, 2)
    return ax


def _ordered(residuals: Measure, groups: int, ranks: Array, fits: Fitted) -> Array:
    own = residuals(fits)
    with_separated = np.pad(own, [(0, groups - len(own)), (0, 0)])
    return np.asarray(np.sort(with_separated, axis=0)[ranks])


def plot_influence(fit: ObservedFit, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    free = fit.groups().reset_index(drop=True).dropna(subset="cooks_distance")
    shown = free.nlargest(_MOST_BUBBLES, "cooks_distance")
    whole = shown.pearson_residual / np.sqrt(1 - shown.leverage)
    residuals = whole.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    cut = f", cut at {_LARGEST_RESIDUAL}" if (residuals != whole).any() else ""
    areas = 8 + 400 * shown.cooks_distance / (shown.cooks_distance.max() or 1.0)
    ax.axhline(0, color="0.5", lw=1)
    ax.scatter(shown.leverage, residuals, areas, alpha=0.45, edgecolors="C0")
    compress_long_tails(ax, "y", residuals.to_numpy(), 2.0)
    ax.margins(0.25, 0.2)
    texts = [literal(fit.name_of(group)) for group in shown.index[:_LABELLED]]
    label_beside(ax, texts, np.column_stack([shown.leverage, residuals]), areas.to_numpy())
    ax.locator_params("x", nbins=4)
    among = f"\nthe {len(shown):,} most influential groups" if len(shown) < len(free) else ""
    ax.set(
        xlabel="leverage",
        ylabel=f"standardised Pearson residual{cut}",
        title=f"Influence (area: Cook's distance){among}",
    )
    return ax


def label_beside(ax: "Axes", texts: list[str], points: Array, areas: Array) -> None:
    """Label the first bubbles, each at the nearest place where it covers no bubble or label."""
    ax.autoscale_view()
    to_points = 72 / ax.figure.dpi
    centres = ax.transData.transform(points) * to_points
    halves = np.repeat(np.sqrt(areas)[:, None] / 2 + 1, 2, axis=1)
    corners = ax.bbox.get_points() * to_points
    for place, text in enumerate(texts):
        half = np.array([2.7 * len(text), 6.0])
        shifts = np.vstack([_SIDES * (halves[place] + half + gap) for gap in (1, 12, 24, 40)])
        spots = centres[place] + shifts
        covered = (np.abs(spots[:, None] - centres) < half + halves).all(axis=2)
        is_outside = ((spots - half < corners[0]) | (spots + half > corners[1])).any(axis=1)
        best = int(np.argmin(covered @ halves.prod(axis=1) + 1e3 * is_outside))
        centres, halves = np.vstack([centres, spots[best]]), np.vstack([halves, half])
        line = {"arrowstyle": "-", "color": "0.4", "lw": 0.6, "shrinkB": halves[place, 0]}
        ax.annotate(
            text,
            tuple(points[place]),
            tuple(shifts[best]),
            textcoords="offset points",
            arrowprops=line if best >= len(_SIDES) else None,
            ha="center",
            va="center",
            fontsize="small",
        )
