"""What the search found, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from logitgof.advice._advice import Advice
from logitgof.advice._refits import Tried
from logitgof.advice._repairs import Repair
from logitgof.core._wording import listed
from logitgof.search._candidates import Candidate
from logitgof.search._evidence import DISPERSION, LEVEL, LINK, Evidence
from logitgof.search._findings import Tail
from logitgof.search._protocol import Words

OPTIMISTIC = "as these data chose it, its p-value afterwards will be optimistic"
NOTHING_LEFT = (
    "The model already holds every curve and interaction of its covariates. Pass covariates= to "
    "try variables that it leaves out."
)
CROWDED = "The model has too many parameters for these data to be judged: see the notes."
# A rival is close if its weighted p-value is within a factor of e² of the best one's.
_CLOSE = 2.0
_SMALL_CHANGE = 0.01
_FAULTS = {"shape": "a curve in", "interaction": "an interaction of", "omitted": "an effect of"}
_SEARCHED = {
    "calibration": "their level, spread, shape",
    "shape": "curves",
    "interaction": "interactions",
    "non-parallel": "slopes that are not parallel",
    "link": "the link",
    "dispersion": "overdispersion",
    "omitted": "the covariates given",
}


def nothing_found(subject: str, evidence: Evidence) -> str:
    found = {evidence.candidates[place].kind for place in evidence.ranked()}
    words = _SEARCHED
    if evidence.dispersion and not evidence.dispersion.inflates:
        words = words | {"dispersion": "the fit of each pattern"}
    kinds = [word for kind, word in words.items() if kind in found]
    looked = " and ".join(", ".join(kinds).rsplit(", ", 1))
    return (
        f"No evidence against {subject} was found in a search of {looked}. That does not prove "
        f"{subject} right: the data may be too few to show a fault."
    )


def wrong_link(name: str) -> Words:
    return Words(f"the {name} link has the wrong shape", "Try another")


def sentences(words: Words) -> str:
    return f"{words.fault[0].upper()}{words.fault[1:]}. {words.remedy}."


def close_rival(evidence: Evidence, order: Sequence[int], tail: Tail) -> Candidate | None:
    """Return another significant fault whose evidence is nearly that of the first."""
    first, *others = order
    best, strengths = evidence.candidates[first], evidence.strengths[:, 0]
    for place in others:
        rival = evidence.candidates[place]
        if (rival.kind, rival.covariates) != (best.kind, best.covariates):
            is_close = strengths[place] > strengths[first] - _CLOSE
            return rival if is_close and tail(strengths[place]) <= LEVEL else None
    return None


def model_diagnosis(advice: Advice) -> str:
    regression = advice.regression
    if first := advice.beyond_terms:
        fault, remedy = regression.described(first)
        if term := next((c for c in advice.significant if c.kind in _FAULTS), None):
            remedy += f". There are also signs that {_fault(term.kind, term.covariates)}"
        return sentences(Words(fault, remedy))
    if (chosen := advice.chosen) is None:
        return sentences(_without_repair(advice))
    repair, refitter = chosen.repair, advice.refitter
    fault = (
        regression.described(LINK).fault if repair.link else _fault(repair.kind, repair.covariates)
    )
    fault += regression.detail(refitter.given, chosen.refit, refitter.rows)
    change = refitter.change(chosen.refit)
    amount = f"only {change:.2g}" if change < _SMALL_CHANGE else f"{change:.2g}"
    fault += f", which moves the probabilities by {amount} on average"
    others = [tried for tried in advice.repairs if tried is not chosen]
    # Merit is a deviance, in which a factor of e² is 4.
    if others and abs(chosen.merit - others[0].merit) < 2 * _CLOSE:
        rival = others[0].repair
        fault += f"; or, nearly as likely, {_fault(rival.kind, rival.covariates)} (`{rival.term}`)"
    remedy = f"Try {instruction(repair)}; {OPTIMISTIC}"
    spread = regression.evidence.dispersion
    # Its finding is judged on what the best term leaves of X².
    if spread and spread.inflates and DISPERSION in advice.significant:
        remedy += "; overdispersion may remain, for to_statsmodels(dispersion='williams')"
    return " ".join([sentences(Words(fault, remedy)), *_cautions(advice, chosen)])


def instruction(repair: Repair) -> str:
    if repair.link:
        return repair.term
    return (
        f"`{repair.term}` in place of {repair.replaces}"
        if repair.replaced
        else f"adding `{repair.term}`"
    )


def _fault(kind: str, names: Sequence[str]) -> str:
    return f"the model misses {_FAULTS[kind]} {' and '.join(names)}"


def _without_repair(advice: Advice) -> Words:
    """No repair on the menu lowers AIC, so fall back on the finding itself."""
    first = next((c for c in advice.significant if c.kind == "non-parallel"), advice.significant[0])
    if first.kind == "link":
        refitter = advice.refitter
        worst = advice.regression.rows.labels[refitter.rows[np.argsort(-refitter.given.losses)[:3]]]
        return Words(
            advice.regression.described(first).fault,
            "No other link, curve or interaction fits better. Try covariates= with variables that "
            f"the model leaves out, and check the rows that it fits worst: {listed(worst)}",
        )
    if first.kind not in _FAULTS:
        return advice.regression.described(first)
    return Words(
        _fault(first.kind, first.covariates),
        f"No simple repair lowers AIC, so a few rows may carry it: look at "
        f"plot_term({':'.join(first.covariates)!r}). Try adding `{first.term}`; {OPTIMISTIC}",
    )


def _cautions(advice: Advice, chosen: Tried) -> Iterator[str]:
    regression = advice.regression
    if advice.significant[0] is DISPERSION:
        yield sentences(regression.described(DISPERSION))
    if len(rows := advice.carriers(chosen)):
        labels = listed(regression.rows.labels[rows])
        them = f"row {labels}: check it" if len(rows) == 1 else f"rows {labels}: check them"
        yield f"The finding rests on {them} for errors first."
    for name in chosen.repair.covariates:
        yield from (note for note in regression.notes if note.startswith(f"In {name}, "))
