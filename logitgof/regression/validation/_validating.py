"""Cross-validation, and Harrell's bootstrap of the optimism."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from logitgof.core import Array, Simulation, progress_bar
from logitgof.models import Predicted, Sampling
from logitgof.models.measures import Measurement, measurement, quick_measures
from logitgof.regression.estimates import PooledFit
from logitgof.regression.reading import ModelCopies
from logitgof.regression.report import Search
from logitgof.regression.validation._refitting import PartFitter, Refitted
from logitgof.regression.validation._splitting import Part, Splitter

NAMES = "auc", "brier_score", "log_loss", "slope"
# The folds are drawn up to ten times, while the fits have so many values of a design in all.
_MOST_REPEATS, _WORK = 10, 5e6
_RESAMPLES, _RESAMPLES_OF_A_SEARCH = 200, 50
# The counts that are refitted at once.
_VALUES_PER_BATCH = 2**17


class Scored(NamedTuple):
    """What one draw of the folds, or one resample, gives under one copy.

    A row's `p` is held out in so many `trials`.
    """

    measures: dict[str, Measurement]
    p: Array
    trials: Array


class Validator:
    """Any `search` led from the `first` model to the `last`, which is to be validated."""

    def __init__(self, first: ModelCopies, last: ModelCopies, search: Search | None) -> None:
        lack = (
            "rows to fit again, so they cannot be validated. For held-out rows, use performance()"
        )
        self.models, self.search = first.regressions(lack), search
        self.splitter, model = Splitter(self.models), self.models[0]
        self.apparent = [
            fit.model.sample.predicted(fit.probabilities(), model.curves().is_relative)
            for fit in PooledFit(last).fits
        ]
        if self.splitter.duplicates is not None:
            self.apparent = [_in_groups(rows, self.splitter.duplicates) for rows in self.apparent]
        omitted = (
            [one.name for one in model.given_covariates[0] if one.is_omitted] if search else []
        )
        sets = (
            [one.points(one.curves())[0].extras for one in self.models]
            if model.curves().is_relative
            else None
        )
        self._refitter = PartFitter(
            [one.sample for one in self.models], first.penalty, omitted, search, sets
        )
        self.tally, self.choices = Counter[str](), Counter[tuple[str, str]]()

    @cached_property
    def _given_losses(self) -> list[Measurement]:
        """The first model's apparent log loss, in each copy."""
        return [measurement_among("log_loss", one.predicted()) for one in self.models]

    def usual_count(self, method: str, folds: int) -> int:
        if method == "bootstrap":
            return _RESAMPLES_OF_A_SEARCH if self.search else _RESAMPLES
        sample = self.models[0].sample
        work = (
            folds
            * len(self.models)
            * max(self.splitter.counts.sum(), 200)
            * (sample.rows.design.shape[1] + 1)
            * (len(sample.labels) - 1) ** 2
        )
        is_slow = self.search or (sample.groups is not None and not self.apparent[0].is_relative)
        return 1 if is_slow else int(np.clip(_WORK / work, 1, _MOST_REPEATS))

    def cross_validated(self, folds: int, simulation: Simulation) -> Iterator[list[Scored]]:
        """Yield each copy's result, for each draw of the folds."""
        self.splitter.check(folds)
        parts = (
            part
            for _ in range(simulation.n_resamples)
            for part in self.splitter.folds(folds, simulation.generator)
        )
        refits = self._refitted(parts, folds * simulation.n_resamples, simulation)
        while own := list(islice(refits, folds)):
            yield [self._across_folds(own, copy) for copy in range(len(self.models))]

    def _across_folds(self, folds: Sequence[tuple[Part, Refitted]], copy: int) -> Scored:
        """The AUC is taken within each fold: pooled, it is biased low. The others are pooled."""
        whole = self.apparent[copy]
        rows, counts, given, last = zip(*(self._held_out(*one, copy) for one in folds), strict=True)
        places = np.concatenate(rows)
        fold_of = np.repeat(np.arange(len(folds)), list(map(len, rows)))
        held = whole.take(places)._replace(counts=np.hstack(counts), p=np.hstack(last))
        is_used = held.is_informative
        places, fold_of, used = places[is_used], fold_of[is_used], held.take(is_used)
        found = {name: measurement(name, used) for name in NAMES[1:]}
        found["gain"] = measurement(
            "log_loss", used._replace(p=np.hstack(given)[:, is_used])
        ).minus(found["log_loss"])
        found["auc"] = _mean_auc([used.take(fold_of == fold) for fold in np.unique(fold_of)])
        # Two rows each help to predict the other, which doubles the variance that the fit's noise
        # brings (Bengio and Grandvalet 2004). The noise is the share that does not hold up: of
        # the predictor's slope, or of the apparent gain; and of a search's choices across folds.
        apparent = self._given_losses[copy].value - measurement_among("log_loss", whole).value
        gained = found["gain"].value / apparent if apparent > 0 else 0.0
        agreement = max(Counter(refit.repairs for _, refit in folds).values()) / len(folds)
        for name in "auc", "brier_score", "log_loss", "gain":
            kept = np.nan_to_num(gained if name == "gain" else found["slope"].value)
            inflation = np.sqrt(2 - agreement * np.clip(kept, 0, 1))
            found[name] = found[name]._replace(influence=found[name].influence * inflation)

        def by_row(values: Array, places: Array) -> Array:
            return np.array([np.bincount(places, own, whole.counts.shape[1]) for own in values])

        sizes = np.maximum(whole.counts, 1e-300)
        measures = {
            name: Measurement(one.value, by_row(one.influence * used.counts, places) / sizes)
            for name, one in found.items()
        }
        trials = whole.counts.sum(axis=0)
        return Scored(
            measures,
            by_row(held.p * held.counts.sum(axis=0), np.concatenate(rows)) / trials,
            trials,
        )

    def _held_out(
        self, part: Part, refit: Refitted, copy: int
    ) -> tuple[Array, Array, Array, Array]:
        """Return a fold's rows and counts, and the given and last models' probabilities there."""
        whole = self.apparent[copy]
        training = self.splitter.shares(part, whole.counts)
        some = np.flatnonzero((whole.counts - training > 1e-9).any(axis=0))
        own = whole._replace(counts=whole.counts - training).take(some)
        given = self._scorable(refit.given[copy][:, some], training, own, is_counted=False)
        return some, own.counts, given, self._scorable(refit.last[copy][:, some], training, own)

    def bootstrapped(self, simulation: Simulation) -> Iterator[list[Scored]]:
        """Yield the apparent figures less each resample's optimism (Harrell, Lee and Mark 1996).

        That is its model's figure on the resample, less its figure on the data.
        """
        apparent = [
            {name: measurement_among(name, whole) for name in NAMES} for whole in self.apparent
        ]
        givens = self._given_losses
        parts = (
            self.splitter.resample(simulation.generator) for _ in range(simulation.n_resamples)
        )
        for part, refit in self._refitted(parts, simulation.n_resamples, simulation):
            found = []
            for copy, whole in enumerate(self.apparent):
                training = self.splitter.shares(part, whole.counts)
                p = self._scorable(refit.last[copy], training, whole)
                optimism = _optimism(whole._replace(p=p), training, NAMES)
                measures = {
                    name: one._replace(value=one.value - optimism[name])
                    for name, one in apparent[copy].items()
                }
                if self.search:
                    given = whole._replace(
                        p=self._scorable(refit.given[copy], training, whole, False)
                    )
                    own = givens[copy]._replace(
                        value=givens[copy].value
                        - _optimism(given, training, ["log_loss"])["log_loss"]
                    )
                    measures["gain"] = own.minus(measures["log_loss"])
                found.append(Scored(measures, p, np.where(training.any(axis=0), 0.0, 1.0)))
            yield found

    def _scorable(
        self, p: Array, training: Array, rows: Predicted, is_counted: bool = True
    ) -> Array:
        """A row that its part cannot predict gets the part's overall shares, or its set's.

        An outcome that it rules out gets half of one in its size, so the log loss stays finite.
        """
        is_unknown, is_sure = np.isnan(p).any(axis=0), (p == 0) & rows.is_informative
        if not (is_unknown.any() or is_sure.any()):
            return p
        self.tally["unknown"] += bool(is_unknown.any()) and is_counted
        shares = training.sum(axis=1, keepdims=True) + 0.5
        if rows.is_relative:
            shares = np.array(
                [np.bincount(cast(Array, rows.groups), own)[rows.groups] for own in rows.counts]
            )
        p = np.where(is_unknown, shares / shares.sum(axis=0), p)
        p = np.where(is_sure, 0.5 / (training.sum() + 1), p)
        return np.asarray(p / p.sum(axis=0))

    def _refitted(
        self, parts: Iterator[Part], count: int, simulation: Simulation
    ) -> Iterator[tuple[Part, Refitted]]:
        """A plain model refits a batch of parts at once, and only the awkward ones singly."""
        size = max(_VALUES_PER_BATCH // self.splitter.counts.shape[1], 10)
        with progress_bar(count, "fits", simulation.progress) as bar:
            while batch := list(islice(parts, size)):
                quick = self._at_once(batch)
                slow = simulation.each(
                    self._refitter.refitted,
                    [part for part, found in zip(batch, quick, strict=True) if found is None],
                )
                for part, found in zip(batch, quick, strict=True):
                    refit = found or next(slow)
                    self.tally.update(parts=1, separated=refit.is_separated)
                    self.choices.update(refit.repairs)
                    bar.update()
                    yield part, refit

    def _at_once(self, parts: Sequence[Part]) -> list[Refitted | None]:
        each = []
        for model, whole in zip(self.models, self.apparent, strict=True):
            counts = (
                np.stack([self.splitter.shares(part, whole.counts) for part in parts], axis=1)
                * whole.weights
            )
            if self.search or self._refitter.penalty or not (found := model.reweighted(counts)):
                return [None] * len(parts)
            each.append(found)
        p = np.array([p for p, _ in each])
        is_plain = np.all([is_plain for _, is_plain in each], axis=0)
        return [
            Refitted(p[:, :, k], p[:, :, k]) if is_plain[k] else None for k in range(len(parts))
        ]


def _in_groups(rows: Predicted, groups: Array) -> Predicted:
    if rows.sampling:
        return rows._replace(sampling=Sampling(groups, rows.sampling.weights))
    return rows._replace(groups=groups)


def measurement_among(name: str, rows: Predicted) -> Measurement:
    """Measure the informative rows, and give the others no influence."""
    is_used, influence = rows.is_informative, np.zeros(rows.counts.shape)
    value, influence[:, is_used], *_ = measurement(name, rows.take(is_used))
    return Measurement(value, influence)


def _mean_auc(folds: Sequence[Predicted]) -> Measurement:
    """A fold's influences sum to 0, so for clusters its gap from the mean counts too."""
    areas = [measurement("auc", rows) for rows in folds]
    known = [one.value for one in areas if not math.isnan(one.value)] or [math.nan]
    mean = float(np.mean(known))
    is_clustered = folds[0].sampling is not None or folds[0].groups is not None
    parts = [
        one.influence + is_clustered * (one.value - mean) / rows.weighted.sum()
        for one, rows in zip(areas, folds, strict=True)
    ]
    return Measurement(mean, np.nan_to_num(np.hstack(parts)) / len(known))


def _optimism(whole: Predicted, training: Array, names: Sequence[str]) -> dict[str, float]:
    if len(whole.p) == 2 and not whole.is_relative:
        own, tested = quick_measures(whole.p, np.array([training * whole.weights, whole.weighted]))
        return dict(zip(NAMES, own - tested, strict=True))
    own = whole._replace(counts=training).take(np.flatnonzero(training.any(axis=0)))
    return {
        name: measurement_among(name, own).value - measurement_among(name, whole).value
        for name in names
    }
