"""The conditional likelihood, maximised for many tables at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from logitgof.core import Array
from logitgof.dependence import Outcomes
from logitgof.distributions import ColumnSpace
from logitgof.models.matched._conditioning import Batch, Law, SetColumns, batches
from logitgof.models.matched._data import within_sets
from logitgof.numerics import Maximum, Objective, newton
from logitgof.resampling import Tables

# The deviance that one more step would gain: for the user's data, and for a replicate.
_EXACT, _CLOSE = 1e-11, 1e-4
# A separated predictor moves by about 1 in every step, however little is gained.
_UNSTEADY_STEP = 0.3
# Past so many rows the exact tolerance grows with them, as the rounding error of the loss does.
_ROWS_AT_EXACT = 1e3
# A table whose whole loss is below this is separated completely.
_LEAST_LOSS = 1e-2
# Rounding keeps the last digits of a fit, which vary with the order of the rows, out of the draws.
_DRAW_DECIMALS = 7
# Units of work in a refit for each value of the laws: in all, and for each parameter.
_PER_VALUE, _PER_PARAMETER = 100, 5


@dataclass(eq=False)
class ConditionalGlm:
    """`columns` is (parameters, rows), orthonormal and centred within the sets of the `batches`."""

    batches: list[Batch]
    sets: Array
    columns: Array
    offset: Array

    @classmethod
    def of(
        cls, design: Array, cases: Array, sets: Array, offset: Array, ranks: Array | None = None
    ) -> Self:
        basis = ColumnSpace(within_sets(design.T, sets).T).basis
        order = np.zeros(len(sets)) if ranks is None else ranks
        return cls(batches(sets, cases, order), sets, np.ascontiguousarray(basis.T), offset)

    @cached_property
    def _padded(self) -> list[SetColumns]:
        return [SetColumns(batch.padded_columns(self.columns)) for batch in self.batches]

    def objective(self, y: Array) -> Callable[[Array, Array], Objective]:
        """`y` is (tables, rows). A set's loss is log Σ_S exp(Σ_S η) - Σ y η (Cox 1972).

        S runs over the choices of as many members as it has cases. The score is Σ (y - p) x.
        """
        size = len(self.columns)
        padded_y = [batch.padded(y) for batch in self.batches]

        def objective_at(points: Array, tables: Array) -> Objective:
            eta = points @ self.columns + self.offset
            loss = np.zeros(len(eta))
            score = np.zeros((len(eta), size))
            information = np.zeros((len(eta), size, size))
            for batch, columns, outcomes in zip(self.batches, self._padded, padded_y, strict=True):
                law = batch.law(eta)
                cases = outcomes[tables]
                # Axes: b tables, s sets, m members. Padding is no case, so its η does not count.
                loss += law.log_total.sum(axis=1) - np.einsum(
                    "bsm,bsm->b", cases, eta.take(batch.members, axis=1)
                )
                if size:
                    score += (cases - law.p).reshape(len(eta), -1) @ columns.flat
                    information += law.covariance(columns)
            return Objective(loss, score, information)

        return objective_at

    def fit(self, y: Array, start: Array | None = None) -> "MatchedFits":
        """Replicates come with a `start`, and need fewer digits."""
        points = np.zeros((len(y), len(self.columns)))
        if start is None:
            tolerance = _EXACT * max(1, y.shape[1] / _ROWS_AT_EXACT)
        else:
            tolerance = _CLOSE
            points += start
        with np.errstate(all="ignore"):
            return MatchedFits(self, y, newton(self.objective(y), points, tolerance))


def member_chances(sets: list[Batch], eta: Array) -> Array:
    """Turn (1, tables, rows) predictors into the chances of being a control, and a case."""
    p = np.zeros(eta.shape[1:])
    for batch in sets:
        is_member = batch.members >= 0
        p[:, batch.members[is_member]] = batch.law(eta[0]).p[:, is_member]
    return np.array([1 - p, p])


@dataclass(eq=False)
class MatchedFits(Tables):
    model: ConditionalGlm
    y: Array
    maximum: Maximum

    @cached_property
    def eta(self) -> Array:
        return np.asarray(self.maximum.point @ self.model.columns + self.model.offset)

    def laws(self) -> Iterator[tuple[Batch, Law]]:
        return ((batch, batch.law(self.eta)) for batch in self.model.batches)

    @cached_property
    def _p_and_losses(self) -> tuple[Array, Array]:
        p = self.y.copy()
        losses = np.zeros(self.y.shape)
        for batch, law in self.laws():
            is_member = batch.members >= 0
            rows = batch.members[is_member]
            cases = batch.padded(self.y)
            set_losses = law.log_total - np.sum(cases * batch.padded(self.eta), axis=2)
            p[:, rows] = law.p[:, is_member]
            losses[:, rows] = (cases * (set_losses / batch.cases)[..., None])[:, is_member]
        return p, losses

    @property
    def p(self) -> Array:
        """Each member's chance of being a case, as (tables, rows)."""
        return self._p_and_losses[0]

    @property
    def losses(self) -> Array:
        """Minus the log-likelihood of each set, shared among its cases."""
        return self._p_and_losses[1]

    def outcomes(self) -> Outcomes:
        y, p = self.y.T, self.p.T
        return Outcomes(np.array([1 - y, y]), np.array([1 - p, p]))

    @property
    def unsteady(self) -> Array:
        """Which rows of the first table have a predictor on its way to infinity."""
        return np.asarray(np.abs(self.maximum.step[0] @ self.model.columns) > _UNSTEADY_STEP)

    @property
    def variance(self) -> float:
        return float(np.sum(self.p[0] * (1 - self.p[0])))

    @property
    def width(self) -> int:
        return 4 * sum(batch.width for batch in self.model.batches)

    @property
    def is_usable(self) -> Array:
        return np.asarray(self.maximum.is_reached & (self.losses.sum(axis=1) > _LEAST_LOSS))

    def take(self, tables: Array) -> Self:
        return type(self)(
            self.model, self.y[tables], Maximum(*(field[tables] for field in self.maximum))
        )

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        y = np.zeros((size, self.y.shape[1]))
        eta = np.round(self.eta[0], _DRAW_DECIMALS)
        for batch in self.model.batches:
            is_member = batch.members >= 0
            y[:, batch.members[is_member]] = batch.drawn(eta, generator, size)[:, is_member]
        # From a separated fit Newton's method could not find its way back.
        start = np.zeros(len(self.model.columns)) if self.unsteady.any() else self.maximum.point[0]
        return type(self)(self.model, y, self.model.fit(y, start).maximum)

    def refit_work(self) -> float:
        return self.width * (_PER_VALUE + _PER_PARAMETER * len(self.model.columns))
