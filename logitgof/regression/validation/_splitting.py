"""Folds and bootstrap samples, which keep whole whatever belongs together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, TooFewClustersError, counted
from logitgof.inputs.frames import first_rows, patterns
from logitgof.models import Regression, Sample, Sampling
from logitgof.models.clustered import cluster_order

# More trials are split a cell at a time, so that the work does not grow with them. Chance then
# balances the outcomes as well as stratifying would.
_MOST_TRIALS_DEALT = 10**6
# Copies of rows can show only among so many patterns of covariates, and must be this unlikely.
_FEWEST_PATTERNS, _BEYOND_CHANCE = 20, 1e-3


class Part(NamedTuple):
    """Some of a sample, as each (outcome, row)'s `counts` under the first copy.

    A bootstrap of whole units also lists its `rows`, and how often each one's unit came before.
    """

    counts: Array
    rows: Array | None = None
    repeats: Array | None = None


class Splitter:
    """The units are clusters, sets or groups; or else rows; or single trials, for plain counts.

    They are put in an order that only their values decide, so the rows' own does not matter.
    """

    def __init__(self, models: Sequence[Regression]) -> None:
        model, self._sample = models[0], (sample := models[0].sample)
        self.counts = counts = sample.counts * sample.copies
        clusters = sample.sampling and sample.sampling.clusters
        whole = sample.groups if clusters is None else clusters
        self.noun = "row" if clusters is None else "cluster"
        if clusters is None and whole is not None:
            self.noun = "set" if model.curves().is_relative else "group"
        self.duplicates = _duplicates(model) if whole is None else None
        whole = self.duplicates if whole is None else whole
        self._is_by_trial = (
            whole is None
            and not (sample.sampling or model.allowed_dispersion)
            and all(np.array_equal(one.sample.counts, sample.counts) for one in models)
        )
        self.units = np.arange(counts.shape[1]) if whole is None else pd.factorize(whole)[0]
        # Ranks are exact where a spline's last digits vary with the rows' order.
        each = [
            [np.unique(np.float32(key), return_inverse=True)[1] for key in _keys(one)]
            for one in models
        ]
        keys = list(np.sum(each, axis=0, dtype=float))
        # A digest of each row, and of each unit, breaks the ties that those keys leave.
        digests = np.sum([_digests(own) for own in each], axis=0)
        if whole is None:
            self._order = np.lexsort([digests, *keys[::-1]])
        else:
            ranks = np.argsort(np.argsort(np.bincount(self.units, digests), kind="stable"))
            self._order = cluster_order(ranks[self.units], keys)

    def check(self, folds: int) -> None:
        totals = self.counts.sum(axis=1)
        count = int(self.counts.sum()) if self._is_by_trial else int(self.units.max()) + 1
        if count < folds:
            raise TooFewClustersError(
                f"The data have only {counted(count, self.noun)}, and each of {folds} folds needs "
                f"one. Pass folds={count} or fewer."
            )
        # Of several outcomes a rare one may be absent from a fold, but two must be in each.
        needed = np.argsort(totals)[-2]
        carriers = (
            totals[needed]
            if self._is_by_trial
            else len(np.unique(self.units[self.counts[needed] > 0]))
        )
        if carriers < folds:
            remedy = (
                f"Pass folds={carriers:.0f} or fewer, or method='bootstrap'."
                if carriers > 1
                else "That is too few to validate."
            )
            what = (
                counted(carriers, "outcome") + " of"
                if self._is_by_trial
                else counted(carriers, self.noun) + " with"
            )
            raise TooFewClustersError(
                f"The data have only {what} the rarer kind, events or non-events, and each of "
                f"{folds} folds needs one. {remedy}"
            )

    def folds(self, count: int, generator: np.random.Generator) -> list[Part]:
        """Return the training parts. The units are dealt out in order of their outcomes."""
        if self._is_by_trial and self.counts.sum() > _MOST_TRIALS_DEALT:
            held = generator.multinomial(self._ordered_counts, np.full(count, 1 / count))
            return [Part(self.counts - self._in_place(own)) for own in held.transpose(2, 0, 1)]
        if self._is_by_trial:
            cells = self._trials()
            dealt = _dealt(cells // self.counts.shape[1], count, generator)
            return [Part(self._tallied(cells[dealt != fold])) for fold in range(count)]
        ranked = pd.unique(self.units[self._order])
        dealt = np.empty(self.units.max() + 1, dtype=int)
        totals = np.array([np.bincount(self.units, own) for own in self.counts])[:, ranked]
        dealt[ranked] = _dealt(
            np.arange(len(totals)) @ totals / totals.sum(axis=0), count, generator
        )
        return [
            Part(self.counts * (is_in := dealt[self.units] != fold), np.flatnonzero(is_in))
            for fold in range(count)
        ]

    def resample(self, generator: np.random.Generator) -> Part:
        if self._is_by_trial and (total := int(self.counts.sum())) > _MOST_TRIALS_DEALT:
            drawn = generator.multinomial(total, self._ordered_counts.ravel() / total)
            return Part(self._in_place(drawn.reshape(self.counts.shape)))
        if self._is_by_trial:
            cells = self._trials()
            return Part(self._tallied(cells[generator.integers(len(cells), size=len(cells))]))
        ranked = pd.unique(self.units[self._order])
        times = np.bincount(
            ranked[generator.integers(len(ranked), size=len(ranked))], minlength=len(ranked)
        )[self.units]
        rows = np.repeat(np.arange(len(times)), times)
        return Part(self.counts * times, rows, np.arange(len(rows)) - np.searchsorted(rows, rows))

    def shares(self, part: Part, counts: Array) -> Array:
        """Return the part's counts under another copy, whose outcomes may differ."""
        return (
            part.counts
            if self._is_by_trial
            else counts * (part.counts.sum(axis=0) / self.counts.sum(axis=0))
        )

    @property
    def _ordered_counts(self) -> Array:
        return self.counts[:, self._order].astype(np.int64)

    def _in_place(self, ordered: Array) -> Array:
        return np.asarray(1.0 * ordered[:, np.argsort(self._order)])

    def _trials(self) -> Array:
        cells = (np.arange(len(self.counts))[:, None] * self.counts.shape[1] + self._order).ravel()
        return np.repeat(cells, self.counts.ravel()[cells].astype(int))

    def _tallied(self, cells: Array) -> Array:
        return 1.0 * np.bincount(cells, minlength=self.counts.size).reshape(self.counts.shape)


