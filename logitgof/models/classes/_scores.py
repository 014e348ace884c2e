"""The candidates for predictions of several classes."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, Method, Reference, Simulation, quoted
from logitgof.distributions import ColumnSpace
from logitgof.inputs.sources import Rows
from logitgof.models import PredictionsCall, winsorised_predictor
from logitgof.models.classes._data import Classified
from logitgof.models.classes._fitting import (
    Outcomes,
    Pass,
    floored_log,
    inverse_temperature,
    one_pass,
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
    Moments,
    Searchable,
    Spans,
    TermScores,
    VerdictAnalysis,
)

# The commonest classes, whose own curves and subgroups are tried; and whose levels are tried at
# once.
_VIEWED, _VIEWED_OF_MANY, _JOINED = 10, 4, 20
# Shares of the level. Temperature is the usual fault of a classifier.
_TEMPERATURE, _LEVELS, _EACH_LEVEL, _CLASS_CURVES, _TOP = 4.0, 1.5, 1.5, 2.0, 1.0
# Outcomes drawn in all, which takes about a second; and the fewest replicates.
_OUTCOMES_DRAWN, _FEWEST = 10**7, 199
_ROWS_PER_PIECE = 4096
TEMPERATURE = Candidate(CALIBRATION, "temperature", (), _TEMPERATURE, 1)
ALL_LEVELS = "an intercept for each class"


class View(NamedTuple):
    """One class, or each row's most probable one, against the rest."""

    name: str
    codes: Array | int
    p: Array


class _Tried(NamedTuple):
    """A view's `candidates`, and their columns in units that give standard normal scores."""

    view: View
    candidates: list[Candidate]
    columns: Array
    spans: Spans
    df: Array
    excess: Array


class ClassCandidates:
    def __init__(self, data: Classified, moments: Pass, covariates: Sequence[Covariate]) -> None:
        self._data, self._moments, self.notes = data, moments, list[str]()
        self.order = np.lexsort(
            [data.codes, *(c.values for c in covariates), np.round(moments.keys, 12)]
        )
        count, common = len(data.classes), np.argsort(-np.round(moments.variance, 6), kind="stable")
        viewed = sorted(common[: _VIEWED if count <= _VIEWED else _VIEWED_OF_MANY].tolist())
        self.top = View("top label", moments.top, data.chances(moments.top))
        views = [self.top, *map(self.view, viewed)]
        self._joined = np.sort(common[: min(count - 1, _JOINED)])
        self._tried = [self._of_a_view(view, covariates, len(viewed)) for view in views]
        levels = [
            Candidate(CALIBRATION, f"class {quoted(label)}: intercept", (), _EACH_LEVEL / count, 1)
            for label in data.classes
        ]
        joined = Candidate(CALIBRATION, ALL_LEVELS, (), _LEVELS, count - 1)
        self.candidates = [
            TEMPERATURE,
            joined,
            *levels,
            *(c for t in self._tried for c in t.candidates),
        ]
        self._views = [
            None,
            None,
            *range(count),
            *(t.view for t in self._tried for _ in t.candidates),
        ]

    def view(self, code: int) -> View:
        return View(f"class {quoted(self._data.classes[code])}", code, self._data.chances(code))

    def view_of(self, place: int) -> View | None:
        found = self._views[place]
        return self.view(found) if isinstance(found, int) else found

    def evidence(self, tables: Outcomes) -> Evidence:
        codes, moments, count = tables.codes, self._moments, len(self._data.classes)
        size = codes.shape[1]
        seen, logs = np.zeros(count * size), np.zeros(size)
        scores = [np.zeros((len(tried.columns), size)) for tried in self._tried]
        for run in (
            slice(first, first + _ROWS_PER_PIECE) for first in range(0, len(codes), _ROWS_PER_PIECE)
        ):
            own, rows = codes[run].astype(np.intp), self.order[run]
            seen += np.bincount((own * size + np.arange(size)).ravel(), minlength=len(seen))
            p = self._data.matrix[self._data.picks[rows, None], self._data.columns[own]]
            logs += floored_log(p / self._data.totals[rows, None]).sum(axis=0)
            for (view, _, columns, *_), total in zip(self._tried, scores, strict=True):
                hits = codes[run] == (
                    view.codes if isinstance(view.codes, int) else view.codes[rows, None]
                )
                total += columns[:, run] @ hits - (columns[:, run] @ view.p[rows])[:, None]
        spread = moments.log_variance.sum()
        heat = (logs - moments.mean_log.sum()) ** 2 / max(spread, 1e-300)
        each, is_live = self._each_level(seen.reshape(count, size)), moments.variance > 1e-9
        joined, joined_df = self._all_levels(seen.reshape(count, size), each)
        statistics = [
            heat[None],
            joined[None],
            each,
            *(t.spans.totals(z * z) for t, z in zip(self._tried, scores, strict=True)),
        ]
        df = np.hstack([spread > 1e-9, joined_df, is_live, *(tried.df for tried in self._tried)])
        heat_excess = moments.log_fourth.sum() / max(2 * spread**2, 1e-300)
        excess = np.hstack(
            [heat_excess, np.zeros(count + 1), *(tried.excess for tried in self._tried)]
        )
        found = TermScores(np.vstack(statistics), df[:, None])
        return Evidence(self.candidates, found, None, Excess(0 * excess, excess))

    def _each_level(self, seen: Array) -> Array:
        """Poisson's deviance keeps a rare class's tail in check, and is scaled to its variance."""
        due, variance = (
            np.maximum(v, 1e-300)[:, None] for v in (self._moments.expected, self._moments.variance)
        )
        total = len(self.order)
        deviance = 2 * (
            special.kl_div(seen, due)
            + special.kl_div(total - seen, np.maximum(total - due, 1e-300))
        )
        return np.where(variance > 1e-9, deviance * due * (1 - due / total) / variance, 0.0)

    def _all_levels(self, seen: Array, each: Array) -> tuple[Array, float]:
        """Rao's statistic for the commonest classes, plus the others' own."""
        z = self._level_whitener @ (seen - self._moments.expected[:, None])[self._joined]
        # With one class left, the others' counts fix its own.
        others = np.delete(np.arange(len(seen)), self._joined)[int(len(seen) <= _JOINED + 1) :]
        df = len(z) + int(np.sum(self._moments.variance[others] > 1e-9))
        return np.sum(z * z, axis=0) + each[others].sum(axis=0), df

    @cached_property
    def _level_whitener(self) -> Array:
        p = np.array([self._data.chances(code) for code in self._joined.tolist()])
        values, vectors = np.linalg.eigh(np.diag(p.sum(axis=1)) - p @ p.T)
        is_new = values > 1e-9 * len(self.order)
        return np.asarray((vectors[:, is_new] / np.sqrt(values[is_new])).T)

    def _of_a_view(self, view: View, covariates: Sequence[Covariate], classes: int) -> _Tried:
        rows, is_top = self._data.rows, not isinstance(view.codes, int)
        lister = CandidateLister(rows, np.ones(len(view.p)), ColumnSpace(rows.design))
        eta = winsorised_predictor(special.logit(np.clip(view.p, 1e-12, 1 - 1e-12)))
        # A class's intercept is a candidate already.
        own = list(lister.calibrations(eta))[int(not is_top) :]
        share = (_TOP if is_top else _CLASS_CURVES / classes) / max(len(own), 1)
        omitted, self.notes = lister.for_predictions(covariates)
        terms = [replace(term, share=share) for term in own] + omitted
        spans, variance = Spans([term.width for term in terms]), view.p * (1 - view.p)
        z = np.vstack(
            [np.zeros((0, len(eta))), *(t.columns(self.order) for t in terms if t.columns)]
        )
        gram = (z * variance[self.order]) @ z.T
        joint = Joint(spans, Moments(np.zeros(len(z)), np.diag(gram) + 1.0, gram))
        named = [
            replace(term, term=f"{view.name}: {term.term}", columns=None, raw_columns=None)
            for term in terms
        ]
        z, df = joint.whitener @ z, joint.scores.df[:, 0]
        fourth = spans.totals(z * z) ** 2 @ (variance * (1 - 6 * variance))[self.order]
        return _Tried(view, named, z, spans, df, fourth / (2 * np.maximum(df, 1)))


