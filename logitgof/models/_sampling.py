"""How rows were sampled: in clusters, with weights, within strata."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from logitgof.core import Array, caution, counted
from logitgof.inference import Units
from logitgof.inputs.frames import first_rows

# On fewer, the plain sandwich is too small.
_MANY_CLUSTERS = 30
# Unequal weights get a caution if the units count as fewer than this, and than half their number.
_FEW_EFFECTIVE_UNITS = 15


class Sampling(NamedTuple):
    """Each row's cluster and stratum as codes, and its weight, with a mean of 1. Any may be None.

    `stratum_sizes` counts the clusters of each row's stratum, those without a usable row too.
    """

    clusters: Array | None = None
    weights: Array | None = None
    strata: Array | None = None
    stratum_sizes: Array | None = None

    @property
    def is_survey(self) -> bool:
        return self.weights is not None or self.strata is not None or self.clusters is None

    @property
    def has_survey_errors(self) -> bool:
        """Whether the errors are those of R's svyglm, and not CR2's."""
        if self.strata is not None or self.clusters is None:
            return True
        return self.weights is not None and len(pd.unique(self.clusters)) >= _MANY_CLUSTERS

    def take(self, rows: Array) -> Self:
        return type(self)(*(None if values is None else values[rows] for values in self))

    def without_clusters(self) -> Self | None:
        """Keep any weights alone, so that the rows count as independent."""
        return None if self.weights is None else type(self)(None, self.weights)

    def codes(self, length: int) -> Array:
        """Number the clusters from 0. Without any, each row is its own."""
        return np.arange(length) if self.clusters is None else pd.factorize(self.clusters)[0]

    def units(self, length: int) -> Units:
        first = first_rows(self.codes(length))
        if self.strata is None:
            strata = np.zeros(len(first), dtype=int)
        else:
            strata = pd.factorize(self.strata[first])[0]
        if self.stratum_sizes is None:
            return Units(strata, np.bincount(strata))
        return Units(strata, self.stratum_sizes[first][first_rows(strata)])

    def notes(self, length: int) -> list[str]:
        """Return a caution if a few heavy units rule svyglm's errors."""
        if self.weights is None or not self.has_survey_errors:
            return []
        totals = np.bincount(self.codes(length), self.weights)
        # Kish's effective number of units, (Σw)² / Σw².
        effective = totals.sum() ** 2 / np.sum(totals**2)
        if effective >= min(_FEW_EFFECTIVE_UNITS, len(totals) / 2):
            return []
        return [
            caution(
                f"The weights are so unequal that the {len(totals):,} sampling units count as "
                f"{effective:.0f}. The errors are those of R's svyglm, and may be far too small."
            )
        ]

    def described(self, length: int) -> str:
        """Return the end of a heading."""
        units = self.units(length)
        words = ""
        if self.clusters is not None:
            words += f" in {counted(len(units.strata), 'cluster')}"
        if self.strata is not None:
            words += f" within {counted(len(units.sizes), 'stratum', 'strata')}"
        return words if self.weights is None else f"{words}, with sampling weights"
