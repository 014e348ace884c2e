"""A model's curves: its predictors at any rows, and the probabilities that they give."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.inference._solution import Solution
from logitgof.inference._wald import Linearised


class Points(NamedTuple):
    """Rows as a model sees them. `extras` has the columns of `Curves.extras`."""

    design: Array
    offset: Array
    extras: Array

    @classmethod
    def plain(cls, design: Array, offset: Array) -> Self:
        return cls(design, offset, np.zeros((len(offset), 0)))

    def take(self, rows: Array | slice) -> Self:
        return type(self)(*(array[rows] for array in self))


class Probabilities(NamedTuple):
    """`values` is (outcomes, rows). `slopes` is (outcomes, predictors, rows): their derivatives."""

    values: Array
    slopes: Array
    predictors: Linearised

    def linear(self, outcomes: slice = slice(None)) -> Linearised:
        # The chain rule, for outcomes k, predictors j, rows n and parameters p.
        gradient = np.einsum("kjn,jnp->knp", self.slopes[outcomes], self.predictors.gradient)
        return Linearised(self.values[outcomes], gradient)

    def totals(self, weights: Array) -> Linearised:
        """Return each outcome's weighted sum over the rows."""
        gradient = np.tensordot(self.slopes * weights, self.predictors.gradient, 2)
        return Linearised(self.values @ weights, gradient)


class Curves(ABC):
    """A model's predictors and probabilities, for its predictions, means, effects and doses."""

    # Whether a row's probabilities depend on the other rows, so that it has no risk of its own.
    is_relative = False
    # Whether its predictor holds predicted random effects, which have `noise`.
    has_noise = False
    # Whether `extras` reads columns of the data.
    reads_columns = False

    @abstractmethod
    def response(self, eta: Array) -> tuple[Array, Array]:
        """Turn (predictors, rows) into the `values` and `slopes` of `Probabilities`."""

    @abstractmethod
    def statement(self, predictors: list[str]) -> list[str]:
        """Write the lines of Python that turn the named predictors into probabilities."""

    def extras(self, new: object, length: int) -> Array:
        """Return what else the curves need to know of `new` rows; with None, of fitted ones."""
        return np.zeros((length, 0))

    def shift(self, offset: Array) -> Array:
        """Return the offset's part in the linear predictors."""
        return offset

    def linear_predictors(self, solution: Solution, points: Points) -> Linearised:
        values, gradient = solution.linear(solution.gradient(points.design))
        return Linearised(values + self.shift(points.offset), gradient)

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        """Return all that the `response` takes, which may be more than the linear ones."""
        return self.linear_predictors(solution, points)

    def probabilities(self, solution: Solution, points: Points) -> Probabilities:
        with np.errstate(all="ignore"):
            predictors = self.predictors(solution, points)
            return Probabilities(*self.response(predictors.values), predictors)

    def asymptotes(self, parameters: Array, points: Points) -> Linearised:
        """Return the (2, rows) backgrounds and lapses: those of a plain curve are 0."""
        shape = 2, len(points.offset)
        return Linearised(np.zeros(shape), np.zeros((*shape, len(parameters))))

    def noise(self, points: Points, predictors: int) -> Array:
        """Return the (predictors, rows) sds of one error, beyond that of the estimates."""
        return np.zeros((predictors, len(points.offset)))

    def rows_with(self, points: Points, row: int) -> Array:
        """List the rows on which one row's probabilities depend."""
        return np.array([row])

    def odds(self, differences: Linearised) -> tuple[Linearised, list[object]]:
        """Turn differences in the linear predictors into log odds ratios, with their labels."""
        return differences, [None]

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        """Return notes on what the odds ratios, or else the means, are of, if that is not plain."""
        return []

    def remarks(self, solution: Solution, points: Points, labels: pd.Index) -> list[str]:
        """Return notes on the predictions at some rows."""
        return []
