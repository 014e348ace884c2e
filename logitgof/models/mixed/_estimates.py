"""The variances of a mixed fit, and their limits."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from logitgof.core import Array, counted
from logitgof.distributions import triangular_factor
from logitgof.models.mixed._data import Grouping
from logitgof.models.mixed._likelihood import MaximumLikelihood

# On the scale of its column's spread, a smaller sd is 0; a correlation this near to 1 is 1.
_SINGULAR = 2e-3
# How near to its bound a limit's log-likelihood must come.
_SLACK = 1e-3


def scaling(grouping: Grouping) -> Array:
    """Return the matrix that makes each term's columns orthonormal, in their order."""
    triangles = (
        triangular_factor(term.columns / math.sqrt(len(term.columns))) for term in grouping.terms
    )
    return np.asarray(
        linalg.block_diag(*(np.linalg.inv(r * np.sign(np.diag(r))[:, None]) for r in triangles))
    )


def cleaned(root: Array) -> Array:
    """Put the directions of Λ that have all but vanished at 0."""
    left, values, right = np.linalg.svd(root)
    return np.asarray(left * (values * (values > _SINGULAR)) @ right)


def variance_table(groupings: Sequence[Grouping], roots: Sequence[Array]) -> pd.DataFrame:
    """`roots` are in the units of the groupings' own columns."""
    rows = []
    for grouping, root in zip(groupings, roots, strict=True):
        covariance, names = root @ root.T, grouping.names
        sds = np.sqrt(np.diag(covariance))
        with np.errstate(all="ignore"):
            correlations = np.clip(covariance / np.outer(sds, sds), -1, 1)
        for j, name in enumerate(names):
            earlier = {
                f"corr_{names[k]}": correlations[j, k]
                for k in range(j)
                if grouping.is_correlated[j, k]
            }
            rows.append({"group": grouping.name, "term": name, "sd": sds[j], **earlier})
    return pd.DataFrame(rows)


def variance_lines(groupings: Sequence[Grouping], table: pd.DataFrame) -> Iterator[str]:
    for grouping in groupings:
        parts = []
        for _, row in table[table.group == grouping.name].iterrows():
            correlations = ", ".join(f"{value:.2f}" for value in row.iloc[3:].dropna())
            parts.append(
                f"{row.term} sd {row.sd:.3g}"
                + (f" (correlation {correlations})" if correlations else "")
            )
        groups = counted(len(grouping.labels), "group")
        yield f"Random effects of {grouping.name}, {groups}: {', '.join(parts)}"


def sd_limits(
    maximum: MaximumLikelihood, groupings: Sequence[Grouping], level: float
) -> dict[tuple[str, str], list[float]]:
    """Return the least and the greatest sd at which the deviance is within χ² of its minimum.

    Those are the profile limits. An effect's variance is a quadratic form in Λ's free entries.
    """
    model, size, found = maximum.marginal.model, len(maximum.beta), {}
    units = [model.roots(unit) for unit in np.eye(len(maximum.theta))]
    for place, grouping in enumerate(groupings):
        roots = scaling(grouping) @ np.array([unit[place] for unit in units])
        for name, row in zip(grouping.names, roots.swapaxes(0, 1), strict=True):
            form = np.pad(row, [(size, 0), (0, 0)])
            found[grouping.name, name] = [_sd_limit(maximum, form, side, level) for side in (-1, 1)]
    return found


def _sd_limit(maximum: MaximumLikelihood, form: Array, side: int, level: float) -> float:
    """The sd is the length of point @ form. It is NaN if the search ends off the boundary."""
    allowed, scale = maximum.loss + special.chdtri(1, 1 - level) / 2, maximum.scale
    own, moves = maximum.point @ form, scale.T @ form
    unit = np.linalg.norm(moves) * (np.linalg.norm(own) + np.linalg.norm(moves))

    @lru_cache(1)
    def slack(*steps: float) -> tuple[float, Array]:
        loss, gradient = maximum.marginal(maximum.point + scale @ steps)
        return allowed - loss, -gradient @ scale

    def objective(steps: Array) -> tuple[float, Array]:
        root = own + steps @ moves
        return -side * root @ root / unit, -2 * side * moves @ root / unit

    # A variance at 0 has no gradient, so the search starts a little to one side.
    start = moves @ (own + 1e-3 * np.linalg.norm(moves, axis=0))
    inside = {"type": "ineq", "fun": lambda x: slack(*x)[0], "jac": lambda x: slack(*x)[1]}
    with np.errstate(all="ignore"):
        steps = optimize.minimize(
            objective,
            side * start / np.linalg.norm(start),
            jac=True,
            method="SLSQP",
            constraints=inside,
            tol=1e-9,
        ).x
        sd, left = float(np.linalg.norm(own + steps @ moves)), slack(*steps)[0]
    if side < 0 and left > -_SLACK and sd < 1e-2 * np.linalg.norm(moves):
        return 0.0
    return sd if abs(left) < _SLACK else math.nan
