"""The candidates for predictions of several classes."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, Method, Reference, Simulation, quoted
from logitgof.distributions import ColumnSpace
from logitgof.inputs.sources import Rows
from logitgof.models import Logit, PredictionsCall, two_probabilities, winsorised_predictor
from logitgof.models.classes._data import Classified
from logitgof.models.classes._fitting import (
    Outcomes,
    ProbabilityMoments,
    floored_log,
    inverse_temperature,
    probability_moments,
)
from logitgof.models.predictions import Predictions, read_predictions
from logitgof.resampling import BOOTSTRAP, MOST_REPLICATES, bootstrap_reference, simulated
from logitgof.verdict import (
    CALIBRATION,
    Candidate,
    CandidateLister,
    Covariate,
    Evidence,
    Excess,
    Joint,
    JointScores,
    Moments,
    SampledRows,
    Searchable,
    Spans,
    SquaredMisfit,
    Tangent,
    TermScores,
    VerdictAnalysis,
    squared_misfit,
)

# Up to so many classes, each one's own curves and subgroups are tried; past that, the commonest's.
_VIEWED, _VIEWED_OF_MANY = 10, 4
# The levels of at most this many classes, the commonest, are tried jointly.
_JOINED = 20
# Shares of the level. Temperature is the usual fault of a classifier.
_TEMPERATURE, _LEVELS, _EACH_LEVEL, _CLASS_CURVES, _TOP = 4.0, 1.5, 1.5, 2.0, 1.0
# Outcomes drawn in all, which takes about a second; and the fewest replicates.
_OUTCOMES_DRAWN, _FEWEST = 10**7, 199
_ROWS_PER_PIECE = 4096
# A replicate costs at least as much as this many outcomes for each class.
_OUTCOMES_PER_CLASS = 20
# A smaller variance is only rounding, so its candidate has no df.
_NO_VARIANCE = 1e-9
# A divisor that may be 0 is taken as at least this.
_TINY = 1e-300
# Probabilities are kept this far from 0 and 1, so that their logits are finite.
_LEAST_PROBABILITY = 1e-12
# An inverse temperature of 0 counts as this, so that the temperature is finite.
_LEAST_INVERSE = 1e-12
# The candidates are the temperature, all the levels, each class's level, and then the views' terms.
FIRST_LEVEL = 2
TEMPERATURE = Candidate(CALIBRATION, "temperature", (), _TEMPERATURE, 1)
ALL_LEVELS = "an intercept for each class"


class View(NamedTuple):
    """One class, or each row's most probable one, against the rest."""

    name: str
    codes: Array | int
    p: Array

    @property
    def is_top_label(self) -> bool:
        return not isinstance(self.codes, int)


def off_the_ends(p: Array) -> Array:
    return np.asarray(np.clip(p, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))


class _ViewTerms(NamedTuple):
    """A view's `candidates`, and their columns in units that give standard normal scores.

    The candidates have the names that they would have for two outcomes.
    """

    view: View
    candidates: list[Candidate]
    columns: Array
    spans: Spans
    df: Array
    excess: Array


