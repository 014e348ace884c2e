"""The conditional likelihood, maximised for many tables at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.models.matched._conditioning import Batch, Law, batches
from logitgof.models.matched._data import within_sets
from logitgof.numerics import Maximum, Objective, newton
from logitgof.resampling import Tables

# The deviance that one more step would gain: for the user's data, and for a replicate.
_EXACT, _CLOSE = 1e-11, 1e-4
# A separated predictor moves by about 1 in every step, however little is gained.
_UNSTEADY_STEP = 0.3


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

    def objective(self, y: Array) -> Callable[[Array, Array], Objective]:
        """`y` is (tables, rows). A set's loss is log Σ_S exp(Σ_S η) - Σ y η (Cox 1972).

        S runs over the choices of as many members as it has cases. The score is Σ (y - p) x.
        """
        size = len(self.columns)
        padded = [np.moveaxis(batch.padded(self.columns), 0, -1)[None] for batch in self.batches]

        def objective_at(points: Array, tables: Array) -> Objective:
            eta, own = points @ self.columns + self.offset, y[tables]
            loss = np.zeros(len(eta))
            score = np.zeros((len(eta), size))
            information = np.zeros((len(eta), size, size))
            for batch, columns in zip(self.batches, padded, strict=True):
                law, seen = batch.law(eta), batch.padded(own)
                loss += law.log_total.sum(axis=1) - np.sum(seen * batch.padded(eta), axis=(1, 2))
                if size:
                    score += (seen - law.p).reshape(len(eta), -1) @ columns.reshape(-1, size)
                    information += law.covariance(columns)
            return Objective(loss, score, information)

        return objective_at

    def fit(self, y: Array, start: Array | None = None) -> "MatchedFits":
        """Replicates come with a `start`, and need fewer digits."""
        tolerance = _EXACT * max(1, y.shape[1] / 1e3) if start is None else _CLOSE
        points = np.zeros((len(y), len(self.columns))) + (0 if start is None else start)
        with np.errstate(all="ignore"):
            return MatchedFits(self, y, newton(self.objective(y), points, tolerance))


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
    def _by_row(self) -> tuple[Array, Array]:
        p, losses = self.y.copy(), np.zeros(self.y.shape)
        for batch, law in self.laws():
            seen, is_member = batch.padded(self.y), batch.members >= 0
            own = law.log_total - np.sum(seen * batch.padded(self.eta), axis=2)
            p[:, batch.members[is_member]] = law.p[:, is_member]
            losses[:, batch.members[is_member]] = (seen * (own / batch.cases)[..., None])[
                :, is_member
            ]
        return p, losses

    @property
    def p(self) -> Array:
        """Each member's chance of being a case, as (tables, rows)."""
        return self._by_row[0]

    @property
    def losses(self) -> Array:
        """Minus the log-likelihood of each set, shared among its cases."""
        return self._by_row[1]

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
        return np.asarray(self.maximum.is_reached & (self.losses.sum(axis=1) > 1e-2))

    def take(self, tables: Array) -> Self:
        return type(self)(
            self.model, self.y[tables], Maximum(*(part[tables] for part in self.maximum))
        )

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        # Rounding keeps the last digits of the fit, which vary with row order, out of draws.
        y, eta = np.zeros((size, self.y.shape[1])), np.round(self.eta[0], 7)
        for batch in self.model.batches:
            is_member = batch.members >= 0
            y[:, batch.members[is_member]] = batch.drawn(eta, generator, size)[:, is_member]
        # From a separated fit Newton's method could not find its way back.
        start = self.maximum.point[0] * (not self.unsteady.any())
        return type(self)(self.model, y, self.model.fit(y, start).maximum)

    def refit_work(self) -> float:
        return self.width * (100 + 5 * len(self.model.columns))
