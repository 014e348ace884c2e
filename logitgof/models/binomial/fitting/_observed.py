"""The maximum-likelihood fit of the user's data."""

import math
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from logitgof.core import Array, quoted, read_only
from logitgof.models.binomial.data import BinomialGlm, GroupedBinomial
from logitgof.models.binomial.fitting._fits import Fits
from logitgof.models.binomial.fitting._newton import loss, maximise
from logitgof.models.binomial.fitting._separation import fit_tables
from logitgof.models.binomial.fitting._terms import deviance_residuals, pearson
from logitgof.numerics import cholesky

# Where the likelihood may have several maxima, flatter and steeper starts are tried too.
_START_SCALES = (0.3, 1, 3, 10, 30)
# A start lies no further out than this, where the groups' weights still count.
_FARTHEST_START = 8
# A direction that moves the separated groups by this share of the most moves them by rounding.
_NEGLIGIBLE_MOVE = 1e-9


class ObservedFit:
    """`fits` covers the groups that are `kept`; the others are separated."""

    def __init__(self, data: GroupedBinomial) -> None:
        self.data = data
        model = data.working.model
        y = data.working.successes[:, None]
        ((_, self.kept, fits),) = fit_tables(model, y, _best_start(model, y, data.start))
        is_final = self.kept.all() and model.link.is_log_concave
        self.fits = fits if is_final or not self.kept.any() else _polished(fits)

    @cached_property
    def shortfall(self) -> float:
        """The deviance that this fit gains on the coefficients that it was given."""
        data = self.data
        fits = self.fits
        if data.start is None or data.sampling:
            return 0.0
        with np.errstate(all="ignore"):
            eta = (data.model.design @ data.start + data.model.offset)[self.kept, None]
            return 2 * float(loss(fits.model, fits.y, eta)[0] - self.loss)

    @cached_property
    def loss(self) -> float:
        """Minus the log-likelihood of the kept groups."""
        return float(loss(self.fits.model, self.fits.y, self.fits.eta)[0])

    def refitted(self, data: GroupedBinomial) -> Self:
        """Fit other data that were sampled in the same way."""
        return type(self)(data)

    @property
    def df(self) -> int:
        return self.fits.model.df

    @property
    def dispersion(self) -> float:
        return float(pearson(self.fits)[0]) / self.df if self.df else math.nan

    @cached_property
    def fitted(self) -> Array:
        limits = self.data.successes / self.data.model.trials
        return read_only(self._with_separated(self.fits.probabilities.success, limits))

    @cached_property
    def coordinates(self) -> Array:
        """The coefficients of the kept groups' orthonormal basis."""
        return self.fits.model.coordinates(self.fits.eta)[:, 0]

    def coefficients(self) -> Array:
        """Return the shortest coefficients that reproduce the kept groups' predictors."""
        space = self.fits.model.space
        return space.shortest(space.to_columns @ self.coordinates)

    def inverse_information_root(self) -> Array:
        """Return R, for which R R' is the inverse of the information about the `coordinates`."""
        lower = np.tril(self.fits.root[..., 0])
        if not len(lower):
            return lower
        return np.asarray(linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T)

    def covariance_root(self) -> Array:
        """Return R, for which R R' is the covariance of the `coordinates`."""
        return self.inverse_information_root()

    @property
    def inference_df(self) -> float:
        """The degrees of freedom of a coefficient's t."""
        return math.inf

    def binned_variance(self, bins: Array, is_fit_allowed_for: bool = True) -> Array:
        """Return the variance of each bin's total error. Kept groups in bin -1 are left out."""

        def total(values: Array) -> Array:
            return np.bincount(bins + 1, values)[1:]

        fits = self.fits
        variance = total(fits.variance[:, 0])
        slopes = fits.times_gain(fits.variance)[:, 0]
        if not is_fit_allowed_for:
            return variance
        # The fit takes away c'I⁻¹c, where c is the covariance of a bin's error and the score.
        products = np.array([total(slopes * column) for column in fits.model.basis.T])
        explained = cholesky.forward(fits.root, products.reshape(-1, len(variance)))
        return np.asarray(np.maximum(variance - np.sum(explained**2, axis=0), 0.0))

    @cached_property
    def divergence(self) -> Array:
        """Coefficients that leave the kept groups alone, and take the others to their limits."""
        null = self.fits.model.space.null
        signs = 2 * self.fitted[~self.kept] - 1
        if self.kept.all():
            return np.zeros(len(null))
        # Row by row: how far each free direction takes a separated group towards its own limit.
        moves = np.unique(signs[:, None] * (self.data.model.design[~self.kept] @ null), axis=0)
        scale = np.abs(moves).max(axis=0)
        scale = np.where(scale > _NEGLIGIBLE_MOVE * scale.max(), scale, np.inf)
        moves /= scale
        # Find the least total move that takes every separated group at least 1 further.
        program = optimize.linprog(
            moves.sum(axis=0), -moves, -np.ones(len(moves)), bounds=(None, None)
        )
        if program.x is None:
            return np.zeros(len(null))
        return np.asarray(null @ (program.x / scale))

    def params(self) -> pd.Series:
        if not self.data.names:
            return pd.Series(dtype=float)
        whole_space = self.data.model.space
        kept_space = self.fits.model.space
        units = np.eye(len(self.data.names))
        is_infinite = ~kept_space.has_rows(np.array([whole_space.shortest(unit) for unit in units]))
        values = np.where(
            is_infinite & (kept_space.rank < whole_space.rank), np.nan, self.coefficients()
        )
        return pd.Series(values, index=list(self.data.names), dtype=float)

    def groups(self) -> pd.DataFrame:
        data = self.data
        fits = self.fits
        residuals = fits.error / np.sqrt(fits.variance)
        is_pinned = fits.model.space.pinned_rows[:, None]
        # h = w x'I⁻¹x, and Cook's distance is r² h / (p (1 - h)²).
        leverage = np.where(is_pinned, 1.0, fits.weight * fits.predictor_variance)
        with np.errstate(all="ignore"):
            cook = residuals**2 * leverage / (max(fits.model.space.rank, 1) * (1 - leverage) ** 2)
        table = {
            "successes": data.successes.astype(np.int64),
            "trials": data.model.trials.astype(np.int64),
            "fitted": self.fitted,
            "expected": self.fitted * data.model.trials,
            "pearson_residual": self._with_separated(residuals, 0.0),
            "deviance_residual": self._with_separated(deviance_residuals(fits), 0.0),
            "leverage": self._with_separated(leverage, np.nan),
            "cooks_distance": self._with_separated(np.where(is_pinned, np.nan, cook), np.nan),
            "separated": ~self.kept,
        }
        dose = {} if data.dose is None else {data.names[data.dose]: data.model.design[:, data.dose]}
        return pd.DataFrame(dose | table, index=data.rows)

    def name_of(self, group: int) -> str:
        """Name a group in the user's terms."""
        data = self.data
        if data.dose is None:
            row = f"row {quoted(data.rows[group])}"
            if data.is_only_pooled and data.model.trials[group] > 1:
                return f"{data.model.trials[group]:.0f} alike, from {row}"
            return row
        return f"{data.names[data.dose]} = {data.model.design[group, data.dose]:.6g}"

    def notes(self) -> list[str]:
        notes = list(self.data.notes)
        columns = len(self.data.names)
        rank = self.data.model.space.rank
        if rank < columns:
            notes.append(f"The design has {columns} columns but rank {rank}; df uses the rank.")
        return notes

    def _with_separated(self, values: Array, fill: Array | float) -> Array:
        """Return the kept groups' `values` for all the groups, with `fill` for the separated."""
        full = np.full(len(self.kept), fill)
        full[self.kept] = values[:, 0]
        return full


