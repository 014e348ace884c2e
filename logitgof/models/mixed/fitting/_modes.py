"""The modes of the random effects for a given Λ, on many tables at once.

The predictor is η = offset + Xβ + ZΛu, with u standard normal. The largest grouping's part of the
curvature is a small block for each group, and eliminating it leaves a smaller matrix, dense or
in blocks. Arrays have a column for each table, and matrices a first axis.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from logitgof.core import Array
from logitgof.models.mixed.fitting._responses import Response
from logitgof.numerics import newton, solved

# Products of each pair of fixed columns are held while they take at most 32 MB.
_MOST_PRODUCTS = 2**22


class Effects(NamedTuple):
    """One grouping: each row's group, the (rows, q) `columns`, and the `free` entries of Λ."""

    codes: Array
    groups: int
    columns: Array
    free: Array


class Nesting(NamedTuple):
    """The few other effects that each main one lies `within`, and how to sum into them.

    The main effects are those of the largest grouping. If there is only one other, its effects
    meet only those of their own group, and nothing is summed `into_pairs`.
    """

    within: Array
    into_others: sparse.csc_array
    into_pairs: sparse.csc_array | None


class Border(NamedTuple):
    """A (tables, main effects, other effects and β) matrix.

    With a `nesting`, `values` leave out its zeros.
    """

    values: Array
    nesting: Nesting | None

    def times(self, right: Array) -> Array:
        if self.nesting is None:
            return np.asarray(self.values @ right)
        width = self.nesting.within.shape[1]
        others = self.nesting.into_others.shape[0]
        nested = (
            self.values[..., j, None] * right[:, places]
            for j, places in enumerate(self.nesting.within.T)
        )
        return np.asarray(sum(nested, self.values[..., width:] @ right[:, others:]))

    def transposed_times(self, right: Array) -> Array:
        if self.nesting is None:
            return np.asarray(self.values.swapaxes(1, 2) @ right)
        nested, fixed = np.split(self.values, [self.nesting.within.shape[1]], axis=2)
        return np.concatenate(
            [
                _summed(self.nesting.into_others, nested[..., None] * right[:, :, None]),
                fixed.swapaxes(1, 2) @ right,
            ],
            axis=1,
        )

    def cross_product(self, other: "Border", others: int) -> tuple[Array, Array]:
        """Return this matrix's transpose times the `other`, given that the product is symmetric.

        The parts are as in `Curvature`: among the other effects, and the columns of β.
        """
        if self.nesting is None:
            product = self.transposed_times(other.values)
            return product[:, :others, :others], product[..., others:]
        width = self.nesting.within.shape[1]
        pairs = self.values[..., :width, None] * other.values[:, :, None, :width]
        if self.nesting.into_pairs is None:
            among = _summed(self.nesting.into_others, pairs)
        else:
            among = _summed(self.nesting.into_pairs, pairs[..., None]).reshape(-1, others, others)
        return among, self.transposed_times(other.values[..., width:])


def _summed(into: sparse.csc_array, values: Array) -> Array:
    """Sum (tables, ..., columns) values over their middle axes."""
    count, width = len(values), values.shape[-1]
    flat = np.moveaxis(values, 0, -2).reshape(into.shape[1], count * width)
    return np.asarray(into @ flat).reshape(into.shape[0], count, width).swapaxes(0, 1)


