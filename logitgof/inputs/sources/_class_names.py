"""Which class a column of probabilities is named for."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import product, takewhile

from logitgof.core import DiagnosisCaution
from logitgof.inputs.frames import trimmed
from logitgof.inputs.sources._predictions import FAR_BETTER

_PROBABILITY = re.compile(r"(?<![a-z])(p|pr|prob|proba|probability|pred|predicted)(?![a-z])")


def class_key(label: object) -> str:
    """1, 1.0 and "1" name one class."""
    return str(int(label) if isinstance(label, float) and label % 1 == 0 else trimmed(label))


def _folded(text: str) -> str:
    return text.strip().casefold()


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def classes_named(names: Sequence[object], seen: Sequence[object]) -> list[object] | None:
    """Read columns such as ``Low``, ``P(low)`` or ``low_prob``; None unless all `seen` are named.

    A column of a class that was not seen keeps what is its own in its name.
    """
    spellings: tuple[Callable[[str], str], ...] = str, _folded, _letters
    for spelled, stems in product(spellings, _stems(list(map(class_key, names)))):
        labels = {spelled(class_key(label)): label for label in seen}
        keys = [spelled(stem) for stem in stems]
        if len(labels) == len(seen) and len(set(keys)) == len(keys) and set(labels) <= set(keys):
            return [labels.get(key, stem) for key, stem in zip(keys, stems, strict=True)]
    return None


def class_named(name: object, seen: Sequence[object]) -> object:
    """Return the class that a lone column such as ``p_yes`` is named for, or None."""
    stem = _letters(_PROBABILITY.sub("", str(name).casefold()))
    matches = [label for label in seen if isinstance(label, str) and _letters(label) == stem]
    return matches[0] if stem and len(matches) == 1 else None


def _shared_length(texts: list[str]) -> int:
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))))


def _stems(texts: list[str]) -> Iterator[list[str]]:
    """Yield the names less each part of the beginning and the end that they share."""
    shared_start = _shared_length(texts)
    shared_end = _shared_length([text[::-1] for text in texts])
    for front, back in product(range(shared_start + 1), range(shared_end + 1)):
        yield [text[front : len(text) - back] for text in texts]


def order_note(lead: float) -> str:
    """Say in which order the columns are read.

    `lead` is the log-likelihood that the categories' order gains on the sorted one.
    """
    if lead > FAR_BETTER:
        return (
            "The columns are read in the categories' order, which fits far better than the "
            "sorted one."
        )
    if lead < -FAR_BETTER:
        return (
            "The columns are read in sorted order, which fits far better than the categories' own."
        )
    return DiagnosisCaution(
        "The columns are read in sorted order, as scikit-learn gives them, but may be in the "
        "categories' order, as statsmodels gives them. Say which with classes=."
    )
