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
# Two of them are the same point if they differ by less than this share of their range.
_SAME_POINT = 1e-9
# The dummies that a note names.
_MOST_NAMED = 4


class LinkedColumns:
    """Some columns are functions of others, and some dummies are the levels of one factor."""

    def __init__(self, pooled_fit: PooledFit) -> None:
        variables = _complete_variables(pooled_fit)
        self._variables = {variable.name: variable for variable in variables}
        is_aliased = bool(pooled_fit.first.solution.space.null.size) and not pooled_fit.first.ridge
        relations = relations_among(variables, is_aliased)
        self._relations = {relation.name: relation for relation in relations}
        sample = pooled_fit.model.sample
        counts = np.tile(sample.counts.sum(axis=0) * sample.copies, len(pooled_fit.fits))
        underived = [variable for variable in variables if variable.name not in self._relations]
        self._sets = exclusive_sets(underived, counts)

    @property
    def without_a_row(self) -> set[str]:
        """The variables that a table of all effects leaves out, as other rows speak for them."""
        baselines = (members[0] for members in self._sets if self._covers_all_rows(members))
        return {
            *baselines,
            *(relation.name for relation in self._relations.values() if not relation.is_step),
        }

    @property
    def products(self) -> list[tuple[str, ...]]:
        """The bases of each column that has several, which so is their interaction."""
        return [relation.bases for relation in self._relations.values() if len(relation.bases) > 1]

    def moving_with(self, name: str) -> set[str]:
        """Return a variable, with the dummies of its set and the columns that it alone decides."""
        names = {name}.union(*(members for members in self._sets if name in members))
        for _ in self._relations:  # A column may be a function of one that is itself derived.
            names |= {r.name for r in self._relations.values() if set(r.bases) <= names}
        return names

    def is_at_baseline(self, name: str) -> Array | bool:
        """Mark the rows of every copy that are at the baseline of any set that has this dummy."""
        for members in self._sets:
            if name in members:
                others = members[self._covers_all_rows(members) :]
                return np.asarray(~np.any([self._variables[m].is_on for m in others], axis=0))
        return True

    def can_move(self, name: str, held: Collection[str], is_odds_ratio: bool) -> bool:
        """Whether a variable can be set to another value.

        A band can move at its edge: for an odds ratio, or if its base is `held` there.
        """
        if (relation := self._relations.get(name)) is None:
            return True
        if relation.is_step:
            return is_odds_ratio or relation.bases[0] in held
        return self._reversed(relation) is not None

    def completed(self, setting: Setting, table: pd.DataFrame, fixed: Collection[str]) -> Setting:
        """Add what the `setting` moves in the rows of a `table`, apart from the `fixed` columns."""
        moved = dict(setting)
        for members in self._sets:
            moved = self._other_dummies(members, setting, fixed) | moved
        pending = []
        for name in setting:
            if name in self._relations and (inverse := self._reversed(self._relations[name])):
                pending.append(inverse)
        pending += self._relations.values()
        while relation := self._next_moved(pending, moved, fixed):
            bases = (
                self._variables[name].as_numbers(moved.get(name, table[name]))
                for name in relation.bases
            )
            with np.errstate(all="ignore"):
                values = relation.function(*np.broadcast_arrays(*bases))
            moved[relation.name] = self._variables[relation.name].from_numbers(values)
        return moved

    def notes(
        self, moved: Iterable[str], held: Collection[str], is_odds_ratio: bool
    ) -> Iterator[str]:
        moved = list(moved)
        involved = {*moved, *held}
        for name, relation in self._relations.items():
            if name in moved and not self.can_move(name, held, is_odds_ratio):
                where = " Set that near the step with at=." if relation.is_step else ""
                consequence = f"so no row can change it alone, and its estimate is NaN.{where}"
            elif name in moved and relation.is_step:
                consequence = "and moves with it. Its own row is the step."
            elif involved & {name, *relation.bases}:
                consequence = "so they move together."
            else:
                continue
            bases = with_and(map(quoted, relation.bases))
            yield f"{quoted(name)} is a function of {bases}, {consequence}"
        for members in self._sets:
            if involved.isdisjoint(members):
                continue
            baseline = quoted(members[0]) if self._covers_all_rows(members) else "none of them"
            yield (
                f"{listed(members, _MOST_NAMED)} exclude each other, so they move together as the "
                f"levels of a factor do, whose baseline is {baseline}."
            )

    def _next_moved(
        self, relations: Iterable[Relation], moved: Setting, fixed: Collection[str]
    ) -> Relation | None:
        """Return a relation that has a moved base, and no base that is still to move."""
        due = [
            relation
            for relation in relations
            if relation.name not in moved
            and relation.name not in fixed
            and set(relation.bases) & set(moved)
        ]
        waiting = {relation.name for relation in due}
        return next((relation for relation in due if not waiting & set(relation.bases)), None)

    def _other_dummies(
        self, members: list[str], setting: Setting, fixed: Collection[str]
    ) -> dict[str, Any]:
        """Return the values of a set's other dummies: off, save a baseline that must go on."""
        in_setting = [name for name in members if name in setting]
        others = [name for name in members if name not in setting and name not in fixed]
        if not in_setting or not all(np.ndim(setting[name]) == 0 for name in in_setting):
            return {}
        is_any_on = any(self._variables[name].as_numbers(setting[name]) for name in in_setting)
        turned_on = others[:1] if self._covers_all_rows(members) and not is_any_on else []
        return {
            name: self._variables[name].from_numbers(np.array(1.0 * (name in turned_on)))
            for name in others
        }

    def _covers_all_rows(self, members: list[str]) -> bool:
        """Whether every row has one of these dummies on, so that the baseline is among them."""
        return bool(np.any([self._variables[name].is_on for name in members], axis=0).all())

    def _reversed(self, relation: Relation) -> Relation | None:
        """Return the base as a function of the column, if the one rises or falls with the other."""
        base = self._variables[relation.bases[0]]
        if relation.is_step or len(relation.bases) > 1:
            return None
        known = base.numbers[np.isfinite(base.numbers)]
        shares = np.linspace(0, 1, _GRID)
        grid = np.union1d(np.quantile(known, shares), known.min() + np.ptp(known) * shares)
        grid = grid[np.diff(grid, prepend=-np.inf) > _SAME_POINT * np.ptp(grid)]
        heights: Array = relation.function(grid)
        order = slice(None, None, 1 if heights[0] < heights[-1] else -1)
        if not (np.diff(heights[order]) > 0).all():
            return None
        curve = interpolate.PchipInterpolator(heights[order], grid[order])
        return Relation(base.name, (relation.name,), curve)


def _complete_variables(pooled_fit: PooledFit) -> list[Variable]:
    """Return the variables of the terms and the offset that have a value in every row."""
    in_terms = pooled_fit.model.rows.variables
    complete = []
    for name in model_variables(pooled_fit.model):
        if name not in in_terms:
            continue
        variable = Variable(pooled_fit, name)
        with suppress(InputError):  # Text that a term reads in its own way has no numbers.
            is_known = variable.codes >= 0 if variable.is_factor else np.isfinite(variable.numbers)
            if is_known.all():
                complete.append(variable)
    return complete


_KNOWN = WeakKeyDictionary[PooledFit, LinkedColumns]()


def linked_columns_of(pooled_fit: PooledFit) -> LinkedColumns:
    if pooled_fit not in _KNOWN:
        _KNOWN[pooled_fit] = LinkedColumns(pooled_fit)
    return _KNOWN[pooled_fit]
