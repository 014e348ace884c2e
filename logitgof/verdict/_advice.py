"""What to do about a rejection: scores make a short list, and refits choose from it."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.distributions import ColumnSpace
from logitgof.verdict._covariate_repairs import CovariateRepairs, products
from logitgof.verdict._evidence import DISPERSION, LEVEL
from logitgof.verdict._findings import Tail
from logitgof.verdict._protocol import Refittable
from logitgof.verdict._refits import PENALTY, Refitter, TriedRepair, best_first
from logitgof.verdict._repair import Addition, Repair
from logitgof.verdict.terms import GROUPS, INTERACTION, OMITTED, SHAPE, WRONG_LINK, Candidate, Kind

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
# Two repairs whose gains differ by less have likelihoods within a factor of e².
_NEARLY_AS_LIKELY = 4
# A finding rests on some rows if the others show under this share of its gain in deviance.
_GAIN_LEFT_WITHOUT_CARRIERS = 1 / 4
# An indicator is tried beside this many of the best curves, and beside the simplest of the others.
_CURVES_WITH_SPIKES = 2


class Fault(NamedTuple):
    """A kind of fault, in some covariates. Several candidates may stand for one fault."""

    kind: Kind
    covariates: tuple[str, ...]


class Advice:
    """The repairs of a model that the verdict rejects, and the choice among them.

    `tail` is that of the verdict's statistic. No repair touches the `kept` covariates.
    """

    has_true_aic: ClassVar[bool] = True

    def __init__(self, model: Refittable, tail: Tail, kept: frozenset[str] = frozenset()) -> None:
        self.model = model
        self.tail = tail
        self._kept = kept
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
        count = np.count_nonzero(self.tail(evidence.weighted_log_evidence[order, 0]) <= level)
        findings = [evidence.candidates[place] for place in order[: max(int(count), 1)]]
        if findings[0].kind == GROUPS:  # A curve in the groups' numbers is then only their chance.
            labels = findings[0].covariates
            findings = [c for c in findings if (c.kind, c.covariates) != (OMITTED, labels)]
        return [finding for finding in findings if not self._kept.intersection(finding.covariates)]

    @cached_property
    def significant(self) -> list[Candidate]:
        return self.standing(LEVEL)

    @cached_property
    def repairs_of_other_terms(self) -> list[TriedRepair]:
        """The repairs of significant terms, where the leading fault is `fault_beyond_terms`."""
        best_repairs = map(self.best, _faults(self.significant)[:_SHORT_LIST])
        return [tried for tried in best_repairs if tried and tried.lowers_aic_by_2]

    @cached_property
    def fault_beyond_terms(self) -> Candidate | None:
        """A leading fault that no term of a formula mends, such as overdispersion."""
        # A finding against the link is skipped if no other link fits better.
        leading = next((c for c in self.significant if c.kind != WRONG_LINK or self.link), None)
        if leading is None or leading.kind.lacking_term or leading.kind == WRONG_LINK:
            return None
        if leading == DISPERSION:
            dispersion = self.model.evidence.dispersion
            return leading if dispersion is not None and dispersion.inflates else None
        tried = self.best(Fault(leading.kind, leading.covariates))
        return None if tried and tried.lowers_aic_by_2 else leading

    @cached_property
    def repairs(self) -> list[TriedRepair]:
        """The best repair of each fault on the short list, the most useful first."""
        return self._short_list()

    def _short_list(self) -> list[TriedRepair]:
        significant = _faults(self.significant)
        ranked = _faults(self.model.evidence.in_order())
        # A bad link or a large X² may stand for a term that is not significant by itself.
        suspects = significant if self.significant[0].covariates else ranked
        least_gains = self._least_gains(ranked, significant)
        for faults in suspects[:_SHORT_LIST], *(ranked[:count] for count in _LONG_LISTS):
            helpful = []
            for fault in faults:
                tried = self.best(fault)
                if tried and tried.lowers_aic_by_2 and tried.penalised_gain > least_gains[fault]:
                    helpful.append(tried)
            if helpful:
                return best_first(helpful)
        return best_first(self._beside_the_present_curves())

    def _least_gains(self, faults: list[Fault], significant: list[Fault]) -> dict[Fault, float]:
        """Return the penalised gain that the repair of each fault must exceed.

        A fault that is not significant must pay the full penalty, and one of m interactions
        2 log m more (Foster and George 1994). Those that paid less did harm on held-out rows.
        """
        least_gains = dict.fromkeys(faults, 0.0)
        if self.model.events < _MANY_EVENTS:
            interactions = [fault for fault in faults if fault.kind == INTERACTION]
            for fault in interactions:
                least_gains[fault] = 2 * math.log(len(interactions))
        return least_gains | dict.fromkeys(significant, -math.inf)

    @property
    def _suspects(self) -> list[Candidate]:
        return self.significant

    def _beside_the_present_curves(self) -> list[TriedRepair]:
        """Where no new curve helps, try each significant term beside the present curve."""
        repairs = []
        for term in self.significant:
            columns = term.raw_columns or term.columns
            # A started logarithm, log(x + c), may have no value for new rows.
            if term.kind != SHAPE or columns is None or term.is_started_log:
                continue
            # A spline holds its own line, so it cannot go beside a curve that has one too.
            is_one_column = len(columns(slice(1))) == 1
            if is_one_column or not self._has_line(term.covariates[0]):
                repairs.append(Repair(SHAPE, term.covariates, (Addition(term.term, columns),)))
        return [
            tried
            for tried in self.refitter.all_tried(repairs[:_SHORT_LIST])
            if tried.lowers_aic_by_2
        ]

    def _has_line(self, name: str) -> bool:
        return ColumnSpace(self.model.rows.design).has_column(self.model.covariates[name].values)

    @cached_property
    def link(self) -> TriedRepair | None:
        """The best other link, if the scores suspect the present one and that one helps."""
        if not any(candidate.kind == WRONG_LINK for candidate in self._suspects):
            return None
        links = [Repair(WRONG_LINK, (), link=name) for name in self.model.links]
        tried_links = self.refitter.sample.all_tried(links)
        best_link = self._on_all_rows(tried_links[0]) if tried_links else None
        return best_link if best_link and best_link.lowers_aic_by_2 else None

    @cached_property
    def chosen(self) -> TriedRepair | None:
        """The repair to advise. A link must beat each repair of the covariates, and all at once."""
        repairs = self.repairs
        link = self.link
        if not repairs:
            return link
        if link is None or link.penalised_gain <= repairs[0].penalised_gain + PENALTY:
            return repairs[0]
        if len(repairs) > 1:
            for together in self.refitter.all_tried([_all_at_once(repairs)]):
                if link.penalised_gain <= together.penalised_gain + PENALTY:
                    return repairs[0]
        return link

    @cached_property
    def close_second(self) -> TriedRepair | None:
        """Another repair whose likelihood is within a factor of e² of the chosen one's."""
        second = next((tried for tried in self.repairs if tried is not self.chosen), None)
        if second is None or self.chosen is None:
            return None
        lead = abs(self.chosen.penalised_gain - second.penalised_gain)
        return second if lead < _NEARLY_AS_LIKELY else None

    def best(self, fault: tuple[Kind, tuple[str, ...]]) -> TriedRepair | None:
        """Return the repair of a kind of fault in some covariates, refitted on all the rows."""
        fault = Fault(*fault)
        # A random intercept makes another kind of model, which only `refine` fits.
        if fault.kind == GROUPS or self._kept.intersection(fault.covariates):
            return None
        if fault not in self._tried:
            self._tried[fault] = self._on_all_rows(self._simplest_good_repair(fault))
        return self._tried[fault]

    def carriers(self, tried: TriedRepair) -> Array:
        """Return the one to three rows without which the repair gains nothing; else none."""
        rows = self.refitter.rows
        # A simpler curve gains no deviance: it helps by the parameters that it saves.
        if tried.deviance <= 0 or len(rows) < _FEWEST_ROWS:
            return rows[:0]
        rankings = self._suspect_rows(tried)
        critical = special.chdtri(max(tried.parameters, 1), LEVEL)
        negligible = min(critical, tried.deviance * _GAIN_LEFT_WITHOUT_CARRIERS)
        for count in range(1, _MOST_CARRIERS + 1):
            for ranking in rankings:
                if len(ranking) < count:
                    continue
                other_rows = np.delete(rows, ranking[:count])
                without = Refitter(self.model, other_rows).tried(tried.repair)
                if without is None or without.deviance < negligible:
                    return np.sort(rows[ranking[:count]])
        return rows[:0]

    def _suspect_rows(self, tried: TriedRepair) -> list[Array]:
        """Rank the rows that may carry a repair: by their gain, and by each far-out covariate."""
        model = self.model
        rows = self.refitter.rows
        rankings = []
        gains = 2 * (self.refitter.given.losses - tried.refit.losses)
        if gains[_largest(gains)].sum() > tried.deviance / 2:
            rankings.append(_largest(gains))
        for name in tried.repair.covariates:
            covariate = model.covariates.get(name)
            if covariate and covariate.levels is None:
                squares = (covariate.values[rows] - covariate.values[rows].mean()) ** 2
                if squares.max() > _FAR_OUT * squares.sum():
                    rankings.append(_largest(squares))
        if len(model.given_rows.labels) > len(model.counts):
            # A pooled group has its first row's label, but is not that row: stop at the first.
            return [
                ranking[np.logical_and.accumulate(model.counts[rows[ranking]] == 1)]
                for ranking in rankings
            ]
        return rankings

    def _simplest_good_repair(self, fault: Fault) -> TriedRepair | None:
        """Return the easiest to read of the repairs that fit about as well as the best."""
        options = self._tried_on_the_sample(fault)
        options = [tried for tried in options if tried.lowers_aic_by_2] or options
        if fault.kind == SHAPE:
            options = [tried for tried in options if not tried.is_unsteady] or options
        # Under AIC's milder penalty the splines had more knots, and did worse on held-out rows.
        least_gain = max((tried.penalised_gain for tried in options), default=0.0) - _AS_GOOD
        as_good = [tried for tried in options if tried.penalised_gain >= least_gain]
        return min(as_good, key=lambda tried: tried.repair.complexity, default=None)

    def _tried_on_the_sample(self, fault: Fault) -> list[TriedRepair]:
        kind, names = fault
        sample = self.refitter.sample
        if not kind.lacking_term:
            return sample.all_tried(self.model.model_specific_repairs(kind, names))
        if kind == INTERACTION:
            return sample.all_tried(products(self.model, names))
        repairs = CovariateRepairs(self.model, names[0])
        curves = sample.all_tried(repairs.curves())
        best, others = curves[:_CURVES_WITH_SPIKES], curves[_CURVES_WITH_SPIKES:]
        simplest = sorted(others, key=lambda tried: tried.parameters)[:1]
        with_spikes = repairs.with_spikes([tried.repair for tried in best + simplest])
        return curves + sample.all_tried(with_spikes)

    def _on_all_rows(self, tried: TriedRepair | None) -> TriedRepair | None:
        """Refit on all the rows what a sample of them chose."""
        if tried is None or self.refitter.sample is self.refitter:
            return tried
        return self.refitter.tried(tried.repair)


