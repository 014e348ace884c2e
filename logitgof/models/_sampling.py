"""How rows were sampled: in clusters, with weights, within strata."""

import math
from collections.abc import Container
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, counted
from logitgof.distributions import ColumnSpace
from logitgof.inputs.frames import first_rows
from logitgof.models._estimates import Estimates, TermTest


class Units(NamedTuple):
    """Each cluster's stratum, numbered from 0, and each stratum's clusters in the whole sample."""

    strata: Array
    sizes: Array

    @property
    def df(self) -> int:
        return len(self.strata) - len(self.sizes)

    def spread(self, sums: Array) -> Array:
        """Turn the clusters' sums, on the first axis, into values whose products give the variance.

        A cluster whose rows were all dropped stays in its stratum, with a sum of 0.
        """
        totals = np.zeros((len(self.sizes), *sums.shape[1:]))
        np.add.at(totals, self.strata, sums)
        means, factors = totals.T / self.sizes, self.sizes / (self.sizes - 1)
        present = (sums.T - means[..., self.strata]) * np.sqrt(factors[self.strata])
        absent = means * np.sqrt(factors * (self.sizes - np.bincount(self.strata)))
        return np.concatenate([present, absent], axis=-1).T


class Sampling(NamedTuple):
    """Each row's cluster and stratum as codes, and its weight, with a mean of 1. Any may be None.

    `stratum_sizes` counts the clusters of each row's stratum, those without a usable row too.
    """

    clusters: Array | None = None
    weights: Array | None = None
    strata: Array | None = None
    stratum_sizes: Array | None = None

    def take(self, rows: Array) -> Self:
        return type(self)(*(None if values is None else values[rows] for values in self))

    def codes(self, length: int) -> Array:
        """Number the clusters from 0. Without any, each row is its own."""
        return np.arange(length) if self.clusters is None else pd.factorize(self.clusters)[0]

    def units(self, length: int) -> Units:
        first = first_rows(self.codes(length))
        if self.strata is None or self.stratum_sizes is None:
            return Units(np.zeros(len(first), dtype=int), np.array([len(first)]))
        strata = pd.factorize(self.strata[first])[0]
        return Units(strata, self.stratum_sizes[first][first_rows(strata)])

    def described(self, length: int) -> str:
        """Return the end of a heading."""
        units, words = self.units(length), ""
        if self.clusters is not None:
            words += f" in {counted(len(units.strata), 'cluster')}"
        if self.strata is not None:
            words += f" within {counted(len(units.sizes), 'stratum', 'strata')}"
        return words if self.weights is None else f"{words}, with sampling weights"


def wald_f_test(estimates: Estimates, names: Container[str]) -> TermTest:
    """Test the coefficients of some columns on the design's df, as R's ``regTermTest`` does."""
    columns = (
        name.rsplit(" at ", 1)[0] if name not in names else name
        for name in estimates.names.get_level_values(-1)
    )
    is_own = np.array([name in names for name in columns]) & estimates.root.any(axis=1)
    if not (df := int(is_own.sum())):
        return TermTest()
    own = estimates.take(is_own)
    space = ColumnSpace(own.root.T)
    if space.rank < df or estimates.df < 1 or not np.isfinite(own.limits).all():
        return TermTest(df, math.nan, math.nan, "wald f", False)
    ratio = float(np.sum((own.values @ space.to_columns) ** 2)) / df
    # The F law leaves out the loss of df to the other columns of a wide term.
    return TermTest(
        df,
        ratio,
        float(special.fdtrc(df, estimates.df, ratio)),
        "wald f",
        df <= max(estimates.df / 4, 1),
    )