def _best_start(model: BinomialGlm, y: Array, coefficients: Array | None) -> Array:
    """Return the predictors of any given `coefficients`, if they beat a rough start."""
    start = rough_start(model, y) if model.space.rank else model.offset[:, None]
    if coefficients is None:
        return start
    given_start = (model.design @ coefficients + model.offset)[:, None]
    return given_start if loss(model, y, given_start) < loss(model, y, start) else start


def rough_start(model: BinomialGlm, y: Array) -> Array:
    """Return predictors near the shrunken observed proportions."""
    eta = model.link.quantile((y + 0.5) / (model.trials[:, None] + 1))
    return model.predictor(model.coordinates(np.clip(eta, -_FARTHEST_START, _FARTHEST_START)))


def refit(model: BinomialGlm, successes: Array) -> Fits:
    """Fit one table from scratch, to its limit if it is separated."""
    y = successes[:, None]
    return Fits(model, y, maximise(model, y, rough_start(model, y)))


def _polished(fits: Fits) -> Fits:
    """Refit; where the likelihood may have several maxima, from several starts."""
    model = fits.model
    starts = fits.eta
    if not model.link.is_log_concave:
        rough = rough_start(model, fits.y)
        starts = np.hstack([eta * scale for eta in (starts, rough) for scale in _START_SCALES])
    tables = np.broadcast_to(fits.y, starts.shape)
    eta = maximise(model, tables, starts)
    return Fits(model, fits.y, eta[:, [np.argmin(loss(model, tables, eta))]])


class TangentFit(ObservedFit):
    """A logit model whose offset holds another model's fit, so that the pictures serve that one."""

    def __init__(self, data: GroupedBinomial) -> None:
        self.data = data
        self.kept = np.ones(len(data.rows), dtype=bool)
        self.fits = Fits(data.model, data.successes[:, None], data.model.offset[:, None])

    def name_of(self, group: int) -> str:
        return f"row {quoted(self.data.rows[group])}"
