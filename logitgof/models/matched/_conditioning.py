"""The law of which members of a set are its cases, given how many there are.

With one case it is a softmax. With m, tilt the members' odds so that independent outcomes would
have about m cases; the chance of exactly m, and every moment given it, is then a short sum over the
roots of unity. That sum has no large terms, whatever the size of the set.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array

# Members in a batch of sets, which bounds the memory of any sum over them.
_MEMBERS_PER_BATCH = 2**13
# The roots of unity neglect counts of cases over _REACH standard deviations plus _MARGIN from m.
_REACH, _MARGIN = 8, 12
# The tilt need only be rough. Newton's method stops once the squared excess of expected cases is
# within this share of their variance, plus a floor for sets that have almost none.
_TILTING_STEPS, _EXCESS_SHARE, _EXCESS_FLOOR = 12, 0.1, 0.01
# In such sets a step would overshoot, so it has a ridge and a greatest length in log-odds.
_RIDGE, _LONGEST_STEP = 1e-3, 1.5
# So many tables share the products of each pair of columns, while those take at most 32 MB.
_FEWEST_TO_SHARE, _MOST_PRODUCTS = 4, 2**23
# Smaller odds count as 0. They add nothing, and their products are subnormal, which is very slow.
_LEAST_LOG_ODDS = -100


class SetColumns:
    """Columns that all the tables share, with `values` as (sets, members, width)."""

    def __init__(self, values: Array) -> None:
        self.values = np.ascontiguousarray(values)
        sets, members, self.width = values.shape
        self.flat = self.values.reshape(sets * members, self.width)

    def weighted_products(self, weights: Array) -> Array:
        """Return X' diag(w) X for each table's row w of the `weights`."""
        if len(weights) < _FEWEST_TO_SHARE or self.flat.size * self.width > _MOST_PRODUCTS:
            return np.asarray((self.flat.T * weights[:, None]) @ self.flat)
        i, j = np.tril_indices(self.width)
        sums = np.empty((len(weights), self.width, self.width))
        sums[:, i, j] = sums[:, j, i] = weights @ self._products
        return sums

    @cached_property
    def _products(self) -> Array:
        columns = np.ascontiguousarray(self.flat.T)
        return np.vstack([column * columns[: i + 1] for i, column in enumerate(columns)]).T


class Law(NamedTuple):
    """For (tables, sets, members): each set's log-partition, and each member's chance `p`.

    The covariance of the outcomes is ``diag(diagonal) + factors' diag(signs) factors``.
    """

    log_total: Array
    p: Array
    diagonal: Array
    factors: Array
    signs: Array

    def covariance(self, columns: SetColumns) -> Array:
        """Return each table's covariance of the cases' totals of the `columns` X.

        For the `factors` F that is X' diag(diagonal) X + (FX)' diag(signs) FX, summed over sets.
        """
        count, sets, factors, members = self.factors.shape
        # One product for each set serves all the tables. Axes: (sets, factors, tables, width).
        by_set = self.factors.transpose(1, 2, 0, 3).reshape(sets, -1, members) @ columns.values
        loadings = by_set.reshape(sets, factors, count, -1)
        covariance = columns.weighted_products(self.diagonal.reshape(count, -1))
        for sign in np.unique(self.signs):
            chosen = loadings if factors == 1 else loadings[:, self.signs == sign]
            by_table = chosen.reshape(-1, count, columns.width).swapaxes(0, 1)
            covariance += sign * (by_table.swapaxes(1, 2) @ by_table)
        return covariance

    def times_covariance(self, values: Array) -> Array:
        """Multiply (tables, sets, members) values by the covariance of the outcomes."""
        # Axes: b tables, s sets, f factors, m members.
        loadings = np.einsum("bsfm,bsm->bsf", self.factors, values) * self.signs
        return np.asarray(
            self.diagonal * values + np.einsum("bsfm,bsf->bsm", self.factors, loadings)
        )

    def variances(self, columns: Array) -> Array:
        """Return each set's variance of each column's total, for the first table."""
        loadings = self.factors[0] @ columns
        return np.asarray(
            np.sum(self.diagonal[0, ..., None] * columns**2, axis=1) + self.signs @ loadings**2
        )


class Batch(NamedTuple):
    """Sets of about one size. `members` is (sets, size), and has -1 where a set is smaller."""

    members: Array
    cases: Array

    def padded(self, values: Array, fill: float = 0.0) -> Array:
        """Turn values on the last axis, one for each row, into (..., sets, size)."""
        gathered = np.take(values, self.members, axis=-1)
        return np.where(self.members >= 0, gathered, fill)

    def padded_columns(self, columns: Array) -> Array:
        """Turn (width, rows) columns into (sets, size, width)."""
        return np.moveaxis(self.padded(columns), 0, -1)

    def law(self, eta: Array) -> Law:
        padded_eta = self.padded(eta, -np.inf)
        if (self.cases == 1).all():
            largest = padded_eta.max(axis=2, keepdims=True)
            log_odds = padded_eta - largest
            odds = np.where(log_odds < _LEAST_LOG_ODDS, 0.0, np.exp(log_odds))
            total = odds.sum(axis=2, keepdims=True)
            p = odds / total
            return Law((np.log(total) + largest)[..., 0], p, p, p[:, :, None], -np.ones(1))
        return self._several_cases(padded_eta)

    def drawn(self, eta: Array, generator: np.random.Generator, size: int) -> Array:
        """Return (size, sets, members) outcomes for one row of predictors."""
        padded_eta = self.padded(eta, -np.inf)
        if (self.cases == 1).all():
            # The member with the best of Gumbel's utilities is a draw from the softmax.
            chosen = np.argmax(
                padded_eta + generator.gumbel(size=(size, *padded_eta.shape)), axis=2
            )
            return np.asarray(chosen[..., None] == np.arange(padded_eta.shape[1]))
        # Independent outcomes have the right law once they happen to have the right total.
        p = special.expit(padded_eta - self._tilt(padded_eta[None])[0])
        outcomes = np.zeros((size * len(padded_eta), padded_eta.shape[1]), dtype=bool)
        pending = np.arange(len(outcomes))
        while len(pending):
            sets = pending % len(padded_eta)
            tried = generator.random((len(pending), padded_eta.shape[1])) < p[sets]
            outcomes[pending] = tried
            pending = pending[tried.sum(axis=1) != self.cases[sets]]
        return outcomes.reshape(size, *padded_eta.shape)

    def _tilt(self, eta: Array) -> Array:
        """Return the shift at which independent outcomes expect about each set's cases."""
        ordered = -np.sort(-eta, axis=2)
        sets = np.arange(len(self.cases))
        # Start halfway between the m-th largest predictor and the next.
        shift = (ordered[:, sets, self.cases - 1] + ordered[:, sets, self.cases])[..., None] / 2
        for _ in range(_TILTING_STEPS):
            p = special.expit(eta - shift)
            excess = p.sum(axis=2) - self.cases
            variance = np.sum(p * (1 - p), axis=2)
            if not (excess**2 > _EXCESS_SHARE * variance + _EXCESS_FLOOR).any():
                break
            shift += np.clip(excess / (variance + _RIDGE), -_LONGEST_STEP, _LONGEST_STEP)[..., None]
        return np.asarray(shift)

    def _several_cases(self, eta: Array) -> Law:
        """P(m cases) = Σ ω^(-m) Π (1 - p + p ω) / K over the K roots of unity ω (Hong 2013).

        Leaving one member's factor out of that product gives its chance, and two their covariance.
        """
        shift = self._tilt(eta)
        p = special.expit(eta - shift)
        size = eta.shape[2]
        rarer = np.minimum(self.cases, size - self.cases).max()
        # An odd number of roots leaves out -1, where a factor could vanish.
        count = int(min(size, _REACH * math.sqrt(rarer) + _MARGIN)) // 2 * 2 + 1
        log_omega = 2j * np.pi * np.arange(count // 2 + 1) / count
        # These are (tables, sets, roots, members).
        p_omega = p[:, :, None] * np.exp(log_omega)[:, None]
        member_terms = 1 - p[:, :, None] + p_omega
        # Conjugate roots give conjugate terms, so half of them count twice.
        copies = np.where(log_omega == 0, 1, 2)
        terms = member_terms.prod(axis=3) * np.exp(-log_omega * self.cases[:, None]) * copies
        total = terms.real.sum(axis=2)
        # With the terms' shares t and each member's a = p ω / (1 - p + p ω), sum over the roots:
        # E y_i = Σ t a_i, and E y_i y_j = Σ t a_i a_j for i ≠ j.
        root_t = np.sqrt(terms / total[..., None])[..., None]
        root_t_a = root_t * p_omega / member_terms
        mean = np.sum(root_t * root_t_a, axis=2).real
        # Undo the tilt: Σ_S exp(Σ_S η) = P(m cases) Π (1 + exp(η - shift)) exp(m shift).
        log_total = (
            np.log(total / count)
            + np.logaddexp(0, eta - shift).sum(axis=2)
            + self.cases * shift[..., 0]
        )
        # The covariance is E y_i y_j - E y_i E y_j. For b = √t a, each term of the first has the
        # real part Re b_i Re b_j - Im b_i Im b_j.
        return Law(
            log_total=log_total,
            p=np.clip(mean, 0, 1),
            diagonal=mean - np.sum(root_t_a * root_t_a, axis=2).real,
            factors=np.concatenate([root_t_a.real, root_t_a.imag, mean[:, :, None]], axis=2),
            signs=np.repeat([1.0, -1.0], [len(log_omega), len(log_omega) + 1]),
        )

    @property
    def width(self) -> int:
        """About how many values its law holds for one table."""
        roots = min(self.members.shape[1], _REACH * math.sqrt(self.cases.max()) + _MARGIN)
        return int(self.members.size * (1 if self.cases.max() == 1 else 2 * roots))


def batches(sets: Array, cases: Array, ranks: Array) -> list[Batch]:
    """Group the sets that have both outcomes, in the order of `ranks`, not of the user's rows."""
    sizes = np.bincount(sets)
    counts = np.bincount(sets, cases).astype(int)
    starts = np.cumsum(sizes) - sizes
    rows = np.lexsort([ranks, sets])

    def batch_of(chosen: Array) -> Batch:
        places = np.arange(sizes[chosen].max())
        is_member = places < sizes[chosen, None]
        members = np.where(is_member, rows[(starts[chosen, None] + places) * is_member], -1)
        return Batch(members, counts[chosen])

    # The sums of a power of the ranks tell apart sets whose ranks have equal sums.
    order = np.lexsort([np.bincount(sets, ranks**1.5), np.bincount(sets, ranks), counts, sizes])
    order = order[(counts[order] > 0) & (counts[order] < sizes[order])]
    # Sizes within a factor of 1.4 share a batch, so that padding costs little. Sets with one case
    # stay apart from those with several, as their law is simpler.
    kinds = 2 * np.ceil(2 * np.log2(sizes[order])) + (counts[order] > 1)
    all_batches: list[Batch] = []
    for kind in np.unique(kinds):
        like_sets = order[kinds == kind]
        pieces = min(len(like_sets), math.ceil(sizes[like_sets].sum() / _MEMBERS_PER_BATCH))
        all_batches += map(batch_of, np.array_split(like_sets, pieces))
    return all_batches
