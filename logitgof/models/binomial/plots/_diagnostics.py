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


# More groups, points, bubbles or labels than these would crowd a picture.
_MOST_GROUPS_UNBINNED = 30
_BINS = 12
_MOST_POINTS = 200
_MOST_BUBBLES = 3000
_LABELLED = 3
# A larger residual is cut, so that it does not flatten all the others.
_LARGEST_RESIDUAL = 100
# A predictor is drawn as a smooth curve if it is a polynomial of at most this degree.
_HIGHEST_DEGREE = 3
# A residual this close to its envelope is on it, but for rounding.
_ROUNDING = 1e-9
# Where a label may go: on which side of its bubble, and at which gap. Sizes are in points.
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)])
_GAPS = (1, 12, 24, 40)
_HALF_LETTER_WIDTH = 2.7
_HALF_LETTER_HEIGHT = 6.0
# A label outside the axes is as bad as one that covers this much of the bubbles.
_COST_OUTSIDE = 1e3


def plot_fit(fit: ObservedFit, ax: "Axes | None", level: float) -> "Axes":
    ax = axes_or_new(ax)
    data = fit.data.working
    model = data.model
    label = f"observed, {100 * level:g}% interval"
    dose = data.dose if np.ptp(model.offset) == 0 else None
    x = fit.fitted if dose is None else model.design[:, dose]
    bins = np.unique(x, return_inverse=True)[1] if fit.data.sampling else np.arange(len(x))
    if len(x) > _MOST_GROUPS_UNBINNED:
        bins = equal_bins(x, model.trials, _BINS)
        label = f"{label}, in bins"
    trials: Array = np.bincount(bins, model.trials)
    successes: Array = np.bincount(bins, data.successes)
    centres = np.bincount(bins, x * model.trials) / trials
    shares = successes / trials
    if fit.data.sampling:
        # Korn and Graubard's interval: Clopper and Pearson's, on the effective number of trials.
        binomial_variance = np.bincount(bins[fit.kept], fit.fits.variance[:, 0])
        robust_variance = fit.binned_variance(bins[fit.kept], is_fit_allowed_for=False)
        trials[: len(binomial_variance)] *= np.divide(
            binomial_variance,
            robust_variance,
            out=np.ones(len(binomial_variance)),
            where=binomial_variance > 0,
        )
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
    eta = fit.fits.eta[:, 0]
    centre = x.mean()
    scale = np.ptp(x)
    highest_degree = min(_HIGHEST_DEGREE, fit.fits.model.space.rank) if fit.kept.all() else 0
    for degree in range(1, highest_degree + 1):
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
    ax = axes_or_new(ax)
    groups = len(residuals(fits))
    # Blom's normal scores, Φ⁻¹((i - 3/8) / (N + 1/4)) for i from 1.
    scores = special.ndtri((np.arange(groups) + 0.625) / (groups + 0.25))
    ranks = np.arange(groups)
    if groups > _MOST_POINTS:
        ranks = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_POINTS)))
    measure = partial(_ordered, residuals, groups, ranks)
    task = partial(measured, sampler, measure, shape=ranks.shape)
    draws = np.hstack([values for values, _ in simulation.blocks(task, sampler.width)])
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    x = scores[ranks]
    observed = measure(fits)[:, 0]
    is_outside = (observed < low - _ROUNDING) | (observed > high + _ROUNDING)
    ax.fill_between(x, low, high, color="0.88", label="95% envelope, pointwise")
    ax.plot(x, middle, color="0.5", lw=1, label="simulated median")
    ax.plot(x[~is_outside], observed[~is_outside], "o", ms=4, label="observed")
    if is_outside.any():
        ax.plot(x[is_outside], observed[is_outside], "X", color="C3", ms=6, label="outside")
    ax.set(xlabel="normal quantile", ylabel="deviance residual", title="Residuals")
    legend_above(ax, 2, 2)
    return ax


def _ordered(residuals: Measure, groups: int, ranks: Array, fits: Fitted) -> Array:
    """Return the sorted residuals at some `ranks`. A separated group's residual is 0."""
    of_kept_groups = residuals(fits)
    with_separated = np.pad(of_kept_groups, [(0, groups - len(of_kept_groups)), (0, 0)])
    return np.asarray(np.sort(with_separated, axis=0)[ranks])


def plot_influence(fit: ObservedFit, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    with_distance = fit.groups().reset_index(drop=True).dropna(subset="cooks_distance")
    shown = with_distance.nlargest(_MOST_BUBBLES, "cooks_distance")
    standardised = shown.pearson_residual / np.sqrt(1 - shown.leverage)
    residuals = standardised.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    cut_remark = f", cut at {_LARGEST_RESIDUAL}" if (residuals != standardised).any() else ""
    areas = 8 + 400 * shown.cooks_distance / (shown.cooks_distance.max() or 1.0)
    ax.axhline(0, color="0.5", lw=1)
    ax.scatter(shown.leverage, residuals, areas, alpha=0.45, edgecolors="C0")
    compress_long_tails(ax, "y", residuals.to_numpy(), 2.0)
    ax.margins(0.25, 0.2)
    texts = [literal(fit.name_of(group)) for group in shown.index[:_LABELLED]]
    label_beside(ax, texts, np.column_stack([shown.leverage, residuals]), areas.to_numpy())
    ax.locator_params("x", nbins=4)
    among = (
        f"\nthe {len(shown):,} most influential groups" if len(shown) < len(with_distance) else ""
    )
    ax.set(
        xlabel="leverage",
        ylabel=f"standardised Pearson residual{cut_remark}",
        title=f"Influence (area: Cook's distance){among}",
    )
    return ax


def label_beside(ax: "Axes", texts: list[str], points: Array, areas: Array) -> None:
    """Label the first bubbles, each at the nearest place where it covers no bubble or label."""
    ax.autoscale_view()
    to_points = 72 / ax.figure.dpi
    # Each bubble, and each label once placed, is a box with a centre and half its two sides.
    centres = ax.transData.transform(points) * to_points
    half_sides = np.repeat(np.sqrt(areas)[:, None] / 2 + 1, 2, axis=1)
    corners = ax.bbox.get_points() * to_points
    for place, text in enumerate(texts):
        label_half_sides = np.array([_HALF_LETTER_WIDTH * len(text), _HALF_LETTER_HEIGHT])
        shifts = np.vstack([_SIDES * (half_sides[place] + label_half_sides + gap) for gap in _GAPS])
        spots = centres[place] + shifts
        covered = (np.abs(spots[:, None] - centres) < label_half_sides + half_sides).all(axis=2)
        is_outside = (
            (spots - label_half_sides < corners[0]) | (spots + label_half_sides > corners[1])
        ).any(axis=1)
        best = int(np.argmin(covered @ half_sides.prod(axis=1) + _COST_OUTSIDE * is_outside))
        centres = np.vstack([centres, spots[best]])
        half_sides = np.vstack([half_sides, label_half_sides])
        line = {"arrowstyle": "-", "color": "0.4", "lw": 0.6, "shrinkB": half_sides[place, 0]}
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