@dataclass(eq=False)
class Glmm:
    """A mixed model's arrays. `basis` spans the fixed terms, and `effects` has the largest first.

    A row with no trials counts for nothing. `points` counts the points of quadrature.
    """

    basis: Array
    trials: Array
    offset: Array
    response: Response
    effects: Sequence[Effects]
    points: int = 1

    @cached_property
    def starts(self) -> Array:
        """Where each grouping's effects begin in u."""
        return np.cumsum([0, *(effects.groups * len(effects.free) for effects in self.effects)])

    @cached_property
    def places(self) -> Array:
        """The entries of u that each row takes."""
        by_grouping = []
        for start, effects in zip(self.starts, self.effects, strict=False):
            q = len(effects.free)
            by_grouping.append(start + effects.codes[:, None] * q + np.arange(q))
        return np.hstack(by_grouping)

    @cached_property
    def nesting(self) -> "Nesting | None":
        """None unless each of the largest grouping's groups lies within one of every other's."""
        main = self.effects[0]
        q = len(main.free)
        # Each row's other effects, counted from the first of them.
        other_places = self.places[:, q:] - int(self.starts[1])
        within = np.zeros((main.groups, other_places.shape[1]), dtype=int)
        within[main.codes] = other_places
        if not within.size or (within[main.codes] != other_places).any():
            return None
        within = np.repeat(within, q, axis=0)
        others = int(self.starts[-1] - self.starts[1])
        into_others = summing(np.ones((within.size, 1)), within, others)
        if len(self.effects) == 2:
            return Nesting(within, into_others, None)
        pairs = within[:, :, None] * others + within[:, None]
        return Nesting(within, into_others, summing(np.ones((pairs.size, 1)), pairs, others**2))

    @cached_property
    def group_sums(self) -> list[sparse.csc_array]:
        """For each grouping, the matrix that sums the rows' values in each group."""
        ones = np.ones((len(self.trials), 1))
        return [summing(ones, effects.codes, effects.groups) for effects in self.effects]

    def at(self, alpha: Array) -> Self:
        """Return the model at other parameters of its response, with what it has worked out."""
        if not len(alpha):
            return self
        _ = self.places, self.nesting
        twin = copy.copy(self)
        twin.response = self.response.at(alpha)
        return twin

    def split(self, point: Array) -> list[Array]:
        """Return the response's own parameters α, then β, and the free entries θ of Λ."""
        return np.split(point, np.cumsum([len(self.response.alpha), self.basis.shape[1]]))

    def roots(self, theta: Array) -> list[Array]:
        """Return each grouping's Λ."""
        by_grouping = np.split(
            theta, np.cumsum([effects.free.sum() for effects in self.effects])[:-1]
        )
        roots = [np.zeros(effects.free.shape) for effects in self.effects]
        for root, effects, entries in zip(roots, self.effects, by_grouping, strict=True):
            root[effects.free] = entries
        return roots

    def by_group(self, u: Array) -> list[Array]:
        """Split values for each entry of u into a (groups, q, ...) array for each grouping."""
        pairs = zip(np.split(u, self.starts[1:-1]), self.effects, strict=True)
        return [
            entries.reshape(effects.groups, len(effects.free), *u.shape[1:])
            for entries, effects in pairs
        ]

    def take(self, rows: Array, basis: Array) -> Self:
        on_rows = [
            effects._replace(codes=effects.codes[rows], columns=effects.columns[rows])
            for effects in self.effects
        ]
        return replace(
            self,
            basis=basis,
            trials=self.trials[rows],
            offset=self.offset[rows],
            response=self.response.take(rows),
            effects=on_rows,
        )


def summing(values: Array, places: Array, size: int) -> sparse.csc_array:
    """Return the matrix that adds each row's `values`, times a weight, into its `places`."""
    rows, width = len(values), values[0].size
    return sparse.csc_array(
        (values.ravel(), places.ravel(), np.arange(rows + 1) * width), (size, rows)
    )


class _Entries(NamedTuple):
    """Some of each row's `values` in ZΛ, and their `places` along one side of a matrix."""

    places: Array
    values: Array

    def side_by_side(self) -> Self:
        """Put the values at the places 0, 1, ..., for a matrix that leaves out its zeros."""
        return self._replace(places=np.arange(self.values.shape[1])[None])


def _crossing(left: _Entries, right: _Entries, height: int, width: int) -> sparse.csc_array:
    """Return the map from rows' weights w to the flat (height, width) matrix Σ w left right'."""
    products = left.values[:, :, None] * right.values[:, None]
    places = left.places[:, :, None] * width + right.places[:, None]
    return summing(products, places, height * width)


