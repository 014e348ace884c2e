"""Repairs, refitted on some of a model's rows."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.verdict._protocol import Refittable
from logitgof.verdict._repair import Refit, Repair
from logitgof.verdict.terms import SHAPE

# What a parameter costs in deviance when faults compete. At AIC's 2, wide noise would often win.
PENALTY = 4.0
# What a repair pays for an undetermined predictor, or for leaving no df: two parameters.
_UNSTEADY = 2 * PENALTY
# Past this many rows, a systematic sample of them chooses among the repairs.
_MOST_ROWS = 50_000


class TriedRepair(NamedTuple):
    """A repair with its refit, and what it gains in `deviance` for its `parameters`."""

    repair: Repair
    refit: Refit
    deviance: float
    parameters: int
    is_unsteady: bool

    @property
    def penalised_gain(self) -> float:
        return self.deviance - PENALTY * self.parameters - _UNSTEADY * self.is_unsteady

    @property
    def aic_merit(self) -> float:
        return self.penalised_gain + (PENALTY - 2) * self.parameters

    @property
    def helps(self) -> bool:
        """Whether AIC falls by 2."""
        return self.deviance - 2 * self.parameters > 2


class Refitter:
    def __init__(self, model: Refittable, rows: Array | None = None) -> None:
        self.model = model
        self.rows = np.flatnonzero(~np.isnan(model.predictor)) if rows is None else rows
        self._bases: dict[tuple[int, ...], Array] = {}

    @cached_property
    def sample(self) -> "Refitter":
        if len(self.rows) <= _MOST_ROWS:
            return self
        step = math.ceil(len(self.rows) / _MOST_ROWS)
        return Refitter(self.model, self.model.sample_of(self.rows, step))

    @cached_property
    def given(self) -> Refit:
        return self.model.refit(self.basis(), self.rows)

    def basis(self, without: tuple[int, ...] = ()) -> Array:
        if without not in self._bases:
            design = np.delete(self.model.rows.design[self.rows], without, axis=1)
            self._bases[without] = ColumnSpace(design).basis
        return self._bases[without]

    def tried(self, repair: Repair) -> TriedRepair | None:
        """Return None for a curve with an aliased column, and for a repair that adds nothing."""
        if (adapted := self.model.adapted(repair)) is None:
            return None
        repair = adapted
        if repair.refits:
            refit, given = repair.refits(self.rows), self.given
            gain, cost = given.deviance - refit.deviance, refit.parameters - given.parameters
            return TriedRepair(repair, refit, gain, cost, refit.unsteady > given.unsteady)
        basis = self.basis(repair.lost_columns)
        if repair.added:
            columns = repair.columns(self.rows)
            added = new_directions(basis, columns)
            if added.shape[1] < (len(columns) if repair.kind == SHAPE else 1):
                return None
            basis = np.hstack([basis, added])
        refit, given = self.model.refit(basis, self.rows, repair.link), self.given
        # Choosing a link is as good as fitting a parameter.
        parameters = refit.parameters - given.parameters + (repair.link is not None)
        is_saturating = repair.kind == SHAPE and basis.shape[1] == len(basis)
        is_unsteady = is_saturating or (refit.unsteady > given.unsteady and not repair.link)
        return TriedRepair(repair, refit, given.deviance - refit.deviance, parameters, is_unsteady)

    def all_tried(self, repairs: Iterable[Repair]) -> list[TriedRepair]:
        """Return them with the most merit first."""
        found = [
            tried
            for tried in map(self.tried, repairs)
            if tried and np.isfinite(tried.penalised_gain)
        ]
        return sorted(found, key=lambda tried: -round(tried.penalised_gain, 3))

    def change(self, refit: Refit) -> float:
        return refit.change_from(self.given, self.model.counts[self.rows])

    def changes(self, places: Sequence[int]) -> list[float]:
        """Return the mean probability that each of these candidates would move, if known."""
        terms = len(self.model.evidence.terms)  # Dispersion comes after them, and moves none.
        refits = (
            self.model.widened(place, self.basis(), self.rows) if place < terms else self.given
            for place in places
        )
        return [self.change(refit) if refit else math.nan for refit in refits]
