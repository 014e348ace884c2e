"""What the search found, in words."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from logitgof.core import Note, listed, with_and
from logitgof.verdict._advice import Advice
from logitgof.verdict._evidence import DISPERSION, LEVEL, Evidence
from logitgof.verdict._findings import Tail
from logitgof.verdict._protocol import Message, Refittable, Searchable
from logitgof.verdict._refits import TriedRepair
from logitgof.verdict._repair import Repair
from logitgof.verdict.terms import CALIBRATION, GROUPS, OVERDISPERSION, WRONG_LINK, Candidate, Kind

_OPTIMISTIC = "as these data chose it, its p-value afterwards will be optimistic"


# A rival is close if its weighted p-value is within a factor of e² of the best one's.
_CLOSE = 2.0
# A repair that moves the probabilities by less is said to move them by "only" so much.
_SMALL_CHANGE = 0.01
# Where no repair helps, this many of the rows that fit worst are named.
_WORST_ROWS = 3
# Up to this p-value a verdict is a near miss, and its nearest finding is named.
NEAR_MISS_LEVEL = 0.15


Searched = TypeVar("Searched", bound=Searchable)


class Diagnosis(ABC, Generic[Searched]):
    """What the verdict on a `model` means. `tail` is that of the verdict's statistic."""

    def __init__(self, model: Searched, pvalue: float, tail: Tail) -> None:
        self.model = model
        self.pvalue = pvalue
        self.tail = tail

    @abstractmethod
    def fault(self) -> str:
        """Say what is wrong and what to try, given that the verdict rejects."""

    @abstractmethod
    def changes(self, places: Sequence[int]) -> list[float]:
        """Return the mean probability that each of these candidates would move."""

    def text(self) -> str:
        if self.pvalue <= LEVEL:
            return self.fault()
        return self._near_miss() if self.pvalue <= NEAR_MISS_LEVEL else self._nothing_found()

    def blamed(self) -> tuple[str, ...]:
        """Name the covariates whose effect shows the fault."""
        return ()

    def _near_miss(self) -> str:
        nearest = self.model.evidence.in_order()[0]
        names = " and ".join(nearest.covariates)
        if nearest.kind.lacking_term:
            sign = f"{nearest.kind.lacking_term} {names} (`{nearest.term}`)"
        elif nearest.kind == CALIBRATION:
            sign = f"miscalibration ({nearest.term})"
        elif nearest.kind == GROUPS:
            sign = f"rows with the same {names}, which may be alike"
        else:
            sign = self._searched(nearest.kind) + (f" for {names}" if names else "")
        return (
            f"The evidence against {self.model.subject} is weak, and short of the 5% level. The "
            f"nearest finding concerns {sign}. It may be chance, or a real fault: see "
            "whether allowing for it changes your conclusions."
        )

    def _searched(self, kind: Kind) -> str:
        dispersion = self.model.evidence.dispersion
        is_pooled = kind == OVERDISPERSION and dispersion and not dispersion.inflates
        return "the fit of each pattern" if is_pooled else kind.searched

    @property
    def searched(self) -> str:
        """The kinds of fault that were searched for, in words."""
        kinds = {candidate.kind for candidate in self.model.evidence.in_order()}
        return with_and(map(self._searched, sorted(kinds, key=lambda kind: (kind.rank, kind.name))))

    def _nothing_found(self) -> str:
        return f"No evidence against {self.model.subject} was found in a search of {self.searched}."

    def size_of_the_misfit(self, estimate: float, low: float, high: float) -> str:
        """Say how far off the probabilities may be, and within which kinds of fault."""
        findings = self.model.evidence.in_order()
        kinds = sorted(
            {c.kind for c in findings if c.kind.moves_the_mean}, key=lambda k: (k.rank, k.name)
        )
        within = with_and(kind.searched for kind in kinds)
        if self.pvalue > NEAR_MISS_LEVEL and all(c.kind.moves_the_mean for c in findings):
            within = "that search"
        size = f"at most {high:.2g} (root mean square, 95% limit)"
        if low > 0:
            size = f"about {estimate:.2g} (root mean square; {low:.2g} to {high:.2g})"
        return f"Within {within}, the probabilities are off by {size}."


class ModelDiagnosis(Diagnosis[Refittable]):
    """The diagnosis of a model with terms, whose `advice` chooses a repair."""

    def __init__(self, advice: Advice, pvalue: float, crowding: str | None) -> None:
        super().__init__(advice.model, pvalue, advice.tail)
        self.advice = advice
        self._crowding = crowding

    def text(self) -> str:
        return self._crowding or super().text()

    def fault(self) -> str:
        return _advised(self.advice)

    def changes(self, places: Sequence[int]) -> list[float]:
        return self.advice.refitter.sample.changes(places)

    def blamed(self) -> tuple[str, ...]:
        if not self.pvalue <= LEVEL:
            return ()
        if self.advice.fault_beyond_terms:
            return self.advice.fault_beyond_terms.covariates
        return self.advice.chosen.repair.covariates if self.advice.chosen else ()


def wrong_link(name: str) -> Message:
    return Message(f"the {name} link has the wrong shape", "Try another")


