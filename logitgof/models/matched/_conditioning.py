"""The law of which members of a set are its cases, given how many there are.

With one case it is a softmax. With m, tilt the members' odds so that independent outcomes would
have about m cases; the chance of exactly m, and every moment given it, is then a short sum over the
roots of unity. That sum has no large terms, whatever the size of the set.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array

# Members in a batch of sets, which bounds the memory of any sum over them.
_MEMBERS_PER_BATCH = 2**13
# The roots leave out counts of cases this far from m, in standard deviations and beyond.
_REACH, _MARGIN = 8, 12
_TILTING_STEPS = 12


class Law(NamedTuple):
    """For (tables, sets, members): each set's log-partition, and each member's chance `p`.

    The covariance of the outcomes is ``diag(diagonal) + factors' diag(signs) factors``.
    """

    log_total: Array
    p: Array
    diagonal: Array
    factors: Array
    signs: Array

    def covariance(self, columns: Array) -> Array:
        """Return that of the totals of (1 or tables, sets, members, width) columns."""
        count, width = len(self.p), columns.shape[-1]
        flat, along = columns.reshape(len(columns), -1, width), self.factors @ columns
        first = (flat * self.diagonal.reshape(count, -1, 1)).swapaxes(1, 2) @ flat
        signed = (along * self.signs[:, None]).reshape(count, -1, width)
        return np.asarray(first + signed.swapaxes(1, 2) @ along.reshape(count, -1, width))

    def variances(self, columns: Array) -> Array:
        """Return each set's variance of each column's total, for the first table."""
        along = self.factors[0] @ columns
        return np.asarray(
            np.sum(self.diagonal[0, ..., None] * columns**2, axis=1) + self.signs @ along**2
        )


class Batch(NamedTuple):
    """Sets of about one size. `members` is (sets, size), and has -1 where a set is smaller."""

    members: Array
    cases: Array

    def padded(self, values: Array, fill: float = 0.0) -> Array:
        """Turn values on the last axis, one for each row, into (..., sets, size)."""
        return np.where(self.members >= 0, values[..., self.members], fill)

    def law(self, eta: Array) -> Law:
        own = self.padded(eta, -np.inf)
        if (self.cases == 1).all():
            largest = own.max(axis=2, keepdims=True)
            odds = np.exp(own - largest)
            total = odds.sum(axis=2, keepdims=True)
            p = odds / total
            return Law((np.log(total) + largest)[..., 0], p, p, p[:, :, None], -np.ones(1))
        return self._several_cases(own)

    def drawn(self, eta: Array, generator: np.random.Generator, size: int) -> Array:
        """Return (size, sets, members) outcomes for one row of predictors."""
        own = self.padded(eta, -np.inf)
        if (self.cases == 1).all():
            chosen = np.argmax(own + generator.gumbel(size=(size, *own.shape)), axis=2)
            return np.asarray(chosen[..., None] == np.arange(own.shape[1]))
        # Independent outcomes have the right law once they happen to have the right total.
        p = special.expit(own - self._tilt(own[None])[0])
        found = np.zeros((size * len(own), own.shape[1]), dtype=bool)
        pending = np.arange(len(found))
        while len(pending):
            sets = pending % len(own)
            found[pending] = tried = generator.random((len(pending), own.shape[1])) < p[sets]
            pending = pending[tried.sum(axis=1) != self.cases[sets]]
        return found.reshape(size, *own.shape)

    def _tilt(self, eta: Array) -> Array:
        """Return the shift at which independent outcomes expect about each set's cases."""
        ordered, sets = -np.sort(-eta, axis=2), np.arange(len(self.cases))
        shift = (ordered[:, sets, self.cases - 1] + ordered[:, sets, self.cases])[..., None] / 2
        for _ in range(_TILTING_STEPS):
            p = special.expit(eta - shift)
            excess, variance = p.sum(axis=2) - self.cases, np.sum(p * (1 - p), axis=2)
            if not (excess**2 > 0.1 * variance + 0.01).any():
                break
            shift += np.clip(excess / (variance + 1e-3), -1.5, 1.5)[..., None]
        return np.asarray(shift)

    def _several_cases(self, eta: Array) -> Law:
        """P(m cases) = Σ ω^(-m) Π (1 - p + p ω) / K over the K roots of unity ω (Hong 2013).

        Leaving one member's factor out of that product gives its chance, and two their covariance.
        """
        shift, size = self._tilt(eta), eta.shape[2]
        p, rarer = special.expit(eta - shift), np.minimum(self.cases, size - self.cases).max()
        # An odd number of roots leaves out -1, where a factor could vanish.
        count = int(min(size, _REACH * math.sqrt(rarer) + _MARGIN)) // 2 * 2 + 1
        turns = 2j * np.pi * np.arange(count // 2 + 1) / count
        moved = p[:, :, None] * np.exp(turns)[:, None]
        factors = 1 - p[:, :, None] + moved
        # Conjugate roots give conjugate terms, so half of them count twice.
        terms = (
            factors.prod(axis=3) * np.exp(-turns * self.cases[:, None]) * np.where(turns == 0, 1, 2)
        )
        chance = terms.real.sum(axis=2)
        root = np.sqrt(terms / chance[..., None])[..., None]
        scaled = root * moved / factors
        given = np.sum(root * scaled, axis=2).real
        log_total = (
            np.log(chance / count)
            + np.logaddexp(0, eta - shift).sum(axis=2)
            + self.cases * shift[..., 0]
        )
        parts = np.concatenate([scaled.real, scaled.imag, given[:, :, None]], axis=2)
        signs = np.repeat([1.0, -1.0], [len(turns), len(turns) + 1])
        return Law(
            log_total,
            np.clip(given, 0, 1),
            given - np.sum(scaled * scaled, axis=2).real,
            parts,
            signs,
        )

    @property
    def width(self) -> int:
        """About how many values its law holds for one table."""
        roots = min(self.members.shape[1], _REACH * math.sqrt(self.cases.max()) + _MARGIN)
        return int(self.members.size * (1 if self.cases.max() == 1 else 2 * roots))


def batches(sets: Array, cases: Array, ranks: Array) -> list[Batch]:
    """Group the sets that have both outcomes, in an order that only the rows' `ranks` decide."""
    sizes, counts = np.bincount(sets), np.bincount(sets, cases).astype(int)
    rows = np.lexsort([ranks, sets])
    starts, found = np.cumsum(sizes) - sizes, []
    order = np.lexsort([np.bincount(sets, ranks**1.5), np.bincount(sets, ranks), counts, sizes])
    order = order[(counts[order] > 0) & (counts[order] < sizes[order])]
    # Sizes within a factor of 1.4 share a batch, so that padding costs little.
    kinds = 2 * np.ceil(2 * np.log2(sizes[order])) + (counts[order] > 1)
    for kind in np.unique(kinds):
        own = order[kinds == kind]
        for some in np.array_split(
            own, min(len(own), math.ceil(sizes[own].sum() / _MEMBERS_PER_BATCH))
        ):
            places = np.arange(sizes[some].max())
            is_member = places < sizes[some, None]
            found.append(
                Batch(
                    np.where(is_member, rows[(starts[some, None] + places) * is_member], -1),
                    counts[some],
                )
            )
    return found
