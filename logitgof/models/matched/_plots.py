"""Which sets pull hardest on the fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, axes_or_new, literal, quoted
from logitgof.models import Logit, Sampling
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.fitting import TangentFit
from logitgof.models.binomial.plots import label_beside
from logitgof.models.clustered import ClusteredFit
from logitgof.models.matched._conditioning import SetColumns
from logitgof.models.matched._data import MatchedSets
from logitgof.models.matched._fitting import MatchedFits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The picture draws the sets with the largest Cook's distances, and names the first few.
_DRAWN, _LABELLED = 3000, 3
# A circle's area in points: for a distance of 0, and what the largest distance adds.
_SMALLEST_AREA, _ADDED_AREA = 8, 400
# No share is negative. This much of the axis lies below 0, as room for a circle there.
_ROOM_BELOW = 0.04
# A chance of 0 or 1 gets these log-odds in place of infinity; and this chance as a divisor.
_FAR, _TINY = 30, 1e-300


class MatchedTangent(ClusteredFit, TangentFit):
    """The fitted chances as given ones, whose bands allow for the conditioning."""

    def __init__(self, fits: MatchedFits, data: MatchedSets, root: Array) -> None:
        logits = np.clip(special.logit(fits.p[0]), -_FAR, _FAR)
        model = BinomialGlm(np.zeros((len(logits), 0)), np.ones(len(logits)), logits, Logit)
        _, names, labels, source, positions = data.rows
        grouped = GroupedBinomial(
            model,
            data.cases,
            names,
            labels,
            "",
            (),
            source,
            positions,
            sampling=Sampling(data.sets),
        )
        super().__init__(grouped)
        self._matched, self._root = fits, root

    def refitted(self, data: GroupedBinomial) -> Any:
        return ClusteredFit(data)

    def binned_variance(self, bins: Array, is_fit_allowed_for: bool = True) -> Array:
        """A bin's variance is C - B'A⁻¹B. The model's columns are scaled so that A = I."""
        fits = self._matched
        count = bins.max() + 1
        columns = np.vstack([bins == np.arange(count)[:, None], self._root.T @ fits.model.columns])
        by_batch = [
            law.covariance(SetColumns(batch.padded_columns(columns)))[0]
            for batch, law in fits.laws()
        ]
        covariance = np.sum(by_batch, axis=0)
        explained = np.sum(covariance[:count, count:] ** 2, axis=1)
        return np.asarray(np.maximum(np.diag(covariance)[:count] - explained, 0.0))


def set_table(fits: MatchedFits, data: MatchedSets, root: Array) -> pd.DataFrame:
    """Return each set's size and influence, given a `root` of the parameters' covariance."""
    sets = data.sets
    p = fits.p[0]
    errors = data.cases - p
    # In these columns the information is the identity. A set's leverage is then the trace of its
    # own information, and Cook's distance its score's squared length for each parameter.
    columns = root.T @ fits.model.columns
    leverage = np.zeros(len(data.labels))
    for batch, law in fits.laws():
        variances = law.variances(batch.padded_columns(columns))
        leverage[sets[batch.members[:, 0]]] = variances.sum(axis=1)
    squared_scores = np.zeros(len(data.labels))
    for column in columns:
        squared_scores += np.bincount(sets, errors * column) ** 2
    table = {
        "cases": np.bincount(sets, data.cases).astype(np.int64),
        "members": np.bincount(sets),
        "pearson": np.bincount(sets, errors**2 / np.maximum(p, _TINY)),
        "leverage": leverage,
        "cooks_distance": squared_scores / max(len(columns), 1),
    }
    return pd.DataFrame(table, data.labels)


def plot_sets(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    shown = table.nlargest(_DRAWN, "cooks_distance")
    points = np.column_stack([shown.leverage, 100 * shown.pearson / table.pearson.sum()])
    distances = shown.cooks_distance
    areas = (_SMALLEST_AREA + _ADDED_AREA * distances / (distances.max() or 1.0)).to_numpy()
    ax.scatter(points[:, 0], points[:, 1], areas, alpha=0.45, edgecolors="C0")
    ax.margins(0.25, 0.2)
    label_beside(
        ax, [literal(f"set {quoted(name)}") for name in shown.index[:_LABELLED]], points, areas
    )
    ax.locator_params("x", nbins=4)
    top = ax.get_ylim()[1]
    ax.set_ylim(-_ROOM_BELOW * top, top)
    ax.set(
        xlabel="leverage of the set",
        ylabel="share of Pearson's X², %",
        title="Sets (area: Cook's distance)",
    )
    return ax
