"""What the search asks of a fitted regression, whatever its family."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from logitgof.core._types import Array
from logitgof.search._candidates import Candidate
from logitgof.search._covariates import Covariate
from logitgof.search._evidence import Evidence
from logitgof.sources._rows import Rows


class Words(NamedTuple):
    """What is wrong, in lower case, and what to try."""

    fault: str
    remedy: str


class Regression(Protocol):
    """A fit with its candidates scored. `subject` is what a sentence calls it."""

    @property
    def subject(self) -> str: ...

    @property
    def rows(self) -> Rows: ...

    @property
    def covariates(self) -> Mapping[str, Covariate]: ...

    @property
    def evidence(self) -> Evidence: ...

    def changes(self, places: Sequence[int]) -> Array:
        """Return the mean absolute change in probability that each of these candidates makes."""

    def described(self, candidate: Candidate) -> Words:
        """Put a fault in words that is not a term of the formula."""
