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
    """The relative excess of each term's statistic over chi-square's `mean` and `variance`.

    The first comes of fitting many parameters, and the second of rare outcomes.
    """

    mean: Array
    variance: Array


class GroupEvidence(NamedTuple):
    """Some random intercepts, and their one-sided normal `deviates`, as (candidates, tables)."""

    candidates: Sequence[Candidate]
    deviates: Array


@dataclass(frozen=True)
class Evidence:
    """What some sets of outcomes say of the `terms`, and then of any `groups` and dispersion.

    Every array has a row for each of `candidates`, and a column for each table.
    """

    terms: Sequence[Candidate]
    scores: TermScores
    dispersion: Dispersion | None = None
    excess: Excess | None = None
    groups: GroupEvidence | None = None

    @classmethod
    def scaled(
        cls, terms: Sequence[Candidate], scores: TermScores, pearson: Array, df: int
    ) -> Self:
        """Judge each score S by the dispersion that it leaves: F = (S / q) / ((X² - S) / (df - q)).

        The evidence holds the chi-square values that have those F tails.
        """
        tails, q = _f_tails(scores, pearson, df)
        return cls(terms, TermScores(special.chdtri(np.maximum(q, 1), tails), q))

    @classmethod
    def scaled_statistic(
        cls, terms: Sequence[Candidate], scores: TermScores, pearson: Array, df: int
    ) -> Array:
        """Return the `statistic` of `scaled`, without its slow search for chi-square values."""
        tails, q = _f_tails(scores, pearson, df)
        weights = cls(terms, scores._replace(df=q)).weights
        with np.errstate(divide="ignore"):
            return np.asarray(np.max(np.log(weights / tails), axis=0, initial=-np.inf))

    @cached_property
    def candidates(self) -> list[Candidate]:
        groups = self.groups.candidates if self.groups else ()
        return [*self.terms, *groups, *([DISPERSION] if self.dispersion else [])]

    @cached_property
    def weights(self) -> Array:
        """Each candidate's share of the level.

        The kinds share it first, and then those of their candidates that add to the rank.
        """
        others = len(self.candidates) - len(self.terms)
        is_live = np.vstack([self.scores.df > 0, np.ones((others, self.scores.df.shape[1]), bool)])
        kinds = np.array([candidate.kind.name for candidate in self.candidates])
        shares = np.array([candidate.share for candidate in self.candidates])[:, None] * is_live
        for kind in {candidate.kind for candidate in self.candidates}:
            total = shares[kinds == kind.name].sum(axis=0)
            shares[kinds == kind.name] *= kind.weight / np.where(total > 0, total, 1.0)
        shares *= np.array([candidate.emphasis for candidate in self.candidates])[:, None]
        return np.asarray(shares / np.maximum(shares.sum(axis=0), _TINY))

    @cached_property
    def log_pvalues(self) -> Array:
        log_pvalues = chi_square_log_sf(np.maximum(self.scores.df, 1), self.scores.statistic)
        if self.dispersion:
            log_pvalues = self._allowing_for(self.dispersion, log_pvalues)
        if not self.groups:
            return log_pvalues
        of_terms, of_dispersion = np.split(log_pvalues, [len(self.terms)])
        return np.vstack([of_terms, special.log_ndtr(-self.groups.deviates), of_dispersion])

    @cached_property
    def weighted_log_evidence(self) -> Array:
        """Each candidate's -log(p / weight), with p raised for any `excess`."""
        log_pvalues = self.log_pvalues.copy()
        if self.excess is not None:
            statistic = self.scores.statistic
            df = np.maximum(self.scores.df, 1)
            mean, variance = (np.maximum(shares, 0.0)[:, None] for shares in self.excess)
            total_excess = variance + mean * np.sqrt(df.max(axis=1, keepdims=True))
            terms = np.flatnonzero(total_excess[:, 0] > _SLIGHT)
            # Satterthwaite's scaled chi-square has those moments:
            # S / ((1 + variance) (1 + mean)) is chi-square on df / (1 + variance).
            scale = 1 + variance[terms]
            scaled_statistic = statistic[terms] / scale / (1 + mean[terms])
            log_tails = chi_square_log_sf(df[terms] / scale, scaled_statistic)
            log_pvalues[terms] = np.maximum(log_pvalues[terms], log_tails)
        with np.errstate(divide="ignore"):
            strengths = np.log(self.weights) - log_pvalues
        if self.groups and self.dispersion:
            # Groups that are alike raise X² too, so once they stand it cannot come before them.
            of_groups = strengths[len(self.terms) : -1].max(axis=0)
            stands = of_groups > -np.log(LEVEL)
            strengths[-1] = np.minimum(strengths[-1], np.where(stands, of_groups, np.inf))
        return np.asarray(strengths)

    @cached_property
    def statistic(self) -> Array:
        """Each table's greatest strength, which is the verdict's statistic."""
        statistic, df = self.scores
        do_tables_share_df = df.shape[1] < statistic.shape[1]
        if self.dispersion or self.groups or self.excess or not do_tables_share_df or not len(df):
            return np.asarray(self.weighted_log_evidence.max(axis=0, initial=-np.inf))
        # Of the candidates with one weight and df, only the largest score needs its tail.
        pairs, classes = np.unique(np.hstack([self.weights, df]), axis=0, return_inverse=True)
        class_weights, class_df = pairs[:, :1], pairs[:, 1:]
        largest = np.array([statistic[classes.ravel() == j].max(axis=0) for j in range(len(pairs))])
        with np.errstate(divide="ignore"):
            log_pvalues = chi_square_log_sf(np.maximum(class_df, 1), largest)
            return np.asarray(np.max(np.log(class_weights) - log_pvalues, axis=0))

    @property
    def live(self) -> Array:
        """How many candidates add to the model."""
        return np.asarray(np.count_nonzero(self.weights, axis=0))

    def ranked(self) -> list[int]:
        """List the candidates that add to the first table's model, strongest first."""
        # Rounding lets equal columns keep their listed order, whatever their last digits.
        order = np.argsort(-np.round(self.weighted_log_evidence[:, 0], 8), kind="stable")
        return [int(place) for place in order if self.weights[place, 0] > 0]

    def in_order(self) -> list[Candidate]:
        return [self.candidates[place] for place in self.ranked()]

    def _allowing_for(self, dispersion: Dispersion, log_pvalues: Array) -> Array:
        """Return the terms' log p-values, allowing for overdispersion; and then that one's own.

        Overdispersion inflates every score. Where the rest of X² is significant, a term keeps its
        p-value only if an F test bears it out, or if it explains most of X². Dispersion is then
        judged on what the best such term leaves.
        """
        statistic, df = np.broadcast_arrays(*self.scores)
        residual_df = dispersion.df - df
        residual = np.maximum(dispersion.statistic - statistic, 0.0)
        # A term's null mean, its df, goes back in, so that what it leaves is on the scale of the
        # whole X².
        left_by_term = residual + df
        is_inflated = (left_by_term > dispersion.critical) & dispersion.inflates
        is_inflated &= (residual_df > 0) & (df > 0)

        # F = (S / q) / max((X² - S) / f, 1), on q and f df.
        q, f = df[is_inflated], residual_df[is_inflated]
        ratio = statistic[is_inflated] / q / np.maximum(residual[is_inflated] / f, 1.0)
        log_f_pvalues = log_pvalues.copy()
        with np.errstate(divide="ignore"):
            log_tails = np.log(special.fdtrc(q, f, ratio))
            log_levels = np.log(LEVEL * self.weights[: len(self.terms)])
        log_f_pvalues[is_inflated] = np.maximum(log_tails, log_pvalues[is_inflated])

        explains_most = (statistic > residual) & (log_f_pvalues < np.log(LEVEL))
        stands = (log_f_pvalues < log_levels) | (explains_most & (log_pvalues < log_levels))
        least_left = np.where(stands, left_by_term, np.inf).min(axis=0, initial=np.inf)
        of_dispersion = _log_tail(dispersion, np.minimum(least_left, dispersion.statistic))
        return np.vstack([np.where(stands, log_pvalues, log_f_pvalues), of_dispersion])


def _log_tail(dispersion: Dispersion, statistic: Array) -> Array:
    """Return the log p-value of X² under its law; or chi-square's, where that tail underflows."""
    with np.errstate(divide="ignore"):
        tail = dispersion.laws.sf(statistic)
        far_out = np.minimum(chi_square_log_sf(dispersion.df, statistic), _LOG_TINY)
        return np.where(tail > _TINY, np.log(tail), far_out)


def _f_tails(scores: TermScores, pearson: Array, df: int) -> tuple[Array, Array]:
    """Return the tails of `Evidence.scaled`, and the df q, which is 0 if a term leaves none."""
    q = np.where(scores.df < df, scores.df, 0)
    ratio = scores.statistic * (df - q) / np.maximum(q * (pearson - scores.statistic), _TINY)
    return np.maximum(special.fdtrc(np.maximum(q, 1), df - q, ratio * (q > 0)), _TINY), q
