"""Pictures of the groups of a mixed model."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from logitgof.core import Array, Seed, Simulation, axes_or_new, legend_above, literal
from logitgof.models import Logit, Sampling
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.fitting import TangentFit
from logitgof.models.binomial.plots import plot_residuals
from logitgof.models.clustered import ClusteredFit
from logitgof.models.mixed._fitting import MixedFits
from logitgof.models.mixed._scores import adjusted_moments, group_slopes
from logitgof.resampling import Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REPLICATES = 199


class ConditionalFit(TangentFit):
    """The fit at the modes, whose bands allow for their having been fitted."""

    def __init__(self, fits: MixedFits, data: GroupedBinomial) -> None:
        eta, self._mixed = fits.modes.eta[:, 0], fits
        model = replace(
            data.model,
            design=data.model.design[:, :0],
            offset=np.where(fits.model.trials > 0, eta, np.where(data.successes > 0, 30.0, -30.0)),
        )
        super().__init__(replace(data, model=model))

    def binned_variance(self, bins: Array, is_fit_allowed_for: bool = True) -> Array:
        columns = (bins[:, None] == np.arange(bins.max() + 1)) / self.fits.gain
        covariance = adjusted_moments(self._mixed, columns, 0 * self._mixed.y).covariance
        return np.asarray(np.maximum(np.diag(covariance[..., 0])[:-1], 0.0))


def marginal_fit(fits: MixedFits, data: GroupedBinomial, p: Array) -> ClusteredFit:
    """Treat the probabilities for a new group as predictions, clustered by the main grouping."""
    model = fits.model
    given = BinomialGlm(
        model.basis[:, :0], data.model.trials, np.clip(special.logit(p), -30, 30), Logit
    )
    found = replace(data, model=given, sampling=Sampling(model.effects[0].codes), start=None)
    return ClusteredFit(found.take(model.trials > 0))


def conditional_residuals(fits: MixedFits) -> Array:
    """Return the deviance residuals at the modes, as (rows, tables)."""
    y, n = fits.y, fits.model.trials[:, None]
    p, q = fits.model.link(fits.modes.eta).probabilities()
    deviances = 2 * (special.kl_div(y, n * p) + special.kl_div(n - y, n * q))
    return np.asarray(np.sign(y - n * p) * np.sqrt(np.maximum(deviances, 0)))


def plot_ordered(
    fits: MixedFits, values: Measure, ax: "Axes | None", rng: Seed, label: str, title: str
) -> "Axes":
    """Draw a value for each group, in order, in the envelope of the replicates'."""
    ax = plot_residuals(fits, values, fits, ax, Simulation.checked(_REPLICATES, rng, None, None))
    ax.set(ylabel=literal(label), title=literal(title))
    return ax


def first_modes(grouping: int, row: Array, fits: MixedFits) -> Array:
    """`row` turns a group's u into its first effect."""
    return np.asarray(np.einsum("q,gqb->gb", row, fits.model.by_group(fits.modes.u)[grouping]))


def slope_scores(grouping: int, column: Array, fits: MixedFits) -> Array:
    scores, variances = group_slopes(grouping, column, fits)
    return np.asarray(scores / np.sqrt(variances + 1e-9))


def plot_against_means(
    modes: Array, means: Array, name: str, grouping: str, ax: "Axes | None"
) -> "Axes":
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.4", ls="--", lw=1, label="what the model assumes")
    ax.plot(means, modes, "o", ms=4, alpha=0.6, label="a group")
    ends = np.array([means.min(), means.max()])
    ax.plot(ends, np.polynomial.Polynomial.fit(means, modes, 1)(ends), color="C3", label="trend")
    ax.set(
        xlabel=literal(f"mean of {name} in the group"),
        ylabel="conditional mode",
        title=literal(f"Random effects of {grouping}"),
    )
    legend_above(ax, 2, 2)
    return ax
