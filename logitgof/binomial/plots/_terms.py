"""Binned residuals along a covariate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from logitgof.binomial.estimates._sandwich import exchangeable_variance
from logitgof.binomial.fitting import _cholesky
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.core._plotting import axes_or_new, legend_above, literal
from logitgof.core._types import Array
from logitgof.search._covariates import Covariate
from logitgof.search._drawing import coarseness, equal_bins, mark_axis, split

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS, _FEWEST_BINS = 14, 4
_VARIANCE_PER_BIN = 4
_Z = 1.96


def plot_term(fit: ObservedFit, covariates: Sequence[Covariate], ax: "Axes | None") -> "Axes":
    """With no covariate the axis is the fitted probability; a second one splits the first."""
    ax, fits = axes_or_new(ax), fit.fits
    own = "predicted" if fit.data.is_predictions else "fitted"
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
    for place, (label, members) in enumerate(series.items()):
        n, values = fits.model.trials[members], x[members]
        is_few = along.levels is not None or len(np.unique(values)) <= _MOST_BINS // len(series)
        bins = equal_bins(values, n, len(values) if is_few else count)
        centres = np.bincount(bins, values * n) / np.bincount(bins, n)
        residuals, margin = _binned(fit, members, bins)
        colour, band = f"C{place}", f"C{place}" if others else "0.35"
        legend = None if place else "95% band of the model"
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
        is_outside = np.abs(residuals) > margin + 1e-7
        ax.plot(centres[is_outside], residuals[is_outside], "o", color="C3", mfc="none", ms=11)
    mark_axis(ax, along)
    ax.axhline(0, color="0.4", lw=1)
    low, high = ax.get_ylim()
    ax.set_ylim(min(1.05 * low, -1e-3), max(1.05 * high, 1e-3))
    legend_above(ax, len(series) // 2 + 1, 2)
    ax.set(
        ylabel=f"observed less {own} proportion",
        title=literal(" by ".join([f"Residuals along {along.name}", *(c.name for c in others)])),
    )
    return ax


def _binned(fit: ObservedFit, members: Array, bins: Array) -> tuple[Array, Array]:
    """Return each bin's mean residual, and the margin for it once the fit is allowed for."""

    def total(values: Array) -> Array:
        return np.bincount(bins, values[members])

    fits = fit.fits
    slopes, trials = fits.gained(fits.variance)[:, 0], total(fits.model.trials)
    crossed = np.array([total(slopes * column) for column in fits.model.basis.T])
    explained = _cholesky.forward(fits.root, crossed.reshape(-1, len(trials)))
    variance = np.maximum(total(fits.variance[:, 0]) - np.sum(explained**2, axis=0), 0.0)
    if fit.data.sampling:
        places = np.full(len(members), -1)
        places[members] = bins
        rests = (fits.unexplained(1.0 * (places == one)[:, None]).T for one in range(len(trials)))
        variance = np.concatenate([exchangeable_variance(fit, rest) for rest in rests])
    return total(fits.error[:, 0]) / trials, _Z * np.sqrt(variance) / trials