class RandomDesign:
    """ZΛ, as each row's `values` at the model's `places`.

    The largest grouping has `q` effects in each group, and `main` in all. The other groupings
    have `others`.
    """

    def __init__(self, model: Glmm, theta: Array) -> None:
        self.model, self.theta = model, theta
        self.values = np.hstack(
            [
                effects.columns @ root
                for effects, root in zip(model.effects, model.roots(theta), strict=True)
            ]
        )
        self.transposed = summing(self.values, model.places, int(model.starts[-1]))
        self.q = len(model.effects[0].free)
        self.main = int(model.starts[1])
        self.others = int(model.starts[-1] - model.starts[1])

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return self.transposed.T

    @property
    def border_width(self) -> int:
        """How many other effects a main one may meet."""
        return len(self.model.nesting.within.T) if self.model.nesting else self.others

    @property
    def block_size(self) -> int:
        """How many other effects meet each other: in three levels, only those of one top group."""
        nesting = self.model.nesting
        return self.border_width if nesting and nesting.into_pairs is None else self.others

    @cached_property
    def crossings(self) -> list[sparse.csc_array]:
        """Maps from the weights to Λ'Z'WZΛ: its main blocks, its border and its corner."""
        q, places = self.q, self.model.places
        main = _Entries(places[:, :q], self.values[:, :q])
        blocks = _crossing(main, main.side_by_side(), self.main, q)
        if not self.others:
            return [blocks]
        others = _Entries(places[:, q:] - self.main, self.values[:, q:])
        # Under nesting a main effect meets the same few others in all its rows.
        neighbours = others.side_by_side() if self.model.nesting else others
        border = _crossing(main, neighbours, self.main, self.border_width)
        in_block = others._replace(places=others.places % self.block_size)
        return [blocks, border, _crossing(others, in_block, self.others, self.block_size)]

    @cached_property
    def beta_crossings(self) -> tuple[sparse.csc_array, Array]:
        """Maps from the weights to Λ'Z'WX and X'WX."""
        basis = self.model.basis
        size = basis.shape[1]
        random = _Entries(self.model.places, self.values)
        fixed = _Entries(np.arange(size)[None], basis)
        products = (basis.T[:, None] * basis.T).reshape(size * size, len(basis))
        return _crossing(random, fixed, int(self.model.starts[-1]), size), products


