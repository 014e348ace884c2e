"""Variables that can only move together, and what setting one of them does to the others."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import interpolate

from logitgof.core import Array, InputError, listed, quoted, with_and
from logitgof.regression.effects._derived import Relation, exclusive_sets, relations_among
from logitgof.regression.estimates import PooledFit, Variable, model_variables

# A value for each variable that is set: one for all rows, or an array with one for each.
Setting = Mapping[str, Any]
# The points on which a relation is turned round.
_GRID = 2001


class LinkedColumns:
    """Some columns are functions of others, and some dummies are the levels of one factor."""

    def __init__(self, pooled_fit: PooledFit) -> None:
        self._variables: dict[str, Variable] = {}
        for name in (
            one
            for one in model_variables(pooled_fit.model)
            if one in pooled_fit.model.rows.variables
        ):
            variable = Variable(pooled_fit, name)
            with suppress(InputError):  # Text that a term reads in its own way has no numbers.
                if (
                    variable.codes >= 0 if variable.is_factor else np.isfinite(variable.numbers)
                ).all():
                    self._variables[name] = variable
        variables, sample = list(self._variables.values()), pooled_fit.model.sample
        relations = relations_among(variables, bool(pooled_fit.first.solution.space.null.size))
        self._relations = {one.name: one for one in relations}
        counts = np.tile(sample.counts.sum(axis=0) * sample.copies, len(pooled_fit.fits))
        self._sets = exclusive_sets([v for v in variables if v.name not in self._relations], counts)

    @property
    def without_a_row(self) -> set[str]:
        """Those that a table of all effects leaves out, since other rows speak for them."""
        baselines = (members[0] for members in self._sets if self._is_whole(members))
        return {*baselines, *(one.name for one in self._relations.values() if not one.is_step)}

    @property
    def products(self) -> list[tuple[str, ...]]:
        """The bases of each column that has several, which so is their interaction."""
        return [one.bases for one in self._relations.values() if len(one.bases) > 1]

    def can_move(self, name: str, held: Collection[str], is_odds_ratio: bool) -> bool:
        """A band can move at its edge: for an odds ratio, or if its base is `held` there."""
        if (relation := self._relations.get(name)) is None:
            return True
        if relation.is_step:
            return is_odds_ratio or relation.bases[0] in held
        return self._reversed(relation) is not None

    def completed(self, setting: Setting, table: pd.DataFrame, fixed: Collection[str]) -> Setting:
        """Add what the `setting` moves in the rows of a `table`, apart from the `fixed` columns."""
        found = dict(setting)
        for members in self._sets:
            found = self._other_dummies(members, setting, fixed) | found
        turned = (
            self._reversed(self._relations[name]) for name in setting if name in self._relations
        )
        pending = [*filter(None, turned), *self._relations.values()]
        while relation := self._next_moved(pending, found, fixed):
            bases = (
                self._variables[name].as_numbers(found.get(name, table[name]))
                for name in relation.bases
            )
            with np.errstate(all="ignore"):
                values = relation.function(*np.broadcast_arrays(*bases))
            found[relation.name] = self._variables[relation.name].from_numbers(values)
        return found

    def notes(
        self, moved: Iterable[str], held: Collection[str], is_odds_ratio: bool
    ) -> Iterator[str]:
        moved = list(moved)
        for name, relation in self._relations.items():
            bases, said = with_and(map(quoted, relation.bases)), None
            if name in moved and not self.can_move(name, held, is_odds_ratio):
                where = " Set that near the step with at=." if relation.is_step else ""
                said = f"so no row can change it alone, and its estimate is NaN.{where}"
            elif name in moved and relation.is_step:
                said = "and moves with it. Its own row is the step."
            elif {name, *relation.bases} & {*moved, *held}:
                said = "so they move together."
            if said:
                yield f"{quoted(name)} is a function of {bases}, {said}"
        for members in (one for one in self._sets if {*one} & {*moved, *held}):
            baseline = quoted(members[0]) if self._is_whole(members) else "none of them"
            yield (
                f"{listed(members, 4)} exclude each other, so they move together as the levels of "
                f"a factor do, whose baseline is {baseline}."
            )

    def _next_moved(
        self, relations: Iterable[Relation], found: Setting, fixed: Collection[str]
    ) -> Relation | None:
        """Return one that has a moved base, and no base that is still to move."""
        due = [
            one
            for one in relations
            if one.name not in found and one.name not in fixed and set(one.bases) & set(found)
        ]
        waiting = {one.name for one in due}
        return next((one for one in due if not waiting & set(one.bases)), None)

    def _other_dummies(
        self, members: list[str], setting: Setting, fixed: Collection[str]
    ) -> dict[str, Any]:
        """The others go off, save a baseline that must go on."""
        given = [name for name in members if name in setting]
        others = [name for name in members if name not in setting and name not in fixed]
        if not given or not all(np.ndim(setting[name]) == 0 for name in given):
            return {}
        is_any_on = any(self._variables[name].as_numbers(setting[name]) for name in given)
        on = others[:1] if self._is_whole(members) and not is_any_on else []
        return {
            name: self._variables[name].from_numbers(np.array(1.0 * (name in on)))
            for name in others
        }

    def _is_whole(self, members: list[str]) -> bool:
        return bool(np.any([self._variables[name].is_on for name in members], axis=0).all())

    def _reversed(self, relation: Relation) -> Relation | None:
        """Return the base as a function of the column, if the one rises or falls with the other."""
        base = self._variables[relation.bases[0]]
        if relation.is_step or len(relation.bases) > 1:
            return None
        known = base.numbers[np.isfinite(base.numbers)]
        shares = np.linspace(0, 1, _GRID)
        grid = np.union1d(np.quantile(known, shares), known.min() + np.ptp(known) * shares)
        grid = grid[np.diff(grid, prepend=-np.inf) > 1e-9 * np.ptp(grid)]
        heights: Array = relation.function(grid)
        order = slice(None, None, 1 if heights[0] < heights[-1] else -1)
        if not (np.diff(heights[order]) > 0).all():
            return None
        curve = interpolate.PchipInterpolator(heights[order], grid[order])
        return Relation(base.name, (relation.name,), curve)


_KNOWN = WeakKeyDictionary[PooledFit, LinkedColumns]()


def linked_columns_of(pooled_fit: PooledFit) -> LinkedColumns:
    if pooled_fit not in _KNOWN:
        _KNOWN[pooled_fit] = LinkedColumns(pooled_fit)
    return _KNOWN[pooled_fit]
