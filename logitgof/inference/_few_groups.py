"""The df of a mixed model's estimates that compare a few groups.

With G groups and q parameters that differ only between them, the variance of the effects has
G - q df. An estimate that owes the share s of its variance to those parameters then has
(G - q) / s² df, by Satterthwaite's (1946) rule.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from logitgof.core import Array, Note, Topic
from logitgof.distributions import ColumnSpace
from logitgof.inference._covariance import Covariance
from logitgof.inference._wald import Wald

# With so many groups the normal and chi-square laws will do.
MANY_GROUPS = 30
# Normal limits stay, as in lme4, if at 95% they would cover this often.
_ENOUGH_COVERAGE = 0.915
# A direction with a smaller sum of squares within groups has only rounding there.
_NO_VARIATION = 1e-10
_TAKE_T = Note("Estimates that compare a few groups take t, on those groups' df.", Topic.METHOD)


class _Between(NamedTuple):
    """A `root` of the covariance, had the parameters within groups been known; and its `df`."""

    root: Array
    df: int


@dataclass(eq=False, kw_only=True)
class _BetweenGroupsCovariance(Covariance):
    groupings: Sequence[_Between]

    @property
    def least_df(self) -> float:
        return min(grouping.df for grouping in self.groupings)

    def remarks(self, wald: Wald) -> list[str]:
        return [_TAKE_T] if (wald.df < MANY_GROUPS).any() else []

    def _df_of(self, gradient: Array) -> Array:
        variance = np.sum((gradient @ self.root) ** 2, axis=1) + 1e-300
        df_by_grouping = []
        for grouping in self.groupings:
            share = np.sum((gradient @ grouping.root) ** 2, axis=1) / variance
            # (G - q) / s², kept finite at s = 0.
            df_by_grouping.append(grouping.df / (share**2 + 1e-15))
        return np.asarray(np.min(df_by_grouping, axis=0))


def between_groups_covariance(
    root: Array, gradient: Array, groupings: Iterable[tuple[Array, Array]]
) -> Covariance:
    """`gradient` is that of each row's predictor. A grouping has its codes and its columns."""
    needing_t = []
    for codes, columns in groupings:
        if (groups := int(codes.max()) + 1) >= MANY_GROUPS:
            continue
        directions = _between_groups(gradient, codes, columns)
        df = groups - math.ceil(directions.shape[1] / columns.shape[1])
        if 0 < df < groups and _coverage_of_normal_limits(df, groups) < _ENOUGH_COVERAGE:
            whitened = ColumnSpace(np.linalg.lstsq(root, directions, rcond=None)[0]).basis
            needing_t.append(_Between(root @ whitened, df))
    return _BetweenGroupsCovariance(root, groupings=needing_t) if needing_t else Covariance(root)


def _coverage_of_normal_limits(df: int, groups: int) -> float:
    """Return P(|t| < 1.96 √(df / G)): maximum likelihood divides by G groups, not by their df."""
    return float(2 * special.stdtr(df, 1.96 * math.sqrt(df / groups)) - 1)


def _between_groups(gradient: Array, codes: Array, columns: Array) -> Array:
    """Return columns for the moves of the fixed terms that the groups' own effects could mimic."""
    size = gradient.shape[1]
    within = np.zeros((size, size))
    for code in range(codes.max() + 1):
        in_group = codes == code
        residuals = ColumnSpace(columns[in_group]).unexplained(gradient[in_group])
        within += residuals.T @ residuals
    is_fixed = gradient.any(axis=0)
    values, vectors = linalg.eigh(within[np.ix_(is_fixed, is_fixed)])
    return np.asarray(np.eye(size)[:, is_fixed] @ vectors[:, values < _NO_VARIATION])