class ClassCandidates:
    """The `candidates` of predictions, and their scores on any outcomes.

    The rows are taken in an `order` that their values fix, whatever order they came in.
    """

    def __init__(
        self, data: Classified, moments: ProbabilityMoments, covariates: Sequence[Covariate]
    ) -> None:
        self._data = data
        self._moments = moments
        self.notes: list[str] = []
        self.order = np.lexsort(
            [data.codes, *(c.values for c in covariates), np.round(moments.keys, 12)]
        )
        count = len(data.classes)
        commonest = np.argsort(-np.round(moments.variance, 6), kind="stable")
        self.views_every_class = count <= _VIEWED
        viewed = sorted(commonest[: count if self.views_every_class else _VIEWED_OF_MANY].tolist())
        self.top = View("top label", moments.top, data.chances(moments.top))
        views = [self.top, *map(self.view, viewed)]
        self._joined = np.sort(commonest[: min(count - 1, _JOINED)])
        self._by_view = [self._of_a_view(view, covariates, len(viewed)) for view in views]
        self._view_terms = [
            (terms.view, candidate) for terms in self._by_view for candidate in terms.candidates
        ]
        all_levels = Candidate(CALIBRATION, ALL_LEVELS, (), _LEVELS, count - 1)
        levels = [
            Candidate(CALIBRATION, f"class {quoted(label)}: intercept", (), _EACH_LEVEL / count, 1)
            for label in data.classes
        ]
        named = [replace(term, term=f"{view.name}: {term.term}") for view, term in self._view_terms]
        self.candidates = [TEMPERATURE, all_levels, *levels, *named]
        self.first_view_term = FIRST_LEVEL + count

    def view(self, code: int) -> View:
        return View(f"class {quoted(self._data.classes[code])}", code, self._data.chances(code))

    def view_of(self, place: int) -> View | None:
        """Return the view that a candidate concerns, unless it concerns all the classes."""
        if place < FIRST_LEVEL:
            return None
        if place < self.first_view_term:
            return self.view(place - FIRST_LEVEL)
        view, _ = self.within_view(place)
        return view

    def within_view(self, place: int) -> tuple[View, Candidate]:
        """Return the view of a view's term, and the candidate that it is for two outcomes."""
        return self._view_terms[place - self.first_view_term]

    def evidence(self, tables: Outcomes) -> Evidence:
        moments = self._moments
        observed, log_likelihood, view_scores = self._sums(tables.codes)
        # The temperature's score is the log-likelihood less its mean.
        log_variance = moments.log_variance.sum()
        temperature = (log_likelihood - moments.mean_log.sum()) ** 2 / max(log_variance, _TINY)
        each_level = self._each_level(observed)
        all_levels, all_levels_df = self._all_levels(observed, each_level)
        statistics = [temperature[None], all_levels[None], each_level]
        df = [log_variance > _NO_VARIANCE, all_levels_df, moments.variance > _NO_VARIANCE]
        # A squared score's variance exceeds chi-square's by the share κ₄ / (2 κ₂²).
        temperature_excess = moments.log_fourth.sum() / max(2 * log_variance**2, _TINY)
        excesses = [temperature_excess, np.zeros(1 + len(each_level))]
        for terms, z in zip(self._by_view, view_scores, strict=True):
            statistics.append(terms.spans.totals(z * z))
            df.append(terms.df)
            excesses.append(terms.excess)
        scores = TermScores(np.vstack(statistics), np.hstack(df)[:, None])
        excess = np.hstack(excesses)
        return Evidence(self.candidates, scores, None, Excess(0 * excess, excess))

    def squared_misfit(self) -> SquaredMisfit | None:
        """Sum the classes' own, each against the rest. Of many classes, take the top label's."""
        top, *classes = self._by_view
        if not self.views_every_class:
            return self._squared_misfit_of(top)
        parts = list(filter(None, map(self._squared_misfit_of, classes)))
        if not parts:
            return None
        # The sum counts each move twice. K classes' errors sum to 0, and so vary as K - 1 would.
        total = SquaredMisfit(*np.sum(parts, axis=0) / 2)
        overlap = len(classes) / (len(classes) - 1)
        return total._replace(variance=total.variance * overlap / 2)

    def _squared_misfit_of(self, terms: _ViewTerms) -> SquaredMisfit | None:
        p = off_the_ends(terms.view.p[self.order])
        y = 1.0 * (self._data.codes == terms.view.codes)[self.order]
        # A temperature moves log p by its excess over the mean, and so logit p by 1 / (1 - p)
        # times.
        temperature = (floored_log(p) - self._moments.mean_log[self.order]) / (1 - p)
        columns = np.vstack([np.ones(len(p)), temperature, terms.columns])
        information = (columns * (p * (1 - p))) @ columns.T
        scores = JointScores(columns @ (y - p), information, information, np.diag(information))
        rows, copies = SampledRows.of(1.0 * np.arange(len(p)), p * (1 - p), np.ones(len(p)), [])
        added = columns[None, :, rows]
        response = partial(two_probabilities, Logit)
        eta = special.logit(p[None, rows])
        tangent = Tangent(eta, added[:, :0], added, response, np.array([1 - y, y])[:, rows], copies)
        return squared_misfit(tangent, scores)

    def _sums(self, codes: Array) -> tuple[Array, Array, list[Array]]:
        """Return each table's counts by class, its log-likelihood, and each view's scores."""
        data = self._data
        classes, size = len(data.classes), codes.shape[1]
        observed = np.zeros(classes * size)
        log_likelihood = np.zeros(size)
        view_scores = [np.zeros((len(terms.columns), size)) for terms in self._by_view]
        for first in range(0, len(codes), _ROWS_PER_PIECE):
            run = slice(first, first + _ROWS_PER_PIECE)
            rows = self.order[run]
            outcomes = codes[run].astype(np.intp)
            cells = outcomes * size + np.arange(size)
            observed += np.bincount(cells.ravel(), minlength=len(observed))
            p = data.matrix[data.picks[rows, None], data.columns[outcomes]]
            log_likelihood += floored_log(p / data.totals[rows, None]).sum(axis=0)
            for terms, scores in zip(self._by_view, view_scores, strict=True):
                view = terms.view
                columns = terms.columns[:, run]
                targets = view.codes if isinstance(view.codes, int) else view.codes[rows, None]
                # U = Σ z (y - p), where y marks the outcomes that are the view's class.
                scores += columns @ (codes[run] == targets) - (columns @ view.p[rows])[:, None]
        return observed.reshape(classes, size), log_likelihood, view_scores

    def _each_level(self, observed: Array) -> Array:
        """Return each class's deviance, which keeps a rare class's tail in check.

        It is scaled from the binomial's variance, e (1 - e / n), to that of the class's count.
        """
        expected = np.maximum(self._moments.expected, _TINY)[:, None]
        variance = np.maximum(self._moments.variance, _TINY)[:, None]
        total = len(self.order)
        deviance = 2 * (
            special.kl_div(observed, expected)
            + special.kl_div(total - observed, np.maximum(total - expected, _TINY))
        )
        scaled = deviance * expected * (1 - expected / total) / variance
        return np.where(variance > _NO_VARIANCE, scaled, 0.0)

    def _all_levels(self, observed: Array, each_level: Array) -> tuple[Array, float]:
        """Return Rao's statistic for the commonest classes plus the others' own, and its df."""
        z = self._level_whitener @ (observed - self._moments.expected[:, None])[self._joined]
        others = np.delete(np.arange(len(observed)), self._joined)
        if len(others) == 1:  # The other counts fix that of the one class left.
            others = others[:0]
        df = len(z) + int(np.sum(self._moments.variance[others] > _NO_VARIANCE))
        return np.sum(z * z, axis=0) + each_level[others].sum(axis=0), df

    @cached_property
    def _level_whitener(self) -> Array:
        """An inverse root of the joined counts' covariance, Σ diag(p) - p p'."""
        p = np.array([self._data.chances(code) for code in self._joined.tolist()])
        values, vectors = np.linalg.eigh(np.diag(p.sum(axis=1)) - p @ p.T)
        is_new = values > _NO_VARIANCE * len(self.order)
        return np.asarray((vectors[:, is_new] / np.sqrt(values[is_new])).T)

    def _of_a_view(self, view: View, covariates: Sequence[Covariate], classes: int) -> _ViewTerms:
        terms = self._listed(view, covariates, classes)
        spans = Spans([term.width for term in terms])
        variance = view.p * (1 - view.p)
        no_columns = np.zeros((0, len(view.p)))
        columns = np.vstack([no_columns, *(t.columns(self.order) for t in terms if t.columns)])
        gram = (columns * variance[self.order]) @ columns.T
        joint = Joint(spans, Moments(np.zeros(len(columns)), np.diag(gram) + 1.0, gram))
        z = joint.whitener @ columns
        df = joint.scores.df[:, 0]
        # Var(S) = 2 df + Σ |z|⁴ κ₄, where an outcome of variance v has κ₄ = v (1 - 6 v).
        fourth = spans.totals(z * z) ** 2 @ (variance * (1 - 6 * variance))[self.order]
        candidates = [replace(term, columns=None, raw_columns=None) for term in terms]
        return _ViewTerms(view, candidates, z, spans, df, fourth / (2 * np.maximum(df, 1)))

    def _listed(self, view: View, covariates: Sequence[Covariate], classes: int) -> list[Candidate]:
        """List a view's calibration terms, and those of the covariates. `classes` are viewed."""
        rows = self._data.rows
        lister = CandidateLister(rows, np.ones(len(view.p)), ColumnSpace(rows.design))
        eta = winsorised_predictor(special.logit(off_the_ends(view.p)))
        calibrations = list(lister.calibrations(eta))
        if not view.is_top_label:  # A class's intercept is a candidate already.
            calibrations = calibrations[1:]
        view_share = _TOP if view.is_top_label else _CLASS_CURVES / classes
        share = view_share / max(len(calibrations), 1)
        omitted, self.notes = lister.for_predictions(covariates)
        return [replace(term, share=share) for term in calibrations] + omitted


