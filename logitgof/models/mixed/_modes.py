"""The modes of the random effects for a given Λ, on many tables at once.

The predictor is η = offset + Xβ + ZΛu, with u standard normal. The largest grouping's part of the
curvature is a small block for each group, and eliminating it leaves a small dense matrix. Arrays
have a column for each table, and matrices a first axis.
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

    def against(self, other: "Border") -> Array:
        """Return its transpose times the `other`, given that this is symmetric."""
        if self.nesting is None:
            return self.transposed_times(other.values)
        width, size = self.nesting.within.shape[1], self.nesting.into_others.shape[0]
        pairs = self.values[..., :width, None, None] * other.values[:, :, None, :width, None]
        nested = _summed(self.nesting.into_pairs, pairs).reshape(-1, size, size)
        fixed = self.transposed_times(other.values[..., width:])
        return np.concatenate(
            [np.concatenate([nested, fixed[:, :size].swapaxes(1, 2)], axis=1), fixed], axis=2
        )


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

    @property
    def border(self) -> int:
        """How many other effects a main one may meet."""
        return len(self.model.nesting.within.T) if self.model.nesting else self.others

    @cached_property
    def products(self) -> list[sparse.csc_array]:
        """Maps from the weights to Z'WZ: its main blocks, its border and its corner."""
        q, places, values = self.q, self.model.places, self.values
        main, rest = (places[:, :q], values[:, :q]), (places[:, q:] - self.main, values[:, q:])
        pairs = [(main, (np.arange(q)[None], main[1]), self.main, q)]
        if self.others:
            beside = (np.arange(self.border)[None], rest[1]) if self.model.nesting else rest
            pairs += [
                (main, beside, self.main, self.border),
                (rest, rest, self.others, self.others),
            ]
        return [
            summing(
                left[:, :, None] * right[:, None],
                at[:, :, None] * width + within[:, None],
                height * width,
            )
            for (at, left), (within, right), height, width in pairs
        ]


class Curvature:
    """I + Λ'Z'WZΛ for (rows, tables) `weights`, bordered by the fixed terms if it `has_fixed`."""

    def __init__(self, design: RandomDesign, weights: Array, has_fixed: bool) -> None:
        self._design, count = design, weights.shape[1]
        q, main, others = design.q, design.main, design.others
        blocks, *rest = ((product @ weights).T for product in design.products)
        self._blocks = blocks.reshape(count, -1, q, q) + np.eye(q)
        self._inverse = 1 / self._blocks if q == 1 else np.linalg.inv(self._blocks)
        cross = rest[0].reshape(count, main, -1) if others else np.zeros((count, main, 0))
        dense = (
            rest[1].reshape(count, others, others) if others else np.zeros((count, 0, 0))
        ) + np.eye(others)
        if has_fixed:
            basis = design.model.basis
            weighted = (weights[:, :, None] * basis[:, None]).reshape(len(basis), -1)
            random, fixed = (
                (m @ weighted).reshape(m.shape[0], count, basis.shape[1]).swapaxes(0, 1)
                for m in (design.transposed, basis.T)
            )
            cross = np.concatenate([cross, random[:, :main]], axis=2)
            dense = np.block([[dense, random[:, main:]], [random[:, main:].swapaxes(1, 2), fixed]])
        self._along = Border(self._main_solved(cross), design.model.nesting)
        self.remainder = dense - Border(cross, design.model.nesting).against(self._along)

    def _main_solved(self, right: Array) -> Array:
        if self._design.q == 1:
            return np.asarray(self._inverse[..., 0] * right)
        return np.asarray(
            self._inverse @ right.reshape(*self._inverse.shape[:3], right.shape[2])
        ).reshape(right.shape)

    def solve(self, right: Array) -> Array:
        """`right` is (tables, entries of u and then any of β, columns)."""
        main, dense = np.split(right, [self._design.main], axis=1)
        dense = solved(self.remainder, dense - self._along.transposed_times(main))
        return np.concatenate([self._main_solved(main) - self._along.times(dense), dense], axis=1)

    @property
    def log_determinant(self) -> Array:
        """That of the random part alone."""
        others, blocks = self._design.others, self._blocks
        logs = np.log(blocks[..., 0, 0]) if self._design.q == 1 else np.linalg.slogdet(blocks)[1]
        return np.asarray(
            logs.sum(axis=1) + np.linalg.slogdet(self.remainder[:, :others, :others])[1]
        )

    def rows_solved(self) -> Array:
        """Solve for each row of the first table's ZΛ, and keep that row's own places."""
        design, (inverse,) = self._design, self._inverse
        q, groups = design.q, design.model.effects[0].codes
        own, others = design.values[:, :q], design.values[:, q:]
        if not design.others:
            return np.asarray(np.einsum("nab,nb->na", inverse[groups], own))
        at, within = design.model.places[:, :q], design.model.places[:, q:] - design.main
        dense = np.linalg.inv(self.remainder[0])
        (cross,), (along,) = -self._along.times(dense[None]), self._along.values
        between = cross[at[:, :, None], within[:, None]]
        if nesting := design.model.nesting:
            cross = np.take_along_axis(cross, nesting.within, axis=1)
        shaped = (*inverse.shape[:2], -1)
        blocks = inverse - cross.reshape(shaped) @ along.reshape(shaped).swapaxes(1, 2)
        first = np.einsum("nab,nb->na", blocks[groups], own) + np.einsum(
            "nab,nb->na", between, others
        )
        second = np.einsum("nab,na->nb", between, own) + np.einsum(
            "nab,nb->na", dense[within[:, :, None], within[:, None]], others
        )
        return np.hstack([first, second])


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
        random, fixed = self.design.transposed.T @ self.u, model.basis @ self.beta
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
