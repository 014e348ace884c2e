"""Tables with new random effects and outcomes, refitted with all but β and the modes held."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from logitgof.core import Array, InfeasibleTestError
from logitgof.dependence import Outcomes
from logitgof.models.mixed.fitting._likelihood import MaximumLikelihood, maximum_likelihood
from logitgof.models.mixed.fitting._modes import Glmm, Modes, RandomDesign, modes_of
from logitgof.models.mixed.fitting._responses import with_first_outcome
from logitgof.resampling import Part, Tables

# The deviance that one more step would gain. The verdict's scores allow for that step, so its
# replicates need less.
_CLOSE, _CLOSE_FOR_SCORES = 1e-5, 0.1
# The user's own table is fitted to within this deviance for each row.
_EXACT_PER_ROW = 1e-10
# A rate below about 1e-4 has a smaller slope than this in its angle.
_ON_A_BOUNDARY = 0.02
# Units of work in a refit: for a row; for its products of a fixed column, and of two random ones;
# and for a value in the border of the curvature.
_PER_ROW, _PER_FIXED_PRODUCT, _PER_RANDOM_PRODUCT, _PER_BORDER_VALUE = 200, 15, 10, 20


@dataclass(eq=False)
class MixedFits(Tables):
    """Tables drawn from the model at `beta` and the `design`'s Λ, with effects `u`.

    `y` is as a `Response` takes it. The user's table is refitted in the same way as the others, so
    that they can be compared.
    """

    design: RandomDesign
    beta: Array
    y: Array
    u: Array

    @classmethod
    def at(cls, maximum: MaximumLikelihood, y: Array) -> Self:
        design = RandomDesign(maximum.model, maximum.theta)
        return cls(design, maximum.beta, y[..., None], maximum.u[:, None])

    @property
    def model(self) -> Glmm:
        return self.design.model

    @cached_property
    def modes(self) -> Modes:
        tolerance = _CLOSE if self.count > 1 else _EXACT_PER_ROW * len(self.model.trials)
        return self._modes_from(self.u, tolerance)

    def with_rough_modes(self) -> Self:
        """Return these replicates with rough modes. Each lies between its drawn effect and 0."""
        rough = replace(self)
        rough.modes = self._modes_from(self.u / 2, _CLOSE_FOR_SCORES)
        return rough

    def _modes_from(self, start: Array, tolerance: float) -> Modes:
        with np.errstate(all="ignore"):
            return modes_of(
                self.design, self.y, self.beta[:, None], start, tolerance, has_fixed=True
            )

    @cached_property
    def fixed_part(self) -> Array:
        return np.asarray(self.model.basis @ self.modes.beta)

    def group_scores(self, grouping: int) -> Array:
        """Return Z'(y - π) as (q, groups, tables). Unless Λ is 0, the modes are in proportion."""
        group_sums = self.model.group_sums[grouping]
        columns = self.model.effects[grouping].columns
        return np.array(
            [group_sums @ (self.modes.row_scores * column[:, None]) for column in columns.T]
        )

    def conditions(self) -> Array:
        """Return what to regress a statistic on, to allow for the estimates: a column a table."""
        fixed = self.fixed_part
        conditions = [np.ones(self.count), fixed.mean(axis=0), fixed.std(axis=0)]
        for place, effects in enumerate(self.model.effects):
            scores = self.group_scores(place)
            # These products stand for the variances' scores.
            # Axes: a and c effects, g groups, b tables.
            products = np.einsum("agb,cgb->acb", scores, scores)
            conditions += list(products[effects.free] / effects.groups)
        if len(self.model.response.alpha):
            natural = self.model.response.natural
            scores = natural.gradient.T @ self.modes.own_scores.sum(axis=1)
            # A rate of 0 counts as known.
            conditions += list(scores[np.abs(natural.gradient).max(axis=0) > _ON_A_BOUNDARY])
        return np.array(conditions)

    def outcomes(self) -> Outcomes:
        p = self.model.response.probabilities(self.modes.eta)
        return Outcomes(self.counts, p, self.conditions())

    @property
    def counts(self) -> Array:
        """`y` with the first outcome too."""
        return with_first_outcome(self.y, self.model.trials[:, None])

    @property
    def count(self) -> int:
        return int(self.y.shape[-1])

    @property
    def width(self) -> int:
        design = self.design
        fixed = self.model.basis.shape[1]
        by_row = len(self.model.trials) * (fixed + 4 * len(self.y))
        curvature = design.main * (design.border_width + fixed) + design.others**2
        return int(by_row + curvature)

    @property
    def is_usable(self) -> Array:
        totals = with_first_outcome(self.y.sum(axis=1), self.model.trials.sum())
        return np.asarray((totals > 0).all(axis=0))

    def take(self, tables: Array) -> Self:
        return type(self)(self.design, self.beta, self.y[..., tables], self.u[:, tables])

    def drawn(self, generator: np.random.Generator, size: int) -> Self:
        model = self.model
        u = generator.standard_normal((len(self.u), size))
        eta = self.design.matrix @ u + (model.basis @ self.beta + model.offset)[:, None]
        y = model.response.drawn(generator, eta, model.trials[:, None])
        return type(self)(self.design, self.beta, y, u)

    def maximum(self, table: int) -> MaximumLikelihood:
        return maximum_likelihood(self.model, self.y[..., table], self.beta)

    def study_parts(self, generator: np.random.Generator, size: int) -> Iterator[Part]:
        """A study estimates each table's variances afresh, as the user's were."""
        block = self.drawn(generator, size)
        for table in np.flatnonzero(block.is_usable).tolist():
            with suppress(InfeasibleTestError):
                yield Part(np.array([table]), self.at(block.maximum(table), block.y[..., table]))

    def refit_work(self) -> float:
        design = self.design
        fixed = len(self.beta)
        random = design.values.shape[1]
        border = design.border_width + fixed
        per_row = (
            _PER_ROW * len(self.y)
            + _PER_FIXED_PRODUCT * fixed * (1 + random)
            + _PER_RANDOM_PRODUCT * random**2
        )
        elimination = design.main * border * (_PER_BORDER_VALUE + border / 3)
        dense_solution = (design.others + fixed) ** 3 / 3
        return float(len(self.model.trials) * per_row + elimination + dense_solution)
