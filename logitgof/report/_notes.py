"""A report's notes, in which no sentence comes twice."""

import re
from collections.abc import Mapping, Sequence

from logitgof.core._methods import Reference
from logitgof.distributions._simulated import Simulated


def report_notes(
    general: Sequence[str], references: Mapping[str, Reference], omitted: Mapping[str, str]
) -> tuple[str, ...]:
    """The mappings are by each test's label."""
    notes = list(general)
    for why in dict.fromkeys(omitted.values()):
        *others, last = (label for label in omitted if omitted[label] == why)
        if others:
            notes.append(
                f"{', '.join(others)} and {last} are left out. {why.replace('It ', 'Each ', 1)}"
            )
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
