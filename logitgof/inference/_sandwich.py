"""The sandwich, for rows in clusters or from a survey."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from logitgof.core import Array
from logitgof.distributions import triangular_factor
from logitgof.inference._covariance import Covariance
from logitgof.inference._wald import Linear, Wald

_FEW_UNITS = 0.25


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


class Contributions(NamedTuple):
    """Each row's `scores`, as (rows, parameters), and the `clusters` that number the rows from 0.

    `factors` is (terms, rows, parameters), and a row's information is the sum of its terms'
    squares.
    """

    scores: Array
    factors: Array
    clusters: Array

    def sums(self, values: Array) -> Array:
        """Turn (rows, columns) into (clusters, columns)."""
        return _sums(values, self.clusters)


def sandwich_root(bread: Array, sums: Array) -> Array:
    """Return a root of A⁻¹ (Σ u u') A⁻¹ (Binder 1983), given a root of A⁻¹ and the units' u.

    `sums` has a row for each unit, in the coordinates of the `bread`, where A is the identity.
    """
    return np.asarray(bread @ triangular_factor(sums).T) if sums.size else bread


@dataclass(eq=False, kw_only=True)
class SurveyCovariance(Covariance):
    """That of R's ``svyglm``. `influences` says how far each cluster moves each parameter."""

    influences: Array
    units: Units
    clusters: Array
    has_few_units: bool

    @classmethod
    def of(cls, bread: Array, rows: Contributions, units: Units, rank: int) -> Self:
        """The df are the design's, less those of a model with `rank` columns beyond a constant."""
        sums = rows.sums(rows.scores) @ bread
        return cls(
            sandwich_root(bread, units.spread(sums)),
            units.df + 1 - rank,
            influences=sums @ bread.T,
            units=units,
            clusters=rows.clusters,
            has_few_units=_largest_leverage(bread, rows) > _FEW_UNITS,
        )

    def remarks(self, found: Wald) -> list[str]:
        note = (
            "One sampling unit holds over a quarter of the information on some contrast. A "
            "survey's errors are too small where so few units carry one, so such intervals may "
            "be too narrow."
        )
        return [note] * self.has_few_units

    def of_averages(self, averages: Linear, deviations: Array) -> Linear:
        """Each cluster's deviations follow the gradient, and are linearised with its scores."""
        own = _sums(deviations.T, self.clusters).T
        return Linear(averages.values, np.hstack([averages.gradient, own]))

    def _root_of(self, gradient: Array) -> Array:
        size = len(self.root)
        if gradient.shape[1] == size:
            return super()._root_of(gradient)
        return self.units.spread(self.influences @ gradient[:, :size].T + gradient[:, size:].T).T


def _sums(values: Array, clusters: Array) -> Array:
    rows = len(clusters)
    adding = sparse.csc_array(
        (np.ones(rows), clusters, np.arange(rows + 1)), (clusters.max() + 1, rows)
    )
    return np.asarray(adding @ values)


def _largest_leverage(bread: Array, rows: Contributions) -> float:
    """Return a cluster's largest share of a contrast's information, if it may be too large."""
    factors = rows.factors @ bread
    traces = np.bincount(rows.clusters, np.einsum("knp,knp->n", factors, factors))
    suspects = (
        factors[:, rows.clusters == one].reshape(-1, bread.shape[1])
        for one in np.flatnonzero(traces > _FEW_UNITS)
    )
    return max((float(np.linalg.eigvalsh(own.T @ own)[-1]) for own in suspects), default=0.0)