def sentences(words: Message) -> str:
    return f"{words.fault[0].upper()}{words.fault[1:]}. {words.remedy}."


def close_rival(evidence: Evidence, order: Sequence[int], tail: Tail) -> Candidate | None:
    """Return another significant fault whose evidence is nearly that of the first."""
    first, *others = order
    best = evidence.candidates[first]
    weighted_log_evidence = evidence.weighted_log_evidence[:, 0]
    for place in others:
        rival = evidence.candidates[place]
        if (rival.kind, rival.covariates) != (best.kind, best.covariates):
            is_close = weighted_log_evidence[place] > weighted_log_evidence[first] - _CLOSE
            return rival if is_close and tail(weighted_log_evidence[place]) <= LEVEL else None
    return None


def _advised(advice: Advice) -> str:
    if advice.fault_beyond_terms:
        return sentences(_beyond_terms(advice, advice.fault_beyond_terms))
    if advice.chosen is None:
        return sentences(_without_repair(advice))
    message = _with_repair(advice, advice.chosen)
    return " ".join([sentences(message), *_cautions(advice, advice.chosen)])


def _beyond_terms(advice: Advice, leading: Candidate) -> Message:
    """Describe a fault that no term mends, and then any sign of a missing term."""
    if leading.kind == GROUPS:
        fault = f"rows with the same {leading.covariates[0]} are alike, and so not independent"
        remedy = advice.model.remedy_for_groups(leading)
        table = advice.model.rows.source.table
        if table is None or leading.covariates[0] not in table:
            remedy += f", with {leading.covariates[0]} as a column of a formula's data"
    else:
        fault, remedy = advice.model.described(leading)
    if term := next((c for c in advice.standing(NEAR_MISS_LEVEL) if c.kind.lacking_term), None):
        signs = "signs" if term in advice.significant else "weaker signs"
        remedy += f". There are also {signs} that {_fault(term.kind, term.covariates)}"
    return Message(fault, remedy)


def _with_repair(advice: Advice, chosen: TriedRepair) -> Message:
    model = advice.model
    refitter = advice.refitter
    fault = _mended_by(chosen.repair, model)
    fault += model.detail(refitter.given, chosen.refit, refitter.rows)
    change = refitter.change(chosen.refit)
    amount = f"only {change:.2g}" if change < _SMALL_CHANGE else f"{change:.2g}"
    fault += f", which moves the probabilities by {amount} on average"
    if advice.close_second:
        rival = advice.close_second.repair
        fault += f"; or, nearly as likely, {_mended_by(rival, model)} (`{rival.term}`)"
    remedy = f"Try {instruction(chosen.repair)}; {_OPTIMISTIC}"
    dispersion = model.evidence.dispersion
    # The finding of dispersion is judged on what the best term leaves of X².
    if dispersion and dispersion.inflates and DISPERSION in advice.significant:
        remedy += "; overdispersion may remain, for dispersion='williams'"
    return Message(fault, remedy)


def instruction(repair: Repair) -> str:
    if not repair.added:
        return repair.term
    terms = f"`{' + '.join(addition.code for addition in repair.added)}`"
    change = f"{terms} in place of {repair.replaces}" if repair.replaced else f"adding {terms}"
    return f"{repair.option}, with {change}" if repair.option else change


def _mended_by(repair: Repair, model: Refittable) -> str:
    if repair.kind.lacking_term:
        return _fault(repair.kind, repair.covariates)
    return model.described(Candidate(repair.kind, repair.term, repair.covariates)).fault


def _fault(kind: Kind, names: Sequence[str]) -> str:
    return f"the model misses {kind.lacking_term} {' and '.join(names)}"


def _without_repair(advice: Advice) -> Message:
    """Describe the leading finding itself, as no repair lowers AIC."""
    first = advice.significant[0]
    if first.kind == WRONG_LINK:
        refitter = advice.refitter
        worst_first = refitter.rows[np.argsort(-refitter.given.losses)]
        worst = advice.model.rows.labels[worst_first[:_WORST_ROWS]]
        return Message(
            advice.model.described(first).fault,
            "No other link, curve or interaction fits better. Try covariates= with variables that "
            f"the model leaves out, and check the rows that it fits worst: {listed(worst)}",
        )
    if not first.kind.lacking_term:
        return advice.model.described(first)
    return Message(
        _fault(first.kind, first.covariates),
        f"No simple repair lowers AIC, so a few rows may carry it: look at "
        f"plot_term({':'.join(first.covariates)!r}). Try adding `{first.term}`; {_OPTIMISTIC}",
    )


def _cautions(advice: Advice, chosen: TriedRepair) -> Iterator[str]:
    model = advice.model
    if advice.significant[0] == DISPERSION:
        yield sentences(model.described(DISPERSION))
    if len(rows := advice.carriers(chosen)):
        labels = listed(model.rows.labels[rows])
        them = f"row {labels}: check it" if len(rows) == 1 else f"rows {labels}: check them"
        yield f"The finding rests on {them} for errors first."
    for name in chosen.repair.covariates:
        yield from (
            note for note in model.search_notes if isinstance(note, Note) and note.variable == name
        )
