"""Binned residuals along a covariate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from logitgof.core import Array, axes_or_new, legend_above, literal
from logitgof.models import coarseness, equal_bins, mark_axis, split
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.verdict import Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A bin gets this much of the outcomes' variance, so that its residual is roughly normal.
_VARIANCE_PER_BIN = 4
_FEWEST_BINS = 4
_MOST_BINS = 14
# The normal quantile of a 95% band.
_Z = 1.96
# A residual this far outside its band is on it, but for the fit's last digits.
_ROUNDING = 1e-7
# The fit leaves no room in a bin that has its own parameter, and all but no residual. Such a
# bin's band is under this share of its width for known coefficients.
_LEAST_ROOM = 0.01


class _BinnedResiduals(NamedTuple):
    centres: Array
    residuals: Array
    margins: Array
    is_outside: Array


def _binned_residuals(
    fit: ObservedFit, members: Array, values: Array, bin_count: int
) -> _BinnedResiduals:
    """Bin the kept groups in the mask `members` by their `values`, and return each bin's band."""
    fits = fit.fits
    n = fits.model.trials[members]
    bins = equal_bins(values, n, bin_count)
    trials = np.bincount(bins, n)
    centres = np.bincount(bins, values * n) / trials
    residuals = np.bincount(bins, fits.error[members, 0]) / trials
    bin_by_group = np.full(len(members), -1)
    bin_by_group[members] = bins
    margins = _Z * np.sqrt(fit.binned_variance(bin_by_group)) / trials
    margins_if_known = _Z * np.sqrt(np.bincount(bins, fits.variance[members, 0])) / trials
    has_room = margins > _LEAST_ROOM * margins_if_known
    is_outside = (np.abs(residuals) > margins + _ROUNDING) & has_room
    return _BinnedResiduals(centres, residuals, margins, is_outside)


def plot_term(fit: ObservedFit, covariates: Sequence[Covariate], ax: "Axes | None") -> "Axes":
    """Plot binned residuals along a covariate, split by any second one.

    With no covariate the axis is the fitted probability.
    """
    ax = axes_or_new(ax)
    fits = fit.fits
    probability_label = fit.data.probability_label
    if not covariates:
        covariates = [Covariate(f"{probability_label} probability", "", fit.fitted)]
    along, *others = sorted(covariates, key=coarseness)
    x = along.values[fit.kept]
    if others:
        series = split(others[0], fit.kept, fits.model.trials)
    else:
        series = {"observed": np.ones(len(x), dtype=bool)}
    bin_count = int(np.clip(fits.variance.sum() / _VARIANCE_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    bin_count = max(bin_count // len(series), min(bin_count, _FEWEST_BINS + 1))
    outside = []
    for place, (label, members) in enumerate(series.items()):
        values = x[members]
        has_few_values = along.levels is not None or len(np.unique(values)) <= _MOST_BINS // len(
            series
        )
        centres, residuals, margins, is_outside = _binned_residuals(
            fit, members, values, len(values) if has_few_values else bin_count
        )
        colour = f"C{place}"
        band = colour if others else "0.35"
        legend = None if place else "95% band, pointwise"
        has_bars = along.levels is not None or len(centres) == 1
        if has_bars:
            width = 0.7 / len(series)
            centres = centres + width * (place - (len(series) - 1) / 2)
            ax.bar(
                centres, 2 * margins, 0.9 * width, -margins, color=band, alpha=0.18, label=legend
            )
        else:
            ax.fill_between(centres, -margins, margins, color=band, alpha=0.18, lw=0, label=legend)
        ax.plot(
            centres, residuals, "o" if has_bars else "o-", color=colour, ms=5, lw=1, label=label
        )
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
        ylabel=f"observed less {probability_label} proportion",
        title=literal(
            " by ".join([f"Residuals along {along.name}", *(other.name for other in others)])
        ),
    )
    return ax