@dataclass(eq=False)
class ClassScores(VerdictAnalysis[Outcomes]):
    terms: ClassCandidates

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "bonferroni": VerdictAnalysis.METHODS["bonferroni"],
        "bootstrap": replace(BOOTSTRAP, label="exact simulation"),
    }
    usual_method = "bonferroni"
    weakness = "rare classes are far from normal"

    @cached_property
    def evidence(self) -> Evidence:
        return self.terms.evidence(self.fits)

    @cached_property
    def approximation_holds(self) -> Array:
        return self.each(False)

    def replicate_work(self) -> float:
        return 0.0  # The replicates are fewer on large data, so no budget is ever passed.

    def bootstrap(self) -> Reference:
        table = self.fits
        cost = max(len(table.order), _OUTCOMES_PER_CLASS * len(table.data.classes))
        # One less than a multiple of 200 makes the usual levels exact.
        affordable = _OUTCOMES_DRAWN / cost // 200 * 200 - 1
        count = int(np.clip(affordable, _FEWEST, MOST_REPLICATES))
        # With so few draws, fixed ones would give each data set its own bias. These vary with it.
        seed = zlib.crc32(np.ascontiguousarray(table.codes, dtype=np.int32).tobytes())
        observed = float(self.statistic[0])
        simulation = Simulation(count, np.random.default_rng(seed), 1, False)
        draws = simulated(observed, table, self.measure, simulation).null_distribution
        return bootstrap_reference(draws, observed, 0.0, fewest=_FEWEST)


