"""The two models. K categories have K - 1 predictors, held as (predictors, tables, rows)."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import new_directions
from logitgof.models import SMALLEST_PROBABILITY, Link, Logit, Probit, winsorised_predictor

# Slopes are parallel if the gap between two predictors varies by no more than this rounding.
_PARALLEL = 1e-9


class Block(NamedTuple):
    """Each of the `columns` enters the predictors once for each row of `pattern`.

    The columns are (width, rows), or (tables, width, rows) if each table has its own.
    """

    columns: Array
    pattern: Array

    @property
    def size(self) -> int:
        return int(self.columns.shape[-2]) * len(self.pattern)

    def directions(self) -> Array:
        """Return how each parameter moves the predictors, as (predictors, parameters, rows)."""
        by_copy = self.pattern.T[:, :, None, None] * self.columns
        return np.asarray(by_copy.reshape(len(by_copy), self.size, self.columns.shape[1]))


class Derivatives(NamedTuple):
    """The score of each predictor, and their information (predictors, predictors, tables, rows)."""

    score: Array
    information: Array


class Family(ABC):
    name: ClassVar[str]
    link: Link = Logit
    # Whether the probabilities level off short of 0 or 1.
    has_plateau: ClassVar[bool] = False

    def __init__(self, categories: int) -> None:
        self.predictors = categories - 1

    @property
    @abstractmethod
    def pattern(self) -> Array:
        """How a term of the formula enters the predictors."""

    @abstractmethod
    def blocks(self, basis: Array) -> list[Block]:
        """Return the parameters of a design with this orthonormal basis."""

    def shift(self, offset: Array) -> Array:
        """Return an offset's part in the predictors, as (predictors, 1, rows)."""
        return -np.broadcast_to(offset, (self.predictors, 1, len(offset)))

    @abstractmethod
    def probabilities(self, eta: Array) -> Array:
        """Return the probabilities, as (categories, tables, rows)."""

    @abstractmethod
    def predictors_of(self, p: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, eta: Array, p: Array, y: Array, n: Array) -> Derivatives: ...

    def curvature(self, eta: Array, p: Array, y: Array, n: Array) -> Array:
        """Return the observed information, on which R and statsmodels base standard errors."""
        return self.derivatives(eta, p, y, n).information

    @abstractmethod
    def jacobian(self, eta: Array, p: Array) -> Array:
        """Return the probabilities' derivatives, as (categories, predictors, tables, rows)."""

    @abstractmethod
    def link_direction(self, eta: Array) -> Array:
        """Return the change in the predictors that the link's candidate tries."""

    @abstractmethod
    def risk(self, eta: Array, p: Array) -> Array:
        """Return the (tables, rows) score by which Hosmer and Lemeshow's bins are cut."""