class Curvature:
    """I + Λ'Z'WZΛ for (rows, tables) `weights`, bordered by the fixed terms if it `has_fixed`.

    Write it as [[A, B], [B', C]], where A has the main effects' `_blocks`. Eliminating those
    takes the `_regression` A⁻¹B, and leaves S = C - B'A⁻¹B. S is some blocks `_among` the other
    effects, and the `_fixed` columns of β.
    """

    def __init__(self, design: RandomDesign, weights: Array, has_fixed: bool) -> None:
        self._design = design
        count = weights.shape[1]
        q, main, others = design.q, design.main, design.others
        products = [(crossing @ weights).T for crossing in design.crossings]
        self._blocks = products[0].reshape(count, -1, q, q) + np.eye(q)
        self._inverse = _inverses(self._blocks)
        if others:
            border = products[1].reshape(count, main, -1)
            corner = products[2].reshape(count, others, -1)
        else:
            border = np.zeros((count, main, 0))
            corner = np.zeros((count, 0, 0))
        fixed = np.zeros((count, others, 0))
        if has_fixed:
            beta_columns = _beta_columns(design, weights)
            border = np.concatenate([border, beta_columns[:, :main]], axis=2)
            fixed = beta_columns[:, main:]
        nesting = design.model.nesting
        self._regression = Border(self._main_solved(border), nesting)
        among_explained, fixed_explained = Border(border, nesting).cross_product(
            self._regression, others
        )
        size = design.block_size
        among = (corner - among_explained).reshape(count, others // max(size, 1), size, size)
        self._among = among + np.eye(size)
        self._fixed = fixed - fixed_explained

    def _main_solved(self, right: Array) -> Array:
        """Return A⁻¹ right."""
        if self._design.q == 1:
            return np.asarray(self._inverse[..., 0] * right)
        by_group = right.reshape(*self._inverse.shape[:3], right.shape[2])
        return np.asarray(self._inverse @ by_group).reshape(right.shape)

    def _others_solved(self, right: Array) -> Array:
        """Return S⁻¹ right, by eliminating the other effects too and solving for β."""
        others = self._design.others
        size = self._fixed.shape[2]
        if not others:
            return solved(self._fixed, right) if size else right
        border = self._fixed[:, :others]
        both = np.concatenate([border, right[:, :others]], axis=2)
        if self._design.block_size == 1:
            both = both / self._among[..., 0]
        else:
            by_block = both.reshape(*self._among.shape[:3], both.shape[2])
            both = solved(self._among, by_block).reshape(both.shape)
        explained = border.swapaxes(1, 2) @ both
        beta = solved(
            self._fixed[:, others:] - explained[..., :size],
            right[:, others:] - explained[..., size:],
        )
        return np.concatenate([both[..., size:] - both[..., :size] @ beta, beta], axis=1)

    def solve(self, right: Array) -> Array:
        """Solve for `right`, which is (tables, entries of u and then any of β, columns).

        With its parts r₁ and r₂, x₂ = S⁻¹(r₂ - B'A⁻¹r₁) and x₁ = A⁻¹r₁ - A⁻¹B x₂.
        """
        r1, r2 = right[:, : self._design.main], right[:, self._design.main :]
        x2 = self._others_solved(r2 - self._regression.transposed_times(r1))
        x1 = self._main_solved(r1) - self._regression.times(x2)
        return np.concatenate([x1, x2], axis=1)

    @property
    def log_determinant(self) -> Array:
        """The log-determinant of the random part alone: log det A + log det S."""
        return np.asarray(_log_determinant(self._blocks) + _log_determinant(self._among))

    def rows_solved(self) -> Array:
        """Return H⁻¹ z for each row z of the first table's ZΛ, where that z is not zero.

        The inverse is [[A⁻¹ + R S⁻¹R', -R S⁻¹], [-S⁻¹R', S⁻¹]], for the regression R = A⁻¹B.
        """
        design = self._design
        (a_inverse,) = self._inverse
        (regression,) = self._regression.values
        q, groups = design.q, design.model.effects[0].codes
        main_values, other_values = design.values[:, :q], design.values[:, q:]
        if not design.others:
            return _times_by_row(a_inverse[groups], main_values)
        main_places = design.model.places[:, :q]
        other_places = design.model.places[:, q:] - design.main
        s_inverse = _inverses(self._among[0]).reshape(design.others, design.block_size)

        def s_inverse_at(places: Array) -> Array:
            return np.asarray(s_inverse[places[:, :, None], places[:, None] % design.block_size])

        if nesting := design.model.nesting:
            # Axes: m main effects, a and b the other effects that each lies within.
            border = -np.einsum("ma,mab->mb", regression, s_inverse_at(nesting.within))
            row_border = border[main_places]
        else:
            border = -regression @ s_inverse
            row_border = border[main_places[:, :, None], other_places[:, None]]
        by_group = (*a_inverse.shape[:2], -1)
        blocks = a_inverse - border.reshape(by_group) @ regression.reshape(by_group).swapaxes(1, 2)
        main_part = _times_by_row(blocks[groups], main_values)
        main_part += _times_by_row(row_border, other_values)
        other_part = _times_by_row(row_border.swapaxes(1, 2), main_values)
        other_part += _times_by_row(s_inverse_at(other_places), other_values)
        return np.hstack([main_part, other_part])


def _beta_columns(design: RandomDesign, weights: Array) -> Array:
    """Return [ZΛ, X]'WX, as (tables, entries of u and then of β, entries of β)."""
    basis = design.model.basis
    count, size = weights.shape[1], basis.shape[1]
    if count > 1 and basis.size * size <= _MOST_PRODUCTS:  # The tables share the products.
        products = np.vstack([crossing @ weights for crossing in design.beta_crossings])
        return products.T.reshape(count, design.main + design.others + size, size)
    weighted = (weights[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    products = np.vstack([design.transposed @ weighted, basis.T @ weighted])
    return products.reshape(len(products), weights.shape[1], basis.shape[1]).swapaxes(0, 1)


def _inverses(blocks: Array) -> Array:
    return 1 / blocks if blocks.shape[-1] == 1 else np.linalg.inv(blocks)


def _times_by_row(matrices: Array, vectors: Array) -> Array:
    """Multiply each row n's (a, b) matrix by its vector."""
    return np.asarray(np.einsum("nab,nb->na", matrices, vectors))


def _log_determinant(blocks: Array) -> Array:
    """Return each table's log-determinant, from diagonal blocks as (tables, blocks, q, q)."""
    logs = np.log(blocks[..., 0, 0]) if blocks.shape[-1] == 1 else np.linalg.slogdet(blocks)[1]
    return np.asarray(logs.sum(axis=1))


@dataclass(eq=False)
class Modes:
    """The penalised likelihood of (outcomes, rows, tables) `y` at β and u, and its derivatives.

    Its loss is -log p(y | u) + u'u / 2 (Bates and others 2015, section 3); the modes minimise it.
    """

    design: RandomDesign
    y: Array
    beta: Array
    u: Array
    has_fixed: bool

    def __post_init__(self) -> None:
        model = self.design.model
        random = self.design.matrix @ self.u
        fixed = model.basis @ self.beta
        self.eta = random + fixed + model.offset[:, None]
        terms = model.response.newton_terms(self.eta, self.y, model.trials[:, None])
        self.loss = terms.loss + np.sum(self.u * self.u, axis=0) / 2
        self.row_scores, self.weights = terms.score, terms.information

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.design, np.abs(self.weights), self.has_fixed)

    @cached_property
    def score(self) -> Array:
        """The score of u, and then of β if it `has_fixed`, as (tables, parameters)."""
        scores = [self.design.transposed @ self.row_scores - self.u]
        if self.has_fixed:
            scores.append(self.design.model.basis.T @ self.row_scores)
        return np.vstack(scores).T

    @cached_property
    def own_scores(self) -> Array:
        """Each row's score in the response's natural parameters, as (those, rows, tables)."""
        model = self.design.model
        if not len(model.response.alpha):
            return np.zeros((0, *self.eta.shape))
        return model.response.row_terms(self.eta, self.y, model.trials[:, None]).own_scores

    def steps(self, tables: Array) -> Array:
        """Return Newton's steps for the `tables` that a mask picks."""
        if not tables.any():
            return self.score[tables]
        return np.asarray(self.curvature.solve(self.score[..., None])[tables, :, 0])


def modes_of(
    design: RandomDesign, y: Array, beta: Array, u: Array, tolerance: float, has_fixed: bool
) -> Modes:
    """Take Newton's steps in u, and in β too if it `has_fixed`.

    They stop once the next one should gain less deviance than `tolerance`.
    """
    size = len(u)
    beta = np.broadcast_to(beta, (len(beta), y.shape[-1]))
    latest: Modes

    def modes_at(points: Array, tables: Array) -> Modes:
        nonlocal latest
        outcomes = y if len(tables) == y.shape[-1] else y[..., tables]
        fixed = points[:, size:].T if has_fixed else beta[:, tables]
        latest = Modes(design, outcomes, fixed, np.ascontiguousarray(points[:, :size].T), has_fixed)
        return latest

    maximum = newton(modes_at, np.vstack([u, beta] if has_fixed else [u]).T, tolerance)
    # The last evaluation has the curvature already, unless it left out some tables.
    is_whole = latest.y is y and maximum.is_reached.all()
    return latest if is_whole else modes_at(maximum.point, np.arange(y.shape[-1]))
