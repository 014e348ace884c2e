"""A binomial generalised linear model, without its response."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inputs.frames import first_rows, patterns
from logitgof.models import Link, are_mostly_single

# The products of the basis's columns are held while they take at most 16 MB.
_MOST_PRODUCTS = 2**21


class Distinct(NamedTuple):
    """One of the `groups` for each pattern of covariates, and the pattern's `trials`."""

    groups: Array
    trials: Array


@dataclass(frozen=True, eq=False)
class BinomialGlm:
    """N groups with a design row, a number of trials and an offset each.

    A model made from some groups of another has their `places` in the first of that line.
    """

    design: Array
    trials: Array
    offset: Array
    link: Link
    places: Array | None = None

    @cached_property
    def space(self) -> ColumnSpace:
        return ColumnSpace(self.design)

    @property
    def basis(self) -> Array:
        """Orthonormal columns that span the design. All fitting uses them."""
        return self.space.basis

    @property
    def df(self) -> int:
        return len(self.trials) - self.space.rank

    @cached_property
    def has_offset(self) -> bool:
        return bool(self.offset.any())

    @cached_property
    def is_single_trials(self) -> bool:
        return bool((self.trials == 1).all())

    @property
    def is_mostly_single_trials(self) -> bool:
        return are_mostly_single(self.trials)

    def restricted(self, keep: Array) -> "BinomialGlm":
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def take(self, groups: Array, trials: Array | None = None) -> "BinomialGlm":
        places = groups if self.places is None else self.places[groups]
        trials = self.trials[groups] if trials is None else trials
        return BinomialGlm(self.design[groups], trials, self.offset[groups], self.link, places)

    @cached_property
    def distinct(self) -> Distinct | None:
        """The distinct patterns of covariates, or None if none repeats."""
        codes = patterns(self.design, self.offset)
        if codes.max() + 1 == len(codes):
            return None
        return Distinct(first_rows(codes), np.bincount(codes, self.trials))

    def predictor(self, coordinates: Array) -> Array:
        """Turn coordinates in `basis`, (p, B), into linear predictors, (N, B)."""
        eta: Array = self.basis @ coordinates
        eta += self.offset[:, None]
        return eta

    def coordinates(self, eta: Array) -> Array:
        return np.asarray(self.basis.T @ (eta - self.offset[:, None]))

    def information(self, weights: Array) -> Array:
        """Return ``basis' diag(w) basis`` as (p, p, B) for `weights` (N, B)."""
        basis = self.basis
        rank = self.space.rank
        if weights.shape[1] > 1 and basis.size * rank <= _MOST_PRODUCTS:
            return np.asarray(self._products @ weights).reshape(rank, rank, weights.shape[1])
        return np.stack([(basis.T * w) @ basis for w in weights.T], axis=2)

    @cached_property
    def _products(self) -> Array:
        """x_i x_j for every pair of the basis's columns, (p², N), for all tables in one product."""
        columns = self.basis.T
        return np.asarray(columns[:, None] * columns).reshape(-1, len(self.trials))
