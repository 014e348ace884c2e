"""What a report and a search add to a paragraph of methods."""

from collections.abc import Mapping, Sequence
from typing import Any

from logitgof.core import HypothesisTest, counted, reported, with_and
from logitgof.regression.hypotheses import SpecificationTest
from logitgof.regression.paper import MethodsText
from logitgof.regression.reading import ModelCopies
from logitgof.regression.report._steps import Search, Stage
from logitgof.verdict import LEVEL

_TESTS = {
    "deviance": ("the deviance test", "McCullagh and Nelder 1989"),
    "pearson": ("Pearson's test", "McCullagh and Nelder 1989"),
    "hosmer-lemeshow": ("the Hosmer-Lemeshow test", "Hosmer and Lemeshow 1980"),
    "sum-of-squares": ("the unweighted sum of squares test", "Copas 1989"),
    "stukel": ("Stukel's test of the link", "Stukel 1988"),
    "recalibration": ("the test of the calibration intercept and slope", "Cox 1958"),
    "brant": ("Brant's test of parallel slopes", "Brant 1990"),
    "lipsitz": ("Lipsitz's test", "Lipsitz, Fitzmaurice and Molenberghs 1996"),
    "dependence": ("Moran's test of the residuals' independence", "Moran 1950"),
}


def add_verdict(text: MethodsText, verdict: SpecificationTest | None, subject: str) -> MethodsText:
    """Say what was searched for, and what came of it."""
    if verdict is None:
        return text.add(f"A test of fit had nothing to search for in {subject}.")
    outcome = reported(verdict)
    doubt = "" if outcome.is_reliable else ", which is unreliable for these data"
    finding = "evidence" if verdict.pvalue <= LEVEL else "no evidence"
    text.add(
        f"The fit of {subject} was assessed by score tests {text.cite('Rao 1948')} for "
        f"{verdict._diagnosis.searched}, combined into one p-value that allows for the search "
        f"({verdict._METHODS[verdict.method].label}). They gave {finding} of "
        f"{verdict._model.fault} at the 5% level ({outcome.stated()}{doubt})."
    )
    if size := verdict._size_of_the_misfit:
        text.add(size)
    return text


def add_tests(text: MethodsText, tests: Mapping[str, HypothesisTest[Any]]) -> MethodsText:
    """Give the results of a report's other tests."""
    results = []
    for name, test in tests.items():
        if name in _TESTS:
            words, source = _TESTS[name]
            outcome = reported(test)
            doubt = "" if outcome.is_reliable else ", unreliable"
            results.append(f"{words} ({text.named(source)}; {outcome.stated()}{doubt})")
    return text.add(f"Also run, without adjustment: {with_and(results)}.") if results else text


def refinement_text(copies: ModelCopies, stages: Sequence[Stage], search: Search) -> MethodsText:
    """Say what the last model is, how the search came to it, and how it fits."""
    first = stages[0]
    stops = [
        f"the test of fit gave p > {search.alpha:g}",
        "no repair helped",
        f"it had made {counted(search.most_steps, 'step')}",
    ]
    if search.tolerance is not None:
        stops.insert(1, f"the misfit's upper limit was below {search.tolerance:g}")
    text = MethodsText().add_model(copies)
    verdict = f" ({reported(first.verdict).stated()})" if first.verdict else ""
    text.add(
        f"A stepwise search began from {first.model.data.description}{verdict}, and was to repair "
        f"one fault at a time until {', '.join(stops[:-1])} or {stops[-1]}."
    )
    if search.kept:
        text.add(f"The terms of {with_and(sorted(search.kept))} were kept as they were.")
    changes = [
        f"{repair.term} in place of {repair.replaces}" if repair.replaced else repair.term
        for repair in (stage.repair for stage in stages)
        if repair
    ]
    text.add(
        f"Its changes, in order, were: {'; '.join(changes)}." if changes else "It made no change."
    )
    return add_verdict(text, stages[-1].verdict, "the final model")
