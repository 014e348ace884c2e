"""A report's table of tests, and its notes, in which no sentence comes twice."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from logitgof.core import Reference, Table, format_probability, reported, with_and
from logitgof.distributions import Simulated
from logitgof.regression.hypotheses import DependenceTest, RegressionTest, SpecificationTest
from logitgof.verdict import LEVEL

ReportedTest: TypeAlias = RegressionTest[Any] | DependenceTest
# A caveat is free text, whose sentences end at a full stop before a capital.
_SENTENCE_BREAK = re.compile(r"(?<=\.) (?=[A-Z])")


def report_notes(
    general: Sequence[str], references: Mapping[str, Reference], omitted: Mapping[str, str]
) -> tuple[str, ...]:
    """Return the `general` notes, and then those on the tests. The mappings are by their labels."""
    return (
        *map(str, general),
        *_omission_notes(omitted),
        *_method_notes(references),
        *_simulation_notes(references.values()),
    )


def _omission_notes(omitted: Mapping[str, str]) -> list[str]:
    """Give each reason once, with all the tests that it leaves out."""
    notes = []
    for why in dict.fromkeys(omitted.values()):
        *others, last_label = (label for label in omitted if omitted[label] == why)
        if others:
            notes.append(f"{', '.join(others)} and {last_label} are left out. {why}")
        else:
            notes.append(f"{last_label} is left out. {why}")
    return notes


def _method_notes(references: Mapping[str, Reference]) -> list[str]:
    """Give each caveat or remark with its tests, less the sentences that an earlier one had."""
    tests_by_note: dict[str, list[str]] = {}
    for label, reference in references.items():
        for note in dict.fromkeys([reference.caveat, reference.remark]):
            if note:
                tests_by_note.setdefault(note, []).append(label)
    notes = []
    said: set[str] = set()
    for note, labels in tests_by_note.items():
        unsaid = [sentence for sentence in _SENTENCE_BREAK.split(note) if sentence not in said]
        said.update(unsaid)
        tests = "All tests" if len(labels) == len(references) > 1 else ", ".join(labels)
        notes.append(f"{tests}: {' '.join(unsaid) or 'as above.'}")
    return notes


def _simulation_notes(references: Iterable[Reference]) -> list[str]:
    laws = [reference.law for reference in references]
    counts = {len(law.draws) for law in laws if isinstance(law, Simulated)}
    if not counts:
        return []
    span = " to ".join(map(str, sorted({min(counts), max(counts)})))
    # The standard error of a share p of B replicates is sqrt(p (1 - p) / B).
    error = (0.05 * 0.95 / min(counts)) ** 0.5
    return [f"Bootstraps have {span} replicates; simulation error {error:.1g} at p = 0.05."]


def dissent(verdict: float, tests: Iterable[ReportedTest]) -> list[str]:
    """Say how to read classical tests that reject a model which the verdict passes."""
    of_fit = (test for test in tests if isinstance(test, RegressionTest))
    labels = [test._LABEL for test in of_fit if test.pvalue <= LEVEL and reported(test).is_reliable]
    if not (labels and verdict > LEVEL):
        return []
    names = with_and(labels)
    return [
        f"{names} {'rejects' if len(labels) == 1 else 'reject'} at 5% where the verdict does not: "
        "among several unadjusted tests that happens by chance, so read it as a hint, unless you "
        "chose that test beforehand."
    ]


def tests_table(
    tests: Mapping[str, ReportedTest],
    omitted: Mapping[str, str],
    kinds: Mapping[str, type[ReportedTest]],
    n_resamples: int,
    generator: np.random.Generator,
) -> Table:
    """Return a row for each test, with a bootstrap p-value if there are `n_resamples`.

    The rows, and a seed's draws, follow the `kinds`. Then the verdict moves to the top.
    """
    extra = ["bootstrap"] if n_resamples else []
    apart = {
        name
        for name, test in tests.items()
        if isinstance(test, RegressionTest) and test._subject.has_own_groups
    }
    order = sorted(kinds, key=lambda name: name in apart)
    rows = {
        name: _test_cells(tests[name], n_resamples, generator) for name in order if name in tests
    }
    blank = [*[""] * (4 + len(extra)), "left out"]
    # Tests that are left out for one reason have a note, and need no rows.
    reasons = list(omitted.values())
    alone = [name for name, why in omitted.items() if reasons.count(why) == 1]
    cells = [
        [kinds[name]._LABEL, *rows.get(name, blank)]
        for name in order
        if name in rows or name in alone
    ]
    cells.sort(key=lambda row: row[0] != SpecificationTest._LABEL)
    return Table(
        ["", "method", "statistic", "df", "p-value", *extra, ""],
        cells,
        "llrrr" + "r" * len(extra) + "l",
    )


def _test_cells(test: ReportedTest, n_resamples: int, generator: np.random.Generator) -> list[str]:
    outcome = reported(test)
    cells = [test.method, *outcome.cells()]
    if n_resamples:
        cells.append(format_probability(test.simulate(n_resamples, rng=generator).pvalue))
    cells.append("" if outcome.is_reliable else "unreliable")
    return cells
