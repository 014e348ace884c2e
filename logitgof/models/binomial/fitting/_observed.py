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

_START_SCALES = (0.3, 1, 3, 10, 30)


class ObservedFit:
    """`fits` covers the groups that are `kept`; the others are separated."""

    def __init__(self, data: GroupedBinomial) -> None:
        self.data = data
        model, y = data.working.model, data.working.successes[:, None]
        start = rough_start(model, y) if model.space.rank else model.offset[:, None]
        if data.start is not None:
            given = (model.design @ data.start + model.offset)[:, None]
            start = given if loss(model, y, given) < loss(model, y, start) else start
        ((_, self.kept, fits),) = fit_tables(model, y, start)
        is_final = self.kept.all() and model.link.is_log_concave
        self.fits = fits if is_final or not self.kept.any() else _polished(fits)

    @cached_property
    def shortfall(self) -> float:
        """The deviance that this fit gains on the coefficients that it was given."""
        data, fits = self.data, self.fits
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

    def information_root(self) -> Array:
        """Return R, for which R R' is the inverse of the information about the `coordinates`."""
        lower = np.tril(self.fits.root[..., 0])
        return (
            np.asarray(linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T)
            if len(lower)
            else lower
        )

    def covariance_root(self) -> Array:
        """Return R, for which R R' is the covariance of the `coordinates`."""
        return self.information_root()

    @property
    def inference_df(self) -> float:
        """The degrees of freedom of a coefficient's t."""
        return math.inf

    def binned_variance(self, bins: Array, is_fit_allowed_for: bool = True) -> Array:
        """Return the variance of each bin's total error. Kept groups in bin -1 are left out."""

        def total(values: Array) -> Array:
            return np.bincount(bins + 1, values)[1:]

        fits = self.fits
        variance, slopes = total(fits.variance[:, 0]), fits.gained(fits.variance)[:, 0]
        if not is_fit_allowed_for:
            return variance
        products = np.array([total(slopes * column) for column in fits.model.basis.T])
        explained = cholesky.forward(fits.root, products.reshape(-1, len(variance)))
        return np.asarray(np.maximum(variance - np.sum(explained**2, axis=0), 0.0))

    @cached_property
    def divergence(self) -> Array:
        """Coefficients that leave the kept groups alone, and take the others to their limits."""
        null, signs = self.fits.model.space.null, 2 * self.fitted[~self.kept] - 1
        if self.kept.all():
            return np.zeros(len(null))
        moves = np.unique(signs[:, None] * (self.data.model.design[~self.kept] @ null), axis=0)
        scale = np.abs(moves).max(axis=0)
        scale = np.where(scale > 1e-9 * scale.max(), scale, np.inf)
        moves /= scale
        found = optimize.linprog(
            moves.sum(axis=0), -moves, -np.ones(len(moves)), bounds=(None, None)
        )
        return np.zeros(len(null)) if found.x is None else np.asarray(null @ (found.x / scale))

    def params(self) -> pd.Series:
        if not self.data.names:
            return pd.Series(dtype=float)
        whole, kept = self.data.model.space, self.fits.model.space
        units = np.eye(len(self.data.names))
        is_infinite = ~kept.has_rows(np.array([whole.shortest(unit) for unit in units]))
        values = np.where(is_infinite & (kept.rank < whole.rank), np.nan, self.coefficients())
        return pd.Series(values, index=list(self.data.names), dtype=float)

    def groups(self) -> pd.DataFrame:
        data, fits = self.data, self.fits
        residuals = fits.error / np.sqrt(fits.variance)
        is_pinned = fits.model.space.pinned_rows[:, None]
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
            is_pooled = data.is_only_pooled and data.model.trials[group] > 1
            alike = f"{data.model.trials[group]:.0f} alike, from " * bool(is_pooled)
            return f"{alike}row {quoted(data.rows[group])}"
        return f"{data.names[data.dose]} = {data.model.design[group, data.dose]:.6g}"

    def notes(self) -> list[str]:
        notes = list(self.data.notes)
        columns, rank = len(self.data.names), self.data.model.space.rank
        if rank < columns:
            notes.append(f"The design has {columns} columns but rank {rank}; df uses the rank.")
        return notes

    def _with_separated(self, values: Array, fill: Array | float) -> Array:
        full = np.full(len(self.kept), fill)
        full[self.kept] = values[:, 0]
        return full


def rough_start(model: BinomialGlm, y: Array) -> Array:
    """Return predictors near the shrunken observed proportions."""
    eta = model.link.quantile((y + 0.5) / (model.trials[:, None] + 1))
    return model.predictor(model.coordinates(np.clip(eta, -8, 8)))


def refit(model: BinomialGlm, successes: Array) -> Fits:
    """Fit one table from scratch, to its limit if it is separated."""
    y = successes[:, None]
    return Fits(model, y, maximise(model, y, rough_start(model, y)))


def _polished(fits: Fits) -> Fits:
    """Refit; where the likelihood may have several maxima, from several starts."""
    model, starts = fits.model, fits.eta
    if not model.link.is_log_concave:
        rough = rough_start(model, fits.y)
        starts = np.hstack([eta * scale for eta in (starts, rough) for scale in _START_SCALES])
    tables = np.broadcast_to(fits.y, starts.shape)
    eta = maximise(model, tables, starts)
    return Fits(model, fits.y, eta[:, [np.argmin(loss(model, tables, eta))]])


class TangentFit(ObservedFit):
    """A logit model whose offset holds another model's fit, so that the pictures serve that one."""

    def __init__(self, data: GroupedBinomial) -> None:
        self.data, self.kept = data, np.ones(len(data.rows), dtype=bool)
        self.fits = Fits(data.model, data.successes[:, None], data.model.offset[:, None])

    def name_of(self, group: int) -> str:
        return f"row {quoted(self.data.rows[group])}"
