"""Repairs, refitted on some of a model's rows."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.verdict._evidence import DISPERSION
from logitgof.verdict._protocol import Refittable
from logitgof.verdict._repair import Refit, Repair
from logitgof.verdict.terms import GROUPS, SHAPE

# What a parameter costs in deviance when faults compete. At AIC's 2, wide noise would often win.
PENALTY = 4.0
# What a repair pays for an undetermined predictor, or for leaving no df: two parameters.
_UNSTEADY = 2 * PENALTY
# Past this many rows, a systematic sample of them chooses among the repairs.
_MOST_ROWS = 50_000
# Gains that agree to this many decimals are tied, and keep their listed order.
_GAIN_DECIMALS = 3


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
    def aic_gain(self) -> float:
        """The fall in AIC, less any charge for an unsteady fit."""
        return self.penalised_gain + (PENALTY - 2) * self.parameters

    @property
    def lowers_aic_by_2(self) -> bool:
        return self.deviance - 2 * self.parameters > 2


def best_first(repairs: Iterable[TriedRepair]) -> list[TriedRepair]:
    return sorted(repairs, key=lambda tried: -round(tried.penalised_gain, _GAIN_DECIMALS))


class Refitter:
    """Refits a model's repairs on some `rows`: by default, all that separation leaves."""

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
        """The model as it stands, on these rows."""
        return self.model.refit(self.basis(), self.rows)

    def basis(self, without: tuple[int, ...] = ()) -> Array:
        if without not in self._bases:
            design = np.delete(self.model.rows.design[self.rows], without, axis=1)
            self._bases[without] = ColumnSpace(design).basis
        return self._bases[without]

    def tried(self, repair: Repair) -> TriedRepair | None:
        """Refit a repair; None for a curve with an aliased column, or one that adds nothing."""
        adapted = self.model.adapted(repair)
        if adapted is None:
            return None
        if adapted.refits:
            refit = adapted.refits(self.rows)
            gain = self.given.deviance - refit.deviance
            parameters = refit.parameters - self.given.parameters
            is_unsteady = refit.unsteady > self.given.unsteady
            return TriedRepair(adapted, refit, gain, parameters, is_unsteady)
        basis = self._basis_after(adapted)
        return None if basis is None else self._tried_on(basis, adapted)

    def _basis_after(self, repair: Repair) -> Array | None:
        basis = self.basis(repair.lost_columns)
        if not repair.added:
            return basis
        columns = repair.columns(self.rows)
        directions = new_directions(basis, columns)
        fewest = len(columns) if repair.kind == SHAPE else 1
        return np.hstack([basis, directions]) if directions.shape[1] >= fewest else None

    def _tried_on(self, basis: Array, repair: Repair) -> TriedRepair:
        refit = self.model.refit(basis, self.rows, repair.link)
        given = self.given
        parameters = refit.parameters - given.parameters
        if repair.link is not None:  # Choosing a link is as good as fitting a parameter.
            parameters += 1
        is_saturating = repair.kind == SHAPE and basis.shape[1] == len(basis)
        is_unsteady = is_saturating or (refit.unsteady > given.unsteady and not repair.link)
        return TriedRepair(repair, refit, given.deviance - refit.deviance, parameters, is_unsteady)

    def all_tried(self, repairs: Iterable[Repair]) -> list[TriedRepair]:
        """Return the repairs that can be refitted, with the greatest penalised gain first."""
        refitted = map(self.tried, repairs)
        return best_first(
            tried for tried in refitted if tried and np.isfinite(tried.penalised_gain)
        )

    def change(self, refit: Refit) -> float:
        return refit.change_from(self.given, self.model.counts[self.rows])

    def changes(self, places: Sequence[int]) -> list[float]:
        """Return the mean probability that each of these candidates would move, if known."""
        refits = map(self._widened, places)
        return [self.change(refit) if refit else math.nan for refit in refits]

    def _widened(self, place: int) -> Refit | None:
        candidate = self.model.evidence.candidates[place]
        if candidate == DISPERSION:  # It moves no probability.
            return self.given
        if candidate.kind == GROUPS:
            return None
        return self.model.widened(place, self.basis(), self.rows)
