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
from logitgof.models.matched._data import MatchedSets
from logitgof.models.matched._fitting import MatchedFits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED = 3


class MatchedTangent(ClusteredFit, TangentFit):
    """The fitted chances as given ones, whose bands allow for the conditioning."""

    def __init__(self, fits: MatchedFits, data: MatchedSets, root: Array) -> None:
        logits = np.clip(special.logit(fits.p[0]), -30, 30)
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
        TangentFit.__init__(self, grouped)
        self._matched, self._root = fits, root

    def refitted(self, data: GroupedBinomial) -> Any:
        return ClusteredFit(data)

    def binned_variance(self, bins: Array, is_fit_allowed_for: bool = True) -> Array:
        fits, count = self._matched, bins.max() + 1
        columns = np.vstack([bins == np.arange(count)[:, None], self._root.T @ fits.model.columns])
        whole = np.sum(
            [
                law.covariance(np.moveaxis(batch.padded(columns), 0, -1)[None])[0]
                for batch, law in fits.laws()
            ],
            axis=0,
        )
        return np.asarray(
            np.maximum(np.diag(whole)[:count] - np.sum(whole[:count, count:] ** 2, axis=1), 0.0)
        )


def set_table(fits: MatchedFits, data: MatchedSets, root: Array) -> pd.DataFrame:
    """`root` is that of the parameters' covariance."""
    sets, p, columns = data.sets, fits.p[0], root.T @ fits.model.columns
    leverage, errors = np.zeros(len(data.labels)), data.cases - p
    for batch, law in fits.laws():
        leverage[sets[batch.members[:, 0]]] = law.variances(
            np.moveaxis(batch.padded(columns), 0, -1)
        ).sum(axis=1)
    pulls = sum(np.bincount(sets, errors * column) ** 2 for column in columns) + 0 * leverage
    table = {
        "cases": np.bincount(sets, data.cases).astype(np.int64),
        "members": np.bincount(sets),
        "pearson": np.bincount(sets, errors**2 / np.maximum(p, 1e-300)),
        "leverage": leverage,
        "cooks_distance": pulls / max(len(columns), 1),
    }
    return pd.DataFrame(table, data.labels)


def plot_sets(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax, shown = axes_or_new(ax), table.nlargest(3000, "cooks_distance")
    points = np.column_stack([shown.leverage, 100 * shown.pearson / table.pearson.sum()])
    areas = (8 + 400 * shown.cooks_distance / (shown.cooks_distance.max() or 1.0)).to_numpy()
    ax.scatter(points[:, 0], points[:, 1], areas, alpha=0.45, edgecolors="C0")
    ax.margins(0.25, 0.2)
    label_beside(
        ax, [literal(f"set {quoted(name)}") for name in shown.index[:_LABELLED]], points, areas
    )
    ax.locator_params("x", nbins=4)
    top = ax.get_ylim()[1]
    ax.set_ylim(-0.04 * top, top)  # No share is negative; the rest is room for a circle at 0.
    ax.set(
        xlabel="leverage of the set",
        ylabel="share of Pearson's X², %",
        title="Sets (area: Cook's distance)",
    )
    return ax
