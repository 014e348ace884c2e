"""What the search asks of a fitted regression, whatever its family."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from logitgof.core._types import Array
from logitgof.search._candidates import Candidate
from logitgof.search._covariates import Covariate
from logitgof.search._evidence import Evidence
from logitgof.sources._rows import Rows
from logitgof.sources._source import Rewritten


class Words(NamedTuple):
    """What is wrong, in lower case, and what to try."""

    fault: str
    remedy: str


class Refit(NamedTuple):
    """Each row's part in minus the log-likelihood, and its (categories, rows) probabilities.

    `unsteady` counts the rows whose predictors it leaves undetermined, as separation does.
    """

    losses: Array
    probabilities: Array
    parameters: int
    unsteady: int = 0

    @property
    def deviance(self) -> float:
        return 2 * float(self.losses.sum())

    def change_from(self, other: "Refit", counts: Array) -> float:
        """Return the mean probability that moves from one category to another."""
        moved = np.abs(self.probabilities - other.probabilities).sum(axis=0) / 2
        return float(counts @ moved / counts.sum())


class Regression(Protocol):
    """A fit with its candidates scored. `subject` is what a sentence calls it.

    Its `rows` hold `counts` outcomes each, and `events` of them are not of the commonest kind.
    `predictor` orders the rows, and is NaN for those that separation sets aside. Unless it
    `has_likelihood`, that of a refit is only a working one. `links` are the others that it has.
    """

    subject: str
    rows: Rows
    counts: Array
    events: float
    covariates: dict[str, Covariate]
    notes: list[str]
    has_likelihood: bool

    @property
    def given_rows(self) -> Rows:
        """The user's rows, before any pooling."""

    @property
    def links(self) -> Sequence[str]: ...

    @property
    def predictor(self) -> Array: ...

    @property
    def evidence(self) -> Evidence: ...

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        """Fit these rows with orthonormal columns in place of the design."""

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        """Fit these rows with one candidate added to the design's `basis`."""

    def described(self, candidate: Candidate) -> Words:
        """Put a fault in words that is not a term of the formula."""

    def detail(self, before: Refit, after: Refit, rows: Array) -> str:
        """Return words that say where among the categories a repair acts, if there are several."""


class Refinable(Regression, Protocol):
    """A model that can be fitted again with other terms."""

    @property
    def aic(self) -> float: ...

    @property
    def parameters(self) -> int: ...

    @property
    def is_crowded(self) -> bool:
        """Whether it has too many parameters to be judged."""

    def as_formula(self) -> Rewritten:
        """Write a model that has no formula in the names of its columns."""

    def with_right_side(self, new: Rewritten, link: str | None) -> object:
        """Return the family's data, as its tests take them."""
