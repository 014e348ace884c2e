"""Scores that are dealt into samples within blocks, and their linear statistic.

The samples' sums of centred scores have the exact covariance C (Strasser and Weber 1999). The
statistic is their quadratic form in C⁻¹; or, for one side, the second sample's standardised sum.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError
from logitgof.distributions import Beta, Undefined, integer_multiples
from logitgof.permutation._statistic import beta_with

SIDES = {"two-sided": 0, "greater": 1, "less": -1}
_MOST_LATTICE_STEPS = 10**6
# Scores without a lattice are rounded to so many steps, and all their sums must fit in an int64.
_FINE_STEPS, _LARGEST_SUM = 2**44, 2**62
# Among sums of unit variance, a direction with less than this has none.
_NO_VARIANCE = 1e-10
# A block is drawn as counts if its subjects outnumber its distinct scores so many times.
_MANY_TIES = 8
# The limit of NumPy's hypergeometric draws.
_MOST_TO_DRAW = 10**9


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each `block` has so many `copies` of some `scores`, which are integers from 0, in order.

    It deals them into samples of (blocks, samples) `sizes`. `sums` are each sample's observed
    total.
    """

    block: Array
    scores: Array
    copies: Array
    sizes: Array
    sums: Array
    side: int

    @classmethod
    def of(cls, scores: Array, samples: Array, blocks: Array, copies: Array, side: int) -> Self:
        """Take a row for each score, with the codes of its sample and block."""
        halves = scores / 2
        integers = integer_multiples(halves, _MOST_LATTICE_STEPS, origin=halves.min())
        if integers is None:
            steps = min(_FINE_STEPS, _LARGEST_SUM // int(copies.sum()))
            integers = np.round((halves - halves.min()) / np.ptp(halves) * steps).astype(np.int64)
        rows = pd.DataFrame({"block": blocks, "score": integers, "copies": copies.astype(np.int64)})
        rows["score"] -= rows.groupby("block").score.transform("min")
        rows["score"] //= max(int(np.gcd.reduce(rows.score.to_numpy())), 1)
        sizes = np.zeros((blocks.max() + 1, samples.max() + 1), dtype=np.int64)
        np.add.at(sizes, (blocks, samples), rows.copies.to_numpy())
        sums = np.bincount(samples, rows.score.to_numpy(float) * copies)
        cells = rows.groupby(["block", "score"]).copies.sum().reset_index()
        block, score, tied = (cells[name].to_numpy() for name in cells)
        return cls(block, score, tied, sizes, sums, side)

    @cached_property
    def n(self) -> Array:
        return np.asarray(self.sizes.sum(axis=1), dtype=float)

    @cached_property
    def _means(self) -> Array:
        return np.asarray(np.bincount(self.block, 1.0 * self.scores * self.copies) / self.n)

    def _powers(self, power: int) -> Array:
        """Return each block's sum of a power of its centred scores."""
        return np.bincount(
            self.block, (self.scores - self._means[self.block]) ** power * self.copies
        )

    @cached_property
    def _spreads(self) -> Array:
        return np.asarray(self._powers(2) / (self.n - 1))

    @cached_property
    def _whitener(self) -> Array:
        """A (samples, df) root of C⁻¹, where C = Σ s² (diag(m) - m m' / n) over the blocks."""
        sizes = 1.0 * self.sizes
        # C's rows sum to 0, which gives its diagonal with no cancellation.
        shared = sizes.T * (self._spreads / self.n) @ sizes
        np.fill_diagonal(shared, 0)
        variances = shared.sum(axis=1)
        scales = np.where(variances > 0, variances, 1) ** -0.5
        values, vectors = np.linalg.eigh((np.diag(variances) - shared) * np.outer(scales, scales))
        is_kept = values > _NO_VARIANCE
        whitener = scales[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept])
        return np.asarray(whitener * np.where(whitener[-1] < 0, -1, 1))

    @property
    def df(self) -> int:
        return int(self._whitener.shape[1])

    @property
    def most(self) -> float:
        """The quadratic statistic cannot pass Σ (n - 1)."""
        return float(np.sum(self.n - 1))

    def statistic(self, sums: Array) -> Array:
        """Take the samples' sums on a last axis."""
        # The deviations add up to 0, so the largest sample's, which has lost digits, is not needed.
        whitener = self._whitener - self._whitener[np.argmax(self.sizes.sum(axis=0))]
        z = (sums - self._means @ self.sizes) @ whitener
        return np.asarray(self.side * z.sum(axis=-1) if self.side else np.sum(z * z, axis=-1))

    @property
    def largest_share(self) -> float:
        """The share of the variance that the most outlying score makes."""
        squares = (self.scores - self._means[self.block]) ** 2
        return float(squares.max() / (squares @ self.copies))

    @property
    def skewness(self) -> float:
        """A sum of m of n scores has the third moment Σa³ m (n - m)(n - 2m) / (n (n-1)(n-2))."""
        n, m = self.n, self.sizes[:, 1]
        third = self._powers(3) * m * (n - m) * (n - 2 * m) / (n * (n - 1) * np.maximum(n - 2, 1))
        return float(self.side * third.sum() / (self._spreads @ (m * (n - m) / n)) ** 1.5)

    def beta(self) -> Beta | Undefined:
        """Return the beta curve with the quadratic statistic's exact mean and variance.

        Each block's own square is a trace of permuted matrices, whose variance Kazi-Aoual, Hitier,
        Sabatier and Lebreton (1995) give. The products of two blocks add 2 tr(C_a C_b).
        """
        n, sizes, r = self.n, self.sizes, self.df
        # The axes are b for blocks, k for samples, and i and j for the df.
        centred = self._whitener - (sizes @ self._whitener / n[:, None])[:, None]
        gram = np.einsum("bk,bki,bkj->bij", sizes, centred, centred, optimize=True)
        lengths = np.sum(centred**2, axis=2)
        of_scores = self._powers(2), self._powers(2) ** 2, self._powers(4)
        of_samples = (
            np.sum(sizes * lengths, axis=1),
            np.sum(gram**2, axis=(1, 2)),
            np.sum(sizes * lengths**2, axis=1),
        )
        first = 2 / ((n - 1) ** 2 * (n + 1) * np.maximum(n - 2, 1))
        second = (n > 3) / ((n + 1) * n * (n - 1) * np.maximum((n - 2) * (n - 3), 1))
        for trace, squares, diagonal in of_scores, of_samples:
            first = first * ((n - 1) * squares - trace**2)
            second = second * (n * (n + 1) * diagonal - (n - 1) * (trace**2 + 2 * squares))
        own = np.sum(first + second)
        variance = own + 2 * (r - self._spreads**2 @ of_samples[1])
        return beta_with(r, variance, self.most)

    @cached_property
    def _are_tied(self) -> Array:
        has_two = self.sizes.shape[1] == 2
        return np.asarray(has_two & (self.n >= _MANY_TIES * np.bincount(self.block)))

    @property
    def width(self) -> int:
        """The values that one draw holds."""
        return int(np.where(self._are_tied, np.bincount(self.block), self.n).sum())

    @cached_property
    def _by_size(self) -> list[tuple[Array, Array]]:
        """The other blocks' (blocks, n) scores and sample codes, for each n."""
        groups = []
        for n in np.unique(self.n[~self._are_tied]):
            is_chosen = (self.n == n) & ~self._are_tied
            cells, sizes = is_chosen[self.block], self.sizes[is_chosen]
            scores = np.repeat(1.0 * self.scores[cells], self.copies[cells])
            samples = np.repeat(np.tile(np.arange(sizes.shape[1]), len(sizes)), sizes.ravel())
            groups.append((scores.reshape(len(sizes), -1), samples))
        return groups

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        if self.n.max() >= _MOST_TO_DRAW:
            raise InfeasibleTestError(
                f"A simulation takes under {_MOST_TO_DRAW:,} subjects a block."
            )
        sums = np.zeros((size, self.sizes.shape[1]))
        for block in np.flatnonzero(self._are_tied):
            scores, copies = (
                1.0 * self.scores[self.block == block],
                self.copies[self.block == block],
            )
            drawn = generator.multivariate_hypergeometric(copies, self.sizes[block, 1], size)
            sums += np.column_stack([(copies - drawn) @ scores, drawn @ scores])
        for scores, samples in self._by_size:
            shuffled = generator.permuted(np.tile(scores, (size, 1, 1)), axis=2).reshape(size, -1)
            sums += shuffled @ (samples[:, None] == np.arange(sums.shape[1]))
        return self.statistic(sums)
