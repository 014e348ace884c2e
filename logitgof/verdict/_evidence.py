"""From the candidates' statistics to one: the largest of -log(p / weight)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import chi_square_log_sf
from logitgof.verdict._joint import TermScores
from logitgof.verdict.terms import OVERDISPERSION, Candidate

LEVEL = 0.05
# An excess below this moves a p-value of 0.001 by under a tenth of itself.
_SLIGHT = 0.02
DISPERSION = Candidate(OVERDISPERSION, "dispersion")
# The smallest tail that a float holds with all its digits, and its logarithm.
_TINY, _LOG_TINY = 1e-300, -690


class Tails(Protocol):
    def sf(self, x: Array) -> Array: ...


class Dispersion(NamedTuple):
    """Each table's X², its law and that law's 5% point, and the model's df.

    It `inflates` the scores if the groups are real ones, and not rows that were only pooled.
    """

    statistic: Array
    laws: Tails
    critical: Array
    df: int
    inflates: bool = True


class Excess(NamedTuple):
    """The shares by which each term's statistic exceeds chi-square's `mean` and `variance`.

    The first comes of fitting many parameters, and the second of rare outcomes.
    """

    mean: Array
    variance: Array


@dataclass(frozen=True)
class Evidence:
    """What some tables say of the `terms`, and of dispersion if that is a candidate too.

    Every array has a row for each of `candidates`, and a column for each table.
    """

    terms: Sequence[Candidate]
    scores: TermScores
    dispersion: Dispersion | None = None
    excess: Excess | None = None

    @classmethod
    def scaled(
        cls, terms: Sequence[Candidate], scores: TermScores, pearson: Array, df: int
    ) -> Self:
        """Judge each score S by the dispersion that it leaves: F = (S / q) / ((X² - S) / (df - q)).

        The evidence holds the chi-square values that have those F tails.
        """
        q = np.where(scores.df < df, scores.df, 0)
        ratio = scores.statistic * (df - q) / np.maximum(q * (pearson - scores.statistic), _TINY)
        tails = np.maximum(special.fdtrc(np.maximum(q, 1), df - q, ratio * (q > 0)), _TINY)
        return cls(terms, TermScores(special.chdtri(np.maximum(q, 1), tails), q))

    @cached_property
    def candidates(self) -> list[Candidate]:
        return [*self.terms, DISPERSION] if self.dispersion else list(self.terms)

    @cached_property
    def weights(self) -> Array:
        """Shared among the kinds, and then among their candidates that add to the rank."""
        is_live = self.scores.df > 0
        if self.dispersion:
            is_live = np.vstack([is_live, np.ones((1, is_live.shape[1]), dtype=bool)])
        kinds = np.array([candidate.kind.name for candidate in self.candidates])
        shares = np.array([candidate.share for candidate in self.candidates])[:, None] * is_live
        for kind in {candidate.kind for candidate in self.candidates}:
            total = shares[kinds == kind.name].sum(axis=0)
            shares[kinds == kind.name] *= kind.weight / np.where(total > 0, total, 1.0)
        shares *= np.array([candidate.emphasis for candidate in self.candidates])[:, None]
        return np.asarray(shares / np.maximum(shares.sum(axis=0), _TINY))

    @cached_property
    def log_pvalues(self) -> Array:
        logs = chi_square_log_sf(np.maximum(self.scores.df, 1), self.scores.statistic)
        return self._allowing_for(self.dispersion, logs) if self.dispersion else logs

    @cached_property
    def strengths(self) -> Array:
        logs = self.log_pvalues.copy()
        if self.excess is not None:
            statistic, df = self.scores.statistic, np.maximum(self.scores.df, 1)
            mean, variance = (np.maximum(part, 0.0)[:, None] for part in self.excess)
            (off,) = np.nonzero(
                (variance + mean * np.sqrt(df.max(axis=1, keepdims=True)))[:, 0] > _SLIGHT
            )
            # Satterthwaite's scaled chi-square has those moments.
            scale = 1 + variance[off]
            scaled = chi_square_log_sf(df[off] / scale, statistic[off] / scale / (1 + mean[off]))
            logs[off] = np.maximum(logs[off], scaled)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.weights) - logs)

    @cached_property
    def statistic(self) -> Array:
        statistic, df = self.scores
        if self.dispersion or self.excess or not df.shape[1] < statistic.shape[1] or not len(df):
            return np.asarray(self.strengths.max(axis=0, initial=-np.inf))
        # Of the candidates with one weight and df, only the largest score needs its tail.
        pairs, classes = np.unique(np.hstack([self.weights, df]), axis=0, return_inverse=True)
        largest = np.array([statistic[classes.ravel() == j].max(axis=0) for j in range(len(pairs))])
        with np.errstate(divide="ignore"):
            logs = chi_square_log_sf(np.maximum(pairs[:, 1:], 1), largest)
            return np.asarray(np.max(np.log(pairs[:, :1]) - logs, axis=0))

    @property
    def live(self) -> Array:
        """How many candidates add to the model."""
        return np.asarray(np.count_nonzero(self.weights, axis=0))

    def ranked(self) -> list[int]:
        """List the candidates that add to the first table's model, strongest first."""
        # Rounding lets equal columns keep their listed order, whatever their last digits.
        order = np.argsort(-np.round(self.strengths[:, 0], 8), kind="stable")
        return [int(place) for place in order if self.weights[place, 0] > 0]

    def in_order(self) -> list[Candidate]:
        return [self.candidates[place] for place in self.ranked()]

    def _allowing_for(self, spread: Dispersion, logs: Array) -> Array:
        """Overdispersion inflates every score.

        Where the rest of X² is significant, a term keeps its p-value only if an F test bears it
        out, or if it explains most of X². Dispersion is then judged on what the best such term
        leaves.
        """
        statistic, df = np.broadcast_arrays(*self.scores)
        left, rest = spread.df - df, np.maximum(spread.statistic - statistic, 0.0)
        # A term's df go back in, so that what it leaves is on the scale of the whole X².
        is_inflated = (rest + df > spread.critical) & (left > 0) & (df > 0) & spread.inflates
        q, f = df[is_inflated], left[is_inflated]
        ratio = statistic[is_inflated] / q / np.maximum(rest[is_inflated] / f, 1.0)
        allowed = logs.copy()
        with np.errstate(divide="ignore"):
            allowed[is_inflated] = np.maximum(np.log(special.fdtrc(q, f, ratio)), logs[is_inflated])
            stays = allowed < np.log(LEVEL * self.weights[:-1])
            is_most = (statistic > rest) & (allowed < np.log(LEVEL))
            stays |= is_most & (logs < np.log(LEVEL * self.weights[:-1]))
            judged = np.where(stays, rest + df, np.inf).min(axis=0, initial=np.inf)
            judged = np.minimum(judged, spread.statistic)
            tail = spread.laws.sf(judged)
            far_out = np.minimum(chi_square_log_sf(spread.df, judged), _LOG_TINY)
            own = np.where(tail > _TINY, np.log(tail), far_out)
        return np.vstack([np.where(stays, logs, allowed), own])
