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


_FINE_BINS, _POINTS, _BARS = 2000, 10, 40
_EVENTS_PER_KNOT = 15
_Z = 1.96
_ROC = "ROC curve"


def plot_calibration(fit: ObservedFit, ax: "Axes | None") -> "Axes":
    ax, fits = axes_or_new(ax), fit.fits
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
    own = fit.data.probability_label
    ax.set(xlim=(-0.02 * top, 1.02 * top), ylim=(floor, 1.25 * top), title="Calibration")
    ax.set(xlabel=f"{own} probability", ylabel="observed proportion")
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= min(1.25 * top, 1.001)])
    ax.legend(loc="upper left", ncols=2, fontsize="small", frameon=False, columnspacing=1)
    return ax


def _pooled(p: Array, y: Array, n: Array, count: int) -> tuple[Array, Array, Array]:
    bins = equal_bins(p, n, count)
    trials = np.bincount(bins, n)
    return np.bincount(bins, p * n) / trials, np.bincount(bins, y), trials


def _smooth(fit: ObservedFit, p: Array, y: Array, n: Array) -> tuple[Array, ...] | None:
    """Fit a logistic spline in logit p, with as many knots as the events can bear."""
    x = special.logit(np.clip(p, 1e-9, 1 - 1e-9))
    if len(x) < 2 or (rarer := min(y.sum(), (n - y).sum())) == 0:
        return None
    grid = special.logit(np.linspace(special.expit(x[0]), special.expit(x[-1]), 200))
    count = int(min(rarer / _EVENTS_PER_KNOT + 1, 5, len(x)))
    knots = spline_knots(x, count) if count >= 3 else np.zeros(0)

    def design(values: Array) -> Array:
        curves = restricted_cubic(knots, values) if len(knots) >= 3 else values
        return np.column_stack([np.ones(len(values)), curves])

    # A spline that separates the outcomes has no finite fit, so a line takes its place.
    basis = ColumnSpace(design(x)).basis
    with np.errstate(all="ignore"):
        if quick_refit(Logit, y, n, 0 * x, basis, p).unsteady:
            knots = knots[:0]
    fits = refit(BinomialGlm(design(x), n, np.zeros(len(x)), Logit), y)
    rows = design(grid) @ fits.model.space.to_columns
    eta = rows @ fits.model.coordinates(fits.eta)[:, 0]
    margin = _Z * np.linalg.norm(np.linalg.solve(np.tril(fits.root[..., 0]), rows.T), axis=0)
    if fit.data.sampling:
        data = fit.data.take(fit.kept)
        own = special.logit(np.clip(fit.fitted[fit.kept], 1e-9, 1 - 1e-9))
        model = BinomialGlm(design(own), data.model.trials, 0 * own, Logit)
        robust = fit.refitted(replace(data, model=model, start=None))
        margin = _Z * wald_at(robust, design(grid)).errors
    return tuple(special.expit(values) for values in (grid, eta - margin, eta, eta + margin))


def plot_roc(
    copies: Sequence[Predicted], area: float, ax: "Axes | None", label: str | None = None
) -> "Axes":
    """Draw a curve for each imputed copy, or for the one set of rows."""
    ax = axes_or_new(ax)
    earlier = sum(line.get_gid() == _ROC for line in ax.lines)
    for place, rows in enumerate(copies):
        cuts = np.unique(rows.p[1])[::-1]
        shares = rows.at_or_above(np.r_[np.inf, cuts[:: math.ceil(len(cuts) / _FINE_BINS)], 0])
        shares /= np.maximum(shares[:, -1:], 1e-300)
        (line,) = ax.plot(*shares, color=f"C{earlier}", alpha=len(copies) ** -0.5)
        if not place:
            name = literal(label or f"predictions {earlier + 1}")
            line.set(gid=_ROC, label=f"{name}: area {area:.3f}")
    if earlier:
        ax.legend(fontsize="small", frameon=False, loc="lower right")
    else:
        ax.plot([0, 1], [0, 1], "--", color="0.4", lw=1)
    title = "ROC" if earlier else f"ROC, area {area:.3f}"
    ax.set(xlabel="false positive rate", ylabel="true positive rate", title=title)
    return ax
