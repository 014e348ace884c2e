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
from logitgof.models.mixed._scores import adjusted_moments, group_slopes
from logitgof.models.mixed.fitting import MixedFits
from logitgof.resampling import Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Replicates in an envelope, as in the other pictures of a report.
_REPLICATES = 199
# A probability of 0 or 1 gets this predictor in place of infinity.
_FAR = 30.0
# A group in which the column is constant has no variance, and this gives it a score of 0.
_RIDGE = 1e-9


class ConditionalFit(TangentFit):
    """The fit at the modes, whose bands allow for their having been fitted."""

    def __init__(self, fits: MixedFits, data: GroupedBinomial) -> None:
        self._mixed = fits
        separated_eta = np.where(data.successes > 0, _FAR, -_FAR)
        eta = np.where(fits.model.trials > 0, fits.modes.eta[:, 0], separated_eta)
        model = replace(data.model, design=data.model.design[:, :0], offset=eta)
        super().__init__(replace(data, model=model))

    def binned_variance(self, bins: Array, is_fit_allowed_for: bool = True) -> Array:
        columns = (bins[:, None] == np.arange(bins.max() + 1)) / self.fits.gain
        # The moments always end with a column for each table, which is 0 here and is dropped.
        covariance = adjusted_moments(self._mixed, columns, 0 * self._mixed.y[0]).covariance
        return np.asarray(np.maximum(np.diag(covariance[..., 0])[:-1], 0.0))


def with_probabilities(data: GroupedBinomial, p: Array) -> TangentFit:
    """Return a fit that has these probabilities, for the binomial pictures."""
    logits = np.clip(special.logit(p), -_FAR, _FAR)
    model = BinomialGlm(data.model.design[:, :0], data.model.trials, logits, Logit)
    return TangentFit(replace(data, model=model))


def marginal_fit(fits: MixedFits, data: GroupedBinomial, p: Array) -> ClusteredFit:
    """Treat the probabilities for a new group as predictions, clustered by the main grouping."""
    model = fits.model
    predictions = with_probabilities(data, p).data
    clustered = replace(predictions, sampling=Sampling(model.effects[0].codes), start=None)
    return ClusteredFit(clustered.take(model.trials > 0))


def conditional_residuals(fits: MixedFits) -> Array:
    """Return the deviance residuals at the modes, as (rows, tables)."""
    counts = fits.counts
    expected = fits.model.trials[:, None] * fits.model.response.probabilities(fits.modes.eta)
    deviances = 2 * special.kl_div(counts, expected).sum(axis=0)
    signs = np.sign(np.tensordot(np.arange(len(counts)), counts - expected, 1))
    return np.asarray(signs * np.sqrt(np.maximum(deviances, 0)))


def plot_ordered(
    fits: MixedFits, values: Measure, ax: "Axes | None", rng: Seed, label: str, title: str
) -> "Axes":
    """Draw a value for each group, in order, in the envelope of the replicates'."""
    ax = plot_residuals(fits, values, fits, ax, Simulation.checked(_REPLICATES, rng, None, None))
    ax.set(ylabel=literal(label), title=literal(title))
    return ax


def first_modes(grouping: int, root_row: Array, fits: MixedFits) -> Array:
    """Return each group's mode of its first effect, whose row of Λ is `root_row`."""
    u = fits.model.by_group(fits.modes.u)[grouping]
    # Axes: q effects, g groups, b tables.
    return np.asarray(np.einsum("q,gqb->gb", root_row, u))


def slope_scores(grouping: int, column: Array, fits: MixedFits) -> Array:
    scores, variances = group_slopes(grouping, column, fits)
    return np.asarray(scores / np.sqrt(variances + _RIDGE))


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