class ScoredClasses(Searchable):
    """The predictions with their candidates scored. `seen` counts the outcomes of each class."""

    subject = "the predictions"

    def __init__(self, data: Classified, omitted: object = None) -> None:
        self.data = data
        self.omitted = omitted
        self.moments = probability_moments(data)
        self.p_of_outcome = data.chances(data.codes)
        self.seen = np.bincount(data.codes, minlength=len(data.classes))

    @property
    def rows(self) -> Rows:
        return self.data.rows

    given_rows = rows

    @cached_property
    def terms(self) -> ClassCandidates:
        return ClassCandidates(self.data, self.moments, list(self.covariates.values()))

    def score_candidates(self) -> tuple[ClassScores, list[str]]:
        order = self.terms.order
        observed = Outcomes(self.data, order, self.data.codes[order, None])
        return ClassScores(observed, self.terms), self.terms.notes

    def squared_misfit(self) -> SquaredMisfit | None:
        return self.terms.squared_misfit()

    @cached_property
    def temperature(self) -> float:
        return 1 / (inverse_temperature(self.data, self.terms.order) or _LEAST_INVERSE)

    def binary(self, view: View, names: Sequence[str] = ()) -> Predictions:
        """Return one view as predictions of two outcomes."""
        hits = 1 * (self.data.codes == view.codes)
        p = off_the_ends(view.p)
        columns = {name: pd.Series(self.covariates[name].given).array for name in names}
        return Predictions(read_predictions(PredictionsCall(hits, p, aggregate=False)), columns)
