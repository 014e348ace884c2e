"""A model's maximum, and the linear functions of it that the data determine."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.inference._covariance import Covariance
from logitgof.inference._separation import Separation
from logitgof.inference._wald import Linearised, Wald

# So many floats take 2 MB.
_VALUES_PER_CHUNK = 2**18


class Coefficients(NamedTuple):
    """The coefficients' `names`, and which of the design's `columns` each multiplies.

    `to_values` turns the parameters into coefficients. The row of an aliased column is 0.
    """

    names: pd.Index
    to_values: Array
    columns: Array

    @classmethod
    def by_column(cls, names: tuple[str, ...], space: ColumnSpace, to_basis: Array) -> Self:
        """An aliased column is left out, as in R, and the others are estimated without it."""
        to_values = space.without_aliased(space.to_columns) @ to_basis
        return cls(pd.Index(names), to_values, np.arange(len(names)))

    def take(self, chosen: Array) -> Self:
        return type(self)(*(array[chosen] for array in self))

    @property
    def is_aliased(self) -> Array:
        return np.asarray(~self.to_values.any(axis=1))


class Estimates(NamedTuple):
    """For statsmodels: finite `values` that give the fit, and a `root` of their covariance.

    `limits` are those of `Solution.limits`. The fit leaves the columns of `undetermined` free.
    `wald` has the errors and df that the model's own table gives.
    """

    names: pd.Index
    values: Array
    root: Array
    limits: Array
    undetermined: Array
    wald: Wald

    def take(self, chosen: Array) -> Self:
        values, root, limits, undetermined = (array[chosen] for array in self[1:-1])
        return type(self)(
            self.names[chosen], values, root, limits, undetermined, self.wald.take(chosen)
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """The parameters at the maximum, `point`, on a scale that suits the fit.

    `space` is that of the design, with its columns in this `order`: the data determine only the
    rows in it. `maps` is (predictors, rank, parameters), and gives each linear predictor's
    coordinates in the space's basis.
    """

    point: Array
    space: ColumnSpace
    maps: Array
    coefficients: Coefficients
    order: Array | slice = field(default_factory=lambda: slice(None))
    separation: Separation | None = None

    def separated(self, free: Array, step: Array, margins: Array | None = None) -> Self:
        """Leave some directions `free`. By default the `margins` are the fitted predictors."""
        if not free.shape[1]:
            return self
        if margins is None:
            margins = (self.space.basis @ self.maps).reshape(-1, len(self.point))
        return replace(self, separation=Separation.of(free, step, margins))

    def at(self, point: Array) -> Self:
        """Return the same model at other parameters, all of which are finite."""
        return type(self)(point, self.space, self.maps, self.coefficients, self.order)

    def lengthened(self, point: Array) -> Self:
        """Return the solution at a `point` that ends with more parameters, of no predictor."""
        more = 0, len(point) - len(self.point)
        to_values = np.pad(self.coefficients.to_values, [(0, 0), more])
        separation = self.separation
        return replace(
            self,
            point=point,
            maps=np.pad(self.maps, [(0, 0), (0, 0), more]),
            coefficients=self.coefficients._replace(to_values=to_values),
            separation=separation
            and separation._replace(free=np.pad(separation.free, [more, (0, 0)])),
        )

    def gradient(self, design: Array) -> Array:
        """Return the gradient of each predictor at each row; NaN at rows outside the space."""
        design = design[:, self.order]
        rows = self.space.in_basis(design)
        if self.space.null.size:
            rows[~self.space.has_rows(design)] = np.nan
        return np.asarray(rows @ self.maps)

    def chunks(self, rows: int) -> list[slice]:
        """Split so many rows into parts whose gradients take about 2 MB."""
        size = max(_VALUES_PER_CHUNK // max(len(self.maps) * len(self.point), 1), 1)
        return [slice(start, start + size) for start in range(0, max(rows, 1), size)]

    def linear(self, gradient: Array) -> Linearised:
        """Return the linear functions with this gradient, at their limits under separation."""
        values = gradient @ self.point
        if self.separation:
            values = self.separation.limits(values, gradient)
        return Linearised(values, gradient)

    def limits(self) -> Linearised:
        """Return the coefficients: infinite where separation drives them so, and NaN if aliased."""
        gradient = self.coefficients.to_values
        separation = self.separation
        values = np.where(self.coefficients.is_aliased, np.nan, gradient @ self.point)
        if separation:
            values = np.where(separation.is_open(gradient), separation.along_step(gradient), values)
        return Linearised(values, gradient)

    def limits_of(self, columns: Sequence[int]) -> Linearised:
        """Return what some columns of the design add to the others, which is 0 without them.

        That is their coefficients if they came last, but for those that would then be aliased.
        """
        _, to_values, column_of = self.coefficients
        if not self.space.null.size:
            return self.limits().take(np.isin(column_of, columns) & ~self.coefficients.is_aliased)
        design_columns = np.arange(len(self.space.null))[self.order]
        is_tested = np.isin(design_columns, columns)
        aliased = self.space.aliased_in(np.argsort(is_tested, kind="stable"))
        moves = self.space.without_aliased(np.eye(len(aliased)), aliased)
        places = np.argsort(design_columns)[column_of]
        is_kept = (is_tested & ~aliased)[places]
        # A column has a coefficient in each predictor, and only those of one predictor mix.
        predictors = pd.Series(column_of).groupby(column_of).cumcount().to_numpy()
        mixes = moves[np.ix_(places[is_kept], places)] * (predictors[is_kept, None] == predictors)
        return self.linear(mixes @ to_values)

    def finite(self) -> pd.Series:
        values = self.limits().values
        return pd.Series(np.where(np.isfinite(values), values, np.nan), self.coefficients.names)

    def estimates(self, covariance: Covariance) -> Estimates:
        names, to_values, _ = self.coefficients
        free = self.separation.free if self.separation else np.zeros((len(self.point), 0))
        values = to_values @ self.point
        root = to_values @ covariance.root
        limits = self.limits()
        return Estimates(
            names, values, root, limits.values, to_values @ free, covariance.wald(limits)
        )