@dataclass(eq=False)
class ClassScores(VerdictAnalysis[Outcomes]):
    terms: ClassCandidates

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {
        "bonferroni": VerdictAnalysis.METHODS["bonferroni"],
        "bootstrap": replace(BOOTSTRAP, label="exact simulation"),
    }
    usual_method, weakness = "bonferroni", "rare classes are far from normal"

    @cached_property
    def evidence(self) -> Evidence:
        return self.terms.evidence(self.fits)

    @cached_property
    def formula_holds(self) -> Array:
        return self.each(False)

    def replicate_work(self) -> float:
        return 0.0  # The replicates are fewer on large data, so no budget is ever passed.

    def bootstrap(self) -> Reference:
        table = self.fits
        each = max(len(table.order), 20 * len(table.data.classes))
        count = int(np.clip(_OUTCOMES_DRAWN / each // 200 * 200 - 1, _FEWEST, MOST_REPLICATES))
        # With so few draws, fixed ones would give each data set its own bias. These vary with it.
        seed = zlib.crc32(np.ascontiguousarray(table.codes, dtype=np.int32).tobytes())
        observed = float(self.statistic[0])
        simulation = Simulation(count, np.random.default_rng(seed), 1, False)
        draws = simulated(observed, table, self.measure, simulation).null_distribution
        return bootstrap_reference(draws, observed, 0.0, fewest=_FEWEST)


class ScoredClasses(Searchable):
    """The predictions with their candidates scored. `own` is each outcome's probability."""

    subject = "the predictions"

    def __init__(self, data: Classified, omitted: object = None) -> None:
        self.data, self.omitted = data, omitted
        self.moments, self.own = one_pass(data), data.chances(data.codes)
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
        return ClassScores(
            Outcomes(self.data, order, self.data.codes[order, None]), self.terms
        ), self.terms.notes

    @cached_property
    def temperature(self) -> float:
        return 1 / (inverse_temperature(self.data, self.terms.order) or 1e-12)

    def binary(self, view: View, names: Sequence[str] = ()) -> Predictions:
        """Return one view as predictions of two outcomes."""
        hits, p = 1 * (self.data.codes == view.codes), np.clip(view.p, 1e-12, 1 - 1e-12)
        columns = {name: pd.Series(self.covariates[name].given).array for name in names}
        return Predictions(read_predictions(PredictionsCall(hits, p, aggregate=False)), columns)
