"""The maximum-likelihood fit of the user's data."""

import math
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._newton import loss, maximise
from logitgof.binomial.fitting._separation import fit_tables
from logitgof.binomial.fitting._terms import deviance_residuals, pearson
from logitgof.binomial.model._data import PREDICTIONS, GroupedBinomial, Sampling
from logitgof.binomial.model._model import Model
from logitgof.binomial.model._widening import widened
from logitgof.core._checks import read_only
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._types import Array
from logitgof.core._wording import counted, listed, quoted

_START_SCALES = (0.3, 1, 3, 10, 30)


class ObservedFit:
    """`fits` covers the groups that are `kept`; the others are separated.

    Unless it `is_tested`, the fit may leave no degrees of freedom.
    """

    def __init__(self, data: GroupedBinomial, *, is_tested: bool = True) -> None:
        self.data, is_tested = data, is_tested and not data.may_saturate
        model, y = data.working.model, data.working.successes[:, None]
        if model.df == 0 and is_tested:
            raise InfeasibleTestError(
                f"The model is saturated: with {counted(model.space.rank, 'parameter')} for "
                f"{counted(len(y), 'group')}, it leaves no degrees of freedom. "
                "Drop a term."
            )
        start = rough_start(model, y) if model.space.rank else model.offset[:, None]
        if data.start is not None:
            given = (model.design @ data.start + model.offset)[:, None]
            start = given if loss(model, y, given) < loss(model, y, start) else start
        ((_, self.kept, fits),) = fit_tables(model, y, start)
        if fits.model.df == 0 and is_tested:
            raise InfeasibleTestError(
                f"The data are separated: the fitted probabilities of {np.sum(~self.kept)} of "
                f"{len(y)} groups go to 0 or 1, and the model fits every group exactly. "
                "No degrees of freedom are left to test it."
            )
        is_final = self.kept.all() and model.link.is_log_concave
        self.fits = fits if is_final or not self.kept.any() else _polished(fits)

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
    def recalibrated(self) -> "ObservedFit":
        """Given probabilities, refitted with an intercept and a slope in their predictor."""
        return ObservedFit(widened(self.data, True), is_tested=False)

    def coefficients(self) -> Array:
        """Return coefficients that reproduce the kept groups' predictors."""
        model = self.fits.model
        return model.space.shortest(model.space.to_columns @ model.coordinates(self.fits.eta)[:, 0])

    def covariance(self) -> Array:
        """Return that of `coefficients`; the sandwich, for clusters or sampling weights."""
        if self.data.sampling is None:
            return self.inverse_information()
        sums = self.cluster_sums(self.fits.whitened[0].T * self.fits.gained(self.fits.error)[:, 0])
        half = sums.T @ self._half_inverse()
        return np.asarray(half.T @ half * self.cluster_count / (self.cluster_count - 1))

    def inverse_information(self) -> Array:
        half = self._half_inverse()
        return np.asarray(half.T @ half)

    def _half_inverse(self) -> Array:
        space, root = self.fits.model.space, np.tril(self.fits.root[..., 0])
        half = linalg.solve_triangular(root, space.shortest(space.to_columns).T, lower=True)
        return np.asarray(half)

    @cached_property
    def clusters(self) -> Array:
        """Each group's cluster, numbered from 0."""
        return (self.data.sampling or Sampling(None, None)).codes(len(self.kept))

    @property
    def cluster_count(self) -> int:
        return int(self.clusters.max()) + 1

    def cluster_sums(self, values: Array) -> Array:
        """Sum each row of `values`, which has a column for each kept group."""
        own = self.clusters[self.kept]
        return np.array([np.bincount(own, row, self.cluster_count) for row in values])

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
            return f"row {quoted(data.rows[group])}"
        return f"{data.names[data.dose]} = {data.model.design[group, data.dose]:.6g}"

    def heading(self) -> str:
        model, sampling = self.data.model, self.data.sampling
        groups = counted(len(model.trials), "row" if sampling else "group")
        how = ""
        if sampling and sampling.clusters is not None:
            how += f" in {counted(self.cluster_count, 'cluster')}"
        if sampling and sampling.weights is not None:
            how += ", with sampling weights"
        if self.data.description == PREDICTIONS:
            trials = counted(model.trials.sum() + self.data.certain.counts[0].sum(), "outcome")
            return f"{PREDICTIONS}: {trials}, {groups}{how}"
        trials = counted(model.trials.sum(), "trial")
        return f"{self.data.description}, {model.link.name} link: {groups}, {trials}{how}"

    def notes(self) -> list[str]:
        notes = list(self.data.notes)
        columns, rank = len(self.data.names), self.data.model.space.rank
        if rank < columns:
            notes.append(f"The design has {columns} columns but rank {rank}; df uses the rank.")
        if not self.kept.all():
            notes.append(
                f"Separation: set aside {counted(np.sum(~self.kept), 'group')} fitted at 0 or 1 "
                f"(rows {listed(self.data.rows[~self.kept], 4)}). "
                f"The test uses the other {np.sum(self.kept)}."
            )
        return notes

    def _with_separated(self, values: Array, fill: Array | float) -> Array:
        full = np.full(len(self.kept), fill)
        full[self.kept] = values[:, 0]
        return full


def rough_start(model: Model, y: Array) -> Array:
    """Return predictors near the shrunken observed proportions."""
    eta = model.link.quantile((y + 0.5) / (model.trials[:, None] + 1))
    return model.predictor(model.coordinates(np.clip(eta, -8, 8)))


def refit(model: Model, successes: Array) -> Fits:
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
