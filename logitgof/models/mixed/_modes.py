"""The modes of the random effects for a given Λ, on many tables at once.

The predictor is η = offset + Xβ + ZΛu, with u standard normal. The largest grouping's part of the
curvature is a small block for each group, and eliminating it leaves a smaller matrix, dense or
diagonal. Arrays have a column for each table, and matrices a first axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from logitgof.core import Array
from logitgof.models import Link
from logitgof.numerics import newton, solved


class Effects(NamedTuple):
    """One grouping: each row's group, the (rows, q) `columns`, and the `free` entries of Λ."""

    codes: Array
    groups: int
    columns: Array
    free: Array


class Nesting(NamedTuple):
    """The few other effects that each main one lies `within`, and how to sum into them."""

    within: Array
    into_others: sparse.csc_array
    into_pairs: sparse.csc_array


class Border(NamedTuple):
    """A (tables, main effects, other effects and β) matrix.

    With a `nesting`, `values` leave out its zeros.
    """

    values: Array
    nesting: Nesting | None

    def times(self, right: Array) -> Array:
        if self.nesting is None:
            return np.asarray(self.values @ right)
        width, others = self.nesting.within.shape[1], self.nesting.into_others.shape[0]
        parts = (
            self.values[..., j, None] * right[:, at] for j, at in enumerate(self.nesting.within.T)
        )
        return np.asarray(sum(parts, self.values[..., width:] @ right[:, others:]))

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

    def against(self, other: "Border", others: int) -> tuple[Array, Array]:
        """Return its transpose times the `other`, given that this is symmetric.

        The parts are as in `Curvature`: among the other effects, and the columns of β.
        """
        if self.nesting is None:
            product = self.transposed_times(other.values)
            return product[:, :others, :others], product[..., others:]
        width = self.nesting.within.shape[1]
        into = self.nesting.into_others if width == 1 else self.nesting.into_pairs
        pairs = self.values[..., :width, None, None] * other.values[:, :, None, :width, None]
        among = _summed(into, pairs).reshape(len(pairs), others, -1)
        return among, self.transposed_times(other.values[..., width:])


def _summed(into: sparse.csc_array, values: Array) -> Array:
    """Sum (tables, ..., columns) values over their middle axes."""
    count, width = len(values), values.shape[-1]
    flat = np.moveaxis(values, 0, -2).reshape(into.shape[1], count * width)
    return np.asarray(into @ flat).reshape(into.shape[0], count, width).swapaxes(0, 1)


@dataclass(eq=False)
class Glmm:
    """`basis` spans the fixed terms, and the largest grouping is the first of the `effects`.

    A row with no trials counts for nothing. `points` is that of the quadrature.
    """

    basis: Array
    trials: Array
    offset: Array
    link: Link
    effects: Sequence[Effects]
    points: int = 1

    @cached_property
    def starts(self) -> Array:
        """Where each grouping's effects begin in u."""
        return np.cumsum([0, *(one.groups * len(one.free) for one in self.effects)])

    @cached_property
    def places(self) -> Array:
        """The entries of u that each row takes."""
        own = (
            first + one.codes[:, None] * len(one.free) + np.arange(len(one.free))
            for first, one in zip(self.starts, self.effects, strict=False)
        )
        return np.hstack(list(own))

    @cached_property
    def nesting(self) -> "Nesting | None":
        """None unless each of the largest grouping's groups lies within one of every other's."""
        (main, *_), first = self.effects, int(self.starts[1])
        q = len(main.free)
        within = np.zeros((main.groups, self.places.shape[1] - len(main.free)), dtype=int)
        within[main.codes] = self.places[:, q:] - first
        if not within.size or (within[main.codes] != self.places[:, q:] - first).any():
            return None
        within, size = np.repeat(within, q, axis=0), int(self.starts[-1]) - first
        pairs = within[:, :, None] * size + within[:, None]
        return Nesting(
            within,
            *(
                summing(np.ones((at.size, 1)), at, count)
                for at, count in ((within, size), (pairs, size**2))
            ),
        )

    @cached_property
    def group_sums(self) -> list[sparse.csc_array]:
        """For each grouping, the matrix that sums the rows' values in each group."""
        ones = np.ones((len(self.trials), 1))
        return [summing(ones, one.codes, one.groups) for one in self.effects]

    def roots(self, theta: Array) -> list[Array]:
        """Return each grouping's Λ."""
        parts = np.split(theta, np.cumsum([one.free.sum() for one in self.effects])[:-1])
        roots = [np.zeros(one.free.shape) for one in self.effects]
        for root, one, part in zip(roots, self.effects, parts, strict=True):
            root[one.free] = part
        return roots

    def by_group(self, u: Array) -> list[Array]:
        """Split values for each entry of u into a (groups, q, ...) array for each grouping."""
        parts = zip(np.split(u, self.starts[1:-1]), self.effects, strict=True)
        return [part.reshape(one.groups, len(one.free), *u.shape[1:]) for part, one in parts]

    def take(self, rows: Array, basis: Array) -> Self:
        effects = [
            one._replace(codes=one.codes[rows], columns=one.columns[rows]) for one in self.effects
        ]
        return replace(
            self, basis=basis, trials=self.trials[rows], offset=self.offset[rows], effects=effects
        )


