"""Ridge regression, whose penalty is the variance of each term's part in the linear predictor."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from logitgof.core import (
    Array,
    InfeasibleTestError,
    Note,
    Topic,
    UnavailableError,
    caution,
    counted,
)
from logitgof.distributions import ColumnSpace
from logitgof.inference import Covariance, Solution
from logitgof.inputs.sources import Rows
from logitgof.models import LINKS, SMALLEST_PROBABILITY, Regression
from logitgof.numerics import Objective, newton

# λ is sought between these multiples of the number of outcomes, first on a grid of such steps in
# its logarithm, and then to this tolerance. At the largest, no slope is left.
_LARGEST, _SMALLEST, _GRID_STEP, _LOG_TOLERANCE = 1e3, 1e-6, 2.0, 1e-3
# The grid ends once the criterion has risen so far above its least value.
_CLEARLY_WORSE = 5.0
_TOLERANCE = 1e-10
# What is left of a column, once others have explained it, is rounding below this share.
_ROUNDING = 1e-9
# With fewer effective parameters than this, the slopes have all but vanished.
_VANISHED = 0.1


def why_no_ridge(model: Regression) -> str | None:
    sample = model.sample
    if sample.sampling:
        lack = "clusters or sampling weights"
    elif model.allowed_dispersion:
        lack = "dispersion="
    elif sample.kind not in ("binomial", "ordinal", "multinomial"):
        lack = model.noun
    elif any(term.is_nominal for term in sample.rows.terms):
        lack = "nominal() terms"
    else:
        return None
    return f"The ridge penalty is for independent rows, and not for {lack}. Leave out penalty=."


class _Maximum(NamedTuple):
    """The penalised maximum, with minus its log marginal likelihood as the `criterion`."""

    criterion: float
    strength: float
    point: Array
    information: Array


class Ridge:
    """The maximum of l(γ) - λ |γ|² / 2, where each slope γ has a column of unit variance.

    The intercepts or thresholds come first, and are free. λ is the `strength`.
    """

    def __init__(self, model: Regression) -> None:
        if reason := why_no_ridge(model):
            raise UnavailableError(reason)
        self._model, self._curves = model, model.curves()
        sample = model.sample
        self._counts = sample.weighted_counts
        rows, predictors = sample.rows, len(sample.labels) - 1
        constant, self._blocks = _constant(rows), _blocks_of(rows)
        slopes = np.hstack(list(self._whitened(rows.design, constant)))
        pattern: Array = np.ones((1, 1))
        if sample.kind == "ordinal":
            pattern = -np.ones((predictors, 1))
        elif sample.kind == "multinomial":
            # The penalty is then the slopes' spread over all the outcomes, whichever is first.
            pattern = np.linalg.cholesky(np.eye(predictors) + 1)
        parts = np.kron(np.eye(predictors), constant), np.kron(pattern, slopes)
        # From the parameters to the coefficients, as (predictors, columns, parameters).
        self._to_columns = np.hstack(parts).reshape(predictors, len(rows.names), -1)
        self._is_slope = np.arange(self._to_columns.shape[2]) >= parts[0].shape[1]
        self._gradient = rows.design @ self._to_columns
        self._constant = constant

    def _whitened(self, design: Array, constant: Array) -> Iterator[Array]:
        """Yield each block's (columns, slopes) map to uncorrelated columns of unit variance.

        An interaction counts only for what it adds to its margins, so no baseline matters.
        """
        trials = self._counts.sum(axis=0)
        weighted = design * np.sqrt(trials / trials.sum())[:, None]
        units = np.eye(design.shape[1])
        yield units[:, :0]
        for own, margins in self._blocks:
            known = np.hstack([constant, units[:, margins]])
            space = ColumnSpace(weighted @ known)
            columns = units[:, own] - known @ space.to_columns @ (space.basis.T @ weighted[:, own])
            sizes = np.linalg.norm(weighted[:, own], axis=0)
            columns = columns[:, np.linalg.norm(weighted @ columns, axis=0) > _ROUNDING * sizes]
            yield columns @ ColumnSpace(weighted @ columns).to_columns

    def _plain(self, point: Array) -> tuple[float, Array, Array]:
        """Return minus the log-likelihood, its score Σ y ∇p / p, and Σ n ∇p ∇p' / p."""
        counts, gradient = self._counts, self._gradient
        eta = gradient @ point + self._curves.shift(self._model.sample.offset)
        p, slopes = self._curves.response(eta)
        p = np.maximum(p, SMALLEST_PROBABILITY)
        # The axes are k for outcomes, i and j for predictors, and n for rows.
        scores = np.einsum("kn,kjn->jn", counts / p, slopes)
        weights = np.einsum("kin,kjn->nij", slopes * (counts.sum(axis=0) / p)[:, None], slopes)
        flat = gradient.reshape(-1, len(point))
        weighted = (weights @ gradient.swapaxes(0, 1)).swapaxes(0, 1).reshape(flat.shape)
        return float(-special.xlogy(counts, p).sum()), scores.ravel() @ flat, flat.T @ weighted

    def at(self, strength: float, start: Array) -> _Maximum:
        """The criterion is -l + λ|γ|²/2 + log det(I + λP)/2 - rank(P) log(λ)/2 (Wood 2011)."""
        penalty = strength * self._is_slope

        def objective_at(points: Array, _: Array) -> Objective:
            loss, score, information = self._plain(point := points[0])
            return Objective(
                np.array([loss + penalty @ point**2 / 2]),
                (score - penalty * point)[None],
                (information + np.diag(penalty))[None],
            )

        with np.errstate(all="ignore"):
            tolerance = _TOLERANCE * max(1, self._counts.sum() / 1e3)
            points, _, is_reached = newton(objective_at, start[None], tolerance)
            (loss,), _, (information,) = objective_at(points, is_reached)
        volume = np.linalg.slogdet(information)[1] - self._is_slope.sum() * math.log(strength)
        criterion = loss + volume / 2 if is_reached[0] else math.inf
        return _Maximum(float(criterion), strength, points[0], information)

    @cached_property
    def start(self) -> Array:
        """The point with no slopes, at which the outcomes have about their overall shares."""
        totals = self._counts.sum(axis=1) + 0.5
        quantile = LINKS[self._model.link].quantile
        if self._model.sample.kind == "multinomial":
            intercepts = np.log(totals[1:] / totals[0])
        elif self._model.sample.kind == "ordinal":
            intercepts = quantile(np.cumsum(totals)[:-1] / totals.sum())
        else:
            intercepts = quantile(totals[1:] / totals.sum())
        shift = np.mean(self._curves.shift(self._model.sample.offset))
        point = np.zeros(len(self._is_slope))
        point[~self._is_slope] = (intercepts - shift)[: np.sum(~self._is_slope)]
        return point

    @cached_property
    def maximum(self) -> _Maximum:
        """The criterion levels off as λ grows, so a grid first finds the valley."""
        outcomes = self._counts.sum()
        top, bottom = math.log(_LARGEST * outcomes), math.log(_SMALLEST * outcomes)
        tried = [self.at(math.exp(top), self.start)]

        def criterion(log_strength: float) -> float:
            near = min(tried, key=lambda fit: abs(math.log(fit.strength) - log_strength))
            tried.append(self.at(math.exp(log_strength), near.point))
            return tried[-1].criterion

        def best() -> _Maximum:
            return min(tried, key=lambda fit: fit.criterion)

        for log_strength in np.arange(top - _GRID_STEP, bottom, -_GRID_STEP):
            if criterion(log_strength) > best().criterion + _CLEARLY_WORSE:
                break
        if not math.isfinite(best().criterion):
            raise InfeasibleTestError("The ridge fit did not converge. Check any offset.")
        centre = math.log(best().strength)
        bounds = centre - _GRID_STEP, min(centre + _GRID_STEP, top)
        optimize.minimize_scalar(criterion, bounds=bounds, options={"xatol": _LOG_TOLERANCE})
        return best()

    @cached_property
    def solution(self) -> Solution:
        design = self._model.sample.rows.design
        space = ColumnSpace(design)
        if space.null.size:
            # The penalty shares an effect among aliased terms, so each block needs only itself.
            design = np.vstack([design, *self._rows_of_blocks(design)])
            space = ColumnSpace(design)
        maps = space.basis.T @ design @ self._to_columns
        coefficients = self._model.named_coefficients(self._to_columns)
        return Solution(self.maximum.point, space, maps, coefficients)

    def _rows_of_blocks(self, design: Array) -> Iterator[Array]:
        """Yield a few rows that span those of each block with its margins, and are 0 elsewhere."""
        for own, margins in self._blocks:
            is_used = self._constant.any(axis=1) | (np.ptp(design, axis=0) == 0)
            is_used[[*own, *margins]] = True
            pivots = linalg.qr(design[:, is_used].T, mode="r", pivoting=True)[1]
            yield design[pivots[: is_used.sum()]] * is_used

    @cached_property
    def covariance(self) -> Covariance:
        """(I + λP)⁻¹, which allows for the bias as mgcv's intervals do."""
        return Covariance(np.linalg.inv(np.linalg.cholesky(self.maximum.information)).T)

    @property
    def effective_slopes(self) -> float:
        """Each slope counts as 1 - λ V, for its variance V."""
        variances = np.sum(self.covariance.root[self._is_slope] ** 2, axis=1)
        return float(np.sum(1 - self.maximum.strength * variances))

    @property
    def aic(self) -> float:
        sample = self._model.sample
        loss = self._plain(self.maximum.point)[0]
        if sample.kind == "binomial":  # Its likelihood has the constant Σ log C(n, y).
            log_ways = -np.log1p(sample.counts.sum(axis=0)) - special.betaln(*sample.counts + 1)
            loss -= sample.copies @ log_ways
        return float(2 * (loss + np.sum(~self._is_slope) + self.effective_slopes))

    def notes(self) -> list[str]:
        if not (count := int(self._is_slope.sum())):
            return ["The model has no slopes, so the ridge penalty does nothing."]
        text = (
            f"The estimates have a ridge penalty of {self.maximum.strength:.4g}, which leaves "
            f"{self.effective_slopes:.1f} of {counted(count, 'slope')}. They are biased towards 0 "
            "on purpose, and so have no p-values."
        )
        notes: list[str] = [Note(text, Topic.METHOD)]
        if self.maximum.strength < math.exp(_GRID_STEP) * _SMALLEST * self._counts.sum():
            notes.append(
                caution(
                    "The terms all but separate the outcomes, so the penalty is at its least and "
                    "hardly shrinks them. For two outcomes, use penalty='firth'."
                )
            )
        if self.effective_slopes < _VANISHED:
            notes.append(
                caution(
                    "The data show no effect of the terms, so the penalty has removed them. Their "
                    "narrow intervals take that as known: for limits, fit without penalty=."
                )
            )
        return notes


