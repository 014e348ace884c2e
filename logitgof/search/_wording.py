"""What the search found, in words."""

from collections.abc import Iterator, Sequence

import pandas as pd

from logitgof.search._candidates import Candidate
from logitgof.search._evidence import DISPERSION, LEVEL, Evidence
from logitgof.search._findings import Tail
from logitgof.search._protocol import Regression, Words

OPTIMISTIC = "as these data chose it, its p-value afterwards will be optimistic"
# A rival is close if its weighted p-value is within a factor of e² of the best one's.
_CLOSE = 2.0
_SMALL_CHANGE = 0.01
_FEW_VALUES = 8
_SEARCHED = {
    "calibration": "their level, spread, shape",
    "shape": "curves",
    "interaction": "interactions",
    "link": "the link",
    "dispersion": "overdispersion",
    "omitted": "the covariates given",
}


def nothing_found(subject: str, evidence: Evidence) -> str:
    found = {evidence.candidates[place].kind for place in evidence.ranked()}
    kinds = [word for kind, word in _SEARCHED.items() if kind in found]
    looked = " and ".join(", ".join(kinds).rsplit(", ", 1))
    return (
        f"No evidence against {subject} was found in a search of {looked}. That does not prove "
        f"{subject} right: the data may be too few to show a fault."
    )


def sentences(words: Words) -> str:
    return f"{words.fault[0].upper()}{words.fault[1:]}. {words.remedy}."


def rivals(evidence: Evidence, order: Sequence[int], tail: Tail) -> Iterator[tuple[int, bool]]:
    """Yield the other significant faults, and whether each is worth naming beside the first."""
    first, *others = order
    best, strengths = evidence.candidates[first], evidence.strengths[:, 0]
    for place in others:
        rival = evidence.candidates[place]
        is_other = (rival.kind, rival.covariates) != (best.kind, best.covariates)
        if is_other and tail(strengths[place]) <= LEVEL:
            yield place, best is DISPERSION or strengths[place] > strengths[first] - _CLOSE


def model_diagnosis(regression: Regression, tail: Tail) -> str:
    evidence = regression.evidence
    order = evidence.ranked()
    best = evidence.candidates[order[0]]
    fault, remedy = _described(regression, best)
    if best is not DISPERSION:
        (change,) = regression.changes(order[:1])
        amount = f"only {change:.2g}" if change < _SMALL_CHANGE else f"{change:.2g}"
        fault += f", which moves the probabilities by {amount} on average"
    for place, is_close in rivals(evidence, order, tail):
        rival = evidence.candidates[place]
        if rival is DISPERSION and _is_overdispersed_besides(evidence, order[0]):
            remedy += "; overdispersion may remain, for to_statsmodels(dispersion='williams')"
            break
        if is_close:
            fault += f"; or, nearly as likely, {_described(regression, rival).fault}"
            if rival.covariates:
                fault += f" (`{_pasteable(regression, rival)}`)"
            break
    return sentences(Words(fault, remedy))


def _is_overdispersed_besides(evidence: Evidence, term: int) -> bool:
    spread, (statistic, df) = evidence.dispersion, evidence.scores
    assert spread is not None
    return bool((spread.statistic - statistic[term] + df[term] > spread.critical)[0])


def _described(regression: Regression, found: Candidate) -> Words:
    if not (names := found.covariates):
        return regression.described(found)
    fault = {
        "shape": f"the model misses a curve in {names[0]}",
        "interaction": f"the model misses an interaction of {' and '.join(names)}",
        "omitted": f"the model misses an effect of {names[0]}",
    }[found.kind]
    term, main = _pasteable(regression, found), regression.covariates[names[0]].term
    replaces = main and term.startswith(("rcs(", "bs(", "C(")) and len(main.columns) == 1
    remedy = f"`{term}` in place of {main.name}" if main and replaces else f"adding `{term}`"
    return Words(fault, f"Try {remedy}; {OPTIMISTIC}")


def _pasteable(regression: Regression, found: Candidate) -> str:
    """statsmodels' formulas have no rcs, so give them a term that does as much."""
    if not found.term.startswith("rcs(") or regression.rows.source.is_native:
        return found.term
    code = found.term.removeprefix("rcs(").removesuffix(", 5)")
    is_few = len(pd.unique(regression.covariates[found.covariates[0]].values)) <= _FEW_VALUES
    return f"C({code})" if is_few else f"bs({code}, df=5)"