def summing(values: Array, places: Array, size: int) -> sparse.csc_array:
    """Return the matrix that adds each row's `values`, times a weight, into its `places`."""
    rows, width = len(values), values[0].size
    return sparse.csc_array(
        (values.ravel(), places.ravel(), np.arange(rows + 1) * width), (size, rows)
    )


class RandomDesign:
    """ZΛ, as each row's `values` at the model's `places`."""

    def __init__(self, model: Glmm, theta: Array) -> None:
        self.model, self.theta = model, theta
        self.values = np.hstack(
            [
                one.columns @ root
                for one, root in zip(model.effects, model.roots(theta), strict=True)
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
    def border(self) -> int:
        """How many other effects a main one may meet."""
        return len(self.model.nesting.within.T) if self.model.nesting else self.others

    @property
    def is_diagonal(self) -> bool:
        """Whether the other effects meet only themselves, as the top ones of three levels do."""
        return self.border == 1

    @cached_property
    def crossings(self) -> list[sparse.csc_array]:
        """Maps from the weights to Z'WZ: its main blocks, its border and its corner."""
        q, places, values = self.q, self.model.places, self.values
        main, rest = (places[:, :q], values[:, :q]), (places[:, q:] - self.main, values[:, q:])
        pairs = [(main, (np.arange(q)[None], main[1]), self.main, q)]
        if self.others:
            beside = (np.arange(self.border)[None], rest[1]) if self.model.nesting else rest
            corner, width = (beside, 1) if self.is_diagonal else (rest, self.others)
            pairs += [(main, beside, self.main, self.border), (rest, corner, self.others, width)]
        return [
            summing(
                left[:, :, None] * right[:, None],
                at[:, :, None] * width + within[:, None],
                height * width,
            )
            for (at, left), (within, right), height, width in pairs
        ]


class Curvature:
    """I + Λ'Z'WZΛ for (rows, tables) `weights`, bordered by the fixed terms if it `has_fixed`.

    Eliminating the main effects leaves a matrix `_among` the others, which is one column if it is
    diagonal, and the `_fixed` columns of β.
    """

    def __init__(self, design: RandomDesign, weights: Array, has_fixed: bool) -> None:
        self._design, count = design, weights.shape[1]
        q, main, others = design.q, design.main, design.others
        blocks, *rest = ((crossing @ weights).T for crossing in design.crossings)
        self._blocks = blocks.reshape(count, -1, q, q) + np.eye(q)
        self._inverse = 1 / self._blocks if q == 1 else np.linalg.inv(self._blocks)
        cross, corner = np.zeros((count, main, 0)), np.zeros((count, 0, 0))
        if others:
            cross, corner = rest[0].reshape(count, main, -1), rest[1].reshape(count, others, -1)
        fixed = np.zeros((count, others, 0))
        if has_fixed:
            basis = design.model.basis
            weighted = (weights[:, :, None] * basis[:, None]).reshape(len(basis), -1)
            whole = np.vstack([design.transposed @ weighted, basis.T @ weighted])
            whole = whole.reshape(len(whole), count, basis.shape[1]).swapaxes(0, 1)
            cross, fixed = np.concatenate([cross, whole[:, :main]], axis=2), whole[:, main:]
        self._along = Border(self._main_solved(cross), design.model.nesting)
        among, beside = Border(cross, design.model.nesting).against(self._along, others)
        self._among = corner - among + (1 if design.is_diagonal else np.eye(others))
        self._fixed = fixed - beside

    def _main_solved(self, right: Array) -> Array:
        if self._design.q == 1:
            return np.asarray(self._inverse[..., 0] * right)
        return np.asarray(
            self._inverse @ right.reshape(*self._inverse.shape[:3], right.shape[2])
        ).reshape(right.shape)

    def _rest_solved(self, right: Array) -> Array:
        """Eliminate the other effects too, and solve for β."""
        others, size = self._design.others, self._fixed.shape[2]
        if not others:
            return solved(self._fixed, right) if size else right
        border = self._fixed[:, :others]
        both = np.concatenate([border, right[:, :others]], axis=2)
        both = both / self._among if self._design.is_diagonal else solved(self._among, both)
        explained = border.swapaxes(1, 2) @ both
        beta = solved(
            self._fixed[:, others:] - explained[..., :size],
            right[:, others:] - explained[..., size:],
        )
        return np.concatenate([both[..., size:] - both[..., :size] @ beta, beta], axis=1)

    def solve(self, right: Array) -> Array:
        """`right` is (tables, entries of u and then any of β, columns)."""
        main, rest = right[:, : self._design.main], right[:, self._design.main :]
        rest = self._rest_solved(rest - self._along.transposed_times(main))
        return np.concatenate([self._main_solved(main) - self._along.times(rest), rest], axis=1)

    @property
    def log_determinant(self) -> Array:
        """That of the random part alone."""
        among = self._among[..., None] if self._design.is_diagonal else self._among[:, None]
        return np.asarray(_log_determinant(self._blocks) + _log_determinant(among))

    def rows_solved(self) -> Array:
        """Solve for each row of the first table's ZΛ, and keep that row's own places."""
        design, (inverse,), (along,) = self._design, self._inverse, self._along.values
        q, groups = design.q, design.model.effects[0].codes
        own, others = design.values[:, :q], design.values[:, q:]
        if not design.others:
            return np.asarray(np.einsum("nab,nb->na", inverse[groups], own))
        at, within = design.model.places[:, :q], design.model.places[:, q:] - design.main
        rest = 1 / self._among[0] if design.is_diagonal else np.linalg.inv(self._among[0])

        def rest_at(places: Array) -> Array:
            return np.asarray(rest[places[:, :, None], places[:, None] * (not design.is_diagonal)])

        if nesting := design.model.nesting:
            cross = -np.einsum("ma,mab->mb", along, rest_at(nesting.within))
            between = cross[at]
        else:
            cross = -along @ rest
            between = cross[at[:, :, None], within[:, None]]
        shaped = (*inverse.shape[:2], -1)
        blocks = inverse - cross.reshape(shaped) @ along.reshape(shaped).swapaxes(1, 2)
        first = np.einsum("nab,nb->na", blocks[groups], own) + np.einsum(
            "nab,nb->na", between, others
        )
        second = np.einsum("nab,na->nb", between, own) + np.einsum(
            "nab,nb->na", rest_at(within), others
        )
        return np.hstack([first, second])


def _log_determinant(blocks: Array) -> Array:
    """That of a block-diagonal matrix for each table, as (tables, blocks, q, q)."""
    logs = np.log(blocks[..., 0, 0]) if blocks.shape[-1] == 1 else np.linalg.slogdet(blocks)[1]
    return np.asarray(logs.sum(axis=1))


@dataclass(eq=False)
class Modes:
    """The penalised likelihood of (rows, tables) counts `y` at β and u, and its derivatives.

    Its loss is -log p(y | u) + u'u / 2 (Bates and others 2015, section 3); the modes minimise it.
    """

    design: RandomDesign
    y: Array
    beta: Array
    u: Array
    has_fixed: bool

    def __post_init__(self) -> None:
        model = self.design.model
        random, fixed = self.design.matrix @ self.u, model.basis @ self.beta
        self.eta = random + fixed + model.offset[:, None]
        terms = model.link(self.eta).newton_terms(self.y, model.trials[:, None])
        self.loss = terms.loss + np.sum(self.u * self.u, axis=0) / 2
        self.row_scores, self.weights = terms.score, terms.information

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.design, np.abs(self.weights), self.has_fixed)

    @cached_property
    def score(self) -> Array:
        """That of u, and then of β if it `has_fixed`, as (tables, parameters)."""
        fixed = [self.design.model.basis.T @ self.row_scores] if self.has_fixed else []
        return np.vstack([self.design.transposed @ self.row_scores - self.u, *fixed]).T

    def steps(self, some: Array) -> Array:
        if not some.any():
            return self.score[some]
        return np.asarray(self.curvature.solve(self.score[..., None])[some, :, 0])


def modes_of(
    design: RandomDesign, y: Array, beta: Array, u: Array, tolerance: float, has_fixed: bool
) -> Modes:
    """Take Newton's steps in u, and in β too if it `has_fixed`. `tolerance` is in deviance."""
    size, beta = len(u), np.broadcast_to(beta, (len(beta), y.shape[1]))
    latest: Modes

    def modes_at(points: Array, tables: Array) -> Modes:
        nonlocal latest
        own = y if len(tables) == y.shape[1] else y[:, tables]
        fixed = points[:, size:].T if has_fixed else beta[:, tables]
        latest = Modes(design, own, fixed, np.ascontiguousarray(points[:, :size].T), has_fixed)
        return latest

    maximum = newton(modes_at, np.vstack([u, beta] if has_fixed else [u]).T, tolerance)
    # The last evaluation has the curvature already, unless it left out some tables.
    is_whole = latest.y is y and maximum.is_reached.all()
    return latest if is_whole else modes_at(maximum.point, np.arange(y.shape[1]))