def _constant(rows: Rows) -> Array:
    """Return the (columns, 1 or 0) sum of some columns that is 1 in every row, if there is one."""
    design = rows.design
    single = np.flatnonzero((np.ptp(design, axis=0) == 0) & (design[0] != 0))
    dummies = np.flatnonzero(((design == 0) | (design == 1)).all(axis=0))
    for columns in chain(single[:, None], (list(term.columns) for term in rows.terms), [dummies]):
        weights = np.linalg.lstsq(design[:, columns], np.ones(len(design)), rcond=None)[0]
        if np.allclose(design[:, columns] @ weights, 1):
            return np.asarray(np.eye(design.shape[1])[:, columns] @ weights)[:, None]
    return np.zeros((design.shape[1], 0))


def _blocks_of(rows: Rows) -> list[tuple[list[int], list[int]]]:
    """Return the columns of each set of variables, with those of its subsets.

    So ``x + I(x**2)`` is one block, as ``poly(x, 2)`` is.
    """
    by_variables: dict[frozenset[str], list[int]] = {}
    for term in rows.terms:
        variables = frozenset(chain(*term.variables)) or frozenset([term.name])
        by_variables.setdefault(variables, []).extend(term.columns)
    return [
        (own, [j for others, columns in by_variables.items() if others < names for j in columns])
        for names, own in by_variables.items()
        if own
    ]