def _keys(model: Regression) -> list[Array]:
    sample = model.sample
    counts = sample.counts * sample.copies
    tried = model.given_covariates[0] if model.omitted else []
    outside = [one.values for one in tried if one.is_omitted]
    weights = sample.weighted_counts.sum(axis=0) / counts.sum(axis=0)
    return [*sample.rows.design.T, sample.offset, *outside, weights, *counts]


def _digests(keys: list[Array]) -> Array:
    """They have 28 bits, so that their sums are exact."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(keys))), index=False)
    return np.asarray(hashes.to_numpy() >> np.uint64(36), dtype=float)


def _duplicates(model: Regression) -> Array | None:
    """Number the rows so that copies of one share a number, if some have been oversampled.

    Rows that only happen to have equal covariates would often differ in their outcomes.
    """
    sample = model.sample
    if (sample.counts.sum(axis=0) > 1).any():
        return None
    codes = patterns(sample.rows.design, sample.offset)
    counts = np.array([np.bincount(codes, own * sample.copies) for own in sample.counts])
    sizes, is_pure = counts.sum(axis=0), np.count_nonzero(counts, axis=0) == 1
    if len(sizes) < _FEWEST_PATTERNS or not (sizes > 1).any():
        return None
    p = np.nan_to_num(model.fitted_probabilities().values[:, first_rows(codes)], nan=1.0)
    expected = np.sum(np.maximum(1 - np.sum(p**sizes, axis=0), 0))
    # The count of mixed patterns is about Poisson's, if the rows are independent.
    mixed = np.count_nonzero(~is_pure)
    if mixed > expected / 2 or special.pdtr(mixed, expected) > _BEYOND_CHANCE:
        return None
    return patterns(sample.counts.T, 1.0 * codes)


def _dealt(outcomes: Array, count: int, generator: np.random.Generator) -> Array:
    """Stratify: each run of `count` units, in order of their outcomes, goes one to each fold."""
    shuffled = generator.permutation(len(outcomes))
    folds = np.empty(len(outcomes), dtype=int)
    folds[shuffled[np.argsort(-outcomes[shuffled], kind="stable")]] = (
        np.arange(len(outcomes)) % count
    )
    return folds


def sample_of(sample: Sample, part: Part) -> Sample:
    """Return a part's own sample. A unit that is drawn twice counts as two."""
    if part.rows is None:
        found = sample.take(some := np.flatnonzero(part.counts.any(axis=0)))
        if (found.counts.sum(axis=0) == 1).all():
            return replace(found, copies=part.counts[:, some].sum(axis=0))
        return replace(found, counts=part.counts[:, some], copies=np.ones(len(some)))
    found, repeats = sample.take(part.rows), 0 if part.repeats is None else part.repeats
    if sample.groups is not None:
        found = replace(found, groups=found.groups + repeats * (sample.groups.max() + 1))
    if sample.sampling and found.sampling:
        # A part may leave a stratum with one unit, so it has no strata.
        clusters = sample.sampling.clusters
        own = None if clusters is None else clusters[part.rows] + repeats * (clusters.max() + 1)
        found = replace(found, sampling=Sampling(own, found.sampling.weights))
    return found