class Ordinal(Family):
    """P(y <= j) = F(η_j), where η_j = θ_j - x'β - offset."""

    name = "ordinal"

    def __init__(self, categories: int, link: Link = Logit) -> None:
        super().__init__(categories)
        self.link = link

    @property
    def pattern(self) -> Array:
        return -np.ones((1, self.predictors))

    def blocks(self, basis: Array) -> list[Block]:
        constant = np.full((len(basis), 1), len(basis) ** -0.5)
        slopes = new_directions(constant, basis.T).T
        return [Block(constant.T, np.eye(self.predictors)), Block(slopes, self.pattern)]

    def departures(self, columns: Array) -> Block:
        """Let orthonormal `columns` have slopes that differ from the first threshold's."""
        return Block(columns, -np.eye(self.predictors)[1:])

    def probabilities(self, eta: Array) -> Array:
        below, above = self.link(eta).probabilities()
        p = np.empty((len(eta) + 1, *eta.shape[1:]))
        p[0] = below[0]
        p[-1] = above[-1]
        # This form of the difference keeps its digits in either tail. It is negative where
        # thresholds cross, which makes the likelihood NaN.
        np.multiply(below[1:], above[:-1], out=p[1:-1])
        p[1:-1] -= below[:-1] * above[1:]
        p += SMALLEST_PROBABILITY
        return p

    def predictors_of(self, p: Array) -> Array:
        return self.link.quantile(np.cumsum(p, axis=0)[:-1])

    def derivatives(self, eta: Array, p: Array, y: Array, n: Array) -> Derivatives:
        density = self.density(eta)
        y_over_p, n_over_p = y / p, n / p
        # With the density f, I_jj = f_j² (n / p_j + n / p_j+1) and I_j,j+1 = -f_j f_j+1 n / p_j+1.
        information = np.zeros((self.predictors, *eta.shape))
        j = np.arange(self.predictors)
        information[j, j] = density * density * (n_over_p[:-1] + n_over_p[1:])
        off_diagonal = -density[:-1] * density[1:] * n_over_p[1:-1]
        information[j[:-1], j[1:]] = information[j[1:], j[:-1]] = off_diagonal
        # U_j = f_j (y_j / p_j - y_j+1 / p_j+1)
        return Derivatives(density * (y_over_p[:-1] - y_over_p[1:]), information)

    def curvature(self, eta: Array, p: Array, y: Array, n: Array) -> Array:
        # The observed information has y / p² for n / p, and loses U f′ / f from its diagonal.
        score, information = self.derivatives(eta, p, y, y / p)
        j = np.arange(self.predictors)
        information[j, j] -= score * self.link(eta).bend()
        return information

    def jacobian(self, eta: Array, p: Array) -> Array:
        # p_k = F(η_k) - F(η_k-1)
        signs = np.eye(len(p), len(eta)) - np.eye(len(p), len(eta), -1)
        return np.asarray(signs[:, :, None, None] * self.density(eta))

    def link_direction(self, eta: Array) -> Array:
        return np.square(winsorised_predictor(eta))

    def risk(self, eta: Array, p: Array) -> Array:
        # The mean category rises with x'β, whose ties are exact, if the slopes are parallel.
        is_parallel = np.ptp(eta[-1] - eta[0], axis=-1).max(initial=0) < _PARALLEL
        return np.asarray(-eta[0] if is_parallel else -eta.mean(axis=0))

    def density(self, eta: Array) -> Array:
        if self.link is Logit:
            below, above = Logit(eta).probabilities()
            return np.asarray(below * above)
        if self.link is Probit:
            return np.asarray(np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi))
        curve = self.link(eta)
        return np.asarray(curve.probabilities().success * curve.hazards().success)


class Multinomial(Family):
    """η_j is the log-odds of category j + 1 against the first."""

    name = "multinomial"

    @property
    def pattern(self) -> Array:
        return np.eye(self.predictors)

    def blocks(self, basis: Array) -> list[Block]:
        return [Block(np.ascontiguousarray(basis.T), self.pattern)]

    def probabilities(self, eta: Array) -> Array:
        return np.asarray(np.maximum(special.softmax(_with_first(eta), 0), SMALLEST_PROBABILITY))

    def predictors_of(self, p: Array) -> Array:
        return np.asarray(np.log(p[1:] / p[0]))

    def derivatives(self, eta: Array, p: Array, y: Array, n: Array) -> Derivatives:
        # U_j = y_j - n p_j, and I_jl = n p_j (δ_jl - p_l).
        expected = n * p[1:]
        j = np.arange(self.predictors)
        information = -expected[:, None] * p[1:]
        information[j, j] += expected
        return Derivatives(y[1:] - expected, information)

    def jacobian(self, eta: Array, p: Array) -> Array:
        # ∂p_k / ∂η_j = p_k (δ_kj - p_j)
        return np.asarray(p[:, None] * (np.eye(len(p))[:, 1:, None, None] - p[1:]))

    def link_direction(self, eta: Array) -> Array:
        # Centring makes it the same whichever category comes first.
        all_predictors = _with_first(eta)
        squares = np.square(winsorised_predictor(all_predictors - all_predictors.mean(axis=0)))
        return np.asarray(squares[1:] - squares[0])

    def risk(self, eta: Array, p: Array) -> Array:
        return np.asarray(special.logsumexp(eta, axis=0))


def _with_first(eta: Array) -> Array:
    """Return the predictors with the first category's, which is 0, before them."""
    return np.concatenate([np.zeros_like(eta[:1]), eta])
