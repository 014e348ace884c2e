"""The candidates for predictions of several classes. Nothing is refitted, so draws are exact."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from logitgof.binomial.verdict._link_terms import tamed_predictor
from logitgof.classifiers._moments import Pass, floored_log
from logitgof.classifiers._reading import Classified
from logitgof.core._methods import NullDistribution, Reference
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array
from logitgof.core._wording import quoted
from logitgof.distributions._column_space import ColumnSpace
from logitgof.resampling._budget import MOST_REPLICATES, bootstrap_reference
from logitgof.resampling._tables import Tables
from logitgof.search._candidates import Candidate, Lister
from logitgof.search._covariates import Covariate
from logitgof.search._evidence import Evidence, Excess
from logitgof.search._joint import Joint, Moments, Spans, TermScores
from logitgof.search._limit import Bound
from logitgof.search._statistic import Combined

# The commonest classes, whose own curves and subgroups are tried; and whose levels are tried at
# once.
_VIEWED, _VIEWED_OF_MANY, _JOINED = 10, 4, 20
# Shares of the level. Temperature is the usual fault of a classifier.
_TEMPERATURE, _LEVELS, _EACH_LEVEL, _CLASS_CURVES, _TOP = 4.0, 1.5, 1.5, 2.0, 1.0
# Outcomes drawn in all, which takes about a second; and the fewest replicates.
_OUTCOMES_DRAWN, _FEWEST = 10**7, 199
_ROWS_PER_PIECE = 4096
TEMPERATURE = Candidate("calibration", "temperature", (), _TEMPERATURE, 1)
ALL_LEVELS = "an intercept for each class"


@dataclass(eq=False)
class Outcomes(Tables):
    """Tables of outcomes, as (rows, tables) `codes`, with the data's rows in this `order`."""

    data: Classified
    order: Array
    codes: Array

    @property
    def width(self) -> int:
        # Each block pays for a pass over the probabilities, and its codes are small.
        return max(len(self.order) // 32, len(self.data.classes) // 4, 8)

    @property
    def is_usable(self) -> Array:
        return np.ones(self.codes.shape[1], dtype=bool)

    def take(self, tables: Array) -> Self:
        return type(self)(self.data, self.order, self.codes[:, tables])

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        count = len(self.data.classes)
        codes = np.empty((len(self.order), size), dtype=np.min_scalar_type(count))
        for run, p in self.data.pieces(self.order):
            edges, own = np.cumsum(p, axis=1, out=p), codes[run]
            for first in range(0, len(p), step := max(1, 2**17 // size)):
                own[first : first + step] = _inverted(edges[first : first + step], generator, size)
        return type(self)(self.data, self.order, codes)


def _inverted(edges: Array, generator: np.random.Generator, size: int) -> Array:
    """Count each row's edges below each of its uniform draws, by bisection on all at once."""
    rows, count = edges.shape
    uniform = generator.random((rows, size)) * edges[:, -1:]
    starts, flat = np.arange(rows)[:, None] * count, edges.ravel()
    places, left = np.repeat(starts, size, axis=1), count
    while left > 1:
        half = left // 2
        places += (flat.take(places + (half - 1)) <= uniform) * half
        left -= half
    return np.asarray(places - starts)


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


class ClassScores(Combined[Outcomes]):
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
            Candidate(
                "calibration", f"class {quoted(label)}: intercept", (), _EACH_LEVEL / count, 1
            )
            for label in data.classes
        ]
        joined = Candidate("calibration", ALL_LEVELS, (), _LEVELS, count - 1)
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

    def limit(self, table: Outcomes, count: int, seed: int) -> NullDistribution:
        return Bound()

    def formula(self, table: Outcomes) -> None:
        return None

    def work(self, table: Outcomes) -> float:
        return 0.0  # The replicates are fewer on large data, so no budget is ever passed.

    def bootstrap(self, table: Outcomes, observed: float) -> Reference:
        each = max(len(self.order), 20 * len(self._data.classes))
        count = int(np.clip(_OUTCOMES_DRAWN / each // 200 * 200 - 1, _FEWEST, MOST_REPLICATES))
        # With so few draws, fixed ones would give each data set its own bias. These vary with it.
        seed = zlib.crc32(np.ascontiguousarray(table.codes, dtype=np.int32).tobytes())
        simulation = Simulation(count, np.random.default_rng(seed), 1, False)
        draws = simulation.statistics(lambda *draw: self.values(table.drawn(*draw)), table.width)
        return bootstrap_reference(draws, observed, 0.0, fewest=_FEWEST)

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
        lister = Lister(rows, np.ones(len(view.p)), ColumnSpace(rows.design))
        eta = tamed_predictor(special.logit(np.clip(view.p, 1e-12, 1 - 1e-12)))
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
            replace(term, term=f"{view.name}: {term.term}", columns=None, untamed=None)
            for term in terms
        ]
        z, df = joint.whitener @ z, joint.scores.df[:, 0]
        fourth = spans.totals(z * z) ** 2 @ (variance * (1 - 6 * variance))[self.order]
        return _Tried(view, named, z, spans, df, fourth / (2 * np.maximum(df, 1)))
