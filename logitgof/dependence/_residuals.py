"""The residuals of a model's rows, and those of its replicates.

Of the axes, k is the outcome, c a residual's component, n the row, b the table and i a parameter.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import optimize

from logitgof.core import Array
from logitgof.resampling import Tables

# A smaller probability is 0 but for rounding, as under separation, and so has no score.
_CERTAIN = 1e-12
# A direction with under this share of the largest information has none but for rounding.
_LEAST_INFORMATION = 1e-10
# Rounding keeps the last digits of a fit, which vary with the order of the rows, out of the draws.
_DECIMALS = 8
# The correlation of a row's trials is sought between these.
_CORRELATIONS = 1e-12, 0.9
_TINY = 1e-300
# Units of work for each outcome of a replicate; and how many parameters add a unit to that.
_PER_OUTCOME, _PARAMETERS_PER_UNIT = 25, 4


class Outcomes(NamedTuple):
    """Some tables' counts `y` and fitted probabilities `p`, as (outcomes, rows, tables).

    `conditions` is (statistics, tables): what the data's fit estimated, and a replicate's held.
    """

    y: Array
    p: Array
    conditions: Array | None = None


class Residuals(NamedTuple):
    """`values` is (rows, components, tables). `squares` sums their units' squares, by table."""

    values: Array
    squares: Array
    conditions: Array | None


class RowMoments(NamedTuple):
    """The `variance` (n, c, c) and `third` moments (n, c) of one unit's residual, in each row.

    `slopes` is (n, c, i): how a row's residual moves with parameters of unit information.
    """

    variance: Array
    third: Array
    slopes: Array


class Scoring(NamedTuple):
    """How outcomes become residuals, and which of those are the independent units.

    Ordered outcomes, and so any two, have the residual P(Y < y) - P(Y > y) of Li and Shepherd
    (2012), which for two is y - p. Others have y - p for each category. The units are single trials
    if it `is_by_trial`, and else whole rows, whose sums are then divided by √n.
    """

    is_ordered: bool
    is_by_trial: bool

    @classmethod
    def suited_to(cls, counts: Array, is_ordinal: bool) -> Self:
        """A table of frequencies has one outcome to a row, so its rows are no real groups."""
        is_by_trial = bool((np.count_nonzero(counts, axis=0) <= 1).all())
        return cls(is_ordinal or len(counts) == 2, is_by_trial)

    def units(self, trials: Array) -> Array:
        return trials if self.is_by_trial else np.minimum(trials, 1)

    def scale(self, trials: Array) -> Array:
        return np.ones(len(trials)) if self.is_by_trial else np.where(trials > 0, trials, 1) ** -0.5

    def of_each_outcome(self, p: Array) -> Array:
        """Return the residual that each outcome would have, as (components, outcomes, ...)."""
        if not self.is_ordered:
            return np.asarray(
                np.eye(len(p)).reshape(len(p), len(p), *[1] * (p.ndim - 1)) - p[:, None]
            )
        if len(p) == 2:
            return np.array([[-p[1], p[0]]])
        return np.asarray(2 * np.cumsum(p, axis=0) - p - 1)[None]

    def residuals(self, outcomes: Outcomes, weights: Array | float = 1.0) -> Residuals:
        y, p, conditions = outcomes
        trials = y[:, :, 0].sum(axis=0)
        factors = (weights * self.scale(trials))[:, None]
        if self.is_ordered:
            (by_outcome,) = self.of_each_outcome(p)
            terms = y * by_outcome
            values = terms.sum(axis=0)[:, None]
            trial_squares = np.einsum("knb,knb->nb", terms, by_outcome)
        else:
            values = (y - trials[:, None] * p).swapaxes(0, 1)
            trial_squares = np.sum(y * (1 - 2 * p + np.sum(p * p, axis=0)), axis=0)
        values = values * factors[..., None]
        if self.is_by_trial:
            return Residuals(values, np.square(factors[:, 0]) @ trial_squares, conditions)
        return Residuals(values, np.einsum("ncb,ncb->b", values, values), conditions)


class RowResiduals(ABC):
    """The residuals of the `fitted` table, at these `rows` among the user's.

    A replicate takes so much `work`, and holds about `width` values.
    """

    weights: Array | float = 1.0
    work: float
    width: int

    def __init__(self, fitted: Outcomes, rows: Array, scoring: Scoring) -> None:
        self.fitted, self.rows, self.scoring = fitted, rows, scoring
        self.trials = fitted.y[:, :, 0].sum(axis=0)
        self.units = scoring.units(self.trials)

    @abstractmethod
    def outcomes(self, generator: np.random.Generator, size: int) -> Outcomes:
        """Draw tables from the fitted model, and fit them."""

    @cached_property
    def observed(self) -> Residuals:
        return self.scoring.residuals(self.fitted, self.weights)

    def drawn(self, generator: np.random.Generator, size: int) -> Residuals:
        return self.scoring.residuals(self.outcomes(generator, size), self.weights)

    @cached_property
    def moments(self) -> RowMoments | None:
        """The residuals' moments, if a formula gives them."""
        return None

    def allowing_for_dispersion(self) -> "RowResiduals":
        """Return the residuals under a hypothesis that lets each row's counts vary as they do."""
        return self


class RefittedRows(RowResiduals):
    """Two outcomes in rows that a model makes dependent, so that its own `fits` must draw them.

    `outcomes_of` reads any block of those fits.
    """

    def __init__(
        self, fits: Tables, rows: Array, outcomes_of: Callable[[Any], Outcomes], work: float
    ) -> None:
        fitted = outcomes_of(fits)
        super().__init__(fitted, rows, Scoring.suited_to(fitted.y[..., 0], False))
        self._fits, self._outcomes_of = fits, outcomes_of
        self.work, self.width = work, fits.width

    def outcomes(self, generator: np.random.Generator, size: int) -> Outcomes:
        return self._outcomes_of(self._fits.drawn(generator, size))