class ScoreLedAdvice(Advice):
    """A working likelihood misstates every gain, so the scores alone rank the faults.

    It overstates a gain between clusters, and understates one within them.
    """

    has_true_aic = False

    def _short_list(self) -> list[TriedRepair]:
        faults = _faults(self.significant) or _faults(self.model.evidence.in_order())[:_SHORT_LIST]
        for fault in faults:
            tried = self.best(fault)
            if tried and tried.lowers_aic_by_2:
                return [tried]
        for fault in _faults(self.significant):
            tried = self.best(fault)
            if tried and tried.parameters > 0 and tried.deviance > 0 and not tried.is_unsteady:
                return [tried]
        return []

    @property
    def _suspects(self) -> list[Candidate]:
        return self.significant[:1]


def _faults(candidates: Iterable[Candidate]) -> list[Fault]:
    """List the distinct faults of these candidates, other than dispersion and the link."""
    mendable = (c for c in candidates if c != DISPERSION and c.kind != WRONG_LINK)
    return list(dict.fromkeys(Fault(c.kind, c.covariates) for c in mendable))


def _all_at_once(repairs: Sequence[TriedRepair]) -> Repair:
    added = tuple(addition for tried in repairs for addition in tried.repair.added)
    replaced = tuple(term for tried in repairs for term in tried.repair.replaced)
    # As for an interaction, some of these columns may be aliased.
    return Repair(INTERACTION, (), added, replaced)


def _largest(values: Array) -> Array:
    return np.argsort(-values)[:_MOST_CARRIERS]
