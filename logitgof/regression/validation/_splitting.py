"""Folds and bootstrap samples, which keep whole whatever belongs together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, InputError, TooFewClustersError, counted, quoted
from logitgof.inputs.frames import first_rows, patterns
from logitgof.models import Regression, Sample, Sampling, read_centres
from logitgof.models.clustered import cluster_order

USUAL_FOLDS = 10
# More trials are split a cell at a time, so that the work does not grow with them. Chance then
# balances the outcomes as well as stratifying would.
_MOST_TRIALS_DEALT = 10**6
# Copies of rows can show only among so many patterns of covariates, and must be this unlikely.
_FEWEST_PATTERNS = 20
_BEYOND_CHANCE = 1e-3
# A digest keeps so many of a hash's 64 bits, so that sums of digests are exact as floats.
_DIGEST_BITS = 28


class Part(NamedTuple):
    """Some of a sample, as each (outcome, row)'s `counts` under the first copy.

    A bootstrap of whole units also lists its `rows`, and how often each one's unit came before.
    """

    counts: Array
    rows: Array | None = None
    repeats: Array | None = None


class Centres(NamedTuple):
    """The `name` of a column of `labels`, and the training part without each one."""

    name: str
    labels: list[Any]
    parts: list[Part]


class Splitter:
    """Draws the folds and resamples of a model's units.

    The units are clusters, sets or groups; or else rows; or single trials, for plain counts.
    They are put in an order that only their values decide, so the rows' own does not matter.
    """

    def __init__(self, models: Sequence[Regression]) -> None:
        model = models[0]
        sample = model.sample
        self.counts = sample.counts * sample.copies
        blocks, self.noun = _declared_blocks(model)
        self.duplicates = None
        if blocks is None:
            blocks = self.duplicates = _duplicates(model)
        self._is_by_trial = (
            blocks is None
            and not (sample.sampling or model.allowed_dispersion)
            and all(np.array_equal(copy.sample.counts, sample.counts) for copy in models)
        )
        self.units = np.arange(self.counts.shape[1]) if blocks is None else pd.factorize(blocks)[0]
        self._order = _order_by_values(models, None if blocks is None else self.units)

    def default_folds(self) -> int:
        """Under ten clusters get a fold each. Of more, each fold needs the rarer outcome."""
        if self.noun not in ("cluster", "group"):
            return USUAL_FOLDS
        if (count := int(self.units.max()) + 1) < USUAL_FOLDS:
            return count
        return int(np.clip(self._carriers, 2, USUAL_FOLDS))

    def by_centre(self, model: Regression, given: object) -> Centres:
        """Read ``folds=`` as each row's centre."""
        rows = model.sample.rows
        name, codes, labels = read_centres(rows.source, rows.positions, given, "folds")
        if len(labels) < 2:
            raise TooFewClustersError(f"{quoted(name)} has one centre, so none can be left out.")
        if name in rows.source.response:
            raise InputError(f"{quoted(name)} is the outcome, so it cannot mark the centres.")
        if name in rows.variables:
            raise InputError(
                f"{quoted(name)} is a term of the model, which so cannot predict a centre that it "
                "has not seen. Drop the term, or make it a random one."
            )
        if self.duplicates is None and (codes[first_rows(self.units)][self.units] != codes).any():
            raise InputError(
                f"Some {self.noun} lies in several centres of {quoted(name)}, and so would be in "
                "both the training and the held-out rows. Use labels that keep each one whole."
            )
        training = (codes != code for code in range(len(labels)))
        parts = [Part(self.counts * kept, np.flatnonzero(kept)) for kept in training]
        return Centres(name, labels, parts)

    @property
    def _carriers(self) -> int:
        """The trials or the units that have the rarer outcome."""
        # Of several outcomes a rare one may be absent from a fold, but two must be in each.
        rarer = self.counts[np.argsort(self.counts.sum(axis=1))[-2]]
        return int(rarer.sum()) if self._is_by_trial else len(np.unique(self.units[rarer > 0]))

    def check(self, folds: int) -> None:
        self._check_units(folds)
        self._check_rarer_outcome(folds)

    def _check_units(self, folds: int) -> None:
        count = int(self.counts.sum()) if self._is_by_trial else int(self.units.max()) + 1
        if count < folds:
            raise TooFewClustersError(
                f"The data have only {counted(count, self.noun)}, and each of {folds} folds needs "
                f"one. Pass folds={count} or fewer."
            )

    def _check_rarer_outcome(self, folds: int) -> None:
        carriers = self._carriers
        if self._is_by_trial:
            described = counted(carriers, "outcome") + " of"
        else:
            described = counted(carriers, self.noun) + " with"
        is_one_each = self.noun != "row" and folds == self.units.max() + 1
        if carriers >= (2 if is_one_each else folds):
            return
        if carriers > 1:
            remedy = f"Pass folds={carriers} or fewer, or method='bootstrap'."
        else:
            remedy = "That is too few to validate."
        raise TooFewClustersError(
            f"The data have only {described} the rarer kind, events or non-events, and each of "
            f"{folds} folds needs one. {remedy}"
        )

    def folds(self, count: int, generator: np.random.Generator) -> list[Part]:
        """Return the training parts. The units are dealt out in order of their outcomes."""
        if not self._is_by_trial:
            return self._folds_of_units(count, generator)
        if self.counts.sum() > _MOST_TRIALS_DEALT:
            drawn = generator.multinomial(self._ordered_counts, np.full(count, 1 / count))
            by_fold = drawn.transpose(2, 0, 1)
            return [Part(self.counts - self._in_row_order(held_out)) for held_out in by_fold]
        cells = self._cells_of_trials()
        fold_of_trial = _dealt(cells // self.counts.shape[1], count, generator)
        return [Part(self._tallied(cells[fold_of_trial != fold])) for fold in range(count)]

    def _folds_of_units(self, count: int, generator: np.random.Generator) -> list[Part]:
        ranked_units = pd.unique(self.units[self._order])
        totals = np.array([np.bincount(self.units, counts) for counts in self.counts])
        totals = totals[:, ranked_units]
        mean_outcomes = np.arange(len(totals)) @ totals / totals.sum(axis=0)
        fold_of_unit = np.empty(self.units.max() + 1, dtype=int)
        fold_of_unit[ranked_units] = _dealt(mean_outcomes, count, generator)
        parts = []
        for fold in range(count):
            is_training = fold_of_unit[self.units] != fold
            parts.append(Part(self.counts * is_training, np.flatnonzero(is_training)))
        return parts

    def resample(self, generator: np.random.Generator) -> Part:
        if not self._is_by_trial:
            return self._resample_of_units(generator)
        total = int(self.counts.sum())
        if total > _MOST_TRIALS_DEALT:
            drawn = generator.multinomial(total, self._ordered_counts.ravel() / total)
            return Part(self._in_row_order(drawn.reshape(self.counts.shape)))
        cells = self._cells_of_trials()
        return Part(self._tallied(cells[generator.integers(len(cells), size=len(cells))]))

    def _resample_of_units(self, generator: np.random.Generator) -> Part:
        ranked_units = pd.unique(self.units[self._order])
        count = len(ranked_units)
        drawn_units = ranked_units[generator.integers(count, size=count)]
        times_drawn = np.bincount(drawn_units, minlength=count)[self.units]
        rows = np.repeat(np.arange(len(times_drawn)), times_drawn)
        repeats = np.arange(len(rows)) - np.searchsorted(rows, rows)
        return Part(self.counts * times_drawn, rows, repeats)

    def training_counts(self, part: Part, counts: Array) -> Array:
        """Return the part's counts under another copy, whose outcomes may differ."""
        if self._is_by_trial:
            return part.counts
        return np.asarray(counts * (part.counts.sum(axis=0) / self.counts.sum(axis=0)))

    @property
    def _ordered_counts(self) -> Array:
        return self.counts[:, self._order].astype(np.int64)

    def _in_row_order(self, ordered: Array) -> Array:
        return np.asarray(1.0 * ordered[:, np.argsort(self._order)])

    def _cells_of_trials(self) -> Array:
        """Return each trial's place in the flattened (outcomes, rows) counts."""
        cells = (np.arange(len(self.counts))[:, None] * self.counts.shape[1] + self._order).ravel()
        return np.repeat(cells, self.counts.ravel()[cells].astype(int))

    def _tallied(self, cells: Array) -> Array:
        return 1.0 * np.bincount(cells, minlength=self.counts.size).reshape(self.counts.shape)


def _declared_blocks(model: Regression) -> tuple[Array | None, str]:
    """Return each row's cluster, set or group, if it has one, and the word for a unit."""
    sample = model.sample
    if sample.sampling and sample.sampling.clusters is not None:
        return sample.sampling.clusters, "cluster"
    if sample.groups is None:
        return None, "row"
    return sample.groups, "set" if model.curves().is_relative else "group"


def _order_by_values(models: Sequence[Regression], units: Array | None) -> Array:
    """Return an order of the rows that only their values decide, with any `units` together."""
    # Ranks are exact where a spline's last digits vary with the rows' order.
    ranks_by_copy = [
        [np.unique(np.float32(key), return_inverse=True)[1] for key in _sorting_keys(model)]
        for model in models
    ]
    keys = list(np.sum(ranks_by_copy, axis=0, dtype=float))
    # A digest of each row, and of each unit, breaks the ties that those keys leave.
    digests = np.sum([_digests(ranks) for ranks in ranks_by_copy], axis=0)
    if units is None:
        return np.asarray(np.lexsort([digests, *keys[::-1]]))
    unit_ranks = np.argsort(np.argsort(np.bincount(units, digests), kind="stable"))
    return cluster_order(unit_ranks[units], keys)


def _sorting_keys(model: Regression) -> list[Array]:
    sample = model.sample
    counts = sample.counts * sample.copies
    covariates = model.given_covariates[0] if model.omitted else []
    omitted = [covariate.values for covariate in covariates if covariate.is_omitted]
    weights = sample.weighted_counts.sum(axis=0) / counts.sum(axis=0)
    return [*sample.rows.design.T, sample.offset, *omitted, weights, *counts]


def _digests(keys: list[Array]) -> Array:
    """Return a hash of each row's keys."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(keys))), index=False)
    return np.asarray(hashes.to_numpy() >> np.uint64(64 - _DIGEST_BITS), dtype=float)


def _duplicates(model: Regression) -> Array | None:
    """Number the rows so that copies of one share a number, if some have been oversampled.

    Rows that only happen to have equal covariates would often differ in their outcomes.
    """
    sample = model.sample
    if (sample.counts.sum(axis=0) > 1).any():
        return None
    codes = patterns(sample.rows.design, sample.offset)
    counts = np.array([np.bincount(codes, outcome * sample.copies) for outcome in sample.counts])
    sizes = counts.sum(axis=0)
    is_pure = np.count_nonzero(counts, axis=0) == 1
    if len(sizes) < _FEWEST_PATTERNS or not (sizes > 1).any():
        return None
    p = np.nan_to_num(model.fitted_probabilities().values[:, first_rows(codes)], nan=1.0)
    # A pattern of n independent rows has mixed outcomes with the chance 1 - Σ pⁿ.
    expected = np.sum(np.maximum(1 - np.sum(p**sizes, axis=0), 0))
    # The count of mixed patterns is about Poisson's, if the rows are independent.
    mixed = np.count_nonzero(~is_pure)
    if mixed > expected / 2 or special.pdtr(mixed, expected) > _BEYOND_CHANCE:
        return None
    return patterns(sample.counts.T, 1.0 * codes)


def _dealt(outcomes: Array, count: int, generator: np.random.Generator) -> Array:
    """Stratify: each run of `count` units, in order of their outcomes, goes one to each fold."""
    shuffled = generator.permutation(len(outcomes))
    by_outcome = shuffled[np.argsort(-outcomes[shuffled], kind="stable")]
    folds = np.empty(len(outcomes), dtype=int)
    folds[by_outcome] = np.arange(len(outcomes)) % count
    return folds


def sample_of(sample: Sample, part: Part) -> Sample:
    """Return a part's own sample. A unit that is drawn twice counts as two."""
    if part.rows is None:
        return _sample_of_trials(sample, part.counts)
    repeats = 0 if part.repeats is None else part.repeats
    training = sample.take(part.rows)
    if sample.groups is not None:
        training = replace(training, groups=training.groups + repeats * (sample.groups.max() + 1))
    if sample.sampling and training.sampling:
        clusters = sample.sampling.clusters
        if clusters is not None:
            clusters = clusters[part.rows] + repeats * (clusters.max() + 1)
        # A part may leave a stratum with one unit, so it has no strata.
        training = replace(training, sampling=Sampling(clusters, training.sampling.weights))
    return training


def _sample_of_trials(sample: Sample, counts: Array) -> Sample:
    rows = np.flatnonzero(counts.any(axis=0))
    training = sample.take(rows)
    if (training.counts.sum(axis=0) == 1).all():
        return replace(training, copies=counts[:, rows].sum(axis=0))
    return replace(training, counts=counts[:, rows], copies=np.ones(len(rows)))
