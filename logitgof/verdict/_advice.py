"""What to do about a rejection: scores make a short list, and refits choose from it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.verdict._covariate_repairs import CovariateRepairs, products
from logitgof.verdict._evidence import DISPERSION, LEVEL
from logitgof.verdict._findings import Tail
from logitgof.verdict._protocol import Refittable
from logitgof.verdict._refits import PENALTY, Refitter, TriedRepair
from logitgof.verdict._repair import Addition, Repair
from logitgof.verdict.terms import INTERACTION, SHAPE, WRONG_LINK, Candidate, Kind

# The faults that are refitted; and how far down the list to go if none of their repairs helps.
_SHORT_LIST, _LONG_LISTS = 3, (8, 30)
# Repairs within this much merit of the best fit as well as it does.
_AS_GOOD = 2.0
_MOST_CARRIERS = 3
# A needless term costs a few units of deviance, which on this many events no longer shows.
_MANY_EVENTS = 1000
# Among fewer rows, any finding rests on a few.
_FEWEST_ROWS = 20
# A row with this share of a covariate's sum of squares can tilt its slope alone.
_FAR_OUT = 0.15

Fault = tuple[Kind, tuple[str, ...]]


class Advice:
    """`tail` is that of the verdict's statistic. No repair touches the `kept` covariates."""

    def __init__(self, model: Refittable, tail: Tail, kept: frozenset[str] = frozenset()) -> None:
        self.model, self.tail, self._kept = model, tail, kept
        self._tried: dict[Fault, TriedRepair | None] = {}

    def leaving(self, kept: frozenset[str]) -> Self:
        return type(self)(self.model, self.tail, kept)

    @cached_property
    def refitter(self) -> Refitter:
        return Refitter(self.model)

    def standing(self, level: float) -> list[Candidate]:
        """Return the first finding, and the others that stand when the search is allowed for."""
        evidence = self.model.evidence
        order = evidence.ranked()
        count = np.count_nonzero(self.tail(evidence.strengths[order, 0]) <= level)
        found = (evidence.candidates[place] for place in order[: max(int(count), 1)])
        return [one for one in found if not self._kept.intersection(one.covariates)]

    @cached_property
    def significant(self) -> list[Candidate]:
        return self.standing(LEVEL)

    @cached_property
    def beside_the_rest(self) -> list[TriedRepair]:
        """The repairs of significant terms, where the leading fault is `beyond_terms`."""
        found = map(self.best, _faults(self.significant)[:_SHORT_LIST])
        return [tried for tried in found if tried and tried.helps]

    @cached_property
    def beyond_terms(self) -> Candidate | None:
        """A leading fault that no term of a formula mends, such as overdispersion."""
        spread = self.model.evidence.dispersion
        # A link that no other link betters stands for whatever comes next.
        first = next((c for c in self.significant if c.kind != WRONG_LINK or self.link), None)
        is_spread = first == DISPERSION and spread is not None and spread.inflates
        if first is None or first == DISPERSION or first.kind.missing or first.kind == WRONG_LINK:
            return first if is_spread else None
        tried = self.best((first.kind, first.covariates))
        return None if tried and tried.helps else first

    @cached_property
    def repairs(self) -> list[TriedRepair]:
        """The best repair of each fault on the short list, the most useful first."""
        return self._short_list()

    def _short_list(self) -> list[TriedRepair]:
        likely, ranked = _faults(self.significant), _faults(self.model.evidence.in_order())
        # A bad link or a large X² may stand for a term that is not significant by itself.
        short = ranked if not self.significant[0].covariates else likely
        # A fault that is not significant must pay the full penalty, and one of m interactions
        # 2 log m more (Foster and George 1994). Those that paid less did harm on held-out rows.
        tolls = defaultdict[Fault, float](float)
        if self.model.events < _MANY_EVENTS:
            pairs = [one for one in ranked if one[0] == INTERACTION]
            tolls.update({one: 2 * math.log(len(pairs)) for one in pairs})
        for faults in short[:_SHORT_LIST], *(ranked[:count] for count in _LONG_LISTS):
            found = ((self.best(one), -math.inf if one in likely else tolls[one]) for one in faults)
            helpful = [t for t, toll in found if t and t.helps and t.penalised_gain > toll]
            if helpful:
                break
        return sorted(
            helpful or self._as_found(), key=lambda tried: -round(tried.penalised_gain, 3)
        )

    @property
    def _suspects(self) -> list[Candidate]:
        return self.significant

    def _as_found(self) -> list[TriedRepair]:
        """Where no curve on the menu helps, try the significant ones beside the present curve."""
        repairs = [
            Repair(term.kind, term.covariates, (Addition(term.term, columns),))
            for term in self.significant
            if term.kind == SHAPE and (columns := term.raw_columns or term.columns)
            # A started logarithm may have no value for new rows.
            if not term.term.startswith("np.log(")
            # A spline holds its own line, so it cannot go beside a curve that has one too.
            and (len(columns(slice(1))) == 1 or not self._has_line(term.covariates[0]))
        ]
        return [tried for tried in self.refitter.all_tried(repairs[:_SHORT_LIST]) if tried.helps]

    def _has_line(self, name: str) -> bool:
        return ColumnSpace(self.model.rows.design).has_column(self.model.covariates[name].values)

    @cached_property
    def link(self) -> TriedRepair | None:
        """The best other link, if the scores suspect the present one and that one helps."""
        if not any(candidate.kind == WRONG_LINK for candidate in self._suspects):
            return None
        links = [Repair(WRONG_LINK, (), link=name) for name in self.model.links]
        found = self._confirmed(self.refitter.sample.all_tried(links)[:1])
        return found if found and found.helps else None

    @cached_property
    def chosen(self) -> TriedRepair | None:
        """The link is blamed only if it beats each repair of the covariates, and all together."""
        repairs, link = self.repairs, self.link
        if not (link and repairs):
            return link or next(iter(repairs), None)
        rivals = [repairs[0]]
        if link.penalised_gain > repairs[0].penalised_gain + PENALTY and len(repairs) > 1:
            added = tuple(one for tried in repairs for one in tried.repair.added)
            replaced = tuple(term for tried in repairs for term in tried.repair.replaced)
            # As for an interaction, some of these columns may be aliased.
            rivals += self.refitter.all_tried([Repair(INTERACTION, (), added, replaced)])
        return (
            link
            if link.penalised_gain > max(one.penalised_gain for one in rivals) + PENALTY
            else repairs[0]
        )

    @cached_property
    def close_second(self) -> TriedRepair | None:
        """Another repair whose likelihood is within a factor of e² of the chosen one's."""
        other = next((tried for tried in self.repairs if tried is not self.chosen), None)
        return (
            other
            if other and self.chosen and abs(self.chosen.penalised_gain - other.penalised_gain) < 4
            else None
        )

    def best(self, fault: Fault) -> TriedRepair | None:
        if fault not in self._tried:
            is_kept = self._kept.intersection(fault[1])
            self._tried[fault] = None if is_kept else self._confirmed(self._easiest(fault))
        return self._tried[fault]

    def carriers(self, tried: TriedRepair) -> Array:
        """Return the one to three rows without which the repair gains nothing; else none."""
        model, rows = self.model, self.refitter.rows
        if tried.deviance <= 0:  # A simpler curve helps by the parameters that it saves.
            return rows[:0]
        gains = 2 * (self.refitter.given.losses - tried.refit.losses)
        orders = [_largest(gains)] if gains[_largest(gains)].sum() > tried.deviance / 2 else []
        for name in tried.repair.covariates:
            if (covariate := model.covariates.get(name)) and covariate.levels is None:
                squares = (covariate.values[rows] - covariate.values[rows].mean()) ** 2
                orders += [_largest(squares)] * bool(squares.max() > _FAR_OUT * squares.sum())
        if len(model.given_rows.labels) > len(model.counts):
            # A pooled group has its first row's label, but is not that row.
            orders = [
                order[: np.argmin([*(model.counts[rows[order]] == 1), False])] for order in orders
            ]
        critical = special.chdtri(max(tried.parameters, 1), LEVEL)
        for count in range(1, _MOST_CARRIERS + 1) if len(rows) >= _FEWEST_ROWS else ():
            for order in (order for order in orders if len(order) >= count):
                rest = Refitter(model, np.delete(rows, order[:count])).tried(tried.repair)
                if rest is None or rest.deviance < min(critical, tried.deviance / 4):
                    return np.sort(rows[order[:count]])
        return rows[:0]

    def _easiest(self, fault: Fault) -> list[TriedRepair]:
        (kind, names), sample = fault, self.refitter.sample
        if not kind.missing:
            found = sample.all_tried(self.model.own_repairs(kind, names))
        elif kind == INTERACTION:
            found = sample.all_tried(products(self.model, names))
        else:
            menu = CovariateRepairs(self.model, names[0])
            found = sample.all_tried(menu.curves())
            simplest = sorted(found[2:], key=lambda tried: tried.parameters)[:1]
            found += sample.all_tried(menu.with_spikes([t.repair for t in found[:2] + simplest]))
        found = [tried for tried in found if tried.helps] or found
        if kind == SHAPE:
            found = [tried for tried in found if not tried.is_unsteady] or found
        # Under AIC's milder penalty the splines had more knots, and did worse on held-out rows.
        least = max((tried.penalised_gain for tried in found), default=0.0) - _AS_GOOD
        return sorted(
            (t for t in found if t.penalised_gain >= least), key=lambda t: t.repair.complexity
        )[:1]

    def _confirmed(self, found: Sequence[TriedRepair]) -> TriedRepair | None:
        """Refit on all the rows what a sample of them chose."""
        if not found or self.refitter.sample is self.refitter:
            return next(iter(found), None)
        return self.refitter.tried(found[0].repair)


class ScoreLedAdvice(Advice):
    """A working likelihood overstates every gain, so the scores alone rank the faults."""

    def _short_list(self) -> list[TriedRepair]:
        faults = _faults(self.significant) or _faults(self.model.evidence.in_order())[:_SHORT_LIST]
        return list(islice((tried for tried in map(self.best, faults) if tried and tried.helps), 1))

    @property
    def _suspects(self) -> list[Candidate]:
        return self.significant[:1]


def _faults(candidates: Iterable[Candidate]) -> list[Fault]:
    mendable = (c for c in candidates if c != DISPERSION and c.kind != WRONG_LINK)
    return list(dict.fromkeys((c.kind, c.covariates) for c in mendable))


def _largest(values: Array) -> Array:
    return np.argsort(-values)[:_MOST_CARRIERS]
