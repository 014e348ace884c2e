"""The calibration plot: outcomes against probabilities."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from logitgof.core import Array, axes_or_new, literal
from logitgof.distributions import ColumnSpace
from logitgof.inputs.formulas import restricted_cubic, spline_knots
from logitgof.models import Logit, Predicted, equal_bins
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.estimates import wald_at
from logitgof.models.binomial.fitting import ObservedFit, quick_refit, refit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Rows are pooled into more bins than a picture can resolve, so that a curve is quick on any data.
_FINE_BINS = 2000
# The observed points, the histogram's bars, and the points that draw the smooth curve.
_POINTS = 10
_BARS = 40
_CURVE_POINTS = 200
# The spline gains a knot for so many of the rarer outcome. With under three it is a line.
_EVENTS_PER_KNOT = 15
_FEWEST_KNOTS = 3
_MOST_KNOTS = 5
# Probabilities are kept this far from 0 and 1, so that their logits are finite.
_LEAST_PROBABILITY = 1e-9
# The normal quantile of a 95% band.
_Z = 1.96
# The mark by which a later call finds the ROC curves that the axes already have.
_ROC = "ROC curve"


def plot_calibration(fit: ObservedFit, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    fits = fit.fits
    p, y, n = fits.probabilities.success[:, 0], fits.y[:, 0], fits.model.trials
    centres, successes, trials = _pooled(p, y, n, _POINTS)
    top = min(1.0, 1.15 * max(p.max(), np.max(successes / trials)))
    ax.plot([0, top], [0, top], "--", color="0.4", lw=1, label="perfect calibration")
    if curve := _smooth(fit, *_pooled(p, y, n, _FINE_BINS)):
        grid, low, middle, high = curve
        ax.fill_between(grid, low, high, color="C0", alpha=0.2, lw=0, label="95% band")
        ax.plot(grid, middle, color="C0", label="smooth curve")
    ax.plot(centres, successes / trials, "o", color="C1", ms=5, label="observed, in bins")
    # The spread hangs below the picture, where it hides nothing.
    counts, edges = np.histogram(p, _BARS, (0, top), weights=n)
    floor = -0.14 * top
    heights = 0.11 * top * counts / counts.max()
    ax.bar(edges[:-1], heights, top / _BARS, floor, align="edge", color="0.65", label="histogram")
    probability_label = fit.data.probability_label
    ax.set(xlim=(-0.02 * top, 1.02 * top), ylim=(floor, 1.25 * top), title="Calibration")
    ax.set(xlabel=f"{probability_label} probability", ylabel="observed proportion")
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= min(1.25 * top, 1.001)])
    ax.legend(loc="upper left", ncols=2, fontsize="small", frameon=False, columnspacing=1)
    return ax


def _pooled(p: Array, y: Array, n: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the mean probability, the successes and the trials in `count` equal bins."""
    bins = equal_bins(p, n, count)
    trials = np.bincount(bins, n)
    return np.bincount(bins, p * n) / trials, np.bincount(bins, y), trials


def _smooth(fit: ObservedFit, p: Array, y: Array, n: Array) -> tuple[Array, ...] | None:
    """Return a grid of probabilities, and the low, middle and high of a spline in logit p."""
    x = _finite_logit(p)
    if len(x) < 2 or min(y.sum(), (n - y).sum()) == 0:
        return None
    grid = special.logit(np.linspace(special.expit(x[0]), special.expit(x[-1]), _CURVE_POINTS))
    knots = _knots(x, p, y, n)
    fits = refit(BinomialGlm(_spline_design(knots, x), n, np.zeros(len(x)), Logit), y)
    rows = _spline_design(knots, grid) @ fits.model.space.to_columns
    eta = rows @ fits.model.coordinates(fits.eta)[:, 0]
    if fit.data.sampling:
        errors = _robust_errors(fit, knots, grid)
    else:
        # The standard error of x'β is |L⁻¹x|.
        errors = np.linalg.norm(np.linalg.solve(np.tril(fits.root[..., 0]), rows.T), axis=0)
    margin = _Z * errors
    return tuple(special.expit(logits) for logits in (grid, eta - margin, eta, eta + margin))


def _finite_logit(p: Array) -> Array:
    return np.asarray(special.logit(np.clip(p, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)))


def _knots(x: Array, p: Array, y: Array, n: Array) -> Array:
    """Return as many knots in `x` as the events can bear, or none for a line."""
    rarer_outcomes = min(y.sum(), (n - y).sum())
    count = int(min(rarer_outcomes / _EVENTS_PER_KNOT + 1, _MOST_KNOTS, len(x)))
    knots = spline_knots(x, count) if count >= _FEWEST_KNOTS else np.zeros(0)
    # A spline that separates the outcomes has no finite fit, so a line takes its place.
    basis = ColumnSpace(_spline_design(knots, x)).basis
    with np.errstate(all="ignore"):
        is_separated = quick_refit(Logit, y, n, 0 * x, basis, p).unsteady > 0
    return np.zeros(0) if is_separated else knots


def _spline_design(knots: Array, x: Array) -> Array:
    curves = restricted_cubic(knots, x) if len(knots) >= _FEWEST_KNOTS else x
    return np.column_stack([np.ones(len(x)), curves])


def _robust_errors(fit: ObservedFit, knots: Array, grid: Array) -> Array:
    """Return the spline's standard errors on the `grid`, from the rows as they were sampled."""
    data = fit.data.take(fit.kept)
    logits = _finite_logit(fit.fitted[fit.kept])
    model = BinomialGlm(_spline_design(knots, logits), data.model.trials, 0 * logits, Logit)
    robust = fit.refitted(replace(data, model=model, start=None))
    return wald_at(robust, _spline_design(knots, grid)).errors


def plot_roc(
    copies: Sequence[Predicted], area: float, ax: "Axes | None", label: str | None = None
) -> "Axes":
    """Draw a curve for each imputed copy, or for the one set of rows."""
    ax = axes_or_new(ax)
    earlier_curves = sum(line.get_gid() == _ROC for line in ax.lines)
    for place, rows in enumerate(copies):
        cuts = np.unique(rows.p[1])[::-1]
        rates = rows.at_or_above(np.r_[np.inf, cuts[:: math.ceil(len(cuts) / _FINE_BINS)], 0])
        rates /= np.maximum(rates[:, -1:], 1e-300)  # An outcome that never occurs keeps rates of 0.
        (line,) = ax.plot(*rates, color=f"C{earlier_curves}", alpha=len(copies) ** -0.5)
        if not place:
            name = literal(label or f"predictions {earlier_curves + 1}")
            line.set(gid=_ROC, label=f"{name}: area {area:.3f}")
    if earlier_curves:
        ax.legend(fontsize="small", frameon=False, loc="lower right")
    else:
        ax.plot([0, 1], [0, 1], "--", color="0.4", lw=1)
    title = "ROC" if earlier_curves else f"ROC, area {area:.3f}"
    ax.set(xlabel="false positive rate", ylabel="true positive rate", title=title)
    return ax
