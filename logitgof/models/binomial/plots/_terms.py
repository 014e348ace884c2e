"""Binned residuals along a covariate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from logitgof.core import axes_or_new, legend_above, literal
from logitgof.models import coarseness, equal_bins, mark_axis, split
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.verdict import Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_BINS, _FEWEST_BINS = 14, 4
_VARIANCE_PER_BIN = 4
_Z = 1.96


def plot_term(fit: ObservedFit, covariates: Sequence[Covariate], ax: "Axes | None") -> "Axes":
    """With no covariate the axis is the fitted probability; a second one splits the first."""
    ax, fits = axes_or_new(ax), fit.fits
    own = fit.data.probability_label
    along, *others = sorted(covariates, key=coarseness) or [
        Covariate(f"{own} probability", "", fit.fitted)
    ]
    x = along.values[fit.kept]
    series = (
        split(others[0], fit.kept, fits.model.trials)
        if others
        else {"observed": np.ones(len(x), dtype=bool)}
    )
    count = int(np.clip(fits.variance.sum() / _VARIANCE_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    count = max(count // len(series), min(count, _FEWEST_BINS + 1))
    outside = []
    for place, (label, members) in enumerate(series.items()):
        n, values = fits.model.trials[members], x[members]
        is_few = along.levels is not None or len(np.unique(values)) <= _MOST_BINS // len(series)
        bins = equal_bins(values, n, len(values) if is_few else count)
        centres = np.bincount(bins, values * n) / np.bincount(bins, n)
        places, trials = np.full(len(members), -1), np.bincount(bins, n)
        places[members] = bins
        residuals = np.bincount(bins, fits.error[members, 0]) / trials
        margin = _Z * np.sqrt(fit.binned_variance(places)) / trials
        colour, band = f"C{place}", f"C{place}" if others else "0.35"
        legend = None if place else "95% band, pointwise"
        is_across = along.levels is not None or len(centres) == 1
        if is_across:
            width = 0.7 / len(series)
            centres = centres + width * (place - (len(series) - 1) / 2)
            ax.bar(centres, 2 * margin, 0.9 * width, -margin, color=band, alpha=0.18, label=legend)
        else:
            ax.fill_between(centres, -margin, margin, color=band, alpha=0.18, lw=0, label=legend)
        ax.plot(
            centres, residuals, "o" if is_across else "o-", color=colour, ms=5, lw=1, label=label
        )
        # The fit leaves no room in a bin that has its own parameter, and all but no residual.
        unfitted = _Z * np.sqrt(np.bincount(bins, fits.variance[members, 0])) / trials
        is_outside = (np.abs(residuals) > margin + 1e-7) & (margin > 0.01 * unfitted)
        outside += list(zip(centres[is_outside], residuals[is_outside], strict=True))
    if outside:
        ax.plot(
            *np.transpose(outside), "o", color="C3", mfc="none", ms=11, label="outside its band"
        )
    mark_axis(ax, along)
    ax.axhline(0, color="0.4", lw=1)
    low, high = ax.get_ylim()
    ax.set_ylim(min(1.05 * low, -1e-3), max(1.05 * high, 1e-3))
    legend_above(ax, (len(series) + bool(outside)) // 2 + 1, 2)
    ax.set(
        ylabel=f"observed less {own} proportion",
        title=literal(" by ".join([f"Residuals along {along.name}", *(c.name for c in others)])),
    )
    return ax
