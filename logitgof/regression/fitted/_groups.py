"""The random effects of a mixed model's groups, with their intervals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Note, Topic, check_choice, check_level, literal, noted, pyplot
from logitgof.regression.estimates import PooledFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More groups than this have no room for their labels.
_MOST_LABELLED = 60
_KEYS = ["group", "term", "level"]
_MEANING = Note(
    "Each estimate is a group's conditional mode, which is drawn towards 0. Its interval takes the "
    "fixed terms and the variances as known.",
    Topic.MEANING,
)


def group_effects(pooled_fit: PooledFit, level: float) -> pd.DataFrame:
    z = special.ndtri((1 + check_level(level, "level")) / 2)
    copies = [fit.model.member("group_effects")() for fit in pooled_fit.fits]
    # The copies may differ in their groups, so each is pooled over those that have it.
    by_group = pd.concat(copies).eval("variance = error ** 2").groupby(_KEYS, sort=False)
    between = by_group.estimate.var().fillna(0) * (1 + 1 / by_group.size())  # Rubin's rule.
    estimate, margin = by_group.estimate.mean(), z * np.sqrt(by_group.variance.mean() + between)
    columns = {"estimate": estimate, "low": estimate - margin, "high": estimate + margin}
    table = pd.DataFrame(columns).reset_index()
    return noted(table, pooled_fit.notes(_MEANING))


def plot_group_effects(
    table: pd.DataFrame, group: str | None, term: str | None, level: float, ax: "Axes | None"
) -> "Axes":
    for column, choice in ("group", group), ("term", term):
        names = dict.fromkeys(table[column])
        chosen = next(iter(names)) if choice is None else check_choice(choice, names, column)
        table = table[table[column] == chosen]
    table = table.sort_values("estimate")
    y = np.arange(len(table))
    is_labelled = len(table) <= _MOST_LABELLED
    if ax is None:
        height = max(1.2 + 0.2 * len(table), 3) if is_labelled else 5
        ax = pyplot().subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.plot(table.estimate, y, "o", ms=4 if is_labelled else 2, color="C0")
    ax.hlines(y, table.low, table.high, "C0", lw=1, alpha=1 if is_labelled else 0.3)
    ax.axvline(0, color="0.5", lw=1, ls="--")
    if is_labelled:
        ax.set_yticks(y, [literal(str(label)) for label in table.level])
    first = table.iloc[0]
    ax.set(
        xlabel=literal(f"random effect, {first.term}, with {100 * level:g}% limits"),
        ylabel=literal(first.group + ("" if is_labelled else ", by rank")),
    )
    return ax