class IndependentRows(RowResiduals):
    """Rows with (k, n) `counts` and probabilities `p`, which have this (k, n, i) `gradient`.

    They are put in an order that only their values and their `sites` decide. One scoring step
    takes the place of a replicate's refit (Davidson and MacKinnon 1999).
    """

    def __init__(
        self,
        counts: Array,
        p: Array,
        gradient: Array,
        weights: Array,
        is_ordinal: bool,
        sites: Array,
    ) -> None:
        order = np.lexsort([*counts, *np.round([weights, *p], _DECIMALS), sites])
        fitted = Outcomes(counts[:, order, None], p[:, order, None])
        super().__init__(fitted, order, Scoring.suited_to(counts, is_ordinal))
        self.weights = weights[order]
        self._p = p[:, order]
        self._gradient = np.nan_to_num(gradient[:, order]) * (self._p > _CERTAIN)[..., None]
        self.width = 4 * counts.size
        self.work = counts.size * (_PER_OUTCOME + gradient.shape[2] / _PARAMETERS_PER_UNIT)

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        """∇p and each outcome's weighted score w ∇p / p, where Σ n w ∇p ∇p' / p is the identity."""
        gradient = self._gradient
        scores = gradient * (self.weights / np.maximum(self._p, _CERTAIN))[..., None]
        information = np.tensordot(gradient * self.trials[:, None], scores, ((0, 1), (0, 1)))
        values, vectors = np.linalg.eigh(information)
        is_informed = values > _LEAST_INFORMATION * values.max(initial=0)
        root = vectors[:, is_informed] / np.sqrt(values[is_informed])
        return gradient @ root, scores @ root

    def outcomes(self, generator: np.random.Generator, size: int) -> Outcomes:
        p = np.round(self._p, _DECIMALS)
        return self._refitted(self._counts(generator, size, p / p.sum(axis=0)))

    def _counts(self, generator: np.random.Generator, size: int, p: Array) -> Array:
        if (self.trials == 1).all():
            # A single outcome is the first category whose cumulative probability passes a uniform.
            is_at_most = generator.random((len(p.T), size)) < np.cumsum(p, axis=0)[:-1, :, None]
            return np.diff(1.0 * is_at_most, axis=0, prepend=0.0, append=1.0)
        trials = np.round(self.trials).astype(np.int64)
        return 1.0 * generator.multinomial(trials, p.T, (size, len(trials))).T

    def allowing_for_dispersion(self) -> RowResiduals:
        """Find the ρ for which Σ X² / (1 + ρ (n - 1)) is its df (Williams 1982)."""
        y, n = self.fitted.y[..., 0], self.trials
        df = len(n) * (len(y) - 1) - self._whitened[0].shape[2]
        pearson = np.sum((y - n * self._p) ** 2 / (n * np.maximum(self._p, _CERTAIN)), axis=0)

        def excess(rho: float) -> float:
            return float(np.sum(pearson / (1 + rho * (n - 1))) - df)

        if self.scoring.is_by_trial or df <= 0 or excess(_CORRELATIONS[0]) <= 0:
            return self
        rho = (
            _CORRELATIONS[1]
            if excess(_CORRELATIONS[1]) > 0
            else optimize.brentq(excess, *_CORRELATIONS)
        )
        return _OverdispersedRows(self, float(f"{rho:.3g}"))

    def _refitted(self, y: Array) -> Outcomes:
        gradient, scores = self._whitened
        step = np.tensordot(scores, y, ((0, 1), (0, 1)))
        return Outcomes(y, self._p[..., None] + gradient @ step)

    @cached_property
    def moments(self) -> RowMoments | None:
        if np.ptp(self.weights):
            return None
        by_outcome = self.scoring.of_each_outcome(self._p)
        scale = self.scoring.scale(self.trials)
        slopes = np.einsum("ckn,kni->nci", by_outcome, self._whitened[0])
        return RowMoments(
            variance=np.einsum("ckn,dkn,kn->ncd", by_outcome, by_outcome, self._p),
            third=np.einsum("ckn,kn->nc", by_outcome**3, self._p * scale),
            slopes=slopes * (self.trials * scale)[:, None, None],
        )


class _OverdispersedRows(IndependentRows):
    """Rows whose trials have the correlation `rho`, and so count as fewer. They are fitted so."""

    def __init__(self, plain: IndependentRows, rho: float) -> None:
        self._rho, self._whole_trials = rho, np.round(plain.trials).astype(np.int64)
        self.rows, self.scoring, self.weights = plain.rows, plain.scoring, plain.weights
        self.units, self.work, self.width = plain.units, plain.work, plain.width
        self._p, self._gradient = plain._p, plain._gradient
        self._shares = (1 / (1 + rho * (plain.trials - 1)))[:, None]
        self.trials = plain.trials * self._shares[:, 0]
        self.fitted = self._refitted(plain.fitted.y * self._shares)

    def _counts(self, generator: np.random.Generator, size: int, p: Array) -> Array:
        """Each row draws its own probabilities, from a Dirichlet law of total 1 / ρ - 1."""
        gammas = generator.standard_gamma(p.T * (1 / self._rho - 1), (size, *p.T.shape))
        gammas += _TINY * p.T  # They may all underflow.
        counts = generator.multinomial(self._whole_trials, gammas / gammas.sum(axis=2)[..., None])
        return np.asarray(counts.T * self._shares)
