"""Fitted tables of categories, by Fisher's scoring on many of them at once.

Of the axes, k is the category, b the table, n the row, and i a column.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from logitgof.core import Array, InputError
from logitgof.distributions import ColumnSpace
from logitgof.models.categorical.fitting._data import Categorical
from logitgof.models.categorical.fitting._families import Block, Derivatives, Family
from logitgof.numerics import Maximum, Objective, newton, solved
from logitgof.resampling import Tables

# The deviance that one more step would gain: for the user's data, and for a replicate.
EXACT = 1e-11
REPLICATE_TOLERANCE = 1e-4
# Past this many outcomes the loss's rounding grows with them, and so does `EXACT`.
_OUTCOMES_FOR_EXACT = 1e4
# A start's probabilities are drawn this far towards the mean, which keeps its predictors finite.
_SHRINKAGE = 0.001
# Rounding keeps the last digits of a fit, which vary with row order, out of draws and sorting.
_PROBABILITY_DECIMALS = 9
_LEVERAGE_DECIMALS = 8
# The work of a row's draw and refit: for each category, and for each pair of them.
_WORK_PER_CATEGORY = 90
_WORK_PER_PAIR = 12
# Products of two sets of columns are held while they take at most 16 MB.
_MOST_PRODUCTS = 2**21
# A separated predictor moves by about 1 in every step, however little is gained.
_UNSTEADY_STEP = 0.3
# The limits held their level, in benchmarks/categories.py, with so many in the rarest category.
_MANY_OUTCOMES = 100
_OUTCOMES_PER_COLUMN = 25
# Past this the bootstrap is over its budget, so the order does not matter.
_MOST_ROWS_ORDERED = 20_000


def linear_predictors(blocks: Sequence[Block], points: Array) -> Array:
    """Turn (tables, parameters) into their part of the predictors."""
    ends = np.cumsum([block.size for block in blocks])
    eta = np.zeros(())
    for (columns, pattern), block_points in zip(
        blocks, np.split(points, ends[:-1], axis=1), strict=True
    ):
        coefficients = block_points.reshape(len(points), len(pattern), columns.shape[-2])
        eta = eta + np.tensordot(pattern, coefficients @ columns, (0, 1))
    return eta


def score_vector(block: Block, score: Array) -> Array:
    """Turn a value for each predictor into one for each parameter, as (tables, parameters)."""
    by_pattern_row = np.tensordot(block.pattern, score, 1).swapaxes(0, 1)
    return np.asarray(by_pattern_row @ block.columns.swapaxes(-1, -2)).reshape(
        len(by_pattern_row), block.size
    )


def cross_information(left: Block, right: Block, information: Array) -> Array:
    """Return the information between two blocks, as (tables, left's parameters, right's).

    For rows r and s of the patterns, and columns a and b, it is Σ (r'Is) a b over the rows.
    """
    a, b = left.columns, right.columns
    count, rows = information.shape[2:]
    weights = information.reshape(-1, count * rows)
    if not (_is_identity(left.pattern) and _is_identity(right.pattern)):
        weights = np.kron(left.pattern, right.pattern) @ weights
    if a.ndim == b.ndim == 2 and count > 1 and a.size * len(b) <= _MOST_PRODUCTS:
        # The tables share the columns' products, so one matrix product serves them all.
        sums = weights.reshape(-1, rows) @ (a[:, None] * b).reshape(-1, rows).T
    else:
        sums = np.array([(a * w) @ b.swapaxes(-1, -2) for w in weights.reshape(-1, count, 1, rows)])
    # From the axes (r, s, table, a, b) to (table, r and a, s and b).
    sums = sums.reshape(len(left.pattern), len(right.pattern), count, a.shape[-2], b.shape[-2])
    return np.asarray(sums.transpose(2, 0, 3, 1, 4).reshape(count, left.size, right.size))


def _is_identity(pattern: Array) -> bool:
    return len(pattern) == pattern.shape[1] and np.array_equal(pattern, np.eye(len(pattern)))


def information_of(blocks: Sequence[Block], information: Array) -> Array:
    """Turn the predictors' information into the parameters', with a matrix for each table."""
    upper = {
        (i, j): cross_information(a, b, information)
        for i, a in enumerate(blocks)
        for j, b in enumerate(blocks)
        if i <= j
    }
    places = range(len(blocks))
    return np.block(
        [[upper[i, j] if i <= j else upper[j, i].swapaxes(1, 2) for j in places] for i in places]
    )


@dataclass(eq=False)
class CategoricalGlm:
    """A family's parameters on some rows, with `n` outcomes each.

    `offset` is (predictors, 1 or tables, rows). `places` finds the rows among the search's.
    """

    family: Family
    blocks: list[Block]
    n: Array
    offset: Array
    places: Array

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def on_tables(self, tables: Array) -> Self:
        """Keep the weights, columns and offsets of some tables, where each has its own."""
        blocks = [
            block._replace(columns=block.columns[tables]) if block.columns.ndim > 2 else block
            for block in self.blocks
        ]
        return replace(
            self,
            n=self.n if self.n.ndim == 1 else self.n[tables],
            blocks=blocks,
            offset=self.offset if self.offset.shape[1] == 1 else self.offset[:, tables],
        )

    def objective(self, y: Array, is_observed: bool = False) -> Callable[[Array, Array], Objective]:
        """Return the likelihood of (categories, tables, rows) counts, as `newton` takes it."""

        def objective_at(points: Array, tables: Array) -> Objective:
            model = self.on_tables(tables)
            blocks = model.blocks
            eta = linear_predictors(model.blocks, points) + model.offset
            counts = y if len(tables) == y.shape[1] else y[:, tables]
            p = self.family.probabilities(eta)
            score, information = self.family.derivatives(eta, p, counts, model.n)
            if is_observed:
                information = self.family.curvature(eta, p, counts, model.n)
            loss = -np.einsum("kbn,kbn->b", counts, np.log(p))
            gradient = np.hstack([score_vector(block, score) for block in blocks])
            return Objective(loss, gradient, information_of(blocks, information))

        return objective_at

    def fit(self, y: Array, start: Array, tolerance: float = REPLICATE_TOLERANCE) -> "CategoryFits":
        """`start` is (1 or tables, parameters)."""
        with np.errstate(all="ignore"):
            start = np.broadcast_to(start, (y.shape[1], self.size))
            return CategoryFits(self, y, self.maximise(y, start, tolerance))

    def maximise(self, y: Array, start: Array, tolerance: float) -> Maximum:
        return newton(self.objective(y), start, tolerance)

    def fit_near(self, y: Array, p: Array, tolerance: float) -> "CategoryFits":
        """Fit one table, from the parameters nearest to the probabilities `p`."""
        fits = self.fit(y, self.start_near(y, p), tolerance)
        if fits.maximum.is_reached[0]:
            return fits
        # On a few rows, scoring can circle a maximum that Newton's own steps reach.
        with np.errstate(all="ignore"):
            nearer = newton(self.objective(y, is_observed=True), fits.maximum.point, tolerance)
        return self.fit(y, nearer.point, tolerance)

    def start_near(self, y: Array, p: Array) -> Array:
        """Return the parameters whose predictors are nearest to those of `p`, by least squares."""
        totals = y.sum(axis=(1, 2), keepdims=True) + 0.5
        shrunken = (1 - _SHRINKAGE) * p + _SHRINKAGE * totals / totals.sum()
        eta = self.family.predictors_of(shrunken) - self.offset
        unit_weights = np.broadcast_to(np.eye(len(eta))[..., None, None], (len(eta), *eta.shape))
        right_side = np.hstack([score_vector(block, eta) for block in self.blocks])
        start = solved(information_of(self.blocks, unit_weights), right_side[..., None])[..., 0]
        at_start = self.family.probabilities(linear_predictors(self.blocks, start) + self.offset)
        if (at_start < 0).any():
            # Thresholds with their own slopes have crossed, which their means alone cannot.
            start[:, self.blocks[0].size :] = 0
        return start


@dataclass(eq=False)
class CategoryFits(Tables):
    model: CategoricalGlm
    y: Array
    maximum: Maximum

    @cached_property
    def eta(self) -> Array:
        return np.asarray(
            linear_predictors(self.model.blocks, self.maximum.point) + self.model.offset
        )

    @cached_property
    def p(self) -> Array:
        return self.model.family.probabilities(self.eta)

    @cached_property
    def derivatives(self) -> Derivatives:
        return self.model.family.derivatives(self.eta, self.p, self.y, self.model.n)

    @cached_property
    def information(self) -> Array:
        return information_of(self.model.blocks, self.derivatives.information)

    @property
    def shares(self) -> Array:
        """The first table's probabilities if no covariate mattered."""
        return _shares(self.y[:, :1])

    @property
    def losses(self) -> Array:
        """Each row's part in minus the log-likelihood, as (tables, rows)."""
        return np.asarray(-np.einsum("kbn,kbn->bn", self.y, np.log(self.p)))

    @property
    def unsteady(self) -> int:
        """The rows of the first table with a predictor that is on its way to infinity."""
        steps = np.abs(linear_predictors(self.model.blocks, self.maximum.step[:1]))
        return int(np.count_nonzero(steps.max(axis=0) > _UNSTEADY_STEP))

    @property
    def width(self) -> int:
        return len(self.model.n) * len(self.y) ** 2

    @property
    def is_usable(self) -> Array:
        return np.asarray(self.maximum.is_reached & self.y.any(axis=2).all(axis=0))

    def take(self, tables: Array) -> Self:
        return type(self)(
            self.model, self.y[:, tables], Maximum(*(by_table[tables] for by_table in self.maximum))
        )

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        y = self._drawn_counts(generator, size)
        # A table that lacks a category has no maximum, and is not used.
        is_whole = np.asarray(y.any(axis=2).all(axis=0))
        fits = self.model.fit(np.where(is_whole[:, None], y, self.y[:, :1]), self.maximum.point[:1])
        return type(self)(self.model, y, fits.maximum)

    def _drawn_counts(self, generator: np.random.Generator, size: int) -> Array:
        """Draw (categories, size, rows) counts from the first table's fit."""
        n = self.model.n
        p = np.round(self.p[:, 0], _PROBABILITY_DECIMALS)
        p /= p.sum(axis=0)
        if (n == 1).all():
            # A single outcome is the first category whose cumulative probability passes a uniform.
            is_at_most = generator.random((size, len(n))) < np.cumsum(p, axis=0)[:-1, None]
            return np.diff(is_at_most * 1.0, axis=0, prepend=0.0, append=1.0)
        counts = generator.multinomial(n.astype(np.int64), p.T, (size, len(n)))
        return 1.0 * np.ascontiguousarray(counts.transpose(2, 0, 1))

    def refit_work(self) -> float:
        """Count the work of drawing and refitting a table, in the units of `_budget.py`."""
        rows = len(self.model.n)
        size = self.model.size
        categories = len(self.y)
        per_row = _WORK_PER_CATEGORY * categories + _WORK_PER_PAIR * categories**2 + size**2 / 2
        return rows * per_row + 2 * size**3

    def has_many_outcomes(self, share: float = 1.0) -> bool:
        """Return whether every category has this `share` of the outcomes that the limits need."""
        columns = sum(block.columns.shape[-2] for block in self.model.blocks)
        needed = max(_MANY_OUTCOMES, _OUTCOMES_PER_COLUMN * columns)
        return bool(self.y[:, 0].sum(axis=1).min() >= share * needed)


def fitted_categories(
    data: Categorical,
    glm_on: Callable[[Array, Array], CategoricalGlm],
    tie_breakers: Sequence[Array] = (),
) -> CategoryFits:
    """Fit pooled data, with the rows in an order that does not depend on the user's.

    `glm_on` takes a basis of the design on some rows, and their places.
    """
    n = data.counts.sum(axis=0)
    basis = ColumnSpace(data.rows.design).basis
    # Leverage ignores the columns' order and units, and seldom ties.
    keys = [
        *tie_breakers,
        *data.rows.design.T,
        n,
        np.round(np.einsum("ni,ni->n", basis, basis) * len(n), _LEVERAGE_DECIMALS),
    ]
    order = np.lexsort(keys) if len(n) <= _MOST_ROWS_ORDERED else np.arange(len(n))
    y = np.ascontiguousarray(data.counts[:, None, order])
    model = glm_on(basis[order], order)
    if not model.size:
        raise InputError("The model has no terms.")
    return model.fit_near(y, _shares(y), EXACT * max(1, n.sum() / _OUTCOMES_FOR_EXACT))


def _shares(y: Array) -> Array:
    return np.broadcast_to(y.sum(axis=2, keepdims=True) / y.sum(), y.shape)
