"""The fixed coefficients and the variances of a mixed fit."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from logitgof.core import Array, counted
from logitgof.distributions import triangular_factor
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.models.mixed._data import Grouping
from logitgof.models.mixed._likelihood import MaximumLikelihood

# On the scale of its column's spread, a smaller sd is 0; a correlation this near to 1 is 1.
_SINGULAR = 2e-3


class FixedPart(ObservedFit):
    """The mixed coefficients, on the plain fit that knows what is separated or aliased."""

    def __init__(self, plain: ObservedFit, maximum: MaximumLikelihood) -> None:
        self.data, self.kept, self.fits, self._maximum = plain.data, plain.kept, plain.fits, maximum

    @cached_property
    def coordinates(self) -> Array:
        return self._maximum.beta

    def covariance_root(self) -> Array:
        return self._maximum.covariance_root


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
