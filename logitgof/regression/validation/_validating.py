"""Cross-validation, and Harrell's bootstrap of the optimism."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from logitgof.core import Array, Simulation, progress_bar
from logitgof.models import Predicted, Regression, Sampling
from logitgof.models.measures import Measurement, measurement, quick_measures
from logitgof.regression.estimates import Fit, PooledFit
from logitgof.regression.reading import RIDGE, ModelCopies, Penalty
from logitgof.regression.report import Search
from logitgof.regression.validation._refitting import PartFitter, Refitted
from logitgof.regression.validation._splitting import Centres, Part, Splitter

NAMES = "auc", "brier_score", "log_loss", "slope"
# The folds are drawn up to ten times, while the fits have so many values of a design in all.
_MOST_REPEATS = 10
_MOST_DESIGN_VALUES = 5e6
_FITS_IN_A_RIDGE = 10
# In that count, a fit of fewer outcomes is taken to have so many.
_LEAST_OUTCOMES_COUNTED = 200
# The bootstrap's default. Each resample of a search repeats the search, so it gets fewer.
_RESAMPLES = 200
_RESAMPLES_OF_A_SEARCH = 50
# The counts that are refitted at once, though a batch never has fewer parts than this.
_VALUES_PER_BATCH = 2**17
_FEWEST_PARTS_PER_BATCH = 10
# A held-out count below this is the rounding of a subtraction.
_COUNT_TOLERANCE = 1e-9
# Dividing by this, and not by 0, leaves an empty cell without influence.
_TINY_COUNT = 1e-300


class Scored(NamedTuple):
    """What one draw of the folds, or one resample, gives on one imputed copy of the data.

    A row's `p` is held out in so many `trials`.
    """

    measures: dict[str, Measurement]
    p: Array
    trials: Array


class _HeldOut(NamedTuple):
    """Held-out `rows` with the refined model's probabilities, and the initial model's beside them.

    `places` has each one's place in the whole sample, where a row of counts may be in every fold.
    """

    rows: Predicted
    initial_p: Array
    places: Array
    folds: Array

    def take(self, is_kept: Array) -> "_HeldOut":
        return _HeldOut(
            self.rows.take(is_kept),
            self.initial_p[:, is_kept],
            self.places[is_kept],
            self.folds[is_kept],
        )

    def summed_by_row(self, values: Array, whole: Predicted) -> Array:
        """Sum (outcomes, held-out rows) values into the rows of the `whole` sample."""
        count = whole.counts.shape[1]
        return np.array([np.bincount(self.places, outcome, count) for outcome in values])


class Validator:
    """Validates the `refined` model, to which any `search` led from the `initial` one."""

    def __init__(self, initial: ModelCopies, refined: ModelCopies, search: Search | None) -> None:
        lack = (
            "rows to fit again, so they cannot be validated. For held-out rows, use performance()"
        )
        self.models = initial.regressions(lack)
        self.search = search
        self.splitter = Splitter(self.models)
        self.penalty = initial.penalty
        # Each copy's held-out rows, for the folds of the first draw.
        self.by_fold: dict[object, list[Predicted]] = {}
        self.centres: Centres | None = None
        is_relative = self.models[0].curves().is_relative
        self.apparent = [
            fit.model.sample.predicted(fit.probabilities(), is_relative)
            for fit in PooledFit(refined).fits
        ]
        if self.splitter.duplicates is not None:
            self.apparent = [_in_groups(rows, self.splitter.duplicates) for rows in self.apparent]
        self._part_fitter = _part_fitter(self.models, initial.penalty, search)
        self.tally = Counter[str]()
        self.choices = Counter[tuple[str, str]]()

    @cached_property
    def _initial_losses(self) -> list[Measurement]:
        """The initial model's apparent log loss, in each copy."""
        fits = (Fit(model, self.penalty) for model in self.models)
        return [
            measurement_among(
                "log_loss", rows._replace(p=fit.probabilities()) if self.search else rows
            )
            for fit, rows in zip(fits, self.apparent, strict=True)
        ]

    def default_resamples(self, method: str, folds: int) -> int:
        """Return the default number of resamples, or of draws of the folds."""
        if method == "bootstrap":
            return _RESAMPLES_OF_A_SEARCH if self.search else _RESAMPLES
        sample = self.models[0].sample
        has_random_effects = sample.groups is not None and not self.apparent[0].is_relative
        if self.search or has_random_effects:
            return 1
        values_per_draw = (
            folds
            * len(self.models)
            * max(self.splitter.counts.sum(), _LEAST_OUTCOMES_COUNTED)
            * (sample.rows.design.shape[1] + 1)
            * (len(sample.labels) - 1) ** 2
            * (_FITS_IN_A_RIDGE if self.penalty == RIDGE else 1)
        )
        return int(np.clip(_MOST_DESIGN_VALUES / values_per_draw, 1, _MOST_REPEATS))

    def cross_validated(self, folds: int, simulation: Simulation) -> Iterator[list[Scored]]:
        """Yield each copy's result, for each draw of the folds."""
        self.splitter.check(folds)
        parts = (
            part
            for _ in range(simulation.n_resamples)
            for part in self.splitter.folds(folds, simulation.generator)
        )
        refits = self._refitted(parts, folds * simulation.n_resamples, simulation)
        while draw := list(islice(refits, folds)):
            yield self._scored(draw, range(1, folds + 1))

    def across_centres(self, centres: Centres, simulation: Simulation) -> list[Scored]:
        """Return each copy's result, with each centre left out in turn."""
        self.centres = centres
        refits = self._refitted(iter(centres.parts), len(centres.parts), simulation)
        return self._scored(list(refits), centres.labels)

    def _scored(
        self, folds: Sequence[tuple[Part, Refitted]], labels: Sequence[object]
    ) -> list[Scored]:
        copies = [self._held_out(folds, copy) for copy in range(len(self.models))]
        if not self.by_fold:
            for fold, label in enumerate(labels):
                held = [
                    copy.rows.take((copy.folds == fold) & copy.rows.is_informative)
                    for copy in copies
                ]
                if all(rows.counts.any() for rows in held):
                    self.by_fold[label] = held
        return [self._across_folds(folds, held_out, copy) for copy, held_out in enumerate(copies)]

    def _across_folds(
        self, folds: Sequence[tuple[Part, Refitted]], held_out: _HeldOut, copy: int
    ) -> Scored:
        """Score one draw of the folds, under one copy."""
        whole = self.apparent[copy]
        informative = held_out.take(held_out.rows.is_informative)
        measures = _held_out_measures(informative, self.centres is not None)
        measures = _with_fitting_noise(measures, self._apparent_gain(copy), _agreement(folds))
        measures = {
            name: _on_whole_rows(measure, informative, whole) for name, measure in measures.items()
        }
        trials = whole.counts.sum(axis=0)
        expected_counts = held_out.rows.p * held_out.rows.counts.sum(axis=0)
        return Scored(measures, held_out.summed_by_row(expected_counts, whole) / trials, trials)

    def _apparent_gain(self, copy: int) -> float:
        """Return how far the search lowered the log loss on the rows that it saw."""
        initial_loss = self._initial_losses[copy].value
        return initial_loss - measurement_among("log_loss", self.apparent[copy]).value

    def _held_out(self, folds: Sequence[tuple[Part, Refitted]], copy: int) -> _HeldOut:
        """Return what each training part left out, one fold after another."""
        whole = self.apparent[copy]
        places, counts, initial_p, refined_p = [], [], [], []
        for part, refit in folds:
            training = self.splitter.training_counts(part, whole.counts)
            left_out = whole.counts - training
            fold_places = np.flatnonzero((left_out > _COUNT_TOLERANCE).any(axis=0))
            fold = whole._replace(counts=left_out).take(fold_places)
            places.append(fold_places)
            counts.append(fold.counts)
            p = refit.initial_p[copy][:, fold_places]
            initial_p.append(self._scorable(p, training, fold, is_counted=False))
            p = refit.refined_p[copy][:, fold_places]
            refined_p.append(self._scorable(p, training, fold))
        all_places = np.concatenate(places)
        rows = whole.take(all_places)._replace(counts=np.hstack(counts), p=np.hstack(refined_p))
        fold_of_row = np.repeat(np.arange(len(folds)), list(map(len, places)))
        return _HeldOut(rows, np.hstack(initial_p), all_places, fold_of_row)

    def bootstrapped(self, simulation: Simulation) -> Iterator[list[Scored]]:
        """Yield the apparent figures less each resample's optimism (Harrell, Lee and Mark 1996).

        That is its model's figure on the resample, less its figure on the data.
        """
        apparent = [
            {name: measurement_among(name, whole) for name in NAMES} for whole in self.apparent
        ]
        parts = (
            self.splitter.resample(simulation.generator) for _ in range(simulation.n_resamples)
        )
        for part, refit in self._refitted(parts, simulation.n_resamples, simulation):
            yield [
                self._less_optimism(measures, part, refit, copy)
                for copy, measures in enumerate(apparent)
            ]

    def _less_optimism(
        self, apparent: dict[str, Measurement], part: Part, refit: Refitted, copy: int
    ) -> Scored:
        """Score one resample, under one copy."""
        whole = self.apparent[copy]
        training = self.splitter.training_counts(part, whole.counts)
        p = self._scorable(refit.refined_p[copy], training, whole)
        optimism = _optimism(whole._replace(p=p), training, NAMES)
        measures = {name: _lowered(measure, optimism[name]) for name, measure in apparent.items()}
        if self.search:
            initial_p = self._scorable(refit.initial_p[copy], training, whole, is_counted=False)
            initial_optimism = _optimism(whole._replace(p=initial_p), training, ["log_loss"])
            initial_loss = _lowered(self._initial_losses[copy], initial_optimism["log_loss"])
            measures["gain"] = initial_loss.minus(measures["log_loss"])
        return Scored(measures, p, trials=np.where(training.any(axis=0), 0.0, 1.0))

    def _scorable(
        self, p: Array, training: Array, rows: Predicted, is_counted: bool = True
    ) -> Array:
        """Return the probabilities `p` with none that is NaN, or 0 in an informative row.

        A row that its part cannot predict gets the part's overall shares, or its set's. An outcome
        that the part rules out gets half of one in its size, so the log loss stays finite.
        """
        is_unknown = np.isnan(p).any(axis=0)
        is_ruled_out = (p == 0) & rows.is_informative
        if not (is_unknown.any() or is_ruled_out.any()):
            return p
        if is_counted and is_unknown.any():
            self.tally["unknown"] += 1
        shares = training.sum(axis=1, keepdims=True) + 0.5
        if rows.is_relative:
            shares = np.array(
                [
                    np.bincount(cast(Array, rows.groups), counts)[rows.groups]
                    for counts in rows.counts
                ]
            )
        p = np.where(is_unknown, shares / shares.sum(axis=0), p)
        p = np.where(is_ruled_out, 0.5 / (training.sum() + 1), p)
        return np.asarray(p / p.sum(axis=0))

    def _refitted(
        self, parts: Iterator[Part], count: int, simulation: Simulation
    ) -> Iterator[tuple[Part, Refitted]]:
        """Yield each part with its refit, and keep the `tally` and the `choices`.

        A plain model refits a batch of parts at once, and only the awkward ones singly.
        """
        size = max(_VALUES_PER_BATCH // self.splitter.counts.shape[1], _FEWEST_PARTS_PER_BATCH)
        with progress_bar(count, "fits", simulation.progress) as bar:
            while batch := list(islice(parts, size)):
                batched = list(zip(batch, self._refitted_at_once(batch), strict=True))
                awkward_parts = [part for part, refit in batched if refit is None]
                single_refits = simulation.each(self._part_fitter.refitted, awkward_parts)
                for part, refit in batched:
                    if refit is None:
                        refit = next(single_refits)
                    self.tally.update(parts=1, separated=refit.is_separated)
                    self.choices.update(refit.repairs)
                    bar.update()
                    yield part, refit

    def _refitted_at_once(self, parts: Sequence[Part]) -> list[Refitted | None]:
        """Return each part's refit, or None for a part that needs a fit of its own."""
        if self.search or self._part_fitter.penalty:
            return [None] * len(parts)
        refits_by_copy = []
        for model, whole in zip(self.models, self.apparent, strict=True):
            counts = [self.splitter.training_counts(part, whole.counts) for part in parts]
            refits = model.reweighted(np.stack(counts, axis=1) * whole.weights)
            if not refits:
                return [None] * len(parts)
            refits_by_copy.append(refits)
        p = np.array([p for p, _ in refits_by_copy])  # (copies, outcomes, parts, rows)
        is_plain = np.all([is_plain for _, is_plain in refits_by_copy], axis=0)
        return [
            Refitted(p[:, :, k], p[:, :, k]) if is_plain[k] else None for k in range(len(parts))
        ]


def _part_fitter(
    models: Sequence[Regression], penalty: Penalty | None, search: Search | None
) -> PartFitter:
    covariates = models[0].given_covariates[0] if search else []
    omitted = [covariate.name for covariate in covariates if covariate.is_omitted]
    memberships = None
    if models[0].curves().is_relative:
        memberships = [model.points(model.curves())[0].extras for model in models]
    return PartFitter([model.sample for model in models], penalty, omitted, search, memberships)


def _in_groups(rows: Predicted, groups: Array) -> Predicted:
    if rows.sampling:
        return rows._replace(sampling=Sampling(groups, rows.sampling.weights))
    return rows._replace(groups=groups)


def measurement_among(name: str, rows: Predicted) -> Measurement:
    """Measure the informative rows, and give the others no influence."""
    is_used = rows.is_informative
    influence = np.zeros(rows.counts.shape)
    value, influence[:, is_used], *_ = measurement(name, rows.take(is_used))
    return Measurement(value, influence)


def _held_out_measures(held_out: _HeldOut, are_centres: bool) -> dict[str, Measurement]:
    """Measure the folds together, but the AUC within each fold: pooled, it is biased low."""
    rows = held_out.rows
    measures = {name: measurement(name, rows) for name in NAMES if name != "auc"}
    initial_loss = measurement("log_loss", rows._replace(p=held_out.initial_p))
    measures["gain"] = initial_loss.minus(measures["log_loss"])
    folds = [rows.take(held_out.folds == fold) for fold in np.unique(held_out.folds)]
    measures["auc"] = _mean_auc(folds, are_centres)
    return measures


def _mean_auc(folds: Sequence[Predicted], are_centres: bool) -> Measurement:
    """Centres differ in size, so each counts as Σ n p (1 - p), which is about its precision."""
    areas = [measurement("auc", fold) for fold in folds]
    values, weights = np.array([area.value for area in areas]), np.ones(len(folds))
    if are_centres:
        totals = np.array([fold.weighted.sum(axis=1) for fold in folds])
        weights = totals.sum(axis=1) - np.sum(totals**2, axis=1) / totals.sum(axis=1)
    weights[np.isnan(values)] = 0
    shares = weights / (weights.sum() or math.nan)
    mean = float(shares @ np.nan_to_num(values))
    influences = []
    for area, fold in zip(areas, folds, strict=True):
        if fold.sampling is not None or fold.groups is not None:
            # A fold's influences sum to 0, so for clusters its gap from the mean counts too.
            influences.append(area.influence + (area.value - mean) / fold.weighted.sum())
        elif math.isnan(area.value):
            influences.append(np.zeros_like(area.influence))
        else:
            influences.append(area.influence)
    weighted = [share * influence for share, influence in zip(shares, influences, strict=True)]
    return Measurement(mean, np.nan_to_num(np.hstack(weighted)))


def _agreement(folds: Sequence[tuple[Part, Refitted]]) -> float:
    """Return the share of the folds that made the commonest choice of repairs."""
    return max(Counter(refit.repairs for _, refit in folds).values()) / len(folds)


def _with_fitting_noise(
    measures: dict[str, Measurement], apparent_gain: float, agreement: float
) -> dict[str, Measurement]:
    """Widen the influences of every measure but the slope, for the noise of the fits.

    Two rows each help to predict the other, which doubles the variance that the fit's noise
    brings (Bengio and Grandvalet 2004). The noise is 1 less what holds up on held-out rows: the
    calibration slope, or the share of the apparent gain, times the share of folds that agree on a
    search's repairs.
    """
    slope = measures["slope"].value
    share_of_gain = measures["gain"].value / apparent_gain if apparent_gain > 0 else 0.0
    upheld_shares = {"auc": slope, "brier_score": slope, "log_loss": slope, "gain": share_of_gain}
    widened = dict(measures)
    for name, upheld in upheld_shares.items():
        # The variance grows by the factor 1 + noise, where noise = 1 - agreement × upheld.
        inflation = np.sqrt(2 - agreement * np.clip(np.nan_to_num(upheld), 0, 1))
        widened[name] = measures[name]._replace(influence=measures[name].influence * inflation)
    return widened


def _on_whole_rows(measure: Measurement, held_out: _HeldOut, whole: Predicted) -> Measurement:
    """Give each (outcome, row) of the `whole` sample the mean influence of its held-out trials."""
    totals = held_out.summed_by_row(measure.influence * held_out.rows.counts, whole)
    return Measurement(measure.value, totals / np.maximum(whole.counts, _TINY_COUNT))


def _lowered(measure: Measurement, optimism: float) -> Measurement:
    return measure._replace(value=measure.value - optimism)


def _optimism(whole: Predicted, training: Array, names: Sequence[str]) -> dict[str, float]:
    """Return each measure on the `training` counts, less that on the `whole` sample."""
    if len(whole.p) == 2 and not whole.is_relative:
        both_counts = np.array([training * whole.weights, whole.weighted])
        on_resample, on_whole = quick_measures(whole.p, both_counts)
        return dict(zip(NAMES, on_resample - on_whole, strict=True))
    resample = whole._replace(counts=training).take(np.flatnonzero(training.any(axis=0)))
    return {
        name: measurement_among(name, resample).value - measurement_among(name, whole).value
        for name in names
    }
