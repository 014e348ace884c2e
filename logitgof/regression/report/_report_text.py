"""A report's table of tests, and its notes, in which no sentence comes twice."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from logitgof.core import Reference, Table, format_probability, reported, with_and
from logitgof.distributions import Simulated
from logitgof.regression.hypotheses import RegressionTest, SpecificationTest
from logitgof.verdict import LEVEL


def report_notes(
    general: Sequence[str], references: Mapping[str, Reference], omitted: Mapping[str, str]
) -> tuple[str, ...]:
    """The mappings are by each test's label."""
    notes = list(map(str, general))
    for why in dict.fromkeys(omitted.values()):
        *others, last = (label for label in omitted if omitted[label] == why)
        if others:
            notes.append(f"{', '.join(others)} and {last} are left out. {why}")
        else:
            notes.append(f"{last} is left out. {why}")
    tests_by_note: dict[str, list[str]] = {}
    for label, reference in references.items():
        for note in dict.fromkeys([reference.caveat, reference.remark]):
            if note:
                tests_by_note.setdefault(note, []).append(label)
    said: set[str] = set()
    for note, labels in tests_by_note.items():
        sentences = [s for s in re.split(r"(?<=\.) (?=[A-Z])", note) if s not in said]
        said.update(sentences)
        tests = "All tests" if len(labels) == len(references) > 1 else ", ".join(labels)
        notes.append(f"{tests}: {' '.join(sentences) or 'as above.'}")
    counts = {len(r.law.draws) for r in references.values() if isinstance(r.law, Simulated)}
    if counts:
        span = " to ".join(map(str, sorted({min(counts), max(counts)})))
        error = (0.05 * 0.95 / min(counts)) ** 0.5
        notes.append(
            f"Bootstraps have {span} replicates; simulation error {error:.1g} at p = 0.05."
        )
    return tuple(notes)


def dissent(verdict: float, tests: Iterable[RegressionTest[Any]]) -> list[str]:
    """Say how to read classical tests that reject a model which the verdict passes."""
    labels = [test._LABEL for test in tests if test.pvalue <= LEVEL and reported(test).is_reliable]
    if not (labels and verdict > LEVEL):
        return []
    names = with_and(labels)
    return [
        f"{names} {'rejects' if len(labels) == 1 else 'reject'} at 5% where the verdict does not: "
        "among several unadjusted tests that happens by chance, so read it as a hint, unless you "
        "chose that test beforehand."
    ]


def tests_table(
    tests: Mapping[str, RegressionTest[Any]],
    omitted: Mapping[str, str],
    kinds: Mapping[str, type[RegressionTest[Any]]],
    n_resamples: int,
    generator: np.random.Generator,
) -> Table:
    """The rows, and a seed's draws, follow the `kinds`. Then the verdict moves to the top."""
    extra, rows = ["bootstrap"] * bool(n_resamples), {}
    order = sorted(kinds, key=lambda name: name in tests and tests[name]._subject.has_own_groups)
    for name in (name for name in order if name in tests):
        test, outcome = tests[name], reported(tests[name])
        drawn = [
            format_probability(test.simulate(n_resamples, rng=generator).pvalue) for _ in extra
        ]
        rows[name] = [
            test.method,
            *outcome.cells(),
            *drawn,
            "" if outcome.is_reliable else "unreliable",
        ]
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
